"""The prior on where edges lie: their chemical shifts, and the calibration of the energy axis."""

import math
from collections.abc import Sequence
from functools import lru_cache
from itertools import chain, repeat

import numpy as np

from hyperspy_bethe._arrays import Floats

from .priors import PRIORS

#: An edge's tabulated onset, and how far it lies above that, in eV.
Placed = tuple[float, float]


def furthest_shift(onset: float) -> float:
    """Return how many eV from its tabulated onset an edge is sought."""
    return PRIORS.axis.furthest + PRIORS.axis.furthest_share * onset


def shift_step(onset: float) -> float:
    """Return how many eV apart the shifts of an edge are tried."""
    return max(1.5, onset / 400)


def tolerance(onset: float) -> float:
    """Return the logarithm of the width in eV that one tried shift stands for."""
    return math.log(2 * shift_step(onset))


@lru_cache(maxsize=256)
def axis_of(placed: tuple[Placed, ...]) -> "Axis":
    """Return the `Axis` for these edges, from a cache."""
    return Axis(placed)


class Axis:
    """The energy axis's calibration as the `placed` edges suggest it, and so where others lie.

    Their shifts may have `errors`, in eV.
    """

    def __init__(self, placed: Sequence[Placed], errors: Sequence[float] = ()) -> None:
        shares, *sigmas, _ = np.transpose(PRIORS.axis.kinds)
        means, covariances = (
            np.zeros((len(PRIORS.axis.kinds), 2)),
            np.square(sigmas).T[:, None] * np.eye(2),
        )
        odds = np.log(shares)
        for (onset, shift), error in zip(placed, chain(errors, repeat(0.0)), strict=False):
            at = np.array([1, onset])
            along, miss = covariances @ at, shift - PRIORS.axis.chemical_shift - means @ at
            variances = along @ at + _own_variance(onset) + error**2
            odds += tolerance(onset) - (miss**2 / variances + np.log(2 * np.pi * variances)) / 2
            means += along * (miss / variances)[:, None]
            covariances -= along[:, None] * (along / variances[:, None])[:, :, None]
        #: The log probability of all the shifts together.
        self.odds = float(np.logaddexp.reduce(odds))
        self._means, self._covariances, self._odds = means, covariances, odds - self.odds

    def shift(self, onset: float) -> float:
        """Return the mean shift in eV of an edge at `onset`."""
        return PRIORS.axis.chemical_shift + float(np.exp(self._odds) @ self._means @ [1, onset])

    def expected(self, onset: float) -> float:
        """Return the mean shift, rounded to one that is tried."""
        return shift_step(onset) * round(self.shift(onset) / shift_step(onset))

    def density(self, onset: float, shifts: Floats) -> Floats:
        """Return the log probability, per eV, of each of these shifts of an edge at `onset`."""
        at = np.array([1, onset])
        variances = (self._covariances @ at @ at + _own_variance(onset))[:, None]
        misfits = (
            shifts - PRIORS.axis.chemical_shift - (self._means @ at)[:, None]
        ) ** 2 / variances
        each = self._odds[:, None] - (misfits + np.log(2 * np.pi * variances)) / 2
        return np.logaddexp.reduce(each, axis=0)


def _own_variance(onset: float) -> Floats:
    """Return, for each kind of axis, the variance in eV² of one onset about the calibration."""
    return PRIORS.axis.chemical_spread**2 + (np.array(PRIORS.axis.kinds)[:, -1] * onset) ** 2
