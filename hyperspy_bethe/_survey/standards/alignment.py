"""Find the shift, the resolution and the plural scattering at which standards fit a map best.

The amounts and a background are linear, and are solved for in each group of pixels. That leaves a
few numbers, which all groups share.
"""

from collections.abc import Sequence
from dataclasses import dataclass, replace
from typing import NamedTuple

import numpy as np
from scipy.optimize import least_squares, nnls

from hyperspy_bethe._arrays import Bools, Floats, Ints
from hyperspy_bethe._detector.noise.model import GENEROUS
from hyperspy_bethe._spec.frame import Frame
from hyperspy_bethe._survey.edges.standard_shapes import BEFORE, Changes, StandardShapes

from .groups import Group

#: The shift is sought this many eV to either side of the estimated onset, in such steps.
FARTHEST, _COARSE_STEP = 15.0, 0.4
#: It is tried at these blurs in eV², and refined from these distances: one valence can pass for the
#: next one, moved by an eV or so.
_BLURS, _STARTS = (0.0, 1.5), (0.0, -1.4, 1.4)
#: Fits whose shifts lie this many eV apart are rivals, if their costs are this close.
_MIN_RIVAL_DISTANCE, _MAX_RIVAL_COST = 0.5, 20.0
#: With less than this share of its own a standard is like a mixture of the others, and with less
#: than that it is one.
ALIKE, DEPENDENT = 0.03, 1e-4
#: Finer channels are summed into bins of about this many eV.
_BIN = 0.2
#: No standard describes an edge to better than this share of its height.
_MIN_MISFIT_SHARE = 0.003
#: What standards miss of an edge keeps its sign over about this many eV.
_MISFIT_WIDTH = 2.0
#: Edges of one state differ by about this many eV from compound to compound. No fit can tell that
#: from a change of state.
_SAME_STATE_SPREAD = 0.3
#: The prior's mean, standard deviation and limits, for the set's `Changes` and each member's own.
_PRIORS = {
    "variance": (0.0, 3.0, -3.0, 25.0),
    "damping": (-3.0, 1.0, -7.0, -1.0),
    "tails": (0.0, 0.2, -1e-6, 2.0),
    "continuum": (0.0, 0.08, -0.9, 2.0),
    "plural": (0.0, 0.3, -1.5, 1.5),
    "own continuum": (0.0, 0.02, -1.0, 1.0),
    "own plural": (0.0, 0.1, -1.0, 1.0),
}
#: The prior of a continuum that had to be added is this many times as wide. For a result's edge,
#: those of the continuum and the plural scattering are that many times as wide.
_ADDED_PRIOR_FACTOR, _FITTED_PRIOR_FACTOR = 6.0, 0.1
#: How many of the values are the whole set's, and the step that gives their slopes.
_OF_THE_SET, _DELTA = 6, 1e-3


class _Linear(NamedTuple):
    """One group in units of its errors, without its background: `target` ≈ `response @ edge`."""

    response: Floats
    target: Floats
    #: By bin: the noise's variance at a gain of one, and the generous one, in those units.
    unit_variance: Floats
    variance: Floats
    #: The bins that the standards cover.
    covered: Bools


class Rival(NamedTuple):
    """Another `shift` that fits nearly as well, with its `chance` and its mean `amounts`."""

    chance: float
    shift: float
    amounts: Floats


@dataclass(frozen=True, eq=False)
class Alignment:
    """The `changes` at which a set of standards fits best, and how well it then fits.

    `amounts` of the unnormalised shapes, and `misfits` besides noise, are by group. `noise` and
    `model` are covariances of the mean amounts; see `StandardsFit`. `distinctness` is the share of
    each standard that no mixture of the others gives.
    """

    changes: Changes
    amounts: Floats
    misfits: Floats
    noise: Floats
    model: Floats
    distinctness: Floats
    rivals: Sequence[Rival] = ()


class Aligner:
    """Fits the `Changes` of a set of standards to the groups' mean spectra.

    It uses the data in `channels`, of which those from `start` on hold the edge.
    """

    def __init__(
        self, shapes: StandardShapes, groups: list[Group], frame: Frame, channels: Ints, start: int
    ) -> None:
        self._shapes, self._groups, grid = shapes, groups, frame.grid
        margin = grid.channels(BEFORE)
        cells = np.arange(start - margin, channels[-1] + margin // 2 + 1)
        self._bounds = grid.offset + grid.dispersion * (np.r_[cells, cells[-1] + 1] - 0.5)
        self._linear = [_linear(group, frame, channels, cells, start) for group in groups]
        self._per_misfit = max(_MISFIT_WIDTH / max(grid.dispersion, _BIN), 1.0)
        self._last: tuple[bytes, list[tuple[Floats, Floats, Floats]]] = b"", []
        count = len(shapes.keys)
        rows = np.array([(0.0, np.inf, -np.inf, np.inf), *_PRIORS.values()])
        rows[4, 1] *= _ADDED_PRIOR_FACTOR if shapes.lack_continuum.any() else 1.0
        rows[6, 1] = rows[4, 1] if np.ptp(1 * shapes.lack_continuum) else rows[6, 1]
        rows[4:, 1] *= _FITTED_PRIOR_FACTOR if shapes.per_atom else 1.0
        self._prior_means, self._prior_sigmas, *self._limits = np.repeat(
            rows, [1] * _OF_THE_SET + [count] * 2, axis=0
        ).T

    def rough_shift(self, expected: float) -> tuple[float, float]:
        """Return the best shift and blur on a coarse grid, for the group with the clearest edge."""
        own = max(self._linear, key=lambda group: np.sum(group.target**2))
        shifts, trials = expected + np.arange(-FARTHEST, FARTHEST + _COARSE_STEP, _COARSE_STEP), []
        for blur in _BLURS:
            blurred = self._shapes.blurred(_changes(self._start(0.0, blur)))
            rows = self._shapes.sampled(blurred, self._bounds - shifts[:, None]).swapaxes(0, 1)
            misses = [nnls(columns.T, own.target)[1] for columns in rows @ own.response.T]
            trials += [(miss, shift, blur) for miss, shift in zip(misses, shifts, strict=True)]
        return min(trials)[1:]

    def align(self, shift: float, blur: float, free: bool) -> Alignment:
        """Refine the changes from this `shift` in eV and `blur` in eV².

        The shift is held as it is unless it is `free`.
        """
        self._free = slice(0 if free else 1, None)
        self._weights = np.ones(len(self._linear))
        starts = [self._start(shift + step, blur) for step in _STARTS[: 1 + 2 * free]]
        self._reweigh(starts[0])
        clearest = max(self._solved(starts[0]), key=lambda own: np.sum((own[0] @ own[1]) ** 2))[0]
        distinctness = _distinctness(clearest)
        if distinctness.min() < ALIKE:  # Changes of their own would only seem to tell them apart.
            self._prior_sigmas[_OF_THE_SET:] *= _DELTA
        values, *others = sorted((self._refined(start, 6) for start in starts), key=self._cost)
        for _ in range(2):
            self._reweigh(values)
            values = self._refined(values, 15)
        near = [own for own in others if self._cost(own) < self._cost(values) + _MAX_RIVAL_COST]
        near = [
            self._refined(own, 15) for own in near if abs(own[0] - values[0]) > _MIN_RIVAL_DISTANCE
        ]
        values, *others = sorted([values, *near], key=self._cost)
        rivals = [own for own in others if abs(own[0] - values[0]) > _MIN_RIVAL_DISTANCE]
        # The costs are by a noise that is about twice the true one.
        odds = np.exp([self._cost(values) - self._cost(own) for own in rivals])
        chances = odds / (1 + odds.sum())
        found = [
            Rival(p, own[0], self._mean_amounts(own))
            for p, own in zip(chances, rivals, strict=True)
        ]
        return replace(self._judged(values, distinctness), rivals=found)

    def _mean_amounts(self, values: Floats) -> Floats:
        sizes = [group.size for group in self._groups]
        return np.average([own for _, own, _ in self._solved(values)], axis=0, weights=sizes)

    def _start(self, shift: float, blur: float) -> Floats:
        return np.r_[shift, blur, self._prior_means[2:]]

    def _solved(self, values: Floats) -> list[tuple[Floats, Floats, Floats]]:
        """Return each group's columns, amounts and residuals at these values of the changes."""
        if self._last[0] == values.tobytes():
            return self._last[1]
        rows, solved = self._shapes.in_channels(_changes(values), self._bounds), []
        for group in self._linear:
            columns = group.response @ rows.T
            amounts = nnls(columns, group.target)[0]
            solved.append((columns, amounts, group.target - columns @ amounts))
        self._last = values.tobytes(), solved
        return solved

    def _reweigh(self, values: Floats) -> None:
        """Give less weight to groups that fit badly: they are no reason to leave the priors far."""
        misfits = [np.mean(left**2) for *_, left in self._solved(values)]
        self._weights = np.maximum(1, 1 + (np.array(misfits) - 1) * self._per_misfit) ** -0.5

    def _residuals(self, values: Floats) -> Floats:
        lefts = (
            w * left for w, (*_, left) in zip(self._weights, self._solved(values), strict=True)
        )
        return np.r_[*lefts, (self._prior_means - values) / self._prior_sigmas]

    def _cost(self, values: Floats) -> float:
        return float(np.sum(self._residuals(values) ** 2))

    def _slopes(self, values: Floats) -> list[tuple[Floats, Floats, Floats]]:
        """Return each group's columns and amounts, and how its model changes with each value."""
        moved = np.vstack([values, values + _DELTA * np.eye(_OF_THE_SET, values.size)])
        here, *rows = (self._shapes.in_channels(_changes(own), self._bounds) for own in moved)
        changes, found = (np.array(rows) - here) / _DELTA, []
        for group, (columns, amounts, _) in zip(self._linear, self._solved(values), strict=True):
            # A member's own continuum and plural scattering act on it as the set's do.
            own = amounts[:, None] * changes[-2:]
            edges = np.vstack([amounts @ changes, *own])[self._free]
            found.append((columns, amounts, group.response @ edges.T))
        return found

    def _jacobian(self, values: Floats, held: bool = True) -> Floats:
        """Return the model's derivatives by the values, after the amounts have followed.

        If `held`, amounts that are at their bound of zero do not follow.
        """
        blocks = []
        for weight, (columns, amounts, slopes) in zip(
            self._weights, self._slopes(values), strict=True
        ):
            used = columns[:, amounts > 0] if held else columns
            blocks.append(weight * (slopes - used @ np.linalg.lstsq(used, slopes, rcond=1e-9)[0]))
        return np.vstack([*blocks, np.diag(1 / self._prior_sigmas)[:, self._free]])

    def _refined(self, start: Floats, most: int) -> Floats:
        """Return the values after a least-squares fit of at most `most` evaluations."""

        def whole(free: Floats) -> Floats:
            return np.r_[start[: self._free.start], free]

        found = least_squares(
            lambda free: self._residuals(whole(free)),
            start[self._free],
            lambda free: -self._jacobian(whole(free)),
            [limits[self._free] for limits in self._limits],
            x_scale="jac",
            ftol=1e-4,
            max_nfev=most,
        )
        return whole(found.x)

    def _state_covariance(self, values: Floats) -> Floats:
        """Return the covariance of the mean amounts, if the specimen's states lie a little off."""
        step = _SAME_STATE_SPREAD * np.eye(values.size)[0]
        here, *moved = (self._mean_amounts(values + sign * step) for sign in (0, 1, -1))
        return (moved - here).T @ (moved - here) / 2

    def _judged(self, values: Floats, distinctness: Floats) -> Alignment:
        """Return the alignment at these values, with its misfits and the errors of its amounts."""
        jacobian, solved = self._jacobian(values, held=False), self._solved(values)
        influence, slopes = np.linalg.pinv(jacobian, 1e-10), self._slopes(values)
        sizes = np.array([group.size for group in self._groups])
        shares = sizes / sizes.sum()
        inverses = [np.linalg.pinv(columns, 1e-9) for columns, *_ in solved]
        moves = -sum(s * i @ own[2] for s, i, own in zip(shares, inverses, slopes, strict=True))
        stops = np.cumsum([group.target.size for group in self._linear])
        *through_values, through_priors = np.split(moves @ influence, stops, axis=1)

        noise, model, misfits = (
            0.0,
            through_priors @ through_priors.T + self._state_covariance(values),
            [],
        )
        for k, (group, (columns, amounts, left)) in enumerate(
            zip(self._linear, solved, strict=True)
        ):
            pull = through_values[k] * self._weights[k]
            noise += pull * group.unit_variance @ pull.T
            variance = group.variance / GENEROUS
            excess = max(np.sum((left**2 - variance)[group.covered]), 0.0)
            whole = (pull + shares[k] * inverses[k])[:, group.covered]
            model += whole @ whole.T * excess / group.covered.sum() * self._per_misfit
            signal = max(np.sum(group.target**2), np.sum((columns @ amounts) ** 2), 1e-300)
            # By chance the squares of the noise add up to a little more than their mean.
            chance = 4 * np.sqrt(2 * np.sum(variance[group.covered] ** 2))
            misfits.append(np.sqrt(max(excess - chance, 0.0) / signal))
        return Alignment(
            _changes(values),
            np.array([amounts for _, amounts, _ in solved]),
            np.array(misfits),
            np.asarray(noise),
            model,
            distinctness,
        )


def _changes(values: Floats) -> Changes:
    """Unpack the fitted values: first those of the whole set, and then each member's own."""
    shift, variance, damping, tails, continuum, plural = map(float, values[:_OF_THE_SET])
    own = values[_OF_THE_SET:].reshape(2, -1)
    return Changes(shift, variance, damping, tails, continuum + own[0], plural + own[1])


def _linear(group: Group, frame: Frame, channels: Ints, cells: Ints, start: int) -> _Linear:
    """Bin and weight a group's spectrum, and project out its background's level and slope."""
    grid = frame.grid
    channels = channels[np.isfinite(group.counts[channels] + group.variance[channels])]
    starts = np.flatnonzero(np.diff(channels // grid.channels(_BIN), prepend=-1))

    def binned(values: Floats) -> Floats:
        return np.add.reduceat(values, starts, axis=0)

    low_loss = np.r_[group.low_loss, 0.0] * grid.dispersion
    lags = channels[:, None] - cells + frame.zero
    response = binned(low_loss[np.where((lags >= 0) & (lags < frame.length), lags, -1)])
    counts, beneath = binned(group.counts[channels]), binned(group.beneath[channels])
    variance = binned(group.variance[channels])
    height = np.abs(counts - beneath).max()
    errors = np.sqrt(variance + (_MIN_MISFIT_SHARE * height) ** 2 + 1e-300)
    # The level and the slope of the background are fitted again, here and only here.
    sizes = np.maximum(np.abs(beneath), 1e-3 * height * binned(np.ones(channels.size)))
    along = binned(channels - channels.mean()) / binned(np.ones(channels.size))
    smooth = np.linalg.qr((np.array([sizes, sizes * along]) / errors).T)[0]
    response, target = (
        own - smooth @ (smooth.T @ own)
        for own in (response / errors[:, None], (counts - beneath) / errors)
    )
    return _Linear(
        response,
        target,
        binned(group.unit_variance[channels]) / errors**2,
        variance / errors**2,
        channels[starts] >= start,
    )


def _distinctness(columns: Floats) -> Floats:
    """Return the share of each column that no combination of the others gives."""
    columns = columns / np.linalg.norm(columns, axis=0)
    shares = []
    for k, own in enumerate(columns.T):
        others = np.delete(columns, k, axis=1)
        shares.append(np.linalg.norm(own - others @ np.linalg.lstsq(others, own, rcond=1e-9)[0]))
    return np.array(shares)
