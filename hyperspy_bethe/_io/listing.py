"""What each signal of a file is, in a line."""

from typing import Any

from hyperspy_bethe._spec.grid import Grid

from .axes import check_spectrum, energy_grid

_TEM = "Acquisition_instrument.TEM"
#: By the name in a sentence, where a value is in the metadata, and its unit.
MICROSCOPE = {
    "beam energy": (f"{_TEM}.beam_energy", "keV"),
    "convergence angle": (f"{_TEM}.convergence_angle", "mrad"),
    "collection angle": (f"{_TEM}.Detector.EELS.collection_angle", "mrad"),
}
#: The convergence and collection angles that DigitalMicrograph writes until someone sets them.
GATAN_DEFAULTS = [0, 100]


def grid_of(signal: Any) -> Grid | None:
    """None for what is no energy-loss spectrum, such as the survey image."""
    try:
        check_spectrum(signal, "")
        return energy_grid(signal, "")[0]
    except (TypeError, ValueError):
        return None


def described(signal: Any) -> str:
    title, grid = repr(str(signal.metadata.General.title)), grid_of(signal)
    if grid is None:
        return f"{title}, not an energy-loss spectrum{_kind(signal)}"
    shape = " x ".join(map(str, signal.axes_manager.navigation_shape))
    size = f"{shape} pixels" if shape else "one spectrum"
    return f"{title}, {size}, {grid.offset:g} to {grid.last:g} eV{_exposure(signal)}"


def _kind(signal: Any) -> str:
    if str(signal.metadata.get_item("Signal.signal_type", "")).upper().startswith("EDS"):
        return " (X-rays)"
    kinds = {1: " (it has no uniform axis in eV)", 2: " (an image)"}
    return kinds.get(signal.axes_manager.signal_dimension, "")


def _exposure(signal: Any) -> str:
    for key in ("dwell_time", "exposure"):
        path = f"{_TEM}.Detector.EELS.{key}"
        if value := signal.metadata.get_item(path):
            return f", {_shown(value)} {signal.metadata.get_item(f'{path}_units', 's')}"
    return ""


def _shown(value: Any) -> str:
    return f"{value:.4g}" if isinstance(value, int | float) else str(value)


def microscope_line(signal: Any) -> str:
    values = [signal.metadata.get_item(path) for path, _ in MICROSCOPE.values()]
    parts = [
        f"{name} unknown" if value is None else f"{name} {_shown(value)} {unit}"
        for (name, (_, unit)), value in zip(MICROSCOPE.items(), values, strict=True)
    ]
    doubt = " These angles are DigitalMicrograph's defaults: check them."
    return f"Microscope: {', '.join(parts)}." + doubt * (values[1:] == GATAN_DEFAULTS)
