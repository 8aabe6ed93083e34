"""Choose the shells to model, and place them on the energy axis."""

from collections.abc import Sequence
from dataclasses import replace

from .._arrays import Bools, Floats
from .._inputs.axes import Grid
from .._inputs.elements import Name, by_edge
from .._inputs.options import Options, is_auto
from .._inputs.remarks import Remarks
from .._physics.cross_section import shell_curves
from .._physics.edges import PLASMONS_END, Subshell, subshells
from .._physics.kinematics import Microscope
from .._physics.tables import MissingSubshell
from .._spec.placed_edge import Edge
from .onsets import REACH, common_shift, estimate_shifts
from .stretch import between_the_seen, stretched_axis

#: An edge needs this many eV of spectrum before and after its onset, and two and three channels.
_BEFORE, _AFTER = 5.0, 10.0
#: For this many eV past its onset, an edge that is not modelled looks nothing like a background.
_NEAR_EDGE = 50.0
#: Bonding moves an onset by fewer eV than this.
_ASTRAY = 8.0
#: Up to this many eV, a minor edge that eXSpy leaves out of its table is too faint to matter.
_TABLE_END = 3000.0


def _shells(element: str) -> dict[str, list[Subshell]]:
    shells: dict[str, list[Subshell]] = {}
    for subshell in subshells(element):
        shells.setdefault(subshell.shell, []).append(subshell)
    return shells


def main_onset(edge: Edge) -> bool:
    """Whether the edge starts with the lowest, and so the strongest, subshell of its shell."""
    members = _shells(edge.element)[edge.subshell[0]]
    return edge.subshell in (members[0].name, _first(members).name)


def _first(members: Sequence[Subshell]) -> Subshell:
    """Where a shell starts to show."""
    return next((s for s in members if not is_faint(s)), members[0])


def is_faint(subshell: Subshell) -> bool:
    """Such a subshell is modelled with the rest of its shell, but is no reason to model that."""
    return subshell.added and not subshell.major and subshell.onset < _TABLE_END


def _members(edge: Edge) -> list[Subshell]:
    return [s for s in subshells(edge.element) if s.name in edge.curves]


def is_added(edge: Edge) -> bool:
    return all(s.added for s in _members(edge))


def without_faint(edges: Sequence[Edge], names: Sequence[Name]) -> list[Edge]:
    """A faint edge stays only if it is named, or is all that its element shows."""
    clear = [edge for edge in edges if not all(map(is_faint, _members(edge)))]
    shown, named = {edge.element for edge in clear}, {name.edge for name in names}
    return [e for e in edges if e in clear or e.name in named or e.element not in shown]


def major_onsets(names: Sequence[Name]) -> list[float]:
    """Where each of these elements' major edges starts."""
    shells = (members for name in names for members in _shells(name.element).values())
    majors = ([s.onset for s in members if s.major] for members in shells)
    return sorted({onsets[0] for onsets in majors if onsets})


def first_core_onset(names: Sequence[Name], last: float) -> float | None:
    """For a spectrum that begins at the zero-loss peak: the lowest edge that must be fitted."""
    onsets = []
    for element in {name.element for name in names}:
        named = {name.shell for name in names if name.element == element} - {""}
        firsts = [_first(members) for members in _shells(element).values()]
        firsts = [s for s in firsts if PLASMONS_END <= s.onset < last - _AFTER]
        best = sorted(firsts, key=lambda s: (not s.added, s.onset))[-1:]
        onsets += [s.onset for s in [s for s in firsts if s.shell in named] or best]
    return min(onsets, default=None)


def candidate_edges(
    names: Sequence[Name], span: tuple[float, float], microscope: Microscope, options: Options
) -> list[Edge]:
    """Every shell with a subshell in or near the range, at its tabulated onset.

    A subshell below the range is left to the background.
    """
    edges = []
    for element in dict.fromkeys(name.element for name in names):
        named = {name.shell for name in names if name.element == element}
        known = [
            s
            for s in subshells(element)
            if s.onset >= span[0] - REACH
            and (s.shell in named or not (s.added and options.has_former_edges))
        ]
        near: dict[str, list[Subshell]] = {}
        for subshell in (s for s in known if s.onset <= span[1] + REACH):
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


def placed_edges(
    edges: Sequence[Edge],
    options: Options,
    mean: Floats,
    grid: Grid,
    low_loss: Floats,
    zero: int,
    resolution: float,
) -> tuple[list[Edge], dict[str, str]]:
    """The edges at their onsets, and by name where each onset came from."""
    if isinstance(options.onsets, str) and options.onsets == "tabulated":
        return list(edges), {edge.name: "tabulated" for edge in edges}
    given = by_edge("onsets", options.onsets, (edge.name for edge in edges))
    found_on_line: dict[str, float] = {}
    majors = [] if options.as_recorded else list(filter(is_major, seen(edges, options)))
    if line := stretched_axis(majors, mean, grid):
        edges, found_on_line = [replace(edge, onset=line.onset(edge)) for edge in edges], line.seen
    # Minor edges are too faint to find, and would only narrow the search for their neighbours.
    sought = list(filter(is_major, seen(edges, options)))
    found = estimate_shifts(sought, mean, grid, low_loss, zero, resolution, options.is_local)
    shifts = {edge.name: shift for edge, shift in zip(sought, found, strict=True)}
    shifts |= {name: 0.0 for name in found_on_line if shifts[name] is None}
    sources = {name: "estimated" for name, shift in shifts.items() if shift is not None}
    for edge in edges:
        if edge.name in given and not is_auto(given[edge.name][1]):
            name, onset = given[edge.name]
            named = edge.curves.get(name.subshell, edge.curves[edge.subshell])
            shifts[edge.name] = onset - named.onset - edge.shift
            sources[edge.name] = "given"
    if line:
        shifts |= between_the_seen(edges, shifts)
    common = common_shift(list(shifts.values()))
    unseen = "moved with the others" if sources else "tabulated"
    moved = [
        replace(
            edge, onset=edge.onset + float(common if (s := shifts.get(edge.name)) is None else s)
        )
        for edge in edges
    ]
    moved.sort(key=lambda edge: edge.onset)
    return moved, {edge.name: sources.get(edge.name, unseen) for edge in moved}


def taken_for_others(
    edges: Sequence[Edge], sources: dict[str, str], unseen: Sequence[str], displacement: float
) -> list[str]:
    """Those of the `unseen` elements at whose onset another edge was found, far from its own.

    What rises there is more likely theirs, as V L is before O K, unless the whole axis is off.
    """
    found = [edge for edge in edges if sources[edge.name] == "estimated"]
    astray = [
        edge.onset - displacement
        for edge in found
        if abs(edge.shift - displacement) > _ASTRAY
        if not any(other is not edge and abs(other.shift - edge.shift) < _ASTRAY for other in found)
    ]
    return [
        edge.element
        for edge in edges
        if edge.element in unseen and is_major(edge)
        if any(abs(onset - edge.onset + edge.shift) < _ASTRAY for onset in astray)
    ]


def seen(edges: Sequence[Edge], options: Options) -> list[Edge]:
    return [edge for edge in edges if edge.element not in options.unseen]


def is_major(edge: Edge) -> bool:
    return any(s.major for s in subshells(edge.element) if s.name == edge.subshell)


def edges_in_range(
    edges: Sequence[Edge], grid: Grid, fitted: Bools, remarks: Remarks
) -> tuple[list[Edge], Bools]:
    """Drop what is too near an end to be quantified, with the channels that it would spoil."""
    energy = grid.energy
    first, last = energy[fitted][[0, -1]]
    before, after = max(_BEFORE, 2 * grid.dispersion), max(_AFTER, 3 * grid.dispersion)
    for edge in edges[::-1]:
        if last - after < edge.onset < last + _BEFORE and is_major(edge):
            last = edge.onset - _BEFORE
            remarks.warnings.append(
                f"{edge.name} starts at {edge.onset:g} eV, too near the end of the spectrum to be "
                "quantified, so the fit stops before it."
            )
    inside = [edge.onset for edge in edges if first + before <= edge.onset <= last - after]
    for edge in edges:
        if edge.onset < first + before and is_major(edge):
            room = (
                min((onset for onset in inside if onset > edge.onset), default=last)
                - _NEAR_EDGE / 2
            )
            first = max(first, min(edge.onset + _NEAR_EDGE, room))
            remarks.warnings.append(
                f"{edge.name} starts at {edge.onset:g} eV, with no background before it, so it "
                f"cannot be quantified. The fit starts at {first:g} eV."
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


class NoEdgeError(ValueError):
    """One of several energy ranges may well hold none."""


def no_edge_error(names: Sequence[Name], *spans: tuple[float, float]) -> NoEdgeError:
    listed = [
        f"{element}_{shell} {_first(members).onset:g}"
        for element in dict.fromkeys(name.element for name in names)
        for shell, members in _shells(element).items()
    ]
    fitted = " and ".join(f"{first:g} to {last:g}" for first, last in spans)
    return NoEdgeError(
        f"No edge lies far enough inside the fitted range, {fitted} eV. The "
        f"onsets in eV are: {', '.join(listed) or 'none in the table'}. Check the elements, "
        "energy_range and the axis calibration."
    )


def minor_edge(edge: Edge) -> bool:
    return not any(s.major for s in _members(edge))
