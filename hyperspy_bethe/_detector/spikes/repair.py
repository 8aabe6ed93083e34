"""Take zeroed channels and wide spikes out of each spectrum, before it is fitted.

In a window they are bridged. A gap there would count as atomic in the sum rule,
and three channels of a near-edge peak can then move an abundance by a tenth.
"""

import copy
from typing import NamedTuple

import numpy as np
from scipy.ndimage import maximum_filter1d, uniform_filter1d

from hyperspy_bethe._arrays import AnyArray, Bools, Floats, Ints
from hyperspy_bethe._detector.noise.model import Noise
from hyperspy_bethe._jit import helper, kernel
from hyperspy_bethe._spec.design import runs_of
from hyperspy_bethe._spec.records import Flag

#: What a channel lies in: no window, a window, or the first peaks of an edge.
CLEAR, WINDOW, PEAKS = 0, 1, 2
#: A spike is at most this many eV wide, and between these many channels.
_WIDEST_EV, _WIDEST_CHANNELS = 12.0, (4, 10)
#: It stands this many standard deviations high, as many electrons, and as many of the usual steps
#: between this many channels on either side.
_SPIKE_SIGMAS, _CHANNELS_BESIDE = 8.0, 8
#: One with sheer sides adds at least this share of the counts.
_MIN_SHEER_SHARE = 0.15
#: Any other adds this share, and this many times the most that two pixels have within this many
#: channels, by which a peak may drift. It takes this many pixels to tell.
_MIN_BLUNT_SHARE, _OVER_OTHERS, _DRIFT_CHANNELS, _FEWEST_PIXELS = 0.25, 2.0, 7, 4
#: A dim pixel's peak counts from this many mean steps on, if it has this share of the counts.
_ABOVE_NOISE, _MIN_PIXEL_SHARE = 4.0, 0.02
#: It ends at this share of its height.
_FOOT_SHARE = 0.03
#: The map shows an edge that adds this share to its mean.
_MIN_EDGE_SHARE = 0.05
#: The edge behind a white line has more than this share of its height.
_MIN_TAIL_SHARE = 0.06
#: A side is sheer if it makes this share of the height in one channel. No line with a top of three
#: channels has two such sides, and none that the low loss resolves falls by the second share.
_SHEER_SIDE, _SHEER_FALL = 0.75, 0.92
#: A line may seem narrower than the zero-loss peak by this factor.
_NARROWER = 0.85
#: A run of zeros is no chance if this many electrons were due in it, by this many channels beside.
_MIN_ELECTRONS_DUE, _CHANNELS_BESIDE_ZEROS = 40.0, 4
#: A channel beside it that is below this share of the next has been interpolated with it.
_INTERPOLATED_SHARE = 0.8
#: Channels are screened this many at a time, in a loop that is vectorised.
_BLOCK_CHANNELS = 128
_SPIKE_FLAG, _MISSING_FLAG = int(Flag.SPIKE), int(Flag.MISSING_CHANNELS)

#: The noise's gain, slope and dark variance.
Scales = tuple[float, float, float]


class Repairs(NamedTuple):
    """What tells a fault from real structure in a map's spectra.

    The arrays give each channel's zone, whether it is `dead` in all pixels, the map's usual
    `shape`, and as `tolerance` the share of the counts that a blunt spike must add to that.

    A spike is at most `widest` channels wide. No line makes more than `steepest` of its height in
    one channel.
    """

    zones: Ints
    dead: Bools
    shape: Floats
    tolerance: Floats
    widest: int
    steepest: float


def repairs_for(zones: Ints, dead: Bools, resolution: float | None, dispersion: float) -> Repairs:
    """Return the limits that find zeroed channels and spikes with sheer sides.

    `resolution` is the zero-loss peak's width in channels, if known.
    """
    places = np.arange(-4, 5) + np.linspace(0, 0.5, 6)[:, None]
    lines = 2.0 ** (-4 * (places / max(_NARROWER * (resolution or 0.0), 0.5)) ** 2)
    steepest = float(np.max(np.abs(np.diff(lines)).max(axis=1) / lines.max(axis=1)))
    widest = int(np.clip(_WIDEST_EV / dispersion, *_WIDEST_CHANNELS))
    return Repairs(zones, dead, np.ones(zones.size), np.full(zones.size, np.inf), widest, steepest)


def with_blunt_spike_limits(repairs: Repairs, sample: Floats, mean: Floats, count: int) -> Repairs:
    """Add the limits that find blunt spikes, which are peaks that the other pixels lack.

    `sample` is part of the `count` spectra of the `mean`, and neither has a dark offset.
    """
    reach = repairs.widest
    if len(sample) < _FEWEST_PIXELS or mean.size <= 2 * reach:
        return repairs
    sample = np.where(np.isfinite(sample), sample, np.nan_to_num(mean))
    shape = np.nan_to_num(count * mean - sample.max(axis=0))
    if not np.any(shape > 0):
        return repairs
    least = uniform_filter1d(np.abs(shape), 2 * reach + 1) / 4 + 1e-9 * shape.max()
    shape = np.maximum(shape, least) / shape.max()
    relative = sample / shape
    sides = np.maximum(relative[:, : -2 * reach], relative[:, 2 * reach :])
    # A dim pixel's peaks are mostly noise. What stands above that may be a thin surface's lines.
    excess, usual = relative[:, reach:-reach] - sides, abs(relative.mean()) or 1.0
    noise = _ABOVE_NOISE * np.abs(np.diff(relative[:, ::3])).mean(axis=1, keepdims=True)
    own = (excess - noise) / np.maximum(sides, np.maximum(noise, _MIN_PIXEL_SHARE * usual))
    peaks = np.maximum(excess / np.maximum(sides, usual), own)
    peaks[peaks.argmax(axis=0), np.arange(peaks.shape[1])] = 0
    second = peaks.max(axis=0)
    tolerance = _MIN_BLUNT_SHARE + _OVER_OTHERS * maximum_filter1d(
        np.pad(second, reach), _DRIFT_CHANNELS
    )
    for start, stop in runs_of(repairs.zones == PEAKS):
        # The lines of an element that the map hardly shows may be those of a single atom.
        smooth = uniform_filter1d(shape[start:stop], 3)
        if not np.any(smooth > (1 + _MIN_EDGE_SHARE) * np.minimum.accumulate(smooth)):
            tolerance[start:stop] = np.inf
    return repairs._replace(shape=shape, tolerance=tolerance)


class Repairer:
    """A callable that takes the faults out of the `fitted` channels of spectra."""

    def __init__(self, repairs: Repairs, fitted: Bools, noise: Noise) -> None:
        # Copies, since an array that is read-only would have the repair compiled anew.
        self._repairs, self._fitted = copy.deepcopy(repairs), np.array(fitted)
        self._dead = runs_of(repairs.dead & fitted)
        self._offset = offset = np.zeros(fitted.size) + noise.offset
        self._scales = gain, slope, dark = float(noise.gain), float(noise.slope), float(noise.dark)

        reach, highest = repairs.widest, offset.max()
        sought = (fitted & np.isfinite(repairs.tolerance))[reach:]
        factor = np.where(sought, 1 + repairs.tolerance[reach:], 0)
        factor *= repairs.shape[reach:] / repairs.shape[:-reach]
        constants = np.where(sought, offset[reach:] - factor * offset[:-reach], np.inf)
        # Falls are squared in electrons, which single precision holds in any unit of the counts.
        squares = _SPIKE_SIGMAS**2 * np.array([slope, dark - slope * highest]) / gain**2
        shares = 1 + _MIN_SHEER_SHARE, _MIN_SHEER_SHARE * highest
        self._limits = (
            factor,
            constants,
            np.array([1 / np.float64(gain), _SPIKE_SIGMAS, *squares, *shares, 0]),
        )
        self._blocks = max(-((2 * reach - fitted.size) // _BLOCK_CHANNELS), 0)

    def __call__(self, counts: Floats) -> AnyArray:
        """Repair the rows of `counts`, which is contiguous, in place, and return their flags."""
        for start, stop in self._dead:
            _bridge_all(counts, start, stop, self._repairs.zones)
        flags, found = np.zeros(len(counts), np.uint8), np.zeros((len(counts), self._blocks), bool)
        with np.errstate(over="ignore"):
            factors, constants, sheer = (own.astype(counts.dtype) for own in self._limits)
        _find_suspects(counts, factors, constants, sheer, found)
        if (rows := np.flatnonzero(found.any(axis=1))).size:
            own, marks = counts[rows].astype(float), flags[rows]
            _repair(
                own, self._repairs, found[rows], self._fitted, self._offset, self._scales, marks
            )
            counts[rows[marks > 0]], flags[rows] = own[marks > 0], marks
        return flags


def bridged(counts: AnyArray, repairs: Repairs) -> AnyArray:
    """Return the counts with the dead channels bridged, in a copy if there are any.

    Dead channels must not move with a spectrum that has drifted.
    """
    if not repairs.dead.any():
        return counts
    counts = np.array(counts, float)
    for start, stop in runs_of(repairs.dead):
        _bridge_all(counts, start, stop, repairs.zones)
    return counts


def _bridge_all(counts: Floats, start: int, stop: int, zones: Ints) -> None:
    """Bridge these channels in every row by a straight line, anchored as in `_take_out`."""
    span = 1 if np.any(zones[start:stop] == PEAKS) else (stop - start + 1) // 2
    span = min(span, start, counts.shape[1] - stop)
    if span:
        left, right = (counts[:, k : k + span].mean(1, keepdims=True) for k in (start - span, stop))
        along = (np.arange(stop - start) + (span + 1) / 2) / (stop - start + span)
        counts[:, start:stop] = left + along * (right - left)


@kernel
def _find_suspects(
    counts: Floats, factors: Floats, constants: Floats, sheer: Floats, found: Bools
) -> None:
    """Mark the blocks in which a channel meets a quick test, as every fault does and little else.

    It may be a sheer spike's last, zeroed, or part of a blunt spike. That is above `factors` times
    the counts a spike's width before it, plus `constants`.
    """
    reach = counts.shape[1] - factors.size
    per_count, least, slope, dark = sheer[0], sheer[1], sheer[2], sheer[3]
    over, raised, zero = sheer[4], sheer[5], sheer[6]
    for p in range(len(counts)):
        for block in range(found.shape[1]):
            start = block * _BLOCK_CHANNELS
            before, row = counts[p, start:], counts[p, start + reach :]
            factor, constant, seen = factors[start:], constants[start:], False
            for i in range(min(_BLOCK_CHANNELS, row.size - reach)):
                here, following = row[i], row[i + 1]
                fall = (here - following) * per_count - least
                steep = fall * abs(fall) > slope * following + dark
                high = here > over * following - raised
                seen |= (
                    (steep & high) | (here > factor[i] * before[i] + constant[i]) | (here == zero)
                )
            found[p, block] = seen


@kernel
def _repair(
    counts: Floats,
    repairs: Repairs,
    suspects: Bools,
    fitted: Bools,
    offset: Floats,
    scales: Scales,
    flags: AnyArray,
) -> None:
    """Test each channel of the suspect blocks in full, take out the faults, and flag their rows."""
    for place in range(suspects.size):
        p, block = divmod(place, suspects.shape[1])
        row, start = counts[p], repairs.widest + _BLOCK_CHANNELS * block
        stop = min(start + _BLOCK_CHANNELS, fitted.size - repairs.widest)
        for i in range(start, stop if suspects[p, block] else start):
            if not fitted[i]:
                continue
            if row[i] == 0:
                if row[i - 1] != 0 and _removed_zeros(row, i, repairs, scales[0], offset):
                    flags[p] |= _MISSING_FLAG
            elif _removed_sheer_spike(row, i, repairs, scales, offset) or _removed_blunt_spike(
                row, i, repairs, scales, offset
            ):
                flags[p] |= _SPIKE_FLAG


@helper
def _stands_out(excess: float, level: float, scales: Scales) -> bool:
    """Return whether `excess` counts on top of `level` are too many to be noise."""
    gain, slope, dark = scales
    excess -= _SPIKE_SIGMAS * gain
    return (excess > 0) & (excess * excess > _SPIKE_SIGMAS**2 * (slope * level + dark))


@helper
def _above_the_scatter(row: Floats, start: int, stop: int, height: float) -> bool:
    """Return whether `height` is far above most steps between channels beside the fault.

    In vacuum, or where a background was removed, the counts say nothing of the noise.
    """
    votes = 0
    for k in range(_CHANNELS_BESIDE):
        for i in (start - 2 - k, stop + k):
            if 0 <= i < row.size - 1:
                votes += 1 if _SPIKE_SIGMAS * abs(row[i + 1] - row[i]) < height else -1
    return votes > 0


@helper
def _removed_zeros(row: Floats, start: int, repairs: Repairs, gain: float, offset: Floats) -> bool:
    """Take out the run of zeros from `start` on if it is no chance, and return whether it was."""
    stop = start
    while stop < row.size and row[stop] == 0:
        stop += 1
    if start <= _CHANNELS_BESIDE_ZEROS or stop + _CHANNELS_BESIDE_ZEROS >= row.size:
        return False
    level = np.inf
    for k in range(1, _CHANNELS_BESIDE_ZEROS + 1):
        level = min(level, row[start - 1 - k], row[stop + k])
    if (
        not (level - max(offset[start], 0.0)) * (stop - start) > _MIN_ELECTRONS_DUE * gain
        or level <= 0
    ):
        return False
    if stop - start < 2 and not _above_the_scatter(row, start, stop, 2 * level):
        return False
    start -= row[start - 1] < _INTERPOLATED_SHARE * min(row[start - 2], row[start - 3])
    stop += row[stop] < _INTERPOLATED_SHARE * min(row[stop + 1], row[stop + 2])
    _take_out(row, start, stop, repairs, offset)
    return True


@helper
def _removed_sheer_spike(
    row: Floats, last: int, repairs: Repairs, scales: Scales, offset: Floats
) -> bool:
    """Take out a spike that ends in channel `last`, with sides that no line has.

    Return whether there was one.
    """
    fall, level = row[last] - row[last + 1], max(row[last + 1] - offset[last], 0.0)
    if not (fall > _MIN_SHEER_SHARE * level and _stands_out(fall, level, scales)):
        return False
    first, top, lowest = last, row[last], row[last]
    # It goes back for as long as the counts stay well above those after it.
    while last - first + 1 < repairs.widest and row[first - 1] > row[last + 1] + fall / 4:
        first -= 1
    rising = first
    for i in range(first, last + 1):
        top = max(top, row[i])
        if row[i] - row[i - 1] > row[rising] - row[rising - 1]:
            rising = i
    rise = row[rising] - row[rising - 1]
    for i in range(rising, last + 1):
        lowest = min(lowest, row[i])
    before, after = row[max(rising - 2, 0)], row[min(last + 2, row.size - 1)]
    side = min(rise / (top - before), fall / (top - after))
    flat = last - rising >= 2 and 2 * lowest > top + max(before, after)
    if side > (_SHEER_SIDE if flat else max(_SHEER_SIDE, repairs.steepest)) and rise > fall / 2:
        first = rising
    elif not (
        repairs.steepest < _SHEER_FALL < fall / (top - min(after, row[last + 1]))
        and row[first - 1] <= row[last + 1] + fall / 4
    ):
        return False
    # Unless the low loss resolves them, white lines can be as sheer as anything.
    if repairs.steepest > _SHEER_FALL and (repairs.zones[last] == PEAKS or not flat):
        return False
    if side > 1 / _SHEER_SIDE:
        return False
    if not _above_the_scatter(row, first, last + 1, fall):
        return False
    _take_out(row, first, last + 1, repairs, offset)
    return True


@helper
def _removed_blunt_spike(
    row: Floats, i: int, repairs: Repairs, scales: Scales, offset: Floats
) -> bool:
    """Take out a spike with its top in channel `i`, where other pixels have no such peak.

    Return whether there was one.
    """
    reach, shape, (_, slope, dark) = repairs.widest, repairs.shape, scales
    usual = max(
        _over_shape(row, i - reach, shape, offset), _over_shape(row, i + reach, shape, offset)
    )
    level = max(usual, 0.0) * shape[i]
    excess = row[i] - offset[i] - usual * shape[i]
    if not (excess > repairs.tolerance[i] * level and _stands_out(excess, level, scales)):
        return False
    if _over_shape(row, i + 1, shape, offset) > _over_shape(row, i, shape, offset):
        return False
    foot = usual + max(2 * np.sqrt(slope * level + dark), _FOOT_SHARE * excess) / shape[i]
    start, stop = i, i + 1
    while _over_shape(row, start - 1, shape, offset) > foot:
        start -= 1
    while _over_shape(row, stop, shape, offset) > foot:
        stop += 1
    start, stop = max(start - 1, 1), min(stop + 1, row.size - 1)
    if repairs.zones[i] == PEAKS:
        first, end = start, stop
        while first > 1 and repairs.zones[first] == PEAKS:
            first -= 1
        while end < row.size and (repairs.zones[end] == PEAKS or end < stop + reach):
            end += 1
        before = _mean_over_shape(row, max(first - reach, 0), first, shape, offset)
        if (
            not _mean_over_shape(row, stop, end, shape, offset) - before
            < _MIN_TAIL_SHARE * excess / shape[i]
        ):
            return False
    if not _above_the_scatter(row, start, stop, excess):
        return False
    _take_out(row, start, stop, repairs, offset)
    return True


@helper
def _over_shape(row: Floats, i: int, shape: Floats, offset: Floats) -> float:
    """Return a channel's counts, less their offset, over the usual shape."""
    return (row[i] - offset[i]) / shape[i]


@helper
def _mean_over_shape(row: Floats, start: int, stop: int, shape: Floats, offset: Floats) -> float:
    counts = usual = 0.0
    for i in range(start, stop):
        counts += row[i] - offset[i]
        usual += shape[i]
    return counts / usual


@helper
def _take_out(row: Floats, start: int, stop: int, repairs: Repairs, offset: Floats) -> None:
    """Replace the channels with a bridge of the usual shape, or with NaN outside the windows.

    A bridge rests on as many channels as it spans, which gives it their noise, but among peaks on
    the nearest two.
    """
    zone, shape = CLEAR, repairs.shape
    for i in range(start, stop):
        zone = max(zone, repairs.zones[i])
    span = min(1 if zone == PEAKS else (stop - start + 1) // 2, start, row.size - stop)
    left = _mean_over_shape(row, start - span, start, shape, offset) if zone != CLEAR else np.nan
    right = _mean_over_shape(row, stop, stop + span, shape, offset)
    for i in range(start, stop):
        along = (i - start + (span + 1) / 2) / (stop - start + span)
        row[i] = offset[i] + shape[i] * (left + along * (right - left))
