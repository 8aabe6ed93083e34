"""How far the cross sections are from measurements, by kind of edge.

docs/examples/cross_section_errors.py finds these figures, and docs/cross_sections.md explains them.
"""

from .edges import atomic_number

#: The relative standard error of the built-in cross section over an edge's first hundred eV.
ERRORS = {
    "K": 0.06,
    "L of Na to Ar": 0.14,
    "L with white lines": 0.09,
    "other L": 0.24,
    "M with white lines": 0.15,
    "other M": 0.20,
    "outer or minor": 0.29,
}
#: The elements whose d or f shell is partly empty, and compact enough to give strong lines.
_WITH_LINES = {"L": (*range(19, 29), *range(37, 47)), "M": tuple(range(55, 70))}
_ARGON = 18
_MAIN_SUBSHELLS = ("K", "L3", "L2", "M5", "M4")
#: Without bound states an edge with white lines lacks this share of its strength, or more.
_WITHOUT_LINES = 0.4


def kind_of(element: str, subshell: str) -> str:
    """For an edge that starts with this subshell."""
    shell = subshell[0]
    if subshell not in _MAIN_SUBSHELLS:
        return "outer or minor"
    if shell == "K":
        return shell
    if shell == "L" and atomic_number(element) <= _ARGON:
        return "L of Na to Ar"
    has_lines = atomic_number(element) in _WITH_LINES[shell]
    return f"{shell} with white lines" if has_lines else f"other {shell}"


def cross_section_error(element: str, subshell: str, bound_states: bool) -> float:
    kind = kind_of(element, subshell)
    return _WITHOUT_LINES if "lines" in kind and not bound_states else ERRORS[kind]
