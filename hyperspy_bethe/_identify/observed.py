"""A spectrum in bins that resolve its features and no more, with the noise that it shows."""

from dataclasses import dataclass
from functools import cached_property

import numpy as np
from scipy.ndimage import gaussian_filter1d, maximum_filter1d, median_filter

from .._arrays import Bools, Floats, Ints
from .._inputs.axes import Grid
from .._local.bins import Bins

#: With fewer channels than this, no edge can be told from its background.
FEWEST_CHANNELS = 12
#: A fine bin is this many eV wide, or this share of its energy if more: deep levels are broad.
_NARROWEST, _RELATIVE = 1.2, 0.004
#: Where a spectrum is smooth, this many fine bins are joined, which saves most of the time.
_JOINED = 4
#: It is smooth while it keeps within this many standard deviations of its trend. A spectrum of
#: fewer fine bins than this is quick anyway.
_SMOOTH, _FEW = 3.0, 100
#: Channels this far apart share no noise. It is measured on this many of them at a time.
_UNCORRELATED, _NOISE_CHANNELS = 3, 81
#: The median of a normal variable's square, over its variance.
_MEDIAN_SQUARE = 0.455
#: The share of the counts by which the best detector's pattern leaves one bin in doubt.
_PATTERN = 0.0007
#: No model knows the detail of a sharp feature: by its width in fine bins, to this share of its
#: size. That is then in doubt alike for all of them, and decides nothing.
_DETAIL = {1.0: 0.2, 3.0: 0.04}
#: A spectrum whose start is below this share of its top has had its background removed. That may
#: show in no more than this many channels.
_REMOVED, _FIRST_FEW = 0.04, 3
#: It is given a flat one of this share of its top.
_NEW_BACKGROUND = 0.5
#: A spectrum that sinks into its noise is lifted this many standard deviations above zero.
_LIFT = 6.0
#: A dark level is taken off if it is at least this share of the lowest counts.
_PEDESTAL = 0.5
#: A response rolls off over at most this share of the channels, and to no less than this share.
#: That is told from an edge only in a spectrum of more than this many eV.
_ROLL_OFF, _DIMMEST, _LONG = 0.08, 0.1, 200.0
#: It has ended once the counts are down to this share of their first top.
_FALLEN = 0.97
#: At the far end it takes at least this share of the counts, and is half over at this of that.
_DIM, _DIM_FOOT = 0.05, 0.2


@dataclass(frozen=True, eq=False)
class Observed:
    """Mean `counts` per channel of `dispersion` eV, between the energies `lower` and `upper`.

    `level` is the counts without their noise, roughly. `noise` is a first guess of their variance,
    and `floor` a variance that no dose removes. `lift` was added to keep them positive, or if it
    is negative, to take off a dark level.
    """

    bins: Bins
    dispersion: float
    counts: Floats
    level: Floats
    noise: Floats
    floor: Floats
    lift: float

    @property
    def energy(self) -> Floats:
        return self.bins.energy

    @cached_property
    def lower(self) -> Floats:
        return self.energy - self.bins.sizes * self.dispersion / 2

    @cached_property
    def upper(self) -> Floats:
        return 2 * self.energy - self.lower


def fine_width(energy: Floats | float) -> Floats:
    return np.maximum(_NARROWEST, _RELATIVE * energy)


def fine_bins(grid: Grid, used: Bools) -> Bins:
    channels = np.flatnonzero(used)
    widths = np.maximum(np.round(fine_width(grid.energy[channels]) / grid.dispersion), 1)
    labels = np.floor(np.cumsum(1 / widths) - 0.5 / widths) + channels - np.arange(channels.size)
    return _bins(grid, channels, np.flatnonzero(np.diff(labels, prepend=-1)))


def without_roll_off(spectrum: Floats, grid: Grid, used: Bools) -> Bools:
    """Counts that rise from the very first channel are the detector's, but look like an edge."""
    fine = fine_bins(grid, used)
    counts = median_filter(fine.mean(spectrum), 3, mode="nearest")
    fallen = counts < _FALLEN * np.maximum.accumulate(counts)
    top = int(np.argmax(counts[: np.argmax(fallen) + 1]))
    start = min(counts[0], spectrum[fine.channels[:_FIRST_FEW]].mean())
    rises = _DIMMEST * counts[top] < start and counts[0] < counts[-(-top // 4)]
    if not (rises and np.ptp(fine.energy) > _LONG and fine.starts[top] < _ROLL_OFF * used.sum()):
        return used
    return used & (grid.energy > fine.energy[top + top // 3])


def without_dim_end(spectrum: Floats, grid: Grid, used: Bools) -> Bools:
    """The fine structure of an element that starts there could follow that roll-off."""
    channels = np.flatnonzero(used)
    last, longest = channels[-(channels.size // 4) :], int(_ROLL_OFF * channels.size)
    if longest < _UNCORRELATED or spectrum[last].min() <= 0:
        return used
    x, logs = np.log(grid.energy[last]), np.log(spectrum[last])
    half = (last.size - longest) // 2
    slope = np.median((logs[half : 2 * half] - logs[:half]) / (x[half : 2 * half] - x[:half]))
    level = logs - min(slope, 0) * x
    level = median_filter(level, _UNCORRELATED, mode="nearest") - np.quantile(
        level[:-longest], 0.25
    )
    noise = np.sqrt(np.median(np.diff(logs) ** 2) / _MEDIAN_SQUARE)
    dim = int(np.argmax(level[::-1] > _DIM_FOOT * level[-1]))
    if level[-1] > -max(_DIM, _SMOOTH * noise) or not 0 < 2 * dim <= longest + 2:
        return used
    return used & (np.arange(used.size) < last[-2 * dim])


def observe(spectrum: Floats, grid: Grid, used: Bools) -> Observed:
    fine = fine_bins(grid, without_roll_off(spectrum, grid, without_dim_end(spectrum, grid, used)))
    noise = np.add.reduceat(_variance(spectrum[fine.channels]), fine.starts) / fine.sizes**2
    counts = fine.mean(spectrum)
    lift = _lift(counts, noise, fine.energy, spectrum[fine.channels[:_FIRST_FEW]].mean())
    counts = counts + lift
    smooth = gaussian_filter1d(median_filter(counts, 3, mode="nearest"), 1, mode="nearest")
    level = np.maximum(smooth, np.sqrt(noise))
    detail = sum(
        gaussian_filter1d((share * _sharp(counts, fine.energy, bins)) ** 2, bins, mode="nearest")
        for bins, share in _DETAIL.items()
    )
    pattern = (_PATTERN * level) ** 2
    firsts = _firsts(_sharp(counts, fine.energy, _JOINED / 2) ** 2 / (noise + pattern), fine)
    bins = _bins(grid, fine.channels, fine.starts[firsts])
    shares = fine.sizes / np.repeat(bins.sizes, np.diff(np.r_[firsts, counts.size]))
    means = (np.add.reduceat(shares * values, firsts) for values in (counts, level))
    variances = (np.add.reduceat(shares**2 * v, firsts) for v in (noise, detail + pattern))
    (counts, level), (noise, floor) = means, variances
    return Observed(bins, grid.dispersion, counts, level, noise, floor, lift)


def _bins(grid: Grid, channels: Ints, starts: Ints) -> Bins:
    sizes = np.diff(np.r_[starts, channels.size])
    return Bins(channels, starts, sizes, np.add.reduceat(grid.energy[channels], starts) / sizes)


def _variance(values: Floats) -> Floats:
    """Of each channel, from the scatter around it."""
    step = _UNCORRELATED if values.size > _NOISE_CHANNELS else 1
    bends = values[2 * step :] - 2 * values[step:-step] + values[: -2 * step]
    squares = np.pad(bends**2 / 6, step, mode="reflect")
    typical = median_filter(squares, _NOISE_CHANNELS, mode="reflect") / _MEDIAN_SQUARE
    # Where most channels are empty, the median is zero.
    sparse = gaussian_filter1d(squares, _NOISE_CHANNELS / 2, mode="reflect")
    variance = np.where(typical > 0, typical, sparse) + (1e-6 * np.abs(values).max()) ** 2
    return np.exp(gaussian_filter1d(np.log(variance), _NOISE_CHANNELS / 4, mode="reflect"))


def _sharp(counts: Floats, energy: Floats, bins: float) -> Floats:
    """What is narrower than so many bins. A power law has none, however uneven the bins."""
    x, y = np.log(energy), np.log(counts.clip(1e-3 * np.median(np.abs(counts))))
    trend = np.exp(np.polyval(np.polyfit(x - x.mean(), y, 2), x - x.mean()))
    return counts - trend * gaussian_filter1d(counts / trend, bins, mode="nearest")


def _firsts(squares: Floats, fine: Bins) -> Ints:
    """The fine bins at which a joined one starts, from the squares of their standard scores."""
    usual = median_filter(squares, _NOISE_CHANNELS, mode="reflect") / _MEDIAN_SQUARE
    # Noise that neighbours share is larger than the first guess, but seldom twice as large.
    busy = maximum_filter1d(squares > _SMOOTH**2 * usual.clip(1, 4), _JOINED + 1)
    busy[:_JOINED] = busy[-_JOINED:] = True
    busy |= squares.size < _FEW
    after_a_gap = np.diff(fine.channels, prepend=-2)[fine.starts] > 1
    places = np.arange(squares.size)
    begun = np.maximum.accumulate(places * (busy | np.roll(busy, 1) | after_a_gap))
    return np.flatnonzero((places - begun) % _JOINED == 0)


def _lift(counts: Floats, noise: Floats, energy: Floats, start: float) -> float:
    smooth = median_filter(counts, 5, mode="mirror")
    # Every background falls faster than 1/E, so this much of a flatter spectrum is a dark level.
    pedestal = smooth.min() - np.ptp(smooth) * energy[0] / np.ptp(energy)
    least = float(np.max(_LIFT * np.sqrt(noise) - smooth))
    if pedestal > _PEDESTAL * smooth.min() > 0:
        return max(-float(pedestal), least)
    lift = max(least, 0.0)
    if min(start, counts[:2].mean(), counts[:4].mean()) < _REMOVED * smooth.max():
        return lift + _NEW_BACKGROUND * float(smooth.max())
    return lift
