"""The priors on elements and their amounts, as logarithms of probabilities."""

import math
from collections.abc import Sequence

import numpy as np

from hyperspy_bethe._physics.edges import Subshell
from hyperspy_bethe._survey.model.priors import PRIORS
from hyperspy_bethe._survey.model.usual import is_deep

_PRIORS = PRIORS.specimen


def of_element(element: str, deep: bool) -> float:
    """Return the log prior that a specimen shows an element.

    `deep` says whether the spectrum covers a K, L2,3 or M4,5 edge of it.
    """
    odds = next(
        (odds for odds, names in _PRIORS.odds if element in names.split()), _PRIORS.other_odds
    )
    return float(np.log(odds * (1 if deep else _PRIORS.outer_only)))


def of_unseen(element: str) -> float:
    """Return the log prior that an element is there, if it was named but the search saw none."""
    return _PRIORS.unseen + _PRIORS.weight * (
        of_element(element, True) - math.log(_PRIORS.odds[1][0])
    )


def is_usual_edge(subshell: Subshell) -> bool:
    """Say whether people record this edge. Few spectrometers reach an actinide's deep ones."""
    return is_deep(subshell) or subshell.element in ("Th", "U")


def is_rare(element: str) -> bool:
    """Say whether an element is outside the two groups that specimens hold most often."""
    return not any(element in names.split() for _, names in _PRIORS.odds[:2])


def of_amounts(amounts: Sequence[float]) -> float:
    """Return the weighted log prior of these amounts, against all being major elements."""
    return _PRIORS.weight * sum(
        min(math.log(amount / max(amounts) / _PRIORS.minor_share), 0.0) for amount in amounts
    )


def of_crowding(onsets: Sequence[float], others: Sequence[float]) -> float:
    """Return the weighted log prior of an element's `onsets`, given the `others`' onsets.

    It is zero if one edge is clear of the fine structure of the others, and negative if none is.
    """
    hidden = all(any(0 < onset - other < _PRIORS.crowded for other in others) for onset in onsets)
    return -_PRIORS.weight * _PRIORS.crowding * hidden


def of_height(element: str, share: float) -> float:
    """Return the weighted log prior of edges that make up at most this share of the counts."""
    bulky_gas = element in _PRIORS.gases and share > _PRIORS.faint_share
    return _PRIORS.weight * (
        min(math.log(max(share, 1e-9) / _PRIORS.faint_share), 0.0) - _PRIORS.bulky_gas * bulky_gas
    )
