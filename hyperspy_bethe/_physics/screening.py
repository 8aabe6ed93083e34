"""Screening of a transition by the other electrons of its orbital, in Hartree atomic units.

The field of the beam polarises the orbital, which weakens the field that each of its electrons
feels. This moves strength from white lines to energies far above the edge and conserves its sum.
It is the time-dependent LDA of Zangwill and Soven (Phys. Rev. A 21, 1561), solved as Casida's
eigenvalue problem.
"""

import numpy as np

from .._arrays import Floats
from .atom import exchange_correlation_potential


def interaction(r: Floats, dr: Floats, density: Floats, order: int) -> Floats:
    """The matrix [r, r'] of the energy between two radial densities of the same multipole order.

    `density` is that of all the atom's electrons at `r`.
    """
    inner, outer = np.minimum.outer(r, r), np.maximum.outer(r, r)
    coulomb = (inner / outer) ** order / ((2 * order + 1) * outer)
    more, less = (exchange_correlation_potential(density * factor) for factor in (1.001, 0.999))
    local = (more - less) / (0.002 * density) / (4 * np.pi * r**2)
    # The trapezoidal rule overshoots at the cusp r = r' by this much (Euler-Maclaurin).
    cusp = dr**2 / (12 * r**2)
    return dr[:, None] * coulomb * dr + np.diag((local - cusp) * dr)


def screened(losses: Floats, densities: Floats, kernel: Floats) -> tuple[Floats, Floats]:
    """The energy losses of the normal modes of coupled transitions, and those [transition, mode].

    `densities` [transition, r] are each scaled by the root of twice the loss times the number of
    electrons that can make the transition.
    """
    squares, modes = np.linalg.eigh(np.diag(losses**2) + densities @ kernel @ densities.T)
    return np.sqrt(squares), modes
