"""Ratios of two sums over a fitted edge: such as its integrals in two windows."""

from typing import Any

import numpy as np

from hyperspy_bethe._arrays import AnyArray, Floats
from hyperspy_bethe._description.fine_structure import Cells
from hyperspy_bethe._description.sums import Sums, overlaps
from hyperspy_bethe._description.systematic import Systematic
from hyperspy_bethe._spec.records import covariance_index


def integral_sums(edge: str, cells: Cells, window: Any, over: Any) -> Sums:
    """Return the sums for the integral in one window, and that `over` another or the abundance."""
    top = _weights("window", window, edge, cells)
    bottom = np.eye(top.size)[0] if over is None else _weights("over", over, edge, cells)
    rows = np.array([top, bottom])
    return Sums(edge, [rows[:, : np.flatnonzero(rows.any(axis=0))[-1] + 1]])


def _weights(argument: str, given: Any, edge: str, cells: Cells) -> Floats:
    try:
        first, last = map(float, given)
    except (TypeError, ValueError):
        first = last = np.nan
    start, end = cells.bounds[[0, -1]]
    if not (first < last and start < last <= end + cells.step):
        raise ValueError(
            f"{argument} must be two ascending energies in eV, and end where {edge} was fitted, "
            f"between {start:.1f} and {end:.1f} eV on the signal's axis. It cannot be {given!r}."
        )
    return np.r_[0, overlaps(cells, first, last)]


def quotient(
    records: AnyArray,
    cells: Cells,
    rows: Floats,
    systematic: Systematic | None = None,
    group: int = 0,
) -> tuple[Floats, Floats]:
    """Return the first of two sums over the second, and the error. `rows` are their weights.

    They are this `group` of the pairs that the records' probes are of. Both results are NaN unless
    the second sum is positive.
    """
    edges = cells.whole(records["values"], records["hats"])[..., : rows.shape[1] - 1]
    parts = np.concatenate([records["values"][..., cells.place, None], edges], axis=-1)
    top, bottom = (np.sum(parts * row, axis=-1) for row in rows)
    above, across, below = np.moveaxis(records["probes"][..., 3 * group : 3 * group + 3], -1, 0)
    if rows[1, 0]:  # The fit knows an abundance's noise better than a probe does.
        place = covariance_index(cells.place, cells.place)
        own = np.fmin(*(records[name][..., place] for name in ("covariance", "linear_covariance")))
        whole = (systematic.covariance(records) if systematic else records["covariance"])[
            ..., place
        ]
        across, below = across * np.sqrt(own / np.where(below > 0, below, np.inf)), whole
    bottom = np.where(bottom > 0, bottom, np.nan)
    ratio = top / bottom
    return ratio, np.sqrt((above - 2 * ratio * across + ratio**2 * below).clip(0)) / bottom
