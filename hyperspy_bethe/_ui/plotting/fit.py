"""One spectrum with its fit taken apart, above the residuals."""

from collections.abc import Sequence
from typing import Any

import numpy as np
from matplotlib.patches import Patch

from hyperspy_bethe._description.curves import Curves

from .drawing import Drawing
from .style import colours, compact_ticks, plain, set_title

#: The width and height of one fit, in inches.
SIZE = (8.0, 4.8)


def fit_drawing(curves: Curves, title: str) -> Drawing:
    """Return the drawing of one spectrum with the parts of its fit, above the residuals."""

    def draw(figure: Any) -> None:
        add_panels(figure)
        show_curves(figure, curves, title)

    return Drawing(*SIZE, draw)


def add_panels(figure: Any) -> None:
    """Add the two empty panels, for the spectrum and the residuals, that `show_curves` fills."""
    top, bottom = figure.subplots(2, sharex=True, height_ratios=(3.5, 1))
    top.set_ylabel("Counts per channel")
    bottom.set(xlabel="Energy loss (eV)", ylabel="Residual (\N{GREEK SMALL LETTER SIGMA})")
    compact_ticks(top.yaxis)
    top.set_xmargin(0)
    bottom.set_xmargin(0)
    figure.align_ylabels()


def show_curves(
    figure: Any, curves: Curves, title: str, suffix: str = "", order: Sequence[str] = ()
) -> None:
    """Replace what the panels show. Limits that the user has zoomed to are kept.

    `order` names the curves of other panels, with which the colours must agree.
    """
    palette = colours([*order, *curves.edges, *curves.others])
    top, bottom = figure.axes
    for panel in (top, bottom):
        for artist in (*panel.lines, *panel.collections, *panel.patches, *panel.texts):
            artist.remove()
    shown = _shown_channels(curves)
    handles = _draw_spectrum(top, curves, shown, palette)
    _draw_residuals(bottom, curves, shown)
    for panel in (top, bottom):
        panel.relim()
        panel.autoscale_view()
    handles += _shade_windows((top, bottom), curves, shown, palette)
    top.legend(
        handles=handles,
        loc="upper left",
        bbox_to_anchor=(1.01, 1),
        borderaxespad=0,
        frameon=False,
        fontsize="small",
        ncols=1 + len(handles) // 17,
    )
    set_title(figure, title, SIZE[0], suffix)


def _shown_channels(curves: Curves) -> slice:
    """Return the channels from the first to the last fitted one, or all if there is no fit.

    A zero-loss peak or dead channels beyond them would dwarf the edges.
    """
    fitted = np.flatnonzero(np.isfinite(curves.model))
    return slice(fitted[0], fitted[-1] + 1) if fitted.size > 1 else slice(None)


def _draw_spectrum(panel: Any, curves: Curves, shown: slice, palette: dict[str, str]) -> list[Any]:
    """Draw the data, the fit and its parts, and return the handles for the legend."""
    energy = curves.energy[shown]

    def line(values: Any, label: str, **style: Any) -> Any:
        return panel.plot(energy, values[shown], label=label, **style)[0]

    handles = [line(curves.data, "Data", color="0.68", linewidth=2.2)]
    if not np.isfinite(curves.model).any():
        panel.text(0.98, 0.95, "Not fitted", ha="right", va="top", transform=panel.transAxes)
        return handles
    handles.append(line(curves.model, "Fit", color="black", linewidth=0.8, zorder=3))
    handles.append(
        line(curves.background, "Background", color="0.25", linewidth=1, linestyle="dashed")
    )
    for name, values in (*curves.edges.items(), *curves.others.items()):
        colour, label = palette[name], plain(name, 18)
        label = f"{label.replace('_', ' ')}, atomic" if name in curves.edges else label
        handles.append(line(values, label, color=colour, linewidth=1.3))
        if name in curves.fine_structure:
            whole = values + curves.fine_structure[name]
            line(whole, f"{name} with fine structure", color=colour, linewidth=0.5)
            panel.fill_between(
                energy, values[shown], whole[shown], color=colour, alpha=0.4, linewidth=0
            )
    if curves.fine_structure:
        handles.append(Patch(color="0.4", alpha=0.4, linewidth=0, label="Fine structure"))
    return handles


def _draw_residuals(panel: Any, curves: Curves, shown: slice) -> None:
    energy = curves.energy[shown]
    panel.plot(energy, curves.residuals[shown], color="0.15", linewidth=0.6, label="Residual")
    for level in (-2, 2):
        panel.plot(energy[[0, -1]], [level, level], color="0.5", linewidth=0.7, linestyle=":")


def _shade_windows(
    panels: tuple[Any, ...], curves: Curves, shown: slice, palette: dict[str, str]
) -> list[Any]:
    """Shade each edge's window in the edge's colour, and return the handles for the legend."""
    for name, window in curves.windows.items():
        start, stop = np.clip(window, *curves.energy[shown][[0, -1]])
        for panel in panels:
            panel.axvspan(start, stop, color=palette[name], alpha=0.1, linewidth=0, zorder=0)
    return [Patch(color="0.4", alpha=0.1, linewidth=0, label="Window")] if curves.windows else []
