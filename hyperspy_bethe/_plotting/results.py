"""Choose the picture that suits a result's shape."""

from collections.abc import Sequence

from .._results.result import Result
from .drawing import Drawing
from .layers import chosen_elements, flattened, layers_of
from .maps import colour_drawing, maps_drawing
from .profiles import profiles_drawing
from .ranges import fits_drawing


def spatial_drawing(result: Result, quantity: str | None) -> Drawing | None:
    """Maps or profiles, or None for a single spectrum."""
    flat, axes, remark = flattened(result)
    references = result._settings.references
    wanted = quantity in (None, "abundance") or not result.elements
    layers = layers_of(flat, quantity, [*result.elements, *(references if wanted else ())])
    if not (axes and layers):
        return None
    if len(axes) == 1:
        return profiles_drawing(layers, axes[0], result._settings.title)
    return maps_drawing(layers, axes, result._settings.title, remark)


def mean_fit_drawing(result: Result) -> Drawing:
    return fits_drawing(result._panels(), result._settings, result._settings.title)


def overlay_drawing(result: Result, elements: Sequence[str] | None) -> Drawing:
    flat, axes, remark = flattened(result)
    layers = layers_of(flat, None, chosen_elements(result, elements, 1, "An overlay"))
    if len(axes) < 2:
        raise ValueError("An overlay needs a map. For a line scan or one spectrum, call plot().")
    return colour_drawing(layers, axes, result._settings.title, remark)
