"""The two solutions of a pixel: the bounded one, and the one that is linear in its counts.

A bound keeps the noise that pushes one way and drops the noise that pushes the other, so bounded
values give a biased mean. The linear solution does without the abundances' bounds at zero and the
background's conditions. It keeps the bounds that a user has set.
"""

from dataclasses import dataclass

import numpy as np

from hyperspy_bethe._arrays import Bools, Floats
from hyperspy_bethe._spec.design import Design
from hyperspy_bethe._spec.records import square

from .factor import Factor
from .nearest import Nearest, nearest_points
from .products import product


@dataclass(frozen=True, eq=False)
class Anchors:
    """The background's conditions that hold a phase's mean spectrum, as [phase, row].

    A pixel's linear solution meets those of its phase as equalities, which keeps it linear and
    makes the phase's mean that of its summed spectrum. Its phase is the one with the highest
    product of its counts with the row of `shapes`.
    """

    design: Design
    rows: Bools
    shapes: Floats

    def of(self, counts: Floats) -> Bools:
        """Return the rows that hold each spectrum, or one set for all."""
        if np.all(self.rows == self.rows[0]):
            return self.rows[:1]
        scores = product(counts, self.shapes.T)
        gaps = ~np.isfinite(scores[:, 0])
        scores[gaps] = product(np.nan_to_num(counts[gaps], posinf=0, neginf=0), self.shapes.T)
        return self.rows[scores.argmax(axis=1)]


def bounded(factor: Factor, limits: Floats, free: Floats) -> Nearest:
    """Return the coordinates nearest the `free` ones that meet every constraint."""
    design = factor.design
    return nearest_points(design.rows @ factor.to_unknowns.T, limits, design.narrowing, free)


def linear(factor: Factor, limits: Floats, anchored: Bools, free: Floats) -> Nearest:
    """Return the coordinates of the linear solution. `anchored` is what `Anchors.of` gives."""
    design, held = factor.design, anchored.any(axis=0)
    rows = design.rows @ factor.to_unknowns.T
    from_below = np.where(design.lifting & ~anchored, -np.inf, limits)
    from_above = np.where(anchored, -limits, -np.inf)[:, held]
    return nearest_points(
        np.vstack([rows, -rows[held]]),
        np.hstack([from_below, from_above]),
        np.r_[design.narrowing, np.ones(held.sum(), bool)],
        free,
    )


def put_on_bounds(factor: Factor, limits: Floats, found: Nearest, unknowns: Floats) -> None:
    """Put each unknown that is on its bound exactly there, in place, so that callers can tell."""
    rows = factor.design.rows
    for k in np.flatnonzero(np.count_nonzero(rows, axis=1) == 1):
        a = np.abs(rows[k]).argmax()
        there = found.active[:, k] | (rows[k, a] * unknowns[:, a] < limits[:, k])
        np.copyto(unknowns[:, a], limits[:, k] / rows[k, a] + 0.0, where=there)


def covariance_along(found: Nearest, noise: Floats, slopes: Floats, free: Floats) -> Floats:
    """Return the covariance of `coordinates @ slopes`, along the constraints that hold them.

    `noise` is the covariance of the free coordinates, and `free` the result where nothing holds
    them. All are lower triangles.
    """
    pixels = np.flatnonzero(found.held_count)
    if not pixels.size:
        return free
    most = found.held_count.max()
    used = np.arange(most) < found.held_count[pixels, None]
    held = np.where(used[..., None], found.held[pixels, :most], 0)
    own = slopes - held.swapaxes(1, 2) @ (held @ slopes)
    out = free.copy()
    a, b = np.tril_indices(slopes.shape[1])
    out[pixels] = (own.swapaxes(1, 2) @ (square(noise[pixels]) @ own))[:, a, b]
    return out
