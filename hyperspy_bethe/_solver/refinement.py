"""Correct the read-out of a class for each pixel's own low loss and weights.

A step takes the residuals of the pixel's own model, and solves for them with the class's factor.
The steps converge to the exact fit, the faster the nearer the pixel lies to its class. One is
usually enough.
"""

from collections.abc import Callable

import numpy as np

from hyperspy_bethe._arrays import Bools, Floats, Ints

from .factor import Factor, Projection
from .products import lengths_squared, product, row_sums
from .scattering import ROUNDING, Scattering

#: The steps end when what is left to go is below this many standard errors, in all unknowns
#: together. Any one of them is then off by about a tenth of that.
_TOLERANCE = 0.3
_MOST_STEPS = 8
#: A class serves pixels whose low loss or weights differ from its own by up to this share, and by
#: twice that at any one frequency. Beyond that, its error bars would not be theirs.
_FARTHEST = 0.25
#: The same for the share of the fit that rests on channels which the pixel lacks.
_MOST_LEVERAGE = 0.1


class OwnModel:
    """The model of pixels with their own low losses and weights, or None for the class's.

    A pixel's low loss is `scales` times as strong as the class's. It is divided by that, so its
    scattered unknowns come out that many times too large.
    """

    def __init__(self, factor: Factor, low_losses: Floats | None, weights: Floats | None) -> None:
        self.factor, self._weights = factor, weights
        given = factor.low_loss[None] if low_losses is None else low_losses
        own = factor.weights[None] if weights is None else weights
        count, self._scattering = max(len(given), len(own)), Scattering(factor, given, own)
        self.scales = np.ones(count)
        if low_losses is not None:
            self.scales = row_sums(low_losses) / factor.low_loss.sum()
        self._components = np.empty((count, self._scattering.frequencies.size), np.complex64)

    def distances(self) -> tuple[Floats, Bools]:
        """Return by what share each model differs from the class's, and whether that is near.

        Every pixel must have taken a step.
        """
        factor, weights = self.factor, self._weights
        expected = np.outer(self.scales, factor.transfer[self._scattering.frequencies])
        differences = np.abs(self._components / expected - 1)
        rest, near = np.zeros(self.scales.size), np.ones(self.scales.size, bool)
        if np.any(self.scales != 1):
            rest += factor.plain_share * np.abs(1 / self.scales - 1)
        if weights is not None:
            fitted, used = factor.weights > 0, weights > 0
            excess = np.where(used, weights / np.where(fitted, factor.weights, 1) - 1, 0)
            lacking = product(np.asarray(~used, float), factor.leverages[:, None])[:, 0]
            rest += np.sqrt(lengths_squared(excess) / used.sum(axis=1)) + lacking / 2
            near = (lacking < _MOST_LEVERAGE) & ~np.any(used & ~fitted, axis=1)
        usual, most = np.sqrt(np.mean(differences**2, axis=1)), differences.max(axis=1)
        return most + rest, near & (usual + rest < _FARTHEST) & (most + rest < 2 * _FARTHEST)

    def step(self, rows: Ints, counts: Floats, start: tuple[Floats, Floats]) -> Projection:
        """Return a better fit of these rows' `counts`, from the coordinates of the `start`."""
        factor, scales = self.factor, self.scales[rows, None]
        per_unknown = np.where(factor.design.free.is_scattered, 1 / scales, 1)
        scaled = product(start[0], factor.to_unknowns)
        coefficients = factor.coefficients(scaled, start[1]) / scales
        misfit = self._scattering.misfit(
            rows, np.ascontiguousarray(counts), per_unknown * scaled, coefficients
        )
        self._components[rows] = misfit.components
        by_unknown, by_hat = per_unknown * misfit.by_unknown, misfit.by_hat / scales
        own = product(by_unknown - product(by_hat, factor.imitations.T), factor.to_unknowns.T)
        hats = factor.hats.coordinates_of_sums(by_hat)
        squares = misfit.squares - lengths_squared(own, hats)
        return Projection(start[0] + own, start[1] + hats, squares)


def refined(
    model: OwnModel,
    counts: Floats,
    first: Projection,
    constrain: Callable[[Floats], Floats],
    noise: Callable[[Floats], Floats],
) -> tuple[Projection, Bools, Floats]:
    """Take steps from the class's read-out until each pixel's fit is as good as exact.

    `constrain(coordinates)` gives those that the steps start from, and `noise(squares)` the
    variance of a coordinate. Returns the fits, which of them have converged, and by what share a
    further move of each would be off.
    """
    start = constrain(first.coordinates), first.hats
    fit = model.step(np.arange(len(counts)), counts, start)
    distances, near = model.distances()
    # The normal equations are quadratic in the model, so they differ by twice as much.
    rates, allowed = 2 * distances, _TOLERANCE**2 * noise(fit.squares)
    # Where counts have next to no noise, rounding would pass for it.
    todo = near & (ROUNDING**2 * lengths_squared(*start) <= allowed)
    lengths, converged = np.full(len(counts), np.inf), np.zeros(len(counts), bool)
    for steps in range(1, _MOST_STEPS + 1):
        points = constrain(fit.coordinates)
        moved = np.sqrt(lengths_squared(points - start[0], fit.hats - start[1]))
        shrinking = moved / lengths
        rates = np.where(todo, np.maximum(rates, shrinking), rates)
        converged |= todo & ((rates * moved) ** 2 <= allowed)
        todo &= ~converged & (shrinking < 1)
        rows, lengths = np.flatnonzero(todo), moved
        if steps == _MOST_STEPS or not rows.size:
            break
        start = points, fit.hats.copy()
        better = model.step(rows, counts[rows], (points[rows], fit.hats[rows]))
        for old, new in zip(fit, better, strict=True):
            old[rows] = new
        allowed = _TOLERANCE**2 * noise(fit.squares)
    return fit, converged, rates
