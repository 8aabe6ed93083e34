"""Colours and text that all pictures share."""

from typing import Any

#: Okabe and Ito's colours, which stay distinct under the common kinds of colour blindness.
_COLOURS = ("#0072B2", "#E69F00", "#009E73", "#CC79A7", "#56B4E9", "#D55E00", "#B8A800")
#: The colour of pixels without a value.
MISSING = "#c8c8c8"


def colour(index: int) -> str:
    """Return the colour of the curve with this index. The colours repeat after seven."""
    return _COLOURS[index % len(_COLOURS)]


def dashes(index: int) -> str:
    """Return the line style of the curve with this index. It changes when the colours repeat."""
    return ("-", "--", ":")[index // len(_COLOURS) % 3]


def plain(text: str, limit: int = 40) -> str:
    """Return text from a user's file as one short line that is not read as mathematics."""
    text = "".join(c if c.isprintable() else " " for c in text)
    text = text if len(text) <= limit else text[: limit - 1] + "…"
    return text.replace("$", r"\$")


def set_title(figure: Any, title: str, width: float, suffix: str = "") -> None:
    """Set a figure's title, shortened to fit `width` inches. The suffix is kept whole."""
    title = plain(title, max(int(10 * width) - len(suffix), 12))
    if text := ", ".join(filter(None, [title, plain(suffix)])):
        figure.suptitle(text, fontsize="medium")


def compact_ticks(axis: Any) -> None:
    """Have very large and very small tick labels share a power of ten."""
    axis.get_major_formatter().set_powerlimits((-3, 5))
    axis.get_major_formatter().set_useMathText(True)
    axis.get_major_formatter().set_useOffset(False)
