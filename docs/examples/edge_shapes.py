"""Write the table of coarse cross sections with which `identify` works.

Run it after a change to the atom. It computes every element, in ten minutes the first time.
"""

from pathlib import Path

import numpy as np
from _shared import Floats
from scipy.interpolate import make_interp_spline
from tqdm import tqdm

from hyperspy_bethe._physics.edges import Subshell, atomic_number
from hyperspy_bethe._physics.kinematics import Microscope
from hyperspy_bethe._survey.edges import table

#: A minor edge changes slowly from one element to the next, so it is computed for one in this many.
STRIDE = 5


def main() -> None:
    microscopes = [Microscope(table.BEAM_ENERGY, 0, angle) for angle in table.ANGLES]
    series: dict[str, list[Subshell]] = {}
    for subshell in table.tabulated_subshells():
        series.setdefault(subshell.name, []).append(subshell)
    ends = {members[end] for members in series.values() for end in (0, -1)}
    computed = {
        s: np.array([table.computed_row(s, microscope) for microscope in microscopes])
        for s in tqdm(table.tabulated_subshells())
        if s.major or s in ends or atomic_number(s.element) % STRIDE == 2
    }
    rows = {}
    for members in series.values():
        known = {atomic_number(s.element): computed[s] for s in members if s in computed}
        for s in members:
            rows[s.label] = computed[s] if s in computed else between(known, s)
    np.savez_compressed(Path(table.__file__).with_name(table.FILE), **table.packed(rows))


def between(known: dict[int, Floats], subshell: Subshell) -> Floats:
    """Roots are interpolated: they are nearly as straight as logarithms, and a line may be zero."""
    roots = make_interp_spline(list(known), np.array(list(known.values())) ** 0.25, k=1)
    return roots(atomic_number(subshell.element)) ** 4


if __name__ == "__main__":
    main()
