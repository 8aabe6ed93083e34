"""Tell from the sample whether a map has drifted in energy, and make the patterns to follow it by.

Chemistry moves edges too, but each by its own amount, and it changes their shape. So drift is
followed only if one shift per pixel makes the spectra more alike at every edge that it changes.
Noise can be aligned as well, so the shifts must also pass the test in `confirmation`.
"""

from collections.abc import Callable, Sequence
from dataclasses import replace
from functools import partial

import numpy as np

from hyperspy_bethe._arrays import AnyArray, Bools, Floats
from hyperspy_bethe._data.pixels import Pixels, mean_spectrum
from hyperspy_bethe._detector.measurement import Measurement
from hyperspy_bethe._diagnostics.codes import Code
from hyperspy_bethe._diagnostics.record import Diagnostic
from hyperspy_bethe._spec.design import without_padding
from hyperspy_bethe._spec.edge import GAP
from hyperspy_bethe._spec.grid import Grid

from .confirmation import gap_for, halves, has_plain_peak, is_confirmed
from .correction import (
    Drift,
    DriftCorrector,
    Pattern,
    Stretch,
    moved,
    reach_in_channels,
    zero_loss_places,
)

#: A pattern runs from and to these many eV around an onset. Edges that lie closer share one.
_BEFORE_ONSET, _AFTER_ONSET = 35.0, 60.0
#: A pattern needs this many bins more than its background has terms, and a map this many pixels.
_FEWEST_BINS, _FEWEST_PIXELS = 6, 6
#: Drift over fewer eV than this, or less than a channel, stays within the fine structure's reach.
_HARMLESS_DRIFT = 1.5
#: A zero-loss peak that moves by fewer eV than this gets no map of its own.
_MIN_RECORDED_DRIFT = 0.2
#: Patterns and shifts are found in turn, at most this often, until they move by less than so many
#: channels.
_MAX_ROUNDS, _SETTLED_CHANNELS = 12, 0.1
#: Aligning changes an edge if it changes its misfit by this share, and by this many times the
#: variance of a bin in each pixel.
_MIN_MISFIT_SHARE, _MIN_MISFIT_VARIANCES = 0.1, 10.0
#: With one edge alone to go by, mixtures of this many shapes must fail where a shift succeeds.
#: The shift must also gain this share of the differences in shape that it leaves, or the pixels
#: are in different states, and their edges lie apart for that reason.
_SHAPES, _MIN_SHARE_OF_REST = 3, 0.25
#: A change of state moves an edge by up to this many eV, and standards feel a drift of that many.
_MAX_CHEMICAL_SHIFT, _DRIFT_FELT_BY_STANDARDS = 4.5, 0.3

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
    shared = DriftCorrector(drift, grid.energy).shifts(sample)[0]
    if _extent(shared) >= _min_drift(grid) and not _peaks_move(sample.low_loss, shared, grid):
        drift, shared = replace(drift, zero_loss=None), np.zeros_like(shared)
    stretches = _stretches(onsets, grid, fitted & usable)
    least, by_states = _min_drift(grid), bool(of_states) and not stretches
    if by_states:
        stretches = _stretches(of_states, grid, fitted & usable)
        least = max(least, _MAX_CHEMICAL_SHIFT / grid.dispersion)
    found = _drift_by_edges(drift, measurement, shared, stretches, least)
    if of_states and found and by_states:
        diagnostics.append(_BY_SHAPE)
    elif of_states and not found and sample.low_loss is None:
        diagnostics += _slight_drift(drift, measurement, stretches, by_states)
    if not found and _extent(shared) < _min_drift(grid):
        seen = _extent(shared) * grid.dispersion > _MIN_RECORDED_DRIFT
        slight = Drift(drift.zero_loss, moves=False) if seen else None
        return measurement.following(slight).noting_on_low_loss(*diagnostics)
    shifts = DriftCorrector(found or drift, grid.energy).aligned(sample)[1]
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


def _min_drift(grid: Grid) -> float:
    """Return the smallest drift that is worth following, in channels."""
    return max(_HARMLESS_DRIFT / grid.dispersion, 1.0)


def _extent(shifts: Floats) -> float:
    """Return the distance from the lowest shift to the highest, without the outer 1 % of each."""
    return float(np.ptp(np.quantile(shifts, [0.01, 0.99])))


def _stretches(onsets: Sequence[float], grid: Grid, usable: Bools) -> list[Stretch]:
    """Return the stretches of channels around the onsets that are long enough to show drift."""
    apart: list[float] = []
    for onset in sorted(onsets):
        apart += [onset] * (not apart or onset - apart[-1] > _BEFORE_ONSET)
    stretches, (start, last) = [], grid.energy[usable][[0, -1]]
    for onset, later in zip(apart, [*apart[1:], np.inf], strict=False):
        start, stop = (
            max(start, onset - _BEFORE_ONSET),
            min(onset + _AFTER_ONSET, later - 2 * GAP, last),
        )
        if start < onset < stop:
            a, b = np.searchsorted(grid.energy, [start, stop])
            stretches.append(Stretch(int(a), int(b), usable, grid.dispersion))
            start = stop
    return [stretch for stretch in stretches if stretch.freedom >= _FEWEST_BINS]


def _slight_drift(
    drift: Drift, measurement: Measurement, stretches: list[Stretch], by_states: bool
) -> list[Diagnostic]:
    """Warn of a drift that is too slight to follow, but that standards take for chemistry.

    Following it would add noise.
    """
    grid, shared = measurement.frame.grid, np.zeros(len(measurement.sample.subset.counts))
    least = _min_drift(grid) if by_states else _DRIFT_FELT_BY_STANDARDS / grid.dispersion
    judge = None if by_states else _is_rigid
    found = _drift_by_edges(drift, measurement, shared, stretches, least, judge)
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


def _drift_by_edges(
    drift: Drift,
    measurement: Measurement,
    shared: Floats,
    stretches: list[Stretch],
    least: float,
    judge: Callable[[Floats, Floats, list[Stretch]], bool] | None = None,
) -> Drift | None:
    """Return the drift with the edges' patterns, or None if the edges show no drift.

    They must show `least` channels more drift than is `shared` with the low loss, and `judge`, by
    default `_is_drift`, must accept the spectra before and after aligning.
    """
    grid, sample = measurement.frame.grid, measurement.sample.subset
    rest = _settled_shifts(drift, sample, shared, stretches, grid, least)
    if rest is None:
        return None
    usable = ~np.isin(grid.energy, drift.ignored)
    before, after = (moved(sample.counts, -shifts, usable) for shifts in (shared, shared + rest))
    if not (judge or _is_drift)(before, after, stretches):
        return None
    gap = gap_for(measurement.scatter.correlation, _extent(rest))
    if not _edges_move(drift, sample, shared, stretches, grid, gap):
        return None
    patterns = tuple(_pattern(after, stretch, grid) for stretch in stretches)
    return replace(drift, patterns=patterns, spread=max(_extent(rest), least) * grid.dispersion / 2)


def _settled_shifts(
    drift: Drift, sample: Pixels, shared: Floats, stretches: list[Stretch], grid: Grid, least: float
) -> Floats | None:
    """Return the edges' shifts beyond the `shared` ones, or None if they span less than `least`.

    Patterns and shifts are found in turn until they settle.
    """
    usable = ~np.isin(grid.energy, drift.ignored)
    rest = np.zeros_like(shared)
    for _ in range(_MAX_ROUNDS):
        aligned = moved(sample.counts, -shared - rest, usable)
        drift = replace(drift, patterns=tuple(_pattern(aligned, s, grid) for s in stretches))
        previous, rest = rest, DriftCorrector(drift, grid.energy).shifts(sample)[1]
        if _extent(rest) < least:
            return None
        rest -= np.median(rest)
        if np.std(rest - previous) < _SETTLED_CHANNELS:
            break
    return rest


def _edges_move(
    drift: Drift, sample: Pixels, shared: Floats, stretches: list[Stretch], grid: Grid, gap: int
) -> bool:
    """Return whether the shifts of the edges in half of the channels hold for the other half."""
    usable = ~np.isin(grid.energy, drift.ignored)
    finding, judging = halves(np.where(usable, sample.counts, np.nan), gap)
    rest = _settled_shifts(drift, sample._replace(counts=finding), shared, stretches, grid, 0)
    assert rest is not None

    def edges(rows: Floats) -> Floats:
        return np.hstack([s.structure(rows[:, s.start : s.stop]) for s in stretches])

    # Slight shifts of the zero-loss peaks may be noise, and to undo those is no sign of drift.
    otherwise = shared if _extent(shared) >= _min_drift(grid) else np.zeros_like(shared)
    return is_confirmed(finding, judging, shared + rest, otherwise, edges)


def _peaks_move(low_losses: AnyArray, shared: Floats, grid: Grid) -> bool:
    """Return whether the shifts that were found for the zero-loss peaks are more than noise.

    Sharp, tall peaks are believed as they are: they may be too narrow to show in both halves of the
    channels. For others, the shifts in one half must hold for the other.
    """
    low_losses = without_padding(low_losses)
    plain = has_plain_peak(low_losses, grid.dispersion)
    if plain.any() and _extent(shared[plain]) >= _min_drift(grid):
        return True
    finding, judging = halves(low_losses)
    places = zero_loss_places(finding, grid.dispersion)
    if np.isnan(places).all():
        return False
    shifts = np.nan_to_num(places - np.nanmedian(places))
    return is_confirmed(finding, judging, shifts, np.zeros_like(shifts), np.nan_to_num)


def _pattern(counts: Floats, stretch: Stretch, grid: Grid) -> Pattern:
    """Return the mean of the spectra over a stretch, as the pattern to align them to."""
    reach = reach_in_channels(grid.dispersion)
    mean = mean_spectrum(counts)
    known = np.flatnonzero(np.isfinite(mean))
    channels = np.arange(stretch.start - reach, stretch.stop + reach)
    values = np.interp(channels, known, mean[known]).astype(np.float32)
    noise = _misfit(counts, stretch, 1) / stretch.freedom
    start = grid.offset + float(channels[0]) * grid.dispersion
    return Pattern(start, tuple(values.tolist()), float(np.float32(noise)))


def _misfit(counts: Floats, stretch: Stretch, shapes: int) -> float:
    """Return the sum of squares that the best mixtures of so many shapes leave per pixel."""
    structure = stretch.structure(counts[:, stretch.start : stretch.stop])
    squares = np.linalg.eigvalsh(structure.T @ structure) / len(counts)
    return float(max(squares[:-shapes].sum(), 1e-9 * squares[-1], 1e-30))


def _change(before: Floats, after: Floats, stretch: Stretch, shapes: int) -> int:
    """Return 1 if aligning makes the spectra more alike, -1 if less, 0 if it hardly matters."""
    old, new = (_misfit(counts, stretch, shapes) for counts in (before, after))
    share = max(_MIN_MISFIT_SHARE, _MIN_MISFIT_VARIANCES / stretch.freedom)
    return int(np.sign(old - new)) if abs(old - new) > share * min(old, new) else 0


def _is_rigid(before: Floats, after: Floats, stretches: list[Stretch]) -> bool:
    """Return whether the edges move without much change in their shapes."""
    changes = [_change(before, after, stretch, 1) for stretch in stretches]
    old, new, rest = (
        sum(_misfit(counts, stretch, shapes) for stretch in stretches)
        for counts, shapes in ((before, 1), (after, 1), (after, _SHAPES))
    )
    return 1 in changes and -1 not in changes and old - new > new - rest


def _is_drift(before: Floats, after: Floats, stretches: list[Stretch]) -> bool:
    """Return whether aligning helps as it would with drift, rather than with chemistry.

    No edge may get worse. Either two get better, or one does by more than mixed states explain.
    """
    change = partial(_change, before, after)
    changes = [change(stretch, 1) for stretch in stretches]
    if -1 in changes or 1 not in changes:
        return False
    if sum(changes) > 1:
        return True
    only = stretches[changes.index(1)]
    old, new = (_misfit(counts, only, _SHAPES) for counts in (before, after))
    return change(only, _SHAPES) > 0 and old - new > _MIN_SHARE_OF_REST * (
        _misfit(after, only, 1) - new
    )
