"""Compile in another process, which goes on if this one ends, so that short runs add up."""

import json
import logging
import os
import subprocess
import sys
import threading
import time
from pathlib import Path
from typing import Any

_logger = logging.getLogger(__name__)

#: After this many seconds, a process that claimed the work is taken to have died or failed.
_CLAIM_LASTS = 300.0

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
    if not (_is_plain_python() and _claimed(path)):
        return None
    folders = json.dumps([os.path.abspath(folder) for folder in sys.path])
    apart: dict[str, Any] = {"start_new_session": True}
    if sys.platform == "win32":
        apart = {"creationflags": subprocess.CREATE_NO_WINDOW | subprocess.CREATE_NEW_PROCESS_GROUP}
    try:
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
        return None
    waiter = threading.Thread(target=process.wait, name="hyperspy_bethe compiler", daemon=True)
    waiter.start()
    return waiter


def release_claim(path: Path) -> None:
    """Once the file is written. Otherwise the claim keeps others from failing alike for a while."""
    try:
        if path.stat().st_mtime >= _claim(path).stat().st_mtime:
            _claim(path).unlink()
    except OSError:
        pass


def _is_plain_python() -> bool:
    """Inside another program, `sys.executable` may be that program."""
    name = os.path.basename(sys.executable or "").lower()
    return name.startswith("python") and not getattr(sys, "frozen", False)


def _claim(path: Path) -> Path:
    return path.with_suffix(".claim")


def _claimed(path: Path) -> bool:
    claim = _claim(path)
    try:
        path.parent.mkdir(parents=True, exist_ok=True)
        if claim.exists() and abs(time.time() - claim.stat().st_mtime) > _CLAIM_LASTS:
            claim.unlink()
        claim.touch(exist_ok=False)
    except OSError:
        return False
    return True
