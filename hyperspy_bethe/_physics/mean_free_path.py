"""The inelastic mean free path of a solid, from its composition or from its density.

The first formula is that of Malis, Cheng and Egerton, J. Electron Microsc. Tech. 8 (1988) 193.
"""

from collections.abc import Sequence
from dataclasses import astuple

import numpy as np

from .._arrays import Floats
from .kinematics import Microscope, angular_quadrature

#: Its relative error in most inorganic solids, as its authors give it.
ERROR = 0.2
#: Past about this many mrad at 100 keV, outer electrons scatter little more. It falls with the
#: root of the beam energy.
_CUT_OFF = 20.0


def mean_free_path(shares: Floats, numbers: Sequence[int], microscope: Microscope) -> Floats:
    """In nm, for `shares` of the atoms with these atomic `numbers`, along the last axis."""
    z, beam = np.array(numbers, float), microscope.beam_energy
    loss = 7.6 * (shares @ z**1.3 / (shares @ z**0.3)) ** 0.36
    relativity = (1 + beam / 1022) / (1 + beam / 511) ** 2
    return 106 * relativity * beam / loss / np.log1p(2 * _aperture(microscope) * beam / loss)


def _aperture(microscope: Microscope) -> float:
    """In mrad: the one that takes as much of a parallel beam's plasmons."""
    theta, weights = angular_quadrature(microscope)
    # The zero-loss peak loses what the aperture cuts from the probe, just as the plasmons do.
    narrowest = 1e-5
    logarithm = weights @ (theta / (theta**2 + narrowest**2)) / microscope.transmission
    return float(
        min(1e3 * narrowest * np.exp(logarithm), _CUT_OFF * (100 / microscope.beam_energy) ** 0.5)
    )


def iakoubovskii(density: float, microscope: Microscope) -> float:
    """In nm, for a `density` in g/cm³; by Iakoubovskii's formula, as eXSpy has it."""
    from exspy.utils.eels import iMFP_angular_correction, iMFP_Iakoubovskii

    beam, *angles = astuple(microscope)
    return float(iMFP_Iakoubovskii(density, beam) * iMFP_angular_correction(density, beam, *angles))
