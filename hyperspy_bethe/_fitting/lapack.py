"""SciPy's LAPACK, in place and without the GIL."""

from typing import Any, NamedTuple

import numpy as np
from llvmlite import binding
from numba import types
from numba.extending import get_cython_function_address
from numpy.typing import NDArray

from .._arrays import Floats
from .jit import compiled


class Slots(NamedTuple):
    """Fortran takes every argument by address. `integers` ends with LAPACK's status."""

    letters: NDArray[np.uint8]
    integers: NDArray[np.intc]
    factors: Floats


def make_slots() -> Slots:
    # Fortran's lower triangle is the upper one of a C array. N is "not transposed".
    return Slots(np.array(list(b"LN"), np.uint8), np.zeros(3, np.intc), np.zeros(2))


def _routine(library: str, name: str, arguments: int) -> Any:
    """One of SciPy's routines, linked by name: an address would keep its callers uncached."""
    symbol = f"hyperspy_bethe_{name}"
    binding.add_symbol(symbol, get_cython_function_address(f"scipy.linalg.cython_{library}", name))
    return types.ExternalFunction(symbol, types.void(*[types.voidptr] * arguments))


_dpotrf = _routine("lapack", "dpotrf", 5)
_dpotrs = _routine("lapack", "dpotrs", 8)
_dsyrk = _routine("blas", "dsyrk", 10)


@compiled
def cholesky(matrix: Floats, slots: Slots) -> bool:
    """Replace the upper triangle by U, where matrix = U.T @ U, and say whether that worked."""
    slots.integers[0] = len(matrix)
    size = slots.integers.ctypes
    _dpotrf(slots.letters.ctypes, size, matrix.ctypes, size, slots.integers[2:].ctypes)
    return slots.integers[2] == 0


@compiled
def cholesky_solve(upper: Floats, vectors: Floats, slots: Slots) -> None:
    """Replace each row v by the solution x of U.T @ U @ x = v."""
    slots.integers[0], slots.integers[1] = len(upper), len(vectors)
    size, count, status = (
        slots.integers.ctypes,
        slots.integers[1:].ctypes,
        slots.integers[2:].ctypes,
    )
    _dpotrs(slots.letters.ctypes, size, count, upper.ctypes, size, vectors.ctypes, size, status)


@compiled
def rank_update(rows: Floats, matrix: Floats, slots: Slots) -> None:
    """Upper triangle of matrix = factors[0] * rows.T @ rows + factors[1] * matrix."""
    slots.integers[0], slots.integers[1] = len(matrix), len(rows)
    lower, plain = slots.letters.ctypes, slots.letters[1:].ctypes
    size, count = slots.integers.ctypes, slots.integers[1:].ctypes
    new, old = slots.factors.ctypes, slots.factors[1:].ctypes
    _dsyrk(lower, plain, size, count, new, rows.ctypes, size, old, matrix.ctypes, size)
