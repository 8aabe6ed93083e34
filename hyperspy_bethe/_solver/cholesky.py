"""The Cholesky factor U of a matrix, which is U.T @ U, and solutions with it.

The compiled code keeps U as strips [strip, row, column], so that each product reads its operands in
order, with reciprocals on the diagonal. Python leaves the work to LAPACK, and uses the same memory
as a square. Above its row in `tops`, a strip of the matrix is zero, and then so is U's.
"""

import numpy as np
from scipy.linalg import lapack, solve_triangular

from hyperspy_bethe._arrays import Floats, Ints
from hyperspy_bethe._compiled.jit import compiled, compiled_for
from hyperspy_bethe._compiled.lanes import elementwise

from .product import ROWS, STRIP, product


def _square(upper: Floats) -> Floats:
    return upper.reshape(-1, upper.shape[1])


def cholesky(matrix: Floats, tops: Ints, upper: Floats) -> bool:
    """Factorise the upper triangle of `matrix`, which is lost, and say whether that worked."""
    _square(upper)[:], status = lapack.dpotrf(matrix[:, : len(matrix)])
    return bool(status == 0 and np.all(_square(upper).diagonal() > 0))


def forward(upper: Floats, tops: Ints, start: int, columns: Floats) -> None:
    """Solve U.T @ x = columns in place, for the whole strips of rows from `start` that it has."""
    part = slice(start, start + len(columns))
    columns[:] = solve_triangular(_square(upper)[part, part], columns, "T", check_finite=False)


def backward(upper: Floats, tops: Ints, columns: Floats) -> None:
    """Solve U @ x = columns in place."""
    columns[:] = solve_triangular(_square(upper), columns, check_finite=False)


@compiled_for(cholesky)
def _cholesky(matrix: Floats, tops: Ints, upper: Floats) -> bool:
    for block in range(len(upper)):
        own = upper[block]
        for strip in range(block, len(upper)):
            other, top = upper[strip], max(tops[block], tops[strip])
            if top > block * STRIP:
                continue
            for column in range(0, STRIP, ROWS):
                row = block * STRIP + column
                tile = matrix[row : row + ROWS, strip * STRIP : (strip + 1) * STRIP]
                product(-1.0, own[top:row, column : column + ROWS].T, other[top:], tile, True)
                corner, done = own[row:, column:], 0
                if strip == block:
                    done = column + ROWS
                    if not _corner(tile[:, column:], corner):
                        return False
                _substitute(corner, tile[:, done:], other[row:, done:])
    return True


@compiled_for(forward)
def _forward(upper: Floats, tops: Ints, start: int, columns: Floats) -> None:
    for k in range(0, len(columns), ROWS):
        row = start + k
        own, tile = upper[row // STRIP, :, row % STRIP :], columns[k : k + ROWS]
        top = max(tops[row // STRIP], start)
        product(-1.0, own[top:row, :ROWS].T, columns[top - start :], tile, True)
        _substitute(own[row:], tile, tile)


@compiled_for(backward)
def _backward(upper: Floats, tops: Ints, columns: Floats) -> None:
    for block in range(len(upper) - 1, -1, -1):
        own, first = upper[block], block * STRIP
        for column in range(STRIP - ROWS, -1, -ROWS):
            row = first + column
            tile, later = columns[row : row + ROWS], columns[row + ROWS :]
            product(-1.0, own[row : row + ROWS, column + ROWS :], later, tile, True)
            corner = own[row : row + ROWS, column : column + ROWS]
            _substitute(corner[::-1, ::-1].T, tile[::-1], tile[::-1])
        product(-1.0, own[tops[block] : first], columns[first:], columns[tops[block] :], True)


@compiled
def _corner(tile: Floats, out: Floats) -> bool:
    """Factorise four rows and columns."""
    for r in range(ROWS):
        for c in range(r, ROWS):
            left = tile[r, c]
            for k in range(r):
                left -= out[k, r] * out[k, c]
            if c == r and not left > 0:
                return False
            out[r, c] = 1 / np.sqrt(left) if c == r else left * out[r, r]
    return True


@compiled
def _substitute(u: Floats, given: Floats, out: Floats) -> None:
    """Solve u.T @ out = given for four rows."""
    first = u[0, 0], u[0, 1], u[0, 2], u[0, 3]
    others = u[1, 1], u[1, 2], u[1, 3], u[2, 2], u[2, 3], u[3, 3]
    rows = given[0], given[1], given[2], given[3], out[0], out[1], out[2], out[3]
    _substituted(*first, *others, *rows)


@elementwise
def _substituted(*arguments: Floats) -> tuple[Floats, ...]:
    u00, u01, u02, u03, u11, u12, u13, u22, u23, u33, a, b, c, d, *_ = arguments
    a = a * u00
    b = (b - u01 * a) * u11
    c = (c - u02 * a - u12 * b) * u22
    return a, b, c, (d - u03 * a - u13 * b - u23 * c) * u33
