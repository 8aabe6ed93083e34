"""Estimate where the edges start, from the mean spectrum.

An edge starts at its first steep rise. That needs no model of the fine structure, which a template
fit would mistake for a shift. The same detector is run on the atomic edge, convolved with the low
loss, so that an off-centre zero-loss peak and the delay of some edges cancel.
"""

from collections.abc import Sequence

import numpy as np
from scipy.ndimage import median_filter, uniform_filter1d

from .._arrays import Floats
from .._fitting.design import convolve
from .._inputs.axes import Grid
from .edge import Edge

#: How far from the table an edge is sought, in eV.
REACH = 18.0
#: Edges closer than this many eV are sought as one.
_TOGETHER = 8.0
#: A rise counts as the first if it has this share of the steepest.
_FIRST = 0.25
_SIGNIFICANT = 6.0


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
        convolve(sum(edge.atomic(extended, grid.dispersion, ()) for edge in group), low_loss)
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
            high = min(onset + REACH + max(common, 0), middles[k + 1] + common)
            shifts.append(_shift(mean, usable, model, grid, onset, (low, high), resolution))
    return [shift for shift, group in zip(shifts, groups, strict=True) for _ in group]


def common_shift(shifts: Sequence[float | None]) -> float:
    found = [shift for shift in shifts if shift is not None]
    return float(np.median(found)) if found else 0.0


def _shift(
    mean: Floats,
    usable: np.ndarray,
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
        before = whole & (energy > limits[0] - REACH) & (energy < onset)
        rise -= np.median(rise[before if before.sum() > 2 else sought])
        # Correlation between channels can double the noise of their mean.
        error = noise * np.sqrt(2 * min(3, half) / half)
        least = max(_SIGNIFICANT * error, 2e-3 * scale * np.abs(smooth[sought]).mean())
        found = _first_peak(rise, sought, least)
        expected = _first_peak(_rise(model, half), np.abs(energy - onset) <= REACH, 0)
        if found is not None and expected is not None:
            return float((found - expected) * grid.dispersion)
    return None


def _rise(spectrum: Floats, half: int) -> Floats:
    """At each channel's lower bound, the mean of `half` channels above less that of those below."""
    total = np.cumsum(np.pad(spectrum, (half + 1, half), mode="edge"))
    n = spectrum.size
    return (total[2 * half : n + 2 * half] - 2 * total[half : n + half] + total[:n]) / half


def _first_peak(rise: Floats, sought: np.ndarray, least: float) -> int | None:
    if not sought.any():
        return None
    peaks = sought & (rise >= np.roll(rise, 1)) & (rise > np.roll(rise, -1))
    peaks &= rise > max(least, _FIRST * rise[sought].max())
    return int(np.argmax(peaks)) if peaks.any() else None
