"""Find where two exposures were joined into one trace."""

import math
from collections.abc import Sequence
from typing import NamedTuple

import numpy as np
from scipy.ndimage import median_filter

from hyperspy_bethe._arrays import Floats

#: A step is judged on this share of its loss on either side, and on at least this many channels.
_SIDE_SHARE, _MIN_SIDE_CHANNELS = 0.06, 5
#: Exposures are blended, or resampled, over at most this many channels.
_BLEND = 3
#: A step counts from this factor, and from this many standard errors.
_MIN_STEP_FACTOR, _STEP_SIGMAS = 1.5, 8.0
#: No edge on a background jumps by this factor within `_BLEND` channels.
_MAX_EDGE_JUMP = 12.0
#: A smaller step makes this share of its rise in one channel, which an edge can only if the
#: zero-loss peak is narrower than this many channels.
_ABRUPT_SHARE, _RESOLVED_WIDTH = 0.85, 1.6
#: Even then only these look like a step: Al and Si L, and K from Be to F, in eV.
SHARP_EDGES = (73.0, 99.0, 111.0, 188.0, 284.0, 401.0, 532.0, 685.0)
#: An edge's own steps lie between these many eV from a tabulated onset.
_BEFORE_ONSET, _AFTER_ONSET = 10.0, 25.0
#: Past this many eV a spectrum's exponent changes by less than this from one side to the other,
#: give or take this many standard errors.
_PAST_PLASMONS, _MAX_BEND, _BEND_SIGMAS = 120.0, 1.2, 3.0
#: This many of the largest jumps are looked at.
_JUMPS_TRIED = 6


class Joint(NamedTuple):
    """A step in a trace where one exposure ends and another begins.

    From `channel` on the counts are `factor` times higher. The `blended` channels before it belong
    to neither side. It is `smooth` if both sides fall alike, as one spectrum's would.
    """

    channel: int
    factor: float
    blended: int
    smooth: bool


def find_joints(
    trace: Floats, loss: Floats, first: int, width: float, onsets: Sequence[float]
) -> list[Joint]:
    """Return the steps after the channel `first` that no edge explains, in ascending order.

    `loss` is each channel's distance from the zero-loss peak in eV, and `width` is that peak's
    width in channels. `onsets` are those of the expected edges, in eV.
    """
    trace = np.nan_to_num(trace)
    level = median_filter(trace, 2 * _MIN_SIDE_CHANNELS + 1, mode="nearest")
    # A few counts say nothing of a factor.
    logs = np.log(np.maximum(level, 1e-3 * np.abs(trace[first:]).mean() + np.finfo(float).tiny))
    jumps = np.zeros(trace.size)
    jumps[_BLEND:] = np.abs(logs[_BLEND:] - logs[:-_BLEND])
    jumps[: first + _MIN_SIDE_CHANNELS + _BLEND] = jumps[-2 * _MIN_SIDE_CHANNELS - _BLEND :] = 0
    found = []
    for _ in range(_JUMPS_TRIED):
        k = int(jumps.argmax())
        if jumps[k] < math.log(_MIN_STEP_FACTOR):
            break
        jumps[max(k - 2 * _MIN_SIDE_CHANNELS, 0) : k + 2 * _MIN_SIDE_CHANNELS] = 0
        near = np.arange(k - _BLEND - 1, k + _BLEND)
        rises = np.diff(trace[near]) * np.sign(logs[k] - logs[k - _BLEND])
        channel = int(near[rises.argmax() + 1])
        at_edge = _near_onset(loss[channel], onsets)
        abrupt = rises.max() > _ABRUPT_SHARE * abs(trace[channel + 1] - trace[channel - 2])
        abrupt &= rises.max() > _ABRUPT_SHARE * abs(level[channel + 2] - level[channel - 3])
        blended = 0 if abrupt else _BLEND
        channel += 0 if abrupt else 1
        factor, error, smooth = _factor(trace, loss, channel, blended, first)
        size = abs(math.log(factor))
        unnamed = width < _RESOLVED_WIDTH and (
            not smooth or _near_onset(loss[channel], SHARP_EDGES)
        )
        plain = factor < 1 or not (at_edge or unnamed)
        least = _MIN_STEP_FACTOR if abrupt and plain else _MAX_EDGE_JUMP * (1 + at_edge)
        if size > max(math.log(least), _STEP_SIGMAS * error):
            found.append(Joint(channel, factor, blended, smooth))
    return sorted(found)


def _near_onset(loss: float, onsets: Sequence[float]) -> bool:
    return any(-_BEFORE_ONSET < loss - onset < _AFTER_ONSET for onset in onsets)


def _factor(
    trace: Floats, loss: Floats, channel: int, blended: int, first: int
) -> tuple[float, float, bool]:
    """Measure a step by fitting power laws of one exponent to its two sides.

    Return the factor between them, its relative error, and whether one exponent will do.
    """
    side = max(round(_SIDE_SHARE * loss[channel] / (loss[1] - loss[0])), _MIN_SIDE_CHANNELS)
    before = np.arange(max(channel - blended - side, first), channel - blended)
    after = np.arange(channel, min(channel + side, trace.size))
    if min(before.size, after.size) < 3 or min(trace[before].sum(), trace[after].sum()) <= 0:
        return 1.0, np.inf, False
    slopes, weights, errors = [], [], []
    for part in (before, after):
        x, y = np.log(loss[part] / loss[channel]), trace[part] / trace[part].mean()
        line = np.polyfit(x, y, 1)
        errors.append(np.std(y - np.polyval(line, x)) / math.sqrt(part.size - 2) + 1e-9)
        slopes.append(line[0])
        weights.append(np.var(x) / errors[-1] ** 2)
    shape = (loss.clip(loss[first]) / loss[channel]) ** np.clip(
        np.average(slopes, None, weights), -9, 9
    )
    low, high = (trace[part].sum() / shape[part].sum() for part in (before, after))
    allowed = _MAX_BEND + _BEND_SIGMAS * math.sqrt(sum(1 / weight for weight in weights))
    smooth = loss[channel] < _PAST_PLASMONS or abs(slopes[0] - slopes[1]) < allowed
    return float(high / low), float(np.hypot(*errors)), bool(smooth)
