"""What can be edited in a component, whatever the toolkit."""

import math
from typing import NamedTuple

import numpy as np

from hyperspy_bethe._checks import check_positive
from hyperspy_bethe._hyperspy.edge import BetheEdge
from hyperspy_bethe._hyperspy.smooth import BetheBackground, BetheReference
from hyperspy_bethe._hyperspy.standards import BetheStandards
from hyperspy_bethe._hyperspy.upstream import Component, Parameter


class Field(NamedTuple):
    """An attribute of a component or of a parameter, which is a bool or a float."""

    label: str
    owner: Component | Parameter
    attribute: str

    def read(self) -> bool | float:
        """Return the value, with a number rounded to six significant digits."""
        value = getattr(self.owner, self.attribute)
        return bool(value) if isinstance(value, bool | np.bool_) else float(f"{value:.6g}")

    def write(self, value: bool | float) -> None:
        """Set the value. One that is refused raises an error, and leaves the old one in place."""
        if not math.isfinite(value):
            raise ValueError(f"{self.label} must be a number, not {value}.")
        if self.owner.name == "onset_energy":
            check_positive("The onset", value)
        before = getattr(self.owner, self.attribute)
        try:
            setattr(self.owner, self.attribute, value)
        except Exception:
            # A parameter takes its value before those who listen to it can object.
            setattr(self.owner, self.attribute, before)
            raise


def amounts(component: Component) -> dict[str, Parameter]:
    """Return the component's scalar parameters that a fit finds, by label."""
    if isinstance(component, BetheEdge):
        return {"Abundance (arb. units)": component.intensity}
    if isinstance(component, BetheStandards):
        return {f"Amount of {key}": p for key, p in component.amounts.items()}
    if isinstance(component, BetheBackground):
        return {f"{p.name} (counts/eV)": p for p in component.parameters}
    return (
        {"Amount (× reference)": component.amount} if isinstance(component, BetheReference) else {}
    )


def amount_fields(label: str, parameter: Parameter) -> dict[str, Field]:
    """Return the fields for a parameter's value and for whether it is free, by key."""
    return {
        parameter.name: Field(label, parameter, "value"),
        f"{parameter.name}_free": Field("Free", parameter, "free"),
    }


def shape_fields(component: Component) -> dict[str, Field]:
    """Return the fields that set an edge's shape, by key. Other components have none."""
    if not isinstance(component, BetheEdge):
        return {}
    return {
        "onset_energy": Field("Onset (eV)", component.onset_energy, "value"),
        "fine_structure_width": Field("Window (eV)", component, "fine_structure_width"),
        "fine_structure_step": Field("Step (eV)", component, "fine_structure_step"),
        "sum_rule": Field("Sum rule", component, "sum_rule"),
    }
