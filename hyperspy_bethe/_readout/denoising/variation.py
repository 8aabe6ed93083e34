"""Find the few ways in which the fits of a map's pixels really differ.

A fit is a row of unknowns. Some directions among them are a pixel's `own`: the amount of each
element with its usual fine structure, and the level of the background. All the others are shapes,
which are held where the map shows no variation of them.
"""

from dataclasses import dataclass
from typing import NamedTuple

import numpy as np

from hyperspy_bethe._arrays import Bools, Floats
from hyperspy_bethe._spec.records import square, triangle_map

from .components import components_of

#: An amount or a shape varies if its loadings stand this many standard deviations above noise.
_SIGMAS = 2.0
#: A shape says at most about one part in this many as much about an amount as its edge does.
_EDGE_OVER_SHAPE = 4.0
#: Noise may pass for a rare pixel in about one map of this many.
_MAPS_PER_FALSE_ALARM = 100
#: The root of a chi-squared spreads by 0.71. This leaves room for the noise being understated.
_CHI_SPREAD = 0.8


class Kinds(NamedTuple):
    """Directions among the unknowns, one per row, which together span them all."""

    fine_structure: Floats
    own: Floats
    background: Floats


class Estimates(NamedTuple):
    """Rows of unknowns, whose covariances are the lower triangles `sizes @ patterns`."""

    values: Floats
    sizes: Floats
    patterns: Floats

    def covariance(self, slopes: Floats) -> Floats:
        """Return the covariances of `values @ slopes`."""
        return self.sizes @ (self.patterns @ triangle_map(slopes))

    def variances(self, slopes: Floats) -> Floats:
        """Return the diagonals of those alone."""
        return self.sizes @ (self.patterns @ _variance_map(slopes))


def _variance_map(slopes: Floats) -> Floats:
    a, b = np.tril_indices(len(slopes))
    return np.where(a == b, 1, 2)[:, None] * slopes[a] * slopes[b]


@dataclass(frozen=True, eq=False)
class Variation:
    """How the `fits` of a map vary about their `mean`.

    `fits @ whitening` has white noise in a usual pixel. In those coordinates, the rows of `own` and
    `shapes` together span all directions, and the map is `loadings` times patterns of unit mean
    square.
    """

    fits: Floats
    #: The fits' covariances, as lower triangles.
    noise: Floats
    mean: Floats
    whitening: Floats
    own: Floats
    shapes: Floats
    loadings: Floats

    def along(self, directions: Floats) -> tuple[Floats, Floats]:
        """Return the fits' white coordinates along some unit directions, and their variances."""
        slopes = self.whitening @ directions.T
        return (self.fits - self.mean) @ slopes, self.noise @ _variance_map(slopes)

    def rare(self) -> Bools:
        """Return which fits stand out in a way in which the map does not vary.

        Nothing is known of the shapes that go with such a pixel.
        """
        directions, varying = self.channels()
        held = np.eye(len(self.mean)) - directions[:varying].T @ directions[:varying]
        amounts = self.own @ held
        lengths = np.linalg.norm(amounts, axis=1)
        apart = lengths > 1e-6 * np.linalg.norm(self.own, axis=1)
        scores, noise = self.along(np.vstack([held, amounts[apart] / lengths[apart, None]]))
        size, limit = len(held), np.sqrt(2 * np.log(_MAPS_PER_FALSE_ALARM * len(scores)))
        # A pixel that counted little states too small a variance.
        usual = max(size - varying, 1)
        total = np.sum(scores[:, :size] ** 2, axis=1) / np.maximum(
            noise[:, :size].sum(1) / usual, 1
        )
        most = np.max(scores[:, size:] ** 2 / np.maximum(noise[:, size:], 1), axis=1, initial=0)
        return (np.sqrt(total) > np.sqrt(usual) + _CHI_SPREAD * limit) | (most > limit**2)

    def leverages(self, estimates: Floats) -> Floats:
        """Return the share of one pixel's variance that each estimate has from the noise in the
        mean and in the loadings.
        """
        directions, varying = self.channels()
        squares = ((estimates - self.mean) @ self.whitening @ directions[:varying].T) ** 2
        return (1 + np.sum(squares / squares.mean(axis=0).clip(1), axis=1)) / len(squares)

    def estimates(self, values: Floats, variances: Floats, directions: Floats) -> Estimates:
        """Return the fits that have these independent coordinates along the directions."""
        rows, (a, b) = directions @ np.linalg.inv(self.whitening), np.tril_indices(len(self.mean))
        return Estimates(self.mean + values @ rows, variances, rows[:, a] * rows[:, b])

    def channels(self) -> tuple[Floats, int]:
        """Return orthonormal directions that span the loadings and the own directions, and how many
        of them, which come first, hold the map's patterns. The strongest leads.
        """
        values, vectors = np.linalg.eigh(self.loadings.T @ self.loadings)
        varying = vectors.T[values > 1e-9 * max(values[-1], 1)][::-1]
        own = self.own / np.linalg.norm(self.own, axis=1, keepdims=True)
        _, sizes, rest = np.linalg.svd(own - own @ varying.T @ varying, full_matrices=False)
        return np.vstack([varying, rest[sizes > 1e-6]]), len(varying)

    def of_single_pixels(self) -> Estimates:
        """Return the best estimates from each pixel's own fit. They are linear in its counts.

        The amounts are free. The shapes are expected to follow them as they do over the map, so
        that no element's pattern is printed on another's.
        """
        count, basis = len(self.own), np.vstack([self.own, self.shapes])
        inverse = np.linalg.inv(basis)
        amounts, shapes = np.split(self.loadings @ inverse, [count], axis=1)
        least = np.linalg.inv(self.own @ self.own.T)
        # Amounts that hardly vary explain nothing.
        slopes = np.linalg.solve(amounts.T @ amounts + least / len(self.fits), amounts.T @ shapes)
        left = shapes - amounts @ slopes
        real = self.shapes.T @ left.T @ left @ self.shapes
        allowed = real + _EDGE_OVER_SHAPE * self.shapes.T @ slopes.T @ least @ slopes @ self.shapes
        free, weights = self.own + slopes @ self.shapes, np.linalg.inv(np.eye(len(basis)) + allowed)
        fitted = weights @ free.T @ np.linalg.solve(free @ weights @ free.T, free)
        lost = (np.eye(len(basis)) - fitted) @ weights
        colouring = np.linalg.inv(self.whitening)
        kept = self.whitening @ (np.eye(len(basis)) - lost) @ colouring
        bias = (lost @ colouring).T @ real @ (lost @ colouring)
        return Estimates(
            self.mean + (self.fits - self.mean) @ kept,
            np.column_stack([self.noise, np.ones(len(self.noise))]),
            np.vstack([triangle_map(kept), bias[*np.tril_indices(len(bias))]]),
        )


def variation_of(fits: Floats, noise: Floats, used: Bools, kinds: Kinds) -> Variation:
    """Find how a map's fits vary. There is a row of `fits` and `noise` for each `used` pixel."""
    usual = square(noise.mean(axis=0))
    sizes = np.sqrt(np.diag(usual))
    values, vectors = np.linalg.eigh(usual / np.outer(sizes, sizes))
    whitening = vectors / np.sqrt(values.clip(1e-15)) / sizes[:, None]
    kinds = Kinds(*(rows @ whitening for rows in kinds))
    white, levels = np.zeros((*used.shape, len(usual))), np.zeros(used.shape)
    white[used] = (fits - fits.mean(axis=0)) @ whitening
    levels[used] = (noise @ _variance_map(whitening)).mean(axis=1)
    found = components_of(white, used, levels, len(usual))
    loadings = _without_chance(found.loadings, found.pixels, kinds)
    shapes = np.vstack([kinds.fine_structure, kinds.background])
    return Variation(fits, noise, fits.mean(axis=0), whitening, kinds.own, shapes, loadings)


def _without_chance(loadings: Floats, pixels: Floats, kinds: Kinds) -> Floats:
    """Return the loadings with none for each amount whose own could be noise.

    Otherwise an even element would show the others' patterns, in the measure of that noise. Shapes
    of fine structure that could be noise go first, so that an amount is judged by its whole edge.
    """
    if not len(loadings):
        return loadings
    scale, (shapes, amounts, _) = np.sqrt(pixels)[:, None], map(len, kinds)
    readers = np.linalg.inv(np.vstack(kinds))[:, : shapes + amounts]
    unit = np.linalg.qr(readers[:, :shapes])[0]
    readers[:, :shapes] = unit @ np.linalg.svd(scale * loadings @ unit)[2].T
    # The strongest shape was picked from all that are left, and so is larger by chance.
    picked, order = np.r_[shapes:0:-1, np.ones(amounts)], np.repeat([0, 1], [shapes, amounts])
    limits = np.sqrt(len(loadings) + picked - 1) + _SIGMAS
    left = np.ones(order.size, bool)
    while left.any():
        readers = readers / np.linalg.norm(readers, axis=0).clip(1e-300)
        excess = np.linalg.norm(scale * loadings @ readers, axis=0) / limits
        if not (chance := left & (excess < 1)).any():
            break
        k = int(np.argmin(np.where(chance, order + excess, np.inf)))
        held, left[k] = readers[:, k], False
        loadings = loadings - np.outer(loadings @ held, held)
        readers = readers - np.outer(held, held @ readers)
    return loadings
