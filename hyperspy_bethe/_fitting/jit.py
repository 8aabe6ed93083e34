"""How the solver is compiled.

Compiled functions release the GIL and may reorder sums, but NaN keeps its meaning. They allocate
nothing, so they can do without reference counts, which would double the time to compile and slow
down every slice. Numba notices a change only in a function's own file: after editing one that
others call, delete `__pycache__`.
"""

from collections.abc import Callable
from typing import Any, TypeVar, cast

import numba

#: A compiled function keeps its signature, so that calls to it are type-checked.
Function = TypeVar("Function", bound=Callable[..., object])

_OPTIONS: dict[str, Any] = {
    "nogil": True,
    "fastmath": {"reassoc", "contract", "nsz"},
    "error_model": "numpy",
    "no_cfunc_wrapper": True,
    "no_rewrites": True,
    "_nrt": False,
}


def compiled(function: Function) -> Function:
    """For functions that only other compiled functions call. Python cannot."""
    options: dict[str, Any] = {**_OPTIONS, "no_cpython_wrapper": True}
    return cast(Function, numba.njit(**options)(function))


def entry_point(function: Function) -> Function:
    """For functions that Python calls. They are kept on disk, with all that they call."""
    try:
        return cast(Function, numba.njit(cache=True, **_OPTIONS)(function))
    except RuntimeError:  # No folder to cache in is writable.
        return cast(Function, numba.njit(**_OPTIONS)(function))
