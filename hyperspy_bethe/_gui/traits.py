"""A component's editor for traitsui, which hyperspyUI uses."""

import copy
from typing import Any

import traits.api as t
import traitsui.api as tu

from .fields import Field, amount_fields, amounts, shape_fields


def editable_view(component: Any, view: Any) -> Any:
    """hyperspyUI asks for a slider for each parameter, but ours are unbounded, or are vectors."""
    if view is None:
        view = tu.View(buttons=tu.OKCancelButtons, resizable=True)
    elif not isinstance(view, tu.View) or not _item_names(view.content) >= {
        f"{parameter.name}.value" for parameter in component.parameters
    }:
        return view
    fields = {"active": Field("Active", component, "active")}
    for label, parameter in amounts(component).items():
        fields |= amount_fields(label, parameter)
    fields |= shape_fields(component)
    form = type("Form", (t.HasTraits,), {key: _trait(component, f) for key, f in fields.items()})
    view = copy.copy(view)
    view.set_content(*(_item(key, field) for key, field in fields.items()))
    view.trait_set(title=component.name, handler=None, model_view=lambda _: form())
    return view


def _item_names(element: Any) -> set[str]:
    if isinstance(element, tu.Item):
        return {f"{element.object}.{element.name}".removeprefix("object.")}
    return {name for part in getattr(element, "content", ()) for name in _item_names(part)}


def _item(key: str, field: Field) -> Any:
    if isinstance(field.read(), bool):
        return tu.Item(key, label=field.label, editor=tu.BooleanEditor())
    # Half-typed numbers must not reach the model: a new window discards the fine structure.
    editor = tu.TextEditor(evaluate=float, auto_set=False, enter_set=True)
    return tu.Item(key, label=field.label, editor=editor)


def _trait(component: Any, field: Field) -> Any:
    def write(form: Any, name: str, value: Any) -> None:
        before = field.read()
        if value == before:  # Leaving a text box sends the rounded value that it shows.
            return
        try:
            field.write(value)
        except (TypeError, ValueError) as error:
            raise t.TraitError(str(error)) from error  # traitsui then marks the box.
        form.trait_property_changed(name, before, field.read())
        if component.model is not None:
            if field.attribute == "value":  # As hyperspyUI's own handler does.
                field.owner.store_current_value_in_array()
            component.model.update_plot(render_figure=True)

    return t.Property(lambda: field.read(), write)
