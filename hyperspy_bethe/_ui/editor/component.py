"""The notebook's editor of one component, and the controls that the explorer lists for a model."""

import math
from functools import partial

import ipywidgets as w

from hyperspy_bethe._hyperspy import table
from hyperspy_bethe._hyperspy.base import current_box, current_index
from hyperspy_bethe._hyperspy.edge import BetheEdge
from hyperspy_bethe._hyperspy.model import BetheModel
from hyperspy_bethe._hyperspy.upstream import Component, Parameter
from hyperspy_bethe._spec.records import Status
from hyperspy_bethe._ui.plotting.watching import Watcher

from .editor import Editor
from .fields import Field, amount_fields, amounts, shape_fields
from .inputs import Control

LEFT_OUT = "left out"


class ComponentEditor(Editor):
    """The ipywidgets editor of one component: an edge's row, or a table of amounts."""

    def __init__(self, component: Component) -> None:
        super().__init__()
        grid = w.GridBox(layout={"grid_gap": "0 6px"})
        controls = controls_of(component)
        self.wdict |= (cells := self.cells(component.name, controls))
        if isinstance(component, BetheEdge):
            self.fill(grid, controls, cells.values())
            parts = [grid]
        else:
            grid.layout.grid_template_columns = "170px 160px 96px 68px"
            for label, parameter in amounts(component).items():
                keys = [parameter.name + suffix for suffix in ("", "_error", "_free")]
                cells[keys[-1]].description = "Free"
                grid.children += (self.label(label), *(cells[key] for key in keys))
            parts = [cells["active"], grid]
        if component.model is not None:
            self.closers.append(Watcher(component.model, self.sync).close)
        self.open(*parts, self.message)


def controls_of(component: Component) -> dict[str, Control]:
    """Return a component's switch, its amounts with their errors, and its shape, by key."""
    controls = {"active": _control(component, Field("Edge", component, "active"))}
    for label, parameter in amounts(component).items():
        for key, field in amount_fields(label.removesuffix(" (arb. units)"), parameter).items():
            controls[key] = own = _control(component, field)
            if field.attribute == "value":
                controls[key] = own._replace(read=partial(_amount, field, parameter))
                controls[f"{key}_error"] = Control("Error", partial(_error_text, parameter))
    return controls | {key: _control(component, f) for key, f in shape_fields(component).items()}


def _control(component: Component, field: Field) -> Control:
    def write(value: bool | float) -> None:
        field.write(value)
        if component.model is not None:
            if isinstance(field.owner, Parameter) and field.owner in amounts(component).values():
                _hold_everywhere(component.model, field.owner)
            component.model.update_plot(render_figure=True)

    return Control(field.label, field.read, write)


def _hold_everywhere(model: BetheModel, parameter: Parameter) -> None:
    """Give every pixel the value that was typed for an amount, if that amount is held."""
    stored = parameter.map[current_index(model)]
    if not parameter.free and not (stored["is_set"] and stored["values"] == parameter.value):
        parameter.assign_current_value_to_all()
        if isinstance(model, BetheModel):
            model._fitted_as = model._fitted_as and table.OUTDATED


def is_left_out(component: Component) -> bool:
    """Return whether a component is off, or is an edge that lies past the fitted range."""
    model = component.model
    if component.active and isinstance(component, BetheEdge) and isinstance(model, BetheModel):
        return not any(model._grid.energy[model._channel_switches] > component.onset_energy.value)
    return not component.active


def _stands(model: BetheModel) -> bool:
    """Return whether the current pixel has been fitted with the model as it is."""
    if not table.is_current(model):
        return False
    return bool(table.read(model, current_box(model))["status"] == Status.FITTED)


def _amount(field: Field, parameter: Parameter) -> float:
    """Return an amount's value, or NaN if that is left over from another fit."""
    model = parameter.component.model
    if not (isinstance(model, BetheModel) and model._fitted_as and parameter.free):
        return field.read()
    typed = parameter.value != model._fetched.get(parameter)
    return (
        field.read()
        if typed or (_stands(model) and not is_left_out(parameter.component))
        else math.nan
    )


def _error_text(parameter: Parameter) -> str:
    """Return the text beside an amount: its standard error, why it has no value, or nothing.

    The error is shown only beside the value that the fit of this pixel gave.
    """
    model = parameter.component.model
    if not isinstance(model, BetheModel) or parameter.map is None:
        return ""
    if is_left_out(parameter.component):
        return LEFT_OUT
    stored = parameter.map[current_index(model)]
    if stored["is_set"] and math.isnan(stored["values"]):
        return "not fitted"
    fitted = stored["is_set"] and stored["values"] == parameter.value and stored["std"] > 0
    return f"± {float(format(stored['std'], '.2g')):g}" if fitted and _stands(model) else ""
