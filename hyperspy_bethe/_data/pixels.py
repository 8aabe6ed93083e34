"""The arrays that differ from pixel to pixel."""

from typing import NamedTuple

import numpy as np

from hyperspy_bethe._arrays import AnyArray, Floats


class Pixels(NamedTuple):
    """Per-pixel inputs, which share their leading axes. None means the same for all pixels."""

    counts: AnyArray
    low_loss: AnyArray = None
    variance: AnyArray = None
    #: The values of the design's fixed terms.
    fixed: AnyArray = None
    #: True, on a last axis of length one, where a pixel is not to be fitted.
    skip: AnyArray = None

    def at(self, index: AnyArray) -> "Pixels":
        """Return the pixels at this index of the leading axes."""
        return Pixels(*(None if array is None else array[index] for array in self))

    def loaded(self) -> "Pixels":
        """Return the pixels in memory, which computes lazy arrays."""
        return Pixels(*(None if array is None else np.asarray(array) for array in self))

    def flattened(self) -> "Pixels":
        """Return the pixels with one row each."""
        return Pixels(*(None if a is None else a.reshape(-1, a.shape[-1]) for a in self))


def mean_spectrum(spectra: Floats) -> Floats:
    """Return the mean over rows, with no step where some have NaN, and NaN where all have."""
    present = np.isfinite(spectra)
    if present.all():
        return spectra.mean(axis=0, dtype=float)
    filled = np.where(present, spectra, 0)
    common = present.all(axis=0)
    levels = np.abs(filled[:, common]).sum(axis=1, dtype=float) + np.finfo(float).tiny
    with np.errstate(invalid="ignore"):
        return filled.sum(axis=0, dtype=float) / (levels / levels.mean() @ present)
