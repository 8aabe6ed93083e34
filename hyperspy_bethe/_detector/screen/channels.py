"""Find the channels that count too much or too little in every pixel, or stop at a ceiling."""

from collections.abc import Callable
from itertools import pairwise

import numpy as np
from scipy.ndimage import median_filter

from hyperspy_bethe._arrays import AnyArray, Bools, Floats
from hyperspy_bethe._detector.noise.roughness import variance_by_channel
from hyperspy_bethe._spec.design import runs_of

from .look import FAULT_SIGMAS
from .spikes import LEAST_SHARE, LONE, LineShapes, spike_near

#: A chip with another gain lies between a step and a step back, at most this many channels apart.
_LONGEST_PLATEAU = 64
#: Each step is this share of the counts, and far above the median of this many steps around.
_STEP_SHARE, _STEPS_AROUND = 0.1, 17
#: The two steps outside it are under this share of it. Those beside a line or valley are not.
_OUTER_STEP_SHARE = 0.3
#: Counts stop at a ceiling if at least this many are equal there. The ceilings of the channels
#: differ by up to this share, once a gain reference has been applied.
_FEWEST_EQUAL, _UNEVEN = 3, 0.1
#: More are equal than lie just below, within this share or two standard deviations.
_JUST_BELOW = 0.005
#: Fewer electrons than this can be equal by chance.
_MANY_ELECTRONS = 300
#: No detector's channel holds this many times its noise.
_BEST_PRECISION = 1e5


def faulty_channels(mean: Floats, electron: float, shapes: LineShapes, only_weak: bool) -> Bools:
    """Return the channels between the ends in which the `mean` has a spike, a dip or a plateau.

    `electron` is what one adds to the mean. In a lone spectrum a spike is that spectrum's own, so
    `only_weak` channels count.
    """
    recorded = np.isfinite(mean)
    if recorded.sum() <= 4 * shapes.widest:
        return np.zeros(mean.size, bool)
    mean = np.interp(np.arange(mean.size), np.flatnonzero(recorded), mean[recorded])
    found, shapes = _plateaus(mean, electron, shapes), shapes._replace(typical=None)
    sigmas = np.sqrt(variance_by_channel(mean))
    level = median_filter(mean, 2 * shapes.widest + 3, mode="mirror")
    excess = (level - mean) if only_weak else np.abs(mean - level)
    least = np.maximum(FAULT_SIGMAS * (sigmas + electron), LEAST_SHARE * np.abs(level))
    for start, stop in runs_of(excess > least):
        top = start + int(excess[start:stop].argmax())
        run = spike_near(mean, top, sigmas[top], electron, shapes)
        if run and (mean[run] < level[run]).any() | (not only_weak):
            found[run] |= run.start > 0 and run.stop < mean.size
    return found & recorded


def _plateaus(mean: Floats, electron: float, shapes: LineShapes) -> Bools:
    """Return the channels between a sheer step and a like step back.

    Those that are higher count only where no line can be.
    """
    steps = np.diff(mean)
    sizes, level = np.abs(steps), np.maximum(mean[1:], mean[:-1])
    usual = np.maximum(median_filter(sizes, _STEPS_AROUND, mode="mirror"), electron)
    sheer = np.flatnonzero((sizes > FAULT_SIGMAS * usual) & (sizes > _STEP_SHARE * np.abs(level)))
    found = np.zeros(mean.size, bool)
    for there, back in pairwise(sheer):
        may_be_line = steps[there] > 0 and shapes.loneliest[there : back + 1].max() > LONE
        if may_be_line or steps[there] * steps[back] > 0 or back - there > _LONGEST_PLATEAU:
            continue
        outside = np.r_[sizes[max(there - 2, 0) : there], sizes[back + 1 : back + 3]]
        least, most = sorted(sizes[[there, back]])
        if outside.size == 4 and outside.max() < _OUTER_STEP_SHARE * least and most < 3 * least:
            found[there + 1 : back + 1] = True
    return found


def ceilings(
    parts: list[AnyArray], sigma_at: Callable[[float], float], electron: float
) -> Floats | None:
    """Return the counts at which each channel is saturated, or None if no counts pile up at a top.

    `parts` hold the spectra, one per row, and `sigma_at` gives the noise of some counts.
    """
    each = [np.max(part, axis=0, where=np.isfinite(part), initial=0) for part in parts]
    highest = np.max(each, axis=0).astype(float)
    top = highest.max()
    # Simulated spectra without noise are equal wherever they share their background.
    if not _MANY_ELECTRONS * electron < top < _BEST_PRECISION * sigma_at(top):
        return None
    near = np.flatnonzero(highest > (1 - _UNEVEN) * top)
    rows = np.concatenate([part[(part[:, near] >= highest[near]).any(axis=1)] for part in parts])
    # Copies of one spectrum are equal everywhere.
    rows = rows[np.unique(np.nansum(rows, axis=1, dtype=float), return_index=True)[1]][:, near]
    tops = highest[near]
    equal = np.count_nonzero(rows == tops, axis=0)
    reached = (equal > 1) | (tops == top)
    tops, band = tops[reached], max(2 * sigma_at(top), _JUST_BELOW * top)
    own = np.concatenate([part[:, near[reached]] for part in parts])
    just_below = np.count_nonzero((own < tops) & (own > tops - band))
    just_below += np.count_nonzero(highest[near[~reached]] > tops.min() - band) * (len(own) == 1)
    piled = np.count_nonzero(own == tops)
    # In each channel the two highest of several spectra can be equal by chance.
    chance = (len(own) > 1) * near.size * electron / max(sigma_at(top), electron, 1e-300)
    ties = equal[reached].sum() - np.unique(tops).size
    if ties < _FEWEST_EQUAL - 1 + int(4 * chance) or piled <= just_below:
        return None
    found = np.full(highest.size, top)
    found[near[reached]] = tops
    return found
