"""Estimates of the noise that need no fit, from the second differences of a spectrum."""

import numpy as np
from scipy.ndimage import gaussian_filter1d, median_filter

from hyperspy_bethe._arrays import Floats

from .model import Noise

#: The noise of bins that lie this many apart is all but independent.
_BINS_APART = 2
#: Channels this far apart share no noise. It is measured on this many of them at a time.
UNCORRELATED, NOISE_CHANNELS = 3, 81
#: The median of a normal variable's square, over its variance.
MEDIAN_SQUARE = 0.455


def rough_noise(spectra: Floats, offset: float | Floats) -> Noise:
    """Return a generous estimate of the noise, which needs no fit and is not upset by spikes."""
    spectra = (spectra - offset)[:, np.isfinite(spectra).any(axis=0)]
    size = min(32, spectra.shape[1])
    blocks = spectra[:, : spectra.shape[1] // size * size].reshape(-1, size)
    lag = UNCORRELATED if size > 12 else 1
    variance = np.mean(np.diff(np.diff(blocks[:, ::lag]), axis=1) ** 2, axis=1) / 6
    level = np.abs(blocks.mean(axis=1))
    usable = (variance > 0) & (level > 0)
    if not usable.any():
        return Noise(1.0, offset=offset)
    gain = 2 * np.median(variance[usable] / level[usable])
    return Noise(float(gain), dark=float(np.quantile(variance[usable], 0.1)), offset=offset)


def noise_share_in_residuals(left: Floats, generous: Floats) -> float:
    """Return the share of a `generous` variance that is noise in the residuals `left`.

    It is measured from bin to bin, where smooth misfit does not show, and is at most 1.
    """
    scaled = left / np.sqrt(generous + 1e-300)
    rough = second_differences(scaled, _BINS_APART)
    return min(float(np.mean(rough**2)) / 6, 1.0) if rough.size else 1.0


def squared_second_differences(rows: Floats) -> Floats:
    """Return squared second differences, scaled so that their mean is the noise's variance.

    They are between channels three apart, which are all but uncorrelated. So three channels are
    lost at either end.
    """
    return (rows[:, :-6] - 2 * rows[:, 3:-3] + rows[:, 6:]) ** 2 / 6


def variance_by_channel(values: Floats) -> Floats:
    """Estimate the variance of each channel from the scatter around it."""
    step = UNCORRELATED if values.size > NOISE_CHANNELS else 1
    squares = np.pad(second_differences(values, step) ** 2 / 6, step, mode="reflect")
    typical = median_filter(squares, NOISE_CHANNELS, mode="reflect") / MEDIAN_SQUARE
    # Where most channels are empty, the median is zero.
    sparse = gaussian_filter1d(squares, NOISE_CHANNELS / 2, mode="reflect")
    variance = np.where(typical > 0, typical, sparse) + (1e-6 * np.abs(values).max()) ** 2
    return np.exp(gaussian_filter1d(np.log(variance), NOISE_CHANNELS / 4, mode="reflect"))


def second_differences(values: Floats, lag: int) -> Floats:
    """Return the second differences along the last axis, between values `lag` apart.

    Uncorrelated noise has 6 times its variance in them.
    """
    return values[..., 2 * lag :] - 2 * values[..., lag:-lag] + values[..., : -2 * lag]
