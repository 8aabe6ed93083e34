"""EELS quantification with fine structure held to the Bethe sum rule."""

from ._version import __version__

__all__ = ["__version__"]
