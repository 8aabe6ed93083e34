"""Valences, fractions, white-line ratios and shifts, listed once for tables, files and pictures."""

from collections.abc import Callable, Iterator
from functools import partial
from typing import Any, NamedTuple

from hyperspy_bethe._arrays import AnyArray, Floats
from hyperspy_bethe._description import white_lines
from hyperspy_bethe._description.description import Description
from hyperspy_bethe._description.fine_structure import cells_of
from hyperspy_bethe._diagnostics.codes import Code

from . import states

LINE_KINDS = ("white_line_ratio", "chemical_shift")
KINDS = ("valence", "fraction", *LINE_KINDS)


class Quantity(NamedTuple):
    """A measure of an element's chemical state, with its labels and the way to compute it.

    `estimate` turns records into values and their noise. `whole` does the same with the systematic
    errors added; only quantities that come from standards have it.
    """

    kind: str
    #: An element, or a standard.
    name: str
    title: str
    units: str
    estimate: Callable[[AnyArray], tuple[Floats, Floats]]
    whole: Callable[[AnyArray], tuple[Floats, Floats]] | None = None

    @property
    def needs_fine_structure(self) -> bool:
        return self.whole is None


def valence(description: Description, name: str) -> Quantity:
    """Return the quantity for an element's mean valence, from its standards."""
    element, fit = states.standards_of(description.settings, name)
    means = _means(description, element, states.valence_weights(element, fit))
    return Quantity("valence", element, f"{element} valence", "", *means)


def fraction(description: Description, name: str, key: object) -> Quantity:
    """Return the quantity for the share of an element's atoms that match its standard `key`."""
    element, fit = states.standards_of(description.settings, name)
    weights = states.fraction_weights(element, fit, key)
    standard = fit.quantities[int(weights.argmax())]
    means = _means(description, element, weights)
    return Quantity("fraction", standard, f"Fraction of {standard}", "", *means)


def _means(description: Description, element: str, weights: Floats) -> Iterator[partial]:
    """Return two estimators of a weighted mean: with the noise alone, and with every error."""
    settings = description.settings
    given: Any = {"settings": settings, "fit": settings.standards[element], "weights": weights}
    return (partial(states.weighted_mean, **given, systematic=whole) for whole in (False, True))


def of_lines(kind: str, description: Description, edge: str) -> Quantity:
    """Return the quantity for an edge's chemical shift or white-line ratio, as `kind` says.

    Raises ValueError if the fit cannot give it for this edge.
    """
    settings, element = description.settings, edge.split("_")[0]
    for note in settings.diagnostics if kind == "white_line_ratio" else ():
        if (note.code, note.subject) == (Code.NO_WHITE_LINE_RATIO, edge):
            raise ValueError(note.message)
    own, cells = settings.edges[edge], cells_of(settings, description.atomic, edge)
    if settings.version.startswith("0.1."):
        raise ValueError("Version 0.1 did not save what this needs. Fit the spectra again.")
    if own.position is None:
        raise ValueError(
            f"{edge} cannot be located in these spectra: it is too weak, rises too slowly, or lies "
            "within 8 eV of another element's line."
        )
    measure = white_lines.lines_of(edge, own, cells)
    given: Any = {"lines": measure, "edge": own, "place": white_lines.probe_places(settings)[edge]}
    if kind == "chemical_shift":
        estimate = partial(white_lines.chemical_shift, **given)
        return Quantity(kind, element, f"{element} chemical shift", "eV", estimate)
    if not own.white_lines:
        raise ValueError(
            f"{edge} has no pair of white lines that this fit resolves. A ratio takes the L2,3 "
            "edge of a transition metal or the M4,5 of a rare earth, with both lines in its "
            "window, and no other edge until 15 eV after them."
        )
    title = f"{element} {own.subshells[0]}/{own.subshells[1]}"
    title += " of the standards" * (own.covered is not None)
    return Quantity(kind, element, title, "", partial(white_lines.white_line_ratio, **given))


def listed(description: Description, with_lines: bool, every_shift: bool = False) -> list[Quantity]:
    """Return the quantities that the standards give, and if `with_lines`, those of the edges.

    Unless `every_shift` is set, a shift is listed only for an edge with white lines, and a ratio is
    left out if plural scattering has spoilt it.
    """
    settings, found = description.settings, []
    for element, fit in settings.standards.items():
        found += [valence(description, element)] if fit.has_valence else []
        found += [fraction(description, element, key) for key in fit.keys]
    for edge in settings.elements.values() if with_lines else ():
        own = settings.edges[edge]
        if own.white_lines and (every_shift or not own.plasmon):
            found.append(of_lines("white_line_ratio", description, edge))
        if own.position is not None and (own.white_lines or every_shift):
            found.append(of_lines("chemical_shift", description, edge))
    return found
