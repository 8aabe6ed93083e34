"""Elements and edges, as people type them."""

import difflib
import re
import unicodedata
from collections.abc import Iterable, Mapping
from typing import Any, NamedTuple

from hyperspy_bethe._checks import is_auto
from hyperspy_bethe._physics.edges import elements, named_subshells

_EDGE = re.compile(r"([A-Za-z]+)[_\- ]([K-Pk-p])((?:[1-7],?)*)")
_FORMULA = re.compile(r"(?:[A-Z][a-z]?|[\d.()\[\]·:+-]|[xyδ])+")


class Name(NamedTuple):
    """An element, and if they were named its shell ("L") and its lowest subshell ("L3")."""

    element: str
    shell: str = ""
    subshell: str = ""

    @property
    def edge(self) -> str:
        return f"{self.element}_{self.shell}"

    @property
    def label(self) -> str:
        """The edge if a shell was named, and else the element."""
        return self.edge.rstrip("_")


def parse_elements(given: Any) -> tuple[Name, ...]:
    """Return the distinct elements and edges that the user has named, in their order.

    It takes "ti", "Ti, O", "Ti_L3", "Ti-L23", "SrTiO3", or a list of such.
    """
    if isinstance(given, str | bytes):
        given = [given]
    if not isinstance(given, Iterable):
        raise TypeError(f"elements must be text or a list, such as ['Ti', 'O'], not {given!r}.")
    names: list[Name] = []
    for item in sorted(given) if isinstance(given, set | frozenset) else given:
        text = item.decode() if isinstance(item, bytes) else item
        if not isinstance(text, str):
            raise TypeError(f"An element is named by its symbol, such as 'Ti', not by {item!r}.")
        # A comma between digits belongs to an edge, as in "Ti_L2,3".
        for word in re.split(r"(?:[\s;/]|,(?!\d))+", _plain(text)):
            if re.fullmatch(r"[LM](?:[1-7],?)*", word) and names and not names[-1].shell:
                word = f"{names.pop().element}_{word}"  # "Ti L3": no element is called L or M.
            names += _parse(word) if word else []
    return tuple(dict.fromkeys(names))


def _plain(text: str) -> str:
    """Undo the subscripts and dashes of pasted text, and settle what a lone K is."""
    text = re.sub("[\u2010-\u2015\u2212]", "-", unicodedata.normalize("NFKC", text))
    # K is potassium, except to someone who names other edges that way: "Ti L, O K".
    if re.search(r"[A-Za-z] [LM](?![A-Za-z])", text):
        text = re.sub(r"\b(?![LM] )([A-Za-z]{1,2}) K\b(?![_-])", r"\1_K", text)
    return text


def _parse(word: str) -> list[Name]:
    """Return the names in one word, which is an edge, a formula or an element."""
    if edge := _EDGE.fullmatch(word):
        element, shell, digits = _symbol(edge[1]), edge[2].upper(), edge[3].replace(",", "")
        lowest = named_subshells(f"{element}_{shell}{'' if shell == 'K' else digits}")[0]
        return [Name(element, shell, lowest.name if digits else "")]
    parts = re.findall(r"[A-Z][a-z]?", word)
    if len(parts) > 1 and all(part in elements() for part in parts) and _FORMULA.fullmatch(word):
        if word.capitalize() in elements() and word.isupper():
            raise ValueError(
                f"{word!r} could be the element {word.capitalize()} or a compound. Write "
                f"{word.capitalize()!r} or {', '.join(parts)!r}."
            )
        return [Name(part) for part in parts]
    counted = re.fullmatch(r"([A-Z][a-z]?)\d*[+-]?", word)  # "O2", or an ion such as "Ti4+".
    return [Name(_symbol(counted[1] if counted else word))]


def _symbol(text: str) -> str:
    """Return the symbol of an element given by symbol or name, or raise with the closest ones."""
    if text.capitalize() in elements():
        return text.capitalize()
    from exspy.material import _elements_dict as table

    spellings = {symbol.lower(): symbol for symbol in elements()}
    spellings |= {table[s]["General_properties"]["name"].lower(): s for s in elements()}
    spellings |= {"aluminium": "Al", "caesium": "Cs", "sulphur": "S"}
    typed = text.lower().replace("0", "o")
    if text.lower() in spellings:
        return spellings[typed]
    close = difflib.get_close_matches(typed, spellings, n=200, cutoff=0.4)
    # Of equally close symbols, those with the same first letter are the likelier.
    close.sort(key=lambda s: (-difflib.SequenceMatcher(None, typed, s).ratio(), s[:1] != typed[:1]))
    nearest = " or ".join(list(dict.fromkeys(spellings[s] for s in close))[:3])
    raise ValueError(
        f"{text!r} is not an element. "
        + (f"Did you mean {nearest}? " if nearest else "")
        + "Write symbols ('Ti, O'), edges ('Ti_L') or a formula with its capitals ('SrTiO3')."
    )


def parse_formula(formula: str) -> dict[str, float]:
    """Return the number of atoms by element in a formula such as "TiO2" or "(La0.7Sr0.3)MnO3"."""
    from xraydb import chemparse

    try:
        atoms = {element: float(n) for element, n in chemparse(_plain(formula).strip()).items()}
    except (ValueError, IndexError):
        atoms = {}
    if not atoms or min(atoms.values()) <= 0:
        raise ValueError(
            f"{formula!r} is not a formula. Write one with its capitals and numbers, such as "
            "'TiO2' or 'La0.7Sr0.3MnO3'."
        )
    return atoms


def parse_name(given: Any) -> Name:
    """Return the one element or edge that is named, and refuse more or fewer."""
    names = parse_elements(given)
    if len(names) != 1:
        raise ValueError(f"{given!r} must name one element or edge, such as 'Ti' or 'Ti_L'.")
    return names[0]


class SomeEdges(dict[Any, Any]):
    """An option by edge, some of whose keys may be meant for other energy ranges."""


def of_elements(given: Mapping[str, Any], elements: Any) -> dict[str, Any]:
    """Return the items of a dict by element or edge that belong to these elements."""
    named = {name.element for name in parse_elements(elements)}
    return {key: value for key, value in given.items() if parse_name(key).element in named}


def by_edge(option: str, given: Any, edges: Iterable[str]) -> dict[str, tuple[Name, Any]]:
    """Match the keys of an option given per edge, such as {"Ti": 50}, to edges such as "Ti_L"."""
    edges, matched = list(edges), {}
    for key, value in given.items() if isinstance(given, Mapping) else ():
        name = parse_name(key)
        meant = [edge for edge in edges if edge.startswith(name.edge)]
        if not meant and isinstance(given, SomeEdges):
            continue
        if not meant:
            raise ValueError(
                f"{option} names {key!r}, but the edges in range are {', '.join(edges)}."
            )
        if len(meant) > 1:
            raise ValueError(
                f"{option} names {key!r}, which has several edges. Write {' or '.join(meant)}."
            )
        matched[meant[0]] = name, value
    return matched


def changed_by_edge(
    given: Any, changes: Mapping[str, float | None], present: Mapping[str, float]
) -> Any:
    """Return an option with other values for some edges, of which None is the automatic one.

    An option that was `given` for all edges at once leaves the others with their `present` values.
    """
    if not changes:
        return given
    if not isinstance(given, Mapping):
        given = {} if is_auto(given) else present
    others = {
        key: value
        for key, value in given.items()
        if not any(edge.startswith(parse_name(key).edge) for edge in changes)
    }
    return others | {edge: value for edge, value in changes.items() if value is not None} or "auto"
