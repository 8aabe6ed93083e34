"""The small quadratic programme: the nearest point of a polyhedron.

This is the dual active-set method of Goldfarb and Idnani (Math. Program. 27, 1983) with the unit
matrix as Hessian. It is compiled here because a call into a library from Python would cost as much
as the rest of a pixel's fit, and would hold the GIL.
"""

from typing import Any, NamedTuple

import numpy as np

from hyperspy_bethe._arrays import Bools, Floats, Ints
from hyperspy_bethe._jit import helper, inlined, kernel

#: Violations below this fraction of the point's length are rounding error.
_FEASIBLE = 1e-12
#: A unit normal with less than this outside the span of the active ones depends on them.
_DEPENDENT = 1e-10
#: A row is met exactly if it is this close, as a share of the length of the free point. That is a
#: thousand times the method's own tolerance, and far below the noise of any detector.
_TIGHT = 1e-9


class Nearest(NamedTuple):
    """For each free point: the nearest one that is allowed, if there is any.

    The points' errors vanish along the first `held_count` rows of `held`, which are orthonormal.
    """

    points: Floats
    feasible: Bools
    #: [point, row of the constraints]
    active: Bools
    held: Floats
    held_count: Ints


def nearest_points(rows: Floats, limits: Floats, narrowing: Bools, free: Floats) -> Nearest:
    """Find the points z nearest the `free` ones that have `rows @ z >= limits`.

    `limits` has one row for all points, or one each. An active row that is `narrowing` holds a
    point, unless all such rows are met at once. The background is then at zero, which says that
    the data fell below the model's reach, as dark noise in vacuum does, and not that it is known.
    """
    (count, size), lengths = free.shape, np.linalg.norm(rows, axis=1)
    out = Nearest(
        np.array(free, order="C"),
        np.ones(count, bool),
        np.zeros((count, len(rows)), bool),
        np.empty((count, size + 1, size)),
        np.zeros(count, np.int64),
    )
    if np.any(limits > -np.inf):
        work, order = np.zeros((size + 3, size + 1)), np.zeros(size + 1, np.int64)
        normals, limits = np.ascontiguousarray(rows / lengths[:, None]), limits / lengths
        _solve_all(normals, np.ascontiguousarray(limits), np.array(narrowing), *out, work, order)
    return out


@kernel
def _solve_all(
    normals: Floats,
    all_limits: Floats,
    narrowing: Bools,
    points: Floats,
    feasible: Bools,
    active: Bools,
    held: Floats,
    held_count: Ints,
    work: Floats,
    order: Ints,
) -> None:
    """Move each point to the nearest allowed one, by adding the most violated row in turn.

    `order` lists the active rows. `work` is a triangle, the multipliers, and how fast those fall.
    It is one function, since Numba would optimise each part again within the whole.
    """
    q, rows = points.shape[1], len(normals)
    multipliers, falls = work[q + 1], work[q + 2]
    for p in range(len(points)):
        z, limits, basis = points[p], all_limits[p if len(all_limits) > 1 else 0], held[p]
        size, gained, feasible[p] = np.sqrt(_dot(points, p, z)), 0.0, False
        # Numba would compile each helper again for a plain 0.
        count: Any = np.int64(0)
        entering: Any = np.int64(-1)
        for _ in range(40 * (rows + 1)):
            if entering < 0:
                worst, gained = _FEASIBLE * size, 0.0
                for r in range(rows):
                    if limits[r] > -np.inf and not active[p, r]:
                        violation = limits[r] - _dot(normals, r, z)
                        if violation > worst:
                            entering, worst = r, violation
                if entering < 0:
                    feasible[p] = True
                    break

            length = _extend(normals, entering, basis, count, work[count])
            leaving, step = -1, np.inf
            for k in range(count - 1, -1, -1):
                fall = work[count, k]
                for later in range(k + 1, count):
                    fall -= work[later, k] * falls[later]
                falls[k] = fall / work[k, k]
                if falls[k] > 0 and multipliers[k] < step * falls[k]:
                    leaving, step = k, multipliers[k] / falls[k]
            if length > _DEPENDENT and count < q:
                full = (limits[entering] - _dot(normals, entering, z)) / (length * length)
                if full <= step:
                    leaving, step = -1, full
                for a in range(q):
                    z[a] += step * length * basis[count, a]
            elif leaving < 0:
                break

            for k in range(count):
                multipliers[k] -= step * falls[k]
            gained += step
            if leaving < 0:
                order[count], multipliers[count], active[p, entering] = entering, gained, True
                count, entering = count + 1, -1
            else:
                count -= 1
                active[p, order[leaving]] = False
                for k in range(leaving, count):
                    order[k], multipliers[k] = order[k + 1], multipliers[k + 1]
                    _extend(normals, order[k], basis, k, work[k])

        loose = False
        for r in range(rows if feasible[p] and count else 0):
            if narrowing[r] and not loose:
                loose = _dot(normals, r, z) - limits[r] > _TIGHT * size
        for k in range(count if loose else 0):
            if narrowing[order[k]]:
                new = _extend(normals, order[k], basis, held_count[p], work[0])
                held_count[p] += new > _DEPENDENT


@helper
def _extend(normals: Floats, row: int, basis: Floats, count: int, coordinates: Floats) -> float:
    """Put the new direction of a normal in row `count`, and return its length before scaling."""
    new = basis[count]
    for a in range(new.size):
        new[a], coordinates[a] = normals[row, a], 0.0
    for _ in range(2):  # Normals can be all but parallel, and twice is enough.
        for k in range(count):
            overlap = _dot(basis, k, new)
            coordinates[k] += overlap
            for a in range(new.size):
                new[a] -= overlap * basis[k, a]
    length = coordinates[count] = np.sqrt(_dot(basis, count, new))
    for a in range(new.size if length > 0 else 0):
        new[a] /= length
    return length


@inlined
def _dot(matrix: Floats, row: int, vector: Floats) -> float:
    total = 0.0
    for a in range(vector.size):
        total += matrix[row, a] * vector[a]
    return total
