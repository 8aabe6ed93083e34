"""Editors for a model's components. Their toolkits are optional, and imported late.

A component has two editors for the same `fields`: `component` uses ipywidgets, for notebooks, and
`traits` uses traitsui, for hyperspyUI. The editor of a whole model is the explorer.
"""

from collections.abc import Iterable
from importlib.util import find_spec
from typing import Any


def require(what: str, *modules: str) -> None:
    """Raise unless these modules of the `gui` extra are installed."""
    if missing := [name for name in modules if find_spec(name) is None]:
        raise ImportError(
            f"{what} needs {', '.join(missing)}. Install the gui extra with: "
            'pip install "hyperspy_bethe[gui]", or in a clone pip install ".[gui]"'
        )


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
    require("The editor", "ipywidgets")
    from IPython.display import display as show

    from .component import ComponentEditor

    if hasattr(obj, "parameters"):
        editor: Any = ComponentEditor(obj)
    else:
        from hyperspy_bethe._ui.explorer import explore_model

        editor = explore_model(obj)
    if not display:
        return {"ipywidgets": {"widget": editor.widget, "wdict": editor.wdict}}
    show(editor.widget)
    return None


def traits_view(component: Any, view: Any) -> Any:
    """Return the view for ``edit_traits``: ours in place of one that would fail on a parameter."""
    from .traits import editable_view

    return editable_view(component, view)
