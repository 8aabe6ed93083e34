"""Values along a line scan, or by region, with their standard errors."""

import textwrap
from typing import Any

import numpy as np
from matplotlib.ticker import MaxNLocator

from .drawing import Drawing
from .layers import Axis, Layer
from .style import compact_ticks, plain, set_title

_WIDTH = 8.0


def profiles_drawing(layers: list[Layer], axis: Axis, title: str) -> Drawing:
    """Return a drawing of the layers along one axis. Those with the same label share a panel."""
    labels = list(dict.fromkeys(layer.label for layer in layers))

    def draw(figure: Any) -> None:
        ratios = [2 if len(labels) < 3 else 1, *[1] * (len(labels) - 1)]
        panels = figure.subplots(len(labels), sharex=True, squeeze=False, height_ratios=ratios)
        for panel, label in zip(panels[:, 0], labels, strict=True):
            own = [layer for layer in layers if layer.label == label]
            _draw_panel(panel, own, axis)
            narrow = textwrap.fill(label.replace(" (", "\n("), 22, replace_whitespace=False)
            panel.set_ylabel(label if len(labels) == 1 else narrow)
        panel.set_xlabel(axis.label)
        figure.align_ylabels()
        set_title(figure, title, _WIDTH)

    return Drawing(_WIDTH, max(2.6 + len(labels), 1.6 * len(labels)), draw)


def _draw_panel(panel: Any, layers: list[Layer], axis: Axis) -> None:
    regions = axis.name == "region"
    handles = [(_draw_points if regions else _draw_band)(panel, axis, layer) for layer in layers]
    ends = [(x, 0) for x in axis.positions[[0, -1]]]
    panel.update_datalim(ends, updatey=layers[0].from_zero)
    panel.set_xmargin(0.05 if regions else 0)
    panel.autoscale_view()
    if regions:
        panel.xaxis.set_major_locator(MaxNLocator(integer=True, min_n_ticks=1))
    compact_ticks(panel.yaxis)
    if [layer.name for layer in layers] == [layers[0].quantity]:
        return  # The axis says it all.
    panel.legend(
        handles,
        [plain(layer.name, 18) for layer in layers],
        title="± 1 \N{GREEK SMALL LETTER SIGMA}",
        loc="upper left",
        bbox_to_anchor=(1.01, 1),
        borderaxespad=0,
        frameon=False,
        fontsize="small",
    )


def _draw_points(panel: Any, axis: Axis, layer: Layer) -> Any:
    """Draw a layer as points with error bars, and return the handle for the legend."""
    return panel.errorbar(
        axis.positions, layer.values, layer.errors, fmt="o", color=layer.colour, ms=4, capsize=2
    )


def _draw_band(panel: Any, axis: Axis, layer: Layer) -> Any:
    """Draw a layer as a line in a band of one standard error, and return the legend's handle."""
    values, errors = layer.values, layer.errors
    # A line cannot show a pixel between two that have no value.
    known = np.pad(np.isfinite(values), 1)
    alone = known[1:-1] & ~known[:-2] & ~known[2:]
    style = {"color": layer.colour, "linewidth": 1.2}
    style |= {"marker": ".", "markevery": alone} if alone.any() else {}
    (line,) = panel.plot(axis.positions, values, label=layer.name, **style)
    band = panel.fill_between(
        axis.positions, values - errors, values + errors, color=layer.colour, alpha=0.3, linewidth=0
    )
    return band, line
