"""The composition of each pixel or region in the triangle of three elements."""

from collections.abc import Sequence
from typing import Any

import numpy as np

from hyperspy_bethe._results.result import Result

from .drawing import Drawing
from .layers import chosen_elements, has_composition
from .style import set_title

_WIDTH = 5.4


def ternary_drawing(result: Result, elements: Sequence[str] | None) -> Drawing:
    """Return a ternary plot with a point for each pixel or region, and a cross for their mean."""
    import mpltern  # noqa: F401 (it registers the projection)

    names = chosen_elements(result, elements, 3, "A ternary plot")
    amounts = result._records["values"][..., [result._find(name, edge=True)[0] for name in names]]
    amounts = amounts[has_composition(result)]
    amounts = amounts[np.isfinite(amounts).all(axis=1)]
    # The conventional method can give negative amounts, which have no place in the triangle.
    points = amounts[(amounts >= 0).all(axis=1) & amounts.any(axis=1)]
    kind = "Regions" if any(axis.get("name") == "region" for axis in result._axes) else "Pixels"
    label = f"{kind} ({len(points)} of {result._records.size})"

    def draw(figure: Any) -> None:
        panel = figure.add_subplot(projection="ternary", ternary_sum=100)
        crowding = np.sqrt(max(len(points), 1))
        panel.scatter(
            *points.T,
            s=np.clip(200 / crowding, 2, 25),
            alpha=np.clip(15 / crowding, 0.1, 0.9),
            color="#0072B2",
            linewidths=0,
            rasterized=len(points) > 5000,
            clip_on=False,
            label=label,
        )
        if len(points) > 1 and (mean := amounts.mean(axis=0)).min() >= 0:
            panel.scatter(*mean[:, None], s=90, marker="+", color="black", label="Mean", zorder=3)
        for axis, name in zip((panel.taxis, panel.laxis, panel.raxis), names, strict=True):
            axis.set_label_text(f"{name.replace('_', ' ')} (at. %)")
            axis.set_label_position("tick1")
        panel.grid(color="0.88", linewidth=0.6)
        panel.set_axisbelow(True)
        legend = figure.legend(loc="outside lower center", ncols=2, frameon=False, fontsize="small")
        legend.legend_handles[0].set(alpha=1, sizes=[25])
        set_title(figure, result._settings.title, _WIDTH)

    return Drawing(_WIDTH, 5.4, draw)
