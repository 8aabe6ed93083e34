"""A first look at each spectrum: what is missing from it, and which weights suit it."""

import numpy as np

from .._arrays import Bools, Floats, Ints
from .jit import compiled, entry_point

#: A run of zeros is padding if this many electrons were due in it.
_DUE = 40.0


@entry_point
def screen(
    counts: Floats,
    fitted: Bools,
    gain: float,
    offset: float,
    bin_size: int,
    log_shapes: Floats,
    missing: Ints,
    scores: Floats,
) -> None:
    """Set what is missing to NaN, count it (-1 if nothing is left), and score the weight shapes.

    Alignment pads a spectrum with NaN or with zeros. A shape's score is the log likelihood under
    it of the spectrum, summed in bins of `bin_size`.
    """
    n = fitted.size
    first, last = 0, n - 1
    while first < last and not fitted[first]:
        first += 1
    while last > first and not fitted[last]:
        last -= 1
    for p in range(len(counts)):
        spectrum = counts[p]
        _blank_padding(spectrum, first, last, 1, gain)
        _blank_padding(spectrum, last, first, -1, gain)
        absent = filled = 0
        for b in range(log_shapes.shape[1]):
            part, used = spectrum[b * bin_size : (b + 1) * bin_size], fitted[b * bin_size :]
            total = 0.0
            for i in range(part.size):
                value = part[i]
                finite = abs(value) < np.inf
                absent += used[i] & (not finite)
                filled += used[i] & finite & (value != 0)
                total += value - offset if used[i] & finite else 0.0
            for k in range(len(log_shapes)):
                scores[p, k] += total * log_shapes[k, b]
        if absent:
            for i in range(n):
                if not abs(spectrum[i]) < np.inf:
                    spectrum[i] = np.nan
        missing[p] = absent if filled else -1


@compiled
def _blank_padding(spectrum: Floats, start: int, stop: int, step: int, gain: float) -> None:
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
