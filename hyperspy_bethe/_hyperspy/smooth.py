"""The components that are not convolved: the background, and measured patterns."""

from typing import Any

import numpy as np
from numpy.typing import ArrayLike

from hyperspy_bethe._arrays import Floats
from hyperspy_bethe._spec.grid import Grid
from hyperspy_bethe._spec.terms import AMOUNT, POWER_LAWS, Background, Reference

from .base import BetheComponent
from .upstream import Component, Parameter


class BetheBackground(BetheComponent):
    """A sum of four power laws, with the exponents 1, 7/3, 11/3 and 5.

    The fit keeps it non-negative, descending and convex over the fitted range, unless the spectra
    had their background removed.

    Parameters
    ----------
    reference_energy
        In eV. The parameters ``c1`` to ``c4`` are each power law's counts per eV there.
    """

    def __init__(self, reference_energy: float = 100.0) -> None:
        Component.__init__(self, list(POWER_LAWS), linear_parameter_list=POWER_LAWS)
        self.reference_energy = float(reference_energy)
        self.name = "background"
        self.isbackground, self.convolved = True, False
        self._whitelist["reference_energy"] = ("init", self.reference_energy)

    def function(self, x: ArrayLike) -> Floats:
        """Counts per eV at the energies `x`."""
        return self.function_nd(x, [p.value for p in self.parameters])

    def function_nd(self, axis: ArrayLike, parameters_values: Any = None) -> Floats:
        """The same for every pixel."""
        return self._evaluated(axis, parameters_values)

    def _term(self) -> Background:
        findings = getattr(self.model, "_findings", None)
        return Background(
            name=self.name,
            convolved=bool(self.convolved),
            reference_energy=self.reference_energy,
            signed=bool(findings and findings.background_removed),
        )


class BetheReference(BetheComponent):
    """A measured pattern, such as a standard or stray light, times a non-negative ``amount``.

    Parameters
    ----------
    pattern
        Counts per channel.
    offset, dispersion
        The energy of its first channel and the width of a channel, in eV.
    """

    amount: Parameter

    def __init__(self, pattern: ArrayLike, offset: float, dispersion: float) -> None:
        Component.__init__(self, [AMOUNT], linear_parameter_list=[AMOUNT])
        self._pattern = np.array(pattern, float)
        self._grid = Grid(float(offset), float(dispersion), self._pattern.size)
        self.name = "reference"
        self.convolved = False
        self.amount.bmin = 0.0
        given = {"pattern": self._pattern, "offset": float(offset), "dispersion": float(dispersion)}
        self._whitelist.update({name: ("init", value) for name, value in given.items()})

    def function(self, x: ArrayLike) -> Floats:
        """Counts per eV at the energies `x`."""
        return self.function_nd(x, [self.amount.value])

    def function_nd(self, axis: ArrayLike, parameters_values: Any = None) -> Floats:
        """The same for every pixel."""
        return self._evaluated(axis, parameters_values)

    def _term(self) -> Reference:
        return Reference(
            name=self.name, convolved=bool(self.convolved), pattern=self._pattern, grid=self._grid
        )
