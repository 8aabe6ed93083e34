"""Say when standards cannot give what they are asked for."""

import numpy as np

from hyperspy_bethe._diagnostics.codes import Code
from hyperspy_bethe._diagnostics.record import Diagnostic
from hyperspy_bethe._spec.standards import StandardsFit

from .alignment import ALIKE, FARTHEST, Alignment
from .groups import Group

#: Standards from another instrument leave up to this share of an edge that they do describe.
_MAX_MISFIT_SHARE = 0.1
#: A group of pixels counts if it holds this share of the highest abundance.
_MIN_ABUNDANCE_SHARE = 0.2
#: Another shift is named if it has this chance of being the right one.
_MIN_RIVAL_CHANCE = 0.05


def standards_warnings(
    fit: StandardsFit, found: Alignment, groups: list[Group], expected: float
) -> list[Diagnostic]:
    """Warn of standards that are too alike, do not explain the edge, or have an uncertain shift.

    `expected` is the shift in eV that the onsets suggest.
    """
    element, warnings = fit.edge.split("_")[0], []
    alike = [n for n, own in zip(fit.quantities, found.distinctness, strict=True) if own < ALIKE]
    if alike:
        warnings.append(
            Code.STANDARDS_ALIKE(
                f"The standards {', '.join(map(repr, alike))} cannot be told apart at the "
                "resolution of these spectra: a mixture of the others gives one to within "
                f"{max(100 * found.distinctness.min(), 0.1):.1f} %. Their fractions are in doubt. "
                "Leave one out.",
                element,
                standards=alike,
                distinctness=found.distinctness.min(),
            )
        )
    abundances = np.array([group.abundance for group in groups])
    misfits = found.misfits * (abundances >= _MIN_ABUNDANCE_SHARE * abundances.max())
    if (worst := misfits.max()) > _MAX_MISFIT_SHARE or not found.amounts.any():
        where = " in part of the map" * bool(fit.misfit < _MAX_MISFIT_SHARE)
        shift = "standard_shift, " * (fit.shift_source == "given")
        warnings.append(
            Code.STANDARDS_MISFIT(
                f"The standards of {element} do not explain {fit.edge}: they leave "
                f"{100 * worst:.0f} % of it{where}, so their fractions are not sound. Check "
                f"{shift}that no state is missing, that the standards share one energy scale, and "
                "that no other edge overlaps.",
                element,
                share=worst,
                in_part_of_map=bool(where),
            )
        )
    elif fit.shift_source == "estimated" and abs(fit.shift - expected) > FARTHEST / 2:
        warnings.append(
            Code.STANDARDS_FAR_FROM_ONSET(
                f"The standards of {element} fit best {fit.shift - expected:+.0f} eV from the "
                f"onset of {fit.edge}, so they may have been matched to another peak. Check "
                "plot_fit, and pass standard_shift.",
                element,
                distance=fit.shift - expected,
            )
        )
    for rival in (rival for rival in found.rivals[:1] if rival.chance > _MIN_RIVAL_CHANCE):
        warnings.append(
            Code.STANDARDS_SHIFT_AMBIGUOUS(
                f"The standards of {element} fit about as well at a shift of {rival.shift:+.1f} "
                f"eV as at {fit.shift:+.1f} eV, with other fractions. Pass standard_shift if you "
                "know it, or fit more spectra together.",
                element,
                shift=fit.shift,
                other_shift=rival.shift,
            )
        )
    return warnings
