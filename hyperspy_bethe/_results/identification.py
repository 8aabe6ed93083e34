"""The elements that `identify` has found."""

import html
import textwrap
from collections.abc import Mapping, Sequence
from typing import Any

from hyperspy_bethe._description.found_elements import FoundElement, SearchedSpectrum
from hyperspy_bethe._diagnostics.codes import Code
from hyperspy_bethe._diagnostics.record import Diagnostic, unique
from hyperspy_bethe._physics.edges import atomic_number
from hyperspy_bethe._printing import spelled

from .layout import aligned, html_table

#: An element is called sure, and likely, from these confidences on.
_SURE_CONFIDENCE, _LIKELY_CONFIDENCE = 0.99, 0.9
_NO_EDGES = "No edge stands out from the background."


class Identification:
    """The elements that a spectrum or map shows. Made by :func:`identify`.

    Print it for a table. Its dicts are by element.
    """

    def __init__(
        self, views: Sequence[SearchedSpectrum], title: str, notes: Sequence[Diagnostic]
    ) -> None:
        self._views, self._title, self._notes = (
            list(views),
            title,
            [note.message for note in unique(notes)],
        )
        found: dict[str, list[tuple[FoundElement, str]]] = {}
        for view in views:
            for finding in view.elements.found:
                found.setdefault(finding.element, []).append((finding, view.where))
        self._found: dict[str, FoundElement] = {}
        self._where: dict[str, str] = {}
        for element in sorted(found, key=atomic_number):
            best, self._where[element] = max(found[element], key=lambda own: own[0].confidence)
            edges = {name: at for own, _ in found[element] for name, at in own.edges.items()}
            self._found[element] = best._replace(edges=edges | dict(best.edges))

    @property
    def elements(self) -> tuple[str, ...]:
        """Their symbols, the lightest first. Empty if there is no edge."""
        return tuple(self._found)

    @property
    def edges(self) -> dict[str, dict[str, float]]:
        """The onsets in eV of each one's major edges, as in ``{"Ti": {"Ti_L": 457.5}}``."""
        return {element: _floats(own.edges) for element, own in self._found.items()}

    @property
    def confidence(self) -> dict[str, float]:
        """From 0 to 1: how probable each one is against its alternatives, and against no edge."""
        return {element: own.confidence for element, own in self._found.items()}

    @property
    def alternatives(self) -> dict[str, tuple[str, ...]]:
        """The other elements that could explain each one's edges, the likeliest first."""
        return {element: tuple(filter(None, own.rivals)) for element, own in self._found.items()}

    def plot(self) -> Any:
        """Draw the mean spectrum with its edges labelled, and that of each particle.

        Returns
        -------
        matplotlib.figure.Figure
        """
        from hyperspy_bethe._ui.plotting import plot_identification

        return plot_identification(self)

    def __repr__(self) -> str:
        title = "".join(c if c.isprintable() else " " for c in self._title)
        notes = (textwrap.fill(f"Note: {n}", 100, subsequent_indent="  ") for n in self._notes)
        blocks = ["Elements" + f" of {title}" * bool(title), aligned(self._rows()) or _NO_EDGES]
        return spelled("\n\n".join(filter(None, [*blocks, "\n".join(notes)])))

    def _repr_html_(self) -> str:
        title = f" of {html.escape(self._title)}" * bool(self._title)
        table = html_table(self._rows()) or f"<p>{_NO_EDGES}</p>"
        notes = "".join(f"<p>{html.escape(note)}</p>" for note in self._notes)
        return f"<div><b>Elements{title}</b>{table}{notes}</div>"

    def _rows(self) -> list[list[str]]:
        placed = any(self._where.values())
        rows = [["Element", "Edges (eV)", "Certainty", "Could also be", *["Seen in"] * placed]]
        for element, own in self._found.items():
            edges = ", ".join(f"{name} {onset:.0f}" for name, onset in own.edges.items())
            rows.append([element, edges, _certainty(own.confidence), _rivals(own, ", ")])
            rows[-1] += [self._where[element] or "the mean"] * placed
        return rows if self._found else []

    def _diagnostics_of_a_fit(self) -> tuple[Diagnostic, ...]:
        """Return the notes and warnings for a fit that takes its elements from here."""
        warnings = tuple(
            Code.ELEMENT_UNCERTAIN(
                f"{element} was identified, but not for sure: it could also be "
                f"{_rivals(own, ' or ')}. If you know the elements, name them.",
                element,
                confidence=own.confidence,
                rivals=own.rivals,
            )
            for element, own in self._found.items()
            if own.confidence < _LIKELY_CONFIDENCE
        )
        return (
            Code.ELEMENTS_IDENTIFIED(
                f"The elements were identified from the spectra: {', '.join(self._found)}.",
                elements=list(self._found),
            ),
            *warnings,
        )


def _floats(values: Mapping[str, float]) -> dict[str, float]:
    return {name: float(value) for name, value in values.items()}


def _certainty(confidence: float) -> str:
    return (
        "sure"
        if confidence >= _SURE_CONFIDENCE
        else "likely"
        if confidence >= _LIKELY_CONFIDENCE
        else "possible"
    )


def _rivals(finding: FoundElement, between: str) -> str:
    """Return the other explanations of an element's edges as text, joined by `between`."""
    return between.join(rival or "no edge" for rival in finding.rivals)
