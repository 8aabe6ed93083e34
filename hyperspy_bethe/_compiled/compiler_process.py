"""Compile in another process, which goes on if this one ends, so that short runs add up."""

import json
import logging
import os
import subprocess
import sys
import threading
import time
from collections.abc import Iterator
from contextlib import contextmanager, suppress
from pathlib import Path
from typing import Any

_logger = logging.getLogger(__name__)

#: Whoever compiles renews a claim to the work at the first interval, in seconds. After the second
#: they are taken to have died, as they do on Windows when a notebook's kernel is restarted.
_RENEWED, _CLAIM_LASTS = 2.0, 20.0

_SCRIPT = """
import json, sys
sys.path[:] = json.loads(sys.argv[1])
from importlib import import_module
import_module(sys.argv[2] + ".jit").solver_code.compile_here()
"""


def start_compiler(package: str, path: Path) -> threading.Thread | None:
    """Have the file at `path` written. Returns a thread that lasts as long as the process does.

    Nothing is started if another is at it, the folder is read-only, or Python is embedded.
    """
    if not (_is_plain_python() and _took_claim(path)):
        return None
    apart: dict[str, Any] = {"start_new_session": True}
    if sys.platform == "win32":
        apart = {"creationflags": subprocess.CREATE_NO_WINDOW | subprocess.CREATE_NEW_PROCESS_GROUP}
    try:
        folders = json.dumps([os.path.abspath(folder) for folder in sys.path])
        # It holds neither our pipes nor our folder, so nobody waits for it.
        process = subprocess.Popen(
            [sys.executable, "-c", _SCRIPT, folders, package],
            stdin=subprocess.DEVNULL,
            stdout=subprocess.DEVNULL,
            stderr=subprocess.DEVNULL,
            cwd=os.path.dirname(sys.executable),
            env=os.environ | {"HYPERSPY_BETHE_CACHE": str(path.parents[1])},
            **apart,
        )
    except OSError as error:
        _logger.debug("No process could be started to compile in: %r", error)
        _release(path)
        return None
    waiter = threading.Thread(target=process.wait, name="hyperspy_bethe compiler", daemon=True)
    waiter.start()
    return waiter


def is_left_to_another(path: Path) -> bool:
    """Whether a living process has claimed the work. If none has, it is now this one's."""
    return not _took_claim(path) and is_claimed(path)


def is_claimed(path: Path) -> bool:
    try:
        return abs(time.time() - _claim(path).stat().st_mtime) < _CLAIM_LASTS
    except OSError:
        return False


@contextmanager
def holding_the_claim(path: Path) -> Iterator[None]:
    done = threading.Event()

    def renew() -> None:
        while not done.wait(_RENEWED):
            with suppress(OSError):
                _claim(path).touch()

    renewer = threading.Thread(target=renew, name="hyperspy_bethe claim", daemon=True)
    renewer.start()
    try:
        yield
    finally:
        done.set()
        renewer.join()
        _release(path)


def _release(path: Path) -> None:
    with suppress(OSError):
        _claim(path).unlink()


def _is_plain_python() -> bool:
    """Inside another program, `sys.executable` may be that program."""
    name = os.path.basename(sys.executable or "").lower()
    return name.startswith("python") and not getattr(sys, "frozen", False)


def _claim(path: Path) -> Path:
    return path.with_suffix(".claim")


def _took_claim(path: Path) -> bool:
    claim = _claim(path)
    try:
        path.parent.mkdir(parents=True, exist_ok=True)
        if claim.exists() and not is_claimed(path):
            claim.unlink()
        claim.touch(exist_ok=False)
    except OSError:
        return False
    return True
