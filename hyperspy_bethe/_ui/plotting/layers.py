"""A result as plain arrays with their labels, over at most two axes."""

import math
from collections.abc import Sequence
from typing import Any, NamedTuple

import numpy as np

from hyperspy_bethe._arrays import Floats
from hyperspy_bethe._checks import check_choice
from hyperspy_bethe._results.regions import averaged
from hyperspy_bethe._results.result import Result

from .style import plain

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
#: An element's state is drawn where its abundance is this many times its noise.
_PRESENCE_SIGMAS = 3.0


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
        name = plain(self.name or "Position", 20)
        if self.units:
            return f"{name} ({plain(self.units, 12)})"
        if self.name == "region":
            return "Region"
        return f"{name} ({'pixels' if self.step == 1 else 'arb. units'})"


class Layer(NamedTuple):
    """One map or profile to draw: its values, their standard errors and their labels.

    `place` is its index among the fit's edges and references, which gives it their colour.
    """

    name: str
    place: int
    quantity: str
    units: str
    values: Floats
    errors: Floats
    #: Whether a profile's axis must reach zero.
    from_zero: bool = True
    #: The ends of the colour scale, for values that scatter about zero.
    limits: tuple[float, float] | None = None

    @property
    def label(self) -> str:
        return self.quantity + f" ({self.units})" * bool(self.units)


def _axis(given: dict[str, Any]) -> Axis:
    name, units = (text if isinstance(text := given.get(k), str) else "" for k in ("name", "units"))
    if "axis" in given:
        return Axis(name, units, np.asarray(given["axis"], float), None)
    step = given.get("scale", 1.0)
    return Axis(name, units, given.get("offset", 0.0) + step * np.arange(given["size"]), step)


def flattened(result: Result) -> tuple[Result, list[Axis], str]:
    """Return the result without axes of length one, and averaged over all but the last two left.

    Also returns the axes that are left, in the array's order, and words for what was averaged.
    """
    # A single region keeps its axis, since the mean fit does not show it.
    kept = [a for a in result._axes if _axis(a).positions.size > 1 or a.get("name") == "region"]
    axes = [_axis(axis) for axis in kept]
    shape = tuple(axis.positions.size for axis in axes[-2:])
    records, subtitle = result._records, ""
    if len(axes) > 2:
        labels = np.arange(records.size).reshape(records.shape) % math.prod(shape)
        records = averaged(records, labels, result._description)[1]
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
        layers.append(
            Layer(name, result._find(name)[0], *label, estimate.value.data, estimate.std.data)
        )
    return layers


def state_layers(result: Result, kinds: Sequence[str], asked: bool = False) -> list[Layer]:
    """Return the layers of these `kinds` of chemical state, and of the thickness if it is one.

    Only those that the result has at hand are given, unless the user `asked` for them: then so are
    those that it can work out. A state is NaN where its element is absent.
    """
    layers = []
    for own, estimate in result._chemistry(kinds, asked):
        element, label = own.name.split()[0], _STATE_LABELS[own.kind]
        values, errors = (np.asarray(signal.data, float) for signal in estimate)
        # Where the element is absent its state is noise, which would take all of the contrast.
        amount = result.abundance(element)
        values = np.where(amount.value.data > _PRESENCE_SIGMAS * amount.std.data, values, np.nan)
        place = (
            result._settings.quantities.index(own.name)
            if own.kind == "fraction"
            else result._find(element)[0]
        )
        layers.append(
            Layer(
                own.name if own.kind == "fraction" else own.title,
                place,
                label,
                own.units,
                values,
                errors,
                from_zero=False,
            )
        )
    if "thickness" in kinds and (asked or result._settings.has_thickness):
        value, error = result.thickness()
        layers.append(Layer("Thickness", 0, "Thickness", "nm", value.data, error.data))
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
