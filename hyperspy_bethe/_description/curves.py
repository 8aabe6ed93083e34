"""The fit of one spectrum, as curves that can be drawn."""

from dataclasses import dataclass

import numpy as np

from hyperspy_bethe._arrays import Floats


@dataclass(frozen=True, eq=False)
class Curves:
    """A spectrum, its fit and the fit's parts, in counts per channel against `energy` in eV.

    All but `data` are NaN if the fit failed. `model` and `sigma` are NaN in channels that were not
    fitted.

    `background`, `edges` (atomic shapes), `fine_structure` and `others` (references and the like)
    add up to the model. `windows` gives each window's start and stop in eV.
    """

    energy: Floats
    data: Floats
    model: Floats
    sigma: Floats
    background: Floats
    edges: dict[str, Floats]
    fine_structure: dict[str, Floats]
    others: dict[str, Floats]
    windows: dict[str, tuple[float, float]]

    @classmethod
    def unfitted(cls, energy: Floats, data: Floats) -> "Curves":
        """Return the curves of a spectrum that has no fit."""
        none = np.full(energy.size, np.nan)
        return cls(energy, np.asarray(data, float), none, none, none, {}, {}, {}, {})

    @property
    def residuals(self) -> Floats:
        """The data less the model, in standard deviations."""
        with np.errstate(all="ignore"):
            return (self.data - self.model) / self.sigma
