"""Measure the noise of a map's low losses, and make the `filter` that takes most of it off."""

import numpy as np

from hyperspy_bethe._arrays import AnyArray, Floats, Ints
from hyperspy_bethe._data.pixels import Pixels
from hyperspy_bethe._spec.design import without_padding

from .channel_noise import ChannelNoise, channel_noise, recorded_channels
from .filter import LowLossNoise, as_tuples
from .peak import zero_loss_width
from .variation import real_shapes, wandering_levels
from .zero_loss import zero_loss_channels

#: The most bins before the zero-loss peak, after it, and in a tail that was computed.
_GAIN_BINS, _LOSS_BINS, _COMPUTED_BINS = 3, 28, 4
#: A bin has about this many channels at least, so that it shares little noise with the next.
_NARROWEST = 4
#: The peak has one bin, which reaches this many widths or eV to each side and so holds its jitter.
_PEAK_WIDTHS, _PEAK_EV = 3.0, 4.0
#: The noise of single channels is measured on rows that hold about this many values in all.
_VALUES = 2**19
#: Low losses whose sums are known to this share have no noise to take off.
_NOISE_FREE = 1e-6
#: A map of this many pixels is trusted with half of the correction.
_HALF_TRUSTED = 16
#: A correction is suspect if its square is this many times that of 99 in 100 sampled pixels.
_SUSPECT = 4.0
#: A step in the dark level is sought at these shares of the channels. Nearer an end, a real
#: shape could pass for one.
_STEP_PLACES = np.linspace(0.2, 0.8, 256)


def low_loss_noise(patches: list[Pixels], dispersion: float) -> LowLossNoise | None:
    """Measure the noise of the sample's low losses, which are sound, corrected and in scan order.

    Return None unless there are two or more pixels with a low loss of their own.
    """
    if patches[0].low_loss is None:
        return None
    low_losses = [patch.low_loss for patch in patches]
    few = _spread_rows(low_losses)
    if len(few) < 2:
        return None
    mean, size = few.mean(axis=0), few.shape[1]
    first, last = _peak_bin(mean, dispersion)
    recorded = recorded_channels(few[:: -(-len(few) // 32)], last)
    edges = _bin_edges(first, last, recorded, size)
    # The halves of the peak tell its jitter, which moves the plasmons too.
    finer = np.union1d(edges, (first + last) // 2)
    noise = channel_noise(few, finer, [slice(0, first), slice(last, recorded)], dispersion)
    total = np.abs(mean).sum()
    if noise.dark * recorded + noise.gain * total <= (_NOISE_FREE * total) ** 2:
        return LowLossNoise(*noise, recorded)
    sums = np.concatenate([_bin_sums(rows, edges) for rows in low_losses])
    return _with_filter(noise, recorded, edges, sums[sums.any(axis=1)])


def _with_filter(noise: ChannelNoise, recorded: int, edges: Ints, sums: Floats) -> LowLossNoise:
    """Return the noise, with the filter that the sample's `sums` over the bins call for."""
    count, size = sums.shape
    own = int(np.searchsorted(edges, recorded))
    # One more electron keeps a bin that is nearly always empty from standing out.
    variance = noise.dark * np.diff(edges) + noise.gain * (sums.mean(axis=0).clip(0) + noise.gain)
    sigma = np.sqrt(variance)
    rows = sums / sigma
    flat, steps = (a / sigma[:own, None] for a in _dark_patterns(edges[: own + 1]))
    levels = wandering_levels(rows[:, :own], flat[:, 0], steps)
    shapes = np.pad(real_shapes(rows[:, :own], levels), ((0, size - own), (0, 0)))

    # Along the levels, and in a computed tail, only what goes with the real shapes is real.
    loose = np.hstack([np.pad(levels, ((0, size - own), (0, 0))), np.eye(size)[:, own:]])
    amounts = rows @ shapes
    slopes = np.linalg.lstsq(amounts, rows @ loose, rcond=None)[0]
    to_noise = np.eye(size) - shapes @ (shapes.T + slopes @ loose.T)

    free = max(count - shapes.shape[1], 0)
    unexplained = rows @ loose - amounts @ slopes
    white = np.diag(np.arange(loose.shape[1]) < levels.shape[1]) + slopes.T @ slopes
    excess, patterns = np.linalg.eigh(unexplained.T @ unexplained / max(free, 1) - white)
    wander = (loose @ patterns * np.sqrt(excess.clip(0))).T[excess > 0] * sigma

    squares = (rows @ to_noise) ** 2
    usual = 1 + squares.mean(axis=0)
    limit = _SUSPECT * max(np.quantile(squares @ (1 / usual), 0.99), size / 2)
    trust = count**2 / (count**2 + _HALF_TRUSTED**2)
    return LowLossNoise(
        *noise,
        recorded=recorded,
        edges=as_tuples(edges.tolist()),
        to_noise=as_tuples((to_noise / sigma[:, None] * sigma).tolist()),
        trust=trust,
        left=1 - free / count * (1 - (1 - trust) ** 2),
        units=as_tuples((sigma * np.sqrt(usual * limit)).tolist()),
        wander=as_tuples(wander.tolist()),
    )


def _spread_rows(low_losses: list[AnyArray]) -> Floats:
    """Return some usable rows from all over the sample, with zeros for padding."""
    # An odd stride does not fall in step with the rows of a patch.
    stride = (sum(a.size for a in low_losses) // _VALUES) | 1
    rows = without_padding(np.concatenate([a[::stride] for a in low_losses], dtype=float))
    return rows[rows.any(axis=1)]


def _peak_bin(mean: Floats, dispersion: float) -> tuple[int, int]:
    """Return the channels at which the zero-loss peak's bin starts and ends."""
    top = int(zero_loss_channels(mean[None], dispersion)[0])
    width = zero_loss_width(mean[None], dispersion)
    reach = round(max(_PEAK_WIDTHS * width, _PEAK_EV / dispersion))
    return max(top - reach, 0), min(top + reach + 1, mean.size)


def _bin_edges(first: int, last: int, recorded: int, size: int) -> Ints:
    """Return the edges of bins that widen along the tail. The peak's is `first` to `last`."""

    def between(start: int, stop: int, most: int, power: float) -> Floats:
        count = min(most, int(((stop - start) / _NARROWEST) ** (1 / power)))
        return start + (stop - start) * np.linspace(0, 1, max(count, 1) + 1) ** power

    parts = (
        between(0, first, _GAIN_BINS, 1),
        between(last, recorded, _LOSS_BINS, 1.5),
        between(recorded, size, _COMPUTED_BINS, 1.5),
    )
    return np.unique(np.concatenate(parts).round().astype(np.int64))


def _bin_sums(rows: AnyArray, edges: Ints) -> Floats:
    """Return the rows' sums over the bins. Padding counts as zero."""
    dtype = np.result_type(rows.dtype, np.float32)
    with np.errstate(invalid="ignore", over="ignore"):
        sums = np.add.reduceat(rows, edges[:-1], axis=1, dtype=dtype).astype(float)
    if (padded := ~np.isfinite(sums).all(axis=1)).any():
        sums[padded] = np.add.reduceat(without_padding(rows[padded]), edges[:-1], 1, dtype=float)
    return sums


def _dark_patterns(edges: Ints) -> tuple[Floats, Floats]:
    """Return what a level of one adds to the bins: under all channels, and from some channel on.

    Each pattern is a column.
    """
    places = np.r_[0, _STEP_PLACES * edges[-1]]
    patterns = (edges[1:, None] - places).clip(0, np.diff(edges)[:, None])
    return patterns[:, :1], patterns[:, 1:]
