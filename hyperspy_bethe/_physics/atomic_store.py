"""The atomic GOS, computed once per user."""

import hashlib
from functools import lru_cache
from importlib.resources import files

import numpy as np
import scipy

from .atomic_gos import AtomicGos, atomic_gos
from .cache import Arrays, cached
from .edges import Subshell, atomic_number
from .gos import Gos
from .radial import kappas
from .theories import Theory

_SOURCES = (
    "atom",
    "atomic_gos",
    "atomic_store",
    "configurations",
    "constants",
    "gos",
    "multipoles",
    "radial",
    "screening",
    "theories",
    "transitions",
)
#: Read now, since the files may be upgraded while this process goes on with what it imported.
_CODE = b"".join(
    files(__name__.rpartition(".")[0]).joinpath(f"{name}.py").read_bytes() for name in _SOURCES
)
_PARTS = ("q", "free", "continuum", "levels", "lines", "gap", "blocked", "per_hole")


def stored_gos(subshell: Subshell, theory: Theory) -> AtomicGos:
    arrays = _stored(atomic_number(subshell.element), subshell.n, subshell.l, theory)
    q, free, continuum, levels, lines, gap, blocked, per_hole = (
        arrays[f"{part}{subshell.kappa}"] for part in _PARTS
    )
    return AtomicGos(Gos(free, q, continuum), Gos(levels, q, lines), float(gap), blocked, per_hole)


@lru_cache(maxsize=64)
def _stored(z: int, n: int, l: int, theory: Theory) -> Arrays:
    """Both subshells of an orbital, which are computed together."""
    key = f"{_version()}/{z}-{n}{'spdf'[l]}-{theory.name}"
    names = {f"{part}{kappa}" for part in _PARTS for kappa in kappas(l)}
    return cached(key, names, lambda: _to_arrays(atomic_gos(z, n, l, theory)))


def _to_arrays(by_kappa: dict[int, AtomicGos]) -> Arrays:
    arrays = {}
    for kappa, gos in by_kappa.items():
        continuum, lines = gos.continuum, gos.lines
        values = continuum.q, continuum.energy, continuum.strength, lines.energy, lines.strength
        for part, array in zip(_PARTS, (*values, gos.gap, gos.blocked, gos.per_hole), strict=True):
            arrays[f"{part}{kappa}"] = np.asarray(array)
    return arrays


def _version() -> str:
    """A digest of the code behind the GOS. Unlike a number, nobody can forget to raise it."""
    tools = f"{np.__version__} {scipy.__version__}".encode()
    return hashlib.sha256(_CODE + tools).hexdigest()[:12]
