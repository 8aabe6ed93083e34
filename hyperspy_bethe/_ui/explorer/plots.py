"""The widget that draws the explorer's figures, and reports what is clicked and dragged on them."""

from functools import cache
from importlib.resources import files
from typing import Any

import anywidget
import traitlets


@cache
def _module() -> str:
    """Return our script with Plotly's before it, so that nothing has to be fetched."""
    from plotly.offline import get_plotlyjs

    # Plotly also puts itself on the window, where a notebook may have another version of it.
    return (
        "const theirs = window.Plotly, bundle = { exports: {} };\n"
        f"(function (module, exports, define) {{\n{get_plotlyjs()}\n}})(bundle, bundle.exports);\n"
        "window.Plotly = theirs;\nconst Plotly = bundle.exports;\n" + _own_file("plots.js")
    )


def _own_file(name: str) -> str:
    return files(__package__).joinpath(name).read_text(encoding="utf-8")


class Plots(anywidget.AnyWidget):
    """The maps beside the fit and the profile, each as `figures` makes it, or empty.

    It sends `{"spot": [start, stop]}` with places on the maps, x last, and `{"handle": [edge, key,
    energy]}`. During a drag it waits until `heard` is the `number` of its last message.
    """

    _esm, _css = _module(), _own_file("explorer.css")

    maps = traitlets.Dict().tag(sync=True)
    fit = traitlets.Dict().tag(sync=True)
    profile = traitlets.Dict().tag(sync=True)
    #: The `kind`, the `start`, the `stop` and the `width` of what is marked on the maps.
    spot = traitlets.Dict().tag(sync=True)
    #: The `edge`, the `key`, the energy `at` which it lies, the `colour` and the `text` of each.
    handles: Any = traitlets.List().tag(sync=True)
    #: What a drag on the maps draws: "box" or "line".
    tool = traitlets.Unicode("box").tag(sync=True)
    heard = traitlets.Int().tag(sync=True)
