"""A component's editor for traitsui, which hyperspyUI uses."""

import copy
from typing import Any

import traits.api as t
import traitsui.api as tu

from hyperspy_bethe._hyperspy.upstream import Component, Parameter
from hyperspy_bethe._ui.plotting.watching import Watcher

from .fields import Field, amount_fields, amounts, shape_fields


def editable_view(component: Component, view: Any) -> Any:
    """Return a traitsui view that can edit the component.

    hyperspyUI asks for a slider for each parameter, but ours are unbounded, or are vectors. So a
    view that lists every parameter is copied and given boxes for our fields, as is the default
    view. Any other is returned as it is.
    """
    if view is None:
        view = tu.View(buttons=[tu.OKButton], resizable=True)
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
    # No Cancel: it would also undo what a fit or the navigator has changed in the meantime.
    view.buttons = [tu.OKButton] if view.buttons else []
    view.trait_set(title=component.name, model_view=lambda _: form())
    view.handler = _RefreshHandler(component=component, fields=fields)
    return view


class _RefreshHandler(tu.Handler):
    """A handler that keeps the boxes up to date with the model.

    A box that loses the focus writes what it shows to the model, so it must not be stale.
    """

    component, fields, watcher = t.Any(), t.Any(), t.Any()

    def init(self, info: Any) -> bool:
        form = info.object

        def refresh() -> None:
            for key, field in self.fields.items():
                form.trait_property_changed(key, None, field.read())

        if self.component.model is not None:
            self.watcher = Watcher(self.component.model, refresh)
        return True

    def closed(self, info: Any, is_ok: bool) -> None:
        if self.watcher:
            self.watcher.close()


def _item_names(element: Any) -> set[str]:
    """Return the dotted names of all the items in a view's content, however deeply nested."""
    if isinstance(element, tu.Item):
        return {f"{element.object}.{element.name}".removeprefix("object.")}
    return {name for part in getattr(element, "content", ()) for name in _item_names(part)}


def _item(key: str, field: Field) -> Any:
    """Return the view's checkbox or text box for a field."""
    if isinstance(field.read(), bool):
        return tu.Item(key, label=field.label, editor=tu.BooleanEditor())
    # Half-typed numbers must not reach the model: a new window discards the fine structure.
    editor = tu.TextEditor(evaluate=float, auto_set=False, enter_set=True)
    return tu.Item(key, label=field.label, editor=editor)


def _trait(component: Component, field: Field) -> Any:
    """Return a traits property that reads the field, and that writes it and redraws the model."""

    def write(value: Any) -> None:
        if value == field.read():  # Leaving a text box sends the rounded value that it shows.
            return
        try:
            field.write(value)
        except (TypeError, ValueError) as error:
            raise t.TraitError(str(error)) from error  # traitsui then marks the box.
        if component.model is not None:
            if isinstance(field.owner, Parameter) and field.attribute == "value":
                # As hyperspyUI's own handler does.
                field.owner.store_current_value_in_array()
            component.model.update_plot(render_figure=True)

    return t.Property(lambda: field.read(), write)
