"""Tell from the survey whether a map has drifted in energy, and make the patterns to follow it by.

Chemistry moves edges too, but each by its own amount, and it changes their shape. So drift is
followed only if one shift per pixel makes the spectra more alike at every edge that it changes.
"""

from collections.abc import Callable, Sequence
from dataclasses import replace
from functools import partial

import numpy as np

from hyperspy_bethe._arrays import Bools, Floats
from hyperspy_bethe._data.pixels import Pixels, mean_spectrum
from hyperspy_bethe._detector.measurement import Measurement
from hyperspy_bethe._diagnostics.codes import Code
from hyperspy_bethe._diagnostics.record import Diagnostic
from hyperspy_bethe._spec.edge import GAP
from hyperspy_bethe._spec.grid import Grid

from .follower import Drift, Follower, Pattern, Stretch, moved, reach_in_channels, zero_loss_places

#: A pattern runs from and to these many eV around an onset. Edges that lie closer share one.
_BEFORE, _AFTER = 35.0, 60.0
#: A pattern needs this many bins more than its background has terms, and a map this many pixels.
_FEWEST_BINS, _FEWEST_PIXELS = 6, 6
#: Drift over fewer eV than this, or less than a channel, stays within the fine structure's reach.
_HARMLESS = 1.5
#: A zero-loss peak that moves by fewer eV than this gets no map of its own.
_STEADY = 0.2
#: Patterns and shifts are found in turn, at most this often, until they move by less than so many
#: channels.
_ROUNDS, _SETTLED = 12, 0.1
#: Aligning changes an edge if it changes its misfit by this share, and by this many times the
#: variance of a bin in each pixel. Choosing the best of fifty shifts gains less from noise alone.
_MATERIAL, _SIGNIFICANT = 0.1, 10.0
#: With one edge alone to go by, mixtures of this many shapes must fail where a shift succeeds.
#: The shift must also gain this share of the differences in shape that it leaves, or the pixels
#: are in different states, and their edges lie apart for that reason.
_SHAPES, _OF_THE_REST = 3, 0.25
#: A change of state moves an edge by up to this many eV, and standards feel a drift of that many.
_CHEMISTRY, _FELT = 4.5, 0.3

_BY_SHAPE = Code.ALIGNED_BY_STANDARDS(
    "The spectra were aligned by edges that have standards, as no other edge is in range. So the "
    "valences rest on the edges' shapes alone, and differ less than they should."
)


def with_drift(
    measurement: Measurement,
    onsets: Sequence[float],
    unmasked: Bools,
    of_states: Sequence[float] = (),
) -> Measurement:
    """Look for drift, align the sample, and keep the channels that every pixel then has.

    The edges `of_states` have standards. Where they lie tells their state, so they show drift only
    if no other edge can, and only beyond what chemistry could do.
    """
    grid, sample = measurement.frame.grid, measurement.sample.subset
    if len(sample.counts) < _FEWEST_PIXELS:
        return measurement
    fitted, diagnostics = measurement.channels, []
    usable = unmasked & measurement.live
    drift = Drift(ignored=tuple(grid.energy[~usable].tolist()))
    if sample.low_loss is not None:
        places = zero_loss_places(sample.low_loss, grid.dispersion) * grid.dispersion
        drift = replace(drift, zero_loss=float(np.nanmedian(places)))
    shared = Follower(drift, grid.energy).shifts(sample)[0]
    stretches = _stretches(onsets, grid, fitted & usable)
    least, by_states = _least(grid), bool(of_states) and not stretches
    if by_states:
        stretches = _stretches(of_states, grid, fitted & usable)
        least = max(least, _CHEMISTRY / grid.dispersion)
    found = _followed(drift, sample, shared, stretches, grid, least)
    if of_states and found and by_states:
        diagnostics.append(_BY_SHAPE)
    elif of_states and not found and sample.low_loss is None:
        diagnostics += _slight_drift(drift, sample, stretches, grid, by_states)
    if not found and _range(shared) < _least(grid):
        seen = _range(shared) * grid.dispersion > _STEADY
        slight = Drift(drift.zero_loss, moves=False) if seen else None
        return measurement.following(slight).noting_on_low_loss(*diagnostics)
    shifts = Follower(found or drift, grid.energy).aligned(sample)[1]
    low, high = shifts.min(), shifts.max()
    diagnostics.append(
        Code.DRIFT_FOLLOWED(
            f"The spectra have drifted by {low:+.1f} to {high:+.1f} eV, as their "
            f"{'edges' if found else 'zero-loss peaks'} show. Each is moved back before it is "
            "fitted, and energy_shift gives the map.",
            lowest=low,
            highest=high,
            by_edges=bool(found),
        )
    )
    first, last = grid.energy[usable][[0, -1]] + [grid.dispersion - low, -grid.dispersion - high]
    inside = (grid.energy >= first) & (grid.energy <= last)
    aligned = replace(measurement, channels=fitted & inside).following(found or drift)
    return aligned.noting_on_low_loss(*diagnostics)


def _least(grid: Grid) -> float:
    return max(_HARMLESS / grid.dispersion, 1.0)


def _range(shifts: Floats) -> float:
    """Without the odd pixel at either extreme."""
    return float(np.ptp(np.quantile(shifts, [0.01, 0.99])))


def _stretches(onsets: Sequence[float], grid: Grid, usable: Bools) -> list[Stretch]:
    apart: list[float] = []
    for onset in sorted(onsets):
        apart += [onset] * (not apart or onset - apart[-1] > _BEFORE)
    stretches, (start, last) = [], grid.energy[usable][[0, -1]]
    for onset, later in zip(apart, [*apart[1:], np.inf], strict=False):
        start, stop = max(start, onset - _BEFORE), min(onset + _AFTER, later - 2 * GAP, last)
        if start < onset < stop:
            a, b = np.searchsorted(grid.energy, [start, stop])
            stretches.append(Stretch(int(a), int(b), usable, grid.dispersion))
            start = stop
    return [stretch for stretch in stretches if stretch.freedom >= _FEWEST_BINS]


def _slight_drift(
    drift: Drift, sample: Pixels, stretches: list[Stretch], grid: Grid, by_states: bool
) -> list[Diagnostic]:
    """It is too slight to follow, which would add noise, but standards take it for chemistry."""
    shared = np.zeros(len(sample.counts))
    if by_states:
        found = _followed(drift, sample, shared, stretches, grid, _least(grid))
    else:
        found = _followed(
            drift, sample, shared, stretches, grid, _FELT / grid.dispersion, _is_rigid
        )
    if not found:
        return []
    return [
        Code.DRIFT_OR_VALENCE(
            f"The edges move by {2 * found.spread:.1f} eV across the map, as they would with "
            "drift. The standards take that for a change of state. If it is drift, give a low "
            "loss per pixel, or align the spectra first.",
            span=2 * found.spread,
        )
    ]


def _followed(
    drift: Drift,
    sample: Pixels,
    shared: Floats,
    stretches: list[Stretch],
    grid: Grid,
    least: float,
    judge: Callable[[Floats, Floats, list[Stretch]], bool] | None = None,
) -> Drift | None:
    """With the patterns that the sample settles on, if they show `least` channels more drift than
    is `shared`. By default `_is_drift` is the `judge` of that."""
    usable = ~np.isin(grid.energy, drift.ignored)
    before = after = moved(sample.counts, -shared, usable)
    rest = np.zeros_like(shared)
    for _ in range(_ROUNDS):
        drift = replace(drift, patterns=tuple(_pattern(after, s, grid) for s in stretches))
        previous, rest = rest, Follower(drift, grid.energy).shifts(sample)[1]
        if _range(rest) < least:
            return None
        rest -= np.median(rest)
        after = moved(sample.counts, -shared - rest, usable)
        if np.std(rest - previous) < _SETTLED:
            break
    if not (judge or _is_drift)(before, after, stretches):
        return None
    patterns = tuple(_pattern(after, stretch, grid) for stretch in stretches)
    return replace(drift, patterns=patterns, spread=max(_range(rest), least) * grid.dispersion / 2)


def _pattern(counts: Floats, stretch: Stretch, grid: Grid) -> Pattern:
    reach = reach_in_channels(grid.dispersion)
    mean = mean_spectrum(counts)
    known = np.flatnonzero(np.isfinite(mean))
    channels = np.arange(stretch.start - reach, stretch.stop + reach)
    values = np.interp(channels, known, mean[known]).astype(np.float32)
    noise = _misfit(counts, stretch, 1) / stretch.freedom
    start = grid.offset + float(channels[0]) * grid.dispersion
    return Pattern(start, tuple(values.tolist()), float(np.float32(noise)))


def _misfit(counts: Floats, stretch: Stretch, shapes: int) -> float:
    """The sum of squares that the best mixtures of so many shapes leave in a pixel, on average."""
    structure = stretch.structure(counts[:, stretch.start : stretch.stop])
    squares = np.linalg.eigvalsh(structure.T @ structure) / len(counts)
    return float(max(squares[:-shapes].sum(), 1e-9 * squares[-1], 1e-30))


def _change(before: Floats, after: Floats, stretch: Stretch, shapes: int) -> int:
    """1 if aligning makes the spectra more alike, -1 if less so, and 0 if it hardly matters."""
    old, new = (_misfit(counts, stretch, shapes) for counts in (before, after))
    share = max(_MATERIAL, _SIGNIFICANT / stretch.freedom)
    return int(np.sign(old - new)) if abs(old - new) > share * min(old, new) else 0


def _is_rigid(before: Floats, after: Floats, stretches: list[Stretch]) -> bool:
    """Whether the edges move without much change in their shapes."""
    changes = [_change(before, after, stretch, 1) for stretch in stretches]
    old, new, rest = (
        sum(_misfit(counts, stretch, shapes) for stretch in stretches)
        for counts, shapes in ((before, 1), (after, 1), (after, _SHAPES))
    )
    return 1 in changes and -1 not in changes and old - new > new - rest


def _is_drift(before: Floats, after: Floats, stretches: list[Stretch]) -> bool:
    change = partial(_change, before, after)
    changes = [change(stretch, 1) for stretch in stretches]
    if -1 in changes or 1 not in changes:
        return False
    if sum(changes) > 1:
        return True
    only = stretches[changes.index(1)]
    old, new = (_misfit(counts, only, _SHAPES) for counts in (before, after))
    return change(only, _SHAPES) > 0 and old - new > _OF_THE_REST * (_misfit(after, only, 1) - new)
