"""Find the spectra that no specimen gave.

A rare particle can be unlike every other pixel, so being unlike them is no fault. Each test here is
for something that a spectrum recorded by this detector cannot have.
"""

from typing import NamedTuple

import numpy as np

from hyperspy_bethe._arrays import AnyArray, Bools, Floats

from .look import FAULT_SIGMAS, Law, Look

#: A block that is usually this many times rougher than the noise holds structure.
_STRUCTURE = 3.0
#: Lines and valleys make fewer than this many sharp turns within that many channels. A turn is
#: sharp if both its steps are this share of the counts.
_MOST_TURNS, TURN_CHANNELS, _TURN_SHARE = 7, 16, 0.1
#: Counts never fall by the first factor, or rise by the second, in one step that lasts.
_FALL, _RISE = 1.3, 30.0
#: A step is one if it is this many times those beside it.
_ABRUPT = 4.0
#: No line is this many times the counts on both sides of it.
_TALLEST = 60.0
#: A spectrum that rises from its start, and in this share of so many parts, runs backwards.
_RISING_SHARE, _PARTS = 0.6, 16
#: A low loss has no beam below this share of the usual peak, and is garbled above that many times
#: the usual counts, or if its dark level is off by this share of that peak.
_FAINTEST, _BRIGHTEST, _MOST_LIFT = 1e-3, 50.0, 0.2


class Peak(NamedTuple):
    """The `blocks` where a low loss peaks, and its usual `height` and `total` above its `foot`."""

    blocks: slice
    height: float
    total: float
    foot: float


class Plausible(NamedTuple):
    """The limits of a sound spectrum, in the unit of a `Look`.

    In most blocks its roughness is below `most` at its level, plus that level times `pattern`,
    squared, and above `least`. By block, those are multiplied by `factors` if that widens them. No
    level is below `lowest`. If the map `falls` with energy, no pixel rises throughout.
    """

    most: Law
    pattern: Floats
    least: Law
    factors: Floats
    lowest: float
    falls: bool
    peak: Peak | None = None


def is_implausible(look: Look, limits: Plausible, variances: AnyArray | None) -> Bools:
    """Return which spectra are garbled as a whole, or are a low loss without a beam.

    If they have `variances` of their own, by block, their roughness follows those.
    """
    levels, roughness = look.levels, look.roughness
    along = levels if variances is None else variances
    factors, pattern = limits.factors.astype(np.float32), limits.pattern.astype(np.float32)
    # Blocks that hold structure say nothing of the noise, and nor do empty ones.
    telling = np.where(factors < _STRUCTURE, roughness, 0)
    upper = limits.most.at(along) * np.maximum(factors, 1) + (pattern * levels) ** 2
    rough, filled = (np.count_nonzero(telling > own, axis=1) for own in (upper, 0))
    found = (2 * rough > filled) & (rough > 2)
    # What lies above a spectrum's own lowest counts is no pedestal either.
    floors = np.fmin(np.fmin.reduce(along, axis=1, keepdims=True), limits.least.knee)
    smooth = roughness < (along - floors) * (limits.least.slope * np.minimum(factors, 1))
    found |= 2 * np.count_nonzero(smooth, axis=1) > factors.size
    lowest = np.fmin.reduce(levels, axis=1)
    found |= lowest < limits.lowest
    if limits.peak:
        height = np.fmax.reduce(levels[:, limits.peak.blocks], axis=1) - lowest
        found |= height < max(_FAINTEST * limits.peak.height, 2 * np.sqrt(limits.most.base))
        found |= lowest - limits.peak.foot > _MOST_LIFT * limits.peak.height
        tail = np.fmin.reduce(levels[:, factors.size // 2 : -factors.size // 4], axis=1)
        found |= np.nansum(levels - tail[:, None], axis=1) > _BRIGHTEST * limits.peak.total
    elif limits.falls:
        rows = np.flatnonzero(levels[:, -2] > levels[:, 1])
        found[rows] |= _runs_backwards(levels[rows], roughness[rows])
    return found


def _runs_backwards(levels: AnyArray, roughness: AnyArray) -> Bools:
    """Return which spectra rise from the start and nearly throughout. Only an edge can rise."""
    starts = np.unique(np.arange(_PARTS) * levels.shape[1] // _PARTS)
    parts = np.add.reduceat(levels, starts, axis=1) / np.diff(starts, append=levels.shape[1])
    rises = np.diff(parts, axis=1) > 0
    whole = parts[:, -1] - parts[:, 0] > FAULT_SIGMAS * np.sqrt(np.median(roughness, axis=1) / 8)
    return whole & rises[:, :3].all(axis=1) & (rises.mean(axis=1) > _RISING_SHARE)


def towers(row: Floats, place: int, noise: float, reach: int, factor: float = _TALLEST) -> bool:
    """Return whether a channel has `factor` times the counts on both sides, as no line has."""
    sides = np.abs(row[max(place - 2 * reach, 0) : place]), np.abs(row[place:][: 2 * reach])
    levels = (np.sort(side)[side.size // 2] for side in sides if side.size > reach)
    return bool(abs(row[place]) > factor * (max(levels, default=np.inf) + noise / 4))


def is_garbled_near(row: Floats, suspect: int, noise: float, reach: int, shares: Floats) -> bool:
    """Return whether the counts tower, zigzag or step at a `suspect` channel that holds no spike.

    `noise` is what stands out there, and `shares` are the steps that other pixels have too. No
    line is `reach` channels wide.
    """
    if towers(row, suspect, noise, reach):
        return True
    start = max(suspect - TURN_CHANNELS, 0)
    part = row[start : suspect + TURN_CHANNELS + 1]
    steps, lower = np.diff(part), np.minimum(np.abs(part[1:]), np.abs(part[:-1]))
    large = np.abs(steps) > noise + (_TURN_SHARE + 2 * shares[start : start + steps.size]) * lower
    turns = np.flatnonzero(large[1:] & large[:-1] & (steps[1:] * steps[:-1] < 0))
    if np.any(turns[_MOST_TURNS - 1 :] - turns[: 1 - _MOST_TURNS] < TURN_CHANNELS):
        return True
    return any(_is_cliff(row, k, noise, reach) for k in map(int, start + np.flatnonzero(large)))


def _is_cliff(row: Floats, k: int, noise: float, reach: int) -> bool:
    """Return whether the step after channel `k` is too large, too abrupt and too lasting."""
    before, after = row[max(k - reach, 0) : k + 1][::-1], row[k + 1 : k + reach + 2]
    low, high = (after, before) if before[0] > after[0] else (before, after)
    if low.size < 2 or high.size <= reach or not low.any():  # Zeros are padding.
        return False
    beside = max(abs(side[1] - side[0]) for side in (low, high))
    # A spectrum that was shifted round its ends rises where they were, and ends as it starts.
    wraps = abs(row[:2].mean() - row[-2:].mean()) < _TURN_SHARE * abs(row[0]) + noise / 2
    factor = _RISE if high is after and not wraps else _FALL
    lasts = high.min() > factor * np.abs(low[: reach // 2]).max() + noise
    return bool(lasts and high[0] - low[0] > _ABRUPT * beside)
