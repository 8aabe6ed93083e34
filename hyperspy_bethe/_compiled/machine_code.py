"""Keep a package's compiled functions on disk, in one file that is named for all they depend on.

Numba's own cache notices a change only in an entry point's file, and raises if it is damaged.
"""

import contextlib
import hashlib
import logging
import os
import pickle
import sys
from importlib.resources import files
from pathlib import Path
from typing import Any

import llvmlite
import numba
import numpy as np
from numba.core import serialize
from numba.core.compiler import CompileResult
from numba.core.compiler_lock import global_compiler_lock
from numba.core.registry import cpu_target

from hyperspy_bethe._physics.cache import cache_folder, fetch, store

_logger = logging.getLogger(__name__)

#: Compiled functions release the GIL and may reorder sums, but NaN keeps its meaning. They allocate
#: nothing, so they do without reference counts, which would slow down every slice.
OPTIONS: Any = {
    "nogil": True,
    "fastmath": {"reassoc", "contract", "nsz"},
    "error_model": "numpy",
    "no_cfunc_wrapper": True,
    "no_rewrites": True,
    "_nrt": False,
}
#: Numba's settings that have no bearing on the code, by the start of their names.
_HARMLESS = ("NUMBA_CACHE", "NUMBA_CUDA", "NUMBA_NUM_THREADS", "NUMBA_THREADING")
#: Files of this many environments are kept, the latest ones.
_KEPT = 16

#: Numba's dispatchers, by the full names of their functions.
Dispatchers = dict[str, Any]


def source_digest(package: str) -> str:
    digest = hashlib.sha256()
    for entry in sorted(files(package).iterdir(), key=lambda entry: entry.name):
        if entry.name.endswith((".py", ".pyc")):
            digest.update(entry.name.encode() + entry.read_bytes())
    return digest.hexdigest()


def code_path(sources: str) -> Path:
    """For these sources, the versions of the tools, their settings, and this processor."""
    versions = sys.version, numba.__version__, llvmlite.__version__, np.__version__
    settings = sorted(
        (name, value)
        for name, value in os.environ.items()
        if name.startswith(("NUMBA_", "LLVMLITE_")) and not name.startswith(_HARMLESS)
    )
    processor = cpu_target.target_context.codegen().magic_tuple()
    key = hashlib.sha256(repr((sources, versions, settings, processor)).encode())
    return cache_folder().absolute() / "solver" / f"{key.hexdigest()[:24]}.npz"


def save(path: Path, dispatchers: Dispatchers) -> None:
    try:
        with global_compiler_lock:
            code = {
                name: [_portable(result) for result in dispatcher.overloads.values()]
                for name, dispatcher in dispatchers.items()
            }
        store(path, {"code": np.frombuffer(serialize.dumps(code), np.uint8)})
    except Exception as error:  # A later Numba may keep its code in another way.
        _logger.warning("The compiled solver cannot be kept for later runs: %r", error)
    with contextlib.suppress(OSError):
        for old in sorted(path.parent.iterdir(), key=lambda file: file.stat().st_mtime)[:-_KEPT]:
            old.unlink()


def _portable(result: Any) -> Any:
    if result.library.has_dynamic_globals:
        raise ValueError(f"{result.fndesc.qualname} holds an address in this process.")
    return result._reduce()


def load(path: Path, dispatchers: Dispatchers) -> bool:
    """Give the dispatchers their code, and say whether that worked."""
    arrays = fetch(path, {"code"})
    if arrays is None:
        return False
    try:
        code = pickle.loads(arrays["code"].tobytes())
        with global_compiler_lock:
            for name, dispatcher in dispatchers.items():
                for parts in code[name]:
                    result = CompileResult._rebuild(dispatcher.targetctx, *parts)
                    if result.signature.args not in dispatcher.overloads:  # As after Ctrl-C.
                        dispatcher.add_overload(result)
    except Exception as error:  # Unpickling what is not ours can raise anything.
        _logger.debug("%s could not be used: %r", path, error)
        return False
    return True
