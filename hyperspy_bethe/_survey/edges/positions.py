"""Locate the edges in the fitted mean spectrum, as a start for measuring each pixel's lines."""

from dataclasses import replace

import numpy as np

from hyperspy_bethe._arrays import AnyArray, Bools, Floats
from hyperspy_bethe._description.curves import Curves
from hyperspy_bethe._description.fine_structure import arch_name, cells_of
from hyperspy_bethe._description.settings import Settings
from hyperspy_bethe._description.white_lines import Lines, lines_of
from hyperspy_bethe._physics.edges import subshells
from hyperspy_bethe._spec.design import convolve
from hyperspy_bethe._spec.frame import Frame

#: Another element's line disturbs this many eV to either side of its onset.
_LINE_CLEARANCE = 8.0
#: The background is continued from this many eV before a window to that many into it. What the
#: fit's differs from that is followed with knots that lie so many eV apart.
_BEFORE, _UNDER, _KNOT_SPACING = 20.0, 55.0, 8.0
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
    white lines can be measured. An edge that starts close to another's line gets neither.
    """
    edges = dict(settings.edges)
    for name in settings.hat_counts:
        own, others = edges[name], _other_lines(settings, name)
        lines = lines_of(name, own, cells_of(settings, atomic, name))
        if np.any(np.abs(others - own.onset) < _LINE_CLEARANCE):
            continue
        edge = lines.edges(mean)
        position = lines.locate(edge, own.onset)
        has_ratio = position is not None and _is_clear(lines, own.onset, others)
        rises = (
            has_ratio
            and settings.low_loss == "none"
            and lines.has_plasmon(edge, mean["values"][lines.cells.place], position or 0.0)
        )
        edges[name] = replace(own, position=position, white_lines=has_ratio, plasmon=bool(rises))
    return replace(settings, edges=edges)


def _is_clear(lines: Lines, onset: float, others: Floats) -> bool:
    """Return whether the edge has two lines, and no other edge starts among them."""
    return bool(lines.apart) and not np.any((others > onset) & (others < onset + lines.length))


def _other_lines(settings: Settings, name: str) -> Floats:
    """Return the onsets of the strong subshells of the other edges that show."""
    return np.array(
        [
            subshell.onset + edge.onset - edge.tabulated_onset
            for other, edge in settings.edges.items()
            if other != name and other.split("_")[0] not in settings.unseen
            for subshell in subshells(other.split("_")[0])
            if subshell.major and subshell.name in edge.subshells
        ]
    )
