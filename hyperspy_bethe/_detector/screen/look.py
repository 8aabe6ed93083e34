"""One quick pass over many spectra, which finds the few places that need a closer look."""

from typing import NamedTuple

import numpy as np

from hyperspy_bethe._arrays import AnyArray, Floats, Ints
from hyperspy_bethe._jit import kernel

#: A fault stands out by this many standard deviations and as many electrons, which allows for the
#: long tail of Poisson noise at low dose.
FAULT_SIGMAS = 8.0
#: Zeros are no chance if this many electrons were due in them.
ELECTRONS_DUE = 40.0
#: A block has this many channels, or fewer if a spectrum would not have that many blocks.
_BLOCK_CHANNELS, _FEWEST_BLOCKS = (8, 64), 16


class Law(NamedTuple):
    """The roughness of sound spectra: `base`, plus `slope` times the counts above `knee`.

    Roughness is the square of a fourth difference between every other channel, scaled to be the
    variance of white noise.
    """

    base: float
    slope: float
    knee: float

    def at(self, levels: AnyArray) -> AnyArray:
        return self.base + self.slope * np.maximum(levels - self.knee, 0)


class Usual(NamedTuple):
    """How far a channel of a sound spectrum lies from the mean of two others.

    Those are its neighbours, in the first row of `noise` and `shares`, or the channels `reach` away
    in the second. It is that many times the noise, plus that share of their counts. By block,
    `factors` multiply the law's variance, and are NaN where nothing is recorded.
    """

    law: Law
    reach: int
    factors: Floats
    noise: Floats
    shares: Floats


class Look(NamedTuple):
    """By spectrum and block: the mean counts, their roughness, and a suspect channel or -1."""

    levels: AnyArray
    roughness: AnyArray
    suspects: Ints


def block_size(channels: int) -> int:
    return int(np.clip(channels // _FEWEST_BLOCKS, *_BLOCK_CHANNELS))


def block_count(channels: int) -> int:
    """The last block takes the channels that are left over."""
    return max(channels // block_size(channels), 1)


def look_at(rows: AnyArray, usual: Usual, unit: float) -> Look:
    """Look at spectra that have more than `usual.reach` channels.

    The work is in single precision and in this `unit` of the counts, as are the law and the levels.
    """
    if rows.dtype != np.float32:
        rows, unit = np.multiply(rows, 1 / unit, out=np.empty(rows.shape, np.float32)), 1.0
    shape = len(rows), usual.factors.size
    out = Look(np.empty(shape, np.float32), np.empty(shape, np.float32), np.empty(shape, np.int32))
    numbers = [1 / unit, *usual.law, *FAULT_SIGMAS * usual.noise, FAULT_SIGMAS * usual.law.slope]
    _look(
        np.ascontiguousarray(rows),
        np.array([*numbers, ELECTRONS_DUE * usual.law.slope, 0.5, 4, 6], np.float32),
        usual.factors.astype(np.float32),
        usual.shares.astype(np.float32),
        block_size(rows.shape[1]),
        np.empty(rows.shape[1] + 2 * max(usual.reach, 4), np.float32),
        np.empty(rows.shape[1], np.float32),
        *out,
    )
    return out


@kernel
def _look(
    rows: AnyArray,
    numbers: AnyArray,
    factors: AnyArray,
    shares: AnyArray,
    size: int,
    padded: AnyArray,
    excess: AnyArray,
    levels: AnyArray,
    roughness: AnyArray,
    suspects: AnyArray,
) -> None:
    """All numbers are of one type, so that the loops are vectorised in single precision.

    A row is mirrored at its ends. A block that is not finite is suspect too.
    """
    scale, base, slope, knee = numbers[0], numbers[1], numbers[2], numbers[3]
    electrons, due, half, four, six = numbers[6], numbers[7], numbers[8], numbers[9], numbers[10]
    n, zero = rows.shape[1], half - half
    reach = (padded.size - n) // 2
    for p in range(len(rows)):
        row, middle = rows[p], padded[reach:]
        for i in range(n):
            middle[i] = row[i] * scale
        for i in range(1, reach + 1):
            padded[reach - i], middle[n - 1 + i] = middle[i], middle[n - 1 - i]
        last = zero
        for j in range(factors.size):
            start = j * size
            count = n - start if j == factors.size - 1 else size
            x, total, rough, zeros = padded[start + reach - 4 :], zero, zero, zero
            for i in range(count):
                bend = x[i] + x[i + 8] - four * (x[i + 2] + x[i + 6]) + six * x[i + 4]
                total += x[i + 4]
                rough += bend * bend
                zeros += half + half if x[i + 4] == zero else zero
            level = total / np.float32(count)
            levels[p, j], roughness[p, j], suspects[p, j] = (
                level,
                rough / np.float32(70 * count),
                -1,
            )
            sigma = np.sqrt(factors[j] * (base + slope * (level - knee if level > knee else zero)))
            near, far = electrons + numbers[4] * sigma, electrons + numbers[5] * sigma
            before, after = padded[start:], padded[start + 2 * reach :]
            of_near, of_far, seen = shares[0, start:], shares[1, start:], False
            for i in range(count):
                a, b = half * (x[i + 3] + x[i + 5]), half * (before[i] + after[i])
                first = abs(x[i + 4] - a) - of_near[i] * abs(a) - near
                second = abs(x[i + 4] - b) - of_far[i] * abs(b) - far
                excess[i] = first if first > second else second
                seen |= excess[i] > zero
            zeroed, last = zeros * (level if level > last else last) > due, level
            unknown = level - level != zero
            if (seen or zeroed or unknown) and factors[j] > zero:
                worst = 0
                for i in range(count):
                    if excess[i] > excess[worst] if seen else x[i + 4] == zero:
                        worst = i
                suspects[p, j] = start + worst
