"""Measure the detector's noise on sound spectra, before anything is fitted.

A fourth difference is blind to a smooth spectrum. Taken between sums of 1, 2, 4 and 8 channels, it
shows both how large the noise is and how far the detector spreads it. The few shapes that
the pixels share are taken out first: their edges, and the detector's fixed pattern. What is left of
those is left out, since it comes in a few places and noise does not.
"""

from dataclasses import dataclass, replace
from functools import cache

import numpy as np
from scipy.ndimage import maximum_filter1d
from scipy.optimize import nnls

from hyperspy_bethe._arrays import Bools, Floats, Ints
from hyperspy_bethe._data.pixels import mean_spectrum

from .model import Noise
from .roughness import FOURTH_DIFFERENCE, MEDIAN_SQUARE

#: The numbers of channels that are summed. One spectrum has too much structure for the last.
_WIDTHS = (1, 2, 4, 8, 16)
#: Variances are taken in cells of this many channels, on about this many values in all.
_CELL, _VALUES = 32, 2**17
#: Pixels are compared in about this many bins, of at least that many channels.
_COMPARED_BINS, _NARROWEST_BIN = 96, 4
#: A value this many standard deviations from zero is structure, unless the noise is this share of
#: the counts. It may then be one electron.
_STRUCTURE_SIGMAS, _SPARSE_SHARE = 4.5, 0.15
#: So is a stretch whose variance is above the others' by this share, and four standard errors.
_STRUCTURE_SHARE = 0.1
#: The standard deviations in channels of the blurs that a detector's response is made of.
_BLURS = (0.0, *np.geomspace(0.4, 3.2, 19))
#: A simpler response is enough if it leaves a chi-squared below this.
_ENOUGH = 10.0
#: Correlations are given up to this lag, and while they are above this.
_LONGEST_LAG, _LEAST_CORRELATION = 12, 0.002
#: From one width to the next a blur raises the variance ever less, and structure ever more. One
#: spectrum's may grow by this factor, or by this power of the factor before.
_MOST_GROWTH, _SLOWING = 2.0, 0.6


@dataclass(frozen=True, eq=False)
class Scatter:
    """The `variances` of single channels in some cells, and the `levels` of the counts there.

    A cell's variance rests on `sizes` independent values, around the channel in `places`.
    `correlation` is that between channels 1, 2, ... apart.
    """

    levels: Floats
    variances: Floats
    sizes: Floats
    places: Ints
    correlation: tuple[float, ...] = ()

    def noise(self, offset: float | Floats = 0.0, within: Bools | None = None) -> Noise:
        """Return the noise of counts that hold this `offset` besides electrons.

        It is that of the channels `within`, if any were measured.
        """
        chosen = np.ones(self.places.size, bool)
        if within is not None and within[self.places].any():
            chosen = within[self.places]
        under = offset[self.places] if isinstance(offset, np.ndarray) else offset
        levels = np.nan_to_num(self.levels - under)[chosen]
        slope, dark = _line(levels, self.variances[chosen], self.sizes[chosen])
        return Noise(float(slope) * (1 + 2 * sum(self.correlation)), self.correlation, dark, offset)


def scatter_of(rows: Floats, variance: Floats | None = None) -> Scatter:
    """Measure the scatter of spectra. They are NaN where they are missing.

    If they have a `variance` of their own, the correlation is that of what it leaves.
    """
    if variance is not None:
        with np.errstate(all="ignore"):
            scores = rows / np.sqrt(mean_spectrum(np.asarray(variance, float)))
        return replace(scatter_of(rows), correlation=scatter_of(scores).correlation)
    # From all over, since a scan may start in vacuum.
    rows = np.asarray(rows[:: -(-len(rows) // max(_VALUES // rows.shape[1], 16))], float)
    rows = np.where(np.isfinite(rows), rows, np.nan)
    values, levels = _without_shared_shapes(rows)
    widths = [w for w in _WIDTHS[: 4 + (values is not rows)] if w == 1 or 12 * w <= rows.shape[1]]
    level = _cell_sums(np.nan_to_num(levels)) / _cell_sums(np.isfinite(levels)).clip(1)
    floor = np.abs(level).mean() * 1e-7  # What single precision leaves of data without noise.
    rough = [_squared_differences(values, width) for width in widths]
    is_sparse = _is_sparse(rough[min(2, len(rough) - 1)], level)
    squares, counts = np.swapaxes(
        [
            _quiet_sums(own, width, level, np.inf if is_sparse else floor)
            for own, width in zip(rough, widths, strict=True)
        ],
        0,
        1,
    )
    if not squares[0].any():
        return Scatter(np.zeros(0), np.zeros(0), np.zeros(0), np.zeros(0, int))
    sizes = counts * np.array([_independent_share(w) for w in widths])[:, None, None]
    variances = squares / counts.clip(1)
    middle = min(2 if values is not rows else 1, len(widths) - 1)
    middle = middle if sizes[middle].sum() > sizes[0].sum() / 8 else 0
    expected = _expected(level, variances[middle], sizes[middle]) + floor**2
    ratios = np.ones(len(widths))
    for k in range(len(widths)):
        ratios[k], sizes[k] = _pooled(variances[k], expected, sizes[k])
    totals = sizes.sum(axis=(1, 2))
    trusted = max(_trusted(ratios, totals, values is rows), 1)
    covariance = _covariance(ratios[:trusted], totals[:trusted])
    middle = min(middle, trusted - 1)
    correlation = covariance[1:] / covariance[0]
    kept = (sizes[middle] > 0) & (ratios[middle] > 0)
    places = np.minimum(_CELL * np.nonzero(kept)[1] + _CELL // 2, rows.shape[1] - 1)
    return Scatter(
        level[kept],
        variances[middle][kept] * covariance[0] / ratios[middle] + floor**2,
        sizes[middle][kept],
        places,
        tuple(correlation[correlation > _LEAST_CORRELATION].tolist()),
    )


def _without_shared_shapes(rows: Floats) -> tuple[Floats, Floats]:
    """Return what is left of the rows without the shapes that they share, and the counts that go
    with the noise of that. One spectrum, and copies of one, are returned as they are.

    The shapes are the first principal component, and those that stand above the median one.
    """
    filled = np.where(np.isnan(rows), np.nan_to_num(mean_spectrum(rows)), rows)
    starts = np.arange(0, rows.shape[1], max(rows.shape[1] // _COMPARED_BINS, _NARROWEST_BIN))
    sums = np.add.reduceat(filled, starts, axis=1)
    by_bin, by_row = (np.abs(sums).mean(axis=k, keepdims=True) for k in (0, 1))
    by_bin, by_row = (np.sqrt(own + 0.1 * own.mean() + 1e-300) for own in (by_bin, by_row))
    patterns, sizes, _ = np.linalg.svd(sums / by_bin / by_row, full_matrices=False)
    # Gavish and Donoho's threshold (IEEE Trans. Inf. Theory 60, 5040), to within a tenth.
    real = sizes > (1.5 + 1.4 * min(sums.shape) / max(sums.shape)) * np.median(sizes)
    patterns = patterns[:, : max(real.sum(), 1)]
    mixing = (np.eye(len(rows)) - patterns @ patterns.T) / by_row.T
    # A row that is mostly a shape of its own has little left, and there are no more than are free.
    left = 1 - np.sum(patterns**2, axis=1)
    kept = np.sort(np.argsort(-left, kind="stable")[: len(rows) - patterns.shape[1]])
    mixing = mixing[kept] / np.linalg.norm(mixing[kept], axis=1, keepdims=True)
    values, levels = mixing @ filled + 0 * rows[kept], mixing**2 @ filled
    steps = [np.nansum(np.abs(np.diff(own))) for own in (values, levels)]
    return (values, levels) if steps[0] > 1e-3 * steps[1] else (rows, rows)


def _cell_sums(values: Floats) -> Floats:
    return np.add.reduceat(values, np.arange(0, values.shape[1], _CELL), axis=1, dtype=float)


@cache
def _kernel(width: int) -> Floats:
    """The fourth difference of sums of `width` channels. It keeps the variance of white noise."""
    return np.repeat(FOURTH_DIFFERENCE, width) / np.sqrt(width)


@cache
def _independent_share(width: int) -> float:
    """Return how many independent values each channel gives at this width."""
    return float(1 / np.sum(np.correlate(_kernel(width), _kernel(width), "full") ** 2))


def _squared_differences(values: Floats, width: int) -> Floats:
    """Return the squares of the fourth differences at this width, and NaN where there are none."""
    size, reach = values.shape[1], 5 * width
    squares, count = np.full(values.shape, np.nan), size - reach + 1
    if count > 0:
        for step in (2**k for k in range(width.bit_length() - 1)):
            values = values[:, step:] + values[:, :-step]
        parts = (own * values[:, k * width :][:, :count] for k, own in enumerate(FOURTH_DIFFERENCE))
        squares[:, reach // 2 : reach // 2 + count] = sum(parts) ** 2 / width
    return squares


def _is_sparse(squares: Floats, level: Floats) -> bool:
    """Return whether the counts are so few that one electron stands out as structure would."""
    variances = _cell_sums(np.nan_to_num(squares)) / _CELL
    return bool(np.mean(variances >= (_SPARSE_SHARE * level) ** 2) > 0.75)


def _quiet_sums(squares: Floats, width: int, level: Floats, floor: float) -> Floats:
    """Return each cell's sum of the `squares` and their count, without those of structure.

    What is below `floor` is no structure.
    """
    recorded, cells = np.isfinite(squares), np.arange(squares.shape[1]) // _CELL
    squares = np.where(recorded, squares, 0)
    if np.isinf(floor) or not squares.any():
        return np.array([_cell_sums(squares), _cell_sums(recorded)])
    shape = np.maximum(np.abs(level), np.abs(level).mean() / 4 + 1e-300)
    relative = (squares / shape[:, cells])[recorded & (squares > 0)][:: squares.size // 4096 | 1]
    expected = np.median(relative) / MEDIAN_SQUARE * shape
    for _ in range(2):
        loud = squares > ((_STRUCTURE_SIGMAS * (np.sqrt(expected) + floor)) ** 2)[:, cells]
        quiet = recorded & ~maximum_filter1d(loud, 5 * width + 1, axis=1)
        sums, counts = _cell_sums(squares * quiet), _cell_sums(quiet)
        expected = _expected(level, sums / counts.clip(1), counts * _independent_share(width))
    return np.array([sums, counts])


def _expected(levels: Floats, variances: Floats, sizes: Floats) -> Floats:
    """Return the variance that a line through the cells gives each, whatever their offset."""
    used = sizes > 0
    if not used.any():
        return np.zeros_like(levels)
    above = levels - np.quantile(levels[used], 0.02)
    slope, dark = _line(above[used], variances[used], sizes[used], significance=0)
    expected = slope * above.clip(0) + dark
    # Dividing by a nearly empty cell's own variance would blow up its chance counts.
    return np.maximum(expected, 0.1 * np.median(expected[used]) + 0.01 * expected[used].mean())


def _pooled(variances: Floats, expected: Floats, sizes: Floats) -> tuple[float, Floats]:
    """Return the mean of variance over `expected`, and the sizes without stretches of structure.

    Structure that is faint in each pixel shows in the sum over them.
    """
    totals = sizes.sum(axis=0)
    if not totals.any():
        return 0.0, sizes
    quiet = measured = totals > 0
    ratios = np.sum(sizes * variances, axis=0) / np.sum(sizes * expected, axis=0).clip(1e-300)
    errors, sums = np.sqrt(2 / totals.clip(1e-9)), ratios * totals
    if len(sizes) > 1:  # Sparse counts scatter more than that.
        low, middle = np.quantile(ratios[measured], [0.16, 0.5])
        errors = np.maximum(errors, 1 - low / (middle or 1.0))
    usual = np.quantile((ratios * (1 + errors))[measured], 0.25)
    for _ in range(3):
        quiet = measured & (ratios <= usual * (1 + _STRUCTURE_SHARE + 4 * errors))
        usual = sums[quiet].sum() / totals[quiet].sum()
    return float(usual), sizes * quiet


def _trusted(ratios: Floats, sizes: Floats, is_single: bool) -> int:
    """Return how many of the widths show noise alone."""
    for k in range(ratios.size):
        if sizes[k] < 4 or not ratios[k] > 0:
            return k
        if k > 2 or (is_single and k > 1):
            before = max(ratios[k - 1] / ratios[k - 2], 1.0)
            allowed = max(_MOST_GROWTH, before**_SLOWING) if is_single else before
            if ratios[k] > allowed * ratios[k - 1] * (1 + (not is_single) * np.sqrt(8 / sizes[k])):
                return k
    return ratios.size


@cache
def _responses() -> tuple[Floats, Floats]:
    """Return each blur's correlation by lag, and the variance that it gives at each width."""
    lags = np.arange(_LONGEST_LAG + 1)
    correlations = np.exp(-((lags / (2 * np.c_[list(_BLURS)] + 1e-9)) ** 2).clip(max=700))
    overlaps = [
        np.correlate(np.r_[_kernel(w), 0.0 * lags[1:]], _kernel(w), "valid") for w in _WIDTHS
    ]
    return correlations, np.array(overlaps) * np.where(lags, 2, 1) @ correlations.T


def _covariance(variances: Floats, sizes: Floats) -> Floats:
    """Return the covariance by lag of the simplest mixture of blurs that gives these variances."""
    correlations, responses = _responses()
    # No detector's response is such a mixture to better than a per cent.
    errors = np.hypot(np.sqrt(2 / sizes), 0.01) * (variances + 1e-300)
    matrix, target = responses[: variances.size] / errors[:, None], variances / errors
    matrix, unit = matrix / matrix.max(), 1 / matrix.max()
    # A blur that is wider than the sums would be a guess.
    blurs = [k for k, blur in enumerate(_BLURS) if blur < 0.6 + 0.3 * _WIDTHS[variances.size - 1]]
    for choices in ([[0]], [[0, k] for k in blurs], [blurs]):
        chosen = min(choices, key=lambda own: nnls(matrix[:, own], target)[1])
        amounts, misfit = nnls(matrix[:, chosen], target)
        if misfit**2 < _ENOUGH:
            break
    return (unit * amounts + 1e-300) @ correlations[chosen]


def _line(
    levels: Floats, variances: Floats, sizes: Floats, significance: float = 3.0
) -> tuple[float, float]:
    """Fit variance against counts, and return the slope and the intercept.

    The intercept, which is the dark variance, is zero unless it has this `significance`.
    """
    if not variances.any():
        return 1.0, 0.0
    order = np.argsort(levels, kind="stable")
    starts = np.unique(np.arange(8) * order.size // 8)
    square, level, size = (
        np.add.reduceat((sizes * own)[order], starts) for own in (variances, levels, 1)
    )
    level = level.clip(0)
    fitted = square + square.sum() * size / size.sum()
    for _ in range(3):  # Errors that came from each group's own squares would favour low ones.
        error = np.sqrt(4 / size) * np.maximum(fitted, 1e-3 * square.max())
        columns = np.stack([level, size], axis=1) / error[:, None]
        lengths = np.linalg.norm(columns, axis=0) + np.finfo(float).tiny
        both, with_dark = nnls(columns / lengths, square / error)
        fitted = columns / lengths @ both * error
    only, without = nnls(columns[:, :1] / lengths[0], square / error)
    # Structure adds scatter that is no evidence for an intercept either.
    chance = significance**2 * max(1, with_dark**2 / max(size.size - 2, 1))
    if only[0] > 0 and without**2 - with_dark**2 < chance:
        return float(only[0] / lengths[0]), 0.0
    slope, dark = both / lengths
    # Keeps the gain positive where the dark noise drowns the shot noise.
    return float(max(slope, 1e-3 * dark / max(np.max(level / size), np.sqrt(dark)))), float(dark)
