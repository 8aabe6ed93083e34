"""The least-squares fit of the hats alone, under their sum rules."""

from functools import cached_property
from itertools import pairwise

import numpy as np
from scipy.linalg import block_diag, lapack

from hyperspy_bethe._arrays import AnyArray, Bools, Floats
from hyperspy_bethe._spec.design import Design

from .products import Banded, box_sums, product

#: Hats far narrower than the zero-loss peak are held by this share of the Gram matrix's diagonal.
_RIDGE = 1e-13


class Boxes:
    """The hats before scattering, on the axis of the design's scattered columns."""

    def __init__(self, design: Design) -> None:
        self.size, self.height = design.free.scattered.shape[1], design.hat_height
        none = [np.zeros(0, int)]
        #: Each hat's first channel of the spectrum, and its width.
        self.channels = np.concatenate(
            [own.start + own.width * np.arange(own.count) for own in design.hats] + none
        )
        self.widths = np.concatenate([np.full(own.count, own.width) for own in design.hats] + none)
        starts = self.channels + self.size - design.energy.size - design.zero
        self.starts, self.stops = (a.clip(0, self.size) for a in (starts, starts + self.widths))
        ends = np.cumsum([0, *(own.count for own in design.hats)])
        self._windows = [slice(a, b) for a, b in pairwise(ends) if b > a]

    def sums(self, rows: Floats) -> Floats:
        """Return the products of rows on this axis with each hat."""
        return self.height * box_sums(rows, self.starts, self.stops)

    def add(self, coefficients: AnyArray, rows: AnyArray) -> Floats:
        """Add hats with these coefficients to the rows, in place, and return the rows.

        They may lack the first channels of the axis.
        """
        lacking = self.size - rows.shape[1]
        for own in self._windows:
            starts, stops = self.starts[own] - lacking, self.stops[own] - lacking
            heights = self.height * coefficients[:, own]
            rows[:, starts[0] : stops[-1]] += np.repeat(heights, stops - starts, axis=1)
        return rows


class HatFit:
    """The hats for one low loss and one set of weights.

    Their `coordinates` are those in an orthonormal basis of all that they can make under the sum
    rules. A hat that lies on no fitted channel is held at zero. Raises `LinAlgError` if the hats
    cannot be told apart.
    """

    def __init__(self, design: Design, low_loss: Floats, weights: Floats) -> None:
        self.boxes = boxes = Boxes(design)
        self._channels = n = weights.size
        first = boxes.channels + low_loss.argmax() - design.zero
        used = np.r_[0, np.cumsum(weights > 0)]
        self.seen = used[(first + boxes.widths).clip(0, n)] > used[first.clip(0, n)]

        # Hats overlap only by plural scattering. Without it the Gram matrix is diagonal.
        self._rows: Floats | None = None
        self._scales, self._strength = np.zeros(self.seen.size), float(low_loss[0])
        if low_loss.size > 1 and self.seen.any():
            self._rows = _convolved(design, low_loss) * self.seen[:, None]
            inverse = _inverse_root(self._rows * np.sqrt(weights), self.seen)
            self._inverse, self._whitening = Banded(inverse), Banded(inverse.T)
        elif self.seen.any():
            squares = boxes.sums(weights[None])[0] * boxes.height * self._strength**2
            self._scales = self.seen / np.sqrt(np.where(self.seen, squares, 1))

        rules = [np.zeros((0, h.count)) if h.rule is None else h.rule[None] for h in design.hats]
        matrix = block_diag(np.zeros((0, 0)), *rules) * self.seen
        self._rules = matrix[matrix.any(axis=1)]
        self._forbidden = np.linalg.qr(self._whitened(self._rules).T)[0].T
        #: How many numbers the hats are free to choose.
        self.freedom = int(self.seen.sum()) - len(self._rules)

    def coordinates(self, weighted: Floats) -> Floats:
        """Return the coordinates of the best fit to each spectrum, given times the weights."""
        if self._rows is not None:
            return self.coordinates_of_sums(product(weighted, self._rows.T))
        if not self.seen.any():
            return np.zeros((len(weighted), self.seen.size))
        return self.coordinates_of_boxes(box_sums(weighted, self.boxes.starts, self.boxes.stops))

    def coordinates_of_boxes(self, sums: Floats) -> Floats:
        """Return those coordinates without a low loss, given the weighted sums under the hats."""
        return self.allowed(sums * (self.boxes.height * self._strength * self._scales))

    def coordinates_of_sums(self, sums: Floats) -> Floats:
        """Return those coordinates, given the weighted spectra's products with the hats."""
        return self.allowed(self._whitened(sums))

    @property
    def overlap(self) -> bool:
        """Whether any hats overlap, as they do after plural scattering."""
        return self._rows is not None

    def basis(self) -> Floats:
        """Return the columns that give coordinates, yet to be `allowed`. The hats must overlap."""
        assert self._rows is not None
        return self._whitened(self._rows.T)

    def allowed(self, coordinates: Floats) -> Floats:
        """Take what the sum rules forbid out of the coordinates, in place, and return them."""
        if len(self._forbidden):
            coordinates -= product(product(coordinates, self._forbidden.T), self._forbidden)
        return coordinates

    def coefficients(self, coordinates: Floats) -> Floats:
        if self._rows is None:
            return coordinates * self._scales
        return self._inverse.times(coordinates)

    def obeying_rules(self, coefficients: Floats) -> Floats:
        """Return coefficients without what rounding has added to their sum rules."""
        if not len(self._rules):
            return coefficients
        return coefficients - product(product(coefficients, self._rules.T), self._remedies)

    def counts(self, coefficients: Floats) -> Floats:
        """Return the spectra that these coefficients make."""
        if self._rows is not None:
            return product(coefficients, self._rows)
        out = np.zeros((len(coefficients), self._channels))
        return self.boxes.add(self._strength * coefficients, out) if self.seen.any() else out

    @cached_property
    def variances(self) -> Floats:
        """The variance of each coefficient, were that of the channels 1 / weights."""
        free = self._scales**2 if self._rows is None else np.sum(self._inverse.matrix**2, axis=0)
        return free - np.sum(self.coefficients(self._forbidden) ** 2, axis=0)

    @cached_property
    def _remedies(self) -> Floats:
        """The cheapest change of the coefficients that adds one to each rule."""
        changes = self.coefficients(self._forbidden)
        return np.linalg.solve(changes @ self._rules.T, changes)

    def _whitened(self, sums: Floats) -> Floats:
        return sums * self._scales if self._rows is None else self._whitening.times(sums)


def _convolved(design: Design, low_loss: Floats) -> Floats:
    """Return each hat as the detector sees it. Those of one window are shifts of one profile."""
    n, rows = design.energy.size, []
    for own in (own for own in design.hats if own.count):
        profile = design.hat_height * np.convolve(low_loss, np.ones(own.width))
        # Channel i of hat j is entry i + zero - start - j * width of the profile.
        lowest = design.zero - own.start - (own.count - 1) * own.width
        places = lowest + np.arange(n + (own.count - 1) * own.width)
        inside = (places >= 0) & (places < profile.size)
        line = np.where(inside, profile[places.clip(0, profile.size - 1)], 0)
        rows.append(np.lib.stride_tricks.sliding_window_view(line, n)[:: -own.width])
    return np.concatenate(rows)


def _inverse_root(rows: Floats, seen: Bools) -> Floats:
    """Return the inverse of a triangular root of the rows' Gram matrix, with 0 for unseen hats.

    The root starts from the last hat, so that each basis vector is zero before its own hat.
    """
    gram = rows @ rows.T
    diagonal = np.einsum("ii->i", gram)
    diagonal[:] = np.where(seen, diagonal * (1 + _RIDGE), 1)
    inverse: Floats = lapack.dtrtri(np.linalg.cholesky(gram[::-1, ::-1]).T)[0].T
    return np.ascontiguousarray(inverse[::-1, ::-1] * seen)
