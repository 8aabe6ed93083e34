"""Read pixels out with the factor of their class: estimates and their covariance."""

import numpy as np

from hyperspy_bethe._arrays import Floats, Ints
from hyperspy_bethe._spec.design import convolve
from hyperspy_bethe._spec.records import triangle_map

from . import constraints
from .factor import Factor
from .job import Job
from .nearest import Nearest
from .noise_levels import Stretches, expected_levels, hat_variances, is_empty, known_levels
from .products import box_sums, lengths_squared, product, row_sums, weighed
from .refinement import OwnModel, refined
from .solution import Data, Solution

#: Chi-squared is a difference of two sums. If it is less than this share of them, that difference
#: is mostly rounding, and the residuals are summed instead.
_CANCELLED = 1e-9
#: The bounds move a pixel as they would move its class, which may be off by this many errors.
_MOST_MISPLACED = 0.3
#: A spectrum is empty if its counts are fewer standard deviations than this above its offset.
_EMPTY_SIGMAS = 3.0


class Reading:
    """The read-out of some spectra with one factor.

    With `exact`, the factor has their own low loss and weights. Otherwise they are corrected for
    those, and the ones that lie too far from the factor's class are not `solved`.
    """

    def __init__(self, job: Job, factor: Factor, data: Data, exact: bool) -> None:
        self.job, self.factor, self.data = job, factor, data
        count, own_weights = len(data.counts), None if exact else data.weights
        #: A pixel's own weights are `units` times these, which are of the size of the class's.
        self.weights, self.units = factor.weights[None], np.ones(count)
        if own_weights is not None:
            if data.own_variance:
                self.units = row_sums(own_weights) / row_sums(factor.weights * (own_weights > 0))
            self.weights = own_weights = own_weights / self.units[:, None]
        self.net = net = data.counts if data.known is None else data.counts - data.known
        is_of_class = job.classes is not None and (data.weights is None or not exact)
        differs = not exact and (data.low_losses is not None or own_weights is not None)
        self.fit, sums = factor.projections(net, self.weights, many=is_of_class)
        self.total_squares, self.stretches = sums.squares, self._stretches(sums.sums)
        self.channels = np.broadcast_to(self.stretches.channels.sum(axis=1), count)

        self.solved, self.rates = np.ones(count, bool), np.zeros(count)
        #: See `OwnModel`.
        self.scales, self.limits = np.ones((count, 1)), data.limits
        if differs:
            self._refine(OwnModel(factor, data.low_losses, own_weights))
        self.per_unknown = np.where(factor.design.free.is_scattered, 1 / self.scales, 1.0)
        self.bounded = constraints.bounded(factor, self.limits, self.fit.coordinates)
        self.linear = self._linear(self.fit.coordinates)

    def solution(self) -> Solution:
        job, factor, bounded, linear = self.job, self.factor, self.bounded, self.linear
        count = len(self.solved)
        squares = self.fit.squares + lengths_squared(bounded.points - self.fit.coordinates)
        if (rows := np.flatnonzero(squares < _CANCELLED * self.total_squares)).size:
            squares[rows] = np.sum(self._weights_of(rows) * self._residuals(rows) ** 2, axis=1)
        parameters = factor.parameters - np.count_nonzero(bounded.active, axis=1)
        levels, expected = self._levels(squares, parameters)
        lifted = lengths_squared(bounded.points - linear.points)
        misplaced = (self.rates / 2) ** 2 * lifted > _MOST_MISPLACED**2 * expected

        scaled = product(bounded.points, factor.to_unknowns)
        values = scaled * self.per_unknown
        constraints.put_on_bounds(factor, self.data.limits, bounded, values)
        lifts = values - product(linear.points, factor.to_unknowns) * self.per_unknown
        lifts[lifted == 0] = 0
        noise = self._noise_of_coordinates(levels, values - lifts)
        covariances = self._covariances(noise, np.array(job.reported, int), bounded, linear)
        hats = hat_lifts = hat_errors = residuals = np.zeros((count, 0))
        if job.keep_hats:
            hats = factor.hats.obeying_rules(factor.coefficients(scaled, self.fit.hats))
            hats /= self.scales
        if job.keep_hat_lifts:
            hat_lifts = -product(lifts / self.per_unknown, factor.imitations) / self.scales
        if job.keep_hat_errors:
            hat_errors = self._hat_errors(levels, noise)
        if job.needs_residuals:
            residuals = self._residuals(np.arange(count))
        return Solution(
            values=values,
            lifts=lifts,
            hats=hats,
            hat_lifts=hat_lifts,
            residuals=residuals,
            covariance=covariances[0],
            linear_covariance=covariances[1],
            hat_errors=hat_errors,
            chisq=np.where(expected > 0, squares / expected, 0),
            channels=self.channels,
            parameters=parameters,
            is_empty=is_empty(self.stretches, squares / self.channels, _EMPTY_SIGMAS),
            solved=self.solved & bounded.feasible & (self.channels > parameters) & ~misplaced,
        )

    def _refine(self, model: OwnModel) -> None:
        self.scales = model.scales[:, None]
        self.limits = np.where(
            self.factor.design.rows_scale, self.limits * self.scales, self.limits
        )
        self.fit, self.solved, self.rates = refined(
            model,
            self.net,
            self.fit,
            lambda free: self._linear(free).points,
            lambda squares: self._levels(squares, self.factor.parameters)[1],
        )

    def _linear(self, free: Floats) -> Nearest:
        return constraints.linear(self.factor, self.limits, self.data.anchored, free)

    def _weights_of(self, rows: Ints) -> Floats:
        return self.weights[rows] if len(self.weights) > 1 else self.weights

    def _residuals(self, rows: Ints) -> Floats:
        factor, free = self.factor, self.factor.design.free
        scaled = product(self.bounded.points[rows], factor.to_unknowns)
        hats = factor.coefficients(scaled, self.fit.hats[rows]) / self.scales[rows]
        unknowns, own = scaled * self.per_unknown[rows], self.data.low_losses
        single = factor.hats.boxes.add(hats, product(unknowns, free.scattered))
        low_losses = factor.low_loss if own is None else own[rows].astype(float)
        found = self.net[rows] - product(unknowns, free.plain) - convolve(single, low_losses)
        return np.where(self._weights_of(rows) > 0, found, 0)

    def _stretches(self, sums: Floats) -> Stretches:
        """Return the sums by stretches, given those of the weighted counts that are fitted."""
        factor, data, offset = self.factor, self.data, self.job.noise.offset
        boxes = factor.starts, factor.stops
        weights, channels = factor.stretch_weights[None], factor.stretch_channels[None]
        if data.weights is not None:
            weights = box_sums(self.weights, *boxes)
            channels = box_sums(np.asarray(self.weights > 0, float), *boxes)
        if data.known is not None:
            sums = weighed(data.counts, self.weights, boxes).sums
        if isinstance(offset, np.ndarray):
            sums = sums - box_sums(np.nan_to_num(offset) * self.weights, *boxes)
        elif offset:
            sums = sums - offset * weights
        return Stretches(sums, weights, channels)

    def _levels(self, squares: Floats, parameters: Ints | int) -> tuple[Floats, Floats]:
        """Return the mean of weight times variance in each stretch, and in each whole spectrum."""
        if self.data.own_variance and self.data.weights is not None:
            return known_levels(self.factor, self.data.weights), 1 / self.units
        return expected_levels(self.job.noise, self.stretches, squares, self.channels - parameters)

    def _noise_of_coordinates(self, levels: Floats, unknowns: Floats) -> Floats:
        """The sandwich formula, which holds for any weights, plus the noise of the low loss."""
        noise = product(levels, self.factor.shares)
        if self.data.low_losses is not None and self.factor.low_loss_shares:
            amounts = unknowns[:, self.factor.design.free.is_scattered]
            pairs = (amounts[:, :, None] * amounts[:, None]).reshape(len(amounts), -1)
            steady, counted = self.factor.low_loss_shares
            noise += product(pairs, steady) + self.scales * product(pairs, counted)
        return noise

    def _covariances(self, noise: Floats, places: Ints, *solutions: Nearest) -> list[Floats]:
        """Return the covariance of the unknowns at some `places`, in each of the `solutions`."""
        slopes, (a, b) = self.factor.to_unknowns[:, places], np.tril_indices(places.size)
        free = product(noise, triangle_map(slopes))
        units = self.per_unknown[:, places[a]] * self.per_unknown[:, places[b]]
        least = np.where(a == b, 0, -np.inf)
        return [
            np.maximum(constraints.covariance_along(own, noise, slopes, free), least) * units
            for own in solutions
        ]

    def _hat_errors(self, levels: Floats, noise: Floats) -> Floats:
        """The noise under each hat, and what the hat inherits from the other unknowns."""
        factor, unit = self.factor, np.eye(len(self.factor.basis))
        held = constraints.covariance_along(self.bounded, noise, unit, noise)
        slopes, (a, b) = factor.to_unknowns @ factor.imitations, np.tril_indices(len(unit))
        variances = product(held, np.where(a == b, 1, 2)[:, None] * slopes[a] * slopes[b])
        variances += hat_variances(factor, levels)
        return np.sqrt(np.maximum(variances, 0, out=variances), out=variances) / self.scales
