"""The evidence for one more part in a model of a spectrum.

Every uncertainty is a covariance between bins, so the probability of the spectrum under a model is
that of one normal distribution. Counts are in units of the spectrum's level throughout.
"""

from dataclasses import dataclass
from functools import cache, cached_property
from typing import NamedTuple

import numpy as np
from scipy.linalg import lapack, solve_triangular

from hyperspy_bethe._arrays import Floats, Ints

from .priors import PRIORS

#: Amounts are tried in these shares of the most that there can be, and all are as likely.
_SHARES = np.geomspace(1e-4, 1, 48)
#: A part's amount stays uncertain by this share, so that it can give way to a later part. That it
#: lies within that range, of all the amounts that were tried, has this cost.
_AMOUNT_SIGMA = 0.3
_AMOUNT_COST = float(np.log(np.ptp(np.log(_SHARES)) / (_AMOUNT_SIGMA * np.sqrt(2 * np.pi))))
#: The logarithm of a group's variance is at most this, or one edge's structure could pass for
#: another edge.
_MAX_LOG_VARIANCE = 1.4
#: Rounds in which the amount and those sizes settle, unless a round promises less than that.
_ROUNDS, _SETTLED_GAIN = 4, 0.5
#: A part whose first evidence is below this is not worth those rounds.
_HOPELESS_EVIDENCE = -3.0
#: An amount is at most this many times what plain least squares allows. A row whose chi-squared
#: stays under that at such an amount is left out.
_HEADROOM, _FAINT = 3.0, 0.1
#: An amount whose evidence is this far below the best is ruled out.
_RULED_OUT_LOSS = 3.0
#: This share of a matrix's trace keeps it positive, whatever rounding has done.
_ROUNDING = 1e-13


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

    @classmethod
    def of(cls, values: Floats, covariance: Floats) -> "Residual":
        """Return the residual of values with this `covariance`, which is overwritten."""
        factor, failed = lapack.dpotrf(covariance.T, lower=True, overwrite_a=True)
        if failed:
            raise np.linalg.LinAlgError("The covariance is not positive.")
        determinant = -2 * float(np.log(np.diag(factor)).sum())
        lower = lapack.dpotri(factor, lower=True, overwrite_c=True)[0]
        inverse = lower + lower.T
        np.fill_diagonal(inverse, np.diag(lower))
        return cls(values, inverse, determinant)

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

    def gains(self, shape: Shape, amounts: Floats) -> Floats:
        """Return the gain in log likelihood from each of these amounts of a shape."""
        rows = np.vstack([shape.mean, shape.deviations, shape.features])
        return _gains(rows @ self.precision @ rows.T, rows @ self.pull, amounts)

    def most_allowed(self, shape: Shape) -> float:
        """Return the largest amount of a shape that the spectrum leaves room for."""
        amounts = shape.most * _SHARES
        gains = self.gains(shape, amounts)
        return float(amounts[np.flatnonzero(gains > gains.max() - _RULED_OUT_LOSS)[-1]])

    def weigh(self, shape: Shape) -> Part:
        """Return the likeliest amount of a shape, with the evidence summed over all amounts."""
        rows = np.vstack([shape.mean, shape.deviations, shape.features])
        weighted, pulls = rows @ self.precision, rows @ self.pull
        squares = np.einsum("rb,rb->r", weighted, rows).clip(1e-300)
        # Most rows are too faint to matter at any amount that the spectrum allows.
        allowed = _HEADROOM * (max(pulls[0], 0) / squares[0] + squares[0] ** -0.5)
        matter = min(allowed, shape.most) ** 2 * np.maximum(squares, pulls**2) > _FAINT
        matter[0], known = True, len(shape.deviations)
        gram, pulls = weighted[matter] @ rows[matter].T, pulls[matter]
        amounts = shape.most * _SHARES
        gains = _gains(gram, pulls, amounts)
        best = _Best(gains.max(), 0.0, amounts[gains.argmax()], np.ones(len(gram) - 1))
        width = float(np.log(np.mean(np.exp(gains - best.gain))))
        if best.gain > _HOPELESS_EVIDENCE and (groups := shape.groups[matter[1 + known :]]).size:
            best = _settled(gram, pulls, best.amount, shape.most, groups)
        sizes = best.amount * np.concatenate([[_AMOUNT_SIGMA], best.sizes])
        deviations = sizes[:, None] * rows[matter]
        return Part(
            shape, float(best.amount), deviations, best.gain + width, best.cost + _AMOUNT_COST
        )


class _Best(NamedTuple):
    """A trial of an `amount` and of the rows' relative `sizes`. Its `gain` is net of `cost`."""

    gain: float
    cost: float
    amount: float
    sizes: Floats


def _gains(gram: Floats, pulls: Floats, amounts: Floats) -> Floats:
    """Return the gain in log likelihood for each amount, with every row at its usual size.

    The first row of the `gram` matrix and the first of the `pulls` belong to the shape's mean.
    """
    gains, size = amounts * pulls[0] - amounts**2 * gram[0, 0] / 2, len(gram) - 1
    if not size:
        return np.asarray(gains)
    # Made tridiagonal once, the other rows give every amount's system in one pass.
    reflectors, diagonal, beside, factors, _ = lapack.dsytrd(gram[1:, 1:], lower=True)
    sides = np.asfortranarray([pulls[1:], gram[0, 1:]]).T
    if size > 1:
        sides[1:] = lapack.dormqr("L", "T", reflectors[1:, :-1], factors, sides[1:], 64)[0]
    left, variances = sides[:, 0] - amounts[:, None] * sides[:, 1], amounts[:, None] ** 2
    pivots, _, solved, _ = lapack.dptsv(
        (1 + variances * (diagonal + _ROUNDING * diagonal.sum())).ravel(),
        (variances * np.append(beside, 0)).ravel()[:-1],
        left.reshape(-1, 1),
    )
    explained = variances * left * solved.reshape(left.shape)
    return np.asarray(gains + np.sum(explained - np.log(pivots).reshape(left.shape), axis=1) / 2)


def size_precision(groups: Ints) -> Floats:
    """Return the inverse covariance of the logarithms of these groups' variances."""
    return _size_precision(tuple((groups % 2 == 0).tolist()))


@cache
def _size_precision(narrow: tuple[bool, ...]) -> Floats:
    priors = PRIORS.sizes
    shared = priors.common**2 + priors.narrow**2 * np.outer(narrow, narrow)
    return np.asarray(np.linalg.inv(shared + priors.own**2 * np.eye(len(narrow))), float)


def _settled(gram: Floats, pulls: Floats, amount: float, most: float, members: Ints) -> _Best:
    """Refine the amount and the size of each group of features, and return the best trial.

    The last rows are features, which are `members` of these groups.
    """
    names, groups = np.unique(members, return_inverse=True)
    known, count, prior = len(gram) - 1 - members.size, names.size, size_precision(names)
    logarithms, tried, curvature = np.zeros(count), [], np.zeros((count + 1, count + 1))
    for round_ in range(_ROUNDS + 1):
        relative = np.concatenate([np.ones(known), np.exp(logarithms / 2)[groups]])
        sizes = amount * relative
        inner = gram[1:, 1:] * sizes * sizes[:, None]
        inner.flat[:: sizes.size + 1] += 1
        factor, failed = lapack.dpotrf(inner.T, lower=True, overwrite_a=True)
        if failed:
            tried.append(_Best(-np.inf, 0.0, amount, relative))
            break
        volume = np.log(factor.diagonal()).sum()
        root = lapack.dtrtri(factor, lower=True, overwrite_c=True)[0]
        of_data, of_mean = root @ (sizes * pulls[1:]), root @ (sizes * gram[0, 1:])
        left, cost = of_data - amount * of_mean, float(logarithms @ prior @ logarithms) / 2
        gain = amount * pulls[0] - amount**2 * gram[0, 0] / 2 + left @ left / 2
        tried.append(_Best(gain - cost - volume, cost, amount, relative))
        if round_ == _ROUNDS:
            break

        found, determined = (left @ root) ** 2, 1 - np.einsum("ij,ij->j", root, root)
        excess, weights = found - determined, size_weights(found, determined)
        # The deviations grow with the amount, which makes a step in its logarithm the natural one.
        slope = amount * (pulls[0] - amount * gram[0, 0] - left @ of_mean) + excess.sum()
        slopes = np.append(slope, np.bincount(groups, excess[known:]) / 2 - prior @ logarithms)
        own = np.bincount(groups, weights[known:])
        curvature[0, 0] = amount**2 * max(gram[0, 0] - of_mean @ of_mean, 0) + 2 * weights.sum() + 1
        curvature[0, 1:] = curvature[1:, 0] = own
        curvature[1:, 1:] = np.diag(own / 2) + prior
        held = np.append(amount >= most, logarithms >= _MAX_LOG_VARIANCE) & (slopes > 0)
        curvature[held, held] = 1e9
        step = np.linalg.solve(curvature, slopes)
        if slopes @ step < _SETTLED_GAIN:
            break
        step /= max(1.0, abs(step[0]) / 0.7, np.abs(step[1:]).max() / 2.5)
        amount = min(amount * np.exp(step[0]), most)
        logarithms = np.minimum(logarithms + step[1:], _MAX_LOG_VARIANCE)
    return max(tried, key=lambda best: best.gain)


def size_weights(found: Floats, determined: Floats) -> Floats:
    """Return what each row says of the logarithm of its variance, as twice the curvature.

    `found` is the square of its pull, and `determined` what chance would give that.
    """
    return determined * np.maximum(determined, np.sqrt(found * np.maximum(determined, 0)))
