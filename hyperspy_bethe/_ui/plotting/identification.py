"""The spectra that were searched for elements, with their edges labelled."""

from typing import Any

import numpy as np

from hyperspy_bethe._description.found_elements import SearchedSpectrum
from hyperspy_bethe._results.identification import Identification

from .drawing import Drawing
from .style import colours, compact_ticks, set_title

_WIDTH, _HEIGHT = 8.0, 3.2
#: Counts that span this factor are drawn on a logarithmic axis.
_LOG_AXIS_RATIO = 20.0
#: A label takes this share of the width, and each tier of labels this share of the height.
_LABEL_WIDTH, _TIER_HEIGHT = 0.09, 0.075


def identification_drawing(found: Identification) -> Drawing:
    """Return a drawing with one panel for each spectrum that was searched."""

    def draw(figure: Any) -> None:
        panels = figure.subplots(len(found._views), squeeze=False)[:, 0]
        for panel, view in zip(panels, found._views, strict=True):
            _draw_searched_spectrum(panel, view, found.elements)
        panels[-1].set_xlabel("Energy loss (eV)")
        set_title(figure, found._title, _WIDTH)

    return Drawing(_WIDTH, 0.6 + _HEIGHT * len(found._views), draw)


def _draw_searched_spectrum(panel: Any, view: SearchedSpectrum, order: tuple[str, ...]) -> None:
    """Draw a spectrum and mark its edges. `order` are all the elements that the picture shows.

    Labels that would overlap go in tiers. A question mark means that it could be another element.
    """
    panel.plot(view.energy, view.counts, color="0.2", linewidth=0.9)
    panel.set_ylabel("Counts per channel")
    panel.set_title(view.where, fontsize="medium")
    compact_ticks(panel.yaxis)
    lowest, highest = np.nanmin(view.counts), np.nanmax(view.counts)
    if 0 < _LOG_AXIS_RATIO * lowest < highest:
        panel.set_yscale("log")
    first, last = view.energy[np.isfinite(view.counts)][[0, -1]]
    edges = sorted(
        (onset, name, own) for own in view.elements.found for name, onset in own.edges.items()
    )
    ends: list[float] = []
    for onset, name, own in edges:
        tier = next((k for k, end in enumerate(ends) if end < onset), len(ends))
        ends[tier : tier + 1] = [onset + _LABEL_WIDTH * (last - first)]
        style = {"color": colours(order)[own.element]}
        panel.axvline(onset, ymax=0.98 - _TIER_HEIGHT * tier, linewidth=1, **style)
        label = " " + name.replace("_", " ") + "?" * bool(own.rivals)
        place = panel.get_xaxis_transform()
        panel.text(onset, 0.98 - _TIER_HEIGHT * tier, label, transform=place, va="top", **style)
    panel.margins(y=0.03)
    # The labels get the top of the panel to themselves.
    scale = panel.yaxis.get_transform()
    bottom, top = scale.transform(panel.get_ylim())
    limits = scale.inverted().transform(
        [bottom, top + (top - bottom) * _TIER_HEIGHT * (len(ends) + 0.5)]
    )
    panel.plot(*view.elements[1:], color="0.55", linewidth=1, linestyle="dashed", zorder=1)
    panel.set(xlim=(first, last), ylim=limits)
