"""Weighted sums over a fitted edge, whose noise a fit can be asked for."""

from dataclasses import dataclass

import numpy as np

from hyperspy_bethe._arrays import Floats

from .fine_structure import Cells

#: This many eV past the start of its window, an edge has no detail finer than the resolution.
_SHARP_STRETCH = 30.0
#: From there on its finest detail widens by this many eV per eV, as excited states live shorter.
_WIDENING = 0.08
#: A cell's mean is taken over this many points.
_POINTS = 8


@dataclass(frozen=True, eq=False)
class Sums:
    """Groups of sums over an `edge`. A record's probes hold the covariance within each group.

    A sum is a row with a weight for the abundance, and then one for each of the first cells.
    """

    edge: str
    groups: list[Floats]

    @classmethod
    def over_cells(cls, edge: str, *groups: Floats) -> "Sums":
        """Return the sums that have these weights on the cells, and none on the abundance."""
        return cls(edge, [np.pad(own, ((0, 0), (1, 0))) for own in groups])


def overlaps(cells: Cells, first: float, last: float) -> Floats:
    """Return how many eV of each cell lie between two energies."""
    return np.diff(cells.bounds.clip(first, last))


def smoothing(cells: Cells, resolution: float, size: int) -> Floats:
    """Return the matrix, as [new, old], that blurs the window among the first `size` cells.

    The fit takes the zero-loss peak's width out of the edge, which leaves its hats ringing. This
    puts a full width of `resolution` eV back, and more where the edge has no finer detail.
    """
    past = cells.step * (np.arange(size * _POINTS) + 0.5) / _POINTS
    centres = past.reshape(size, _POINTS).mean(axis=1)
    widths = np.hypot(resolution, _WIDENING * (centres - _SHARP_STRETCH).clip(0))[:, None, None]
    matrix = np.eye(size)
    rows = np.flatnonzero(widths[: cells.size] > cells.step / _POINTS)
    for k in rows:
        apart = past[k * _POINTS : (k + 1) * _POINTS, None] - past
        weights = np.exp(-4 * np.log(2) * (apart / widths[k]) ** 2).sum(axis=0)
        weights = np.where(weights > 1e-4, weights, 0).reshape(size, _POINTS).sum(axis=1)
        matrix[k] = weights / weights.sum()
    return matrix
