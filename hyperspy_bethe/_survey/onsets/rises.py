"""Estimate where the edges start, from the mean spectrum.

An edge starts at its first steep rise. That needs no model of the fine structure, which a template
fit would mistake for a shift. The same detector is run on the atomic edge, convolved with the low
loss, so that an off-centre zero-loss peak and the delay of some edges cancel.
"""

from collections.abc import Sequence
from functools import partial
from typing import NamedTuple

import numpy as np
from scipy.ndimage import median_filter, minimum_filter1d, uniform_filter1d

from hyperspy_bethe._arrays import Bools, Floats
from hyperspy_bethe._detector.noise.second_differences import (
    UNCORRELATED,
    deviation_by_median,
    deviation_by_quiet_half,
)
from hyperspy_bethe._spec.design import convolve
from hyperspy_bethe._spec.edge import ONSET_REACH, Edge
from hyperspy_bethe._spec.grid import Grid

#: The continuum can start this many eV above the onset, and be the first to show.
_SECOND_STEP = 8.0
#: Edges closer than this many eV are sought as one.
_MIN_SEPARATION = 8.0
#: A rise counts as the first if it has this share of the steepest.
_FIRST_RISE_SHARE = 0.12
#: A rise sets in where it reaches this share of its peak.
_FLANK_SHARE = 0.4
#: A rise must be this many standard deviations, and this share of the counts per eV.
_RISE_SIGMAS, _MIN_RISE_SHARE = 4.5, 1e-4
#: The steepest rise must be this many times the least that counts, and the least must be this many
#: times the quantile `_NOISE_QUANTILE` of the rises before the edge.
_MARGIN, _NOISE_QUANTILE = 2.0, 0.9
#: Rises are taken over these many eV in turn, until one shows: sharp edges first, then faint ones.
_SCALES = (1.5, 4.0, 8.0)
#: The noise is measured on at least this many channels, and within this many reaches of the onset.
_FEWEST_CHANNELS, _NOISE_REACHES = 12, 3
#: Fine structure alone moves a rise by this share of the scale.
_STRUCTURE_UNCERTAINTY = 0.25
#: A sharp line at the onset moves it by this many eV more.
_LINE_UNCERTAINTY = 0.5
#: A rise that takes this many eV to reach its top says as much of the onset as the other edges do.
_SLOW_RISE = 6.0
#: The main rise of a delayed edge comes up to this many eV after its onset, and has this
#: share of the steepest.
_LONGEST_DELAY, _MAIN_RISE_SHARE = 40.0, 0.99
#: A steady onset is the mean over thresholds that are this many times the usual ones, so that a
#: rise that crosses one of them moves it only a little.
_STRICTNESS = (1.0, 1.15, 1.3, 1.5, 1.75)


class _Search(NamedTuple):
    """Where to look for an edge. `model` is its atomic shape, convolved with the low loss.

    The spectrum is taken to be free of it up to the energy `clear`.
    """

    onset: float
    limits: tuple[float, float]
    model: Floats
    clear: float
    #: How many eV later the shell's next subshell starts.
    apart: float


class _Spectrum(NamedTuple):
    """The mean spectrum, bridged where it is not `usable`, and the same without its spikes."""

    grid: Grid
    mean: Floats
    smooth: Floats
    usable: Bools
    resolution: float


def estimate_shifts(
    edges: Sequence[Edge],
    mean: Floats,
    grid: Grid,
    low_loss: Floats,
    zero: int,
    resolution: float,
    steady: bool,
) -> list[float | None]:
    """Return how many eV each edge lies above its onset, or None if it does not show clearly.

    `edges` ascend in onset, and `mean` is NaN where it is not to be used. `steady` shifts change
    smoothly with the data. The others, which the global fit takes, are whole channels.
    """
    groups: list[list[Edge]] = []
    for edge in edges:
        if groups and edge.onset - groups[-1][-1].onset < _MIN_SEPARATION:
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
    # A broad zero-loss peak merges with the plasmons, and then seems broader than any rise.
    resolution = min(resolution, _SCALES[-1]) if steady else resolution
    spectrum = _Spectrum(grid, mean, median_filter(mean, 3), usable, resolution)

    shifts: list[float | None] = []
    for _ in range(2):  # The second pass starts from the shift that the first found in common.
        common = common_shift(shifts)
        shifts = []
        for k, (onset, model) in enumerate(zip(onsets, models, strict=True)):
            # A neighbour's fine structure lies above its onset, so it limits one side more.
            low = max(onset - ONSET_REACH + min(common, 0), (middles[k] + onset) / 2 + common)
            high = min(onset + ONSET_REACH + _SECOND_STEP + max(common, 0), middles[k + 1] + common)
            if steady:
                low = max([low, *_past_minor_steps(groups[:k], shifts, common, onset)])
            clear = onset + steady * common
            apart = np.ptp([curve.onset for curve in groups[k][0].curves.values()][:2])
            search = _Search(onset, (low, high), median_filter(model, 3), clear, float(apart))
            shifts.append(
                _steady_shift(spectrum, search, common)
                if steady
                else _whole_shift(spectrum, search)
            )
    return [shift for shift, group in zip(shifts, groups, strict=True) for _ in group]


def _past_minor_steps(
    earlier: Sequence[Sequence[Edge]], shifts: Sequence[float | None], common: float, onset: float
) -> list[float]:
    """Return the energies just past earlier edges' subshells, whose steps are not this edge's."""
    return [
        curve.onset + edge.shift + (common if shift is None else shift) + _MIN_SEPARATION / 2
        for group, shift in zip(earlier, shifts, strict=True)
        for edge in group
        for curve in edge.curves.values()
        if curve.onset <= onset - _MIN_SEPARATION
    ]


def common_shift(shifts: Sequence[float | None]) -> float:
    """Return the median of the shifts that were found, or 0 if none was."""
    found = [shift for shift in shifts if shift is not None]
    return float(np.median(found)) if found else 0.0


def _whole_shift(spectrum: _Spectrum, search: _Search) -> float | None:
    """Return an edge's shift in eV, in whole channels. It is 0 if within its uncertainty."""
    near = _near_the_onset(spectrum, search)
    if near.size < _FEWEST_CHANNELS:
        return None
    (found,) = _first_rises(spectrum, search, deviation_by_median(near), (1.0,), ONSET_REACH)
    if found is None:
        return None
    return (
        0.0
        if abs(found.shift) <= found.uncertainty
        else round(found.shift) * spectrum.grid.dispersion
    )


def _steady_shift(spectrum: _Spectrum, search: _Search, common: float) -> float | None:
    """Return an edge's shift in eV, as a mean over several thresholds.

    The slower the edge rises, the more its shift is drawn to the `common` one.
    """
    near = _near_the_onset(spectrum, search)
    if near.size < _FEWEST_CHANNELS:
        return None
    noise = deviation_by_quiet_half(near)
    found = _first_rises(spectrum, search, noise, _STRICTNESS, _LONGEST_DELAY)
    if not any(found):
        return None
    step, shifts = spectrum.grid.dispersion, [common] * found.count(None)
    for rise in filter(None, found):
        # A shift fades in between half its uncertainty and one and a half times that.
        uncertainty = (
            rise.uncertainty
            + _STRUCTURE_UNCERTAINTY * max(rise.delay, 0)
            + _LINE_UNCERTAINTY / step
        )
        shift = rise.shift * step * np.clip(abs(rise.shift) / uncertainty - 0.5, 0, 1)
        trust = 1 / (1 + (max(rise.delay, 0) * step / _SLOW_RISE) ** 2)
        shifts.append(common + trust * (shift - common))
    return float(np.mean(shifts))


def _near_the_onset(spectrum: _Spectrum, search: _Search) -> Floats:
    grid = spectrum.grid
    reach = max(_NOISE_REACHES * ONSET_REACH, _FEWEST_CHANNELS * grid.dispersion)
    return spectrum.mean[spectrum.usable & (np.abs(grid.bounds[:-1] - search.onset) < reach)]


class _Rise(NamedTuple):
    """A rise that was found, in channels.

    Fine structure and noise alone move it by `uncertainty`, so that much is no shift.
    """

    shift: float
    uncertainty: float
    #: How many more channels it takes to reach its top than a sharp step would.
    delay: float


def _first_rises(
    spectrum: _Spectrum, search: _Search, noise: float, strictness: Sequence[float], delay: float
) -> list[_Rise | None]:
    """Return for each strictness the first rise, at the finest scale that shows one.

    It is matched to the atomic edge's early rises, or to its main one up to `delay` eV later.
    """
    grid, smooth, (onset, limits, model, clear, apart) = spectrum.grid, spectrum.smooth, search
    energy, apart = grid.bounds[:-1], apart / grid.dispersion
    found: dict[float, _Rise] = {}
    for scale in (max(scale, spectrum.resolution) for scale in _SCALES):
        half = grid.channels(scale)
        whole = minimum_filter1d(spectrum.usable, 2 * half, mode="constant")
        sought = whole & (energy >= limits[0]) & (energy <= limits[1])
        if sought.sum() < 3 or len(found) == len(strictness):
            break
        rise = rise_of(smooth, half)
        # What a power law through each point would fall by.
        trend = uniform_filter1d(np.abs(smooth), 4 * half) / np.maximum(energy, grid.dispersion)
        before = whole & (energy > limits[0] - ONSET_REACH) & (energy < clear)
        before = before if before.sum() > 2 else sought
        rise -= trend * np.median(rise[before]) / max(np.median(trend[before]), 1e-300)
        # Correlation between channels can double the noise of their mean.
        error = noise * np.sqrt(2 * min(UNCORRELATED, half) / half)
        least = max(_RISE_SIGMAS * error, _MIN_RISE_SHARE * scale * np.abs(smooth[sought]).mean())
        # The previous edge's extended fine structure, or a fixed pattern, counts as noise.
        earlier = rise[before & (energy < limits[0])]
        least = (
            max(least, _MARGIN * np.quantile(earlier, _NOISE_QUANTILE))
            if earlier.size > 4
            else least
        )
        atomic, steepest = rise_of(model, half), rise[sought].max()
        expected = _flanks(atomic, np.abs(energy - onset) <= ONSET_REACH, _FIRST_RISE_SHARE / 2)
        if delay > ONSET_REACH:
            expected += _flanks(
                atomic, (energy > onset - ONSET_REACH) & (energy < onset + delay), _MAIN_RISE_SHARE
            )
        for factor in {*strictness} - {*found}:
            if not expected or steepest <= _MARGIN * factor * least:
                continue
            for first in _flanks(
                rise, sought, max(_FIRST_RISE_SHARE * factor**2, factor * least / steepest)
            )[:1]:
                # Fine structure can hide an edge's first step, and then a later one is seen first.
                likeness = partial(_likeness, rise, atomic, sought)
                shifts = [first - flank for flank in expected]
                if (
                    delay > ONSET_REACH
                ):  # The first line of a doublet cannot lie where nothing rises.
                    earliest = (limits[0] - onset) / grid.dispersion
                    shifts = [shift for shift in shifts if shift >= earliest] or shifts
                shift = max(shifts, key=likeness)
                # A first rise is a doublet's second line only if no partner follows it.
                cut_off = onset + shift * grid.dispersion < energy[spectrum.usable][0]
                if delay > ONSET_REACH and cut_off and _rises_again(rise, first, apart, least):
                    shift += apart
                at_the_limit = shift * grid.dispersion > limits[1] - onset - _SECOND_STEP / 2
                if not (at_the_limit and limits[1] > onset + ONSET_REACH):
                    blur = _STRUCTURE_UNCERTAINTY + 2 * error * _FLANK_SHARE / rise[int(first) + 1]
                    found[factor] = _Rise(shift, max(half * blur, 0.5), _climb(rise, first) - half)
    return [found.get(factor) for factor in strictness]


def _rises_again(rise: Floats, flank: float, apart: float, least: float) -> bool:
    """Return whether a doublet's second line follows, about `apart` channels past the `flank`."""
    near = np.abs(np.arange(rise.size) - flank - 1.1 * apart) < apart / 4
    return bool(np.max(rise, where=near, initial=0) > max(least, _FIRST_RISE_SHARE * rise.max()))


def rise_of(spectrum: Floats, half: int) -> Floats:
    """Return how much the spectrum rises at each channel's lower bound.

    That is the mean of the `half` channels above, less the mean of those below.
    """
    total = np.cumsum(np.pad(spectrum, (half + 1, half), mode="edge"))
    n = spectrum.size
    return (total[2 * half : n + 2 * half] - 2 * total[half : n + half] + total[:n]) / half


def _flanks(rise: Floats, sought: Bools, share: float) -> list[float]:
    """Return the channels at which the peaks above a `share` of the highest set in.

    A flank moves less than a top when the fine structure goes on rising after the onset.
    """
    left, right = np.roll(rise, 1), np.roll(rise, -1)
    highest = np.max(rise, where=sought, initial=0)
    flanks = []
    for top in np.flatnonzero(sought & (rise >= left) & (rise > right) & (rise > share * highest)):
        level = _FLANK_SHARE * rise[top]
        for k in np.flatnonzero(rise[:top] < level)[-1:]:
            flanks.append(float(k + (level - rise[k]) / (rise[k + 1] - rise[k])))
    return flanks


def _climb(rise: Floats, flank: float) -> float:
    """Return how many channels past a flank the rise begins to fall."""
    start = int(flank) + 1
    return start + int(np.argmax(np.diff(rise[start:], append=-np.inf) <= 0)) - flank


def _likeness(rise: Floats, atomic: Floats, sought: Bools, shift: float) -> float:
    """Return how well the measured rises match the atomic ones, moved by `shift` channels."""
    channels = np.flatnonzero(sought)
    moved = np.interp(channels - shift, np.arange(atomic.size), atomic).clip(0)
    return float(rise[sought].clip(0) @ moved / (np.linalg.norm(moved) or 1.0))
