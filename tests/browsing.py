"""Serve the explorer on the loopback interface, and drive it in a real browser."""

import json
import os
import re
import shutil
import signal
import socket
import subprocess
import sys
import time
from contextlib import contextmanager
from urllib.parse import urlsplit

FLAGS = [
    "--disable-gpu",
    "--disable-quic",
    "--no-first-run",
    "--disable-background-networking",
    "--disable-component-update",
    "--disable-sync",
    "--no-proxy-server",
    "--host-resolver-rules=MAP * ~NOTFOUND, EXCLUDE 127.0.0.1",
]
CHROMIUM = shutil.which("chromium") or shutil.which("chromium-browser")
#: Not a measure of speed: a first fit compiles the solver, perhaps on a busy machine.
PATIENCE_MS = 180_000
#: Runs a module as from a terminal. What a shell starts in the background inherits a deaf Ctrl-C.
_HEARING_CTRL_C = (
    "import runpy, signal, sys; signal.signal(signal.SIGINT, signal.default_int_handler); "
    "runpy.run_module(sys.argv.pop(1), run_name='__main__', alter_sys=True)"
)
LAPTOP = {"width": 1366, "height": 768}


@contextmanager
def serving(arguments, folder):
    """Run a Python module that serves, and yield the address that it prints, and its process."""
    homes = ("JUPYTER_CONFIG_DIR", "JUPYTER_DATA_DIR", "JUPYTER_RUNTIME_DIR", "IPYTHONDIR")
    environment = os.environ | {name: str(folder / f".{name}") for name in homes}
    log = folder / ".server.log"
    with log.open("w") as stream:
        command = [sys.executable, "-c", _HEARING_CTRL_C, *map(str, arguments)]
        server = subprocess.Popen(
            command, cwd=folder, env=environment, stdout=stream, stderr=stream
        )
    try:
        deadline = time.monotonic() + PATIENCE_MS / 1000
        while not (found := re.search(r"http://127.0.0.1:\S+token=\w+(?=\s)", log.read_text())):
            assert server.poll() is None and time.monotonic() < deadline, log.read_text()
            time.sleep(0.1)
        yield found[0], server
    finally:
        server.send_signal(signal.SIGTERM)
        server.wait(PATIENCE_MS / 1000)


def free_port():
    with socket.socket() as probe:
        probe.bind(("127.0.0.1", 0))
        return probe.getsockname()[1]


def alone(folder, *arguments):
    """Serve ``hyperspy-bethe gui``."""
    command = ["hyperspy_bethe", "gui", *arguments, "--no-browser", "--port", free_port()]
    return serving(command, folder)


def in_jupyterlab(folder, *cells):
    """Serve JupyterLab, which opens a notebook with these cells and asks nothing of the web."""
    empty = {"cell_type": "code", "metadata": {}, "outputs": [], "execution_count": None}
    notebook = {
        "cells": [empty | {"id": f"c{k}", "source": code} for k, code in enumerate(cells)],
        "metadata": {"kernelspec": {"name": "python3", "display_name": "", "language": "python"}},
        "nbformat": 4,
        "nbformat_minor": 5,
    }
    (folder / "notebook.ipynb").write_text(json.dumps(notebook))
    options = [
        "--no-browser",
        "--allow-root",
        "--ip=127.0.0.1",
        f"--port={free_port()}",
        "--LabApp.expose_app_in_browser=True",
        "--LabApp.default_url=/lab/tree/notebook.ipynb",
        "--LabApp.news_url=None",
        "--LabApp.check_for_updates_class=jupyterlab.NeverCheckForUpdate",
        "--LabApp.extension_manager=readonly",
    ]
    return serving(["jupyterlab", *options], folder)


@contextmanager
def browser_page(viewport=LAPTOP):
    """Yield a page whose `blocked` lists the requests that would have left loopback."""
    from playwright.sync_api import sync_playwright

    def block(route):
        page.blocked.append(route.request.url)
        route.abort()

    with sync_playwright() as playwright:
        browser = playwright.chromium.launch(executable_path=CHROMIUM, args=FLAGS)
        page = browser.new_page(viewport=viewport)
        page.set_default_timeout(PATIENCE_MS)
        page.blocked, page.errors = [], []
        page.route(lambda url: urlsplit(url).hostname not in ("127.0.0.1", None), block)
        page.on("pageerror", lambda error: page.errors.append(str(error)))
        yield page
        browser.close()


class Screen:
    """What a user does with the explorer on a page."""

    def __init__(self, page):
        self.page = page

    def part(self, key):
        return self.page.locator(f".bethe-{key}")

    def click(self, key):
        self.part(key).click()

    def open_page(self, name):
        self.part("tabs").get_by_text(name, exact=True).first.click()

    def type(self, key, text, row=0):
        box = self.part(key).nth(row).locator("input")
        box.fill(str(text))
        box.press("Enter")

    def choose(self, key, label):
        self.part(key).locator("select").select_option(label=label)

    def shown(self, pane, start):
        """Wait until a pane has drawn the figure whose title, or list of maps, starts so."""
        self.page.locator(f'.bethe-{pane}-pane[data-shows^="{start}"]').wait_for()

    def says(self, text):
        self.part("composition").get_by_text(text).first.wait_for()

    def place(self, x, y):
        """Return the place on the screen at these shares of the first map's width and height."""
        box = self.part("maps-pane").locator(".nsewdrag").first.bounding_box()
        return box["x"] + x * box["width"], box["y"] + y * box["height"]

    def drag(self, start, stop, steps=4):
        mouse = self.page.mouse
        mouse.move(*start)
        mouse.down()
        mouse.move(*stop, steps=steps)
        mouse.up()

    def drag_handle(self, key, edge, by):
        """Drag a handle on the spectrum by this many pixels of the screen."""
        grip = self.page.locator(f'.bethe-handle-{key}[data-edge="{edge}"] .bethe-grip')
        box = grip.bounding_box()
        x, y = box["x"] + box["width"] / 2, box["y"] + box["height"] / 2
        self.drag((x, y), (x + by, y))
