"""What a model sees of its signals: views in ascending eV, since HyperSpy converts no axis."""

from collections.abc import Iterator
from contextlib import contextmanager
from contextvars import ContextVar
from typing import Any

import numpy as np
from hyperspy.model import ModelSpecialSlicers

from hyperspy_bethe._arrays import AnyArray
from hyperspy_bethe._data.low_loss import LowLoss
from hyperspy_bethe._io.axes import ascending, check_spectrum, energy_grid, navigation_axes
from hyperspy_bethe._io.signals import as_spectra
from hyperspy_bethe._spec.grid import Grid

#: Whether a low loss that a model is given is to be corrected.
CORRECTING = ContextVar("correcting", default=True)


@contextmanager
def low_loss_as_it_is() -> Iterator[None]:
    """Within this context, a model takes a low loss without correcting it.

    HyperSpy restores and slices a model by setting its low loss, which must stay as it was.
    """
    token = CORRECTING.set(False)
    try:
        yield
    finally:
        CORRECTING.reset(token)


def _is_plain(signal: Any, grid: Grid) -> bool:
    """Return whether a signal's energy axis is already uniform, ascending and in eV."""
    axis = signal.axes_manager.signal_axes[0]
    return bool(axis.is_uniform and abs(axis.scale / grid.dispersion - 1) < 1e-9)


def view_of(signal: Any, data: AnyArray, grid: Grid, kind: str) -> Any:
    """Return `data` as a signal on `grid`, with the metadata and navigation axes of `signal`."""
    axes = navigation_axes(signal) if data.ndim > 1 else []
    view = as_spectra(data, axes, grid.offset, grid.dispersion, "", "", kind)
    view.metadata.add_dictionary(signal.metadata.as_dictionary())
    view.metadata.Signal.signal_type = kind
    view.set_noise_variance(None)
    return view


def signal_view(signal: Any) -> Any:
    """Return the signal on a binned axis in ascending eV: itself, or a view of its data."""
    check_spectrum(signal, "The signal")
    grid, descending = energy_grid(signal, "the signal")
    if _is_plain(signal, grid) and signal.axes_manager.signal_axes[0].is_binned:
        return signal
    view = view_of(signal, ascending(signal.data, descending), grid, "EELS_Bethe")
    variance = signal.metadata.get_item("Signal.Noise_properties.variance")
    if hasattr(variance, "axes_manager"):
        variance = view_of(variance, ascending(variance.data, descending), grid, "")
    view.metadata.set_item("Signal.Noise_properties.variance", variance)
    return view


class Slicer(ModelSpecialSlicers):
    """A model's `inav` and `isig`, which give each slice its own copy of the parameter maps.

    HyperSpy's slice shares its parent's maps, so that fitting one would change both.
    """

    def __getitem__(self, slices: Any) -> Any:
        with low_loss_as_it_is():
            part = super().__getitem__(slices)
        for parameter in (p for component in part for p in component.parameters):
            parameter.map = None if parameter.map is None else np.array(parameter.map)
        return part


def low_loss_view(low_loss: Any, checked: LowLoss, dispersion: float) -> Any:
    """Return the low loss as a signal that holds the `checked` counts, on an axis in eV.

    It is `low_loss` itself if checking changed nothing and its axis will do.
    """
    own = energy_grid(low_loss, "low_loss")[0]
    same = checked.counts.shape == low_loss.data.shape and checked.zero == own.zero
    if same and not (checked.resampled or checked.corrected) and _is_plain(low_loss, own):
        return low_loss
    grid = Grid(-checked.zero * dispersion, dispersion, checked.counts.shape[-1])
    return view_of(low_loss, checked.counts, grid, "EELS")
