"""Choose the picture that suits a result's shape."""

from collections.abc import Sequence

from hyperspy_bethe._results.chemistry import OF_LINES
from hyperspy_bethe._results.result import Result

from .drawing import Drawing
from .layers import STATES, Axis, Layer, chosen_elements, flattened, layers_of, state_layers
from .maps import colour_drawing, maps_drawing
from .profiles import profiles_drawing
from .ranges import fits_drawing


def spatial_drawing(result: Result, quantity: str | None) -> Drawing | None:
    """Maps or profiles, or None for a single spectrum."""
    if quantity in STATES:
        return states_drawing(result, [quantity], asked=True)
    flat, axes, remark = flattened(result)
    references, sets = result._settings.references, result._settings.standards
    wanted = quantity in (None, "abundance") or not result.elements
    layers = layers_of(flat, quantity, [*result.elements, *(references if wanted else ())])
    if quantity is None and sets:
        valences = state_layers(flat, ["valence"])
        known = {layer.name.split()[0] for layer in valences}
        layers += valences + [
            f for f in state_layers(flat, ["fraction"]) if f.name.split()[0] not in known
        ]
    return _drawing(result, layers, axes, remark)


def states_drawing(
    result: Result, kinds: Sequence[str] = STATES[1:], asked: bool = False
) -> Drawing | None:
    """By default all that the usual picture leaves out, as far as it is at hand."""
    if {*kinds} & {*OF_LINES} and not result._keep_probes() and asked:
        result = Result(result._detailed(True, True), result._description, result._axes).compute()
    flat, axes, remark = flattened(result)
    layers = state_layers(flat, kinds, asked)
    if asked and not layers:
        needs = "an edge with such lines" if kinds[0] in OF_LINES else "standards"
        raise ValueError(f"This result has no {kinds[0].replace('_', ' ')}, which takes {needs}.")
    return _drawing(result, layers, axes, remark)


def _drawing(result: Result, layers: list[Layer], axes: list[Axis], remark: str) -> Drawing | None:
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
