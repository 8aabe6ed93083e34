"""A first look at each spectrum, for what is missing from it."""

import numpy as np

from hyperspy_bethe._arrays import AnyArray, Floats, Ints
from hyperspy_bethe._compiled.jit import compiled, entry_point
from hyperspy_bethe._compiled.kernels import copy
from hyperspy_bethe._compiled.lanes import summed

#: A run of zeros is padding if this many electrons were due in it.
_DUE = 40.0


@entry_point
def screen(source: AnyArray, channels: Ints, gain: float, counts: Floats, missing: Ints) -> None:
    """Copy spectra to `counts` with NaN for what is missing, and count that; -1 means all.

    Alignment pads a spectrum with NaN or with zeros. `channels` lists those that are fitted.
    """
    first, last = channels[0], channels[-1]
    for p in range(len(counts)):
        given, spectrum = source[p], counts[p]
        copy(given, spectrum)
        missing[p] = 0
        if _size(given[first : last + 1]) < np.inf and given[first] != 0 and given[last] != 0:
            continue
        _blank_padding(spectrum, first, last, gain)
        _blank_padding(spectrum, last, first, gain)
        filled = False
        for i in channels:
            if abs(spectrum[i]) < np.inf:
                filled |= spectrum[i] != 0
            else:
                spectrum[i] = np.nan
                missing[p] += 1
        if not filled:
            missing[p] = -1


@summed
def _size(counts: AnyArray) -> AnyArray:
    return abs(counts)


@compiled
def _blank_padding(spectrum: Floats, start: int, stop: int, gain: float) -> None:
    step = 1 if stop > start else -1
    end = start
    while end != stop and spectrum[end] == 0:
        end += step
    if end == start or abs(stop - end) < 8:
        return
    level = np.inf
    for i in range(end + step, end + 8 * step, step):
        level = min(level, spectrum[i])
    if level * abs(end - start) > _DUE * gain:
        # The channel next to the padding has been interpolated with it.
        for i in range(start, end + step, step):
            spectrum[i] = np.nan
