"""The fit of each energy range, one below the other."""

from collections.abc import Sequence
from functools import partial
from typing import Any

from hyperspy_bethe._description.curves import Curves
from hyperspy_bethe._description.settings import Settings

from .drawing import Drawing, stacked
from .fit import SIZE, add_panels, fit_drawing, show_curves
from .style import set_title

#: The height in inches of one of several fits, and of a range that has no fit.
_FITTED_HEIGHT, _UNFITTED_HEIGHT = 3.6, 2.0


def fits_drawing(panels: Sequence[Curves], settings: Settings, title: str) -> Drawing:
    """Return a drawing of each panel's fit, or of its data alone if it was not fitted.

    A panel shows one energy range, or several that were joined.
    """
    if not settings.ranges:
        return fit_drawing(panels[0], title)
    drawings = []
    for k, curves in enumerate(panels):
        fitted = any(own.fitted for own in settings.ranges if own.panel == k)
        draw = partial(_draw_fit if fitted else _draw_data, curves, settings, k, title)
        height = _UNFITTED_HEIGHT if not fitted else _FITTED_HEIGHT if len(panels) > 1 else SIZE[1]
        drawings.append(Drawing(SIZE[0], height, draw))
    return stacked(*drawings) if len(drawings) > 1 else drawings[0]


def _range_numbers(settings: Settings, panel: int) -> list[int]:
    """Return the numbers, from 1, of the ranges that a panel shows, in order of energy."""
    numbers = [k for k, own in enumerate(settings.ranges, start=1) if own.panel == panel]
    return sorted(numbers, key=lambda k: settings.ranges[k - 1].axis)


def _draw_fit(curves: Curves, settings: Settings, panel: int, title: str, figure: Any) -> None:
    """Draw one panel's fit. If it joins several ranges, label them and mark where they meet."""
    numbers = _range_numbers(settings, panel)
    label = f"range {numbers[0]}"
    if len(numbers) > 1:
        leader = max(numbers, key=lambda k: settings.ranges[k - 1].exposure or 0.0)
        label = f"ranges {', '.join(map(str, sorted(numbers)))} at the exposure of range {leader}"
    add_panels(figure)
    show_curves(figure, curves, title, label if title else label.capitalize(), settings.quantities)
    top, bottom = figure.axes
    for place, number in enumerate(numbers if len(numbers) > 1 else ()):
        if span := settings.ranges[number - 1].fitted:
            for axes in (top, bottom) if place else ():
                axes.axvline(span[0], color="0.3", linewidth=0.8, linestyle="dashdot")
            middle = sum(span) / 2
            where = top.get_xaxis_transform()
            style = {"ha": "center", "va": "top", "size": "small", "transform": where}
            top.text(middle, 0.99, f"Range {number}", **style)


def _draw_data(curves: Curves, settings: Settings, panel: int, title: str, figure: Any) -> None:
    """Draw the data of a range that was not fitted. A low loss gets a logarithmic axis."""
    (number,) = _range_numbers(settings, panel)
    axes = figure.subplots()
    axes.plot(curves.energy, curves.data, color="0.45", linewidth=1.2, label="Data")
    axes.set(xlabel="Energy loss (eV)", ylabel="Counts per channel", xmargin=0)
    is_low_loss = settings.ranges[number - 1].is_low_loss
    if is_low_loss and (curves.data > 0).any():
        axes.set_yscale("log", nonpositive="mask")
        axes.set_ylim(bottom=max(axes.get_ylim()[0], 1e-6 * axes.get_ylim()[1]))
    label = f"range {number}, " + ("the low loss" if is_low_loss else "not fitted")
    set_title(figure, title, SIZE[0], label if title else label.capitalize())
