"""Find narrow X-ray spikes by a fit's residuals or by their sharpness, and spare white lines."""

from typing import NamedTuple

import numpy as np
from scipy.ndimage import maximum_filter1d

from hyperspy_bethe._arrays import AnyArray, Bools, Floats, Ints
from hyperspy_bethe._detector.noise.model import Noise
from hyperspy_bethe._jit import kernel
from hyperspy_bethe._spec.design import Design

#: A spike stands this many standard deviations high, and as many electrons, which allows for the
#: long tail of Poisson noise at low dose.
_SPIKE_SIGMAS = 8.0
#: The share of the model that a spike must add: outside the windows, and under hats no wider than
#: the zero-loss peak. Wider hats can miss a white line by any amount.
_MIN_SHARE_OUTSIDE, _MIN_SHARE_UNDER_HATS = 0.05, 0.6
_MAX_SHARPNESS = 4.0
#: The residuals this many channels from a lone spike are under a quarter of its own, which leaves
#: at least this share of it above the line through those channels.
_BESIDE, _LEFT_ABOVE = 4, 0.75


class SpikeLimits(NamedTuple):
    """The thresholds that tell a spike from a white line.

    A spike is a lone residual of more than `tolerance` times the model, or a channel with more than
    `sharpness` times the sum of its neighbours, which no peak as wide as the zero loss has.
    """

    tolerance: Floats
    sharpness: float


def spike_limits(design: Design, resolution: float | None) -> SpikeLimits:
    """Return the thresholds for spikes in a fit of this design.

    `resolution` is the width of the zero-loss peak in channels, if known.
    """
    width = resolution or 0.5
    tolerance = np.full(design.energy.size, _MIN_SHARE_OUTSIDE)
    for hats in design.hats:
        under = slice(max(hats.start, 0), max(hats.stop, 0))
        tolerance[under] = _MIN_SHARE_UNDER_HATS if hats.width <= 1.25 * width else np.inf
    for channels in design.covered:  # Standards too can miss a white line by any amount.
        tolerance[channels] = np.inf
    # A Gaussian's top is 2^(4 / width^2) times its neighbours; real peaks are more pointed.
    return SpikeLimits(tolerance, float(min(0.65 * 2 ** (4 / max(width, 1) ** 2), _MAX_SHARPNESS)))


def may_hold_spikes(
    counts: Floats, fitted: Bools, limits: SpikeLimits, noise: Noise, weights: Floats | None
) -> Bools:
    """Return which rows are worth `spiked_channels`, judged by their counts alone.

    `weights` are 1 / variance, if the rows have a variance of their own.
    """
    kind = counts.dtype
    electrons = counts - np.asarray(noise.offset, kind) if np.any(noise.offset) else counts
    # Heights are squared in electrons, which single precision holds in any unit of the counts.
    unit, slope, dark, floor = noise.gain, noise.slope, noise.dark, _SPIKE_SIGMAS * noise.slope
    if weights is not None:
        unit, slope, dark, floor = 1.0, 0.0, 1.0, 0.0
    variance = _SPIKE_SIGMAS**2 * np.array([slope, dark]) / unit**2
    scales = np.array(
        [1 / (unit * _LEFT_ABOVE), floor / unit, *variance, limits.sharpness, 0.5], kind
    )
    tolerance = np.where(fitted, limits.tolerance / 2, np.inf).astype(kind)
    own, found = fitted[None] if weights is None else weights, np.empty(len(counts), bool)
    _scan(np.ascontiguousarray(electrons), own.astype(kind), tolerance, scales, found)
    return found


@kernel
def _scan(
    electrons: AnyArray, weights: AnyArray, tolerance: AnyArray, scales: AnyArray, found: Bools
) -> None:
    """Test each channel against the line through those beside it. A missing one makes that 0.

    All numbers are of one type, so that the loop is vectorised in single precision too.
    """
    per_count, floor, slope, dark = scales[0], scales[1], scales[2], scales[3]
    sharpness, half, zero = scales[4], scales[5], scales[5] - scales[5]
    for p in range(len(electrons)):
        row, own, n, seen = (
            electrons[p],
            weights[p if len(weights) > 1 else 0],
            tolerance.size,
            False,
        )
        for i in range(n - 2 * _BESIDE):
            here, level = row[i + _BESIDE], (row[i] + row[i + 2 * _BESIDE]) * half
            level = level if level > zero else zero
            excess = (here - level) * per_count - floor
            high = excess * own[i + _BESIDE] * abs(excess) > slope * level + dark
            lone = here - level > tolerance[i + _BESIDE] * level
            seen |= high & (
                lone | (here > sharpness * (row[i + _BESIDE - 1] + row[i + _BESIDE + 1]))
            )
        for k in range(2 * _BESIDE if n > 3 * _BESIDE else 0):  # The ends have only one side.
            i, step = (k, _BESIDE) if k < _BESIDE else (n - 2 * _BESIDE + k, -_BESIDE)
            end = max(row[i + step], 2 * row[i + step] - row[i + 2 * step])
            end = end if end > 0 else 0.0
            above = (row[i] - end) * per_count * _LEFT_ABOVE - floor
            high = above * own[i] * abs(above) > slope * end + dark
            seen |= high & (row[i] - end > tolerance[i] * end)
        found[p] = seen


def spiked_channels(
    counts: Floats,
    residuals: Floats,
    weights: Floats,
    limits: SpikeLimits,
    noise: Noise,
    own_variance: bool,
) -> tuple[Ints, Ints]:
    """Return the rows and the channels of spikes and of their neighbours.

    With `own_variance` the `weights` are 1 / variance. Otherwise they only say what is fitted.
    """
    n, weights = counts.shape[1], np.broadcast_to(weights, counts.shape)
    used, electrons = weights > 0, counts - noise.offset
    slope = 0.0 if own_variance else noise.slope
    variance, floor = 1 / weights if own_variance else noise.dark, _SPIKE_SIGMAS * slope
    model = maximum_filter1d(np.where(used, electrons - residuals, 0).clip(0), 5, mode="constant")
    around = np.pad(np.where(used, residuals, 0), ((0, 0), (_BESIDE, _BESIDE)))
    beside = np.maximum(around[:, :n], around[:, -n:])
    least = np.maximum(floor + _SPIKE_SIGMAS * np.sqrt(slope * model + variance), 4 * beside)
    lone = (residuals > least) & (residuals > limits.tolerance * model)
    # A narrow hat swallows a spike, which then shows in the counts alone.
    sides = np.maximum(np.roll(electrons, 1, axis=1) + np.roll(electrons, -1, axis=1), 0)
    deviation = (1 + limits.sharpness) * np.sqrt(slope * sides + variance)
    sharp = electrons > limits.sharpness * sides + 2 * floor + _SPIKE_SIGMAS * deviation
    sharp &= np.roll(used, 1, axis=1) & np.roll(used, -1, axis=1)
    spiked = np.zeros(counts.shape, bool)
    used = used & (np.arange(n) > 0) & (np.arange(n) < n - 1)
    for row, i in np.argwhere((lone | sharp) & used):
        if not spiked[row, i]:
            top = i
            while top + 1 < min(n, i + 4) and counts[row, top + 1] > counts[row, top]:
                top += 1
            spiked[row, i - 1 : top + 2] = True
    rows, channels = np.nonzero(spiked)
    return rows, channels


def remove_sharp_spikes(counts: Floats, fitted: Bools, sharpness: float, noise: Noise) -> Ints:
    """Set spikes and their neighbours to NaN by sharpness alone, and count them in each row.

    It is for the conventional method, which has no residuals.
    """
    electrons = counts - noise.offset
    sides = np.maximum(electrons[:, :-2] + electrons[:, 2:], 0)
    deviation = (1 + sharpness) * np.sqrt(noise.slope * sides + noise.dark)
    excess = electrons[:, 1:-1] - sharpness * sides
    spikes = (
        (excess > _SPIKE_SIGMAS * (2 * noise.slope + deviation))
        & fitted[:-2]
        & fitted[1:-1]
        & fitted[2:]
    )
    for part in (counts[:, :-2], counts[:, 1:-1], counts[:, 2:]):
        part[spikes] = np.nan
    return spikes.sum(axis=1)
