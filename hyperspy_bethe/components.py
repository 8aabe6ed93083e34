"""The components that a :class:`~hyperspy_bethe.BetheModel` is made of."""

from hyperspy_bethe._hyperspy.discrepancy import BetheDiscrepancy
from hyperspy_bethe._hyperspy.edge import BetheEdge
from hyperspy_bethe._hyperspy.smooth import BetheBackground, BetheReference
from hyperspy_bethe._hyperspy.standards import BetheStandards

__all__ = ["BetheBackground", "BetheDiscrepancy", "BetheEdge", "BetheReference", "BetheStandards"]
