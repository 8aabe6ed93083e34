"""Find the few ways in which the fits of a map's pixels really differ.

A fit is a row of unknowns. Some directions among them are a pixel's `own`: the amount of each
element with its usual fine structure, and the level of the background. All the others are shapes,
which are held where the map shows no variation of them.
"""

from dataclasses import dataclass
from typing import NamedTuple

import numpy as np
from scipy.linalg import null_space

from hyperspy_bethe._arrays import Bools, Floats
from hyperspy_bethe._spec.records import square, triangle_map

from .components import components_of

#: An amount or a shape varies if its loadings stand this many standard deviations above noise.
_SIGMAS = 2.0
#: A shape says at most about one part in this many as much about an amount as its edge does.
_EDGE_OVER_SHAPE = 4.0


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

    def misses(self, estimates: Floats) -> Floats:
        """Return by how many standard deviations each fit is farther from its estimate than noise
        would take it.
        """
        squares = np.sum(((self.fits - estimates) @ self.whitening) ** 2, axis=1)
        levels = np.maximum((self.noise @ _variance_map(self.whitening)).mean(axis=1), 1)
        return np.sqrt(squares / levels) - np.sqrt(len(self.shapes))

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
        varying = vectors.T[values > 1e-9 * values[-1]][::-1]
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


def variation_of(fits: Floats, noise: Floats, used: Bools, own: Floats, others: Bools) -> Variation:
    """Find how a map's fits vary. There is a row of `fits` and `noise` for each `used` pixel.

    The rows of `own` are the directions of the amounts. The unknowns that are `others` hold the
    rest, and the last row of `own` if it is among them.
    """
    usual = square(noise.mean(axis=0))
    sizes = np.sqrt(np.diag(usual))
    values, vectors = np.linalg.eigh(usual / np.outer(sizes, sizes))
    whitening = vectors / np.sqrt(values.clip(1e-15)) / sizes[:, None]
    own, rest = own @ whitening, np.linalg.qr(whitening[others].T)[0].T
    among = own[len(own) - (len(own) + len(rest) - len(usual)) :] if len(own) else own
    shapes = null_space(among @ rest.T).T @ rest if len(among) and len(rest) else rest
    white, levels = np.zeros((*used.shape, len(usual))), np.zeros(used.shape)
    white[used] = (fits - fits.mean(axis=0)) @ whitening
    levels[used] = (noise @ _variance_map(whitening)).mean(axis=1)
    found = components_of(white, used, levels, len(usual))
    loadings = _without_chance(found.loadings, found.pixels, own, shapes)
    return Variation(fits, noise, fits.mean(axis=0), whitening, own, shapes, loadings)


def _without_chance(loadings: Floats, pixels: Floats, own: Floats, shapes: Floats) -> Floats:
    """Return the loadings with none for each amount and shape whose own could be noise.

    Otherwise an even element would show the others' patterns, in the measure of that noise.
    """
    if not len(loadings):
        return loadings
    scale = np.sqrt(pixels)[:, None]
    readers = np.linalg.inv(np.vstack([own, shapes]))
    of_shapes = np.linalg.qr(readers[:, len(own) :])[0]
    turn = np.linalg.svd(scale * loadings @ of_shapes)[2] if len(shapes) else np.zeros((0, 0))
    readers = np.hstack([readers[:, : len(own)], of_shapes @ turn.T])
    # The strongest of the shapes was picked from all that are left, and so is larger by chance.
    picked = np.r_[np.ones(len(own)), len(shapes) - np.arange(len(shapes))]
    limits = np.sqrt(len(loadings) + picked - 1) + _SIGMAS
    while readers.size:
        readers = readers / np.linalg.norm(readers, axis=0)
        excess = np.linalg.norm(scale * loadings @ readers, axis=0) / limits
        k = int(excess.argmin())
        if excess[k] > 1:
            break
        held, readers, limits = readers[:, k], np.delete(readers, k, 1), np.delete(limits, k)
        loadings = loadings - np.outer(loadings @ held, held)
        readers = readers - np.outer(held, held @ readers)
    return loadings if readers.size else loadings[:0]
