"""What can be edited in a component, whatever the toolkit."""

import math
from collections.abc import Sequence
from typing import NamedTuple

import numpy as np

from hyperspy_bethe._checks import check_positive
from hyperspy_bethe._data.named_edges import MIN_AFTER_ONSET, MIN_BEFORE_ONSET
from hyperspy_bethe._hyperspy.edge import BetheEdge
from hyperspy_bethe._hyperspy.smooth import BetheBackground, BetheReference
from hyperspy_bethe._hyperspy.standards import BetheStandards
from hyperspy_bethe._hyperspy.upstream import Component, Parameter
from hyperspy_bethe._spec.terms import Span

ONSET_LABEL = "Onset (eV)"
WINDOW_LABELS = {"fine_structure_width": "Window (eV)", "fine_structure_step": "Step (eV)"}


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
        self._check(value)
        before = getattr(self.owner, self.attribute)
        try:
            setattr(self.owner, self.attribute, value)
        except Exception:
            # A parameter takes its value before those who listen to it can object.
            setattr(self.owner, self.attribute, before)
            raise

    def _check(self, value: float) -> None:
        """Refuse a number that makes no sense here, in the words of the label."""
        owner = self.owner
        if self.attribute in WINDOW_LABELS:
            check_window(self.attribute, value)
        elif isinstance(owner, Parameter) and owner.name == "onset_energy":
            model = owner.component.model
            fitted = [] if model is None else model.axis.axis[model._channel_switches]
            check_onset(
                owner.component.name, value, [(fitted[0], fitted[-1])] if len(fitted) else []
            )
        elif isinstance(owner, Parameter) and self.attribute == "value":
            if owner.bmin is not None and value < owner.bmin:
                raise ValueError(f"{self.label} cannot be below {owner.bmin:g}, as {value:g} is.")
            if owner.bmax is not None and value > owner.bmax:
                raise ValueError(f"{self.label} cannot be above {owner.bmax:g}, as {value:g} is.")


def check_window(key: str, value: float) -> None:
    """Refuse a window's width or step that cannot be."""
    check_positive(WINDOW_LABELS[key], value, zero=key == "fine_structure_width")


def check_onset(edge: str, onset: float, spans: Sequence[Span]) -> None:
    """Refuse an onset that leaves no room for the edge in any of the fitted `spans`."""
    check_positive(ONSET_LABEL, onset)
    allowed = [(first + MIN_BEFORE_ONSET, last - MIN_AFTER_ONSET) for first, last in spans]
    if allowed and not any(first <= onset <= last for first, last in allowed):
        where = " or ".join(f"from {first:.6g} to {last:.6g}" for first, last in allowed)
        raise ValueError(
            f"{ONSET_LABEL} of {edge} must lie inside the fitted range, {where} eV, and not at "
            f"{onset:g}."
        )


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
        "onset_energy": Field(ONSET_LABEL, component.onset_energy, "value"),
        **{key: Field(label, component, key) for key, label in WINDOW_LABELS.items()},
        "sum_rule": Field("Sum rule", component, "sum_rule"),
    }
