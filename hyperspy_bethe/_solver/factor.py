"""Solve the problem of one class of pixels: one low loss, and one set of weights.

The hats obey only equalities, so for any value of the other unknowns they follow by linear algebra.
What they cannot imitate of each other column is all that the data can tell about it. That leaves a
small problem in the background and the abundances.
"""

from functools import cached_property
from typing import NamedTuple

import numpy as np
from scipy import fft

from hyperspy_bethe._arrays import AnyArray, Floats, Ints
from hyperspy_bethe._detector.low_loss.filter import LowLossNoise
from hyperspy_bethe._detector.noise.model import correlated
from hyperspy_bethe._spec.design import Design

from .hats import HatFit
from .products import Banded, Weighed, lengths_squared, product, weighed

#: A column of which less than this fraction is its own cannot be told from the others.
_INDEPENDENT = 1e-9
#: The noise level is followed in this many stretches of the spectrum.
_STRETCHES = 64
#: So many values are multiplied with the hats at a time.
_VALUES = 2**18
#: Chi-squared is a difference of two sums. Below this share of them, single precision would leave
#: it more than a part in a thousand off.
_SINGLE_CANCELS = 5e-5


class UndeterminedError(Exception):
    """The data do not determine the unknown of this `index`. The hats come after the last."""

    def __init__(self, index: int) -> None:
        self.index = index


class Projection(NamedTuple):
    """Each pixel's least-squares fit without inequalities, in the coordinates of a factor.

    `squares` is the weighted sum of its squared residuals.
    """

    coordinates: Floats
    hats: Floats
    squares: Floats


class Factor:
    """All of the solution that does not depend on the counts.

    A spectrum's coordinates z are its weighted products with the rows of `basis`, which are
    orthonormal and orthogonal to the hats. The unknowns are then `z @ to_unknowns`.
    """

    def __init__(
        self,
        design: Design,
        low_loss: Floats,
        weights: Floats,
        correlation: tuple[float, ...] = (),
        low_loss_noise: LowLossNoise | None = None,
    ) -> None:
        self.design, self.low_loss, self.weights = design, low_loss, weights
        self.correlation, self._low_loss_noise = correlation, low_loss_noise
        try:
            self.hats = hats = HatFit(design, low_loss, weights)
        except np.linalg.LinAlgError:
            raise UndeterminedError(len(design.free)) from None
        columns, roots = design.free.measured(low_loss), np.sqrt(weights)

        #: For each column, the hats that imitate it best. The second round removes rounding.
        self.imitations, own = np.zeros((len(columns), hats.seen.size)), columns
        for _ in range(2 * bool(hats.freedom)):
            more = hats.coefficients(hats.coordinates(own * weights))
            self.imitations, own = self.imitations + more, own - hats.counts(more)
        lengths = np.linalg.norm(columns * roots, axis=1)
        scaled = own * roots / np.where(lengths > 0, lengths, np.inf)[:, None]
        if not np.isfinite(scaled).all() or len(scaled) > weights.size:
            raise UndeterminedError(0)
        # Normal equations would square the power laws' poor condition.
        vectors, triangle = np.linalg.qr(scaled.T)
        if (dependent := np.abs(np.diag(triangle)) <= _INDEPENDENT).any():
            raise UndeterminedError(int(dependent.argmax()))
        self.basis = np.ascontiguousarray(vectors.T / np.where(roots > 0, roots, np.inf))
        self.to_unknowns = np.linalg.inv(triangle).T / lengths

        self.stretch = -(-weights.size // _STRETCHES)
        self.starts = np.arange(0, weights.size, self.stretch)
        self.stops = np.minimum(self.starts + self.stretch, weights.size)
        self.stretch_weights = np.add.reduceat(weights, self.starts)
        self.stretch_channels = np.add.reduceat(1.0 * (weights > 0), self.starts)
        self.parameters = len(columns) + hats.freedom

    @property
    def nbytes(self) -> int:
        """About how much memory it takes."""
        hats = self.hats.seen.size * (self.low_loss.size > 1)
        return 8 * ((2 * self.weights.size + hats) * hats + 8 * self.basis.size)

    @cached_property
    def _hat_basis(self) -> Banded:
        """The columns that give the hats' coordinates, in single precision. It needs a low loss."""
        return Banded(self.hats.basis().astype(np.float32))

    @cached_property
    def scattered_terms(self) -> AnyArray:
        """The design's scattered columns, from the first channel that they or the hats reach."""
        free = self.design.free
        reached = [*np.flatnonzero(free.scattered.any(axis=0))[:1], *self.hats.boxes.starts]
        first = min(reached, default=0) if self.low_loss.size > 1 else 0
        return np.ascontiguousarray(free.scattered[free.is_scattered, first:], np.float32)

    def projections(
        self, counts: AnyArray, weights: Floats, many: bool
    ) -> tuple[Projection, Weighed]:
        """Fit spectra without inequalities, and return that with their weighted sums by stretches.

        For `many` spectra it pays to form the hats' basis, which takes longer once. It is in single
        precision, which halves the time.
        """
        count, step = len(counts), max(_VALUES // weights.shape[1] // 8 * 8, 8)
        fit = Projection(
            np.empty((count, len(self.basis))),
            np.empty((count, self.hats.seen.size)),
            np.empty(count),
        )
        sums = Weighed(np.empty((count, self.starts.size)), np.empty(count), fit.coordinates)
        many = many and self.hats.overlap
        buffer = np.zeros((min(step, count), weights.shape[1]), "f4" if many else "f8")
        for part in (slice(k, k + step) for k in range(0, count, step)):
            own = weights[part] if len(weights) > 1 else weights
            found, fit.hats[part] = self._projected(counts[part], own, buffer)
            for whole, piece in zip(sums, found, strict=True):
                whole[part] = piece
            fit.squares[part] = found.squares - lengths_squared(found.products, fit.hats[part])
        rows = np.flatnonzero(many & (fit.squares < _SINGLE_CANCELS * sums.squares))
        if rows.size:
            exact = self.projections(
                counts[rows], weights[rows] if len(weights) > 1 else weights, False
            )
            for whole, piece in zip(fit, exact[0], strict=True):
                whole[rows] = piece
        return fit, sums

    def _projected(
        self, counts: AnyArray, weights: Floats, buffer: AnyArray
    ) -> tuple[Weighed, Floats]:
        """Return the sums of a few spectra, and their hats' coordinates."""
        hats, stretches, count = self.hats, self.starts.size, len(counts)
        if not hats.overlap:
            found = weighed(counts, weights, self._boxes, self.basis)
            of_hats = hats.coordinates_of_boxes(found.sums[:, stretches:])
            return found._replace(sums=found.sums[:, :stretches]), of_hats
        found = weighed(counts, weights, (self.starts, self.stops), self.basis, buffer[:count])
        if buffer.dtype == float:
            return found, hats.coordinates(buffer[:count])
        return found, hats.allowed(self._hat_basis.times(buffer[:count]).astype(float))

    @cached_property
    def _boxes(self) -> tuple[Ints, Ints]:
        """The stretches, and then the hats."""
        boxes = self.hats.boxes
        return np.r_[self.starts, boxes.starts], np.r_[self.stops, boxes.stops]

    def coefficients(self, unknowns: Floats, hat_coordinates: Floats) -> Floats:
        """Return the hats' coefficients that go with these unknowns."""
        return self.hats.coefficients(hat_coordinates) - product(unknowns, self.imitations)

    @cached_property
    def shares(self) -> Floats:
        """The covariance of the coordinates from each stretch, were its variance 1 / weights.

        Each row is a lower triangle. Pairs of channels that straddle two stretches count half in
        each.
        """
        sharp = self.basis * np.sqrt(self.weights)
        blurred = correlated(sharp, self.correlation)
        padding = ((0, 0), (0, -self.weights.size % self.stretch))
        sharp, blurred = (
            np.pad(a, padding).reshape(len(a), -1, self.stretch).swapaxes(0, 1)
            for a in (sharp, blurred)
        )
        pairs, (a, b) = sharp @ blurred.swapaxes(1, 2), np.tril_indices(len(self.basis))
        return (pairs[:, a, b] + pairs[:, b, a]) / 2

    @cached_property
    def leverages(self) -> Floats:
        """How much each channel decides of the fit."""
        own = np.sum(self.basis**2, axis=0) * self.weights
        if self.hats.overlap:
            return own + np.sum(self._hat_basis.matrix**2, axis=1) * self.weights
        boxes = self.hats.boxes
        for first, width in zip(boxes.channels.tolist(), boxes.widths.tolist(), strict=True):
            own[max(first, 0) : max(first + width, 0)] += 1 / width
        return own * (self.weights > 0)

    @cached_property
    def plain_share(self) -> float:
        """How much of the fit rests on the unscattered parts of columns that are scattered."""
        free = self.design.free
        plain = self.to_unknowns @ (free.plain * free.is_scattered[:, None])
        plain -= self.hats.counts(
            self.hats.coefficients(self.hats.coordinates(plain * self.weights))
        )
        return float(np.sqrt(max(np.linalg.eigvalsh(plain * self.weights @ plain.T)[-1], 0)))

    @cached_property
    def transfer(self) -> Floats:
        """The low loss's Fourier transform, on the grid that spectra are convolved on."""
        return fft.rfft(self.low_loss, self.design.transform_size)

    @cached_property
    def low_loss_shares(self) -> tuple[Floats, Floats] | None:
        """What the noise of a pixel's own low loss adds to the covariance of its coordinates.

        A row is a lower triangle, and goes with the product of two scattered unknowns. The two
        matrices are those of `LowLossNoise.covariances`.
        """
        free, size = self.design.free, self.design.transform_size
        if self._low_loss_noise is None or not free.is_scattered.any():
            return None
        # The weights of a coordinate, correlated with a column, are its slopes by the low loss.
        columns = fft.rfft(free.scattered[free.is_scattered], size)
        spectra = columns[:, None] * fft.rfft(self.basis * self.weights, size).conj()
        slopes = fft.irfft(spectra, size)[..., self.low_loss.size - 1 :: -1]
        m, q = slopes.shape[:2]
        a, b = np.tril_indices(q)
        steady, counted = (
            own.reshape(m, q, m, q).swapaxes(1, 2)[..., a, b].reshape(m * m, -1)
            for own in self._low_loss_noise.covariances(slopes.reshape(m * q, -1), self.low_loss)
        )
        return steady, counted
