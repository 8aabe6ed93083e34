"""Tell shifts that are real from shifts that only fit the noise.

Moving each spectrum to where it best matches a pattern makes the spectra look alike even if they
hold nothing but noise. So the shifts are found in the even channels and judged in the odd ones,
which have the same drift but other noise. There, shifts that follow noise only blur the spectra.
A detector that spreads its noise over neighbouring channels takes a gap between the two.
"""

import math
from collections.abc import Callable

import numpy as np

from hyperspy_bethe._arrays import AnyArray, Bools, Floats
from hyperspy_bethe._detector.low_loss.zero_loss import zero_loss_channels

from .correction import PEAK_REACH, moved

#: The spectra must grow more alike by this many standard errors.
_SIGMAS = 3.0
#: The error is estimated from this many ways of dealing the pixels' noise out among them.
_DEALS = 4
#: A peak that stands out by this many standard deviations is not noise, wherever it is found.
_PEAK_SIGMAS = 5.0
#: Channels whose noise is correlated by less than this count as independent.
_LEAST_CORRELATION = 0.02
#: Shifts are seen across a gap of one channel for each so many that they extend over.
_EXTENT_PER_GAP = 8


def halves(rows: AnyArray, gap: int = 0) -> tuple[Floats, Floats]:
    """Return the rows as their even channels show them, and as their odd ones do.

    With a `gap` the halves take turns in runs of that many channels, and lie that many apart. Both
    have all channels: those that are not their own are interpolated.
    """
    run, channels = max(gap, 1), np.arange(rows.shape[1])

    def half(first: int) -> Floats:
        own = np.flatnonzero((channels - first) % (2 * (run + gap)) < run)
        places = np.interp(channels, own, np.arange(own.size))
        below, above = (rows[:, own[f(places).astype(int)]] for f in (np.floor, np.ceil))
        return below + places % 1 * np.subtract(above, below, dtype=float)

    return half(0), half(run + gap)


def gap_for(correlation: tuple[float, ...], extent: float) -> int:
    """Return the gap that keeps the noise of the `halves` apart, if it has this `correlation`.

    Shifts whose `extent` is only a few channels need finer halves. Those that follow noise go as
    far as they may.
    """
    reach = sum(own > _LEAST_CORRELATION for own in correlation)
    return min(reach, int(extent / _EXTENT_PER_GAP))


def is_confirmed(
    finding: Floats,
    judging: Floats,
    shifts: Floats,
    otherwise: Floats,
    features: Callable[[Floats], Floats],
) -> bool:
    """Return whether `shifts`, found in one of the `halves`, align the other half as well.

    They must do clearly better than the shifts that hold `otherwise`. Both are in channels.
    `features` turns spectra into the finite numbers that they are compared by. Likeness is
    the sum of their products over all pairs of pixels, to which noise adds nothing on average.
    """
    noise = (finding - judging) / np.sqrt(2)
    gain, by_noise = 0.0, np.zeros((_DEALS, len(shifts)))
    for sign, trial in ((1, shifts), (-1, otherwise)):
        own = features(moved(judging, -trial))
        others = own.sum(axis=0) - own
        gain += sign * np.sum(own * others) / 2
        for deal in range(_DEALS):
            dealt = features(moved(np.roll(noise, deal, axis=0), -trial))
            by_noise[deal] += sign * np.sum(dealt * others, axis=1)
    return bool(gain > _SIGMAS * np.sqrt(np.sum(by_noise**2) / _DEALS))


def has_plain_peak(low_losses: AnyArray, dispersion: float) -> Bools:
    """Return which rows have a zero-loss peak that stands far above the channels to either side.

    The data need not be in counts: the variance per unit of signal is measured from the
    differences between neighbouring channels, away from the peak.
    """
    rows, reach = low_losses.astype(float), math.ceil(PEAK_REACH / dispersion)
    tops = zero_loss_channels(rows, dispersion)[:, None]
    away = np.abs(np.arange(1, rows.shape[1] - 1) - tops) > reach
    variance = np.sum(np.diff(rows, 2) ** 2, where=away) / 6
    signal = np.sum(np.abs(rows[:, 1:-1]), where=away)
    near = (tops + np.array([-reach, 0, reach])).clip(0, rows.shape[1] - 1)
    left, top, right = np.take_along_axis(rows, near, axis=1).T
    height = np.maximum(top - np.maximum(left, right), 0)
    return (height > 0) & (height**2 * signal >= _PEAK_SIGMAS**2 * variance * top)
