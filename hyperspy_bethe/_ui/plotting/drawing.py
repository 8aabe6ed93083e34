"""A picture that has been checked and sized but not drawn, and the figures to draw it in."""

from collections.abc import Callable
from typing import Any, NamedTuple

from matplotlib.figure import Figure
from matplotlib.layout_engine import ConstrainedLayoutEngine


class Drawing(NamedTuple):
    """A picture's size in inches, and a function that draws it in a figure or a subfigure."""

    width: float
    height: float
    draw: Callable[[Any], Any]


def _layout() -> ConstrainedLayoutEngine:
    return ConstrainedLayoutEngine(w_pad=0.07, h_pad=0.07)


def on_screen(drawing: Drawing, kind: type[Figure] = Figure) -> Any:
    """Draw in a new pyplot figure of the class `kind`, and return the figure."""
    import matplotlib.pyplot as plt  # It looks for a display, which files do not need.

    figure = plt.figure(figsize=drawing[:2], layout=_layout(), FigureClass=kind)
    drawing.draw(figure)
    return figure


def offscreen(drawing: Drawing) -> Figure:
    """Draw in a new figure that has no window and needs no display, and return it."""
    figure = Figure(figsize=drawing[:2], layout=_layout())
    drawing.draw(figure)
    return figure


def stacked(*drawings: Drawing) -> Drawing:
    """Combine drawings into one, with the first at the top."""
    heights = [drawing.height for drawing in drawings]

    def draw(figure: Any) -> None:
        parts = figure.subfigures(len(drawings), height_ratios=heights, squeeze=False)[:, 0]
        for drawing, part in zip(drawings, parts, strict=True):
            drawing.draw(part)

    return Drawing(max(drawing.width for drawing in drawings), sum(heights), draw)
