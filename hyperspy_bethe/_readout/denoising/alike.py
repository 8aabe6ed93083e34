"""Predict each pixel from those whose surroundings are like its own.

These are non-local means. Libraries put the pixel itself in its surroundings and in its mean, and
then its miss would say nothing of how good the mean is.
"""

from itertools import product
from typing import Any

import numpy as np

from hyperspy_bethe._arrays import AnyArray, Bools, Floats, Ints
from hyperspy_bethe._jit import kernel

from .predictors import Prediction

#: About this many pixels are compared with each.
_COMPARED = 400
#: Surroundings are told apart by at most this many of their principal components.
_MOST_FEATURES = 10
#: Those are found in about this many pixels.
_SAMPLED = 8192
#: The root of the noise's variance may be understated by this factor.
_NOISE_MARGIN = 1.05


def alike_predictions(
    maps: Floats, used: Bools, levels: Floats, radius: int
) -> list[list[Prediction]]:
    """Return a strict and a lenient prediction of each of the maps.

    Their noise has the variance `levels`. A pixel's surroundings reach `radius` pixels from it.
    """
    features = _features(maps, used, radius)
    reach = round(_COMPARED ** (1 / used.ndim) / 2)
    reaches = [min(reach, size - 1) for size in used.shape]
    # A pixel within the radius has this one in its surroundings.
    steps = np.array(list(product(*(range(-r, r + 1) for r in reaches))))
    steps = steps[np.abs(steps).max(axis=1) > radius]
    if not (len(features) and len(steps)):
        return [[] for _ in maps]
    margins = [(r, r) for r in reaches]
    shape = tuple(size + 2 * r for size, r in zip(used.shape, reaches, strict=True))

    def flat(rows: AnyArray) -> AnyArray:
        return np.pad(rows, [(0, 0), *margins]).astype(np.float32).reshape(len(rows), -1)

    shifts = np.ravel_multi_index((steps + reaches).T, shape) - np.ravel_multi_index(reaches, shape)
    rows = flat(np.concatenate([used[None], maps]))
    sums = np.zeros((2, len(rows) + 1, rows.shape[1]), np.float32)
    _weighted_sums(flat(features), flat(levels[None])[0], rows, shifts, sums)
    inside: Any = tuple(slice(r, r + size) for size, r in zip(used.shape, reaches, strict=True))
    sums = sums.reshape(*sums.shape[:2], *shape)[..., *inside]
    scales = np.where(used, 1 / np.maximum(sums[:, 0], 1e-18), 0)
    weights = np.where(sums[:, 0] > 1e-18, sums[:, -1] * scales * scales, 1)
    return [
        [Prediction(own[k + 1] * s, w) for own, s, w in zip(sums, scales, weights, strict=True)]
        for k in range(len(maps))
    ]


def _features(maps: Floats, used: Bools, radius: int) -> AnyArray:
    """Return maps of the principal components of each pixel's surroundings, each times the share of
    it that is no noise.
    """
    padded = np.pad(maps.astype(np.float32), [(0, 0), *[(radius, radius)] * used.ndim], "reflect")
    around = [
        padded[:, *(slice(k, k + size) for k, size in zip(step, used.shape, strict=True))]
        for step in product(range(2 * radius + 1), repeat=used.ndim)
        if any(k != radius for k in step)
    ]
    rows = np.concatenate(around).reshape(-1, used.size)
    sample = rows[:, np.flatnonzero(used)[:: used.sum() // _SAMPLED | 1]]
    values, vectors = np.linalg.eigh(sample @ sample.T / sample.shape[1])
    real = np.flatnonzero(values > (_NOISE_MARGIN + np.sqrt(len(rows) / sample.shape[1])) ** 2)
    real = real[-_MOST_FEATURES:]
    shares = np.sqrt(1 - 1 / values[real])
    return ((vectors[:, real] * shares).T @ rows).reshape(-1, *used.shape)


@kernel
def _weighted_sums(
    features: AnyArray, levels: AnyArray, rows: AnyArray, shifts: Ints, sums: AnyArray
) -> None:
    """Sum the `rows` of the pixels `shifts` away, with two sets of weights, and last their squares.

    The first row is one for the pixels that count.
    """
    first, size = -shifts.min(), 1024
    last, one = rows.shape[1] - first, np.float32(1)
    usual, width = np.float32(len(features)), np.float32(np.sqrt(2 * len(features)))
    distances, weights = np.empty(size, np.float32), np.empty((2, size), np.float32)
    for start in range(first, last, size):
        count = min(size, last - start)
        for shift in shifts:
            distances[:] = 0
            for own in features:
                here, there = own[start:], own[start + shift :]
                for p in range(count):
                    distances[p] += (here[p] - there[p]) * (here[p] - there[p])
            here, there, present = levels[start:], levels[start + shift :], rows[0, start + shift :]
            strict, lenient = weights[0], weights[1]
            for p in range(count):
                excess = distances[p] / (here[p] + there[p] + np.float32(1e-6)) - usual / 2
                excess = max(excess, np.float32(0)) / width
                # Like exponentials, but with tails that leave no pixel without a mean.
                a, b = one / (one + excess * np.float32(0.5)), one / (one + excess / 16)
                strict[p], lenient[p] = (
                    present[p] * (a * a) * (a * a),
                    present[p] * (b * b) * (b * b),
                )
            for k in range(2):
                own = weights[k]
                for c in range(len(rows)):
                    out, there = sums[k, c, start:], rows[c, start + shift :]
                    for p in range(count):
                        out[p] += own[p] * there[p]
                out = sums[k, -1, start:]
                for p in range(count):
                    out[p] += own[p] * own[p]
