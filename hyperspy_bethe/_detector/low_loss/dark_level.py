"""Find the level that a low loss sits on.

It shows on the gain side of the zero-loss peak, and at the far end of the tail. Real counts only
add to it, so the lower of the two is the one to go by.
"""

from typing import NamedTuple

import numpy as np

from hyperspy_bethe._arrays import Floats

#: The gain side is used from this many widths, and this many eV, before the zero-loss peak.
_PEAK_GAP_WIDTHS, _PEAK_GAP_EV = 3.0, 2.0
#: A side is cut into this many blocks, of at least one channel each.
_BLOCKS = 4
#: What is left of the peak or of the scattering falls with a power between these.
_EXPONENTS = (3.0, 1.5)
#: Without a gain side, a tail must reach this many eV, or its plasmons could pass for a level.
LONG_TAIL = 200.0
#: A level counts if it is this many standard errors, and this share of all counts.
_LEVEL_SIGMAS, _MIN_LEVEL_SHARE = 3.0, 0.005
#: Pixels have levels of their own if their two sides move together at least this closely.
_MIN_CORRELATION = 0.95
#: Fewer pixels than this can do so by chance.
_FEWEST_PIXELS = 5


class DarkLevel(NamedTuple):
    """The level under a low loss, which is `counts` per channel in the mean spectrum.

    If it differs between pixels, each shows its own in the channels `window`, where the mean
    spectrum has `in_window` counts per channel.
    """

    counts: float
    window: slice | None = None
    in_window: float = 0.0

    def of(self, rows: Floats) -> Floats | float:
        """Return the level to subtract from each of the `rows`, which are NaN where padded."""
        if self.window is None:
            return self.counts
        own = _means(rows[:, self.window], axis=1)
        return self.counts + np.nan_to_num(own - self.in_window)[:, None]


class _Side(NamedTuple):
    """What one side of the zero-loss peak, in the channels `window`, says of the dark level.

    `lowest` are the counts furthest from the peak, and `level` is what they tend to. That has an
    `uncertainty` from the unknown law of their fall, and the standard error `noise`.
    """

    lowest: float
    level: float
    uncertainty: float
    noise: float
    window: slice


def dark_level(rows: Floats, peaks: tuple[int, int], width: float, dispersion: float) -> DarkLevel:
    """Estimate the dark level of some low losses. It is zero unless it is significant.

    `rows` are NaN where padded. Their zero-loss peaks lie between the channels `peaks`, and are
    `width` channels wide.
    """
    mean = _means(rows, axis=0)
    first, last = np.flatnonzero(np.isfinite(mean))[[0, -1]]
    clear = peaks[0] - max(_PEAK_GAP_WIDTHS * width, _PEAK_GAP_EV / dispersion)
    gain = _side(mean, slice(first, int(max(min(clear, (first + peaks[0]) / 2), 0))), peaks[0])
    tail = _side(mean, slice((peaks[1] + last) // 2 + 1, last + 1), peaks[1])
    usable = gain or (last - peaks[1]) * dispersion >= LONG_TAIL
    sides = [side for side in (gain, tail) if side and usable]
    if not sides:
        return DarkLevel(0.0)
    side = min(sides, key=lambda side: side.lowest)
    # Nothing real is negative, so a level below zero is certain.
    uncertainty = side.uncertainty if side.lowest > 0 else 0.0
    level = side.level if side.lowest > 0 or side.uncertainty < -side.lowest else side.lowest
    least = max(uncertainty + _LEVEL_SIGMAS * side.noise, _MIN_LEVEL_SHARE * abs(np.nanmean(mean)))
    level = level if abs(level) > least else 0.0
    if gain and tail and _move_together(rows, gain.window, tail.window, least):
        return DarkLevel(level, side.window, float(np.nanmean(mean[side.window])))
    return DarkLevel(level)


def _means(values: Floats, axis: int) -> Floats:
    """Return the means of the finite values along an axis."""
    present = np.isfinite(values)
    with np.errstate(invalid="ignore"):
        return np.sum(values, axis=axis, where=present) / present.sum(axis=axis)


def _side(mean: Floats, window: slice, peak: int) -> _Side | None:
    """Extrapolate the counts in `window` away from the peak. Return None if it is too short."""
    channels = np.arange(mean.size)[window]
    channels = channels[np.isfinite(mean[channels])]
    if channels.size < _BLOCKS:
        return None
    blocks = np.array_split(channels, _BLOCKS)
    counts = np.array([_without_outliers(mean[block]).mean() for block in blocks])
    distance = np.abs([block.mean() - peak for block in blocks])
    levels = []
    for exponent in _EXPONENTS:
        fall = (distance / distance.max()) ** -exponent
        levels.append(counts.mean() - max(np.polyfit(fall, counts, 1)[0], 0) * fall.mean())
    # Neighbouring channels share their noise, which about doubles that of a mean.
    noise = 2 * np.std(np.diff(_without_outliers(mean[channels]))) / np.sqrt(2 * channels.size)
    outermost = float(counts[distance.argmax()])
    return _Side(outermost, float(levels[0]), float(levels[0] - levels[1]), float(noise), window)


def _without_outliers(counts: Floats) -> Floats:
    """Clip spikes and dead channels to three times the range of the other counts."""
    low, high = np.quantile(counts, [0.1, 0.9])
    return counts.clip(2 * low - high, 2 * high - low) if high > low else counts


def _move_together(rows: Floats, gain: slice, tail: slice, least: float) -> bool:
    """Return whether the rows' levels vary by more than `least`, and alike on both sides."""
    levels = np.array([_means(rows[:, window], axis=1) for window in (gain, tail)])
    levels = levels[:, np.isfinite(levels).all(axis=0)]
    if levels.shape[1] < _FEWEST_PIXELS or levels[0].std() <= least:
        return False
    return bool(np.var(levels[0] - levels[1]) < (1 - _MIN_CORRELATION) * levels.var(axis=1).sum())
