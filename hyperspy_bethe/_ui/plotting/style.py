"""Colours and text that all pictures share."""

from collections.abc import Sequence
from contextlib import suppress
from typing import Any

from matplotlib.colors import LinearSegmentedColormap, to_rgb

from hyperspy_bethe._physics.edges import atomic_number

#: By atomic number modulo twelve, so that the 3d metals all differ, and from oxygen. Most are from
#: the palettes of Okabe and Ito and of Tol, which suit the common kinds of colour blindness.
_COLOURS = (
    "#66A61E",
    "#009E73",
    "#D55E00",
    "#AA4499",
    "#B8A800",
    "#CC6677",
    "#56B4E9",
    "#5544BB",
    "#0072B2",
    "#CC79A7",
    "#E69F00",
    "#882255",
)
#: The order in which they go to other curves, the most distinct first.
_SPARE = 8, 10, 1, 9, 2, 6, 7, 4, 11, 3, 5, 0
#: The colour of pixels without a value.
MISSING = "#c8c8c8"


def colours(names: Sequence[str]) -> dict[str, str]:
    """Return a colour for each element, edge, standard or other curve of one picture.

    An element has its own in every picture, unless a lighter one of these names has taken that.
    """
    numbers = {name: _atomic_number(name) for name in names}
    taken: dict[Any, int] = {}
    for key in sorted({*numbers.values()} - {0}):
        taken[key] = key % len(_COLOURS) if key % len(_COLOURS) not in taken.values() else -1
    taken |= {name: -1 for name, number in numbers.items() if not number}
    for key in [key for key, place in taken.items() if place < 0]:
        used = list(taken.values())
        taken[key] = min(_SPARE, key=used.count)
    return {name: _COLOURS[taken[number or name]] for name, number in numbers.items()}


def _atomic_number(name: str) -> int:
    """Return that of an element or an edge, and 0 for any other name."""
    with suppress(LookupError, ValueError, AttributeError):
        return atomic_number(name.split("_")[0])
    return 0


def colour_map(colour: str) -> Any:
    """Return a scale that runs from black through a colour to a pale tint of it."""
    pale: Any = [0.55 + 0.45 * part for part in to_rgb(colour)]
    return LinearSegmentedColormap.from_list(colour, [(0, "black"), (0.75, colour), (1, pale)])


def one_line(text: str, limit: int) -> str:
    """Return text from a user's file as one line of at most `limit` characters."""
    text = "".join(c if c.isprintable() else " " for c in text)
    return text if len(text) <= limit else text[: limit - 1] + "…"


def plain(text: str, limit: int = 40) -> str:
    """Return text as one short line that matplotlib does not read as mathematics."""
    return one_line(text, limit).replace("$", r"\$")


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
