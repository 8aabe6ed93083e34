"""A first look at each spectrum, for what is missing from it."""

import numpy as np

from .._arrays import AnyArray, Floats, Ints
from .jit import compiled, entry_point

#: A run of zeros is padding if this many electrons were due in it.
_DUE = 40.0


@entry_point
def screen(source: AnyArray, fitted: Floats, gain: float, counts: Floats, missing: Ints) -> None:
    """Copy spectra to `counts` with NaN for what is missing, and count that; -1 means all.

    Alignment pads a spectrum with NaN or with zeros. `fitted` is 1 or 0 for each channel.
    """
    n = fitted.size
    first, last = 0, n - 1
    while first < last and fitted[first] == 0:
        first += 1
    while last > first and fitted[last] == 0:
        last -= 1
    for p in range(len(counts)):
        given, spectrum = source[p], counts[p]
        size = 0.0
        for i in range(n):
            value = np.float64(given[i])
            spectrum[i] = value
            size += abs(value) if fitted[i] > 0 else 0.0
        missing[p] = 0
        if size < np.inf and spectrum[first] != 0 and spectrum[last] != 0:
            continue
        _blank_padding(spectrum, first, last, gain)
        _blank_padding(spectrum, last, first, gain)
        filled = False
        for i in range(first, last + 1):
            if fitted[i] > 0 and abs(spectrum[i]) < np.inf:
                filled |= spectrum[i] != 0
            elif fitted[i] > 0:
                spectrum[i] = np.nan
                missing[p] += 1
        if not filled:
            missing[p] = -1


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
