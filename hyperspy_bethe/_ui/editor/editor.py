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
    """The model holds all state. Inputs write to it, and every change is read back from it."""

    def __init__(self, model: BetheModel | None) -> None:
        self.model = model
        self.message = w.HTML()
        self.wdict: dict[str, Any] = {"message": self.message}
        self.widget = w.VBox(layout={"max_width": "900px"})
        self.widget.add_class("bethe-editor")
        #: Every layout is a widget of its own, so cells share one.
        self.cell = w.Layout(width="auto", min_width="0")
        self._mirrors: dict[Any, Callable[[], Any]] = {}
        self._busy = False

    def open(self, *parts: Any) -> None:
        self.widget.children = [w.HTML(_STYLE, layout={"display": "none"}), *parts]
        self.sync()
        if self.model is not None:
            self._watcher = Watcher(self.model, self.sync)
            self.widget.observe(lambda _: self.close(), "comm")

    def close(self) -> None:
        self._watcher.close()

    def label(self, text: str, bold: bool = False) -> Any:
        text = html.escape(text)
        return w.HTML(f"<b>{text}</b>" if bold else text, layout=self.cell)

    def output(self, read: Callable[[], str]) -> Any:
        """HTML that is kept up to date."""
        widget = w.HTML(layout=self.cell)
        self._mirrors[widget] = read
        return widget

    def bind(self, widget: Any, read: Callable[[], Any], write: Callable[[Any], None]) -> Any:
        self._mirrors[widget] = read
        widget.observe(lambda change: self.run(lambda: write(change.new)), "value")
        return widget

    def discard(self, widgets: tuple[Any, ...]) -> None:
        for widget in widgets:
            self._mirrors.pop(widget, None)
            widget.style.close()
            widget.close()

    def run(self, action: Callable[[], Any]) -> None:
        """A callback's traceback goes to a log that nobody reads, so say it in the editor."""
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
                failure = paragraph(sentence(error), "failure")
            finally:
                self._busy = False
        self.sync()
        raised = unique(c.message.diagnostic for c in caught if isinstance(c.message, BetheWarning))
        new = [own.message for own in raised if own not in self.lasting_diagnostics()]
        new += dict.fromkeys(str(c.message) for c in caught if c.category is UserWarning)
        self.message.value = failure + "".join(paragraph(text, "warning") for text in new)

    def sync(self) -> None:
        if self._busy:
            return
        self._busy = True
        try:
            self.arrange()
            for widget, read in self._mirrors.items():
                _show(widget, read())
        finally:
            self._busy = False

    def lasting_diagnostics(self) -> tuple[Diagnostic, ...]:
        """Return those that the editor shows elsewhere, and so not in its line of messages."""
        return ()

    def arrange(self) -> None:
        """Add and remove widgets to suit the model."""


def _show(widget: Any, value: Any) -> None:
    # NaN, from a pixel that could not be fitted, is not JSON and would not reach the browser.
    widget.value = 0.0 if value != value else value


def sentence(error: BaseException) -> str:
    if isinstance(error, KeyboardInterrupt):
        return "Interrupted."
    if isinstance(error, ValueError | TypeError | OSError) and str(error):
        return str(error)
    return f"That failed ({type(error).__name__}: {error})."


def paragraph(text: str, kind: str) -> str:
    return f'<p class="bethe-{kind}">{html.escape(text)}</p>'
