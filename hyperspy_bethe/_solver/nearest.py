"""The small quadratic programme: the nearest point of a polyhedron.

This is the dual active-set method of Goldfarb and Idnani (Math. Program. 27, 1983) with the unit
matrix as Hessian. It is compiled here because a call into a library from Python would cost as
much as the rest of a pixel's fit, and would hold the GIL.
"""

import numpy as np

from hyperspy_bethe._arrays import Floats, Ints
from hyperspy_bethe._compiled.jit import compiled
from hyperspy_bethe._compiled.kernels import add, copy, dot, scale

#: Violations below this fraction of the point's length are rounding error.
_FEASIBLE = 1e-12
#: A unit normal with less than this outside the span of the active ones depends on them.
DEPENDENT = 1e-10


@compiled
def nearest_point(normals: Floats, limits: Floats, z: Floats, active: Ints, work: Floats) -> int:
    """Move z to the nearest point with `normals @ z >= limits`; the normals have unit length.

    Returns how many rows are active, which `active` lists, or -1 if there is no such point.
    `work` has at least the shape (3, z.size + 1, z.size + 1).
    """
    q = z.size
    basis, triangle, multipliers, falls = work[0], work[1], work[2, 0], work[2, 1]
    tolerance = _FEASIBLE * np.sqrt(dot(z, z))
    count, entering = 0, -1
    gained = 0.0
    for _ in range(40 * (len(normals) + 1)):
        if entering < 0:
            worst = tolerance
            for r in range(len(normals)):
                violation = limits[r] - dot(normals[r], z)
                for k in range(count):
                    if active[k] == r:
                        violation = 0.0
                if violation > worst:
                    entering, worst = r, violation
            if entering < 0:
                return count
            gained = 0.0

        length = extend_basis(normals[entering], basis, count, triangle[count])
        leaving, step = -1, np.inf
        for k in range(count - 1, -1, -1):
            fall = triangle[count, k]
            for later in range(k + 1, count):
                fall -= triangle[later, k] * falls[later]
            falls[k] = fall / triangle[k, k]
            if falls[k] > 0 and multipliers[k] < step * falls[k]:
                leaving, step = k, multipliers[k] / falls[k]
        if length > DEPENDENT and count < q:
            full = (limits[entering] - dot(normals[entering], z)) / length**2
            if full <= step:
                leaving, step = -1, full
            add(step * length, basis[count, :q], z)
        elif leaving < 0:
            return -1

        add(-step, falls[:count], multipliers)
        gained += step
        if leaving < 0:
            active[count], multipliers[count] = entering, gained
            count, entering = count + 1, -1
        else:
            count -= 1
            for k in range(leaving, count):
                active[k], multipliers[k] = active[k + 1], multipliers[k + 1]
                extend_basis(normals[active[k]], basis, k, triangle[k])
    return -1


@compiled
def extend_basis(normal: Floats, basis: Floats, count: int, coordinates: Floats) -> float:
    """Put the new direction of `normal` in row `count`, and return its length before scaling."""
    new = basis[count, : normal.size]
    copy(normal, new)
    for repeat in range(2):  # Normals can be all but parallel, and twice is enough.
        for k in range(count):
            overlap = dot(new, basis[k])
            add(-overlap, basis[k, : normal.size], new)
            coordinates[k] = overlap + (coordinates[k] if repeat else 0.0)
    length = np.sqrt(dot(new, new))
    coordinates[count] = length
    if length > 0:
        scale(1 / length, new, new)
    return length
