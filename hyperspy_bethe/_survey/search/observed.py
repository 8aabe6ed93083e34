"""A spectrum in bins that resolve its features and no more, with the noise that it shows."""

from dataclasses import dataclass
from functools import cached_property

import numpy as np
from scipy.ndimage import gaussian_filter1d, maximum_filter1d, median_filter

from hyperspy_bethe._arrays import Bools, Floats, Ints
from hyperspy_bethe._detector.ends.roll_off import FIRST_FEW, without_dim_end, without_roll_off
from hyperspy_bethe._detector.noise.second_differences import (
    MEDIAN_SQUARE,
    NOISE_CHANNELS,
    variance_by_channel,
)
from hyperspy_bethe._spec.bins import Bins, bins_from_starts, fine_bins
from hyperspy_bethe._spec.grid import Grid

#: With fewer channels than this, no edge can be told from its background.
FEWEST_CHANNELS = 12
#: Where a spectrum is smooth, this many fine bins are joined, which saves most of the time.
_JOINED_BINS = 4
#: It is smooth while it keeps within this many standard deviations of its trend. A spectrum of
#: fewer fine bins than this is quick anyway.
_SMOOTH_SIGMAS, _FEW_BINS = 3.0, 100
#: The uncertainty that the best detector's pattern leaves in one bin, as a share of the counts.
_PATTERN = 0.0007
#: No model knows the detail of a sharp feature: by its width in fine bins, to this share of its
#: size. That is then equally uncertain for all of them, and decides nothing.
_DETAIL = {1.0: 0.2, 3.0: 0.04}
#: A spectrum whose start is below this share of its top has had its background removed.
_REMOVED_START_SHARE = 0.04
#: It is given a flat one of this share of its top.
_NEW_BACKGROUND = 0.5
#: A spectrum that sinks into its noise is lifted this many standard deviations above zero.
_LIFT_SIGMAS = 6.0
#: A dark level is taken off if it is at least this share of the lowest counts.
_MIN_PEDESTAL_SHARE = 0.5


@dataclass(frozen=True, eq=False)
class Observed:
    """A binned spectrum, as the search sees it.

    `counts` are means per channel of `dispersion` eV, between the energies `lower` and `upper`.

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


def observe(spectrum: Floats, grid: Grid, used: Bools) -> Observed:
    """Bin the `used` channels of a spectrum, less any roll-off, and estimate their noise."""
    fine = fine_bins(grid, without_roll_off(spectrum, grid, without_dim_end(spectrum, grid, used)))
    noise = (
        np.add.reduceat(variance_by_channel(spectrum[fine.channels]), fine.starts) / fine.sizes**2
    )
    counts = fine.mean(spectrum)
    lift = _lift(counts, noise, fine.energy, spectrum[fine.channels[:FIRST_FEW]].mean())
    counts = counts + lift
    smooth = gaussian_filter1d(median_filter(counts, 3, mode="nearest"), 1, mode="nearest")
    level = np.maximum(smooth, np.sqrt(noise))
    detail = sum(
        gaussian_filter1d((share * _sharp(counts, fine.energy, bins)) ** 2, bins, mode="nearest")
        for bins, share in _DETAIL.items()
    )
    pattern = (_PATTERN * level) ** 2
    firsts = _joined_starts(
        _sharp(counts, fine.energy, _JOINED_BINS / 2) ** 2 / (noise + pattern), fine
    )
    bins = bins_from_starts(grid, fine.channels, fine.starts[firsts])
    shares = fine.sizes / np.repeat(bins.sizes, np.diff(np.r_[firsts, counts.size]))
    means = (np.add.reduceat(shares * values, firsts) for values in (counts, level))
    variances = (np.add.reduceat(shares**2 * v, firsts) for v in (noise, detail + pattern))
    (counts, level), (noise, floor) = means, variances
    return Observed(bins, grid.dispersion, counts, level, noise, floor, lift)


def _sharp(counts: Floats, energy: Floats, bins: float) -> Floats:
    """Return the part of the counts that is narrower than so many `bins`.

    A power law has none, however uneven the bins.
    """
    x, y = np.log(energy), np.log(counts.clip(1e-3 * np.median(np.abs(counts))))
    trend = np.exp(np.polyval(np.polyfit(x - x.mean(), y, 2), x - x.mean()))
    return counts - trend * gaussian_filter1d(counts / trend, bins, mode="nearest")


def _joined_starts(squares: Floats, fine: Bins) -> Ints:
    """Return the fine bins at which a joined bin starts. Only smooth stretches are joined.

    `squares` are the squared standard scores of the sharp detail in each fine bin.
    """
    usual = median_filter(squares, NOISE_CHANNELS, mode="reflect") / MEDIAN_SQUARE
    # Noise that neighbours share is larger than the first guess, but seldom twice as large.
    busy = maximum_filter1d(squares > _SMOOTH_SIGMAS**2 * usual.clip(1, 4), _JOINED_BINS + 1)
    busy[:_JOINED_BINS] = busy[-_JOINED_BINS:] = True
    busy |= squares.size < _FEW_BINS
    after_a_gap = np.diff(fine.channels, prepend=-2)[fine.starts] > 1
    places = np.arange(squares.size)
    begun = np.maximum.accumulate(places * (busy | np.roll(busy, 1) | after_a_gap))
    return np.flatnonzero((places - begun) % _JOINED_BINS == 0)


def _lift(counts: Floats, noise: Floats, energy: Floats, start: float) -> float:
    """Return the counts to add so that the spectrum has a positive background.

    They are negative if they take off a dark level. `start` is the mean of the first few channels.
    """
    smooth = median_filter(counts, 5, mode="mirror")
    # Every background falls faster than 1/E, so this much of a flatter spectrum is a dark level.
    pedestal = smooth.min() - np.ptp(smooth) * energy[0] / np.ptp(energy)
    least = float(np.max(_LIFT_SIGMAS * np.sqrt(noise) - smooth))
    if pedestal > _MIN_PEDESTAL_SHARE * smooth.min() > 0:
        return max(-float(pedestal), least)
    lift = max(least, 0.0)
    if min(start, counts[:2].mean(), counts[:4].mean()) < _REMOVED_START_SHARE * smooth.max():
        return lift + _NEW_BACKGROUND * float(smooth.max())
    return lift
