"""How the records of several energy ranges make those of one fit.

Each range has its own background and its own noise, so the joint fit of a shared abundance is the
weighted mean of the ranges' own.
"""

from dataclasses import dataclass
from typing import NamedTuple

from hyperspy_bethe._arrays import Floats


class Share(NamedTuple):
    """One edge's hats or probes: their part, their place among its own, and the factor on them."""

    part: int
    place: slice
    scale: float


@dataclass(frozen=True, eq=False)
class Combination:
    """A part adds `values @ slopes` to the values. The first also gives thickness and drift."""

    slopes: list[Floats]
    hats: list[Share]
    probes: list[Share]
    has_loadings: bool
