"""The term that carries what the local fit has measured."""

from collections.abc import Mapping
from dataclasses import astuple, dataclass

import numpy as np

from hyperspy_bethe._arrays import Floats

from .grid import Grid
from .shared_errors import SharedErrors
from .terms import Amount, Role, Sampling, Term, checksum

DISCREPANCY, LOADINGS = "smooth discrepancy", "loadings"
#: Stored models hold this many curves, so it is part of their format.
MOST_CURVES = 6


@dataclass(frozen=True, eq=False, kw_only=True)
class Discrepancy(Term):
    """Smooth `curves`, in counts per channel of `grid`, that the other terms lack.

    Their loadings are never free: they follow the other amounts by the `slopes`. `errors` are what
    measuring them does to the `quantities`, and `causes` says by edge where most of it arises.
    `absent` is only in models of version 0.2, whose fingerprint it is part of.
    """

    grid: Grid
    curves: Floats
    slopes: Mapping[Amount, Floats]
    quantities: tuple[Amount, ...]
    errors: SharedErrors
    causes: Mapping[str, str]
    absent: tuple[Amount, ...] = ()
    name: str = DISCREPANCY
    role: Role = Role.BACKGROUND

    def sizes(self, grid: Grid) -> dict[str, int]:
        return {LOADINGS: len(self.curves)}

    def evaluate(self, amount: str, values: Floats, at: Sampling) -> Floats:
        rows = [np.interp(at.energy, self.grid.energy, curve) for curve in self.curves]
        return values @ np.array(rows) / self.grid.dispersion

    def follows(self) -> dict[str, Mapping[Amount, Floats]]:
        return {LOADINGS: self.slopes}

    def identity(self) -> object:
        return astuple(self.grid), checksum(self.curves), *self.absent
