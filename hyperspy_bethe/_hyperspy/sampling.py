"""Make a term of a component that is not ours, by evaluating it."""

from collections.abc import Callable

import numpy as np

from hyperspy_bethe._arrays import Floats
from hyperspy_bethe._spec.terms import CONSTANT

from .base import Value, holding
from .upstream import Component, Parameter

#: Gives a component's rows on an axis, by the name of each amount.
Sampler = Callable[[Component, Floats], dict[str, Floats]]


def linear_parameters(component: Component) -> list[Parameter]:
    return [parameter for parameter in component.parameters if parameter._linear]


def by_parameter(component: Component, axis: Floats) -> dict[str, Floats]:
    """Return a component's curve on `axis` for each number in its linear parameters.

    Each number is set to 1 in turn. What is left with all at 0 is the constant part. Raises
    ValueError if the component is not finite, or proves not to be linear.
    """
    linear = linear_parameters(component)
    cuts = np.cumsum([len(parameter) for parameter in linear], dtype=int)

    def at(amounts: Floats) -> Floats:
        values: dict[Parameter, Value] = {
            p: tuple(part) if len(p) > 1 else float(part[0])
            for p, part in zip(linear, np.split(amounts, cuts), strict=False)
        }
        with holding(values):
            return _evaluated(component, axis)

    size = sum(map(len, linear))
    constant = at(np.zeros(size))
    rows = np.reshape([at(unit) - constant for unit in np.eye(size)], (size, axis.size))
    trial = np.arange(2.0, size + 2, dtype=np.float64)
    expected = constant + trial @ rows
    if not np.isfinite(expected).all():
        raise ValueError(
            f"{component.name} is not finite from {axis[0]:g} to {axis[-1]:g} eV. Check its "
            "parameters, or set its convolved attribute to False."
        )
    if not np.allclose(at(trial), expected, rtol=1e-6, atol=1e-9 * np.abs(expected).max()):
        raise ValueError(
            f"{component.name} is not linear in the parameters that it calls linear. Remove it."
        )
    found = {p.name: part for p, part in zip(linear, np.split(rows, cuts), strict=False)}
    return found | ({CONSTANT: constant[None]} if constant.any() else {})


def as_it_stands(component: Component, axis: Floats) -> dict[str, Floats]:
    """Return a component's current curve as one constant row.

    This is for drawing, which must work whatever its values are.
    """
    return {CONSTANT: _evaluated(component, axis)[None]}


def sizes_only(component: Component, axis: Floats) -> dict[str, Floats]:
    """Return empty rows of the right number, for a spec of which only the structure is wanted."""
    return {p.name: np.zeros((len(p), 0)) for p in linear_parameters(component)}


def _evaluated(component: Component, axis: Floats) -> Floats:
    with np.errstate(all="ignore"):
        return np.broadcast_to(np.asarray(component.function(axis), float), axis.shape)
