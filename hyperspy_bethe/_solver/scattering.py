"""The misfit of pixels that each have their own low loss or weights, and its slopes."""

from typing import NamedTuple

import numpy as np
from ducc0 import fft

from hyperspy_bethe._arrays import AnyArray, Floats, Ints
from hyperspy_bethe._jit import kernel

from .factor import Factor
from .products import product

#: Transforms are in single precision, which halves their time. This is their relative error.
ROUNDING = 2e-7
#: So many values are transformed at a time. More leave the processor's cache, and with fewer the
#: threads wait for each other in Python.
_VALUES = 2**18
#: Rows are transformed in groups of this many. One that is left over would be rounded differently.
_GROUP = 16
#: Rows get this many spare columns, since a power of two between them would defeat the cache.
_SPARE = 16
#: Low losses are compared at about this many frequencies.
_COMPARED = 48


class Misfit(NamedTuple):
    """The residuals' weighted squares, and their weighted products with the model's columns."""

    squares: Floats
    by_unknown: Floats
    by_hat: Floats
    #: The low losses' Fourier components at the `Scattering.frequencies`.
    components: AnyArray


class Scattering:
    """The factor's design with other `low_losses` and `weights`, a row for each pixel or all."""

    def __init__(self, factor: Factor, low_losses: AnyArray, weights: Floats) -> None:
        self._factor, self._weights, size = factor, weights, factor.design.transform_size
        self.frequencies = factor.design.frequencies(_COMPARED)
        self._first, self._most = low_losses.shape[1] - 1, _in_groups(_VALUES // size)
        self._size = size
        self._low_losses = low_losses

    def misfit(self, rows: Ints, counts: AnyArray, unknowns: Floats, hats: Floats) -> Misfit:
        """Return the misfit of the pixels `rows`, given their counts and their fits."""
        free, boxes = self._factor.design.free, self._factor.hats.boxes
        terms, plain = self._factor.scattered_terms, np.flatnonzero(free.plain.any(axis=1))
        place = slice(boxes.size - terms.shape[1], boxes.size)
        amounts, heights = (
            unknowns[:, free.is_scattered].astype(np.float32),
            hats.astype(np.float32),
        )
        out = Misfit(
            np.empty(rows.size),
            np.zeros_like(unknowns),
            np.empty_like(hats),
            np.empty((rows.size, self.frequencies.size), np.complex64),
        )
        height = _in_groups(min(self._most, rows.size))
        single, weighted, padded, filtered = np.zeros((4, height, self._size + _SPARE), np.float32)
        transfers, spectra = np.zeros((2, height, self._size // 2 + 1), np.complex64)
        for start in range(0, rows.size, self._most):
            part, size = slice(start, start + self._most), min(self._most, rows.size - start)
            boxes.add(heights[part], product(amounts[part], terms, single[:size, place]))
            low_losses = self._low_losses[rows[part] if len(self._low_losses) > 1 else [0]]
            padded[: len(low_losses), : self._first + 1] = low_losses
            filled = _in_groups(len(low_losses))
            fft.r2c(padded[:filled, : self._size], axes=(1,), out=transfers[:filled])
            own_transfers = transfers[: len(low_losses)]
            out.components[part] = own_transfers[:, self.frequencies]
            convolved = self._filtered(single, size, own_transfers, 1, (spectra, filtered))
            own = rows[part] if len(self._weights) > 1 else np.zeros_like(rows[part])
            _subtract(
                (counts[part], convolved, self._first),
                (unknowns[part], free.plain, plain),
                (self._weights, own, weighted),
                (out.squares[part], out.by_unknown[part], np.empty(counts.shape[1])),
            )
            back = self._filtered(weighted, size, own_transfers, -1, (spectra, filtered))
            out.by_hat[part] = boxes.sums(back)
            out.by_unknown[part, free.is_scattered] += product(back[:, place], terms.T)
        return out

    def _filtered(
        self,
        padded: AnyArray,
        count: int,
        transfers: AnyArray,
        sign: int,
        buffers: tuple[AnyArray, AnyArray],
    ) -> AnyArray:
        """Convolve `count` rows with the low losses of these transforms, into the last buffer.

        A negative `sign` correlates them.
        """
        if not self._first:
            return padded[:count] * transfers[:, :1].real
        size, height = self._size, _in_groups(count)
        spectra, out = (own[:height] for own in buffers)
        fft.r2c(padded[:height, :size], axes=(1,), out=spectra)
        _multiply(spectra[:count].view(np.float32), transfers.view(np.float32), np.float32(sign))
        fft.c2r(spectra, axes=(1,), lastsize=size, forward=False, inorm=2, out=out[:, :size])
        return out[:count]


def _in_groups(rows: int) -> int:
    """Round a count of rows up to whole groups, and to one at least."""
    return max(-(-rows // _GROUP), 1) * _GROUP


@kernel
def _multiply(spectra: AnyArray, transfers: AnyArray, sign: np.float32) -> None:
    """Multiply complex numbers, given as pairs, with the `transfers` or with their conjugates."""
    for p in range(len(spectra)):
        own, other = spectra[p], transfers[p if len(transfers) > 1 else 0]
        for i in range(own.size // 2):
            a, b, c, d = own[2 * i], own[2 * i + 1], other[2 * i], sign * other[2 * i + 1]
            own[2 * i], own[2 * i + 1] = a * c - b * d, a * d + b * c


@kernel
def _subtract(
    spectra: tuple[AnyArray, AnyArray, int],
    smooth: tuple[Floats, Floats, Ints],
    weighing: tuple[Floats, Ints, AnyArray],
    out: tuple[Floats, Floats, Floats],
) -> None:
    """Take the convolved and the plain parts of the model off the counts, and weigh what is left.

    The measured channels of `convolved` and of `weighted` begin at `first`. `left` is room for
    one row.
    """
    (counts, convolved, first), (unknowns, plain, used) = spectra, smooth
    (weights, rows, weighted), (squares, by_unknown, left) = weighing, out
    for p in range(len(counts)):
        given, edges, own = counts[p], convolved[p, first:], weights[rows[p]]
        for i in range(left.size):
            left[i] = np.float64(given[i]) - edges[i]
        for a in used:
            amount, column = unknowns[p, a], plain[a]
            for i in range(left.size):
                left[i] -= amount * column[i]
        square, passed = 0.0, weighted[p, first:]
        for i in range(left.size):
            value = left[i] if own[i] > 0 else 0.0
            passed[i] = left[i] = own[i] * value
            square += own[i] * value * value
        squares[p] = square
        for a in used:
            total, column = 0.0, plain[a]
            for i in range(left.size):
                total += left[i] * column[i]
            by_unknown[p, a] = total
