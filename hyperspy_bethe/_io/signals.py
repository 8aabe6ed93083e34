"""Wrap arrays as calibrated HyperSpy signals."""

from typing import Any

import hyperspy.api as hs

from hyperspy_bethe._arrays import AnyArray
from hyperspy_bethe._chunks.arrays import is_lazy


def _signal(
    data: AnyArray,
    axes: list[dict[str, Any]],
    dimension: int,
    title: str,
    quantity: str,
    kind: str = "",
) -> Any:
    """Return a signal, lazy if the data are, whose last `dimension` axes are the signal axes."""
    axes = [axis | {"navigate": k < len(axes) - dimension} for k, axis in enumerate(axes)]
    metadata = {"General": {"title": title}, "Signal": {"quantity": quantity, "signal_type": kind}}
    signal = (hs.signals.LazySignal if is_lazy(data) else hs.signals.BaseSignal)(
        data, axes=axes, metadata=metadata
    )
    signal.set_signal_type(kind)
    return signal


def as_map(data: AnyArray, axes: list[dict[str, Any]], title: str, quantity: str) -> Any:
    """Return an image for a map, a profile for a line scan, and a scalar for one spectrum."""
    if not axes:
        return _signal(data, [{"size": 1, "name": "Scalar"}], 0, title, quantity)
    return _signal(data, axes, min(len(axes), 2), title, quantity)


def as_stack(data: AnyArray, axes: list[dict[str, Any]], title: str) -> Any:
    """Return maps as one signal, whose navigation axis is the first axis of the data."""
    layers = {"size": data.shape[0], "name": "layer"}
    return _signal(data, [layers, *(axes or [{"size": 1}])], min(max(len(axes), 1), 2), title, "")


def as_spectra(
    data: AnyArray,
    axes: list[dict[str, Any]],
    offset: float,
    step: float,
    title: str,
    quantity: str,
    kind: str = "",
) -> Any:
    """Return spectra as a signal whose energy axis starts at `offset` eV, in `step` eV channels."""
    energy = {
        "size": data.shape[-1],
        "offset": offset,
        "scale": step,
        "name": "Energy loss",
        "units": "eV",
    }
    return _signal(data if axes else data.reshape(-1), [*axes, energy], 1, title, quantity, kind)


def with_window_end(signal: Any, energy: float) -> Any:
    """Note where an edge's fitted part ends, with a line if the spectra go on. Return them."""
    signal.metadata.set_item("Bethe.window_end", energy)
    if energy < signal.axes_manager.signal_axes[0].high_value:
        line = hs.plot.markers.VerticalLines([energy], color="0.5", linestyle="dashed")
        signal.add_marker(line, plot_marker=False, permanent=True)
    return signal
