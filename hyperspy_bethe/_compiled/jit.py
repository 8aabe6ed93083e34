"""How the solver's functions are marked for compilation.

They stay Python functions, which give the same results slowly; `library` says when they run as
such. So they must keep within their arrays, and never divide two of Python's own numbers by zero.
"""

from collections.abc import Callable

from numba.extending import overload

from .library import Function, Library
from .machine_code import OPTIONS

solver_code = Library(
    "hyperspy_bethe._compiled",
    rehearsal="hyperspy_bethe._solver.rehearsal",
    others=("hyperspy_bethe._detector.spikes", "hyperspy_bethe._solver", "hyperspy_bethe._spec"),
)

#: For functions that Python calls.
entry_point = solver_code.entry_point


def compiled(function: Function) -> Function:
    """For functions that other compiled functions call."""
    return compiled_for(function)(function)


def compiled_for(original: Callable[..., object]) -> Callable[[Function], Function]:
    """For a function that takes the place of `original` in compiled code."""

    def register(function: Function) -> Function:
        overload(original, jit_options=OPTIONS, strict=False)(lambda *kinds: function)
        return function

    return register
