"""Check a signal, and describe its axes. Any energy axis becomes an ascending grid in eV."""

import re
from collections.abc import Mapping, Sequence
from typing import Any

import numpy as np

from hyperspy_bethe._arrays import AnyArray
from hyperspy_bethe._printing import phrased
from hyperspy_bethe._spec.grid import Grid

#: Spectrometers have no MeV axes, so letter case can be ignored.
_ELECTRONVOLTS = {"": 1.0, "k": 1e3, "kilo": 1e3, "m": 1e-3, "milli": 1e-3}
_UNIT = re.compile(r"(?:.*[(\[]\s*)?(k|kilo|m|milli|)[ _-]?(?:ev|electron[ _-]?volts?)\s*[)\]]?")


def check_spectrum(signal: Any, name: str) -> None:
    """Refuse anything but a HyperSpy signal of real spectra that are not X-ray spectra.

    `name` is what the error calls it.
    """
    from hyperspy.signal import BaseSignal

    if isinstance(signal, list | tuple):
        raise TypeError(
            f"{name} is a list of {len(signal)} signals, as a DualEELS file loads. Pass one of "
            "them, or open the file with read, which pairs the core loss with the low loss."
        )
    if not isinstance(signal, BaseSignal):
        raise TypeError(
            f"{name} must be a HyperSpy signal, not {type(signal).__name__}. Open a file with "
            "hyperspy.api.load, or wrap an array in Signal1D and calibrate its energy axis."
        )
    if signal.axes_manager.signal_dimension != 1:
        raise ValueError(
            f"{name} has {signal.axes_manager.signal_dimension} signal axes, but a spectrum has "
            "one. Make energy the only signal axis, for example with as_signal1D(axis). For a "
            f"stack of energy-filtered images, {_give_axis()}."
        )
    if signal.data.dtype.kind not in "iuf":
        raise TypeError(f"{name} holds {signal.data.dtype} values, but counts are real numbers.")
    if signal.data.size == 0 or signal.data.shape[-1] < 2:
        raise ValueError(f"{name} has shape {signal.data.shape}, which holds no spectrum.")
    kind = str(signal.metadata.get_item("Signal.signal_type", ""))
    if kind.upper().startswith("EDS"):
        raise ValueError(f"{name} is an X-ray spectrum ({kind}). Load the EELS signal instead.")


def _give_axis() -> str:
    return phrased(
        "give the file its axis with read(..., energy_axis=(first, step))",
        "give the file its axis with --energy-axis FIRST STEP",
    )


def how_to_resample() -> str:
    """Return the words with which an error suggests resampling."""
    return phrased("read the file with resample=True", "add --resample")


def electronvolts(units: Any) -> float | None:
    """Return how many eV one of these units is, or None if they are not an energy's."""
    match = _UNIT.fullmatch(units.strip().lower()) if isinstance(units, str) else None
    return _ELECTRONVOLTS[match[1]] if match else None


def energy_grid(signal: Any, name: str) -> tuple[Grid, bool]:
    """Return the signal's energy axis as a grid in eV, and whether its channels descend.

    An axis that is not calibrated, not uniform or not in units of energy is refused.
    """
    axis = signal.axes_manager.signal_axes[0]
    factor = electronvolts(axis.units)
    if factor is None:
        found = (
            f"the units {axis.units!r}"
            if isinstance(axis.units, str) and axis.units
            else "no units"
        )
        raise ValueError(
            f"The energy axis of {name} has {found}, and must be in eV, keV or meV. Calibrate it, "
            f"and set axes_manager[-1].units = 'eV', or {_give_axis()}."
        )
    values = np.asarray(axis.axis, float)
    step = float(axis.scale if axis.is_uniform else (values[-1] - values[0]) / (values.size - 1))
    if not (np.isfinite(values).all() and step != 0):
        raise ValueError(f"The energy axis of {name} is not calibrated. Set its scale and offset.")
    if np.max(np.abs(values - values[0] - step * np.arange(values.size))) > 0.1 * abs(step):
        raise ValueError(
            f"The energy axis of {name} is not uniform. Resample it first: {how_to_resample()}, or "
            "use HyperSpy's interpolate_on_axis('uniform', axis=-1)."
        )
    return Grid(_tidy(values.min() * factor), _tidy(abs(step) * factor), values.size), step < 0


def calibration_of(values: AnyArray) -> dict[str, Any]:
    """Describe an axis by its scale and offset, which much of HyperSpy needs, if it is even."""
    # Single precision rounds the values by far more than it does their steps.
    rounding = 2 * np.spacing(np.abs(values).max()) if values.dtype.kind == "f" else 0
    values = values.astype(float)
    step = (values[-1] - values[0]) / (values.size - 1)
    line = values[0] + step * np.arange(values.size)
    if np.allclose(values, line, rtol=0, atol=rounding + 1e-6 * abs(step) * values.size):
        return {"size": values.size, "offset": float(values[0]), "scale": float(step)}
    return {"axis": values}


def _tidy(value: float) -> float:
    """Drop the last digits, in which the same axis differs between units and directions."""
    return float(f"{value:.12g}")


def ascending(array: AnyArray, descending: bool) -> AnyArray:
    """Return the array in ascending energy, by reversing its last axis if that is `descending`."""
    return array[..., ::-1] if descending else array


def navigation_axes(signal: Any) -> list[dict[str, Any]]:
    """Return plain descriptions of the navigation axes, in the order of the array."""
    described = []
    for axis in signal.axes_manager.navigation_axes[::-1]:
        labels = {
            key: text for key in ("name", "units") if isinstance(text := getattr(axis, key), str)
        }
        if axis.is_uniform:
            place = {
                "size": int(axis.size),
                "offset": float(axis.offset),
                "scale": float(axis.scale),
            }
            described.append(labels | place)
        else:
            described.append(labels | {"axis": np.asarray(axis.axis).tolist()})
    return described


def axes_differ(first: Sequence[Mapping[str, Any]], second: Sequence[Mapping[str, Any]]) -> str:
    """Say in words where two maps of one shape lie more than half a pixel apart, or return ""."""
    for own, theirs in zip(first, second, strict=False):
        (a0, a1), (b0, b1) = _ends(own), _ends(theirs)
        # Without units, an axis that counts from 0 in steps of 1 may never have been calibrated.
        known = own.get("units") or own.get("scale") == theirs.get("scale")
        half_pixel = abs(own.get("scale", 0.0)) / 2 + 1e-6 * abs(a1)
        apart = max(abs(a0 - b0), abs(a1 - b1)) > half_pixel
        if known and apart and own.get("units") == theirs.get("units"):
            axis, units = (f" {own[key]}" if own.get(key) else "" for key in ("name", "units"))
            return (
                f"their axis{axis} runs from {a0:g} to {a1:g}{units} in one, and from {b0:g} to "
                f"{b1:g} in the other"
            )
    return ""


def _ends(axis: Mapping[str, Any]) -> tuple[float, float]:
    """Return the first and the last coordinate of an axis that `navigation_axes` described."""
    if "axis" in axis:
        return axis["axis"][0], axis["axis"][-1]
    return axis["offset"], axis["offset"] + axis["scale"] * (axis["size"] - 1)
