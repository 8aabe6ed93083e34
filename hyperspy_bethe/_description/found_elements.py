"""The elements that a search has found in a spectrum."""

from collections.abc import Mapping
from typing import NamedTuple

from hyperspy_bethe._arrays import Floats


class FoundElement(NamedTuple):
    """An element that was found, with the onsets of its `edges` in eV.

    `rivals` could be there in its place, the likeliest first; the rival "" is no edge at all.
    """

    element: str
    edges: Mapping[str, float]
    confidence: float
    rivals: tuple[str, ...]


class FoundElements(NamedTuple):
    """The elements found in one spectrum, and its `background` in counts per channel.

    The background is given at some energies, in eV.
    """

    found: list[FoundElement]
    energy: Floats
    background: Floats


class SearchedSpectrum(NamedTuple):
    """A mean spectrum that was searched. `where` says of which pixels, unless it is of all."""

    energy: Floats
    counts: Floats
    elements: FoundElements
    where: str = ""
