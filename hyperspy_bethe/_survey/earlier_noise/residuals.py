"""Estimate the detector's noise from the residuals of a fit."""

from functools import cache
from itertools import pairwise

import numpy as np
from scipy.ndimage import maximum_filter1d, uniform_filter1d
from scipy.optimize import nnls

from hyperspy_bethe._arrays import Bools, Floats
from hyperspy_bethe._detector.noise.model import Noise
from hyperspy_bethe._spec.design import runs_of

#: Residuals are freed of a trend in segments of about this many channels.
_SEGMENT_CHANNELS = 128
#: The fit itself takes a parabola out of a segment's noise. Removing it here makes the loss known.
#: Segments of fewer channels than this cannot spare it, and lose a straight line.
_MIN_CURVED_SEGMENT = 40
_SHORTEST_SEGMENT = 12
_LONGEST_LAG = 12
#: Misfit is plain where the mean of these many residuals is this many standard deviations.
_MISFIT_RUNS, _MISFIT_SIGMAS = (9, 27), 5.0
#: A model below this share of the residuals is what rounding leaves of one that is held at zero.
_ROUNDING_SHARE = 1e-9


def plain_misfit(residuals: Floats, variance: Floats) -> Bools:
    """Return the channels in and beside runs of residuals too large for noise of this variance."""
    plain = np.zeros(residuals.size, bool)
    for run in _MISFIT_RUNS:
        total = uniform_filter1d(np.nan_to_num(residuals), run)
        allowed = _MISFIT_SIGMAS * np.sqrt(
            uniform_filter1d(np.nan_to_num(variance), run).clip(0) / run
        )
        plain |= np.abs(total) > allowed
    return maximum_filter1d(plain, _MISFIT_RUNS[-1])


def estimate_noise(
    residuals: Floats, expected: Floats, clear: Bools, offset: float | Floats, own_variance: bool
) -> Noise | None:
    """Estimate the noise from the `clear` channels, those that no hat can follow.

    `expected` is the model, or the variance if that is the signal's own. Neighbouring rows are
    subtracted, because what they share (misfit, the detector's fixed pattern) is no scatter.
    Returns None if too few channels are clear.
    """
    segments = _segments(clear)
    if not segments:
        return None
    level = np.maximum(expected - (0.0 if own_variance else offset), 0)
    scatter = np.max(np.abs(residuals), where=np.isfinite(residuals), initial=0)
    level[level < (0.0 if own_variance else _ROUNDING_SHARE * scatter)] = 0
    single = [_detrended(residuals[:, s], level[:, s]) for s in segments]
    if not any(len(part) for part, _ in single):
        return None
    parts = single
    if len(residuals) > 1:
        residuals, level = _differences(residuals[:, clear], level[:, clear], clear)
        paired = [_detrended(residuals[:, s], level[:, s]) for s in segments]
        # Copies of one spectrum share their noise too.
        if _power(paired) > 1e-6 * _power(single):
            parts = paired

    correlation: tuple[float, ...] = ()
    for _ in range(2):  # What a trend takes out of the variance depends on the correlation.
        slope, dark = (1.0, 0.0) if own_variance else _variance_line(parts, correlation)
        if not slope > 0:
            return None
        standardised = [_standardised(*part, slope, dark) for part in parts]
        variance, correlation = _autocorrelation(standardised)
    gain = variance * slope * (1 + 2 * sum(correlation))
    return Noise(float(gain), correlation, float(variance * dark), offset)


def _segments(clear: Bools) -> list[slice]:
    """Cut the runs of `clear` channels into segments, each of which gets its own trend."""
    segments = []
    for start, stop in runs_of(clear):
        if stop - start >= _SHORTEST_SEGMENT:
            count = max(round((stop - start) / _SEGMENT_CHANNELS), 1)
            cuts = np.linspace(start, stop, count + 1).astype(int)
            segments += [slice(a, b) for a, b in pairwise(cuts)]
    return segments


def _differences(residuals: Floats, level: Floats, clear: Bools) -> tuple[Floats, Floats]:
    """Return the differences of successive rows, and the level that goes with their noise.

    The rows are weighted so that what grows with the counts cancels.
    """
    angle = np.nansum(level, axis=1, keepdims=True)
    angle = np.arctan2(angle[:-1], angle[1:])
    difference, mixed = np.full((2, len(angle), clear.size), np.nan)
    difference[:, clear] = residuals[:-1] * np.cos(angle) - residuals[1:] * np.sin(angle)
    mixed[:, clear] = level[:-1] * np.cos(angle) ** 2 + level[1:] * np.sin(angle) ** 2
    return difference, mixed


@cache
def _trends(size: int) -> Floats:
    """Return an orthonormal basis of the trends in a segment, one column each."""
    return np.linalg.qr(
        np.vander(np.linspace(-1, 1, size), 2 if size < _MIN_CURVED_SEGMENT else 3)
    )[0]


def _detrended(residuals: Floats, level: Floats) -> tuple[Floats, Floats]:
    """Return a segment's residuals without their trend, and their level, in rows without NaN."""
    whole = np.isfinite(residuals).all(axis=1)
    trends = _trends(residuals.shape[1])
    return residuals[whole] - residuals[whole] @ trends @ trends.T, level[whole]


def _power(parts: list[tuple[Floats, Floats]]) -> float:
    """Return the mean square of all the segments' residuals."""
    return sum(np.sum(part**2) for part, _ in parts) / max(sum(part.size for part, _ in parts), 1)


def _variance_kept(size: int, correlation: tuple[float, ...]) -> float:
    """Return the share of a segment's variance that is left when its trend is removed."""
    return max(1 - _trends(size).shape[1] * (1 + 2 * sum(correlation)) / size, 0.25)


def _variance_line(
    parts: list[tuple[Floats, Floats]], correlation: tuple[float, ...]
) -> tuple[float, float]:
    """Fit variance against counts, and return the slope and the intercept.

    The intercept, which is the dark variance, is zero unless it is significant.
    """
    squares = np.concatenate(
        [np.sum(r**2, axis=1) / _variance_kept(r.shape[1], correlation) for r, _ in parts]
    )
    levels = np.concatenate([level.sum(axis=1) for _, level in parts])
    sizes = np.concatenate([np.full(len(r), r.shape[1]) for r, _ in parts])
    groups = np.array_split(np.argsort(levels / sizes, kind="stable"), min(8, sizes.size))
    square, level, size = (np.array([a[g].sum() for g in groups]) for a in (squares, levels, sizes))
    if not square.any():
        return 0.0, 0.0
    # A sum of n squares is known to sqrt(2 / n), or about half as well with correlation.
    error = 2 * np.sqrt(2 / size) * np.maximum(square, 1e-3 * square.max())
    columns = np.stack([level, size], axis=1) / error[:, None]
    lengths = np.linalg.norm(columns, axis=0) + np.finfo(float).tiny
    both, with_dark = nnls(columns / lengths, square / error)
    only, without = nnls(columns[:, :1] / lengths[0], square / error)
    # Misfit adds scatter that is no evidence for an intercept either.
    if only[0] > 0 and without**2 - with_dark**2 < 9 * max(1, with_dark**2 / max(size.size - 2, 1)):
        return float(only[0] / lengths[0]), 0.0
    slope, dark = both / lengths
    # Keeps the gain positive where the dark noise drowns the shot noise.
    return float(max(slope, 1e-3 * dark / max(np.max(level / size), np.sqrt(dark)))), float(dark)


def _standardised(
    residuals: Floats, level: Floats, slope: float, dark: float
) -> tuple[Floats, float]:
    """Return residuals over their typical deviation, and the sum of squares to expect of them."""
    variance = slope * level.mean(axis=1, keepdims=True) + dark
    if not variance.any():
        return residuals[:0], 0.0
    # Dividing by a nearly empty row's own variance would blow up its chance counts.
    divisor = np.maximum(variance, 0.3 * variance.mean())
    return residuals / np.sqrt(divisor), float(np.sum(variance / divisor) * residuals.shape[1])


def _autocorrelation(parts: list[tuple[Floats, float]]) -> tuple[float, tuple[float, ...]]:
    """Return the variance of standardised residuals, and their correlation where significant.

    Removing a trend lowers the covariance at every short lag by the long-run variance times the
    trend's leverage. That is put back.
    """
    total = sum(expected for _, expected in parts)
    lags = range(min(_LONGEST_LAG, max(z.shape[1] for z, _ in parts) // 4) + 1)
    measured, leverage, pairs = np.zeros((3, len(lags)))
    for z, expected in parts:
        size, trends = z.shape[1], _trends(z.shape[1])
        for lag in lags[:size]:
            measured[lag] += np.vdot(z[:, lag:], z[:, : size - lag])
            leverage[lag] += expected / size * np.vdot(trends[lag:], trends[: size - lag])
            pairs[lag] += expected / size * (size - lag)
    measured, leverage = measured / pairs, leverage / pairs

    def covariances(longest: int) -> Floats:
        both_sides = np.r_[1, np.full(longest, 2)]
        lost = both_sides @ leverage[: longest + 1]
        return measured + leverage * (both_sides @ measured[: longest + 1]) / (1 - lost)

    longest = 0
    for lag in lags[1:]:
        covariance = covariances(longest)
        significance = covariance[lag] / covariance[0] * np.sqrt(total)
        chance = abs(significance) < 4 if lag == 1 else significance < 1.5
        if chance or leverage[:lag].sum() > 0.25:
            break
        longest = lag
    covariance = covariances(longest)
    # No noise is more anticorrelated than differences are.
    correlation = np.maximum(covariance[1 : longest + 1] / covariance[0], -0.45)
    return float(covariance[0]), tuple(map(float, correlation))
