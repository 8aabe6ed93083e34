"""Where one range hands over to the next, and how far their mean spectra differ there."""

from dataclasses import replace
from typing import NamedTuple

import numpy as np

from hyperspy_bethe._arrays import AnyArray, Floats, Ints
from hyperspy_bethe._data.ranges import range_names
from hyperspy_bethe._diagnostics.codes import Code
from hyperspy_bethe._diagnostics.record import Diagnostic

from .pieces import Piece, pieces_of
from .sampled import SampledRange

#: A background can be followed across a gap of this share of its energy, but not a wider one.
_WIDEST_GAP = 0.05
#: A detector may roll off over this share of its length, so the seam keeps that far from an end.
_END_MARGIN_SHARE = 0.04
#: With fewer channels than this in common, the ranges are compared by extrapolation.
_LEAST_OVERLAP = 12
#: An overlap is compared in this many stretches, whose means have independent noise.
_STRETCHES = 6
#: A step is measured with each of these numbers of channels on either side: few follow fine
#: structure, and many average the noise. At least this many places on either side show what is
#: found where there is none.
_SIDES, _TRIALS = (3, 6, 12, 24), 20
#: Channels that seem to fade are compared with this many on either side of the seam.
_NEARBY_CHANNELS = 36
#: A step is real at this many times what chance, or the spectrum's own structure, would give.
_STEP_SIGMAS = 4.0
#: Structure feigns a step of about this many times the residuals that it leaves.
_STEP_PER_RESIDUAL = 3.0
#: A constant explains a step, and a factor does not, if it leaves this share of the squares.
_DARK_STEP_SQUARES_SHARE = 0.25
#: Short exposures, and two parts of a detector, differ by some per cent anyway. A mismatch of this
#: share of the counts is warned of, since it is as large as the best cross sections' error.
_MAX_MISMATCH = 0.05


class Seam(NamedTuple):
    """The place where two ranges meet, and how their counts differ there.

    The upper range starts at `channel`, where it lies `step` above the lower one. `factor` is the
    ratio of their counts instead. `is_dark` is whether an overlap shows the difference to be a
    constant, as that of two dark levels is.
    """

    channel: int
    step: float = 0.0
    factor: float = 1.0
    is_dark: bool = False

    @property
    def is_smooth(self) -> bool:
        """Whether the ranges continue one another, once the step is taken off."""
        return self.is_dark or abs(self.factor - 1) <= _MAX_MISMATCH


def ranges_meet(low: SampledRange, high: SampledRange) -> bool:
    """Return whether the counts of two ranges can be compared somewhere. `low` starts first."""
    end = low.span[1]
    step = max(low.grid.dispersion, high.grid.dispersion)
    return (
        high.span[0] - end < _WIDEST_GAP * end + 2 * step
        and all(r.span[1] - r.span[0] > _LEAST_OVERLAP * step for r in (low, high))
        and low.low_loss is high.low_loss
        and low.spectra.shape == high.spectra.shape
        and low.optics == high.optics
        and min(low.count, high.count) > 0
        and not high.has_zero_loss
    )


def with_sound_ends(low: SampledRange, high: SampledRange) -> tuple[SampledRange, SampledRange]:
    """Return both ranges, with their facing ends usable again if those only seemed to fade.

    The flank of a white line passes for a faded end, until the next range carries it on.
    """
    ends = (np.flatnonzero(own.usable) for own in (low, high))
    inner = np.arange(low.grid.size) <= next(ends)[-1], np.arange(high.grid.size) >= next(ends)[0]
    whole = [
        replace(own, usable=np.where(kept, own.usable, own.chosen & np.isfinite(own.mean)))
        for own, kept in zip((low, high), inner, strict=True)
    ]
    live, (lower, upper) = ([p.mean for p in pieces_of(pair)] for pair in ([low, high], whole))
    mean, cut = np.where(np.isfinite(lower), lower, upper), int(np.argmax(np.isfinite(upper)))
    near = slice(max(cut - _NEARBY_CHANNELS, 0), cut + _NEARBY_CHANNELS)
    steps = np.abs(np.diff(mean[cut - 3 : cut + 3]))
    sound = (
        low.span[1] < high.span[0]
        and steps.size == 5
        and steps[2] <= 2 * np.delete(steps, 2).max()
        and mean[near].min() >= np.nanmin(np.fmin(*live)[near])
    )
    return (whole[0], whole[1]) if sound else (low, high)


def mismatch_warnings(low: SampledRange, high: SampledRange) -> list[Diagnostic]:
    """Return a warning if two ranges' counts do not match where they meet."""
    seam = find_seam(*pieces_of(with_sound_ends(low, high)))
    if seam.is_smooth:
        return []
    both, numbers = range_names([low.number, high.number]).capitalize(), [low.number, high.number]
    if not 0 < seam.factor < np.inf:
        return [
            Code.RANGES_MISMATCH(
                f"{both} do not match where they meet: one has no counts. Check their dark levels.",
                ranges=numbers,
                factor=None,
            )
        ]
    return [
        Code.RANGES_MISMATCH(
            f"{both} do not match where they meet: range {high.number} has {seam.factor:.3g} "
            "times the counts that the exposures predict. A dark level does no harm, but a wrong "
            f"exposure makes the ratios between their elements wrong. If range {high.number} was "
            f"in truth exposed {high.over(low) * seam.factor:.3g} times as long as range "
            f"{low.number}, correct the metadata, or give exposure_ratio for each range.",
            ranges=numbers,
            factor=seam.factor,
        )
    ]


def find_seam(low: Piece, high: Piece) -> Seam:
    """Choose the channel at which `high` takes over from `low`, and measure the step there."""
    lower, upper = low.mean, high.mean
    a, b = (np.flatnonzero(np.isfinite(mean)) for mean in (lower, upper))
    start, stop = int(b[0]), int(min(a[-1], b[-1])) + 1
    # The longer exposure has less noise, so it gets the overlap.
    upper_is_longer = high.scale < low.scale
    margin = min(
        int(_END_MARGIN_SHARE * (b if upper_is_longer else a).size), max(stop - start, 0) // 2
    )
    channel = start + margin if upper_is_longer or stop <= start else stop - margin
    inner = np.arange(start + margin // 2, stop - margin // 2)
    both = inner[np.isfinite(lower[inner] + upper[inner])]
    if both.size >= _LEAST_OVERLAP:
        return _from_overlap(channel, both, lower, upper)
    return _by_extrapolation(channel, np.r_[lower[:channel], upper[channel:]])


def _factor(upper: float, lower: float) -> float:
    return float(upper / lower) if lower > 0 else np.inf


def _from_overlap(channel: int, both: Ints, lower: Floats, upper: Floats) -> Seam:
    """Measure the seam in the channels that `both` ranges have."""
    stretches = np.array_split(both, _STRETCHES)
    a, b = (np.array([mean[own].mean() for own in stretches]) for mean in (lower, upper))
    step, factor = float(np.mean(b - a)), _factor(b.sum(), a.sum())
    by_step = np.var(b - a, ddof=1)
    by_factor = np.var(b - factor * a, ddof=1) if np.isfinite(factor) else np.inf
    if abs(step) <= _STEP_SIGMAS * np.sqrt(min(by_step, by_factor) / a.size) + 1e-6 * abs(a).max():
        return Seam(channel)
    if by_step < _DARK_STEP_SQUARES_SHARE * by_factor:
        return Seam(channel, step, factor, is_dark=True)
    nearest = np.argmin([abs(own.mean() - channel) for own in stretches])
    return Seam(channel, float(b[nearest] - a[nearest]), factor)


def _by_extrapolation(channel: int, mean: Floats) -> Seam:
    """Measure the seam without an overlap, by continuing the spectrum from either side."""
    known = np.flatnonzero(np.isfinite(mean))
    place = int(np.searchsorted(known, channel))
    if not 0 < place < known.size:
        return Seam(channel)
    end, start = int(known[place - 1]) + 1, int(known[place])
    gap = start - end
    errors, steps = np.array([_step(mean, end, gap, side) for side in _SIDES]).T
    best = int(np.argmin(errors))
    step = float(steps[best])
    if not abs(step) > _STEP_SIGMAS * errors[best]:
        return Seam(channel)
    level = float(np.mean(mean[start : start + 3]))
    return Seam(channel, step, _factor(level, level - step))


def _step(mean: Floats, end: int, gap: int, side: int) -> tuple[float, float]:
    """Return the error of the step at `end`, and the step, from `side` channels on either side.

    The error comes from the steps found nearby, where there is none. It is infinite if not known.
    """
    (step,), (rest,) = _across(mean, [end], gap, side)
    away = side + gap + np.arange(max(_TRIALS, 3 * side))
    trials = [_across(mean, end + way * away, gap, side) for way in (-1, 1)]
    trials = [trial for trial in trials if np.isfinite(trial[0]).any()]
    if not (trials and np.isfinite(step)):
        return np.inf, step
    # Noise differs between the sides, and so may structure: the rougher one decides.
    chance = max(np.nanmean(steps**2) for steps, _ in trials)
    # Structure at the seam itself, such as a white line, shows in what the curve leaves.
    usual = max(np.nanmedian(rests) for _, rests in trials)
    return np.sqrt(chance + _STEP_PER_RESIDUAL**2 * max(rest - usual, 0)), step


def _across(mean: Floats, ends: AnyArray, gap: int, side: int) -> tuple[Floats, Floats]:
    """Fit a parabola with a step at each of `ends`. Return the steps and mean square residuals."""
    offsets = np.r_[-side:0, gap : gap + side]
    channels = np.add.outer(ends, offsets)
    values = np.where(channels == channels % mean.size, mean[channels % mean.size], np.nan)
    columns = np.c_[offsets >= 0, np.vander(offsets / side, 3)]
    found = values @ np.linalg.pinv(columns).T
    return found[:, 0], np.mean((values - found @ columns.T) ** 2, axis=1)
