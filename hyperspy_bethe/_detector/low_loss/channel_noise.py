"""Measure the noise of a low loss's single channels, from how rough the spectra are.

Real spectra are smooth away from the zero-loss peak, and what roughness they have, the pixels
share. The rest is noise: a part that is read out, and a part that grows with the counts.
"""

from typing import NamedTuple

import numpy as np
from numpy.lib.stride_tricks import sliding_window_view
from scipy.optimize import nnls

from hyperspy_bethe._arrays import Floats, Ints
from hyperspy_bethe._detector.noise.roughness import FOURTH_DIFFERENCE

#: Roughness is measured on sums over this many eV, which is less than a plasmon's width, and over
#: twice as many. But they have this many channels at least and at most, to span a detector's blur.
_BLOCK_EV, _BLOCK_CHANNELS = 1.5, (2, 4)
#: Blur makes a long sum's variance at most this many times that which the narrower sums show.
_MOST_BLUR = 4.0
#: The most ways to differ that the pixels are taken to share, such as current and thickness.
_SHARED_SHAPES = 8
#: Channels with less than this share of the usual roughness were computed, and not recorded.
_COMPUTED = 1e-3
#: The roughness is compared over this many channels on each side of where it ends.
_SIDE = 32
#: Variances are pooled in this many groups. One that is this many times its fit holds an edge.
_GROUPS, _MOST_EXCESS = 48, 2.5
_ITERATIONS = 8


class ChannelNoise(NamedTuple):
    """A sum of many channels has the variance `dark` per channel plus `gain` per count."""

    dark: float
    gain: float


def recorded_channels(rows: Floats, start: int) -> int:
    """Return where the recorded channels end, and a computed tail begins.

    The zero-loss peak ends at `start`.
    """
    level = np.abs(rows[:, start:]).mean(axis=0)[2:-2]
    if not level.any():
        return rows.shape[1]
    filled = np.flatnonzero(level)
    ratios = np.mean(_rough(rows[:, start:]) ** 2, axis=0)[filled] / level[filled]
    noisy = ratios >= _COMPUTED * np.median(ratios[: filled.size // 16 + 1])
    end = int(np.argmax(np.cumsum(noisy - 0.5))) + 1
    before, after = ratios[max(end - _SIDE, 0) : end], ratios[end : end + _SIDE]
    # Noise ends at once, whereas the roughness of a spectrum without noise fades.
    if after.size and np.quantile(after, 0.75) < _COMPUTED * np.quantile(before, 0.25):
        return start + int(filled[end - 1]) + 1
    return rows.shape[1]


def channel_noise(
    rows: Floats, edges: Ints, stretches: list[slice], dispersion: float
) -> ChannelNoise:
    """Return the noise of two or more low losses, measured in the `stretches` of channels.

    The rows' sums between the `edges` tell how the pixels really differ.
    """
    sums = np.add.reduceat(rows, edges[:-1], axis=1)
    sizes = np.abs(sums).mean(axis=0)
    block = int(np.clip(_BLOCK_EV / dispersion, *_BLOCK_CHANNELS))
    # A first estimate of the noise tells how far to trust each sum.
    shared = _shared_patterns(sums, sizes + sizes.mean())
    dark, gain = _at_width(rows, shared, stretches, 2 * block)
    if not (dark or gain):
        return ChannelNoise(0.0, 0.0)
    shared = _shared_patterns(sums, dark * np.diff(edges) + gain * (sizes + gain))
    narrow, wide = (_at_width(rows, shared, stretches, w) for w in (block, 2 * block))
    # A detector's blur hides a share of the variance that falls as one over the width. The upper
    # limit keeps out real structure, which the wider sums see far more of.
    dark, gain = np.clip(2 * wide - narrow, np.minimum(wide, narrow), _MOST_BLUR * narrow)
    return ChannelNoise(float(dark), float(gain))


def _shared_patterns(sums: Floats, variances: Floats) -> Floats:
    """Return orthonormal columns: the patterns over the rows in which the sums vary most."""
    patterns = np.linalg.svd(sums / np.sqrt(variances), full_matrices=False)[0]
    return patterns[:, : min(_SHARED_SHAPES, (len(sums) + 1) // 2)]


def _rough(rows: Floats, kernel: Floats = FOURTH_DIFFERENCE) -> Floats:
    """Return each row's correlation with the kernel."""
    if rows.shape[-1] < kernel.size:
        return rows[..., :0]
    return sliding_window_view(rows, kernel.size, axis=-1) @ kernel


def _at_width(rows: Floats, shared: Floats, stretches: list[slice], width: int) -> Floats:
    """Return the variance per channel and per count that sums of `width` channels show.

    The orthonormal columns of `shared` are patterns over the rows that are no noise.
    """
    levels, variances = [], []
    for stretch in stretches:
        part = rows[:, stretch]
        size = part.shape[1] // width
        blocks = part[:, : size * width].reshape(len(rows), size, width) @ np.ones(width)
        rough = _rough(blocks)
        rough -= shared @ (shared.T @ rough)
        variances.append(np.sum(rough**2, axis=0) / (len(rows) - shared.shape[1]))
        levels.append(_rough(blocks.mean(axis=0).clip(0), FOURTH_DIFFERENCE**2))
    return _line(np.concatenate(levels) / width, np.concatenate(variances) / width, len(rows))


def _line(levels: Floats, variances: Floats, count: int) -> Floats:
    """Fit the variances, each of `count` rows, with a constant plus a multiple of the levels."""
    if not variances.any():
        return np.zeros(2)
    # Few rows need larger groups, or chance would pass for an edge.
    groups = int(np.clip(levels.size * (count - 1) // 64, 1, min(_GROUPS, levels.size)))
    starts = np.arange(groups) * levels.size // groups
    sizes = np.diff(starts, append=levels.size)
    levels, variances = (np.add.reduceat(a, starts) / sizes for a in (levels, variances))
    terms = np.stack([np.ones(groups), levels], axis=1)
    fitted = variances + np.median(variances)
    for _ in range(_ITERATIONS):
        scale = fitted + 1e-3 * fitted.mean()
        line = nnls(terms / scale[:, None], np.minimum(variances / scale, _MOST_EXCESS))[0]
        fitted = terms @ line
    return line
