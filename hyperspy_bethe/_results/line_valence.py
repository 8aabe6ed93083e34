"""The valence of an element that has no standards, from the heights of its two white lines."""

from dataclasses import dataclass

import numpy as np

from hyperspy_bethe._arrays import AnyArray, Floats
from hyperspy_bethe._description.fine_structure import Cells
from hyperspy_bethe._description.settings import Settings
from hyperspy_bethe._description.sums import Sums, overlaps
from hyperspy_bethe._description.white_lines import Lines
from hyperspy_bethe._diagnostics.codes import Code
from hyperspy_bethe._diagnostics.record import Diagnostic
from hyperspy_bethe._physics.edges import subshells
from hyperspy_bethe._physics.valence_curves import CURVES, Curve

from .integrals import quotient

#: A line is summed this many eV to either side of its centre.
_REACH = 3.0
#: The continuum under the second line is taken from these many eV before and after its centre.
_BEFORE, _AFTER = (-6.0, -4.0), (5.0, 7.0)
#: The sums are taken this many eV from the mean's lines, and a pixel's lie between two of those.
_SLIDES = 0.8 * np.arange(-3, 4)
_SECOND_LINES = {"L3": "L2", "M5": "M4"}


def curve_for(settings: Settings, edge: str) -> Curve:
    """Return the curve that gives an edge's valence, or raise with the reason why none does."""
    element, own = edge.split("_")[0], settings.edges[edge]
    advice = f"Pass standards, as in standards={{{element!r}: {{2: ..., 3: ...}}}}."
    if element in settings.unseen:
        raise ValueError(f"{element} shows no edge in these spectra, so it has no state.")
    if element not in CURVES or own.subshells[0] != CURVES[element].subshell:
        raise ValueError(
            f"{edge} was fitted without standards, and only the white lines of Mn L, Fe L and Ce M "
            f"have been measured against the valence. {advice} Or compare pixels by their "
            "chemical_shift or white_line_ratio."
        )
    if own.position is None or not own.window:
        raise ValueError(f"The white lines of {edge} cannot be located in these spectra. {advice}")
    end = own.position + splitting(element) + _AFTER[1]
    onsets = [e.onset for n, e in settings.edges.items() if n.split("_")[0] not in settings.unseen]
    if min(own.window[1], settings.energy_range[1]) < end or any(
        own.onset < e < end for e in onsets
    ):
        raise ValueError(f"{edge} needs a window of its own up to {end:.0f} eV for a valence.")
    return CURVES[element]


def splitting(element: str) -> float:
    """Return the distance in eV between an element's white lines."""
    onsets, first = {own.name: own.onset for own in subshells(element)}, CURVES[element].subshell
    return onsets[_SECOND_LINES[first]] - onsets[first]


def line_rows(element: str, cells: Cells, position: float) -> Floats:
    """Return the cells' weights in the second line and the first, above the continuum beside them.

    So near, that continuum holds hardly any plural scattering.
    """
    second = position + splitting(element)
    lines = [overlaps(cells, at - _REACH, at + _REACH) / (2 * _REACH) for at in (second, position)]
    before, after = (
        overlaps(cells, second + a, second + b) / (b - a) for a, b in (_BEFORE, _AFTER)
    )
    rows = np.array([lines[0] - (before + after) / 2, lines[1] - before / 2])
    return rows[:, : np.flatnonzero(after)[-1] + 1]


@dataclass(frozen=True, eq=False)
class Heights:
    """Compares the `lines` of each record where they lie, which is near the mean's `position`."""

    lines: Lines
    position: float
    slides: Floats
    sums: Sums

    @classmethod
    def of(cls, edge: str, lines: Lines, position: float) -> "Heights":
        if not lines.apart:
            raise ValueError(f"The white lines of {edge} are not resolved. Pass standards.")
        element = edge.split("_")[0]
        room = lines.cells.bounds[-1] - position - splitting(element) - _AFTER[1]
        slides = _SLIDES[np.less_equal(_SLIDES, max(room, 0))]
        groups = (line_rows(element, lines.cells, position + own) for own in slides)
        return cls(lines, position, slides, Sums.over_cells(edge, *groups))

    def ratio(self, records: AnyArray) -> tuple[Floats, Floats]:
        """Return the second line over the first, and the noise. The probes are of the `sums`."""
        found = self.lines.measure(self.lines.edges(records), self.position).position
        slides, total = np.nan_to_num(found - self.position), np.zeros((2, *records.shape))
        for k, rows in enumerate(self.sums.groups):
            share = np.interp(slides, self.slides, np.arange(self.slides.size) == k)
            own = np.array(quotient(records, self.lines.cells, rows, group=k))
            total += np.where(share > 0, share * own, 0)
        return total[0], total[1]


def valence(
    records: AnyArray, heights: Heights, curve: Curve, systematic: bool
) -> tuple[Floats, Floats]:
    """Return the valence, which stays within the curve's, and its error."""
    ratio, noise = heights.ratio(records)
    error = np.hypot(curve.slope * noise, systematic * curve.error)
    return curve.at(ratio).clip(*curve.valences), error


def curve_warnings(
    edge: str, records: AnyArray, heights: Heights, curve: Curve
) -> list[Diagnostic]:
    """Warn if the pixels' lines lie beyond the ends of the curve by more than twice its error."""
    ratio, noise = heights.ratio(records)
    if not (known := noise > 0).any():
        return []
    weights = noise[known] ** -2
    mean = np.average(curve.at(ratio[known]), weights=weights)
    allowed = 2 * np.hypot(curve.error, curve.slope * weights.sum() ** -0.5)
    if curve.valences[0] - allowed < mean < curve.valences[1] + allowed:
        return []
    message = (
        f"The white lines of {edge} are unlike those of any valence from {min(curve.valences):g} "
        f"to {max(curve.valences):g}, as in a metal, so this valence means little. Pass standards."
    )
    return [Code.VALENCE_BEYOND_CURVE(message, edge, valence=mean)]
