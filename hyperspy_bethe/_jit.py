"""Compile the few loops that NumPy cannot do in one pass, with Numba and its cache on disk."""

import json
import os
import threading
import zlib
from collections.abc import Callable
from contextlib import suppress
from functools import wraps
from pathlib import Path
from typing import Any, TypeVar

import numba

F = TypeVar("F", bound=Callable[..., Any])

#: Sums may be taken in any order, so that they are vectorised. NaN and infinity keep their meaning.
_OPTIONS: dict[str, Any] = {"error_model": "numpy", "fastmath": {"reassoc"}}
_first_call = threading.Lock()


def helper(function: F) -> F:
    """Compile a function that only kernels of the same file call."""
    compiled: F = numba.njit(**_OPTIONS)(function)
    return compiled


def kernel(function: F) -> F:
    """Compile a function when it is first called, and run it without the GIL.

    Numba would load damaged machine code from its cache, so its files get checksums.
    """
    ready: list[Any] = []

    @wraps(function)
    def call(*arguments: Any) -> Any:
        if not ready:
            with _first_call:
                if not ready:
                    ready.append(_dispatcher(function, arguments))
        compiled = ready[0]
        before = len(compiled.signatures)
        result = compiled(*arguments)
        if len(compiled.signatures) != before:  # Other types of arguments add files to the cache.
            with _first_call, suppress(OSError):
                _record(function, compiled)
        return result

    return call  # type: ignore[return-value]


def _renew_lock() -> None:
    """A forked child inherits the lock as it was, perhaps held by a thread that is not there."""
    global _first_call
    _first_call = threading.Lock()


if hasattr(os, "register_at_fork"):
    os.register_at_fork(after_in_child=_renew_lock)


def _dispatcher(function: Callable[..., Any], arguments: tuple[Any, ...]) -> Any:
    """Return the function compiled for these arguments, from the cache if that is sound."""
    signature = tuple(map(numba.typeof, arguments))
    try:
        compiled = numba.njit(cache=True, nogil=True, **_OPTIONS)(function)
        name, folder = _name(function), Path(compiled.stats.cache_path)
        record, known = folder / f"{name}.checksums", None
        with suppress(OSError, ValueError):
            known = json.loads(record.read_bytes())
        found = _checksums(folder, name)
        for file in found if found != known else ():
            (folder / file).unlink(missing_ok=True)
        compiled.compile(signature)
        if _checksums(folder, name) != known:
            _record(function, compiled)
    except (OSError, RuntimeError):  # There is no folder that can be written.
        return numba.njit(nogil=True, **_OPTIONS)(function)
    return compiled


def _name(function: Callable[..., Any]) -> str:
    return f"{Path(function.__code__.co_filename).stem}.{function.__name__}"


def _record(function: Callable[..., Any], compiled: Any) -> None:
    """Write down the checksums of a kernel's files, if it has a cache."""
    if folder := compiled.stats.cache_path:
        name = _name(function)
        Path(folder, f"{name}.checksums").write_text(json.dumps(_checksums(Path(folder), name)))


def _checksums(folder: Path, name: str) -> dict[str, int]:
    return {path.name: zlib.crc32(path.read_bytes()) for path in folder.glob(f"{name}-*.nb[ic]")}
