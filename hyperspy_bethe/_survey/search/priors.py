"""The search's priors on elements, amounts and onsets, as logarithms of probabilities."""

import math
from collections.abc import Sequence
from functools import lru_cache

import numpy as np

from hyperspy_bethe._arrays import Floats

#: No model of a real spectrum is exact, so its evidence is overstated. What is known beforehand
#: counts this many times over to make up for that.
WEIGHT = 1.6
#: Contamination and oxide put traces of these on most specimens.
UBIQUITOUS = ("C", "O")
#: How likely it is that a specimen holds an element, or that its edges are the ones to be seen.
_ODDS = (
    (0.3, " ".join(UBIQUITOUS)),
    (0.06, "B N F Mg Al Si P S Ca Ti Cr Mn Fe Co Ni Cu Zn"),
    (0.02, "Li Na Cl K V Ga Ge As Sr Y Zr Nb Mo Ag In Sn Ba La Ce Hf Ta W Pt Au"),
    (0.0005, "Ar Th U"),
    (0.00005, "He Ne Kr Xe Tc Pm Po At Rn Fr Ra Ac Pa Np Pu Am"),
)
_OTHER_ODDS = 0.008
#: People record an element's deep edges, so outer ones alone are this much less likely.
_OUTER_ONLY = 0.1
#: An element with fewer atoms than this share of the commonest's is less likely in proportion.
#: Such traces seldom show, and a small fault of the spectrum can look like one.
_MINOR_SHARE = 0.1
#: So is one whose edges stay under this share of the counts.
_FAINT_SHARE = 0.2
#: A noble gas is met in bubbles, and its edge is less likely by this much to be more than faint.
_GASES, _BULKY_GAS_COST = ("Ne", "Ar", "Kr", "Xe"), 4.0
#: Fine structure now and then has a peak far larger than is usual. So an element that shows only
#: within this many eV past another's onset is less likely, by this much in the logarithm.
_CROWDED_DISTANCE, _CROWDING_COST = 40.0, 5.0
#: A solid moves an onset by this many eV from the table's, give or take this many.
_CHEMICAL_SHIFT, _CHEMICAL_SIGMA = 1.0, 3.0
#: Axes that are well and roughly calibrated, displaced, and stretched: how likely each is, the
#: standard deviation of its offset in eV, that of its dispersion as a share, and the share of its
#: energy by which one onset strays from that: a dispersion can vary along the detector, and tables
#: disagree on deep levels.
_AXES = (
    (0.65, 1.5, 0.002, 0.002),
    (0.25, 5.0, 0.005, 0.002),
    (0.06, 16.0, 0.01, 0.002),
    (0.04, 8.0, 0.025, 0.007),
)
#: No edge is sought further from the table than this many eV plus this share of its energy.
_FURTHEST, _FURTHEST_SHARE = 22.0, 0.035

#: An edge's tabulated onset, and how far it lies above that, in eV.
Placed = tuple[float, float]


def of_element(element: str, deep: bool) -> float:
    """Return the log prior that a specimen shows an element.

    `deep` says whether the spectrum covers a K, L2,3 or M4,5 edge of it.
    """
    odds = next((odds for odds, names in _ODDS if element in names.split()), _OTHER_ODDS)
    return float(np.log(odds * (1 if deep else _OUTER_ONLY)))


def is_rare(element: str) -> bool:
    """Say whether an element is outside the two groups that specimens hold most often."""
    return not any(element in names.split() for _, names in _ODDS[:2])


def of_amounts(amounts: Sequence[float]) -> float:
    """Return the weighted log prior of these amounts, against all being major elements."""
    return WEIGHT * sum(
        min(math.log(amount / max(amounts) / _MINOR_SHARE), 0.0) for amount in amounts
    )


def of_crowding(onsets: Sequence[float], others: Sequence[float]) -> float:
    """Return the weighted log prior of an element's `onsets`, given the `others`' onsets.

    It is zero if one edge is clear of the fine structure of the others, and negative if none is.
    """
    hidden = all(any(0 < onset - other < _CROWDED_DISTANCE for other in others) for onset in onsets)
    return -WEIGHT * _CROWDING_COST * hidden


def of_height(element: str, share: float) -> float:
    """Return the weighted log prior of edges that make up at most this share of the counts."""
    bulky_gas = element in _GASES and share > _FAINT_SHARE
    return WEIGHT * (
        min(math.log(max(share, 1e-9) / _FAINT_SHARE), 0.0) - _BULKY_GAS_COST * bulky_gas
    )


def furthest_shift(onset: float) -> float:
    """Return how many eV from its tabulated onset an edge is sought."""
    return _FURTHEST + _FURTHEST_SHARE * onset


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
    """The energy axis's calibration as the `placed` edges suggest it, and so where others lie."""

    def __init__(self, placed: Sequence[Placed]) -> None:
        shares, *sigmas, _ = np.transpose(_AXES)
        means, covariances = np.zeros((len(_AXES), 2)), np.square(sigmas).T[:, None] * np.eye(2)
        odds = np.log(shares)
        for onset, shift in placed:
            at = np.array([1, onset])
            along, miss = covariances @ at, shift - _CHEMICAL_SHIFT - means @ at
            variances = along @ at + _own_variance(onset)
            odds += tolerance(onset) - (miss**2 / variances + np.log(2 * np.pi * variances)) / 2
            means += along * (miss / variances)[:, None]
            covariances -= along[:, None] * (along / variances[:, None])[:, :, None]
        #: The log probability of all the shifts together.
        self.odds = float(np.logaddexp.reduce(odds))
        self._means, self._covariances, self._odds = means, covariances, odds - self.odds

    def expected(self, onset: float) -> float:
        """Return the mean shift in eV of an edge at `onset`, rounded to one that is tried."""
        shift = _CHEMICAL_SHIFT + float(np.exp(self._odds) @ self._means @ [1, onset])
        return shift_step(onset) * round(shift / shift_step(onset))

    def density(self, onset: float, shifts: Floats) -> Floats:
        """Return the log probability, per eV, of each of these shifts of an edge at `onset`."""
        at = np.array([1, onset])
        variances = (self._covariances @ at @ at + _own_variance(onset))[:, None]
        misfits = (shifts - _CHEMICAL_SHIFT - (self._means @ at)[:, None]) ** 2 / variances
        each = self._odds[:, None] - (misfits + np.log(2 * np.pi * variances)) / 2
        return np.logaddexp.reduce(each, axis=0)


def _own_variance(onset: float) -> Floats:
    """Return, for each kind of axis, the variance in eV² of one onset about the calibration."""
    return _CHEMICAL_SIGMA**2 + (np.array(_AXES)[:, -1] * onset) ** 2
