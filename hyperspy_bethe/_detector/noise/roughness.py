"""How rough a mean spectrum is from channel to channel.

That is its noise together with the detector's fixed pattern, which no count of pixels averages out.
"""

import numpy as np
from scipy.ndimage import gaussian_filter1d, median_filter

from hyperspy_bethe._arrays import Floats

#: It is blind to smooth spectra, and keeps the variance of white noise.
FOURTH_DIFFERENCE = np.array([1, -4, 6, -4, 1]) / np.sqrt(70)
#: Channels this far apart share no noise. It is measured on this many of them at a time.
UNCORRELATED, NOISE_CHANNELS = 3, 81
#: The median of a normal variable's square, over its variance.
MEDIAN_SQUARE = 0.455


def squared_bends(values: Floats, step: int = UNCORRELATED) -> Floats:
    """Return squared second differences between channels `step` apart, whose mean is the variance.

    That many channels are lost at either end.
    """
    return (
        values[..., 2 * step :] - 2 * values[..., step:-step] + values[..., : -2 * step]
    ) ** 2 / 6


def variance_by_channel(values: Floats) -> Floats:
    """Estimate the variance of each channel from the scatter around it."""
    step = UNCORRELATED if values.size > NOISE_CHANNELS else 1
    squares = np.pad(squared_bends(values, step), step, mode="reflect")
    typical = median_filter(squares, NOISE_CHANNELS, mode="reflect") / MEDIAN_SQUARE
    # Where most channels are empty, the median is zero.
    sparse = gaussian_filter1d(squares, NOISE_CHANNELS / 2, mode="reflect")
    variance = np.where(typical > 0, typical, sparse) + (1e-6 * np.abs(values).max()) ** 2
    return np.exp(gaussian_filter1d(np.log(variance), NOISE_CHANNELS / 4, mode="reflect"))
