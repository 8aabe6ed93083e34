"""Predict each pixel from those near it, and from those a lattice step away.

No prediction uses the pixel itself. So its miss is an honest measure of how good it is.
"""

from collections.abc import Iterator
from itertools import combinations
from typing import NamedTuple

import numpy as np
from scipy import fft
from scipy.ndimage import maximum_filter, uniform_filter

from hyperspy_bethe._arrays import AnyArray, Bools, Floats

#: The standard deviations in pixels of the round neighbourhoods.
_RADII = 0.6, 1.2, 2.4, 5.0, 11.0
#: Those along a line, with the number of its directions, and that across it.
_LINES, _LINE_WIDTH = {3.0: 6, 12.0: 2}, 0.5
#: A lattice is taken to hold over each of these many pixels.
_COHERENCE = 5.0, 16.0
#: A lattice has at most this many peaks, each with this many times the power around it.
_MOST_PEAKS, _PEAK_CONTRAST = 24, 6.0
#: That power is taken over this many frequencies along each axis.
_AROUND = 17
#: No neighbourhood reaches farther than this many pixels.
_REACH = 40


class Prediction(NamedTuple):
    """A map of `values`, and the `weight` that a pixel would have had in its own."""

    values: AnyArray
    weight: AnyArray


class Neighbourhoods:
    """Weighted means over the `used` pixels around each. `maps` show where a lattice is."""

    def __init__(self, used: Bools, maps: Floats) -> None:
        self.used = used
        reaches = [min(size - 1, _REACH * (4 if used.ndim == 1 else 1)) for size in used.shape]
        self._size = [
            fft.next_fast_len(size + reach, real=True)
            for size, reach in zip(used.shape, reaches, strict=True)
        ]
        steps = np.meshgrid(*(fft.fftfreq(n, 1 / n) for n in self._size), indexing="ij")
        inside = np.all([np.abs(s) <= r for s, r in zip(steps, reaches, strict=True)], axis=0)
        self._inside = inside & np.any(steps, axis=0)
        self._present = self._transform(used)
        rounds = [(np.exp(-_squares(steps) / (2 * radius**2)), 1.0) for radius in _RADII]
        self._all = [self._filter(*own) for own in (*rounds, *_others(steps, maps))]

    def predictions(self, values: Floats) -> list[Prediction]:
        """Return each neighbourhood's prediction of a map, which is zero where it is not used."""
        spectrum = self._transform(values)
        return [
            Prediction(self._back(spectrum * transfer) * scale, weight * scale)
            for transfer, scale, weight in self._all
        ]

    def means(self, values: Floats) -> list[AnyArray]:
        """Return a map's means in the three smallest neighbourhoods."""
        spectrum = self._transform(values)
        return [self._back(spectrum * transfer) * scale for transfer, scale, _ in self._all[:3]]

    def _filter(
        self, window: Floats, waves: Floats | float = 1.0
    ) -> tuple[AnyArray, AnyArray, float]:
        """Return a kernel's transform, one over its window's sum at each pixel, and its centre."""
        kernel = window * waves
        total = self._back(self._present * self._transform(window * self._inside))
        scale = np.where(self.used, 1 / np.maximum(total, 0.05), 0).astype(np.float32)
        return self._transform(kernel * self._inside), scale, float(kernel.flat[0])

    def _transform(self, values: AnyArray) -> AnyArray:
        return fft.rfftn(np.asarray(values, np.float32), self._size)

    def _back(self, spectrum: AnyArray) -> AnyArray:
        return fft.irfftn(spectrum, self._size)[tuple(map(slice, self.used.shape))]


def _squares(steps: tuple[Floats, ...]) -> Floats:
    return np.sum(np.square(steps), axis=0)


def _others(steps: tuple[Floats, ...], maps: Floats) -> Iterator[tuple[Floats, Floats | float]]:
    """Yield the window and the waves of each neighbourhood that is not round."""
    squares = _squares(steps)
    for length, count in _LINES.items():
        if len(steps) == 1:
            yield np.exp(-squares / (2 * (8 * length) ** 2)), 1.0
        # In a series of maps, lines in the map and along the series are enough.
        for y, x in combinations(steps, 2):
            for angle in np.linspace(0, np.pi, count if len(steps) == 2 else 2, endpoint=False):
                along = (np.cos(angle) * x + np.sin(angle) * y) ** 2
                yield np.exp(-along / (2 * length**2) - (squares - along) / (2 * _LINE_WIDTH**2)), 1
    peaks = _lattice_peaks(maps)
    for group in np.array_split(peaks, 2) if len(peaks) > 3 else [peaks] * bool(len(peaks)):
        waves = sum(2 * np.cos(2 * np.pi * np.tensordot(peak, steps, 1)) for peak in group)
        for length in _COHERENCE:
            yield np.exp(-squares / (2 * length**2)), waves


def _lattice_peaks(maps: Floats) -> Floats:
    """Return the frequencies at which any of the maps has a sharp peak, the strongest first."""
    shape = maps.shape[1:]
    size = [fft.next_fast_len(2 * n) for n in shape]
    frequencies = np.meshgrid(*map(fft.fftfreq, size), indexing="ij")
    best = np.zeros(size)
    for own in maps:
        power = np.abs(fft.fftn(own.astype(np.float32), size)) ** 2 / own.size
        # The mean of the logarithm is not raised by the peak itself.
        around = np.exp(uniform_filter(np.log(power + 1e-3), _AROUND, mode="wrap") + np.euler_gamma)
        clear = power > np.maximum(_PEAK_CONTRAST * around, np.log(own.size) + 5)
        best = np.maximum(best, np.where(clear, power, 0))
    cycles = np.max([np.abs(f) * n for f, n in zip(frequencies, shape, strict=True)], axis=0)
    # One of each pair of opposite frequencies.
    half = sum(f / 1e3**k for k, f in enumerate(frequencies)) > 0
    found = (best > 0) & (best == maximum_filter(best, 7, mode="wrap")) & half & (cycles > 2.5)
    order = np.argsort(-best[found], kind="stable")[:_MOST_PEAKS]
    return np.stack([f[found][order] for f in frequencies], axis=1)
