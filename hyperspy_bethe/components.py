"""The components that a :class:`~hyperspy_bethe.BetheModel` is made of."""

from ._model.discrepancy import BetheDiscrepancy
from ._model.edge import BetheEdge
from ._model.smooth import BetheBackground, BetheReference
from ._model.standards import BetheStandards

__all__ = ["BetheBackground", "BetheDiscrepancy", "BetheEdge", "BetheReference", "BetheStandards"]
