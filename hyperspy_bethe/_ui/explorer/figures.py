"""Maps, profiles and fits as the data that `plots.js` draws with Plotly.

A chart is a stack of panels over one x axis. Arrays travel as bytes of 32-bit floats.
"""

import html
import math
from collections.abc import Sequence
from typing import Any

import numpy as np
from matplotlib.colors import to_hex, to_rgb

from hyperspy_bethe._arrays import Floats
from hyperspy_bethe._description.curves import Curves
from hyperspy_bethe._ui.plotting.layers import Axis, Layer
from hyperspy_bethe._ui.plotting.maps import aspect_of, colour_limits, colour_scale, scale_bar
from hyperspy_bethe._ui.plotting.style import colours, one_line

Figure = dict[str, Any]
VIEWS = ("Counts", "Logarithm", "Less background")
#: Of a map with more pixels along a side, every second, third and so on is drawn.
_MOST_PIXELS = 512


def _text(text: str, limit: int = 40) -> str:
    """Return text from a file so that Plotly, which knows some HTML, shows it as it is."""
    return html.escape(one_line(text, limit), quote=False)


def _packed(values: Floats) -> bytes:
    with np.errstate(over="ignore"):
        return np.ascontiguousarray(values, "<f4").tobytes()


def _pale(colour: str, opacity: float) -> str:
    return "rgba({:.0f},{:.0f},{:.0f},{})".format(*(255 * own for own in to_rgb(colour)), opacity)


def _line(x: Floats, y: Floats, colour: str, width: float, name: str = "", **more: Any) -> Figure:
    line = {"color": colour, "width": width, "dash": more.pop("dash", "solid")}
    named = {"name": _text(name, 18), "showlegend": bool(name)}
    return {"x": _packed(x), "y": _packed(y), "mode": "lines", "line": line, **named, **more}


def _band(x: Floats, low: Floats, high: Floats, colour: str, **more: Any) -> Figure:
    """Return the area between two curves, in one outline for each run of known values."""
    known = np.isfinite(low + high)
    ends = np.flatnonzero(np.diff(np.r_[False, known, False])).reshape(-1, 2)
    xs = [np.r_[x[a:b], x[a:b][::-1], np.nan] for a, b in ends]
    ys = [np.r_[high[a:b], low[a:b][::-1], np.nan] for a, b in ends]
    outline = (np.concatenate([[], *own]) for own in (xs, ys))
    filled = {"fill": "toself", "fillcolor": _pale(colour, 0.35), "hoverinfo": "skip"}
    return _line(next(outline), next(outline), colour, 0, **filled, **more)


def maps_figure(layers: Sequence[Layer], axes: Sequence[Axis], rough: bool = False) -> Figure:
    """Return maps, or a chart for a line scan. `rough` ones get no numbers."""
    if len(axes) == 1:
        return chart_of_profiles(layers, axes[0]) | {"rough": rough}
    x = axes[1]
    shape = [axis.positions.size for axis in axes]
    steps = [math.ceil(size / _MOST_PIXELS) for size in shape]
    figure: Figure = {
        "shape": shape,
        "steps": steps,
        "aspect": aspect_of(list(axes)),
        "rough": rough,
    }
    if figure["aspect"] and x.step:
        length, units = scale_bar(x)
        figure["bar"] = {"pixels": length / abs(x.step), "text": _text(f"{length:g} {units}")}
    figure["maps"] = []
    for layer in layers:
        scale, shares = colour_scale(layer), np.linspace(0, 1, 17)
        figure["maps"].append(
            {
                "name": _text(layer.name, 26),
                "label": _text(layer.units if layer.quantity in layer.name else layer.label),
                "values": _packed(layer.values[:: steps[0], :: steps[1]]),
                "limits": list(map(float, colour_limits(layer))),
                "scale": [[float(share), to_hex(scale(share))] for share in shares],
            }
        )
    return figure


def chart_of_profiles(layers: Sequence[Layer], axis: Axis) -> Figure:
    """Return a chart of values along an axis. Those with the same label share a panel."""
    panels, x = [], axis.positions
    for label in dict.fromkeys(layer.label for layer in layers):
        own, traces = [layer for layer in layers if layer.label == label], []
        for layer in own:
            values, errors = layer.values, layer.errors
            traces.append(_band(x, values - errors, values + errors, layer.colour))
            dots = {"mode": "lines+markers", "marker": {"size": 4 if x.size < 150 else 2}}
            traces.append(_line(x, values, layer.colour, 1.4, layer.name) | dots)
        panels.append({"label": _text(label), "traces": traces, "fromZero": own[0].from_zero})
    half = (x[-1] - x[0]) / max(x.size - 1, 1) / 2
    return {"panels": panels, "label": _text(axis.label), "span": [x[0] - half, x[-1] + half]}


def chart_of_fit(title: str, panels: Sequence[Curves], view: str, order: Sequence[str]) -> Figure:
    """Return a chart of spectra with the parts of their fits, above the residuals."""
    fitted = [own for own in panels if np.isfinite(own.model).any()]
    panels = [own for own in panels if own.energy[0] > 0 or own in fitted] or panels
    palette = colours([*order, *(name for own in panels for name in (*own.edges, *own.others))])
    top, bottom, bands, named = [], [], [], set()
    for own in panels:
        for trace in _fit_traces(own, view, palette):
            top.append(trace | {"showlegend": trace["showlegend"] and trace["name"] not in named})
            named.add(trace["name"])
        bottom.append(_line(own.energy, own.residuals, "#262626", 0.8, scales=True))
        bands += [[*span, _pale(palette[name], 0.1)] for name, span in own.windows.items()]
    span = [min(own.energy[0] for own in panels), max(own.energy[-1] for own in panels)]
    less = view == VIEWS[2] and bool(fitted)
    spectrum = {"label": "Counts less background" if less else "Counts per channel", "traces": top}
    return {
        "title": _text(title, 90),
        "label": "Energy loss (eV)",
        "span": list(map(float, span)),
        "bands": bands,
        "panels": [
            spectrum | {"share": 3.5, "log": view == VIEWS[1], "fromZero": view != VIEWS[1]},
            {"label": "Residual (σ)", "traces": bottom, "levels": [-2, 2]},
        ],
    }


def _fit_traces(curves: Curves, view: str, palette: dict[str, str]) -> list[Figure]:
    """Return the traces of one fit. Those that `scales` set the panel's limits."""
    energy, known = curves.energy, np.isfinite(curves.model)
    if not known.any():
        # A zero-loss peak would dwarf the edges.
        counted = np.where(energy > min(50, energy[-1] / 2), curves.data, np.nan)
        return [_line(energy, curves.data, "#8c8c8c", 1.5, "Data", scales=_packed(counted))]
    inside = np.logical_or.accumulate(known) & np.logical_or.accumulate(known[::-1])[::-1]
    blank = np.where(inside, 0, np.nan)
    floor = curves.background + blank if view == VIEWS[2] else 0
    data = curves.data - floor
    traces = [_line(energy, data, "#adadad", 2.2, "Data", scales=_packed(data + blank))]
    if view != VIEWS[2]:
        traces.append(
            _line(energy, curves.background + blank, "#404040", 1, "Background", dash="dash")
        )
    # On a logarithmic axis, an edge can only be seen on top of the background.
    base = blank + (curves.background if view == VIEWS[1] else 0)
    for name, values in (*curves.edges.items(), *curves.others.items()):
        if name in curves.fine_structure:
            added = curves.fine_structure[name]
            whole = np.where(
                np.abs(added) > 1e-3 * np.nanmax(np.abs(added)), values + added, np.nan
            )
            traces.append(_band(energy, base + values, base + whole, palette[name]))
        label = name.replace("_", " ") if name in curves.edges else name
        line = _line(energy, base + values, palette[name], 1.4, label)
        traces.append(line | {"showlegend": name not in curves.edges})  # Its handle names an edge.
    return [*traces, _line(energy, curves.model - floor, "black", 0.9, "Fit")]
