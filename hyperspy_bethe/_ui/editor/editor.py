"""What the notebook's editors share: inputs that mirror a model, and a line for what went wrong."""

import html
import warnings
from collections.abc import Callable
from typing import Any

import ipywidgets as w

from hyperspy_bethe._diagnostics.record import BetheWarning, Diagnostic, unique
from hyperspy_bethe._hyperspy.model import BetheModel
from hyperspy_bethe._ui.plotting.watching import Watcher

_STYLE = """<style>
.bethe-editor .widget-html-content { line-height: 1.4; align-self: center }
.bethe-editor .widget-html-content p { margin: 2px 0 }
.bethe-editor .widget-checkbox input { vertical-align: middle }
.bethe-editor .bethe-tables { display: flex; flex-wrap: wrap; gap: 0 24px; margin-top: 6px }
.bethe-editor table { border-collapse: collapse }
.bethe-editor .bethe-failure, .bethe-editor .bethe-warning { padding-left: 8px }
.bethe-editor .bethe-failure { border-left: 4px solid #d55e00 }
.bethe-editor .bethe-warning { border-left: 4px solid #e69f00 }
</style>"""


class Editor:
    """The base of the notebook's editors, which keeps their widgets in step with a model.

    The model holds all state. Inputs write to it, and every change is read back from it. `widget`
    is the whole editor, and `wdict` has its parts by name, as in HyperSpy.
    """

    def __init__(self, model: BetheModel | None) -> None:
        self.model = model
        self.message = w.HTML()
        self.wdict: dict[str, Any] = {"message": self.message}
        self.widget = w.VBox(layout={"max_width": "900px"})
        self.widget.add_class("bethe-editor")
        #: Every layout is a widget of its own, so cells share one.
        self.cell = w.Layout(width="auto", min_width="0")
        self._readers: dict[Any, Callable[[], Any]] = {}
        self._busy = False

    def open(self, *parts: Any) -> None:
        """Fill the editor with these widgets, and follow the model until the editor is closed."""
        self.widget.children = [w.HTML(_STYLE, layout={"display": "none"}), *parts]
        self.sync()
        if self.model is not None:
            self._watcher = Watcher(self.model, self.sync)
            self.widget.observe(lambda _: self.close(), "comm")

    def close(self) -> None:
        """Stop following the model."""
        self._watcher.close()

    def label(self, text: str, bold: bool = False) -> Any:
        """Return a widget that shows fixed text."""
        text = html.escape(text)
        return w.HTML(f"<b>{text}</b>" if bold else text, layout=self.cell)

    def output(self, read: Callable[[], str]) -> Any:
        """Return an HTML widget that is kept up to date with what `read` returns."""
        widget = w.HTML(layout=self.cell)
        self._readers[widget] = read
        return widget

    def bind(self, widget: Any, read: Callable[[], Any], write: Callable[[Any], None]) -> Any:
        """Have a widget show what `read` returns and pass edits to `write`, and return it."""
        self._readers[widget] = read
        widget.observe(lambda change: self.run(lambda: write(change.new)), "value")
        return widget

    def discard(self, widgets: tuple[Any, ...]) -> None:
        """Close these widgets, and stop updating them."""
        for widget in widgets:
            self._readers.pop(widget, None)
            widget.style.close()
            widget.close()

    def run(self, action: Callable[[], Any]) -> None:
        """Run an action of the user's, and show its failure or its warnings in the editor.

        A callback's traceback would otherwise go to a log that nobody reads.
        """
        if self._busy:
            return
        self._busy, failure = True, ""
        with warnings.catch_warnings(record=True) as caught:
            warnings.simplefilter("always", UserWarning)
            try:
                action()
                if self.model is not None:
                    self.model.update_plot(render_figure=True)
            except (Exception, KeyboardInterrupt) as error:
                failure = paragraph(_error_sentence(error), "failure")
            finally:
                self._busy = False
        self.sync()
        raised = unique(c.message.diagnostic for c in caught if isinstance(c.message, BetheWarning))
        new = [own.message for own in raised if own not in self.lasting_diagnostics()]
        new += dict.fromkeys(str(c.message) for c in caught if c.category is UserWarning)
        self.message.value = failure + "".join(paragraph(text, "warning") for text in new)

    def sync(self) -> None:
        """Bring every widget up to date with the model."""
        if self._busy:
            return
        self._busy = True
        try:
            self.arrange()
            for widget, read in self._readers.items():
                _set_value(widget, read())
        finally:
            self._busy = False

    def lasting_diagnostics(self) -> tuple[Diagnostic, ...]:
        """Return the diagnostics that are shown elsewhere, and so not in the line of messages."""
        return ()

    def arrange(self) -> None:
        """Add and remove widgets to suit the model."""


def _set_value(widget: Any, value: Any) -> None:
    # NaN, from a pixel that could not be fitted, is not JSON and would not reach the browser.
    widget.value = 0.0 if value != value else value


def _error_sentence(error: BaseException) -> str:
    """Return a sentence for the user on an error. Only an unexpected one has its type named."""
    if isinstance(error, KeyboardInterrupt):
        return "Interrupted."
    if isinstance(error, ValueError | TypeError | OSError) and str(error):
        return str(error)
    return f"That failed ({type(error).__name__}: {error})."


def paragraph(text: str, kind: str) -> str:
    """Return text as an HTML paragraph in the style of `kind`, "warning" or "failure"."""
    return f'<p class="bethe-{kind}">{html.escape(text)}</p>'
