"""Estimate where the edges start, from the mean spectrum.

An edge starts at its first steep rise. That needs no model of the fine structure, which a template
fit would mistake for a shift. The same detector is run on the atomic edge, convolved with the low
loss, so that an off-centre zero-loss peak and the delay of some edges cancel.
"""

from collections.abc import Sequence
from functools import partial

import numpy as np
from scipy.ndimage import median_filter, uniform_filter1d

from .._arrays import Bools, Floats
from .._fitting.design import convolve
from .._inputs.axes import Grid
from .._spec.placed_edge import Edge

#: How far from the table an edge is sought, in eV.
REACH = 18.0
#: The continuum can start this many eV above the onset, and be the first to show.
_SECOND_STEP = 8.0
#: Edges closer than this many eV are sought as one.
_TOGETHER = 8.0
#: A rise counts as the first if it has this share of the steepest.
_FIRST = 0.12
#: A rise sets in where it reaches this share of its peak.
_FLANK = 0.4
#: A rise must be this many standard deviations, and this share of the counts per eV.
_SIGNIFICANT, _FAINT = 4.5, 1e-4


def estimate_shifts(
    edges: Sequence[Edge], mean: Floats, grid: Grid, low_loss: Floats, zero: int, resolution: float
) -> list[float | None]:
    """How many eV each edge lies above its onset, or None if it does not show clearly.

    `edges` ascend in onset, and `mean` is NaN where it is not to be used.
    """
    groups: list[list[Edge]] = []
    for edge in edges:
        if groups and edge.onset - groups[-1][-1].onset < _TOGETHER:
            groups[-1].append(edge)
        else:
            groups.append([edge])
    extended = grid.extended(low_loss.size, zero)
    models = [
        convolve(
            np.sum([edge.atomic(extended, grid.dispersion, ()) for edge in group], axis=0), low_loss
        )
        for group in groups
    ]
    onsets = np.array([group[0].onset for group in groups])
    middles = np.r_[-np.inf, (onsets[1:] + onsets[:-1]) / 2, np.inf]
    usable = np.isfinite(mean)
    mean = np.interp(grid.energy, grid.energy[usable], mean[usable])

    shifts: list[float | None] = []
    for _ in range(2):  # The second pass starts from the shift that the first found in common.
        common = common_shift(shifts)
        shifts = []
        for k, (onset, model) in enumerate(zip(onsets, models, strict=True)):
            # A neighbour's fine structure lies above its onset, so it limits one side more.
            low = max(onset - REACH + min(common, 0), (middles[k] + onset) / 2 + common)
            high = min(onset + REACH + _SECOND_STEP + max(common, 0), middles[k + 1] + common)
            shifts.append(_shift(mean, usable, model, grid, onset, (low, high), resolution))
    return [shift for shift, group in zip(shifts, groups, strict=True) for _ in group]


def common_shift(shifts: Sequence[float | None]) -> float:
    found = [shift for shift in shifts if shift is not None]
    return float(np.median(found)) if found else 0.0


def _shift(
    mean: Floats,
    usable: Bools,
    model: Floats,
    grid: Grid,
    onset: float,
    limits: tuple[float, float],
    resolution: float,
) -> float | None:
    energy = grid.bounds[:-1]
    around = usable & (np.abs(energy - onset) < max(3 * REACH, 12 * grid.dispersion))
    if around.sum() < 12:
        return None
    # Channels three apart are uncorrelated, and a median ignores the fine structure.
    differences = np.diff(mean[around][:: 3 if around.sum() > 60 else 1], 2)
    noise = max(
        1.48 * np.median(np.abs(differences)), np.quantile(np.abs(differences), 0.9) / 4
    ) / np.sqrt(6)
    smooth = median_filter(mean, 3)  # Against spikes.
    for scale in (max(1.5, resolution), max(4.0, resolution), max(8.0, resolution)):
        half = grid.channels(scale)
        whole = uniform_filter1d(usable.astype(float), 2 * half, mode="constant") > 0.999
        sought = whole & (energy >= limits[0]) & (energy <= limits[1])
        if sought.sum() < 3:
            return None
        rise = _rise(smooth, half)
        # What a power law through each point would fall by.
        trend = uniform_filter1d(np.abs(smooth), 4 * half) / np.maximum(energy, grid.dispersion)
        before = whole & (energy > limits[0] - REACH) & (energy < onset)
        before = before if before.sum() > 2 else sought
        rise -= trend * np.median(rise[before]) / max(np.median(trend[before]), 1e-300)
        # Correlation between channels can double the noise of their mean.
        error = noise * np.sqrt(2 * min(3, half) / half)
        least = max(_SIGNIFICANT * error, _FAINT * scale * np.abs(smooth[sought]).mean())
        # The previous edge's extended fine structure, or a fixed pattern, counts as noise.
        earlier = rise[before & (energy < limits[0])]
        least = max(least, 2 * np.quantile(earlier, 0.9)) if earlier.size > 4 else least
        if rise[sought].max() <= 2 * least:
            continue
        share = max(_FIRST, least / rise[sought].max())
        atomic = _rise(median_filter(model, 3), half)
        found = _flanks(rise, sought, share)[:1]
        expected = _flanks(atomic, np.abs(energy - onset) <= REACH, _FIRST / 2)
        if found and expected:
            # Fine structure can hide an edge's first step, and then a later one is seen first.
            shift = max(
                (found[0] - e for e in expected), key=partial(_likeness, rise, atomic, sought)
            )
            if (
                shift * grid.dispersion > limits[1] - onset - _SECOND_STEP / 2
                and limits[1] > onset + REACH
            ):
                continue
            # The fine structure and the noise move a rise by this much, which is then no shift.
            doubt = max(half * (0.25 + 2 * error * _FLANK / rise[int(found[0]) + 1]), 0.5)
            return 0.0 if abs(shift) <= doubt else round(shift) * grid.dispersion
    return None


def _rise(spectrum: Floats, half: int) -> Floats:
    """At each channel's lower bound, the mean of `half` channels above less that of those below."""
    total = np.cumsum(np.pad(spectrum, (half + 1, half), mode="edge"))
    n = spectrum.size
    return (total[2 * half : n + 2 * half] - 2 * total[half : n + half] + total[:n]) / half


def _flanks(rise: Floats, sought: Bools, share: float) -> list[float]:
    """The channels at which the peaks above a share of the highest set in.

    A flank moves less than a top when the fine structure goes on rising after the onset.
    """
    left, right = np.roll(rise, 1), np.roll(rise, -1)
    highest = np.max(rise, where=sought, initial=0)
    flanks = []
    for top in np.flatnonzero(sought & (rise >= left) & (rise > right) & (rise > share * highest)):
        level = _FLANK * rise[top]
        for k in np.flatnonzero(rise[:top] < level)[-1:]:
            flanks.append(float(k + (level - rise[k]) / (rise[k + 1] - rise[k])))
    return flanks


def _likeness(rise: Floats, atomic: Floats, sought: Bools, shift: float) -> float:
    """How well the measured rises match the atomic ones, moved by `shift` channels."""
    channels = np.flatnonzero(sought)
    moved = np.interp(channels - shift, np.arange(atomic.size), atomic).clip(0)
    return float(rise[sought].clip(0) @ moved / (np.linalg.norm(moved) or 1.0))
