"""A spectrum in bins that resolve its features and no more, with the noise that it shows."""

from collections.abc import Sequence
from dataclasses import dataclass
from functools import cached_property

import numpy as np
from scipy.ndimage import gaussian_filter1d, maximum_filter1d, median_filter

from hyperspy_bethe._arrays import Bools, Floats, Ints
from hyperspy_bethe._detector.ends.roll_off import FIRST_FEW, without_dim_end, without_roll_off
from hyperspy_bethe._detector.noise.roughness import (
    MEDIAN_SQUARE,
    NOISE_CHANNELS,
    variance_by_channel,
)
from hyperspy_bethe._spec.bins import Bins, bins_from_starts, fine_bins, fine_places, fine_width
from hyperspy_bethe._spec.edge import WINDOW_WIDTH, Edge
from hyperspy_bethe._spec.grid import Grid

from .priors import PRIORS

#: With fewer channels than this, no edge can be told from its background.
FEWEST_CHANNELS = 12
#: Where a spectrum is smooth, this many fine bins are joined, which saves most of the time.
_JOINED_BINS = 4
#: It is smooth while it keeps within this many standard deviations of its trend. A spectrum of
#: fewer fine bins than this is quick anyway.
_SMOOTH_SIGMAS, _FEW_BINS = 3.0, 100
#: No model knows the detail of a sharp feature: by its width in fine bins, to this share of its
#: size. That is then equally uncertain for all of them, and decides nothing. Its area still counts.
_DETAIL = {1.0: 0.2, 3.0: 0.04}
#: Where the edges are known, bins are fine between these many eV from an onset. Elsewhere they have
#: this width, as a share of their energy.
_FINE_SPAN, _COARSE_WIDTH = (-10.0, 45.0), 0.016
#: A usual detector's pattern is this many times the best one's.
_USUAL_PATTERN = 8.0
#: Channels count for ever less from this far, in the logarithm, before an onset or past its window.
_BEFORE, _PAST = 0.3, 0.2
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

    `counts` are means per channel of the `grid`, between the energies `lower` and `upper`.

    `level` is the counts without their noise, roughly. `noise` is a first guess of their variance,
    and `floor` a variance that no dose removes. `lift` was added to keep them positive, or if it
    is negative, to take off a dark level.
    """

    bins: Bins
    grid: Grid
    counts: Floats
    level: Floats
    noise: Floats
    floor: Floats
    lift: float
    #: The variance of what each bin may have traded with its two neighbours.
    detail: Floats | float = 0.0
    #: How much of each bin lies in single channels that stand out from both neighbours.
    spikes: Floats | float = 0.0

    @property
    def energy(self) -> Floats:
        return self.bins.energy

    @cached_property
    def lower(self) -> Floats:
        return self.energy - self.bins.sizes * self.grid.dispersion / 2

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
    detail = _detail(counts, fine.energy)
    pattern = (PRIORS.background.pattern * level) ** 2
    firsts = _joined_starts(
        _sharp(counts, fine.energy, _JOINED_BINS / 2) ** 2 / (noise + pattern), fine
    )
    bins = bins_from_starts(grid, fine.channels, fine.starts[firsts])
    shares = fine.sizes / np.repeat(bins.sizes, np.diff(np.r_[firsts, counts.size]))
    means = (np.add.reduceat(shares * values, firsts) for values in (counts, level))
    variances = (np.add.reduceat(shares**2 * v, firsts) for v in (noise, pattern, detail))
    (counts, level), (noise, floor, detail) = means, variances
    finite = np.where(np.isfinite(spectrum), spectrum, 0)
    spikes = np.abs(bins.mean(finite - median_filter(finite, 3, mode="mirror")))
    return Observed(bins, grid, counts, level, noise, floor, lift, detail, spikes)


def observe_near(
    spectrum: Floats,
    grid: Grid,
    used: Bools,
    edges: Sequence[Edge],
    noise: tuple[float, float],
    dark: float,
) -> Observed:
    """Bin a spectrum finely where the `edges` start. It is NaN where it is missing.

    The bins do not depend on the counts. A channel's variance is about the first of `noise` times
    its counts, or the second if more. A `dark` level has been taken off the spectrum.
    """
    channels = np.flatnonzero(used & np.isfinite(spectrum))
    energy, onsets = grid.energy[channels], np.array([[edge.onset] for edge in edges])
    coarse = np.floor(np.log(energy) / _COARSE_WIDTH)
    middles, is_fine = np.exp((coarse + 0.5) * _COARSE_WIDTH), np.zeros(channels.size, bool)
    for edge in edges:
        for curve in list(edge.curves.values())[:2]:
            past = middles - curve.onset - edge.shift
            is_fine |= (
                np.abs(past - np.mean(_FINE_SPAN))
                < np.ptp(_FINE_SPAN) / 2 + middles * _COARSE_WIDTH / 2
            )
    labels = np.where(is_fine, -1 - fine_places(energy) // 1, coarse)
    bins = Bins.labelled(channels, energy, labels)
    counts = bins.mean(spectrum)
    level = _level(counts)
    x = np.log(bins.energy)
    outside = np.maximum(
        (np.log(onsets) - x) / _BEFORE, (x - np.log(onsets + WINDOW_WIDTH)) / _PAST
    )
    far = 1 + np.min(outside, axis=0).clip(0) ** 4
    narrowness = fine_width(bins.energy) / (bins.sizes * grid.dispersion)
    floor = (PRIORS.background.pattern * level * far * _USUAL_PATTERN) ** 2 * narrowness
    variance = np.maximum(noise[0] * level, noise[1]) / bins.sizes
    return Observed(
        bins,
        grid,
        counts,
        level,
        variance,
        floor,
        -dark,
        (_detail(counts, bins.energy)) * (narrowness > 0.5),
    )


def _detail(counts: Floats, energy: Floats) -> Floats:
    """Return the variance of the detail that no model knows, in each fine bin."""
    parts = [
        gaussian_filter1d((share * _sharp(counts, energy, bins)) ** 2, bins, mode="nearest")
        for bins, share in _DETAIL.items()
    ]
    return np.sum(parts, axis=0)


def _level(counts: Floats) -> Floats:
    """Return the smoothed size of the counts.

    It is positive even where a background was removed, or the detector saw nothing.
    """
    sizes = np.abs(counts)
    least = sizes.min() + 1e-3 * np.median(sizes) + 1e-9 * sizes.max()
    return np.maximum(gaussian_filter1d(sizes, 1.5, mode="nearest"), least)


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
