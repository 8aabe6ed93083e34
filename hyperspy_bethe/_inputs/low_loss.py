"""The low loss, on the dispersion of the core loss, and its zero-loss peak."""

import math
from dataclasses import dataclass
from typing import Any

import numpy as np

from .._arrays import AnyArray, Floats
from .._fitting.design import without_padding
from .._mapping.chunks import chunked_like, is_lazy
from .axes import Grid, ascending, check_spectrum, energy_grid, rebinned

#: A zero-loss peak lies within this many eV of zero and is narrower, or else within four channels.
_NEAR = 15.0


@dataclass(frozen=True, eq=False)
class LowLoss:
    """`counts` is one spectrum, or one per pixel. Channel `zero` is at 0 eV."""

    counts: AnyArray
    zero: int
    resampled: bool = False

    @property
    def per_pixel(self) -> bool:
        return bool(self.counts.ndim > 1)


def checked_low_loss(signal: Any, core: AnyArray, grid: Grid) -> LowLoss:
    check_spectrum(signal, "low_loss")
    own, descending = energy_grid(signal, "low_loss")
    if not 0 <= own.zero < own.size:
        if 0 <= grid.zero < grid.size:
            raise ValueError(
                f"The core loss and the low loss seem to be swapped: low_loss starts at "
                f"{own.offset:g} eV, and the signal holds 0 eV. Exchange them."
            )
        raise ValueError(
            f"low_loss runs from {own.offset:g} to {own.last:g} eV, so it has no zero-loss peak. "
            "Pass the spectrum that has it, with the peak calibrated to 0 eV."
        )
    counts = signal.data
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
        return LowLoss(counts, own.zero)

    first = math.floor(own.bounds[0] / grid.dispersion + 0.5)
    size = math.ceil(own.bounds[-1] / grid.dispersion + 0.5) - first
    new = Grid(first * grid.dispersion, grid.dispersion, size)
    if is_lazy(counts):
        chunks = (*counts.chunks[:-1], (size,))
        counts = counts.map_blocks(
            _resampled, old=own.bounds, new=new.bounds, chunks=chunks, dtype=float
        )
    else:
        counts = _resampled(counts, own.bounds, new.bounds)
    return LowLoss(counts, new.zero, resampled=True)


def _resampled(counts: AnyArray, old: Floats, new: Floats) -> Floats:
    return rebinned(without_padding(counts), old, new)


def peak_width(spectrum: Floats) -> float:
    """The full width at half maximum of the highest peak, in channels; NaN if it has no sides."""
    top = int(np.argmax(spectrum))
    half, width = spectrum[top] / 2, 0.0
    for side in (spectrum[top::-1], spectrum[top:]):
        if half <= 0 or not np.any(side < half):
            return np.nan
        i = int(np.argmax(side < half))
        width += i - (half - side[i]) / (side[i - 1] - side[i])
    return width


def has_zero_loss_peak(spectrum: Floats, zero: int, dispersion: float) -> bool:
    spectrum = np.nan_to_num(spectrum)
    near = max(_NEAR / dispersion, 4)
    # The padding lets a peak be cut off by the start of the axis.
    width = peak_width(np.r_[0, spectrum])
    prominent = spectrum.max() > 10 * np.quantile(np.abs(spectrum), 0.25) and spectrum.sum() > 0
    stands_alone = np.sum(spectrum > spectrum.max() / 2) < 2 * near
    return bool(
        abs(np.argmax(spectrum) - zero) <= near and width <= near and prominent and stands_alone
    )


def check_zero_loss_peak(spectrum: Floats, zero: int, dispersion: float) -> None:
    if not has_zero_loss_peak(spectrum, zero, dispersion):
        raise ValueError(
            "low_loss has no zero-loss peak near 0 eV: its highest point is at "
            f"{(np.argmax(spectrum) - zero) * dispersion:g} eV. Pass a spectrum that includes the "
            "peak, and calibrate it, for example with align_zero_loss_peak."
        )


def zero_loss_width(spectra: Floats) -> float:
    """The median width in channels: drift would widen the peak of the mean."""
    widths = [
        peak_width(np.r_[0, np.nan_to_num(s)]) for s in spectra[:: max(len(spectra) // 32, 1)]
    ]
    return float(np.nanmedian(widths)) if np.isfinite(widths).any() else 1.0


def zero_loss_reach(spectra: Floats, dispersion: float) -> int:
    """How many channels past its top the zero-loss peak gives way to inelastic scattering.

    That is the first minimum, or where the peak's tail has all but levelled out.
    """
    spectra = np.nan_to_num(np.asarray(spectra, float))
    width = zero_loss_width(spectra)
    steps = np.arange(math.ceil(max(5 * width, 6 / dispersion)) + 1)
    channels = np.minimum(spectra.argmax(axis=1)[:, None] + steps, spectra.shape[1] - 1)
    tail = np.take_along_axis(spectra, channels, axis=1).mean(axis=0)
    return int(np.argmax(tail <= tail.min() + 1e-3 * tail[0]))
