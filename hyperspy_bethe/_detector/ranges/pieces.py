"""Ranges on one energy axis and at one exposure, so that they can be compared or joined."""

from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np

from hyperspy_bethe._arrays import AnyArray, Bools, Floats
from hyperspy_bethe._spec.grid import Grid, rebinned

from .sampled import SampledRange


@dataclass(frozen=True, eq=False)
class Piece:
    """A range on the common `grid`: `scale` times its counts, plus `shift`.

    It holds no signal, so that it can be sent to any worker.
    """

    own_grid: Grid
    usable: Bools
    own_mean: Floats
    count: int
    grid: Grid
    resampled: bool
    scale: float
    #: The channels of `grid` that it gives to a joined spectrum.
    channels: slice
    shift: float = 0.0

    def placed(self, values: AnyArray) -> Floats:
        """Return values from the range's own axis on the common one, with NaN where it has none."""
        own, grid = self.own_grid, self.grid
        values = np.where(self.usable & np.isfinite(values), values, np.nan)
        if self.resampled:
            covered = rebinned(np.isfinite(values) * 1.0, own.bounds, grid.bounds)
            whole = covered > (1 - 1e-6) * grid.dispersion / own.dispersion
            return np.where(whole, rebinned(np.nan_to_num(values), own.bounds, grid.bounds), np.nan)
        source = np.arange(grid.size) - round((own.offset - grid.offset) / grid.dispersion)
        inside = (source >= 0) & (source < own.size)
        return np.where(inside, values[..., source.clip(0, own.size - 1)], np.nan)

    @property
    def mean(self) -> Floats:
        """The range's mean spectrum on the whole common axis, scaled and shifted."""
        return self.scale * self.placed(self.own_mean) + self.shift

    def counts(self, block: AnyArray) -> Floats:
        """Return what a block of the range's spectra gives to the joined ones."""
        return self.scale * self.placed(block)[..., self.channels] + self.shift

    def own_variance(self, block: AnyArray) -> Floats:
        """Return what a block of the range's variance gives to that of the joined spectra."""
        return self.scale**2 * self.placed(block)[..., self.channels]


def same_channels(a: SampledRange, b: SampledRange) -> bool:
    """Return whether two dispersions differ by under half a channel over either range's length."""
    return abs(a.grid.dispersion / b.grid.dispersion - 1) * max(a.grid.size, b.grid.size) < 0.5


def longest(ranges: Sequence[SampledRange]) -> SampledRange:
    """Return the range with the longest exposure."""
    return max(ranges, key=lambda r: r.exposure or 0.0)


def pieces_of(ranges: Sequence[SampledRange]) -> list[Piece]:
    """Put the ranges on one axis with the widest of their channels, at the longest exposure."""
    leader, coarsest = longest(ranges), max(ranges, key=lambda r: r.grid.dispersion)
    start, step = coarsest.grid.offset, coarsest.grid.dispersion
    ends = [round((energy - start) / step) for own in ranges for energy in own.span]
    grid = Grid(start + min(ends) * step, step, max(ends) - min(ends) + 1)
    return [
        Piece(
            own.grid,
            own.usable,
            own.mean,
            own.count,
            grid,
            resampled=not same_channels(own, coarsest),
            scale=leader.over(own),
            channels=slice(None),
        )
        for own in ranges
    ]
