"""Bins of the measured channels, and cells of the energy loss before scattering.

Coarse bins and cells are even in the logarithm of the energy and tied to it, not to the channels,
so that cropping or rebinning a spectrum leaves them where they are. Fine bins are narrow enough to
follow an edge's structure.
"""

from dataclasses import dataclass

import numpy as np

from hyperspy_bethe._arrays import AnyArray, Bools, Floats, Ints

from .frame import Frame
from .grid import Grid

#: The width of a bin, as a share of its energy. All that matters here is smooth on this scale.
BIN_WIDTH = 0.015
#: A fine bin is this many eV wide, or this share of its energy if more: deep levels are broad.
_MIN_FINE_WIDTH, _RELATIVE_FINE_WIDTH = 1.2, 0.004


@dataclass(frozen=True, eq=False)
class Bins:
    """Groups of the used `channels` of an axis, each with its mean `energy` in eV.

    A bin begins at its entry of `starts`, an index into `channels`, and holds `sizes` of them.
    """

    channels: Ints
    starts: Ints
    sizes: Ints
    energy: Floats

    @classmethod
    def of(cls, axis: Floats, used: Bools, width: float, cuts: Floats) -> "Bins":
        """Bin the `used` channels in steps of `width` in the logarithm of the energy.

        No bin reaches across one of the `cuts`, which are energies.
        """
        channels = np.flatnonzero(used)
        energy = axis[channels]
        labels = np.floor(np.log(energy) / width) + np.searchsorted(np.sort(cuts), energy)
        return cls._labelled(channels, energy, labels)

    @classmethod
    def between(cls, axis: Floats, used: Bools, width: float, cuts: Floats) -> "Bins":
        """Bin the `used` channels like `of`, but evenly from each cut to the next.

        A sliver beside a cut would come and go with a channel's change in a window, and move an
        abundance by a percent or two.
        """
        if not cuts.size:
            return cls.of(axis, used, width, cuts)
        channels, knots = np.flatnonzero(used), np.log(np.unique(cuts)) / width
        x, whole = (
            np.log(axis[channels]) / width,
            np.r_[0, np.cumsum(np.diff(knots).round().clip(1))],
        )
        labels = np.floor(np.interp(x, knots, whole) + x - x.clip(knots[0], knots[-1]))
        return cls._labelled(channels, axis[channels], labels)

    @classmethod
    def _labelled(cls, channels: Ints, energy: Floats, labels: AnyArray) -> "Bins":
        starts = np.flatnonzero(np.diff(labels, prepend=-np.inf))
        sizes = np.diff(np.r_[starts, channels.size])
        return cls(channels, starts, sizes, np.add.reduceat(energy, starts) / sizes)

    def mean(self, values: Floats) -> Floats:
        """Return the mean of each bin, for values whose last axis is the channels."""
        return np.add.reduceat(values[..., self.channels], self.starts, axis=-1) / self.sizes

    def spread(self, weights: Floats, size: int) -> Floats:
        """Turn weights on the means of the bins into the same weights on all `size` channels."""
        spread = np.zeros((*weights.shape[:-1], size))
        spread[..., self.channels] = np.repeat(weights / self.sizes, self.sizes, axis=-1)
        return spread


def response(bins: Bins, cells: Bins, frame: Frame, low_loss: Floats) -> Floats:
    """Return the matrix [bin, cell] that applies plural scattering to the cells.

    An entry is the mean counts in a bin for one count in each channel of a cell.
    """
    # A bin is one run of channels, or several if some are masked.
    breaks = np.union1d(bins.starts, np.flatnonzero(np.diff(bins.channels) > 1) + 1)
    first = bins.channels[breaks] + frame.length - 1
    stop = first + np.diff(np.r_[breaks, bins.channels.size])
    twice_summed = np.r_[0, np.cumsum(np.cumsum(low_loss))]

    def reached(channels: Ints, sources: Ints) -> Floats:
        """Sum all counts below each channel, for one count in every channel from a source up."""
        lag = channels[:, None] - sources
        beyond = np.maximum(lag - low_loss.size, 0) * low_loss.sum()
        return twice_summed[lag.clip(0, low_loss.size)] + beyond

    bounds = np.r_[cells.channels[cells.starts], cells.channels[-1] + 1]
    runs = -np.diff(reached(stop, bounds) - reached(first, bounds), axis=1)
    return np.add.reduceat(runs, np.searchsorted(breaks, bins.starts)) / bins.sizes[:, None]


def fine_width(energy: Floats | float) -> Floats:
    """Return the width in eV of a fine bin at this energy."""
    return np.maximum(_MIN_FINE_WIDTH, _RELATIVE_FINE_WIDTH * energy)


def fine_bins(grid: Grid, used: Bools) -> Bins:
    """Group the `used` channels into bins of about `fine_width`, none of which spans a gap."""
    channels = np.flatnonzero(used)
    widths = np.maximum(np.round(fine_width(grid.energy[channels]) / grid.dispersion), 1)
    labels = np.floor(np.cumsum(1 / widths) - 0.5 / widths) + channels - np.arange(channels.size)
    return bins_from_starts(grid, channels, np.flatnonzero(np.diff(labels, prepend=-1)))


def bins_from_starts(grid: Grid, channels: Ints, starts: Ints) -> Bins:
    """Return the bins that begin at `starts`, which are indices into `channels`."""
    sizes = np.diff(np.r_[starts, channels.size])
    return Bins(channels, starts, sizes, np.add.reduceat(grid.energy[channels], starts) / sizes)
