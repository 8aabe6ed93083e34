"""Find the places in a map that have an edge which the rest lacks, however few they are."""

import math
from functools import partial
from typing import NamedTuple

import numpy as np

from hyperspy_bethe._arrays import AnyArray, Bools, Floats, Ints
from hyperspy_bethe._chunks.arrays import is_lazy
from hyperspy_bethe._data.pixels import mean_spectrum
from hyperspy_bethe._detector.screen.screen import Screen

#: Spectra are compared in bins of this share of their energy, and of at least so many channels.
_BIN_SHARE, _FEWEST_BIN_CHANNELS, _FEWEST_BINS = 0.015, 3, 16
#: Thickness and the background's slope make a polynomial with this many terms.
_TERMS = 4
#: An edge is matched over about this many bins.
_EDGE_BINS = 6.0
#: Neighbours are summed in boxes with these sides, as long as there are so many boxes.
_SIDES, _FEWEST_BOXES = (1, 2, 4, 8, 16), 12
#: A place stands out by this many times the scatter of the others, and its like by that many.
_OUTLIER_SIGMAS, _ALIKE_SIGMAS = 5.5, 3.5
#: At most this many particles are sought, and this many spectra of each are averaged.
_MOST_PARTICLES, _MOST_SPECTRA = 3, 128
#: Values that are binned at a time.
_BLOCK = 2**22
#: A normal distribution's standard deviation over its median absolute deviation.
_SIGMAS_PER_MEDIAN = 1.48


class Particle(NamedTuple):
    """The `mean` spectrum of a `share` of the map. It is plainest at the array's `place`."""

    mean: Floats
    share: float
    place: tuple[int, ...]


def particles(
    counts: AnyArray, energy: Floats, used: Bools, skip: Bools | None, screen: Screen | None
) -> list[Particle]:
    """Return the few groups of pixels that stand out most by an edge that the rest lack.

    `counts` may be lazy, and is then read once in full, and once more for each particle. They pass
    through the `screen`, so that no fault is taken for one.
    """
    channels = np.flatnonzero(used)
    widths = np.maximum(
        _BIN_SHARE * energy[channels] / (energy[1] - energy[0]), _FEWEST_BIN_CHANNELS
    )
    starts = np.flatnonzero(np.diff(np.floor(np.cumsum(1 / widths)), prepend=-1))[:-1]
    if starts.size < _FEWEST_BINS or math.prod(counts.shape[:-1]) < _FEWEST_BOXES:
        return []
    bounds = np.r_[channels[starts], channels[-1]]
    if is_lazy(counts):
        chunks = (*counts.chunks[:-1], (starts.size,))
        binned = counts.map_blocks(
            partial(_binned, screen=screen), bounds, chunks=chunks, dtype=np.float32
        ).compute()
    else:
        binned = _binned(counts, bounds, screen)
    good = np.isfinite(binned).all(axis=-1) & (True if skip is None else ~skip)
    if good.sum() < _FEWEST_BOXES:
        return []
    binned[~good] = 0
    steps = _step_scores(binned, good, np.log(energy[bounds[:-1]]))
    sides = [s for s in _SIDES if good.size / s**good.ndim >= _FEWEST_BOXES]
    scores = {side: _standardised(_boxes(steps, side)) for side in sides}

    found: list[Particle] = []
    while len(found) < _MOST_PARTICLES:
        side = max(scores, key=lambda side: scores[side].max())
        step = np.unravel_index(scores[side].argmax(), scores[side].shape)[-1]
        own = scores[side][..., step]
        if own.max() < _OUTLIER_SIGMAS:
            break
        for axis, size in enumerate(good.shape):
            own = own.take(np.arange(size) // side, axis)
        members = good & (own > max(own.max() / 2, _ALIKE_SIGMAS))
        alone = np.where(members, scores[1][..., step], 0)
        if alone.max() > 2 * _OUTLIER_SIGMAS:  # Then the boxes' other pixels would only dilute it.
            members &= alone > alone.max() / 2
        best = np.argsort(np.where(members, -steps[..., step], np.inf), axis=None, kind="stable")
        index = np.unravel_index(best[: min(members.sum(), _MOST_SPECTRA)], good.shape)
        rows = counts.vindex[index].compute() if is_lazy(counts) else counts[index]
        rows = screen(rows).counts if screen else rows
        place = tuple(int(i[0]) for i in index)
        found.append(Particle(mean_spectrum(np.asarray(rows, float)), members.mean(), place))
        for size, own in scores.items():
            own[_boxes(members[..., None], size)[..., 0] > 0] = 0
            own[..., max(step - 2, 0) : step + 3] = 0
    return found


def _binned(counts: AnyArray, bounds: Ints, screen: Screen | None) -> AnyArray:
    """Sum the channels between the `bounds`, a block of rows at a time. Garbled ones get NaN."""
    binned = np.empty((*counts.shape[:-1], bounds.size - 1), np.float32)
    rows = max(_BLOCK // max(math.prod(counts.shape[1:]), 1), 1)
    for start in range(0, len(counts), rows):
        block, out = counts[start : start + rows], binned[start : start + rows]
        block = block.reshape(-1, block.shape[-1])
        found = screen(block) if screen else None
        sums = np.add.reduceat(found.counts if found else block, bounds, -1, np.float32)[:, :-1]
        if found:
            sums[found.garbled] = np.nan
        out[:] = sums.reshape(out.shape)
    return binned


def _step_scores(binned: AnyArray, good: Bools, x: Floats) -> AnyArray:
    """Return, for an edge that starts in each bin, how much a pixel has beyond the mean."""
    mean = binned[good].mean(axis=0, dtype=float)
    level = np.abs(mean) + 1e-3 * np.abs(mean).mean() + 1e-30
    root = np.sqrt(level)
    # The mean's slope stands for drift.
    usual = np.c_[mean[:, None] * np.vander(x - x.mean(), _TERMS), np.gradient(mean)]
    usual = np.linalg.qr(usual / root[:, None])[0]
    past = np.arange(x.size)[:, None] - np.arange(1, x.size - 2)
    shapes = (past >= 0) * np.exp(-past.clip(0) / _EDGE_BINS) * root[:, None]
    shapes -= usual @ (usual.T @ shapes)
    # A spike fills one bin alone, and is levelled.
    relative = binned / level.astype(np.float32)
    np.minimum(
        relative[..., 1:-1],
        np.maximum(relative[..., :-2], relative[..., 2:]),
        out=relative[..., 1:-1],
    )
    brightness = np.abs(relative.mean(axis=-1, keepdims=True))
    scores = relative @ (shapes * root[:, None]).astype(np.float32)
    scores /= np.sqrt(brightness + 0.1)
    return np.where(
        good[..., None], scores - np.median(scores[good][:: good.size // 4096 + 1], 0), 0
    )


def _boxes(values: AnyArray, side: int) -> AnyArray:
    """Sum the values in boxes of this side, along all but the last axis."""
    for axis in range(values.ndim - 1 if side > 1 else 0):
        values = np.add.reduceat(values, np.arange(0, values.shape[axis], side), axis, np.float32)
    return values


def _standardised(scores: AnyArray) -> AnyArray:
    """Return the scores in robust standard deviations from their median over the map."""
    rows = scores.reshape(-1, scores.shape[-1])
    rows = rows[:: len(rows) // 4096 + 1]
    rows = rows[rows.any(axis=1)]
    if not len(rows):
        return np.zeros_like(scores)
    centre = np.median(rows, axis=0)
    scatter = _SIGMAS_PER_MEDIAN * np.median(np.abs(rows - centre), axis=0)
    # Without noise most places are equal, and any other stands out.
    least = max(1e-3 * np.abs(scores - centre).max(), 1e-30)
    return (scores - centre) / np.maximum(scatter, least) * scores.any(axis=-1, keepdims=True)
