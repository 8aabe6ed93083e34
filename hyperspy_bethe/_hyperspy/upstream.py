"""The classes of HyperSpy and eXSpy that the model builds on.

They have no types, so a subclass of theirs would pass for having any attribute. `upstream.pyi`
declares what we use of them, private names included. Check it before raising the caps on their
versions.
"""

from exspy.components import EELSCLEdge
from exspy.models import EELSModel
from hyperspy.component import Component, Parameter

__all__ = ["Component", "EELSCLEdge", "EELSModel", "Parameter"]
