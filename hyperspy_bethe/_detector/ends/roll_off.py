"""Find the channels at either end in which the detector's response falls off."""

import numpy as np
from scipy.ndimage import median_filter

from hyperspy_bethe._arrays import Bools, Floats
from hyperspy_bethe._detector.noise.roughness import MEDIAN_SQUARE, UNCORRELATED
from hyperspy_bethe._spec.bins import fine_bins
from hyperspy_bethe._spec.grid import Grid

#: A low start may show in no more than this many channels.
FIRST_FEW = 3
#: A dim end lies this many standard deviations below the trend.
_DIM_SIGMAS = 3.0
#: A response rolls off over at most this share of the channels, and to no less than this share.
#: That is told from an edge only in a spectrum of more than this many eV.
_MAX_ROLL_OFF_SHARE, _MIN_RESPONSE, _MIN_SPECTRUM_EV = 0.08, 0.1, 200.0
#: It has ended once the counts are down to this share of their first top.
_FALLEN_SHARE = 0.97
#: At the far end it takes at least this share of the counts, and is half over at this of that.
_MIN_DIMMING, _DIM_FOOT = 0.05, 0.2


def without_roll_off(spectrum: Floats, grid: Grid, used: Bools) -> Bools:
    """Return the `used` channels without those at the start in which the response rises.

    Counts that rise from the very first channel are the detector's, but look like an edge.
    """
    fine = fine_bins(grid, used)
    counts = median_filter(fine.mean(spectrum), 3, mode="nearest")
    fallen = counts < _FALLEN_SHARE * np.maximum.accumulate(counts)
    top = int(np.argmax(counts[: np.argmax(fallen) + 1]))
    start = min(counts[0], spectrum[fine.channels[:FIRST_FEW]].mean())
    rises = _MIN_RESPONSE * counts[top] < start and counts[0] < counts[-(-top // 4)]
    if not (
        rises
        and np.ptp(fine.energy) > _MIN_SPECTRUM_EV
        and fine.starts[top] < _MAX_ROLL_OFF_SHARE * used.sum()
    ):
        return used
    return used & (grid.energy > fine.energy[top + top // 3])


def without_dim_end(spectrum: Floats, grid: Grid, used: Bools) -> Bools:
    """Return the `used` channels without those at the far end in which the response falls.

    The fine structure of an element that starts there could follow that roll-off.
    """
    channels = np.flatnonzero(used)
    last, longest = channels[-(channels.size // 4) :], int(_MAX_ROLL_OFF_SHARE * channels.size)
    if longest < UNCORRELATED or spectrum[last].min() <= 0:
        return used
    x, logs = np.log(grid.energy[last]), np.log(spectrum[last])
    half = (last.size - longest) // 2
    slope = np.median((logs[half : 2 * half] - logs[:half]) / (x[half : 2 * half] - x[:half]))
    level = logs - min(slope, 0) * x
    level = median_filter(level, UNCORRELATED, mode="nearest") - np.quantile(level[:-longest], 0.25)
    noise = np.sqrt(np.median(np.diff(logs) ** 2) / MEDIAN_SQUARE)
    dim = int(np.argmax(level[::-1] > _DIM_FOOT * level[-1]))
    if level[-1] > -max(_MIN_DIMMING, _DIM_SIGMAS * noise) or not 0 < 2 * dim <= longest + 2:
        return used
    return used & (np.arange(used.size) < last[-2 * dim])
