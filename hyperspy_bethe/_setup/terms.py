"""Assemble terms of the model into the solver's design."""

from collections.abc import Sequence
from dataclasses import dataclass
from itertools import pairwise

import numpy as np

from .._arrays import Bools, Floats
from .._fitting.background import EXPONENTS, convexity_rows, power_laws
from .._fitting.design import Columns, Design
from .._inputs.axes import Grid
from .edge import Edge

#: About ten times a generous real model. The solver's matrices then take 200 MB a worker.
MOST_UNKNOWNS = 5000


@dataclass(frozen=True, eq=False)
class Frame:
    """The axes of a fit. The low loss has `length` channels, of which `zero` is at 0 eV."""

    grid: Grid
    length: int
    zero: int

    def axis(self, convolved: bool) -> Floats:
        return self.grid.extended(self.length, self.zero) if convolved else self.grid.energy


@dataclass(frozen=True, eq=False)
class Term:
    """The `values` of one linear parameter at 1, in counts per eV on `Frame.axis(convolved)`.

    At a bound that is not `firm`, the estimate keeps its error.
    """

    name: str
    values: Floats
    convolved: bool = False
    lower: float | None = None
    upper: float | None = None
    firm: bool = False


@dataclass(frozen=True, eq=False)
class Ties:
    """The terms' amounts are `matrix @ unknowns`, plus known values in the `fixed` ones."""

    matrix: Floats
    names: tuple[str, ...]
    fixed: tuple[int, ...]


def background_terms(frame: Frame, reference: float) -> list[Term]:
    rows = power_laws(frame.grid.energy, reference)
    return [
        Term(f"The background's power law {r:.3g}", row)
        for r, row in zip(EXPONENTS, rows, strict=True)
    ]


def check_size(edges: Sequence[Edge], grid: Grid) -> None:
    count = sum(window.count for edge in edges if (window := edge.window(grid)))
    if count > MOST_UNKNOWNS:
        raise ValueError(
            f"The fine structure has {count} unknowns, and the limit is {MOST_UNKNOWNS}. Use a "
            "larger fine_structure_step or a shorter fine_structure_width."
        )


def assemble(
    frame: Frame,
    fitted: Bools,
    terms: Sequence[Term],
    structured: Sequence[Edge],
    backgrounds: Sequence[tuple[int, float]],
    ties: Ties | None = None,
) -> Design:
    """`structured` are the edges whose fine structure is fitted, in the order of their hats.

    Each of `backgrounds` gives the index of a background's first term, and its reference energy.
    """
    grid, count = frame.grid, len(terms)
    check_size(structured, grid)
    if not fitted.any() or grid.energy[fitted][0] <= 0:
        raise ValueError(
            "The fitted range must hold channels, all above 0 eV. Set the energy range."
        )
    _check_apart(structured, grid)
    ties = ties or Ties(np.eye(count), tuple(term.name for term in terms), ())
    columns = Columns(np.zeros((count, grid.size)), np.zeros((count, grid.size + frame.length - 1)))
    unit, energy = np.eye(count), grid.energy[fitted]
    constraints: list[tuple[Floats, float, bool]] = []
    for first, reference in backgrounds:
        rows = convexity_rows(energy[0], energy[-1], reference) @ unit[first : first + 4]
        constraints += [(row, 0.0, True) for row in rows]
    for k, term in enumerate(terms):
        (columns.scattered if term.convolved else columns.plain)[k] = term.values * grid.dispersion
        if term.lower is not None:
            constraints.append((unit[k], term.lower, term.firm))
        if term.upper is not None:
            constraints.append((-unit[k], -term.upper, term.firm))
    constraints = [c for c in constraints if np.any(c[0] @ ties.matrix)]
    rows = np.reshape([c[0] for c in constraints], (-1, count))
    return Design(
        energy=grid.energy,
        fitted=fitted,
        names=ties.names,
        free=columns.mixed(ties.matrix.T),
        fixed=columns.mixed(unit[list(ties.fixed)]),
        hats=tuple(hats for edge in structured if (hats := edge.hats(grid))),
        hat_height=grid.dispersion,
        zero=frame.zero,
        rows=rows @ ties.matrix,
        limits=np.array([c[1] for c in constraints], float),
        fixed_rows=rows[:, list(ties.fixed)],
        firm=np.array([c[2] for c in constraints], bool),
    )


def _check_apart(edges: Sequence[Edge], grid: Grid) -> None:
    windows = sorted((w.start, w.stop, e.name) for e in edges if (w := e.window(grid)))
    for (_, stop, name), (start, _, following) in pairwise(windows):
        if stop > start + grid.dispersion / 2:
            raise ValueError(
                f"The fine structure of {name} ends at {stop:g} eV, after that of {following} "
                "starts. Shorten its fine_structure_width, or switch one of them off."
            )
