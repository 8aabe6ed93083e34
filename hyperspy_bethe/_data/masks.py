"""Masks, in HyperSpy's sense: True leaves out."""

from typing import Any

import numpy as np

from hyperspy_bethe._arrays import Bools
from hyperspy_bethe._io.axes import electronvolts


def navigation_mask(
    given: Any, shape: tuple[int, ...], channels: int, name: str = "navigation_mask"
) -> Bools:
    """Check a mask of pixels, and return it as booleans of the map's `shape`.

    The number of `channels` serves to recognise a signal mask that was passed in its place.
    """
    mask = _booleans(name, given)
    axes = given.axes_manager.signal_axes if hasattr(given, "axes_manager") else []
    over_energy = len(axes) == 1 and electronvolts(axes[0].units)
    if over_energy or (mask.shape == (channels,) and mask.shape != shape):
        raise ValueError(
            f"{name} has one value per energy channel, but must have one per pixel. To leave out "
            "channels, pass it as signal_mask."
        )
    if mask.shape != shape and not (mask.size == 1 and shape == (1,)):
        raise ValueError(
            f"{name} has shape {mask.shape}, but the map has {shape}. Arrays are ordered (y, x), "
            "the reverse of HyperSpy's navigation shape."
        )
    return mask.reshape(shape)


def signal_mask(given: Any, channels: int) -> Bools:
    """Check a mask of energy channels, and return it as booleans."""
    mask = _booleans("signal_mask", given)
    if mask.shape != (channels,):
        raise ValueError(
            f"signal_mask has shape {mask.shape}, but needs one value for each of the {channels} "
            "energy channels. To leave out pixels, use navigation_mask."
        )
    return mask


def _booleans(name: str, given: Any) -> Bools:
    mask = np.asarray(given.data if hasattr(given, "axes_manager") else given)
    if mask.dtype.kind not in "biuf" or not np.isin(mask, (0, 1)).all():
        raise TypeError(
            f"{name} must hold True, for what is left out, and False, and nothing else."
        )
    return mask.astype(bool)
