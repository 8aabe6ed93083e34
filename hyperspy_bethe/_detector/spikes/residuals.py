"""Find narrow X-ray spikes by a fit's residuals or by their sharpness, and spare white lines."""

from typing import NamedTuple

import numpy as np

from hyperspy_bethe._arrays import Bools, Floats, Ints
from hyperspy_bethe._compiled.jit import compiled
from hyperspy_bethe._compiled.lanes import positive, summed
from hyperspy_bethe._detector.noise.model import Noise
from hyperspy_bethe._spec.design import Design

#: A spike stands this many standard deviations high, and as many electrons, which allows for the
#: long tail of Poisson noise at low dose.
_SPIKE_SIGMAS = 8.0
#: The share of the model that a spike must add: outside the windows, and under hats no wider than
#: the zero-loss peak. Wider hats can miss a white line by any amount.
_MIN_SHARE_OUTSIDE, _MIN_SHARE_UNDER_HATS = 0.05, 0.6
_MAX_SHARPNESS = 4.0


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


@summed
def _outliers(
    residual: Floats,
    before: Floats,
    here: Floats,
    after: Floats,
    slope: float,
    dark: float,
    sharpness: float,
    least: float,
) -> Bools:
    """Count the channels that may hold a spike: a superset of `_suspects`, at half the cost."""
    far = residual * abs(residual) > slope * (here - residual) + dark
    return far | (here > sharpness * (before + after) + least)


@summed
def _suspects(
    weight: Floats,
    residual: Floats,
    tolerance: Floats,
    before: Floats,
    here: Floats,
    after: Floats,
    sharpness: float,
    offset: float,
    slope: float,
    dark: float,
    own_variance: float,
) -> Bools:
    """Count the fitted channels that may hold a spike, to see if the full test is needed."""
    floor = _SPIKE_SIGMAS * slope
    model, excess = positive(here - offset - residual), residual - floor
    sharp = here - sharpness * positive(before + after - 2 * offset) > 2 * floor + offset
    square = excess * abs(excess) * (weight * own_variance + (1 - own_variance))
    lone = (residual > tolerance * model) & (
        square > _SPIKE_SIGMAS**2 * slope * model + _SPIKE_SIGMAS**2 * dark
    )
    return (weight > 0) & (lone | sharp)


@compiled
def remove_spikes(
    counts: Floats,
    residuals: Floats,
    weights: Floats,
    tolerance: Floats,
    sharpness: float,
    slope: float,
    offset: float,
    dark: float,
) -> int:
    """Set one spectrum's spikes and their neighbours to NaN, and return the number of spikes.

    A channel's variance is `slope * (model - offset) + dark`, or 1 / weights if `slope` is NaN.
    """
    n, own = counts.size, np.isnan(slope)
    slope, dark = (0.0, 1.0) if own else (slope, dark)
    floor = _SPIKE_SIGMAS * slope
    # The first test clears a spectrum that the model fits, and the second nearly any other.
    around = counts, counts[1:], counts[2:]
    far = _SPIKE_SIGMAS**2 * slope, _SPIKE_SIGMAS**2 * (dark - slope * offset)
    sharp_from = sharpness, 2 * floor + offset * (1 - 2 * sharpness)
    if not own and _outliers(residuals[1 : n - 1], *around, *far, *sharp_from) == 0:
        return 0
    inner = weights[1 : n - 1], residuals[1:], tolerance[1:]
    if _suspects(*inner, *around, sharpness, offset, slope, dark, 1.0 * own) == 0:
        return 0

    found = 0
    for i in range(1, n - 1):
        if not (weights[i] > 0 and counts[i] == counts[i]):
            continue
        model = beside = 0.0
        variance = 1 / weights[i] if own else dark
        for j in range(max(i - 4, 0), min(i + 5, n)):
            if weights[j] > 0 and abs(j - i) == 4:
                beside = max(beside, residuals[j])
            elif weights[j] > 0 and abs(j - i) <= 2:
                model = max(model, counts[j] - residuals[j] - offset)
        least = floor + _SPIKE_SIGMAS * np.sqrt(slope * model + variance)
        lone = residuals[i] > max(least, 4 * beside) and residuals[i] > tolerance[i] * model
        # A narrow hat swallows a spike, which then shows in the counts alone.
        sides = max(counts[i - 1] + counts[i + 1] - 2 * offset, 0.0)
        least = 2 * floor + _SPIKE_SIGMAS * (1 + sharpness) * np.sqrt(slope * sides + variance)
        sharp = (
            weights[i - 1] * weights[i + 1] > 0 and counts[i] - offset > sharpness * sides + least
        )
        if lone or sharp:
            found += 1
            top = i
            while top + 1 < min(n, i + 4) and counts[top + 1] > counts[top]:
                top += 1
            for j in range(i - 1, min(top + 2, n)):
                counts[j] = np.nan
    return found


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
