"""Find the zero-loss peak, which in a thick specimen is lower than the plasmons."""

import numpy as np

from hyperspy_bethe._arrays import Floats, Ints

#: At t/lambda = 4 the peak still has this share of the highest plasmon's height.
_MIN_PEAK_SHARE = 0.08
#: A peak has ended where the counts are down to this share of its height.
_PEAK_END_SHARE = 0.7
#: No plasmon lies nearer than this many eV, so what does is noise on the flank of the highest peak.
_NEAREST_PLASMON = 6.0
#: The channels between a peak and a higher plasmon hold at least this share of the peak's height.
_PLASMON_FOOT = 0.5


def zero_loss_channels(low_losses: Floats, dispersion: float) -> Ints:
    """Return the channel of each row's zero-loss peak, which is its first. No row may hold NaN."""
    tops = low_losses.argmax(axis=1)
    part, rows = low_losses[:, : tops.max() + 1], np.arange(len(tops))
    so_far = np.maximum.accumulate(part, axis=1)
    ended = (so_far > _MIN_PEAK_SHARE * part[rows, tops, None]) & (part < _PEAK_END_SHARE * so_far)
    ends = np.where(ended.any(axis=1), ended.argmax(axis=1), tops)
    firsts = np.argmax(part == so_far[rows, ends, None], axis=1)
    for row in np.flatnonzero(firsts < tops):
        # Before a plasmon that is higher than the peak lies more than a spike or noise could add.
        before = part[
            row, firsts[row] + 1 : max(tops[row] - round(_NEAREST_PLASMON / dispersion), 0)
        ]
        if before.sum() < _PLASMON_FOOT * part[row, firsts[row]]:
            firsts[row] = tops[row]
    return firsts


def relative_thickness(low_losses: Floats, dispersion: float, reach: int) -> Floats:
    """Return each row's t/lambda, by the log-ratio method.

    The zero-loss peak's counts are those up to `reach` channels past its top.
    """
    ends = zero_loss_channels(low_losses, dispersion) + reach
    running = np.cumsum(low_losses[:, : ends.max() + 1], axis=1, dtype=float)
    peaks = running[np.arange(len(ends)), np.minimum(ends, running.shape[1] - 1)]
    return np.log(low_losses.sum(axis=1) / peaks)
