"""Choose the shells to model."""

from collections.abc import Sequence
from dataclasses import replace

from hyperspy_bethe._arrays import Bools
from hyperspy_bethe._data.elements import Name
from hyperspy_bethe._data.named_edges import (
    MIN_AFTER_ONSET,
    MIN_BEFORE_ONSET,
    first_visible,
    is_faint,
    shells_of,
)
from hyperspy_bethe._data.options import Options
from hyperspy_bethe._diagnostics.codes import Code
from hyperspy_bethe._diagnostics.record import Diagnostic
from hyperspy_bethe._physics.cross_section import shell_curves
from hyperspy_bethe._physics.edges import Subshell, subshells
from hyperspy_bethe._physics.kinematics import Microscope
from hyperspy_bethe._physics.tables import MissingSubshell
from hyperspy_bethe._spec.edge import ONSET_REACH, Edge
from hyperspy_bethe._spec.grid import Grid

#: For this many eV past its onset, an edge that is not modelled looks nothing like a background.
_NEAR_EDGE_WIDTH = 50.0


def has_main_onset(edge: Edge) -> bool:
    """Return whether the edge starts with the lowest, and so strongest, subshell of its shell."""
    members = shells_of(edge.element)[edge.subshell[0]]
    return edge.subshell in (members[0].name, first_visible(members).name)


def _members(edge: Edge) -> list[Subshell]:
    return [s for s in subshells(edge.element) if s.name in edge.curves]


def is_added(edge: Edge) -> bool:
    """Return whether all of the edge's subshells are missing from eXSpy's table."""
    return all(s.added for s in _members(edge))


def without_faint(edges: Sequence[Edge], names: Sequence[Name]) -> list[Edge]:
    """Drop the faint edges, but for those that are named or are all that their element shows."""
    clear = [edge for edge in edges if not all(map(is_faint, _members(edge)))]
    shown, named = {edge.element for edge in clear}, {name.edge for name in names}
    return [e for e in edges if e in clear or e.name in named or e.element not in shown]


def candidate_edges(
    names: Sequence[Name], span: tuple[float, float], microscope: Microscope, options: Options
) -> list[Edge]:
    """Return every shell with a subshell in or near the `span` in eV, at its tabulated onset.

    A subshell below the range is left to the background.
    """
    edges = []
    for element in dict.fromkeys(name.element for name in names):
        named = {name.shell for name in names if name.element == element}
        known = [
            s
            for s in subshells(element)
            if s.onset >= span[0] - ONSET_REACH
            and (s.shell in named or not (s.added and options.has_former_edges))
        ]
        near: dict[str, list[Subshell]] = {}
        for subshell in (s for s in known if s.onset <= span[1] + ONSET_REACH):
            near.setdefault(subshell.shell, []).append(subshell)
        clear = [shell for shell, members in near.items() if not all(map(is_faint, members))]
        for shell, members in near.items():
            optional = shell not in named
            minor = not any(s.major for s in members)
            if optional and minor and options.GOS == "hydrogenic":
                continue
            if optional and clear and shell not in clear:
                continue
            try:
                source = options.GOS, options.gos_file_path, options.bound_states
                curves = shell_curves(element, shell, microscope, *source)
            except MissingSubshell:
                if optional and all(s.added for s in members) and (minor or len(near) > 1):
                    continue
                raise
            curves = {s.name: curves[s.name] for s in known if s.name in curves}
            if curves and (onset := min(c.onset for c in curves.values())) <= members[-1].onset:
                bound = options.bound_states and options.GOS != "hydrogenic"
                edges.append(Edge(element, curves, microscope, onset, bound_states=bool(bound)))
    return sorted(edges, key=lambda edge: edge.onset)


def seen(edges: Sequence[Edge], unseen: Sequence[str]) -> list[Edge]:
    """Return the edges whose elements are not among the `unseen`."""
    return [edge for edge in edges if edge.element not in unseen]


def is_major(edge: Edge) -> bool:
    """Return whether the edge's first subshell is a major one."""
    return any(s.major for s in subshells(edge.element) if s.name == edge.subshell)


def edges_in_range(
    edges: Sequence[Edge], grid: Grid, fitted: Bools, diagnostics: list[Diagnostic]
) -> tuple[list[Edge], Bools]:
    """Return the edges and the fitted channels, without edges too near an end to be quantified and
    the channels that those would spoil.
    """
    energy = grid.energy
    first, last = energy[fitted][[0, -1]]
    before, after = (
        max(MIN_BEFORE_ONSET, 2 * grid.dispersion),
        max(MIN_AFTER_ONSET, 3 * grid.dispersion),
    )
    for edge in edges[::-1]:
        if last - after < edge.onset < last + MIN_BEFORE_ONSET and is_major(edge):
            last = edge.onset - MIN_BEFORE_ONSET
            diagnostics.append(
                Code.EDGE_AT_END(
                    f"{edge.name} starts at {edge.onset:g} eV, too near the end of the spectrum "
                    "to be quantified, so the fit stops before it.",
                    edge.name,
                    onset=edge.onset,
                )
            )
    inside = [edge.onset for edge in edges if first + before <= edge.onset <= last - after]
    for edge in edges:
        if edge.onset < first + before and is_major(edge):
            room = (
                min((onset for onset in inside if onset > edge.onset), default=last)
                - _NEAR_EDGE_WIDTH / 2
            )
            first = max(first, min(edge.onset + _NEAR_EDGE_WIDTH, room))
            diagnostics.append(
                Code.EDGE_AT_START(
                    f"{edge.name} starts at {edge.onset:g} eV, with no background before it, so it "
                    f"cannot be quantified. The fit starts at {first:g} eV.",
                    edge.name,
                    onset=edge.onset,
                    fit_from=first,
                )
            )
    kept = []
    for edge in edges:
        if edge.onset < first + before and is_major(edge):
            continue
        curves = {
            name: c for name, c in edge.curves.items() if c.onset + edge.shift >= first + before
        }
        if curves and (onset := next(iter(curves.values())).onset + edge.shift) <= last - after:
            kept.append(replace(edge, curves=curves, onset=onset))
    return sorted(kept, key=lambda edge: edge.onset), fitted & (energy >= first) & (energy <= last)


def is_minor(edge: Edge) -> bool:
    """Return whether none of the edge's subshells is a major one."""
    return not any(s.major for s in _members(edge))


def quantifying_edges(edges: Sequence[Edge], names: Sequence[Name]) -> dict[str, str]:
    """Return by element the edge that gives its abundance: the one named, or the most trustworthy.

    That is a major edge with its strongest subshell in range, and of those the deepest shell, whose
    cross section is known best and which lies clear of the plasmons. eXSpy's edges come first, as
    the others lie so deep that they have far fewer counts.
    """
    chosen = {}
    order = [name.element for name in names] + [edge.element for edge in edges]
    for element in dict.fromkeys(order):
        own = [edge for edge in edges if edge.element == element]
        named = {name.edge for name in names if name.element == element}
        if own:
            best = max(
                own,
                key=lambda e: (
                    e.name in named,
                    not is_minor(e),
                    has_main_onset(e),
                    not is_added(e),
                    e.onset,
                ),
            )
            chosen[element] = best.name
    return chosen
