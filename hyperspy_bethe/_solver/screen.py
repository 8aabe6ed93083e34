"""A first look at each spectrum, for what is missing from it."""

import numpy as np

from hyperspy_bethe._arrays import Bools, Floats, Ints

from .products import row_sums

#: A run of zeros is padding if this many electrons were due in it, by this many channels beside it.
_DUE, _BESIDE = 40.0, 7


def screen(counts: Floats, fitted: Bools, gain: float) -> Ints:
    """Set what is missing from the spectra to NaN, and count it in each; -1 means all.

    Alignment pads a spectrum with NaN or with zeros.
    """
    first, last = np.flatnonzero(fitted)[[0, -1]]
    within, missing = counts[:, first : last + 1], np.zeros(len(counts), np.int64)
    odd = np.flatnonzero(
        ~np.isfinite(row_sums(counts)) | (within[:, 0] == 0) | (within[:, -1] == 0)
    )
    if odd.size:
        own, used = within[odd], fitted[first : last + 1]
        _blank_padding(own, gain)
        _blank_padding(own[:, ::-1], gain)
        present = np.isfinite(own)
        own[~present] = np.nan
        filled = np.any(present & (own != 0) & used, axis=1)
        within[odd], missing[odd] = own, np.where(filled, np.sum(~present & used, axis=1), -1)
    return missing


def _blank_padding(rows: Floats, gain: float) -> None:
    """Set the zeros that the rows start with to NaN, where they are no chance."""
    size, ends = rows.shape[1], np.argmax(rows != 0, axis=1)
    beside = np.minimum(ends[:, None] + 1 + np.arange(_BESIDE), size - 1)
    levels = np.fmin.reduce(np.take_along_axis(rows, beside, axis=1), axis=1)
    for row in np.flatnonzero((levels * ends > _DUE * gain) & (ends < size - 1 - _BESIDE)):
        # The channel next to the padding has been interpolated with it.
        rows[row, : ends[row] + 1] = np.nan
