"""The editors' own kinds of widget, and the record of what an input reads and writes."""

import math
from collections.abc import Callable
from typing import Any, NamedTuple

import ipywidgets as w
import traitlets


class Control(NamedTuple):
    """A bool, a number or a text that a widget shows. Without `write` it is an output, in HTML.

    A number is NaN if there is none to show. If it has an `automatic` value, an empty box stands
    for that.
    """

    label: str
    read: Callable[[], Any]
    write: Callable[[Any], None] | None = None
    automatic: Callable[[], float] | None = None

    def take(self, value: Any) -> None:
        """Write a number that was typed or dragged, or refuse it in the control's own words."""
        if isinstance(value, str) or math.isinf(value):
            raise ValueError(f"{self.label} must be a number, not {value!r}.")
        if math.isnan(value) and not self.automatic:
            raise ValueError(f"{self.label} must be a number, and cannot be left empty.")
        assert self.write
        self.write(value)


def as_text(value: float | str, widget: Any = None) -> str:
    return value if isinstance(value, str) else "" if math.isnan(value) else f"{value:.6g}"


def _as_number(text: str, widget: Any) -> float | str:
    """Return what was typed as a number, as NaN if it is nothing, and otherwise as it is."""
    try:
        return float(text.strip() or "nan")
    except ValueError:
        return text


class NumberBox(w.Text):
    """A text box whose `value` is a number.

    A browser's own box for numbers drops the letters of "4o", and moves a number into its limits,
    without a word.
    """

    value = traitlets.Any(math.nan).tag(sync=True, to_json=as_text, from_json=_as_number)


class Button(w.Button):
    """A button whose `click` waits for the work that it starts. A click of the mouse does not."""

    wait: Callable[[], None]

    def click(self) -> None:
        super().click()
        self.wait()

    def _handle_button_msg(self, widget: Any, content: Any, buffers: Any) -> None:
        if content.get("event") == "click":
            super().click()
