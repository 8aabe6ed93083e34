"""Editors for the model and its components. Their toolkits are optional, and imported late.

A component has two editors for the same `fields`: `component` uses ipywidgets, for notebooks, and
`traits` uses traitsui, for hyperspyUI.
"""

from collections.abc import Iterable
from typing import Any


def open_editor(
    obj: Any, display: bool, toolkit: str | Iterable[str] | None, **kwargs: Any
) -> dict[str, Any] | None:
    """Show the editor of a model or a component, or return it as HyperSpy's ``gui`` does."""
    if kwargs:
        raise TypeError(f"gui takes no argument {', '.join(sorted(kwargs))}.")
    if toolkit is not None and "ipywidgets" not in toolkit:
        raise ValueError(
            f"There is no editor for toolkit={toolkit!r}. Leave it out, or pass 'ipywidgets'."
        )
    try:
        import ipywidgets  # noqa: F401
        from IPython.display import display as show
    except ImportError as error:
        raise ImportError(
            'The editor needs ipywidgets. Install it with: pip install "hyperspy_bethe[gui]"'
        ) from error
    from .component import ComponentEditor
    from .model import ModelEditor

    editor = ComponentEditor(obj) if hasattr(obj, "parameters") else ModelEditor(obj)
    if not display:
        return {"ipywidgets": {"widget": editor.widget, "wdict": editor.wdict}}
    show(editor.widget)
    return None


def traits_view(component: Any, view: Any) -> Any:
    """Return the view for ``edit_traits``: ours in place of one that would fail on a parameter."""
    from .traits import editable_view

    return editable_view(component, view)
