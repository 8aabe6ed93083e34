"""The evidence for one more part in a model of a spectrum.

All that is in doubt is a covariance between bins, so the probability of the spectrum under a model
is that of one normal distribution. Counts are in units of the spectrum's level throughout.
"""

from dataclasses import dataclass
from functools import cached_property
from typing import NamedTuple

import numpy as np
from scipy.linalg import lapack, solve_triangular

from hyperspy_bethe._arrays import Floats, Ints

#: Amounts are tried in these shares of the most that there can be, and all are as likely.
_SHARES = np.geomspace(1e-4, 1, 48)
#: A part's amount stays in doubt by this share, so that it can give way to a later part. That it
#: lies within this doubt, of all the amounts that were tried, has this cost.
_AMOUNT = 0.3
_AMOUNT_COST = float(np.log(np.ptp(np.log(_SHARES)) / (_AMOUNT * np.sqrt(2 * np.pi))))
#: A group of features may be larger or smaller than usual: the doubt of the logarithm of its
#: variance, in what all of a part's groups share, in what its narrow ones share (the resolution
#: decides on them), and in what is its own.
_COMMON, _NARROW, _OWN = 0.7, 1.5, 0.8
#: That logarithm is at most this, or one edge's structure could pass for another edge.
_LARGEST = 1.4
#: Rounds in which the amount and those sizes settle.
_ROUNDS = 4
#: A part whose first evidence is below this is not worth those rounds.
_HOPELESS = -3.0
#: An amount whose evidence is this far below the best is ruled out.
_RULED_OUT = 3.0


class Shape(NamedTuple):
    """For an amount of 1, which can be at `most`: a `mean`, and rows that are each one standard
    deviation of something independent. The size of the `doubts` is known. That of the `features`
    is in doubt itself, and is the same within each of their `groups`. Narrow features
    are in groups of even number."""

    mean: Floats
    doubts: Floats
    features: Floats
    groups: Ints
    most: float


@dataclass(frozen=True, eq=False)
class Part:
    """An `amount` of a shape, and the rows of its `doubts` in counts.

    `evidence` is the logarithm of how many times likelier it makes the spectrum, and `cost`
    what that has lost because the amount and the sizes were not known beforehand.
    """

    shape: Shape
    amount: float
    doubts: Floats
    evidence: float
    cost: float

    @property
    def counts(self) -> Floats:
        return self.amount * self.shape.mean


@dataclass(frozen=True, eq=False)
class Residual:
    """What a model leaves, the inverse of its covariance, and the log of that one's determinant."""

    values: Floats
    precision: Floats
    determinant: float

    @property
    def likelihood(self) -> float:
        return (self.determinant - float(self.values @ self.pull)) / 2

    @cached_property
    def pull(self) -> Floats:
        return self.precision @ self.values

    def with_(self, part: Part) -> "Residual":
        weighted = part.doubts @ self.precision
        factor = np.linalg.cholesky(np.eye(len(weighted)) + weighted @ part.doubts.T)
        lost = solve_triangular(factor, weighted, lower=True, check_finite=False)
        determinant = self.determinant - 2 * float(np.log(np.diag(factor)).sum())
        return Residual(self.values - part.counts, self.precision - lost.T @ lost, determinant)

    def most_allowed(self, shape: Shape) -> float:
        """The largest amount of a shape that the spectrum leaves room for."""
        rows = np.vstack([shape.mean, shape.doubts, shape.features])
        amounts = shape.most * _SHARES
        gains = _gains(rows @ self.precision @ rows.T, rows @ self.pull, amounts)
        return float(amounts[np.flatnonzero(gains > gains.max() - _RULED_OUT)[-1]])

    def weigh(self, shape: Shape) -> Part:
        """The likeliest amount of a shape, with the evidence summed over all amounts."""
        rows = np.vstack([shape.mean, shape.doubts, shape.features])
        gram, pulls = rows @ self.precision @ rows.T, rows @ self.pull
        amounts = shape.most * _SHARES
        gains = _gains(gram, pulls, amounts)
        best = _Best(
            gains.max(), 0.0, amount := amounts[gains.argmax()], np.full(len(rows) - 1, amount)
        )
        width = float(np.log(np.mean(np.exp(gains - best.gain))))
        if best.gain > _HOPELESS and len(shape.features):
            best = _settled(gram, pulls, amount, shape)
        doubts = np.r_[_AMOUNT * best.amount, best.sizes][:, None] * rows
        return Part(shape, float(best.amount), doubts, best.gain + width, best.cost + _AMOUNT_COST)


class _Best(NamedTuple):
    """The `gain` is net of the `cost` of giving the rows these `sizes`."""

    gain: float
    cost: float
    amount: float
    sizes: Floats


def _gains(gram: Floats, pulls: Floats, amounts: Floats) -> Floats:
    """With every row at its usual size. The first of the `gram` and the `pulls` is the mean."""
    values, vectors = np.linalg.eigh(gram[1:, 1:])
    left = pulls[1:] @ vectors - amounts[:, None] * (gram[0, 1:] @ vectors)
    variances = amounts[:, None] ** 2
    spread = 1 + variances * values.clip(0)
    gains = amounts * pulls[0] - amounts**2 * gram[0, 0] / 2
    return gains + np.sum(variances * left**2 / spread - np.log(spread), axis=1) / 2


def _settled(gram: Floats, pulls: Floats, amount: float, shape: Shape) -> _Best:
    names, groups = np.unique(shape.groups, return_inverse=True)
    firm, count, narrow = len(shape.doubts), names.size, names % 2 == 0
    prior = np.linalg.inv(
        _COMMON**2 + _NARROW**2 * np.outer(narrow, narrow) + _OWN**2 * np.eye(count)
    )
    logarithms, tried = np.zeros(count), []
    for _ in range(_ROUNDS + 1):
        sizes = amount * np.r_[np.ones(firm), np.exp(logarithms / 2)[groups]]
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
        # The doubts grow with the amount, which makes a step in its logarithm the natural one.
        slope = amount * (pulls[0] - amount * gram[0, 0] - left @ of_mean) + np.sum(
            found - determined
        )
        slopes = np.r_[
            slope, np.bincount(groups, (found - determined)[firm:]) / 2 - prior @ logarithms
        ]
        weights = np.maximum(determined**2, np.sqrt(found * determined.clip(0) ** 3))
        own = np.bincount(groups, weights[firm:])
        curvature = np.zeros((count + 1, count + 1))
        curvature[0, 0] = amount**2 * max(gram[0, 0] - of_mean @ of_mean, 0) + 2 * weights.sum() + 1
        curvature[0, 1:] = curvature[1:, 0] = own
        curvature[1:, 1:] = np.diag(own / 2) + prior
        held = (np.r_[amount / shape.most - 1, logarithms - _LARGEST] >= 0) & (slopes > 0)
        curvature[held, held] = 1e9
        step = np.linalg.solve(curvature, slopes)
        step /= max(1.0, abs(step[0]) / 0.7, np.abs(step[1:]).max() / 2.5)
        amount = min(amount * np.exp(step[0]), shape.most)
        logarithms = (logarithms + step[1:]).clip(max=_LARGEST)
    return max(tried, key=lambda best: best.gain)
