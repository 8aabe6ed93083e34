"""Find how far each spectrum has drifted along the energy axis, and move it back.

A pixel's shift follows from its own spectra and the map's `Drift` alone, so it does not depend on
how the map is cut into chunks.
"""

import math
from dataclasses import dataclass, replace
from functools import cached_property
from typing import Any, NamedTuple

import numpy as np

from hyperspy_bethe._arrays import AnyArray, Bools, Floats, Ints
from hyperspy_bethe._data.pixels import Pixels
from hyperspy_bethe._detector.low_loss.zero_loss import zero_loss_channels
from hyperspy_bethe._spec.design import without_padding

#: A spectrum is sought this many eV to either side of the usual place.
REACH = 20.0
#: Channels are summed into bins of about this many eV, which lose nothing that locates an edge.
_BIN_EV = 0.8
#: The background under a pattern is a polynomial with this many terms.
_BACKGROUND_TERMS = 4
#: A zero-loss peak is centred on its channels above this share of its height, within so many eV.
_PEAK_SHARE, PEAK_REACH = 0.4, 3.0


class Pattern(NamedTuple):
    """The map's mean spectrum around an edge, which each pixel is aligned to.

    The `counts` run channel by channel from `start` eV, with `REACH` eV to spare at either end.
    `noise` is the variance of what the pattern leaves unexplained in a bin of one pixel.
    """

    start: float
    counts: tuple[float, ...]
    noise: float


@dataclass(frozen=True)
class Drift:
    """What is needed to measure any pixel's drift in energy.

    `zero_loss` is the usual place of each pixel's own zero-loss peak, if it has one, in eV from the
    low loss's first channel. Drift that the low loss does not share is found with the `patterns`,
    and is usually within `spread` eV.

    A drift that is too slight to matter is only recorded, and nothing `moves`. The channels at the
    energies `ignored` belong to the detector, and are not to be moved as if they were data.
    """

    zero_loss: float | None = None
    patterns: tuple[Pattern, ...] = ()
    spread: float = REACH
    ignored: tuple[float, ...] = ()
    moves: bool = True

    @classmethod
    def from_json(cls, stored: dict[str, Any]) -> "Drift":
        patterns = tuple(Pattern(a, tuple(counts), b) for a, counts, b in stored["patterns"])
        return replace(cls(**stored), patterns=patterns, ignored=tuple(stored["ignored"]))


class Stretch:
    """A run of channels around an edge, which spectra are binned and compared in."""

    def __init__(self, start: int, stop: int, usable: Bools, dispersion: float) -> None:
        self.width = bin_width(dispersion)
        self.start, self.stop = start, start + (stop - start) // self.width * self.width
        self._kept = usable[self.start : self.stop].reshape(-1, self.width).all(axis=1)
        powers = np.vander(np.linspace(-1, 1, self._kept.size), _BACKGROUND_TERMS)[self._kept]
        self._smooth = np.linalg.qr(powers)[0]

    @property
    def freedom(self) -> int:
        """The degrees of freedom: the usable bins, less the background's terms."""
        return len(self._smooth) - _BACKGROUND_TERMS

    def bins(self, channels: AnyArray) -> Floats:
        """Sum rows that hold only this stretch's channels into its usable bins.

        Gaps are interpolated, and a median of three bins keeps spikes from counting.
        """
        bins = np.array(channels[:, :: self.width], float)
        for k in range(1, self.width):
            bins += channels[:, k :: self.width]
        bins = bins if self._kept.all() else bins[:, self._kept]
        for row in np.flatnonzero(~np.isfinite(bins.sum(axis=1))):
            known = np.flatnonzero(np.isfinite(bins[row]))
            places = np.arange(bins.shape[1])
            bins[row] = np.interp(places, known, bins[row, known]) if known.size else 0
        low, high = np.minimum(bins[:, :-2], bins[:, 2:]), np.maximum(bins[:, :-2], bins[:, 2:])
        np.minimum(np.maximum(bins[:, 1:-1], low, out=low), high, out=bins[:, 1:-1])
        return bins

    def structure(self, channels: AnyArray) -> Floats:
        """Return the bins without their smooth background."""
        bins = self.bins(channels)
        return bins - bins @ self._smooth @ self._smooth.T


def bin_width(dispersion: float) -> int:
    """Return the number of channels in a bin."""
    return max(round(_BIN_EV / dispersion), 1)


def reach_in_channels(dispersion: float) -> int:
    """Return `REACH` in channels, rounded up to whole bins."""
    return math.ceil(REACH / dispersion / bin_width(dispersion)) * bin_width(dispersion)


@dataclass(frozen=True, eq=False)
class DriftCorrector:
    """Measures and undoes each pixel's `drift`, for spectra whose channels lie at `energy`."""

    drift: Drift
    energy: Floats

    @property
    def _dispersion(self) -> float:
        return float(self.energy[1] - self.energy[0])

    def _channel(self, energy: AnyArray) -> Ints:
        return np.rint((np.asarray(energy) - self.energy[0]) / self._dispersion).astype(int)

    @cached_property
    def _usable(self) -> Bools:
        return ~np.isin(np.arange(self.energy.size), self._channel(self.drift.ignored))

    @cached_property
    def _trials(self) -> Ints:
        """The shifts that are tried, in channels."""
        reach = reach_in_channels(self._dispersion)
        return np.arange(-reach, reach + 1, bin_width(self._dispersion))

    @cached_property
    def _filters(self) -> list[tuple[Stretch, Floats]]:
        """Each pattern at each trial shift, scaled to measure in standard deviations."""
        filters, reach = [], self._trials[-1]
        for start, counts, noise in self.drift.patterns:
            first = int(self._channel(start))
            ends = np.clip([first + reach, first + len(counts) - reach], 0, self.energy.size)
            stretch = Stretch(ends[0], ends[1], self._usable, self._dispersion)
            if stretch.freedom > _BACKGROUND_TERMS:
                places = np.arange(stretch.start, stretch.stop) - first - self._trials[:, None]
                shapes = stretch.structure(np.array(counts)[places])
                sizes = np.sqrt(noise * np.sum(shapes**2, axis=1))
                filters.append((stretch, shapes.T / np.where(sizes > 0, sizes, np.inf)))
        return filters

    def _zero_loss_shifts(self, low_losses: AnyArray) -> Floats:
        if self.drift.zero_loss is None:
            return np.zeros(len(low_losses))
        places = zero_loss_places(low_losses, self._dispersion)
        return np.nan_to_num(places - self.drift.zero_loss / self._dispersion)

    def shifts(self, pixels: Pixels) -> tuple[Floats, Floats]:
        """Return each row's shift in channels: the part that its low loss shares, and the rest."""
        shared, rest = np.zeros((2, len(pixels.counts)))
        if pixels.low_loss is not None:
            shared = self._zero_loss_shifts(pixels.low_loss)
        if not self._filters:
            return shared, rest
        score = -(((self._trials - shared[:, None]) * (self._dispersion / self.drift.spread)) ** 2)
        for stretch, shapes in self._filters:
            bins = stretch.bins(pixels.counts[:, stretch.start : stretch.stop])
            score += np.maximum(bins @ shapes, 0) ** 2
        best = score[:, 1:-1].argmax(axis=1)
        before, top, after = (score[np.arange(best.size), best + k] for k in range(3))
        between = (after - before) / np.maximum(2 * (2 * top - before - after), 1e-300)
        found = self._trials[best + 1] + between.clip(-1, 1) * bin_width(self._dispersion)
        return shared, found - shared

    def aligned(self, pixels: Pixels) -> tuple[Pixels, Floats]:
        """Return the rows with their drift taken out, and that drift in eV."""
        shared, rest = self.shifts(pixels)
        if self.drift.moves:
            # The convolution takes care of the fraction of a channel that both still share.
            back = -np.rint(shared) - rest
            pixels = pixels._replace(
                counts=nudged(moved(pixels.counts, back, self._usable), back),
                low_loss=None if pixels.low_loss is None else _centred(pixels.low_loss, shared),
                variance=None if pixels.variance is None else moved(pixels.variance, back),
            )
        return pixels, (shared + rest) * self._dispersion

    def centred(self, low_losses: AnyArray) -> AnyArray:
        """Return the low losses, moved by whole channels to go with the aligned spectra."""
        rows = low_losses.reshape(-1, low_losses.shape[-1])
        return _centred(rows, self._zero_loss_shifts(rows)).reshape(low_losses.shape)

    def as_recorded(self, model: Floats, pixels: Pixels) -> Floats:
        """Move a model of the aligned spectra to where the recorded ones lie."""
        shared, rest = self.shifts(pixels.flattened())
        forth = np.rint(shared) + rest
        return nudged(moved(model.reshape(rest.size, -1), forth), forth).reshape(model.shape)


def _centred(low_losses: AnyArray, shifts: Floats) -> AnyArray:
    """Move each row back by its rounded shift, filling in with the first or the last channel."""
    places = np.arange(low_losses.shape[1]) + np.rint(shifts).astype(int)[:, None]
    return np.take_along_axis(low_losses, places.clip(0, low_losses.shape[1] - 1), axis=1)


def zero_loss_places(low_losses: AnyArray, dispersion: float) -> Floats:
    """Return the centre of each row's zero-loss peak in channels, or NaN if it has none."""
    low_losses, reach = without_padding(low_losses), math.ceil(PEAK_REACH / dispersion)
    near = zero_loss_channels(low_losses, dispersion)[:, None] + np.arange(-reach, reach + 1)
    heights = np.take_along_axis(low_losses, near.clip(0, low_losses.shape[1] - 1), axis=1)
    weights = np.maximum(heights - _PEAK_SHARE * heights[:, [reach]].astype(float), 0)
    total = weights.sum(axis=1)
    return np.sum(weights * near, axis=1) / np.where(total > 0, total, np.nan)


def moved(rows: AnyArray, shifts: Floats, usable: Bools | None = None) -> AnyArray:
    """Return each row moved up by its shift, rounded to whole channels to keep its noise as it was.

    What comes from beyond the ends, or from a channel that is not `usable`, is NaN.
    """
    steps, size = np.rint(shifts).astype(int), rows.shape[1]
    spare = int(np.abs(steps).max(initial=0))
    padded = np.empty((len(rows), size + 2 * spare), np.result_type(rows.dtype, np.float32))
    padded[:, :spare] = padded[:, spare + size :] = np.nan
    padded[:, spare : spare + size] = rows
    if usable is not None:
        padded[:, spare + np.flatnonzero(~usable)] = np.nan
    windows = np.lib.stride_tricks.sliding_window_view(padded, size, axis=1)
    return windows[np.arange(len(rows)), spare - steps]


def nudged(rows: AnyArray, shifts: Floats) -> AnyArray:
    """Move the rows, in place, by the fraction of a channel that `moved` left.

    Interpolation would smooth each row's noise by another amount. A step along the slope keeps the
    sum and the centre of every feature just as well, and leaves the noise nearly white.
    """
    fractions = (shifts - np.rint(shifts)).astype(rows.dtype)
    if fractions.any():
        step = rows[:, :-2] - rows[:, 2:]
        step *= fractions[:, None] / 2
        np.add(rows[:, 1:-1], step, out=rows[:, 1:-1], where=np.isfinite(step))
    return rows
