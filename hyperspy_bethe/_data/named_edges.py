"""What the table of edges says about the elements that the user has named."""

from collections.abc import Sequence

from hyperspy_bethe._physics.edges import PLASMONS_END, Subshell, subshells

from .elements import Name

#: An edge needs this many eV of spectrum before and after its onset, and two and three channels.
MIN_BEFORE_ONSET, MIN_AFTER_ONSET = 5.0, 10.0
#: Up to this many eV, a minor edge that eXSpy leaves out of its table is too faint to matter.
_TABLE_END = 3000.0


def shells_of(element: str) -> dict[str, list[Subshell]]:
    """Return an element's subshells, grouped by shell."""
    shells: dict[str, list[Subshell]] = {}
    for subshell in subshells(element):
        shells.setdefault(subshell.shell, []).append(subshell)
    return shells


def first_visible(members: Sequence[Subshell]) -> Subshell:
    """Return the subshell at which a shell starts to show: the first that is not faint."""
    return next((s for s in members if not is_faint(s)), members[0])


def is_faint(subshell: Subshell) -> bool:
    """Return whether a subshell is a minor one that is too faint to matter by itself.

    It is modelled with the rest of its shell, but is no reason to model that shell.
    """
    return subshell.added and not subshell.major and subshell.onset < _TABLE_END


def major_onsets(names: Sequence[Name]) -> list[float]:
    """Return the onsets of these elements' major edges, in eV and ascending."""
    shells = (members for name in names for members in shells_of(name.element).values())
    majors = ([s.onset for s in members if s.major] for members in shells)
    return sorted({onsets[0] for onsets in majors if onsets})


def first_core_onset(names: Sequence[Name], last: float) -> float | None:
    """Return the onset in eV of the lowest edge that must be fitted, or None if there is none.

    This is for a spectrum that begins at the zero-loss peak and ends at `last` eV.
    """
    onsets = []
    for element in {name.element for name in names}:
        named = {name.shell for name in names if name.element == element} - {""}
        firsts = [first_visible(members) for members in shells_of(element).values()]
        firsts = [s for s in firsts if PLASMONS_END <= s.onset < last - MIN_AFTER_ONSET]
        best = sorted(firsts, key=lambda s: (not s.added, s.onset))[-1:]
        onsets += [s.onset for s in [s for s in firsts if s.shell in named] or best]
    return min(onsets, default=None)


class NoEdgeError(ValueError):
    """No edge lies in the fitted range. With several energy ranges, that may well be so of one."""


def no_edge_error(names: Sequence[Name], *spans: tuple[float, float]) -> NoEdgeError:
    """Return the error for fitted `spans` that hold no edge. It lists the elements' onsets."""
    listed = [
        f"{element}_{shell} {first_visible(members).onset:g}"
        for element in dict.fromkeys(name.element for name in names)
        for shell, members in shells_of(element).items()
    ]
    fitted = " and ".join(f"{first:g} to {last:g}" for first, last in spans)
    return NoEdgeError(
        f"No edge lies far enough inside the fitted range, {fitted} eV. The "
        f"onsets in eV are: {', '.join(listed) or 'none in the table'}. Check the elements, "
        "energy_range and the axis calibration."
    )
