"""The low loss, on the dispersion of the core loss."""

import math
from collections.abc import Mapping, Sequence
from dataclasses import dataclass
from typing import Any

import numpy as np

from hyperspy_bethe._arrays import AnyArray, Floats
from hyperspy_bethe._chunks.arrays import chunked_like, is_lazy
from hyperspy_bethe._io.axes import ascending, check_spectrum, energy_grid, navigation_axes
from hyperspy_bethe._io.lazy import data_of
from hyperspy_bethe._spec.design import without_padding
from hyperspy_bethe._spec.grid import Grid, rebinned

#: A raw series can have its zero-loss peak up to this many eV off its axis.
_MAX_ZERO_LOSS_OFFSET = 100.0
#: A zero-loss peak on its axis ends within this many eV.
_PEAK_REACH = 5.0


@dataclass(frozen=True, eq=False)
class LowLoss:
    """A checked low loss, whose `counts` are one spectrum or one per pixel.

    Channel `zero` is at 0 eV. `axes` are its own navigation axes. From the channel `recorded` on it
    is a made-up tail.
    """

    counts: AnyArray
    zero: int
    resampled: bool = False
    corrected: bool = False
    axes: Sequence[Mapping[str, Any]] = ()
    recorded: int | None = None

    @property
    def per_pixel(self) -> bool:
        return bool(self.counts.ndim > 1)


def check_low_loss_axis(signal: Any, grid: Grid) -> None:
    """Refuse a low loss whose axis cannot hold a zero-loss peak. `grid` is the core loss's."""
    own = energy_grid(signal, "low_loss")[0]
    if not 0 <= own.zero < own.size:
        if 0 <= grid.zero < grid.size and own.offset > grid.offset:
            raise ValueError(
                f"The core loss and the low loss seem to be swapped: low_loss starts at "
                f"{own.offset:g} eV, and the signal holds 0 eV. Exchange them."
            )
        if own.offset > _MAX_ZERO_LOSS_OFFSET or own.last < 0:
            raise no_peak_on_axis(own.offset, own.last)


def checked_low_loss(signal: Any, core: AnyArray, grid: Grid) -> LowLoss:
    """Check a low loss against the `core` loss, and resample it to the dispersion of `grid`."""
    check_spectrum(signal, "low_loss")
    own, descending = energy_grid(signal, "low_loss")
    check_low_loss_axis(signal, grid)
    counts = data_of(signal)
    if counts.size == own.size:
        counts = np.asarray(counts, float).ravel()
        if np.nansum(counts) > 0 and not without_padding(counts).any():
            raise ValueError(
                "low_loss holds NaN between its ends, and every abundance depends on its total "
                "counts. Fill the gap, for example by interpolation, or use another low loss."
            )
        counts = without_padding(counts)
    elif counts.shape[:-1] == core.shape[:-1]:
        counts = chunked_like(counts, core)
    else:
        raise ValueError(
            f"low_loss has the navigation shape {counts.shape[-2::-1]}, but the core loss has "
            f"{core.shape[-2::-1]}. Pass one spectrum per pixel, or one for the whole map, such as "
            "low_loss.mean()."
        )
    counts = ascending(counts, descending)
    if abs(own.dispersion / grid.dispersion - 1) * own.size < 0.05:
        return LowLoss(counts, own.zero, axes=navigation_axes(signal))

    # A channel that is only partly recorded would pass for a fall of the counts or the dark level.
    # So it is kept only if the zero-loss peak reaches into it.
    ends = own.bounds[[0, -1]] / grid.dispersion + 0.5
    is_clear = own.bounds[0] < -max(_PEAK_REACH, 2 * grid.dispersion)
    first = math.ceil(ends[0] - 1e-6) if is_clear else math.floor(ends[0])
    size = max(math.floor(ends[1] + 1e-6) - first, 1)
    new = Grid(first * grid.dispersion, grid.dispersion, size)
    if is_lazy(counts):
        chunks = (*counts.chunks[:-1], (size,))
        counts = counts.map_blocks(
            _resampled, old=own.bounds, new=new.bounds, chunks=chunks, dtype=float
        )
    else:
        counts = _resampled(counts, own.bounds, new.bounds)
    return LowLoss(counts, new.zero, resampled=True, axes=navigation_axes(signal))


def _resampled(counts: AnyArray, old: Floats, new: Floats) -> Floats:
    return rebinned(without_padding(counts), old, new)


def no_peak_on_axis(first: float, last: float) -> ValueError:
    """Return the error for a low loss from `first` to `last` eV that lacks the zero-loss peak."""
    return ValueError(
        f"low_loss runs from {first:g} to {last:g} eV, so it has no zero-loss peak. "
        "Pass the spectrum that has it, with the peak calibrated to 0 eV."
    )
