"""Notice an energy axis whose dispersion is a few per cent off, from where the edges lie."""

from collections.abc import Sequence
from itertools import combinations

import numpy as np

from hyperspy_bethe._diagnostics.codes import Code
from hyperspy_bethe._diagnostics.record import Diagnostic
from hyperspy_bethe._spec.edge import Edge
from hyperspy_bethe._survey.edges.rise import is_sharp
from hyperspy_bethe._survey.model.priors import PRIORS

#: The most that the dispersion may be off. More would let one element pass for its neighbour.
_MAX_STRETCH = 0.055
#: Chemistry moves an edge by up to this many eV from where the others would put it.
_CHEMICAL_SHIFT = 4.0
#: Two sharp edges whose shifts differ by this many eV, and by this share of their distance, cannot
#: be blamed on chemistry: Si K moves by 8 eV from the element to its oxide.
_MAX_SHIFT_SPREAD, _MIN_STRETCH = 9.0, 0.01
#: A dispersion that drifts along the detector is this many times as far off at the end as on
#: average. It takes three edges to tell that from a misnamed one.
_BEND_FACTOR = 2.0


def dispersion_warnings(estimated: Sequence[Edge]) -> list[Diagnostic]:
    """Warn if the edges' shifts grow with their energy, as they do when the dispersion is off.

    `estimated` are the edges whose onsets were found in the data, in ascending order.
    """
    sharp = [edge for edge in estimated if is_sharp(edge)]
    onsets, shifts = (
        np.array([e.onset - e.shift for e in sharp]),
        np.array([e.shift for e in sharp]),
    )
    if not any(abs(a - b) > _MAX_SHIFT_SPREAD for a, b in combinations(shifts, 2)):
        return []
    slope, offset = np.polyfit(onsets, shifts, 1)
    bend = PRIORS.axis.kinds[-1][-1] * onsets  # A dispersion that is off varies along the detector.
    on_a_line = np.all(np.abs(shifts - slope * onsets - offset) <= np.hypot(_CHEMICAL_SHIFT, bend))
    steepest = _MAX_STRETCH * (_BEND_FACTOR if len(sharp) > 2 else 1.2)
    if not (
        on_a_line
        and _MIN_STRETCH < abs(slope) < steepest
        and abs(slope) * np.ptp(onsets) > _MAX_SHIFT_SPREAD
    ):
        return []
    listed = ", ".join(f"{edge.name} {edge.shift:+.0f}" for edge in sharp)
    return [
        Code.DISPERSION_OFF(
            f"The edges are off by more the higher they lie ({listed} eV), as if the dispersion "
            f"were {100 * abs(slope):.1f} % too {'large' if slope > 0 else 'small'}. They are "
            "fitted where they lie, so ratios hardly suffer. For true energies and areal "
            f"densities, divide the axis's scale by {1 + slope:.3f}. If the axis is right, an "
            "element is misnamed.",
            factor=1 + slope,
            shifts={edge.name: edge.shift for edge in sharp},
        )
    ]
