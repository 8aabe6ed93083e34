"""The ionisation edges of each element, from eXSpy's table of binding energies."""

import re
from dataclasses import dataclass
from functools import cache
from typing import Any

_SHELLS = "KLMNO"


@dataclass(frozen=True)
class Subshell:
    """One spin-orbit component of the orbital (n, l), such as Ti L3.

    `onset` is in eV, and `fraction` is its share of the orbital's electrons.
    """

    element: str
    name: str
    onset: float
    n: int
    l: int
    fraction: float
    major: bool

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
    """The element's tabulated subshells, ascending in onset; L3 precedes L2 if they coincide."""
    found = {}
    for key, edge in _entry(element)["Atomic_properties"]["Binding_energies"].items():
        for name in _names(key):
            index = int(name[1:] or 1)
            l = index // 2
            states = 2 * l + 2 * (index % 2)  # 2j + 1
            found[name] = Subshell(
                element=element,
                name=name,
                onset=float(edge["onset_energy (eV)"]),
                n=_SHELLS.index(name[0]) + 1,
                l=l,
                fraction=states / (4 * l + 2),
                major=edge["relevance"] == "Major",
            )
    return tuple(sorted(found.values(), key=lambda s: (s.onset, -s.n, -s.l, -s.fraction)))


def _names(key: str) -> list[str]:
    """The subshells behind a name: two for "L2,3" or "L23", none for a duplicate like "L1a"."""
    if key == "K":
        return [key]
    if re.fullmatch(r"[L-O][1-7](,?[1-7])*", key):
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
        raise ValueError(
            f"eXSpy's table has no edge {edge}. Choose from {', '.join(s.label for s in known)}."
        )
    return tuple(s for s in known if s.name in names)
