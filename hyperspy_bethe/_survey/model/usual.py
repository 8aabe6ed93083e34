"""The shape that a subshell's edge usually has in a solid: a continuum, and a white line."""

from functools import lru_cache
from typing import NamedTuple

import numpy as np
from scipy.ndimage import gaussian_filter1d

from hyperspy_bethe._arrays import Bools, Floats
from hyperspy_bethe._physics.configurations import capacity, in_a_solid
from hyperspy_bethe._physics.cross_section import Curve
from hyperspy_bethe._physics.edges import Subshell, atomic_number

from .priors import PRIORS

ARGON = 18
_COLLAPSING = ("K_L", "Cs_M", "Ba_M")
#: The rearrangement is drawn between these many eV from the onset.
_BOUNDS = np.arange(-40.0, 120.25, 0.5)
_PAST = (_BOUNDS[1:] + _BOUNDS[:-1]) / 2


class Rearranged(NamedTuple):
    """What a solid adds to the atom's continuum, and a line of unit area, each summed up to the
    `_BOUNDS`. The usual line holds `area` barn.
    """

    added: Floats
    line: Floats
    area: float

    def between(self, past: Floats) -> tuple[Floats, Floats]:
        """Return the mean of both between these many eV from the onset."""
        added, line = (np.diff(np.interp(past, _BOUNDS, own)) / np.diff(past) for own in self[:2])
        return added, line


def is_deep(subshell: Subshell) -> bool:
    """Say whether a subshell is like K, L2,3 or M4,5.

    Such a one is the strongest of its shell, with the longest life and the best known shape.
    """
    return subshell.n == subshell.l + 1


def holes(subshell: Subshell) -> float:
    """Return the number of empty states in the d or f shell that is filling.

    They give the subshell's white line.
    """
    l, electrons = subshell.l + 1, in_a_solid(atomic_number(subshell.element))
    n = l + 1
    while electrons.get((n, l), 0) == capacity(l):
        n += 1
    return capacity(l) - electrons.get((n, l), 0)


@lru_cache(maxsize=1024)
def rearranged(subshell: Subshell, curve: Curve) -> Rearranged:
    """Return how a solid usually changes the start of this cross section."""
    usual, step = PRIORS.usual, _BOUNDS[1] - _BOUNDS[0]
    atom = np.diff(curve.integral(curve.onset + _BOUNDS)) / step
    continuum, area = _without_line(subshell, atom, curve.per_hole * holes(subshell))
    blur = np.hypot(usual.blur, usual.lifetime * subshell.onset)
    blur *= 1 if is_deep(subshell) else usual.faster
    added = gaussian_filter1d(continuum, blur / step, mode="nearest") - atom
    added *= np.interp(_PAST, [usual.rise + 4 * blur, _PAST[-1] + 4 * blur], [1, 0])
    distances = (_PAST - usual.line_delay) / (1.3 * blur)
    line = (1 - usual.wings) * np.exp(-(distances**2) / 2)
    line += usual.wings / 3 * np.exp(-((distances / 3) ** 2) / 2)
    sums = np.cumsum([added * step, line / line.sum()], axis=1)
    return Rearranged(np.r_[0, sums[0]], np.r_[0, sums[1]], area * _line_factor(subshell))


def _without_line(subshell: Subshell, atom: Floats, most: float) -> tuple[Floats, float]:
    """Return the continuum, and the area in barn of the white line, which is `most` at most."""
    usual, reach = PRIORS.usual, PRIORS.usual.line_reach

    def between(start: float, stop: float) -> Bools:
        return (start < _PAST) & (stop > _PAST)

    if subshell.label.rstrip("12345") in _COLLAPSING and is_deep(subshell):
        after = atom[between(2 * reach, 2.4 * reach)].mean()
        continuum = np.where(
            between(0, 2 * reach),
            after * np.interp(_PAST, [0, 2 * reach], [usual.under_line, 1]),
            atom,
        )
        return continuum, usual.collapsed_line * after
    head, after = between(0, reach), atom[between(reach, 1.25 * reach)].mean()
    held = atom[head].mean() * reach
    area = min(most, held - usual.under_line * after * reach)
    if area > usual.blur * after:
        return np.where(head, (held - area) / reach, atom), area
    # The empty states of a solid form a band, where the atom has a line.
    band = _PAST.clip(0) * np.exp(-_PAST.clip(0) / usual.band) / usual.band**2
    excess = max(held - after * reach, 0)
    continuum = atom
    if excess:
        start = np.where(head, after * np.interp(_PAST, [0, usual.band], [usual.start, 1]), atom)
        continuum = start + (held - start[head].mean() * reach) * band
    top = continuum[between(reach, usual.rise)].max()
    return np.maximum(
        continuum, between(0, _PAST[continuum == top][0]) * _foot(subshell) * top
    ), 0.0


def _foot(subshell: Subshell) -> float:
    """Return the share of its top with which an L2,3 edge starts in a solid, and 0 for others."""
    if not is_deep(subshell) or subshell.shell != "L":
        return 0.0
    return PRIORS.usual.foot[atomic_number(subshell.element) > ARGON]


def _line_factor(subshell: Subshell) -> float:
    """Return the factor on a white line's area from sharing with its spin-orbit partner.

    The two lines of a 3d metal or a lanthanide are about equal while the shell that they reach is
    empty. As it fills, the first takes ever more.
    """
    number, reached = atomic_number(subshell.element), (subshell.n + 1, subshell.l + 1)
    if not (is_deep(subshell) and subshell.l and number in (*range(19, 30), *range(55, 71))):
        return 1.0
    filled = in_a_solid(number).get(reached, 0) / capacity(reached[1])
    first = min(0.45 + 0.5 * filled, 0.78) if subshell.l == 1 else 0.48 + 0.6 * filled**2.5
    first = min(first, 0.95)
    share = first if subshell.kappa < 0 else 1 - first
    return share * capacity(subshell.l) / (2 * abs(subshell.kappa))
