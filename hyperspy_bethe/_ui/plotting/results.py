"""Choose the picture that suits a result's shape."""

from collections.abc import Sequence
from typing import Any, NamedTuple

from hyperspy_bethe._physics.valence_curves import CURVES
from hyperspy_bethe._results.base import Estimate
from hyperspy_bethe._results.chemistry import LINE_KINDS
from hyperspy_bethe._results.result import Result

from .drawing import Drawing
from .layers import (
    STATES,
    Axis,
    Layer,
    chosen_elements,
    estimate_layers,
    flattened,
    layers_of,
    outer_labels,
    state_layer,
    state_layers,
)
from .maps import colour_drawing, maps_drawing
from .profiles import profiles_drawing
from .ranges import fits_drawing
from .removed import removed_drawing


class Layers(NamedTuple):
    """Maps or profiles over the same `axes`. The `subtitle` says what was averaged for them."""

    layers: list[Layer]
    axes: list[Axis]
    subtitle: str = ""

    def drawing(self, title: str) -> Drawing | None:
        """Return the drawing, or None for a single spectrum."""
        if not (self.axes and self.layers):
            return None
        if len(self.axes) == 1:
            return profiles_drawing(self.layers, self.axes[0], title)
        return maps_drawing(self.layers, self.axes, title, self.subtitle)


def spatial_drawing(result: Result, quantity: Any) -> Drawing | None:
    """Return a drawing of `quantity` as maps or profiles, or None for a single spectrum."""
    if quantity == "removed":
        return removed_drawing(result)
    return spatial_layers(result, quantity).drawing(result._settings.title)


def spatial_layers(result: Result, quantity: Any) -> Layers:
    """Return the maps or profiles of `quantity`.

    By default it shows each amount, and the valences or else the fractions that standards give.
    """
    if isinstance(quantity, list | tuple):
        flat, axes, _ = flattened(result)
        layers = estimate_layers(flat, [quantity] if isinstance(quantity, Estimate) else quantity)
        return Layers(layers, axes)
    if quantity in STATES:
        return _state_layers(result, [quantity], asked=True)
    flat, axes, subtitle = flattened(result)
    references, sets = result._settings.references, result._settings.standards
    wanted = quantity in (None, "abundance") or not result.elements
    layers = layers_of(flat, quantity, [*result.elements, *(references if wanted else ())])
    if quantity is None and sets:
        valences = state_layers(flat, ["valence"])
        known = {layer.name.split()[0] for layer in valences}
        layers += valences + [
            f for f in state_layers(flat, ["fraction"]) if f.name.split()[0] not in known
        ]
    return Layers(layers, axes, subtitle)


def states_drawing(result: Result) -> Drawing | None:
    """Return a drawing of the states and the thickness that the usual picture leaves out."""
    return _state_layers(result, STATES[1:], asked=False).drawing(result._settings.title)


def _state_layers(result: Result, kinds: Sequence[str], asked: bool) -> Layers:
    """Return maps or profiles of chemical states and thickness, as far as they are at hand.

    If the user `asked` for the `kinds`, they are worked out where needed, and having none is an
    error.
    """
    rough = _valences_without_standards(result) if asked and "valence" in kinds else {}
    if {*kinds} & {*LINE_KINDS} and not result._ensure_probes() and asked:
        result = Result(result._detailed(True, True), result._description, result._axes).compute()
    flat, axes, subtitle = flattened(result)
    layers = state_layers(flat, kinds, asked)
    layers += [state_layer(flat, e, f"{e} valence", "Valence", "", own) for e, own in rough.items()]
    if asked and not layers:
        needs = "an edge with such lines" if kinds[0] in LINE_KINDS else "standards"
        needs += ", or the white lines of Mn, Fe or Ce" * (kinds[0] == "valence")
        raise ValueError(f"This result has no {kinds[0].replace('_', ' ')}, which takes {needs}.")
    return Layers(layers, axes, subtitle)


def _valences_without_standards(result: Result) -> dict[str, Any]:
    """Return by element the valences that white lines give, averaged as `flattened` does."""
    settings = result._settings
    wanted = [
        e
        for e in result.elements
        if e in CURVES and e not in (*settings.standards, *settings.unseen)
    ]
    if wanted and sum(size > 1 for size in result._records.shape) > 2:
        result = result.average(outer_labels(result))
    return {element: result.valence(element) for element in wanted}


def mean_fit_drawing(result: Result) -> Drawing:
    """Return a drawing of the fit of the result's mean spectrum."""
    return fits_drawing(result._panels(), result._settings, result._settings.title)


def overlay_drawing(result: Result, elements: Sequence[str] | None) -> Drawing:
    """Return a drawing of the maps of up to three elements in one colour image."""
    flat, axes, subtitle = flattened(result)
    layers = layers_of(flat, None, chosen_elements(result, elements, 1, "An overlay"))
    if len(axes) < 2:
        raise ValueError("An overlay needs a map. For a line scan or one spectrum, call plot().")
    return colour_drawing(layers, axes, result._settings.title, subtitle)
