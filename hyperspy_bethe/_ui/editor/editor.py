"""What the notebook's editors share: inputs that mirror a state, and a line for what went wrong."""

import html
from collections.abc import Callable, Iterable, Mapping
from functools import partial
from threading import RLock
from typing import Any

import ipywidgets as w

from hyperspy_bethe._diagnostics.record import Diagnostic, collecting, unique

from .inputs import Button, Control, NumberBox, as_text

_STYLE = """<style>
.bethe-editor .widget-html-content { line-height: 1.4; align-self: center }
.bethe-editor .widget-html-content p { margin: 2px 0 }
.bethe-editor .widget-checkbox input { vertical-align: middle }
.bethe-editor .widget-inline-hbox .widget-label { width: auto; flex-shrink: 0 }
.bethe-editor table { border-collapse: collapse }
.bethe-editor .bethe-failure, .bethe-editor .bethe-warning { padding-left: 8px }
.bethe-editor .bethe-failure { border-left: 4px solid #d55e00; background: #d55e0022 }
.bethe-editor .bethe-warning { border-left: 4px solid #e69f00 }
</style>"""
#: The width of a table's column by its key, where that is not the usual one.
_WIDTHS = {
    "active": "66px",
    "intensity": "minmax(92px, 130px)",
    "intensity_error": "minmax(70px, 84px)",
    "intensity_free": "30px",
    "sum_rule": "minmax(30px, 70px)",
}
_USUAL_WIDTH = "minmax(62px, 100px)"


class Editor:
    """The base of the notebook's editors, which keeps their widgets in step with a state.

    Inputs write to that state, and every change is read back from it. `widget` is the whole
    editor, and `wdict` has its parts by name, as in HyperSpy.
    """

    def __init__(self) -> None:
        # Every layout and every style is a widget of its own, so they are shared.
        self._cell, self._styles = w.Layout(min_width="0"), dict[type, Any]()
        self._readers: dict[Any, dict[str, Callable[[], Any]]] = {}
        self._failures: list[str] = []
        self._warnings: list[Diagnostic] = []
        #: Some kernels take a widget's messages in another thread than the one that runs cells.
        self._lock, self._busy = RLock(), False
        self.wdict: dict[str, Any] = {}
        self.message = self.add("message", w.HTML)
        self.widget = w.VBox()
        self.widget.add_class("bethe-editor")
        self.closers: list[Callable[[], None]] = []

    def open(self, *parts: Any) -> None:
        """Fill the editor with these widgets. Closing it will call the `closers`."""
        self.widget.children = [w.HTML(_STYLE, layout={"display": "none"}), *parts]
        self.widget.observe(lambda _: [close() for close in self.closers], "comm")
        self.sync()

    def make(self, kind: Any, key: str = "", **traits: Any) -> Any:
        """Return a new widget, which a style sheet knows as ``bethe-`` and its `key`."""
        shared = {"style": self._styles[kind]} if kind in self._styles else {}
        widget = kind(**{"layout": self._cell, **shared, **traits})
        if hasattr(widget, "style"):
            self._styles[kind] = widget.style
        return widget.add_class(f"bethe-{key}") if key else widget

    def add(self, key: str, kind: Any, **traits: Any) -> Any:
        """Return a new widget that is also in `wdict`."""
        self.wdict[key] = self.make(kind, key, **traits)
        return self.wdict[key]

    def label(self, text: str) -> Any:
        return self.make(w.HTML, value=f"<b>{html.escape(text)}</b>")

    def bar(self, *children: Any) -> Any:
        return self.make(w.HBox, "bar", children=children)

    def button(self, key: str, text: str, action: Callable[[], Any], **traits: Any) -> Any:
        """Return a button that runs an action. If code clicks it, that waits for the outcome."""
        button = self.add(key, Button, description=text, **traits)
        button.on_click(lambda _: self.run(action))
        button.wait = self.wait
        return button

    def wait(self) -> None:
        """Return when no work is under way."""

    def keep(self, widget: Any, **readers: Callable[[], Any]) -> Any:
        """Keep these traits of a widget at what their functions return, and return the widget."""
        self._readers.setdefault(widget, {}).update(readers)
        return widget

    def bind(self, widget: Any, read: Callable[[], Any], write: Callable[[Any], None]) -> Any:
        """Have a widget show what `read` returns and pass edits to `write`, and return it."""
        widget.observe(lambda change: self.run(partial(write, change.new)), "value")
        return self.keep(widget, value=read)

    def widget_for(self, control: Control, key: str, description: str = "") -> Any:
        """Return the checkbox, the box or the output that shows a control."""
        if control.write is None:
            return self.keep(self.make(w.HTML, key), value=control.read)
        traits = {"description": description, "tooltip": control.label}
        if isinstance(value := control.read(), bool):
            box = self.make(w.Checkbox, key, indent=False, **traits)
            return self.bind(box, control.read, control.write)
        kind, write = (
            (w.Text, control.write) if isinstance(value, str) else (NumberBox, control.take)
        )
        box = self.bind(
            self.make(kind, key, continuous_update=False, **traits), control.read, write
        )
        if automatic := control.automatic:
            self.keep(box, placeholder=lambda: as_text(automatic()))
        return box

    def cells(self, name: str, row: Mapping[str, Control]) -> dict[str, Any]:
        """Return the widgets of a table's row by key. Its switch bears the `name`."""
        return {k: self.widget_for(own, k, name * (k == "active")) for k, own in row.items()}

    def fill(self, table: Any, header: Mapping[str, Control], cells: Iterable[Any]) -> None:
        """Put the cells in a `GridBox`, under the labels of one row, in place of those it has."""
        self.discard(table.children)
        table.layout.grid_template_columns = " ".join(_WIDTHS.get(k, _USUAL_WIDTH) for k in header)
        table.children = [*(self.label(own.label) for own in header.values()), *cells]

    def discard(self, widgets: Iterable[Any]) -> None:
        """Close these widgets, and stop updating them."""
        for widget in widgets:
            self._readers.pop(widget, None)
            widget.close()

    def run(self, action: Callable[[], Any], anew: bool = True) -> None:
        """Run an action, and show its failure or its warnings. `anew` drops the earlier ones.

        A callback's traceback would otherwise go to a log that nobody reads.
        """
        with self._lock:
            if self._busy:
                return
            self._busy = True
            if anew:
                self._failures, self._warnings = [], []
            with collecting() as warnings:
                try:
                    action()
                except (Exception, KeyboardInterrupt) as error:
                    self.fail(error)
                finally:
                    self._busy = False
            self._warnings += warnings
            self.sync()

    def fail(self, error: BaseException) -> None:
        self._failures.append(error_sentence(error))

    def sync(self) -> None:
        """Bring every widget up to date with the state."""
        with self._lock:
            if self._busy:
                return
            self._busy = True
            try:
                self.arrange()
                self._update(self._readers)
            except Exception as error:
                self.fail(error)
                self._update(())
            finally:
                self._busy = False

    def _update(self, widgets: Iterable[Any]) -> None:
        for widget in list(widgets):
            for name, read in self._readers[widget].items():
                _set(widget, name, read())
        self.message.value = self._messages()

    def _messages(self) -> str:
        lasting = {(own.code, own.subject) for own in self.lasting_diagnostics()}
        # Those go for good, so that they do not come back when their fit is outdated.
        self._warnings = new = [
            o for o in unique(self._warnings) if (o.code, o.subject) not in lasting
        ]
        failures = "".join(paragraph(text, "failure") for text in dict.fromkeys(self._failures))
        return failures + "".join(paragraph(own.message, "warning") for own in new)

    def lasting_diagnostics(self) -> tuple[Diagnostic, ...]:
        """Return the diagnostics that are shown elsewhere, and so not in the line of messages."""
        return ()

    def arrange(self) -> None:
        """Add and remove widgets to suit the state."""


def _set(widget: Any, name: str, value: Any) -> None:
    before = getattr(widget, name)
    if value != before and (value == value or before == before):  # NaN stays as it is.
        setattr(widget, name, value)


def error_sentence(error: BaseException) -> str:
    """Return a sentence for the user on an error. Only an unexpected one has its type named."""
    if isinstance(error, KeyboardInterrupt):
        return "Interrupted."
    if isinstance(error, ValueError | TypeError | OSError) and str(error):
        return str(error)
    return f"That failed ({type(error).__name__}: {error})."


def paragraph(text: str, kind: str = "text") -> str:
    """Return text as an HTML paragraph in the style of `kind`, such as "warning" or "failure"."""
    return f'<p class="bethe-{kind}">{html.escape(text)}</p>'
