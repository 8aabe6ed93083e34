"""Products and sums over the channels of many spectra."""

from typing import NamedTuple

import numpy as np

from hyperspy_bethe._arrays import AnyArray, Floats, Ints
from hyperspy_bethe._jit import inlined, kernel

#: BLAS multiplies this many rows at a time, and rounds those that are left over differently.
_ROWS = 8
#: A block of a banded matrix has this many columns at least, and skips this share of the rows more.
_NARROWEST, _SAVING = 32, 0.17


def product(rows: AnyArray, matrix: AnyArray, out: AnyArray | None = None) -> Floats:
    """Return `rows @ matrix`, in such a way that a row's digits do not depend on the other rows."""
    whole = len(rows) // _ROWS * _ROWS
    out = np.empty((len(rows), matrix.shape[1]), matrix.dtype) if out is None else out
    if whole:
        # In single precision the rounding also depends on a row's place among many.
        groups = whole // _ROWS if matrix.dtype == np.float32 else 1
        left, into = (a[:whole].reshape(groups, whole // groups, a.shape[1]) for a in (rows, out))
        np.matmul(left, matrix, out=into)
    if whole < len(rows):
        rest = np.zeros((_ROWS, rows.shape[1]), matrix.dtype)
        rest[: len(rows) - whole] = rows[whole:]
        out[whole:] = (rest @ matrix)[: len(rows) - whole]
    return out


class Banded:
    """A matrix whose columns start or end with zeros, which its products skip."""

    def __init__(self, matrix: Floats) -> None:
        self.matrix, filled = matrix, matrix != 0
        size, used = len(matrix), filled.any(axis=0)
        starts = np.where(used, filled.argmax(axis=0), size).tolist()
        stops = np.where(used, size - filled[::-1].argmax(axis=0), 0).tolist()
        #: The first column, the first row and the end of the rows of each block.
        self._blocks: list[list[int]] = []
        for column, (start, stop) in enumerate(zip(starts, stops, strict=True)):
            last = self._blocks[-1] if self._blocks else None
            if last and (
                column - last[0] < _NARROWEST
                or abs(start - starts[last[0]]) + abs(stop - stops[last[0]]) < size * _SAVING
            ):
                last[1:] = min(last[1], start), max(last[2], stop)
            else:
                self._blocks.append([column, start, stop])

    def times(self, rows: Floats) -> Floats:
        """Return `rows @ matrix`."""
        end = self.matrix.shape[1]
        out = np.empty((len(rows), end), self.matrix.dtype)
        for first, start, stop in reversed(self._blocks):
            product(rows[:, start:stop], self.matrix[start:stop, first:end], out[:, first:end])
            end = first
        return out


def box_sums(rows: AnyArray, starts: Ints, stops: Ints) -> Floats:
    """Return each row's sums from each start to its stop."""
    out = np.empty((len(rows), starts.size))
    _box_sums(np.ascontiguousarray(rows), np.array([starts, stops], np.uint64), out)
    return out


@kernel
def _box_sums(rows: AnyArray, boxes: AnyArray, out: Floats) -> None:
    for p in range(len(rows)):
        _sum_boxes(rows[p], boxes, out[p])


@inlined
def _sum_boxes(row: AnyArray, boxes: AnyArray, out: Floats) -> None:
    for j in range(out.size):
        total, i = 0.0, boxes[0, j]
        while i < boxes[1, j]:  # Without a sign, an index needs no test for counting from the end.
            total += row[i]
            i += np.uint64(1)
        out[j] = total


def floats_of(rows: AnyArray, copy: bool = True) -> AnyArray:
    """Return the rows as floats, in single precision if that loses nothing, since it is quicker."""
    kind = "f4" if np.can_cast(rows.dtype, "f4") else "f8"
    return np.array(rows, kind, order="C") if copy else np.ascontiguousarray(rows, kind)


def row_sums(rows: AnyArray) -> Floats:
    """Return the sum of each row, in double precision. It is quicker than NumPy's."""
    return box_sums(rows, np.zeros(1, int), np.array(rows.shape[1:]))[:, 0]


def lengths_squared(*parts: Floats) -> Floats:
    """Return the sum of squares of each row, over all the parts."""
    return sum((np.einsum("pa,pa->p", part, part) for part in parts), np.zeros(len(parts[0])))


class Weighed(NamedTuple):
    """Sums of weighted spectra: over boxes, times the spectra, and times some vectors."""

    sums: Floats
    squares: Floats
    products: Floats


def weighed(
    rows: AnyArray,
    weights: Floats,
    boxes: tuple[Ints, Ints],
    vectors: Floats | None = None,
    weighted: Floats | None = None,
) -> Weighed:
    """Return these sums in one pass, and put the rows times their weights in `weighted`, if given.

    `weights` has one row for all, or one for each. A channel without weight may hold anything.
    """
    (count, size), wanted = rows.shape, 0 if vectors is None else len(vectors)
    padded = np.zeros((wanted + -wanted % 4, size))
    padded[:wanted] = 0 if vectors is None else vectors
    products = np.empty((count, len(padded)))
    out = Weighed(np.empty((count, boxes[0].size)), np.empty(count), products)
    weighted = np.empty((2, size)) if weighted is None else weighted
    _weigh(np.ascontiguousarray(rows), weights, np.array(boxes, np.uint64), padded, weighted, *out)
    return out._replace(products=out.products[:, :wanted])


@kernel
def _weigh(
    rows: AnyArray,
    weights: Floats,
    boxes: AnyArray,
    vectors: Floats,
    weighted: Floats,
    sums: Floats,
    squares: Floats,
    products: Floats,
) -> None:
    for p in range(len(rows)):
        row, own, out = rows[p], weights[p if len(weights) > 1 else 0], weighted[p % len(weighted)]
        square = 0.0
        for i in range(row.size):
            value = row[i] if own[i] > 0 else 0.0
            out[i] = own[i] * value
            square += own[i] * value * value
        squares[p] = square
        _sum_boxes(out, boxes, sums[p])
        # Two rows and four vectors at a time, so that each value that is read serves several sums.
        first, before = p - p % 2, weighted[(p - p % 2) % len(weighted)]
        for k in range(0, len(vectors) if p % 2 or p == len(rows) - 1 else 0, 4):
            a, b, c, d = vectors[k], vectors[k + 1], vectors[k + 2], vectors[k + 3]
            a0 = b0 = c0 = d0 = a1 = b1 = c1 = d1 = 0.0
            for i in range(row.size):
                x, y = before[i], out[i]
                a0, b0, c0, d0 = a0 + x * a[i], b0 + x * b[i], c0 + x * c[i], d0 + x * d[i]
                a1, b1, c1, d1 = a1 + y * a[i], b1 + y * b[i], c1 + y * c[i], d1 + y * d[i]
            upper, lower = products[first], products[p]
            upper[k], upper[k + 1], upper[k + 2], upper[k + 3] = a0, b0, c0, d0
            lower[k], lower[k + 1], lower[k + 2], lower[k + 3] = a1, b1, c1, d1
