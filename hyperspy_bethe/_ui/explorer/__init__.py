"""The explorer: maps, the fit and its controls on one screen. Its libraries are imported late.

The `panels` show a `Subject`, which is either a `Session` that calls `quantify`, or a model.
"""

import os
from typing import TYPE_CHECKING, Any

from hyperspy_bethe._ui.editor import require

if TYPE_CHECKING:
    from hyperspy_bethe._hyperspy.model import BetheModel
    from hyperspy_bethe._results.result import Result

    from .panels import Panels

LIBRARIES = ("ipywidgets", "anywidget", "plotly")


class Explorer:
    """An open explorer. Made by :func:`explore`."""

    def __init__(self, panels: "Panels") -> None:
        self._panels, self._shown_in = panels, -1

    @property
    def result(self) -> "Result":
        """The fit of the present choices. It waits for one that is under way."""
        self._panels.worker.wait()
        return self._panels.subject.fitted()

    @property
    def script(self) -> str:
        """Python source that repeats :attr:`result`."""
        self._panels.worker.wait()
        return self._panels.subject.script()

    def close(self) -> None:
        """Stop any fit, and take the explorer off the screen."""
        self._panels.widget.close()

    def _ipython_display_(self) -> None:
        """Show the explorer, but only once in a cell."""
        from IPython import get_ipython
        from IPython.display import display

        if (shell := get_ipython()) and self._shown_in != shell.execution_count:
            self._shown_in = shell.execution_count
            display(self._panels.widget)


def explore(
    signal: Any = None, elements: Any = None, *, low_loss: Any = None, **options: Any
) -> Explorer:
    """Open the explorer in a notebook. It needs the ``gui`` extra.

    Parameters
    ----------
    signal
        The name of a file, or whatever :func:`quantify` takes. Without one, choose a file there.
    elements
        By default those of the metadata, or else those that :func:`identify` finds.
    low_loss
        A signal, or for a file the name of another, or False for none. By default a file's is
        sought in it, and then beside it by name, as in :func:`batch`.
    **options
        Other arguments of :func:`quantify`, to start from.

    Examples
    --------
    >>> explorer = explore("dual.dm4")
    >>> explorer.result.ratio("Ti", "O")
    """
    require("The explorer", *LIBRARIES)
    from .panels import Panels
    from .session import Session
    from .source import Source

    if signal is None or isinstance(signal, str | os.PathLike):
        source = Source.of_file(signal, low_loss)
    else:
        source = Source.of_signals(signal, low_loss)
    explorer = Explorer(Panels(Session(source, options | {"elements": elements})))
    explorer._ipython_display_()
    return explorer


def explore_model(model: "BetheModel") -> "Panels":
    require("The editor of a model", *LIBRARIES)
    from .modelled import Modelled
    from .panels import Panels

    return Panels(Modelled(model))
