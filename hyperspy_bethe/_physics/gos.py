"""A tabulated generalized oscillator strength (GOS), and the cross section that it gives."""

from dataclasses import dataclass

import numpy as np

from .._arrays import Floats
from .constants import BARN, BOHR, HARTREE
from .kinematics import Microscope, momentum_quadrature


@dataclass(frozen=True, eq=False)
class Gos:
    """`strength[energy, q]`, with `energy` in eV from the ionisation threshold and `q` in 1/bohr.

    The strength is per eV for a continuum, and a plain number for lines.
    """

    energy: Floats
    q: Floats
    strength: Floats

    def scaled(self, factor: float) -> "Gos":
        return Gos(self.energy, self.q, factor * self.strength)


def collected(gos: Gos, threshold: float, microscope: Microscope, retarded: bool = False) -> Floats:
    """The cross section at `threshold + gos.energy` (eV), in barn/eV, or in barn for lines.

    It is per electron that would have entered the spectrometer unscattered, because the low loss
    that measures the dose has passed the same aperture. That matters if the probe overfills it.
    """
    loss = threshold + gos.energy
    q, weights = momentum_quadrature(loss, microscope, retarded)
    integral = np.array(
        [
            np.interp(q[i], gos.q, strength, right=0.0) @ weights[i]
            for i, strength in enumerate(gos.strength)
        ]
    )
    integral /= microscope.transmission
    return np.pi * (BOHR * HARTREE) ** 2 / BARN * integral / (loss * microscope.effective_energy)
