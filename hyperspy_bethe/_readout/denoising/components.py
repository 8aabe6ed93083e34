"""Find the directions in which a map of vectors varies by more than its noise.

Principal components of the pixels would miss all that is weaker than the noise of one pixel. A real
pattern is concentrated in a few spatial frequencies, and there it stands out.
"""

from typing import NamedTuple

import numpy as np
from scipy import fft
from scipy.ndimage import uniform_filter

from hyperspy_bethe._arrays import Bools, Floats

#: A component must stand this many standard deviations above the largest that noise would give.
_SIGMAS = 2.0
#: The variance of the noise may be understated by this share.
_NOISE_DOUBT = 0.06
#: The power at a spatial frequency is averaged over about this many of its neighbours.
_AVERAGED = 5, 25, 225
#: A pattern with this mean gain is broad, and its power is counted over all the frequencies.
_BROAD = 0.05


class Components(NamedTuple):
    """A map is the sum of `loadings`, one per row, each times a pattern of unit mean square.

    A row's noise is that of one pixel, over the root of its entry in `pixels`.
    """

    loadings: Floats
    pixels: Floats


def components_of(vectors: Floats, used: Bools, levels: Floats, most: int) -> Components:
    """Return up to `most` components of a map, about the mean of its `used` pixels.

    The vectors' noise is white, with a variance of `levels`, whose mean is one.
    """
    count, size = int(used.sum()), vectors.shape[-1]
    centred = np.where(used[..., None], vectors - vectors[used].mean(axis=0), 0).astype(np.float32)
    axes = tuple(range(used.ndim))
    spectrum = fft.dctn(centred, norm="ortho", axes=axes).reshape(-1, size)
    spectrum *= np.sqrt(used.size / count)
    # Noise that sits in a part of the map is worth fewer independent frequencies.
    share = levels[used].sum() ** 2 / np.sum(levels[used] ** 2) / used.size
    sums = _sums_of_squares(spectrum, used.shape)
    rest, worth = np.eye(size), []
    loadings: list[Floats] = []
    while len(loadings) < min(most, size):
        direction = _strongest(spectrum, sums, rest, share)
        if direction is None:
            break
        own, pixels = _refined(spectrum, used.shape, direction, rest)
        if pixels <= 0:
            break
        loadings.append(own)
        worth.append(pixels * count / used.size)
        rest = np.linalg.svd((rest @ own)[None])[2][1:] @ rest
    return Components(np.reshape(loadings, (-1, size)), np.array(worth))


def _frequency_radii(shape: tuple[int, ...]) -> Floats:
    """Return the length of each frequency of a cosine transform, where the highest along an axis
    is one.
    """
    return np.sqrt(sum((k / n) ** 2 for k, n in zip(np.indices(shape), shape, strict=True)))


def _sums_of_squares(spectrum: Floats, shape: tuple[int, ...]) -> dict[int, Floats]:
    """Return the Gram matrices of the 4, 16, 64 and so on lowest frequencies, and of all."""
    order = np.argsort(_frequency_radii(shape), axis=None, kind="stable")[1:]
    sums, total, start = {}, np.zeros((spectrum.shape[1],) * 2), 0
    while start < order.size:
        rows = spectrum[order[start : (start := min(max(4 * start, 4), order.size))]]
        sums[start] = total = total + rows.T @ rows
    return sums


def _strongest(
    spectrum: Floats, sums: dict[int, Floats], rest: Floats, share: float
) -> Floats | None:
    """Return the direction among the rows of `rest` that stands out most, if any does."""
    size, margin = len(rest), np.sqrt(1 + _NOISE_DOUBT)
    found = []
    for count, squares in sums.items():
        values, vectors = np.linalg.eigh(rest @ squares @ rest.T)
        kept = max(share * count, 1)
        largest = np.sqrt(values[-1].clip(0) * kept / count)
        found.append((largest / margin - np.sqrt(kept) - np.sqrt(size), vectors[:, -1]))
    # A lattice may show in a single frequency.
    own = spectrum @ rest.T.astype(np.float32)
    peak = own[np.einsum("pa,pa->p", own, own).argmax()].astype(float)
    by_chance = np.sqrt(size) + np.sqrt(np.log(len(own)))
    length = np.linalg.norm(peak)
    found.append((length / margin - by_chance, peak / max(length, 1e-300)))
    excess, direction = max(found, key=lambda pair: pair[0])
    return direction @ rest if excess > _SIGMAS else None


def _refined(
    spectrum: Floats, shape: tuple[int, ...], direction: Floats, rest: Floats
) -> tuple[Floats, float]:
    """Return the loadings of the pattern along a direction, and how many pixels they are worth.

    They are the regression of all the vectors on that pattern, once it is rid of most of its noise.
    """
    for _ in range(2):
        scores = (spectrum @ direction.astype(np.float32)).astype(float)
        gains = _wiener_gains(scores.reshape(shape) ** 2).ravel()
        pattern = gains * scores
        signal = pattern @ scores - gains.sum()
        if signal <= 0:
            return direction, 0.0
        sums = (pattern.astype(np.float32) @ spectrum).astype(float) - gains.sum() * direction
        slopes = sums @ rest.T @ rest / signal
        direction = slopes / np.linalg.norm(slopes)
    power = max(np.sum(scores**2 - 1), signal) if gains.mean() > _BROAD else signal
    variance = power / len(scores)
    return slopes * np.sqrt(variance), signal**2 / (pattern @ pattern) / variance


def _wiener_gains(power: Floats) -> Floats:
    """Return the share of each frequency's power that is no noise, where that can be told."""
    gains = np.where(power > 2 * np.log(power.size), 1 - 1 / np.maximum(power, 1), 0)
    for count in _AVERAGED:
        width = 2 * round(count ** (1 / power.ndim) / 2 - 0.5) + 1
        mean = uniform_filter(power, max(width, 3))
        cells = np.prod(np.minimum(max(width, 3), power.shape))
        clear = np.sqrt(mean.clip(0)) > 1 + 3 / np.sqrt(2 * cells)
        gains = np.where((gains == 0) & clear, 1 - 1 / np.maximum(mean, 1), gains)
    overall = power[gains == 0].mean() if (gains == 0).any() else 1.0
    return np.where(gains == 0, max(1 - (1 + _NOISE_DOUBT) / max(overall, 1e-300), 0), gains)
