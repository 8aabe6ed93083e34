"""Keep the detector's faults out of the sample, whose means settle every automatic choice."""

from itertools import pairwise

import numpy as np
from scipy.ndimage import median_filter

from hyperspy_bethe._arrays import Bools, Floats
from hyperspy_bethe._data.pixels import Pixels, mean_spectrum
from hyperspy_bethe._detector.noise.model import Noise
from hyperspy_bethe._detector.noise.second_differences import rough_noise
from hyperspy_bethe._detector.sample import subset_of

from .repair import PEAKS, WINDOW, Repairer, repairs_for

#: Weak channels lie between a step down and a step up, at most this many channels apart.
_LONGEST_DIP = 64
#: Each step is this share of the counts, and this many times the median of this many steps around.
_MIN_STEP_SHARE, _MIN_STEP_RATIO, _STEPS_AROUND = 0.1, 8.0, 17
#: The two steps outside it are under this share of it. Those beside a valley between lines are not.
_MAX_OUTER_STEP_SHARE = 0.3
#: Spectra are looked at this many at a time, which stay in the cache.
_ROWS = 32


def cleaned(
    parts: list[Pixels], resolution: float | None, dispersion: float
) -> tuple[list[Pixels], Bools]:
    """Return the parts with their faults bridged, and the channels that are dead in all pixels.

    The edges are not known yet, so only what no specimen could give counts as a spike.
    """
    sample = np.asarray(subset_of(parts).counts, float)
    noise, size = rough_noise(sample[:: max(len(sample) // _ROWS, 1)], 0.0), sample.shape[1]
    dead = dead_channels(sample, noise, dispersion)
    repairs = repairs_for(np.full(size, PEAKS), dead, resolution, dispersion)
    repair, kept = Repairer(repairs, np.ones(size, bool), noise), []
    for part in parts:
        counts = part.counts
        for start in range(0, len(counts), _ROWS):
            rows = np.array(counts[start : start + _ROWS], float, order="C")
            if repair(rows).any() or dead.any():
                counts = np.array(counts, float) if counts is part.counts else counts
                counts[start : start + _ROWS] = rows
        kept.append(part._replace(counts=counts))
    return kept, dead


def dead_channels(sample: Floats, noise: Noise, dispersion: float) -> Bools:
    """Return the channels between the ends that are zero, or far too weak, in all the rows."""
    size = sample.shape[1]
    none, everywhere = np.zeros(size, bool), np.ones(size, bool)
    repairs = repairs_for(np.full(size, WINDOW), none, None, dispersion)
    sample = np.where(np.isfinite(sample), sample, np.nan)
    total = np.nan_to_num(mean_spectrum(sample))[None] * len(sample)
    bridged = total.copy()
    Repairer(repairs, everywhere, noise)(bridged)
    # A fault of one pixel shows in one half alone.
    halves = [mean_spectrum(sample[k::2]) for k in range(min(len(sample), 2))]
    weak = np.all([_dips(half, noise.gain / len(sample)) for half in halves], axis=0)
    return np.asarray((bridged[0] > total[0]) | weak)


def _dips(mean: Floats, electron: float) -> Bools:
    """Return the channels between a sheer step down and a like step up.

    `electron` is what one electron adds to the `mean`, and so the least that a usual step can be.
    """
    steps = np.nan_to_num(np.diff(mean))
    sizes, level = np.abs(steps), np.fmax(mean[1:], mean[:-1])
    usual = np.maximum(median_filter(sizes, _STEPS_AROUND, mode="mirror"), electron)
    sheer = np.flatnonzero(
        (sizes > _MIN_STEP_RATIO * usual) & (sizes > _MIN_STEP_SHARE * np.abs(level))
    )
    dips = np.zeros(mean.size, bool)
    for down, up in pairwise(sheer):
        if not (steps[down] < 0 < steps[up] and up - down <= _LONGEST_DIP):
            continue
        outside = np.r_[sizes[max(down - 2, 0) : down], sizes[up + 1 : up + 3]]
        depths = sorted(sizes[[down, up]])
        if (
            outside.size == 4
            and outside.max() < _MAX_OUTER_STEP_SHARE * depths[0]
            and depths[1] < 3 * depths[0]
        ):
            dips[down + 1 : up + 1] = True
    return dips
