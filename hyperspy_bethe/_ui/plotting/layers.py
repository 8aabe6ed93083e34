"""A result as plain arrays with their labels, over at most two axes."""

import math
import re
from collections.abc import Sequence
from typing import Any, NamedTuple

import numpy as np

from hyperspy_bethe._arrays import Bools, Floats, Ints
from hyperspy_bethe._checks import check_choice
from hyperspy_bethe._results.base import Estimate
from hyperspy_bethe._results.estimates import error_of
from hyperspy_bethe._results.regions import averaged
from hyperspy_bethe._results.result import Result
from hyperspy_bethe._results.selections import coordinates, of_labels
from hyperspy_bethe._spec.records import Flag, Status

from .style import colours, plain

_AMOUNT_LABELS = {
    "abundance": ("Abundance", "arb. units"),
    "atomic_percent": ("Concentration", "at. %"),
    "areal_density": ("Areal density", "atoms/nm²"),
    "number_density": ("Number density", "atoms/nm³"),
}
_STATE_LABELS = {
    "valence": "Valence",
    "fraction": "Fraction",
    "white_line_ratio": "White-line ratio",
    "chemical_shift": "Chemical shift",
}
STATES = (*_STATE_LABELS, "thickness")
#: A composition or a state is drawn where the amount behind it is this many times its noise, and
#: that share of the map's high ones. Below that the model's errors take over.
_PRESENCE_SIGMAS, _PRESENCE_SHARE = 3.0, 0.05
#: A white-line ratio is drawn where its noise is less than this share of it.
_RATIO_NOISE = 0.5
#: An error of this many times the map's median would take the picture's whole scale.
_UNCERTAIN = 5.0
#: The colour of what belongs to no element.
NEUTRAL = "#8C6D31"
#: Units of length, in nm.
_LENGTHS = {"m": 1e9, "mm": 1e6, "µm": 1e3, "μm": 1e3, "um": 1e3, "nm": 1.0, "Å": 0.1, "pm": 1e-3}


class Axis(NamedTuple):
    """A navigation axis, as a picture needs it.

    `units` is empty if unknown, and `step` is None if the positions are not evenly spaced.
    """

    name: str
    units: str
    positions: Floats
    step: float | None

    @property
    def label(self) -> str:
        name = "Distance" if self.name == "distance" else plain(self.name or "Position", 20)
        if self.units:
            return f"{name} ({plain(self.units, 12)})"
        if self.name == "region":
            return "Region"
        return f"{name} ({'pixels' if self.step == 1 else 'arb. units'})"


class Layer(NamedTuple):
    """One map or profile to draw: its values, their standard errors and their labels."""

    name: str
    colour: str
    quantity: str
    units: str
    values: Floats
    errors: Floats
    #: Whether its scale must reach zero.
    from_zero: bool = True
    #: The ends of the colour scale, for values that scatter about zero.
    limits: tuple[float, float] | None = None

    @property
    def label(self) -> str:
        return self.quantity + f" ({self.units})" * bool(self.units)


def _axis(given: dict[str, Any]) -> Axis:
    name, units = (text if isinstance(text := given.get(k), str) else "" for k in ("name", "units"))
    step = None if "axis" in given else given.get("scale", 1.0)
    return Axis(name, units, coordinates(given), step)


def _in_handy_units(axes: list[Axis]) -> list[Axis]:
    """Return the axes with their lengths in nm, or in µm or mm if the picture spans many."""
    spans = [np.ptp(own.positions) * _LENGTHS[own.units] for own in axes if own.units in _LENGTHS]
    units = next((own for own in ("mm", "µm") if max(spans, default=0) > 2.5 * _LENGTHS[own]), "nm")
    factors = [_LENGTHS.get(own.units, 0) / _LENGTHS[units] for own in axes]
    return [
        Axis(own.name, units, f * own.positions, own.step and f * own.step) if f else own
        for own, f in zip(axes, factors, strict=True)
    ]


def axes_of(given: list[dict[str, Any]]) -> list[Axis]:
    return _in_handy_units(list(map(_axis, given)))


def has_enough(result: Result, places: Sequence[int]) -> Bools:
    """Return where the sum of these abundances is large enough to divide by."""
    records = result._records
    total, noise = (
        records["values"][..., places].sum(axis=-1),
        error_of(records, dict.fromkeys(places, 1), None),
    )
    known = (records["status"] == Status.FITTED) & (records["flags"] & Flag.EMPTY == 0)
    high = np.quantile(total[known], 0.99) if known.any() else 0
    return known & (total > _PRESENCE_SIGMAS * noise) & (total > _PRESENCE_SHARE * high)


def has_composition(result: Result) -> Bools:
    return has_enough(result, [result._find(name)[0] for name in result.elements])


def _colour(result: Result, name: str) -> str:
    """Return the colour of an element, an edge, a reference or a standard of a result."""
    names = result._settings.quantities
    return colours(names)[name if name in names else names[result._find(name)[0]]]


def outer_labels(result: Result) -> Ints:
    """Return labels that are the same along all axes but the last two that have any length."""
    shape = result._records.shape
    inner = math.prod([size for size in shape if size > 1][-2:])
    return np.arange(math.prod(shape)).reshape(shape) % inner


def flattened(result: Result) -> tuple[Result, list[Axis], str]:
    """Return the result without axes of length one, and averaged over all but the last two left.

    Also returns the axes that are left, in the array's order, and words for what was averaged.
    """
    # A single region keeps its axis, since the mean fit does not show it.
    kept = [a for a in result._axes if _axis(a).positions.size > 1 or a.get("name") == "region"]
    axes = axes_of(kept)
    shape = tuple(axis.positions.size for axis in axes[-2:])
    records, subtitle = result._records, ""
    if len(axes) > 2:
        records = averaged(records, of_labels(outer_labels(result)).weights, result._description)
        subtitle = "mean over " + ", ".join(axis.name or "an outer axis" for axis in axes[:-2])
    flat = Result(records.reshape(shape or (1,)), result._description, kept[-2:])
    return flat, axes[-2:], subtitle


def layers_of(result: Result, quantity: str | None, names: Sequence[str]) -> list[Layer]:
    """Return a layer of `quantity` for each name. A reference always gives its amount.

    By default the quantity is the areal density if the result has one, and otherwise the abundance.
    """
    settings = result._settings
    if quantity is None:
        quantity = "areal_density" if settings.has_areal_density else "abundance"
    check_choice("quantity", quantity, (*_AMOUNT_LABELS, *STATES, "removed"))
    layers = []
    for name in names:
        reference = name in settings.references
        estimate = getattr(result, "abundance" if reference else quantity)(name)
        label = ("Amount", "× reference") if reference else _AMOUNT_LABELS[quantity]
        if quantity in ("atomic_percent", "number_density") and not reference:
            shown = has_composition(result)
        else:  # A profile goes down to zero in vacuum.
            shown = (result._records["flags"] & Flag.EMPTY == 0) | (result._records.ndim < 2)
        values = np.where(shown, estimate.value.data, np.nan)
        layers.append(Layer(name, _colour(result, name), *label, values, estimate.std.data))
    return layers


def state_layers(result: Result, kinds: Sequence[str], asked: bool = False) -> list[Layer]:
    """Return the layers of these `kinds` of chemical state, and of the thickness if it is one.

    Only those that the result has at hand are given, unless the user `asked` for them: then so are
    those that it can work out.
    """
    layers = [
        state_layer(
            result,
            own.name,
            own.name if own.kind == "fraction" else own.title,
            _STATE_LABELS[own.kind],
            own.units,
            estimate,
        )
        for own, estimate in result._chemistry(kinds, asked)
    ]
    if "thickness" in kinds and (asked or result._settings.has_thickness):
        value, error = (own.data for own in result.thickness())
        shown = (result._records["flags"] & Flag.EMPTY == 0) | (result._records.ndim < 2)
        layers.append(
            Layer("Thickness", NEUTRAL, "Thickness", "nm", np.where(shown, value, np.nan), error)
        )
    return layers


def state_layer(
    result: Result, name: str, title: str, label: str, units: str, estimate: Any
) -> Layer:
    """Return the layer of an element's or a standard's state, with NaN where it is mere noise."""
    values, errors = (
        np.asarray(own.data, float).reshape(result._records.shape) for own in estimate
    )
    shown = has_enough(result, [result._find(name.split()[0])[0]])
    if label == _STATE_LABELS["white_line_ratio"]:
        shown &= errors < _RATIO_NOISE * values
    values = _where_known(values, errors, shown)
    return Layer(title, _colour(result, name), label, units, values, errors, from_zero=False)


def _where_known(values: Floats, errors: Floats, shown: Bools) -> Floats:
    """Return the values with NaN where they are not `shown`, or far less certain than most."""
    usual = np.median(errors[known]) if (known := shown & np.isfinite(errors)).any() else 0
    return np.where(known & (errors <= _UNCERTAIN * usual), values, np.nan)


def estimate_layers(result: Result, estimates: Sequence[Any]) -> list[Layer]:
    """Return a layer for each estimate that the result has given, in its first element's colour."""
    layers = []
    for own in estimates:
        if not (isinstance(own, Estimate) and own.value.data.size == result._records.size):
            raise ValueError(
                "plot takes the name of a quantity, or estimates of this map or line scan, such as "
                "result.ratio('Ti', 'O'). Average a series over its outer axes first."
            )
        title, label = own.value.metadata.General.title, own.value.metadata.Signal.quantity
        names = [word for word in re.findall("[A-Z][a-z]?", title) if word in result.elements]
        values, errors = (np.asarray(s.data, float).reshape(result._records.shape) for s in own)
        units = label[len(title) :].strip(" ()") if label.startswith(title) else ""
        colour = _colour(result, names[0]) if names else NEUTRAL
        amounts = [key for key, (_, own) in _AMOUNT_LABELS.items() if label.endswith(f"({own})")]
        if amounts and names:
            (layer,) = layers_of(result, amounts[0], names[:1])
            layers.append(layer._replace(values=values + 0 * layer.values, errors=errors))
            continue
        # A ratio needs its elements together, and any other quantity its one.
        shown = has_enough(result, [result._find(name)[0] for name in {*names} or result.elements])
        values, title = _where_known(values, errors, shown), title.replace("_", " ")
        layers.append(Layer(title, colour, title, units, values, errors, from_zero=False))
    return layers


def chosen_elements(
    result: Result, given: Sequence[str] | None, least: int, what: str
) -> list[str]:
    """Return between `least` and three different names, by default the result's first elements.

    `what` names the kind of picture in the error for any other choice.
    """
    if isinstance(given, str):
        given = given.replace(",", " ").split()
    names = result.elements[:3] if given is None else list(given)
    different = {result._find(name)[0] for name in names}
    if not least <= len(different) == len(names) <= 3:
        raise ValueError(
            f"{what} takes {'three' if least == 3 else 'one to three'} different elements, not "
            f"{names}. This result has {', '.join(result.elements) or 'none'}."
        )
    return names
