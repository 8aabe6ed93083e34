"""The evidence for one more part in a model of a spectrum.

Every uncertainty is a covariance between bins, so the probability of the spectrum under a model is
that of one normal distribution. Counts are in units of the spectrum's level throughout.
"""

from dataclasses import dataclass
from functools import cached_property
from typing import NamedTuple

import numpy as np
from scipy.linalg import lapack, solve_triangular

from hyperspy_bethe._arrays import Floats, Ints

#: Amounts are tried in these shares of the most that there can be, and all are as likely.
_SHARES = np.geomspace(1e-4, 1, 48)
#: A part's amount stays uncertain by this share, so that it can give way to a later part. That it
#: lies within that range, of all the amounts that were tried, has this cost.
_AMOUNT_SIGMA = 0.3
_AMOUNT_COST = float(np.log(np.ptp(np.log(_SHARES)) / (_AMOUNT_SIGMA * np.sqrt(2 * np.pi))))
#: A group of features may be larger or smaller than usual: the standard deviation of the logarithm
#: of its variance, in what all of a part's groups share, in what its narrow ones share (the
#: resolution decides on them), and in what is its own.
_COMMON_SIGMA, _NARROW_SIGMA, _OWN_SIGMA = 0.7, 1.5, 0.8
#: That logarithm is at most this, or one edge's structure could pass for another edge.
_MAX_LOG_VARIANCE = 1.4
#: Rounds in which the amount and those sizes settle.
_ROUNDS = 4
#: A part whose first evidence is below this is not worth those rounds.
_HOPELESS_EVIDENCE = -3.0
#: An amount whose evidence is this far below the best is ruled out.
_RULED_OUT_LOSS = 3.0


class Shape(NamedTuple):
    """What an element or an artefact adds to a spectrum, for an amount of 1.

    The amount can be at `most`. The shape is a `mean`, and rows that are each one standard
    deviation of something independent. The size of the `deviations` is known. That of the
    `features` is itself uncertain, and is the same within each of their `groups`. Narrow features
    are in groups of even number.
    """

    mean: Floats
    deviations: Floats
    features: Floats
    groups: Ints
    most: float


@dataclass(frozen=True, eq=False)
class Part:
    """A fitted `amount` of a shape, with its uncertainty as rows of `deviations` in counts.

    `evidence` is the logarithm of how many times likelier it makes the spectrum, and `cost`
    what that has lost because the amount and the sizes were not known beforehand.
    """

    shape: Shape
    amount: float
    deviations: Floats
    evidence: float
    cost: float

    @property
    def counts(self) -> Floats:
        return self.amount * self.shape.mean


@dataclass(frozen=True, eq=False)
class Residual:
    """The `values` that a model leaves unexplained, and how uncertain they are.

    `precision` is the inverse of their covariance, and `determinant` the log of its determinant.
    """

    values: Floats
    precision: Floats
    determinant: float

    @property
    def likelihood(self) -> float:
        """The log probability of the values, up to a constant."""
        return (self.determinant - float(self.values @ self.pull)) / 2

    @cached_property
    def pull(self) -> Floats:
        """The values weighted by the precision."""
        return self.precision @ self.values

    def with_(self, part: Part) -> "Residual":
        """Return the residual once a part is subtracted and its uncertainty is added."""
        weighted = part.deviations @ self.precision
        factor = np.linalg.cholesky(np.eye(len(weighted)) + weighted @ part.deviations.T)
        lost = solve_triangular(factor, weighted, lower=True, check_finite=False)
        determinant = self.determinant - 2 * float(np.log(np.diag(factor)).sum())
        return Residual(self.values - part.counts, self.precision - lost.T @ lost, determinant)

    def most_allowed(self, shape: Shape) -> float:
        """Return the largest amount of a shape that the spectrum leaves room for."""
        rows = np.vstack([shape.mean, shape.deviations, shape.features])
        amounts = shape.most * _SHARES
        gains = _gains(rows @ self.precision @ rows.T, rows @ self.pull, amounts)
        return float(amounts[np.flatnonzero(gains > gains.max() - _RULED_OUT_LOSS)[-1]])

    def weigh(self, shape: Shape) -> Part:
        """Return the likeliest amount of a shape, with the evidence summed over all amounts."""
        rows = np.vstack([shape.mean, shape.deviations, shape.features])
        gram, pulls = rows @ self.precision @ rows.T, rows @ self.pull
        amounts = shape.most * _SHARES
        gains = _gains(gram, pulls, amounts)
        best = _Best(
            gains.max(), 0.0, amount := amounts[gains.argmax()], np.full(len(rows) - 1, amount)
        )
        width = float(np.log(np.mean(np.exp(gains - best.gain))))
        if best.gain > _HOPELESS_EVIDENCE and len(shape.features):
            best = _settled(gram, pulls, amount, shape)
        deviations = np.r_[_AMOUNT_SIGMA * best.amount, best.sizes][:, None] * rows
        return Part(
            shape, float(best.amount), deviations, best.gain + width, best.cost + _AMOUNT_COST
        )


class _Best(NamedTuple):
    """A trial of an `amount` and of the rows' `sizes`. Its `gain` is net of the sizes' `cost`."""

    gain: float
    cost: float
    amount: float
    sizes: Floats


def _gains(gram: Floats, pulls: Floats, amounts: Floats) -> Floats:
    """Return the gain in log likelihood for each amount, with every row at its usual size.

    The first row of the `gram` matrix and the first of the `pulls` belong to the shape's mean.
    """
    values, vectors = np.linalg.eigh(gram[1:, 1:])
    left = pulls[1:] @ vectors - amounts[:, None] * (gram[0, 1:] @ vectors)
    variances = amounts[:, None] ** 2
    spread = 1 + variances * values.clip(0)
    gains = amounts * pulls[0] - amounts**2 * gram[0, 0] / 2
    return gains + np.sum(variances * left**2 / spread - np.log(spread), axis=1) / 2


def _settled(gram: Floats, pulls: Floats, amount: float, shape: Shape) -> _Best:
    """Refine the amount and the size of each group of features, and return the best trial."""
    names, groups = np.unique(shape.groups, return_inverse=True)
    known, count, narrow = len(shape.deviations), names.size, names % 2 == 0
    prior = np.linalg.inv(
        _COMMON_SIGMA**2
        + _NARROW_SIGMA**2 * np.outer(narrow, narrow)
        + _OWN_SIGMA**2 * np.eye(count)
    )
    logarithms, tried = np.zeros(count), []
    for _ in range(_ROUNDS + 1):
        sizes = amount * np.r_[np.ones(known), np.exp(logarithms / 2)[groups]]
        inner = gram[1:, 1:] * np.outer(sizes, sizes) + np.eye(sizes.size)
        factor, failed = lapack.dpotrf(inner, lower=True)
        if failed:
            tried.append(_Best(-np.inf, 0.0, amount, sizes))
            break
        root = lapack.dtrtri(factor, lower=True)[0]
        of_data, of_mean = root @ (sizes * pulls[1:]), root @ (sizes * gram[0, 1:])
        left, cost = of_data - amount * of_mean, float(logarithms @ prior @ logarithms) / 2
        gain = amount * pulls[0] - amount**2 * gram[0, 0] / 2 + left @ left / 2
        tried.append(_Best(gain - cost - np.log(np.diag(factor)).sum(), cost, amount, sizes))

        found, determined = (left @ root) ** 2, 1 - np.sum(root**2, axis=0)
        # The deviations grow with the amount, which makes a step in its logarithm the natural one.
        slope = amount * (pulls[0] - amount * gram[0, 0] - left @ of_mean) + np.sum(
            found - determined
        )
        slopes = np.r_[
            slope, np.bincount(groups, (found - determined)[known:]) / 2 - prior @ logarithms
        ]
        weights = np.maximum(determined**2, np.sqrt(found * determined.clip(0) ** 3))
        own = np.bincount(groups, weights[known:])
        curvature = np.zeros((count + 1, count + 1))
        curvature[0, 0] = amount**2 * max(gram[0, 0] - of_mean @ of_mean, 0) + 2 * weights.sum() + 1
        curvature[0, 1:] = curvature[1:, 0] = own
        curvature[1:, 1:] = np.diag(own / 2) + prior
        held = (np.r_[amount / shape.most - 1, logarithms - _MAX_LOG_VARIANCE] >= 0) & (slopes > 0)
        curvature[held, held] = 1e9
        step = np.linalg.solve(curvature, slopes)
        step /= max(1.0, abs(step[0]) / 0.7, np.abs(step[1:]).max() / 2.5)
        amount = min(amount * np.exp(step[0]), shape.most)
        logarithms = (logarithms + step[1:]).clip(max=_MAX_LOG_VARIANCE)
    return max(tried, key=lambda best: best.gain)
