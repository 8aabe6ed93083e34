"""Bins of the measured channels, and cells of the energy loss before scattering.

Fine bins are narrow enough to follow an edge's structure.
"""

from dataclasses import dataclass

import numpy as np

from hyperspy_bethe._arrays import AnyArray, Bools, Floats, Ints

from .frame import Frame
from .grid import Grid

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
    def labelled(cls, channels: Ints, energy: Floats, labels: AnyArray) -> "Bins":
        """Bin the `channels`, which lie at this `energy`, into runs of one label."""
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
    ends, where = np.unique(np.r_[first, stop], return_inverse=True)
    bounds = np.r_[cells.channels[cells.starts], cells.channels[-1] + 1]
    # By the lag between the two: all counts below a channel, for one in each from a source up.
    padded = np.pad(low_loss, (bounds[-1] + 1, max(ends[-1] - low_loss.size, 0)))
    reached = np.cumsum(np.cumsum(padded))[ends[:, None] + (bounds[-1] - bounds)]
    reached = reached[:, :-1] - reached[:, 1:]
    runs = reached[where[first.size :]] - reached[where[: first.size]]
    return np.add.reduceat(runs, np.searchsorted(breaks, bins.starts)) / bins.sizes[:, None]


def fine_width(energy: Floats | float) -> Floats:
    """Return the width in eV of a fine bin at this energy."""
    return np.maximum(_MIN_FINE_WIDTH, _RELATIVE_FINE_WIDTH * energy)


def fine_places(energy: Floats) -> Floats:
    """Return how many fine bins lie below each energy.

    Bins that follow these are tied to the energy, so cropping a spectrum leaves them in place.
    """
    knee = _MIN_FINE_WIDTH / _RELATIVE_FINE_WIDTH
    above = np.log(np.maximum(energy, knee) / knee) / _RELATIVE_FINE_WIDTH
    return np.minimum(energy, knee) / _MIN_FINE_WIDTH + above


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
