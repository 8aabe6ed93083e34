"""Find the channels that a spectrum lacks: NaN, padding at its ends, and runs of zeros."""

import numpy as np

from hyperspy_bethe._arrays import Bools, Floats, Ints

from .look import ELECTRONS_DUE

#: What was due in a run of zeros is judged by this many channels beside it.
_BESIDE = 7
#: A channel beside it that is below this share of the next has been interpolated with it.
_INTERPOLATED_SHARE = 0.8


def without_padding_zeros(
    counts: Floats, odd: Bools, fitted: Bools, gain: float
) -> tuple[Floats, Ints]:
    """Return the spectra with NaN for what they lack, and how many fitted channels each lacks.

    That count is -1 if it lacks them all. Alignment pads a spectrum with NaN or with zeros. Only
    the `odd` rows hold anything that is not finite. The spectra are copied if they must change.
    """
    first, last = np.flatnonzero(fitted)[[0, -1]]
    span, missing = slice(first, last + 1), np.zeros(len(counts), np.int64)
    rows = np.flatnonzero(odd | (counts[:, first] == 0) | (counts[:, last] == 0))
    own = counts[rows, span]
    _blank_padding(own, gain)
    _blank_padding(own[:, ::-1], gain)
    present = np.isfinite(own)
    filled = np.any(present & (own != 0) & fitted[span], axis=1)
    missing[rows] = np.where(filled, np.sum(~present & fitted[span], axis=1), -1)
    if not present.all():
        counts = counts.copy()
        counts[rows, span] = np.where(present, own, np.nan)
    return counts, missing


def _blank_padding(rows: Floats, gain: float) -> None:
    """Set the zeros that the rows start with to NaN, where they are no chance."""
    size, ends = rows.shape[1], np.argmax(rows != 0, axis=1)
    beside = np.minimum(ends[:, None] + 1 + np.arange(_BESIDE), size - 1)
    levels = np.fmin.reduce(np.take_along_axis(rows, beside, axis=1), axis=1)
    for row in np.flatnonzero((levels * ends > ELECTRONS_DUE * gain) & (ends < size - 1 - _BESIDE)):
        # The channel next to the padding has been interpolated with it.
        rows[row, : ends[row] + 1] = np.nan


def zeroed_near(row: Floats, suspect: int, electron: float) -> slice | None:
    """Return a run of zeros between the ends at the `suspect` channel, if it is no chance."""
    if row[suspect]:
        return None
    start = suspect + 1 - int(np.argmax(row[suspect::-1] != 0))
    stop = suspect + int(np.argmax(row[suspect:] != 0))
    if not 0 < start <= suspect < stop:
        return None
    before, after = row[max(start - _BESIDE, 0) : start][::-1], row[stop : stop + _BESIDE]
    sides = np.r_[before[1:], after[1:], max(before[0], after[0])]
    # Noise about zero, as in vacuum, has its channels on both sides of it.
    if not sides.min() * (stop - start) > max(ELECTRONS_DUE * electron, 2 * sides.std()):
        return None
    start -= int(before[0] < _INTERPOLATED_SHARE * before[:3].max())
    stop += int(after[0] < _INTERPOLATED_SHARE * after[:3].max())
    return slice(start, stop)


def breaks_off(row: Floats, suspect: int, electron: float) -> bool:
    """Return whether the counts drop to zero at the `suspect` channel, and come back later."""
    zeros = suspect + np.flatnonzero(row[suspect : suspect + 2] == 0)
    if not zeros.size or not row[: zeros[0]].any():
        return False
    start = int(np.flatnonzero(row[: zeros[0]])[-1]) + 1
    before, due = row[max(start - _BESIDE, 0) : start], ELECTRONS_DUE * electron
    return bool(before.min() > due and not row[start : start + 3].any() and row[start:].sum() > due)
