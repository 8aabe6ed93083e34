"""Locate the edges in the fitted mean spectrum, as a start for measuring each pixel's lines."""

from dataclasses import replace

import numpy as np

from hyperspy_bethe._arrays import AnyArray, Bools, Floats
from hyperspy_bethe._description.curves import Curves
from hyperspy_bethe._description.fine_structure import Cells, arch_name, cells_of
from hyperspy_bethe._description.settings import EdgeSettings, Settings
from hyperspy_bethe._description.white_lines import has_doublet, lines_of
from hyperspy_bethe._diagnostics.codes import Code
from hyperspy_bethe._physics.edges import subshells
from hyperspy_bethe._spec.design import convolve
from hyperspy_bethe._spec.frame import Frame

#: Another element's line disturbs this many eV to either side of its onset.
_LINE_CLEARANCE = 8.0
#: The background is continued from this many eV before a window to that many into it. What the
#: fit's differs from that is followed with knots that lie so many eV apart.
_BEFORE, _UNDER, _KNOT_SPACING = 20.0, 55.0, 8.0
#: The first line over the second, from an empty shell to one that is nearly full.
_PHYSICAL_RATIOS = {"L3": (0.4, 8.0), "M5": (0.4, 30.0)}
#: No background falls with a higher exponent.
_MAX_EXPONENT = 9.0


def arches(
    frame: Frame,
    mean: Curves,
    values: Floats,
    low_loss: Floats,
    settings: Settings,
    atomic: dict[str, Floats],
) -> dict[str, Floats]:
    """Return how much of each edge's first tens of eV the fit put in its background, in barn/eV.

    The sum rule can bend a background under an edge, above all in a short spectrum. Published
    measures of lines take it from before the edge, and so do ours.
    """
    found, energy, axis = {}, mean.energy, frame.axis(True)
    known = np.isfinite(mean.model)
    for name in settings.hat_counts:
        cells = cells_of(settings, atomic, name)
        before = known & (energy < cells.start) & (energy > cells.start - _BEFORE)
        under = known & (energy > cells.start) & (energy < cells.start + _UNDER)
        if not (values[cells.place] > 0 and under.any()):
            continue
        before[np.argmax(under)] = True
        bend = mean.background - _continued(energy, mean.background, before)
        knots = np.arange(cells.start, energy[under][-1] + _KNOT_SPACING, _KNOT_SPACING)
        ramps = np.array([np.interp(axis, knots, unit) for unit in np.eye(knots.size)[1:]])
        columns = frame.grid.dispersion * convolve(ramps, low_loss)[:, under]
        heights = np.linalg.lstsq(columns.T, bend[under], rcond=1e-4)[0]
        centres = cells.bounds[:-1] + cells.step / 2
        arch = np.interp(centres[centres < knots[-1] + _UNDER], knots, np.r_[0, heights])
        found[arch_name(name)] = arch / values[cells.place]
    return found


def _continued(energy: Floats, background: Floats, before: Bools) -> Floats:
    """Extrapolate the background from the channels `before` an edge.

    It is continued as a power law, or level if it is what is left of one that was removed.
    """
    if before.sum() > 2 and background[before].min() > 0:
        slope, level = np.polyfit(np.log(energy[before]), np.log(background[before]), 1)
        if -_MAX_EXPONENT < slope < 0:
            return np.exp(level + slope * np.log(energy.clip(energy[before][0])))
    return np.full(energy.size, background[before].mean())


def with_positions(settings: Settings, atomic: dict[str, Floats], mean: AnyArray) -> Settings:
    """Return the settings with each edge's position in the `mean` record, and with whether its
    white lines can be measured. If they cannot, a note says why.
    """
    edges, notes = dict(settings.edges), []
    for name, own in settings.edges.items():
        reason = "it has no window of its own"
        if name in settings.hat_counts:
            edges[name], reason = _located(name, settings, cells_of(settings, atomic, name), mean)
        expected = settings.options.method in ("constrained", "unconstrained") and own.width > 0
        overlaps = _nearest_line(settings, name, _LINE_CLEARANCE)
        shows = name.split("_")[0] not in settings.unseen
        if (
            has_doublet(name, own)
            and not edges[name].white_lines
            and shows
            and (expected or overlaps)
        ):
            notes.append(
                Code.NO_WHITE_LINE_RATIO(f"{name} has no white-line ratio: {reason}.", name)
            )
    return replace(settings, edges=edges).with_diagnostics(*notes)


def _located(
    name: str, settings: Settings, cells: Cells, mean: AnyArray
) -> tuple[EdgeSettings, str]:
    """Return an edge's settings with its position, and the reason if it has no white-line ratio."""
    own = settings.edges[name]
    if other := _nearest_line(settings, name, _LINE_CLEARANCE):
        return own, f"it starts under a line of {other}"
    own = replace(own, lines_touch=lines_of(name, own, cells).touch)
    lines = lines_of(name, own, cells)
    edge = lines.edges(mean)
    position = lines.locate(edge, own.onset)
    if position is None:
        return own, "its first line does not stand out"
    own = replace(own, position=position)
    if not lines.apart:
        return own, "its lines are not resolved, or its window ends too soon after them"
    if other := _nearest_line(settings, name, lines.length):
        return own, f"{other} starts among its lines"
    first, second = lines.measure(edge, position).sums[1:3]
    least, most = _PHYSICAL_RATIOS[own.subshells[0]]
    if not least * second < first < most * second:
        return own, "a line does not stand out of the continuum in the mean spectrum"
    rises = settings.low_loss == "none" and lines.has_plasmon(
        edge, mean["values"][cells.place], position
    )
    return replace(own, white_lines=True, plasmon=bool(rises)), ""


def _nearest_line(settings: Settings, name: str, after: float) -> str | None:
    """Return another edge that shows and has a strong subshell from just before this one's onset
    to so many eV `after` it, if there is one.
    """
    onset = settings.edges[name].onset
    for other, edge in settings.edges.items():
        element, shift = other.split("_")[0], edge.onset - edge.tabulated_onset
        strong = (s for s in subshells(element) if s.major and s.name in edge.subshells)
        near = any(-_LINE_CLEARANCE < s.onset + shift - onset < after for s in strong)
        if near and other != name and element not in settings.unseen:
            return other
    return None
