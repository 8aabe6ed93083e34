"""How the records of several energy ranges make those of one fit.

Each range has its own background and its own noise, so the joint fit of a shared abundance is the
weighted mean of the ranges' own.
"""

from dataclasses import dataclass
from typing import NamedTuple

from hyperspy_bethe._arrays import Floats


class Share(NamedTuple):
    """Where one edge's hats or probes come from: a part, a place in its records, and a factor."""

    part: int
    place: slice
    scale: float


@dataclass(frozen=True, eq=False)
class Combination:
    """The recipe that turns the records of the parts into those of the result.

    Each part adds its `values @ slopes` to the result's values. The first also gives the thickness
    and the drift.
    """

    slopes: list[Floats]
    hats: list[Share]
    probes: list[Share]
    has_loadings: bool
