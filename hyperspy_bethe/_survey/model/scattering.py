"""Plural scattering, from the shapes of an edge's prior to the bins of a spectrum."""

from functools import cached_property
from typing import NamedTuple

import numpy as np
from scipy import fft
from scipy.interpolate import CubicSpline
from scipy.ndimage import gaussian_filter1d

from hyperspy_bethe._arrays import Floats
from hyperspy_bethe._spec.bins import Bins, fine_places, response
from hyperspy_bethe._spec.design import convolve
from hyperspy_bethe._spec.frame import Frame
from hyperspy_bethe._spec.grid import Grid

from .priors import PRIORS

#: Plasmons are followed for this many eV.
_REACH = 256.0
#: The standard deviation of a spectrometer's blur in channels, where no low loss shows it.
_CHANNEL_BLUR = 0.5


class LowLoss(NamedTuple):
    """A low loss in the channels of the core loss, of which `zero` is at 0 eV."""

    counts: Floats
    zero: int


class Plasmons(NamedTuple):
    """Plural scattering by plasmons of this `energy` in eV, with this t/lambda."""

    thickness: float = PRIORS.scattering.thickness
    energy: float = PRIORS.scattering.plasmon

    def single(self, dispersion: float) -> Floats:
        """Return one plasmon in channels from 0 eV, as a Drude peak of unit sum."""
        loss, width = (
            dispersion * np.arange(_REACH // dispersion + 2),
            PRIORS.scattering.plasmon_width,
        )
        peak = loss / ((loss**2 - self.energy**2) ** 2 + (loss * width) ** 2)
        return peak / peak.sum()

    def low_loss(self, dispersion: float) -> LowLoss:
        """Return the low loss that a usual spectrometer would record."""
        single = self.single(dispersion)
        size = fft.next_fast_len(4 * single.size, real=True)
        plural = fft.irfft(np.exp(self.thickness * (fft.rfft(single, size) - 1)), size)
        sharp = np.r_[0, 0, plural[: single.size]]
        return LowLoss(gaussian_filter1d(sharp, _CHANNEL_BLUR, mode="constant"), 2)


class Scattering:
    """How the `bins` of a spectrum show losses from `lowest` eV up, given its low loss.

    Shapes come as sums up to some `nodes`, and go out as counts per channel. On the way they are
    averaged, in so many `cells` to a fine bin.
    """

    def __init__(
        self, grid: Grid, bins: Bins, low_loss: LowLoss, lowest: float, cells: int = 1
    ) -> None:
        self._bins, self._low_loss = bins, low_loss
        self._frame = Frame(grid, low_loss.counts.size, low_loss.zero)
        self.axis = axis = self._frame.axis(True)
        channels = np.flatnonzero(axis > max(min(lowest, axis[-2]), 0))
        self._cells = Bins.labelled(
            channels, axis[channels], fine_places(axis[channels]) * cells // 1
        )
        ends = np.r_[axis[channels[self._cells.starts]], axis[-1] + grid.dispersion]
        self._bounds = ends - grid.dispersion / 2

    def binned(self, summed: Floats, nodes: Floats) -> Floats:
        """Return rows of shapes as the bins show them."""
        first = max(int(np.searchsorted(self._bounds, nodes[0])) - 1, 0)
        places = np.interp(self._bounds[first:], nodes, np.arange(nodes.size))
        whole = np.minimum(places.astype(int), nodes.size - 2)
        below = summed[..., whole]
        sums = below + (summed[..., whole + 1] - below) * (places - whole)
        return np.diff(sums) @ self._response[first:]

    def with_plasmon(self, summed: Floats, nodes: Floats, plasmons: Plasmons) -> Floats:
        """Return one shape as the bins show it after one more of these plasmons."""
        even = np.arange(nodes[0], self._bounds[-1] + 2)
        later = np.convolve(np.interp(even, nodes, summed), plasmons.single(1.0))[: even.size]
        return self.binned(later, even)

    def shifted(self, summed: Floats, nodes: Floats, shifts: Floats) -> Floats:
        """Return one shape as the bins show it, with a row for each of the `shifts` in eV."""
        first = max(int(np.searchsorted(self._bounds, nodes[0] + shifts.min())) - 1, 0)
        sums = np.interp(self._bounds[first:] - shifts[:, None], nodes, summed)
        return np.diff(sums) @ self._response[first:]

    def in_channels(self, summed: Floats, nodes: Floats) -> Floats:
        """Return one shape in every channel."""
        half = self._frame.grid.dispersion / 2
        bounds = np.r_[self.axis - half, self.axis[-1] + half]
        single = np.diff(CubicSpline(nodes, summed)(bounds.clip(nodes[0], nodes[-1])))
        return convolve(single, self._low_loss.counts)

    @cached_property
    def _response(self) -> Floats:
        """The matrix [cell, bin] of mean counts per channel for one count in a cell."""
        matrix = response(self._bins, self._cells, self._frame, self._low_loss.counts)
        return np.ascontiguousarray((matrix / self._cells.sizes).T)
