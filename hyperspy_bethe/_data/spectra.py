"""A signal and its companions, as plain arrays."""

from dataclasses import dataclass, replace
from typing import Any

import numpy as np

from hyperspy_bethe._arrays import AnyArray, Bools
from hyperspy_bethe._chunks.arrays import chunked_like, whole_spectra
from hyperspy_bethe._io.axes import ascending, check_spectrum, energy_grid, navigation_axes
from hyperspy_bethe._io.lazy import data_of
from hyperspy_bethe._spec.frame import Frame
from hyperspy_bethe._spec.grid import Grid

from .exposures import exposure_ratio
from .low_loss import LowLoss, checked_low_loss
from .pixels import Pixels


@dataclass(frozen=True, eq=False)
class Spectra:
    """A core loss with its variance and its low loss, as checked arrays.

    The arrays are views of the user's, ascending in energy, with at least one navigation axis.

    `exposure_ratio` is the core loss's exposure over the low loss's, if the metadata have both.
    """

    counts: AnyArray
    grid: Grid
    descending: bool
    variance: AnyArray
    low_loss: LowLoss | None
    exposure_ratio: float | None
    axes: list[dict[str, Any]]
    title: str

    @property
    def shape(self) -> tuple[int, ...]:
        return tuple(self.counts.shape[:-1])

    @property
    def frame(self) -> Frame:
        """The axes of the core loss and the low loss. Without a low loss, that has one channel."""
        low_loss = self.low_loss
        length, zero = (low_loss.counts.shape[-1], low_loss.zero) if low_loss else (1, 0)
        return Frame(self.grid, length, zero)

    def pixels(self, skip: Bools | None = None) -> Pixels:
        """Return the arrays that differ by pixel. `skip` is True for pixels not to be fitted."""
        low_loss = self.low_loss.counts if self.low_loss and self.low_loss.per_pixel else None
        return Pixels(
            self.counts, low_loss, self.variance, skip=None if skip is None else skip[..., None]
        )


def checked_spectra(signal: Any, use_variance: bool = True) -> Spectra:
    """Return the core loss's arrays, as yet without a low loss."""
    check_spectrum(signal, "The signal")
    grid, descending = energy_grid(signal, "the signal")
    data = data_of(signal)
    counts = whole_spectra(data if data.ndim > 1 else data[None])
    variance = _variance(signal, counts) if use_variance else None
    return Spectra(
        counts=ascending(counts, descending),
        grid=grid,
        descending=descending,
        variance=None if variance is None else ascending(variance, descending),
        low_loss=None,
        exposure_ratio=None,
        axes=navigation_axes(signal),
        title=str(signal.metadata.General.title),
    )


def with_low_loss(spectra: Spectra, signal: Any, low_loss: Any) -> Spectra:
    """Add a low loss, if there is one, on the dispersion of the `signal` that gave `spectra`."""
    if low_loss is None:
        return spectra
    checked = checked_low_loss(low_loss, spectra.counts, spectra.grid)
    return replace(spectra, low_loss=checked, exposure_ratio=exposure_ratio(signal, low_loss))


def _variance(signal: Any, counts: AnyArray) -> AnyArray:
    """Return the noise variance in the signal's metadata in the shape of `counts`, or None."""
    given = signal.metadata.get_item("Signal.Noise_properties.variance")
    if given is None:
        return None
    variance = data_of(given) if hasattr(given, "axes_manager") else np.asarray(given, float)
    if variance.shape == counts.shape:
        return chunked_like(variance, counts)
    variance = np.asarray(variance, float)
    if variance.shape not in ((), (1,), counts.shape[-1:]) or not np.any(variance > 0):
        raise ValueError(
            f"The signal's noise variance has shape {variance.shape}, and must be positive with "
            f"the data's shape {signal.data.shape}, or one number. Set it again, or remove it "
            "with set_noise_variance(None)."
        )
    return np.broadcast_to(variance, counts.shape)
