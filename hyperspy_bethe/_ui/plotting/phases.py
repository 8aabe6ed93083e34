"""Where each phase lies, beside its edge."""

from typing import Any

import numpy as np
from matplotlib.colors import ListedColormap
from matplotlib.ticker import MaxNLocator
from scipy.ndimage import gaussian_filter1d

from hyperspy_bethe._results.edge_measures import Phases

from .drawing import Drawing
from .layers import axes_of
from .maps import draw_map
from .style import MISSING, colours, compact_ticks, plain

#: The edges are drawn with a blur of this many hats, since neighbouring hats ring.
_BLUR = 0.7


def phases_drawing(phases: Phases) -> Drawing:
    """Return a drawing of the labels and the edges. Of a series of maps it shows the first."""
    manager, edges = phases.labels.axes_manager, np.atleast_2d(phases.edges.data)
    edges = gaussian_filter1d(edges, _BLUR, axis=1)
    axes = axes_of([axis.get_axis_dictionary() for axis in manager.signal_axes[::-1]])
    labels = phases.labels.data[(0,) * (phases.labels.data.ndim - max(len(axes), 1))]
    names = [f"Phase {k}" for k in range(len(edges))]
    shades = list(colours(names).values())

    def draw(figure: Any) -> None:
        where, shapes = figure.subplots(1, 2, width_ratios=(2, 3))
        if len(axes) == 2:
            scale = ListedColormap(shades).with_extremes(bad=MISSING)
            shown = np.where(labels < 0, np.nan, labels)
            draw_map(where, shown, axes, cmap=scale, vmin=-0.5, vmax=len(names) - 0.5)
        elif axes:
            known = labels >= 0
            where.scatter(
                axes[0].positions[known], labels[known], 12, np.array(shades)[labels[known]]
            )
            where.set(xlabel=axes[0].label, ylabel="Phase")
            where.yaxis.set_major_locator(MaxNLocator(integer=True))
        for k, (name, edge) in enumerate(zip(names, edges, strict=True)):
            label = f"{name}, {np.sum(phases.labels.data == k)} pixels"
            shapes.plot(phases.edges.axes_manager[-1].axis, edge, color=shades[k], label=label)
        shapes.set(xlabel="Energy loss (eV)", ylabel="Cross section (barn/eV)", xmargin=0)
        shapes.set_title(
            plain(phases.edges.metadata.General.title).replace("_", " "), size="medium"
        )
        shapes.legend(frameon=False, fontsize="small")
        compact_ticks(shapes.yaxis)

    return Drawing(8.5, 3.4, draw)
