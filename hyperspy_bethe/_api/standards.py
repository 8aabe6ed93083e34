"""Read standards and calibrations from signals, files or earlier results."""

import os
from collections.abc import Mapping
from pathlib import Path
from typing import Any

import numpy as np

from hyperspy_bethe._data.calibration import Calibration, read_calibration
from hyperspy_bethe._data.standards import (
    MeasuredStandard,
    StandardSets,
    checked_sets,
    from_signal,
    mean_of_pixels,
    measured,
)
from hyperspy_bethe._io.formats import read_signals
from hyperspy_bethe._io.listing import grid_of
from hyperspy_bethe._io.recording import Recording
from hyperspy_bethe._io.writing import Origin, origins
from hyperspy_bethe._results.file import is_result
from hyperspy_bethe._results.result import Result, load


def standard_sets(standards: Any) -> StandardSets:
    """Read and check the argument `standards`."""
    return checked_sets(standards, _read_standard)


def checked_calibration(calibration: Any) -> Calibration | None:
    """Read and check the argument `calibration`."""
    if isinstance(calibration, str | os.PathLike):
        calibration = read_calibration(Path(calibration).expanduser())
    if not isinstance(calibration, Calibration | None):
        raise TypeError(
            "calibration must be what Result.calibration returns, or the name of the file that it "
            f"was saved in, not {type(calibration).__name__}."
        )
    return calibration


def origins_of(standards: Any, calibration: Any) -> tuple[Origin, ...]:
    """Return the files that standards and calibration came from, so that none is overwritten."""
    given = [calibration, *(s for members in (standards or {}).values() for s in members.values())]
    paths = [Path(s).expanduser().absolute() for s in given if isinstance(s, str | os.PathLike)]
    return (*paths, *origins([s.signals if isinstance(s, Recording) else s for s in given]))


def _read_standard(name: str, element: str, given: Any) -> MeasuredStandard:
    """Read one standard from a file, recording, result or signal. Errors call it `name`."""
    if isinstance(given, MeasuredStandard):
        return given
    if isinstance(given, str | os.PathLike):
        path = Path(given).expanduser()
        given = (
            load(path) if is_result(path) else _only_core_loss(name, read_signals(path, even=False))
        )
    if isinstance(given, Recording):
        given = given.core_loss
    if isinstance(given, Result):
        return _standard_from_result(name, element, given)
    if isinstance(given, Mapping) or not hasattr(given, "axes_manager"):
        raise TypeError(
            f"{name} must be a signal, the name of a file or a result, not {type(given).__name__}."
        )
    return from_signal(name, given)


def _only_core_loss(name: str, signals: list[Any]) -> Any:
    """Return the one core loss among a file's signals, or else its only signal."""
    found = [s for s in signals if (grid := grid_of(s)) and grid.zero < 0] or signals
    if len(found) > 1:
        raise ValueError(
            f"{name} is a file with {len(found)} spectra. Pick one with read(..., signal=N)."
        )
    return found[0]


def _standard_from_result(name: str, element: str, result: Result) -> MeasuredStandard:
    """Make a standard from a result: the element's mean edge, divided by its abundance."""
    mean = result.average()
    try:
        edge = mean.fine_structure(element, "edge", smooth=False)
        abundance = mean.abundance(element)
    except ValueError as error:
        raise ValueError(f"{name} is a result that cannot serve: {error}") from None
    if not abundance.value.data.item() > 3 * abundance.std.data.item():
        raise ValueError(f"{name} is a result that holds no {element} above its noise.")
    axis, values = edge.axes_manager[-1], mean_of_pixels(edge.data) / abundance.value.data.item()
    energy = np.r_[axis.axis[0] - axis.scale * np.arange(2, 0, -1), axis.axis]
    return measured(name, energy, np.r_[0.0, 0.0, values], per_atom=True)
