"""Element maps with colour bars, and their overlay in one colour image."""

import math
import textwrap
from typing import Any

import matplotlib as mpl
import numpy as np
from matplotlib.colors import to_rgb
from matplotlib.patches import Patch
from matplotlib.ticker import MaxNLocator
from mpl_toolkits.axes_grid1.anchored_artists import AnchoredSizeBar

from hyperspy_bethe._arrays import Floats

from .drawing import Drawing
from .layers import Axis, Layer
from .style import MISSING, colour_map, compact_ticks, plain, set_title

#: A map that is longer than this many times its breadth is stretched, and gets ticks.
_MAX_ASPECT_RATIO = 12
#: A colour scale spans this many of a map's errors at least.
_LEAST_ERRORS = 3
#: Maps fill a row of this many inches before they start another.
_ROW_WIDTH = 12.6
#: The least height of a colour bar, in inches, which its label needs.
_MIN_COLOUR_BAR_HEIGHT = 1.2


def maps_drawing(layers: list[Layer], axes: list[Axis], title: str, subtitle: str) -> Drawing:
    """Return a drawing of the layers as a grid of maps, each with its own colour bar."""
    aspect = aspect_of(axes)
    width, height = _panel_size(aspect or 1, 2.4)
    rows = math.ceil(len(layers) / max(int(_ROW_WIDTH / (width + 1.3)), 1))
    columns = math.ceil(len(layers) / rows)
    margin = 0.0 if aspect else 0.5
    total = columns * (width + 1.25 + margin)

    def draw(figure: Any) -> None:
        for k, layer in enumerate(layers):
            panel = figure.add_subplot(rows, columns, k + 1)
            low, high = layer.limits or colour_limits(layer)
            colours = colour_scale(layer).with_extremes(bad=MISSING)
            image = draw_map(panel, layer.values, axes, cmap=colours, vmin=low, vmax=high)
            _add_colour_bar(panel, image, layer, width, height)
            room = int(9 * width) + 4
            panel.set_title(textwrap.fill(plain(layer.name, 2 * room), room), fontweight="bold")
        set_title(figure, title, total, subtitle)

    return Drawing(
        total, rows * (max(height + 0.75, _MIN_COLOUR_BAR_HEIGHT + 0.5) + margin) + 0.3, draw
    )


def colour_drawing(layers: list[Layer], axes: list[Axis], title: str, subtitle: str) -> Drawing:
    """Return a drawing of one to three layers as one image, with a colour for each."""
    width, height = _panel_size(aspect_of(axes) or 1, 3.8)
    tops = [max(colour_limits(layer)[1], 0) or 1 for layer in layers]
    shares = np.stack([layer.values for layer in layers], axis=-1) / tops
    primaries = np.array([to_rgb(layer.colour) for layer in layers])
    image = shares.clip(0, 1) @ primaries
    image /= np.maximum(image.max(axis=-1, keepdims=True), 1)
    image[np.isnan(shares).any(axis=-1)] = to_rgb(MISSING)

    def draw(figure: Any) -> None:
        panel = figure.subplots()
        draw_map(panel, image, axes)
        handles = [
            Patch(
                color=rgb,
                label=f"{plain(layer.name, 18)}\n0 to {float(f'{top:.3g}'):g} {layer.units}",
            )
            for layer, top, rgb in zip(layers, tops, primaries, strict=True)
        ]
        figure.legend(
            handles=handles,
            loc="outside right center",
            frameon=False,
            fontsize="small",
            labelspacing=1.2,
        )
        set_title(figure, title, width + 2.6, subtitle)

    return Drawing(width + 2.6, max(height, 1) + 0.9, draw)


def colour_scale(layer: Layer) -> Any:
    if layer.limits or not layer.from_zero:  # Black would say that there is none of it.
        return mpl.colormaps["RdBu_r" if layer.limits else "viridis"]
    return colour_map(layer.colour)


def aspect_of(axes: list[Axis]) -> float | None:
    """Return height over width if the map can be drawn to scale, under one scale bar, or None."""
    y, x = axes
    if not (x.step and y.step and x.units == y.units):
        return None
    aspect = abs(y.step * y.positions.size / (x.step * x.positions.size))
    calibrated = x.units or x.step == y.step == 1
    return aspect if calibrated and 1 / _MAX_ASPECT_RATIO <= aspect <= _MAX_ASPECT_RATIO else None


def _panel_size(aspect: float, side: float) -> tuple[float, float]:
    """Return a width and height in inches, with about the area of a square of this side."""
    width = min(side / math.sqrt(aspect), 6.0, 4.6 / aspect)
    return width, width * aspect


def colour_limits(layer: Layer) -> tuple[float, float]:
    """Return the ends of a map's colour scale.

    They leave out the extremes, so that a few hot pixels do not take the contrast of a large map.
    They take in zero, or else lie some errors apart, so that an even map looks even.
    """
    shown = np.isfinite(layer.values)
    if not (known := layer.values[shown]).size:
        return 0.0, 1.0
    low, high = np.quantile(known, (0.002, 0.998), method="nearest")
    spare = max(_LEAST_ERRORS * np.median(np.nan_to_num(layer.errors[shown])) - (high - low), 0)
    low, high = (min(low, 0), high) if layer.from_zero else (low - spare / 2, high + spare / 2)
    return (low, high) if high > low else (min(low, 0.0), max(known.max(), 0.0) or 1.0)


def draw_map(panel: Any, values: Floats, axes: list[Axis], **style: Any) -> Any:
    """Draw a map with a scale bar or with ticks, and return its image.

    The first row is at the top, as in HyperSpy.
    """
    y, x = axes
    if x.step and y.step:
        (left, right), (top, bottom) = (
            axis.positions[[0, -1]] + np.array([-0.5, 0.5]) * axis.step for axis in (x, y)
        )
        extent = (left, right, bottom, top)
        image = panel.imshow(values, extent=extent, origin="upper", aspect="auto", **style)
        image.set_interpolation("nearest" if max(values.shape) < 400 else "antialiased")
    else:
        image = panel.pcolormesh(x.positions, y.positions, values, rasterized=True, **style)
        panel.set_ylim(sorted(panel.get_ylim(), reverse=bool(y.positions[0] < y.positions[-1])))
    if aspect_of(axes):
        panel.set(aspect="equal", xticks=[], yticks=[])
        _add_scale_bar(panel, x)
    else:
        panel.set(xlabel=x.label, ylabel=y.label)
    return image


def scale_bar(axis: Axis) -> tuple[float, str]:
    """Return a round length for a scale bar along an axis, and its units."""
    most = max(0.45 * axis.positions.size, 1) * abs(axis.step or 1)
    decade = 10 ** math.floor(math.log10(most))
    length = max(n * decade for n in (1, 2, 5) if n * decade <= most * (1 + 1e-9))
    return length, axis.units or ("pixel" if length == 1 else "pixels")


def _add_scale_bar(panel: Any, axis: Axis) -> None:
    """Add a scale bar below the map, where it hides no pixel."""
    length, units = scale_bar(axis)
    bar = AnchoredSizeBar(
        panel.transData,
        length,
        f"{length:g} {plain(units, 12)}",
        "upper left",
        bbox_to_anchor=(0, 0),
        bbox_transform=panel.transAxes,
        pad=0.25,
        borderpad=0.25,
        sep=4,
        frameon=False,
        fill_bar=True,
    )
    bar.size_bar.get_children()[0].set(linewidth=3, joinstyle="miter")
    panel.add_artist(bar).set_clip_on(False)


def _add_colour_bar(panel: Any, image: Any, layer: Layer, width: float, height: float) -> None:
    length = max(_MIN_COLOUR_BAR_HEIGHT / height, 1)
    place = panel.inset_axes((1 + 0.08 / width, (1 - length) / 2, 0.12 / width, length))
    low, high = image.get_clim()
    below, above = bool(np.any(layer.values < low)), bool(np.any(layer.values > high))
    extend = ("neither", "min", "max", "both")[below + 2 * above]
    bar = panel.figure.colorbar(
        image, cax=place, extend=extend, ticks=MaxNLocator(5, steps=[1, 2, 5, 10])
    )
    label = layer.units if layer.quantity == layer.name else layer.label
    bar.set_label(label if height > 2 else label.replace(" (", "\n("), fontsize="small")
    place.tick_params(labelsize="small")
    compact_ticks(place.yaxis)
    place.yaxis.set_offset_position("left")
    place.yaxis.get_offset_text().set_fontsize("small")
