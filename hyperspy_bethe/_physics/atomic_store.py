"""The atomic GOS, computed once per user."""

import hashlib
from functools import cache, lru_cache
from importlib.resources import files

import numpy as np

from .atomic_gos import AtomicGos, atomic_gos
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
)
_NAMES = {"binding", "q", "free", "continuum", "levels", "lines", "vacancy"}


def stored_gos(subshell: Subshell, ionic_tail: bool) -> AtomicGos:
    """The GOS of the whole orbital that the subshell is part of."""
    return _stored(atomic_number(subshell.element), subshell.n, subshell.l, ionic_tail)


@lru_cache(maxsize=64)
def _stored(z: int, n: int, l: int, ionic_tail: bool) -> AtomicGos:
    key = f"{_version()}/{z}-{n}{'spdf'[l]}-{'ionic' if ionic_tail else 'neutral'}"
    arrays = cached(key, _NAMES, lambda: _to_arrays(atomic_gos(z, n, l, ionic_tail)))
    return AtomicGos(
        binding=float(arrays["binding"]),
        continuum=Gos(arrays["free"], arrays["q"], arrays["continuum"]),
        lines=Gos(arrays["levels"], arrays["q"], arrays["lines"]),
        vacancy=arrays["vacancy"],
    )


def _to_arrays(gos: AtomicGos) -> Arrays:
    return {
        "binding": np.array(gos.binding),
        "q": gos.continuum.q,
        "free": gos.continuum.energy,
        "continuum": gos.continuum.strength,
        "levels": gos.lines.energy,
        "lines": gos.lines.strength,
        "vacancy": gos.vacancy,
    }


@cache
def _version() -> str:
    """A digest of the code behind the GOS. Unlike a number, nobody can forget to raise it."""
    folder = files(__name__.rpartition(".")[0])
    code = b"".join(folder.joinpath(f"{name}.py").read_bytes() for name in _SOURCES)
    return hashlib.sha256(code).hexdigest()[:12]
