"""The components that are not convolved: the background, and measured patterns."""

from typing import Any

import numpy as np
from hyperspy.component import Component
from numpy.typing import ArrayLike

from .._arrays import Floats
from .._fitting.background import power_laws
from .base import BetheComponent

_AMOUNTS = ["c1", "c2", "c3", "c4"]


class BetheBackground(BetheComponent):
    """A sum of four power laws, with the exponents 1, 7/3, 11/3 and 5.

    The fit keeps it non-negative, descending and convex over the fitted range.

    Parameters
    ----------
    reference_energy
        In eV. The parameters ``c1`` to ``c4`` are each power law's counts per eV there.
    """

    def __init__(self, reference_energy: float = 100.0) -> None:
        Component.__init__(self, _AMOUNTS, linear_parameter_list=_AMOUNTS)
        self.reference_energy = float(reference_energy)
        self.name = "background"
        self.isbackground, self.convolved = True, False
        self._whitelist["reference_energy"] = ("init", self.reference_energy)

    def function(self, x: ArrayLike) -> Floats:
        """Counts per eV at the energies `x`."""
        return self.function_nd(x, [p.value for p in self.parameters])

    def function_nd(self, axis: ArrayLike, parameters_values: Any = None) -> Floats:
        """The same for every pixel."""
        energy = np.asarray(axis, float)
        amounts = np.stack(list(self._maps(parameters_values).values()), axis=-1)
        values = amounts @ power_laws(energy.ravel(), self.reference_energy)
        return values.reshape(amounts.shape[:-1] + energy.shape)


class BetheReference(BetheComponent):
    """A measured pattern, such as a standard or stray light, times a non-negative ``amount``.

    Parameters
    ----------
    pattern
        Counts per channel.
    offset, dispersion
        The energy of its first channel and the width of a channel, in eV.
    """

    def __init__(self, pattern: ArrayLike, offset: float, dispersion: float) -> None:
        Component.__init__(self, ["amount"], linear_parameter_list=["amount"])
        self._pattern = np.array(pattern, float)
        self._energy = offset + dispersion * np.arange(self._pattern.size)
        self._dispersion = float(dispersion)
        self.name = "reference"
        self.convolved = False
        self.amount.bmin = 0.0
        given = {"pattern": self._pattern, "offset": float(offset), "dispersion": self._dispersion}
        self._whitelist.update({name: ("init", value) for name, value in given.items()})

    def function(self, x: ArrayLike) -> Floats:
        """Counts per eV at the energies `x`."""
        return self.function_nd(x, [self.amount.value])

    def function_nd(self, axis: ArrayLike, parameters_values: Any = None) -> Floats:
        """The same for every pixel."""
        pattern = np.interp(np.asarray(axis, float), self._energy, self._pattern) / self._dispersion
        return np.multiply.outer(self._maps(parameters_values)["amount"], pattern)
