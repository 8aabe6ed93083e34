"""The atomic GOS, computed once per user."""

import hashlib
from functools import cache, lru_cache
from importlib.resources import files

import numpy as np

from .atomic_gos import AtomicGos, Theory, atomic_gos
from .cache import Arrays, cached
from .edges import Subshell, atomic_number
from .gos import Gos

_SOURCES = (
    "atom",
    "atomic_gos",
    "atomic_store",
    "configurations",
    "constants",
    "multipoles",
    "radial",
    "screening",
    "transitions",
)
_NAMES = {"q", "free", "continuum", "levels", "lines", "gap", "blocked"}


def stored_gos(subshell: Subshell, theory: Theory) -> AtomicGos:
    """The GOS of the whole orbital that the subshell is part of."""
    return _stored(atomic_number(subshell.element), subshell.n, subshell.l, theory)


@lru_cache(maxsize=64)
def _stored(z: int, n: int, l: int, theory: Theory) -> AtomicGos:
    key = f"{_version()}/{z}-{n}{'spdf'[l]}-{theory.value}"
    arrays = cached(key, _NAMES, lambda: _to_arrays(atomic_gos(z, n, l, theory)))
    return AtomicGos(
        continuum=Gos(arrays["free"], arrays["q"], arrays["continuum"]),
        lines=Gos(arrays["levels"], arrays["q"], arrays["lines"]),
        gap=float(arrays["gap"]),
        blocked=arrays["blocked"],
    )


def _to_arrays(gos: AtomicGos) -> Arrays:
    return {
        "q": gos.continuum.q,
        "free": gos.continuum.energy,
        "continuum": gos.continuum.strength,
        "levels": gos.lines.energy,
        "lines": gos.lines.strength,
        "gap": np.array(gos.gap),
        "blocked": gos.blocked,
    }


@cache
def _version() -> str:
    """A digest of the code behind the GOS. Unlike a number, nobody can forget to raise it."""
    folder = files(__name__.rpartition(".")[0])
    code = b"".join(folder.joinpath(f"{name}.py").read_bytes() for name in _SOURCES)
    return hashlib.sha256(code).hexdigest()[:12]
