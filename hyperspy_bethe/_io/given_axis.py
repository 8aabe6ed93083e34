"""Give spectra the energy axis that their file lacks, or make an uneven one even."""

from typing import Any

import numpy as np
from hyperspy.axes import create_axis

from hyperspy_bethe._arrays import Floats
from hyperspy_bethe._printing import phrased

from .axes import calibration_of, electronvolts

#: Resampling makes at most this many times as many channels as there were.
_MOST_CHANNELS = 4
#: A new channel that is more than this many channels from any recorded one is left out.
_WIDEST_REACH = 2


def checked_axis(argument: str, given: Any) -> Floats | None:
    """Check an axis that the user gave: a first energy and a step, or every energy."""
    if given is None:
        return None
    try:
        values = np.array(given, float)
    except (TypeError, ValueError):
        values = np.empty(0)
    steps = values.ravel()[1:] if values.size == 2 else np.diff(values.ravel())
    ordered = steps.size and (np.all(steps > 0) or np.all(steps < 0))
    if not (values.ndim == 1 and np.isfinite(values).all() and ordered):
        raise ValueError(
            f"{_named(argument)} must be the first energy and a step that is not zero, or the "
            "energy of every channel in order, in eV."
        )
    return values


def _named(argument: str) -> str:
    return phrased(argument, "--" + argument.replace("_", "-"))


def with_energy_axis(signal: Any, argument: str, values: Floats) -> Any:
    """Return the signal as spectra on the axis that `checked_axis` passed.

    The energy runs through a stack of images, and otherwise along the last axis.
    """
    manager = signal.axes_manager
    is_stack = manager.signal_dimension == 2 and manager.navigation_dimension > 0
    axis = manager.navigation_axes[0] if is_stack else manager._axes[-1]
    if values.size not in (2, axis.size):
        raise ValueError(
            f"{_named(argument)} has {values.size} energies, but there are {axis.size} "
            f"{'images' if is_stack else 'channels'}. Give one for each, or the first and the step."
        )
    if manager.signal_axes != (axis,):
        signal = signal.transpose(signal_axes=[axis])
    even = {"size": axis.size, "offset": values[0], "scale": values[1]}
    _set_energy_axis(signal, even if values.size == 2 else calibration_of(values), "eV")
    return signal


def make_even(signal: Any) -> None:
    """Interpolate spectra with an uneven energy axis, in place, to its median step."""
    axis = signal.axes_manager._axes[-1]
    if (
        signal.axes_manager.signal_dimension != 1
        or axis.is_uniform
        or not electronvolts(axis.units)
    ):
        return
    order = np.argsort(axis.axis)
    old = np.asarray(axis.axis, float)[order]
    span = old[-1] - old[0]
    step = max(float(np.median(np.diff(old))), span / (_MOST_CHANNELS * old.size))
    new = old[0] + step * np.arange(int(span / step + 1e-6) + 1)
    place = np.interp(new, old, np.arange(old.size))
    below = np.minimum(place.astype(int), old.size - 2)
    reach = np.minimum(new - old[below], old[below + 1] - new)
    share = np.where(reach > _WIDEST_REACH * step, np.nan, place - below)
    share = share.astype(np.result_type(signal.data.dtype, np.float32))
    lower, upper = (signal.data[..., order[below + k]] for k in (0, 1))
    signal.data = lower * (1 - share) + upper * share
    _set_energy_axis(signal, {"size": new.size, "offset": old[0], "scale": step}, axis.units)
    if signal.metadata.has_item("Signal.Noise_properties.variance"):
        del signal.metadata.Signal.Noise_properties.variance  # It is that of the former channels.


def _set_energy_axis(signal: Any, calibration: dict[str, Any], units: str) -> None:
    axis = create_axis(name="Energy loss", units=units, navigate=False, **calibration)
    signal.axes_manager.set_axis(axis, signal.data.ndim - 1)
