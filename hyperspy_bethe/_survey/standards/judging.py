"""Say when standards cannot give what they are asked for."""

import numpy as np

from hyperspy_bethe._spec.standards import StandardsFit

from .alignment import ALIKE, FARTHEST, Alignment
from .groups import Group

#: Standards from another instrument leave up to this share of an edge that they do describe.
_UNEXPLAINED = 0.1
#: A group of pixels counts if it holds this share of the highest abundance.
_MATERIAL = 0.2
#: Another shift is named if it has this chance of being the right one.
_POSSIBLE = 0.05


def standards_warnings(
    fit: StandardsFit, found: Alignment, groups: list[Group], expected: float
) -> list[str]:
    """`expected` is the shift that the onsets suggest."""
    element, warnings = fit.edge.split("_")[0], []
    alike = [
        repr(n) for n, own in zip(fit.quantities, found.distinctness, strict=True) if own < ALIKE
    ]
    if alike:
        warnings.append(
            f"The standards {', '.join(alike)} cannot be told apart at the resolution of these "
            f"spectra: a mixture of the others gives one to within "
            f"{max(100 * found.distinctness.min(), 0.1):.1f} %. Their fractions are in doubt. "
            "Leave one out."
        )
    abundances = np.array([group.abundance for group in groups])
    misfits = found.misfits * (abundances >= _MATERIAL * abundances.max())
    if (worst := misfits.max()) > _UNEXPLAINED or not found.amounts.any():
        where = " in part of the map" * bool(fit.misfit < _UNEXPLAINED)
        shift = "standard_shift, " * (fit.shift_source == "given")
        warnings.append(
            f"The standards of {element} do not explain {fit.edge}: they leave {100 * worst:.0f} % "
            f"of it{where}, so their fractions are not sound. Check {shift}that no state is "
            "missing, that the standards share one energy scale, and that no other edge overlaps."
        )
    elif fit.shift_source == "estimated" and abs(fit.shift - expected) > FARTHEST / 2:
        warnings.append(
            f"The standards of {element} fit best {fit.shift - expected:+.0f} eV from the onset of "
            f"{fit.edge}, so they may have been matched to another peak. Check plot_fit, and pass "
            "standard_shift."
        )
    for rival in (rival for rival in found.rivals[:1] if rival.chance > _POSSIBLE):
        warnings.append(
            f"The standards of {element} fit about as well at a shift of {rival.shift:+.1f} eV as "
            f"at {fit.shift:+.1f} eV, with other fractions. Pass standard_shift if you know it, or "
            "fit more spectra together."
        )
    return warnings
