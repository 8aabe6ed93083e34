"""The notebook's editor of one component, and the rows that the model's editor lists."""

import math
from typing import Any

import ipywidgets as w

from hyperspy_bethe._hyperspy.base import current_index
from hyperspy_bethe._hyperspy.edge import BetheEdge
from hyperspy_bethe._hyperspy.model import BetheModel
from hyperspy_bethe._hyperspy.table import is_current
from hyperspy_bethe._hyperspy.upstream import Component, Parameter

from .editor import Editor
from .fields import Field, amount_fields, amounts, shape_fields

EDGE_COLUMNS = "76px minmax(100px, 180px) 90px 40px repeat(3, minmax(64px, 104px)) 74px"


class ComponentEditor(Editor):
    """The ipywidgets editor of one component: an edge's row, or a table of amounts."""

    def __init__(self, component: Component) -> None:
        super().__init__(component.model)
        if isinstance(component, BetheEdge):
            self.wdict |= (cells := edge_cells(self, component))
            parts = [table([*edge_header(self, component), *cells.values()], EDGE_COLUMNS)]
        else:
            self.wdict["active"] = switch(self, component)
            rows = []
            for label, parameter in amounts(component).items():
                self.wdict |= (cells := _amount_cells(self, label, parameter, "Free"))
                rows += [self.label(label), *cells.values()]
            parts = [self.wdict["active"], table(rows, "170px 160px 96px 68px")]
        self.open(*parts, self.message)


def table(cells: list[Any], columns: str) -> Any:
    """Lay out widgets row by row, in a grid whose `columns` are given as CSS widths."""
    return w.GridBox(cells, layout={"grid_template_columns": columns, "grid_gap": "0 6px"})


def switch(editor: Editor, component: Component) -> Any:
    """Return the checkbox that turns a component on or off."""
    return _input_widget(editor, Field("On or off", component, "active"), component.name)


def edge_header(editor: Editor, edge: BetheEdge) -> list[Any]:
    """Return the column headings for the rows that `edge_cells` makes."""
    shapes = [field.label for field in shape_fields(edge).values()]
    names = ["Edge", *amounts(edge), "Error", "Free", *shapes]
    return [editor.label(name, bold=True) for name in names]


def edge_cells(editor: Editor, edge: BetheEdge) -> dict[str, Any]:
    """Return the widgets of an edge's row, by their keys in the editor's `wdict`."""
    ((label, parameter),) = amounts(edge).items()
    return {
        "active": switch(editor, edge),
        **_amount_cells(editor, label, parameter),
        **{key: _input_widget(editor, field) for key, field in shape_fields(edge).items()},
    }


def _amount_cells(
    editor: Editor, label: str, parameter: Parameter, free: str = ""
) -> dict[str, Any]:
    """Return the widgets for a parameter's value, its error and whether it is free."""
    (value_key, value), (free_key, freedom) = amount_fields(label, parameter).items()
    return {
        value_key: _input_widget(editor, value),
        f"{value_key}_error": editor.output(lambda: _error_text(editor.model, parameter)),
        free_key: _input_widget(editor, freedom, free),
    }


def _input_widget(editor: Editor, field: Field, description: str = "") -> Any:
    """Return a checkbox or a number box that is bound to the field."""
    component = getattr(field.owner, "component", field.owner)
    common = {"layout": editor.cell, "tooltip": f"{component.name}: {field.label}"}
    if isinstance(field.read(), bool):
        widget = w.Checkbox(description=description, indent=False, **common)
    else:
        widget = w.FloatText(**common)
    widget.add_class(f"bethe-{field.attribute if component is field.owner else field.owner.name}")
    return editor.bind(widget, field.read, field.write)


def _error_text(model: BetheModel | None, parameter: Parameter) -> str:
    """Return the text beside a parameter's value: its standard error, "not fitted" or nothing.

    The error is shown only beside the value that the fit of this pixel gave, and only while the
    model is set up as it was for that fit.
    """
    if model is None or parameter.map is None or not parameter.component.active:
        return ""
    stored = parameter.map[current_index(model)]
    if stored["is_set"] and math.isnan(stored["values"]):
        return "not fitted"
    fitted = stored["is_set"] and stored["values"] == parameter.value and stored["std"] > 0
    current = isinstance(model, BetheModel) and is_current(model)
    return f"± {float(format(stored['std'], '.2g')):g}" if fitted and current else ""
