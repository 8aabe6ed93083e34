"""Tell how a map's low losses really differ from how their noise and dark level make them differ.

All here works on low losses that are summed into bins, and divided by the bins' noise. So noise
has a variance of one in every direction, and a direction with clearly more is real. The exception
is a flat one: no specimen gives that, but a detector's dark level does.
"""

import math

import numpy as np

from hyperspy_bethe._arrays import Floats

#: A direction is real if it has this many times the most variance that chance gives.
_MARGIN = 1.2
#: Means of so many neighbours show differences between regions that are too faint for a pixel.
_RUNS = (1, 8, 64)
#: A dark level wanders if its variance is this many standard errors.
_WANDER_SIGMAS = 4.0
#: A detector is read out in up to four parts, which each have a dark level.
_MOST_STEPS = 3


def real_shapes(rows: Floats, levels: Floats) -> Floats:
    """Return orthonormal columns that span the rows' mean and their real differences.

    The rows are in scan order. The orthonormal columns of `levels` are left out of the search.
    """
    shapes = levels
    for length in _RUNS:
        if count := len(rows) // length:
            runs = rows[: count * length].reshape(count, length, -1).sum(axis=1)
            found = _above_noise(_moments(runs) / length, count, shapes)[1]
            shapes = np.hstack([shapes, found])
    return shapes[:, levels.shape[1] :]


def wandering_levels(rows: Floats, flat: Floats, steps: Floats) -> Floats:
    """Return orthonormal columns that span the ways in which the dark level wanders, if any.

    `flat` is what a level under all channels adds to a row. Each column of `steps` is what a level
    from some channel on adds. A faint edge looks much like a step, so a step counts only if
    neighbours do not share it, as they would in a region of another material.
    """
    levels, count = np.zeros((flat.size, 0)), len(rows)
    flat = flat / np.linalg.norm(flat)
    if _wanders(_moments(rows), count, levels, flat):
        levels = flat[:, None]
    # Successive differences share a pixel, which makes them worth half as many.
    moments, count = _moments(np.diff(rows, axis=0)) / 2, count // 2
    for _ in range(_MOST_STEPS if steps.size else 0):
        variances, shapes = _above_noise(moments, count, levels)
        new = steps - levels @ (levels.T @ steps)
        lengths = np.linalg.norm(new, axis=0)
        fresh = lengths > 1e-6 * np.linalg.norm(steps, axis=0)
        if not fresh.any():
            break
        new = new[:, fresh] / lengths[fresh]
        step = new[:, np.argmax((1 - 1 / variances) @ (shapes.T @ new) ** 2)]
        if not _wanders(moments, count, levels, step):
            break
        levels = np.column_stack([levels, step])
    return levels


def _moments(rows: Floats) -> Floats:
    return rows.T @ rows / len(rows)


def _above_noise(moments: Floats, count: int, known: Floats) -> tuple[Floats, Floats]:
    """Return the variances and directions, besides the `known`, that noise cannot explain.

    The limit is the largest eigenvalue that `count` rows of noise have (Marchenko and Pastur).
    """
    others = np.eye(len(moments)) - known @ known.T
    variances, directions = np.linalg.eigh(others @ moments @ others)
    real = variances > _MARGIN * (1 + math.sqrt(len(moments) / count)) ** 2
    return variances[real], directions[:, real]


def _wanders(moments: Floats, count: int, known: Floats, level: Floats) -> bool:
    """Return whether the rows vary along `level` more than noise and real differences explain."""
    variances, shapes = _above_noise(moments, count, np.column_stack([known, level]))
    free = count - variances.size
    if free < 1:
        return False
    shared = level @ moments @ shapes
    left = (level @ moments @ level - shared @ (shared / variances)) * count / free
    # The shapes' amounts are noisy too, and pass that on to what they predict.
    expected = 1 + np.sum((shared / (variances - 1)) ** 2)
    return bool(left > _MARGIN * expected * (1 + _WANDER_SIGMAS * math.sqrt(2 / free)))
