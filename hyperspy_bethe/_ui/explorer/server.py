"""Serve the explorer to one user's browser, with Voilà.

It listens on the loopback interface only, answers no request without its token, and has the
browser refuse to fetch anything from elsewhere. The browser can move widgets, but run no code.
"""

import logging
import secrets
import sys
import tempfile
import threading
import webbrowser
from collections.abc import Mapping
from pathlib import Path
from typing import Any

import nbformat
import tornado.web
from jupyter_client.kernelspec import KernelSpec, KernelSpecManager
from nbformat import v4
from tornado.routing import Matcher, Rule
from traitlets.config import Config
from voila.app import Voila

from hyperspy_bethe._ui.cli.console import say

_HOST = "127.0.0.1"
_POLICY = "default-src 'self' 'unsafe-inline' 'unsafe-eval' data: blob:; frame-ancestors 'none'"
_EXTENSIONS = ("@jupyter-widgets/jupyterlab-manager", "anywidget")
_CELL = """import os, sys
sys.path[:] = filter(None, sys.path)  # A folder of data is no place to import from.
os.chdir({folder!r})
import hyperspy_bethe as hb
explorer = hb.explore(**{arguments!r})
explorer._panels.widget.add_class("bethe-alone");"""


class _ThisPython(KernelSpecManager):
    """The one kernel is the Python that runs the command, whatever others are installed."""

    def find_kernel_specs(self) -> dict[str, str]:
        return {"python3": ""}

    def get_kernel_spec(self, kernel_name: str) -> KernelSpec:
        argv = [sys.executable, "-m", "ipykernel_launcher", "-f", "{connection_file}"]
        return KernelSpec(argv=argv, language="python", display_name="Python")


class _WithoutToken(Matcher):
    """Matches each request that has neither the token, nor the cookie that the token has earned."""

    def __init__(self, server: "_Server") -> None:
        self._server = server

    def match(self, request: Any) -> dict[str, Any] | None:
        server, name = self._server, self._server.identity_provider.cookie_name
        offered = request.query_arguments.get("token", ())
        if any(secrets.compare_digest(own, server.token.encode()) for own in offered):
            return None
        cookie = request.cookies[name].value if name in request.cookies else None
        return None if tornado.web.decode_signed_value(server.cookie_secret, name, cookie) else {}


class _Refusal(tornado.web.RequestHandler):
    def prepare(self) -> None:
        self.set_status(403)
        self.finish("This needs the token. Open the address that the command has printed.")


class _Server(Voila):
    #: Whether to open a browser, besides printing the address.
    shows = True

    def init_handlers(self) -> list[Any]:
        # Voilà alone would serve its static files to anyone, and a page to log in on.
        return [Rule(_WithoutToken(self), _Refusal), *super().init_handlers()]

    def launch_browser(self) -> None:
        address = f"http://{_HOST}:{self.port}/?token={self.token}"
        say(f"The explorer is at {address}\nKeep this window open. Ctrl-C stops it.")
        if self.shows:
            # Other users can see a browser's command line, so the token goes by a private file.
            page = Path(self.connection_dir, "open.html")
            page.write_text(f'<meta http-equiv="refresh" content="0;url={address}">', "utf-8")
            threading.Thread(target=webbrowser.open, args=[page.as_uri()], daemon=True).start()


def serve(arguments: Mapping[str, Any], port: int | None, browser: bool) -> None:
    """Serve `explore` of these arguments until Ctrl-C. Without a `port`, a free one is taken."""
    config = Config()
    config.VoilaConfiguration.update(
        kernel_spec_manager_class=_ThisPython,
        extension_allowlist=["@voila-dashboards/widgets-manager8", *_EXTENSIONS],
        file_allowlist=[],
        show_tracebacks=True,
    )
    # Cookies do not tell ports apart, and a user may run several.
    config.IdentityProvider.cookie_name = f"bethe-{secrets.token_hex(4)}"
    with tempfile.TemporaryDirectory(ignore_cleanup_errors=True) as folder:
        notebook = Path(folder, "hyperspy-bethe.ipynb")
        code = _CELL.format(folder=str(Path.cwd()), arguments=dict(arguments))
        kernel = {"name": "python3", "display_name": "Python", "language": "python"}
        nbformat.write(
            v4.new_notebook(cells=[v4.new_code_cell(code)], metadata={"kernelspec": kernel}),
            notebook,
        )
        server = _Server(
            config=config,
            config_file_paths=[],
            notebook_path=str(notebook),
            root_dir=folder,
            ip=_HOST,
            token=secrets.token_hex(24),
            log_level=logging.ERROR,
            tornado_settings={
                "allow_remote_access": False,
                "headers": {"Content-Security-Policy": _POLICY},
                # Pings serve no purpose on one machine, and drop a browser that is busy.
                "ws_ping_interval": 0,
                "log_function": lambda handler: None,
            },
            **({} if port is None else {"port": port, "port_retries": 0}),
        )
        server.shows = browser
        server.initialize([])
        try:
            server.start()
        except SystemExit:
            raise OSError(f"Port {server.port} is taken. Give another with --port.") from None
