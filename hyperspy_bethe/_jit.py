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
_OPTIONS: dict[str, Any] = {"error_model": "numpy", "fastmath": {"reassoc", "contract"}}
_first_call = threading.Lock()


def helper(function: F) -> F:
    """Compile a function that only kernels of the same file call."""
    compiled: F = numba.njit(**_OPTIONS)(function)
    return compiled


def inlined(function: F) -> F:
    """Return a small helper that is compiled only as part of its callers, which is quicker."""
    compiled: F = numba.njit(inline="always", **_OPTIONS)(function)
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
                    ready.append(_dispatcher(function))
        compiled = ready[0]
        before = len(compiled.signatures)
        try:
            result = compiled(*arguments)
        except OSError:  # The cache cannot be written, which happens before the kernel runs.
            ready[0] = numba.njit(nogil=True, **_OPTIONS)(function)
            return ready[0](*arguments)
        if len(compiled.signatures) != before and compiled.stats.cache_misses:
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


def _dispatcher(function: Callable[..., Any]) -> Any:
    """Return what compiles the function, with its cache emptied unless that is sound."""
    try:
        compiled = numba.njit(cache=True, nogil=True, **_OPTIONS)(function)
        record, found = _cache_of(function, compiled)
        known = None
        with suppress(OSError, ValueError):
            known = json.loads(record.read_bytes())
        for file in found if found != known else ():
            record.with_name(file).unlink(missing_ok=True)
    except (OSError, RuntimeError):  # There is no folder that can be written.
        return numba.njit(nogil=True, **_OPTIONS)(function)
    return compiled


def _record(function: Callable[..., Any], compiled: Any) -> None:
    """Write down the checksums of a kernel's files, if it has a cache."""
    if compiled.stats.cache_path:
        record, found = _cache_of(function, compiled)
        record.write_text(json.dumps(found))


def _cache_of(function: Callable[..., Any], compiled: Any) -> tuple[Path, dict[str, int]]:
    """Return where a kernel's checksums are recorded, and by name those that its files have."""
    name = f"{Path(function.__code__.co_filename).stem}.{function.__name__}"
    folder = Path(compiled.stats.cache_path)
    files = folder.glob(f"{name}-*.nb[ic]")
    return folder / f"{name}.checksums", {
        path.name: zlib.crc32(path.read_bytes()) for path in files
    }
