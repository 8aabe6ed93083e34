"""The ionisation edges of each element: those of eXSpy's table, and xraydb's where it has none."""

import re
from dataclasses import dataclass
from functools import cache
from typing import Any

from .radial import l_of
from .xray_levels import xray_levels

_SHELLS = "KLMNOP"
#: Every orbital with a subshell between these many eV has its edges.
_LOWEST, _HIGHEST = 20.0, 10_000.0
#: Below this many eV lie plasmons, under which no power law holds.
PLASMONS_END = 50.0
#: An onset of eXSpy's that is off by this share is another subshell's, under the wrong name.
_MISFILED = 0.2
#: Past this element the 4d edge is a faint step.
_LUTETIUM = 71
_THORIUM = 90
#: How many edges are offered in place of one that is out of range.
_NEAREST = 3


@dataclass(frozen=True)
class Subshell:
    """One spin-orbit component of the orbital (n, l), such as Ti L3.

    `onset` is in eV. It is `added` if eXSpy's table lacks it.
    """

    element: str
    name: str
    onset: float
    n: int
    kappa: int
    major: bool
    added: bool

    @property
    def l(self) -> int:  # noqa: E743
        return l_of(self.kappa)

    @property
    def shell(self) -> str:
        return self.name[0]

    @property
    def label(self) -> str:
        return f"{self.element}_{self.name}"


@cache
def _table() -> dict[str, Any]:
    from exspy.material import _elements_dict

    return _elements_dict


@cache
def elements() -> tuple[str, ...]:
    """The symbols that eXSpy knows, by atomic number."""
    return tuple(sorted(_table(), key=atomic_number))


def atomic_number(element: str) -> int:
    return int(_entry(element)["General_properties"]["Z"])


def _entry(element: str) -> dict[str, Any]:
    if element not in _table():
        raise ValueError(
            f"{element!r} is not an element in eXSpy's table. Give a symbol such as 'Ti' or 'O'."
        )
    return _table()[element]


@cache
def subshells(element: str) -> tuple[Subshell, ...]:
    """The element's subshells, ascending in onset; L3 precedes L2 if they coincide."""
    levels, found = xray_levels(element), {}
    for key, edge in _entry(element)["Atomic_properties"]["Binding_energies"].items():
        for name in _names(key):
            onset = float(edge["onset_energy (eV)"])
            if abs(onset / levels.get(name, onset) - 1) > _MISFILED:
                onset = levels[name]
            found[name] = _subshell(element, name, onset, edge["relevance"] == "Major", False)
    reached = {_orbital(name) for name, onset in levels.items() if _LOWEST <= onset <= _HIGHEST}
    # A shell that starts in range is whole, since a spectrum can run on past its first subshell.
    deep = {name[0] for name, onset in levels.items() if _HIGHEST / 2 < onset <= _HIGHEST}
    for name, onset in levels.items():
        if name not in found and (_orbital(name) in reached or name[0] in deep):
            found[name] = _subshell(element, name, onset, _is_strong(element, name, onset), True)
    return tuple(sorted(found.values(), key=lambda s: (s.onset, -s.n, -s.l, s.kappa)))


def _orbital(name: str) -> tuple[int, int]:
    return _SHELLS.index(name[0]) + 1, int(name[1:] or 1) // 2


def _subshell(element: str, name: str, onset: float, major: bool, added: bool) -> Subshell:
    n, l = _orbital(name)
    kappa = -l - 1 if int(name[1:] or 1) % 2 else l
    return Subshell(element, name, onset, n, kappa, major, added)


def _is_strong(element: str, name: str, onset: float) -> bool:
    """Whether an edge that eXSpy lacks is of a kind that it calls major, or as strong."""
    n, l = _orbital(name)
    four_d = (n, l) == (4, 2) and atomic_number(element) <= _LUTETIUM
    # An actinide's 4d edge has strong lines, and with its 4f edge is the one that people record.
    of_actinide = n == 4 and l >= 2 and atomic_number(element) >= _THORIUM
    return onset >= PLASMONS_END and ((l == n - 1 and n <= 3) or four_d or of_actinide)


def _names(key: str) -> list[str]:
    """The subshells behind a name: two for "L2,3" or "L23", none for a duplicate like "L1a"."""
    if key == "K":
        return [key]
    if re.fullmatch(r"[L-P][1-7](,?[1-7])*", key):
        return [key[0] + digit for digit in dict.fromkeys(key[1:].replace(",", ""))]
    return []


def named_subshells(edge: str) -> tuple[Subshell, ...]:
    """The subshells meant by "Ti_L3", "Ti_L23" or "Ti_L", ascending in onset."""
    if not isinstance(edge, str) or "_" not in edge:
        raise ValueError(
            f"{edge!r} names no edge. Give an element and a shell, as in 'O_K' or 'Ti_L3'."
        )
    element, _, key = edge.partition("_")
    known = subshells(element)
    names = [s.name for s in known if s.shell == key] or _names(key)
    if not names or not set(names) <= {s.name for s in known}:
        raise ValueError(_no_such_edge(edge, names or [key], known))
    return tuple(s for s in known if s.name in names)


def _no_such_edge(edge: str, names: list[str], known: tuple[Subshell, ...]) -> str:
    levels = xray_levels(known[0].element)
    lacking = set(names) - {s.name for s in known} - {""}
    onsets = [e for name, e in levels.items() if name.startswith(tuple(lacking))]
    reason = f"There is no edge {edge}."
    if onsets:
        reason = (
            f"{edge} lies at {min(onsets):g} eV, outside the {_LOWEST:g} eV to {_HIGHEST / 1e3:g} "
            "keV that the cross sections cover."
        )
        nearest = sorted(known, key=lambda s: abs(s.onset - min(onsets)))[:_NEAREST]
        known = tuple(s for s in known if s in nearest)
    return f"{reason} Choose from {', '.join(f'{s.label} ({s.onset:g} eV)' for s in known)}."
