"""Pictures of fits and results, in a window or in a file.

Each kind of picture is made as a `Drawing`, so that the same code serves a window, a file and the
report.
"""

import io
from collections.abc import Sequence
from pathlib import Path
from typing import Any

from matplotlib.figure import Figure

from hyperspy_bethe._description.curves import Curves
from hyperspy_bethe._description.settings import Settings
from hyperspy_bethe._results.edge_measures import Phases
from hyperspy_bethe._results.identification import Identification
from hyperspy_bethe._results.result import Result

from .drawing import Drawing, offscreen, on_screen, stacked
from .identification import identification_drawing
from .live import plot_model_fit
from .phases import phases_drawing
from .ranges import fits_drawing
from .results import mean_fit_drawing, overlay_drawing, spatial_drawing
from .ternary import ternary_drawing

__all__ = [
    "plot_fit",
    "plot_identification",
    "plot_model_fit",
    "plot_overlay",
    "plot_phases",
    "plot_result",
    "plot_ternary",
    "save_drawing",
    "save_identification",
    "save_picture",
]


def plot_result(result: Result, quantity: Any) -> Figure:
    """Show a result's maps or profiles, or its fit if it is of a single spectrum."""
    return on_screen(spatial_drawing(result, quantity) or mean_fit_drawing(result))


def plot_fit(panels: Sequence[Curves], settings: Settings) -> Figure:
    """Show the fit and the residuals of each energy range."""
    return on_screen(fits_drawing(panels, settings, settings.title))


def plot_overlay(result: Result, elements: Sequence[str] | None) -> Figure:
    """Show the maps of up to three elements in one colour image."""
    return on_screen(overlay_drawing(result, elements))


def plot_ternary(result: Result, elements: Sequence[str] | None) -> Figure:
    """Show each pixel's or region's composition in the triangle of three elements."""
    return on_screen(ternary_drawing(result, elements))


def plot_phases(phases: Phases) -> Figure:
    """Show where each phase lies, and its edge."""
    return on_screen(phases_drawing(phases))


def plot_identification(found: Identification) -> Figure:
    """Show the spectra that were searched, with the edges that were found."""
    return on_screen(identification_drawing(found))


def save_identification(found: Identification, path: Any) -> None:
    """Write the spectra with their labelled edges, in the format that the suffix names."""
    save_drawing(identification_drawing(found), path)


def save_picture(result: Result, path: Any) -> None:
    """Write the maps or profiles above the mean fit, in the format that the suffix names."""
    result.compute()
    spatial = spatial_drawing(result, None)
    if spatial is None:
        drawing = mean_fit_drawing(result)
    else:
        fits = fits_drawing(result._panels(), result._settings, "Mean spectrum")
        drawing = stacked(spatial, fits)
    save_drawing(drawing, path)


def save_drawing(drawing: Drawing, path: Any) -> None:
    picture = io.BytesIO()  # On a full disk the writer of PDF would hide why it failed.
    offscreen(drawing).savefig(picture, dpi=130, format=Path(path).suffix[1:] or "png")
    Path(path).write_bytes(picture.getbuffer())
