"""Group pixels by the shape of an edge, and say if the groups differ by noise or drift alone."""

import numpy as np
from scipy.cluster.vq import kmeans, vq
from scipy.ndimage import gaussian_filter1d

from hyperspy_bethe._arrays import Floats, Ints
from hyperspy_bethe._diagnostics.codes import Code
from hyperspy_bethe._diagnostics.record import Diagnostic

#: Below this many standard errors, an abundance leaves the shape of its edge unknown.
_DETECTION_SIGMAS = 3.0
#: The centres are found from at most this many pixels.
_MAX_SAMPLED_PIXELS = 20_000
#: The variance of the noise may be understated by this factor.
_NOISE_DOUBT = 1.15
#: A shift of up to this many cells is all that two phases differ by if it leaves less than that.
_MOST_CELLS, _UNEXPLAINED = 6, 0.2
#: An edge in each phase, and the width of its cells in eV.
Shapes = tuple[Floats, float]


def cluster(hats: Floats, abundance: Floats, error: Floats, count: int) -> Ints:
    """Return each pixel's phase by k-means, the commonest as 0; -1 if the element is not detected.

    Pixels are grouped by their fine structure per atom, which does not depend on the thickness or
    on the composition.
    """
    detected = abundance > _DETECTION_SIGMAS * error
    if not (isinstance(count, int | np.integer) and 1 <= count <= detected.sum()):
        raise ValueError(
            f"count must be a whole number from 1 to the {detected.sum()} pixels in which the "
            f"element is detected, not {count!r}."
        )
    # Removing the zero-loss width leaves noise that alternates from hat to hat.
    shapes = gaussian_filter1d(hats[detected] / abundance[detected, None], 1.0, axis=1)
    shapes -= shapes.mean(axis=0)
    rng = np.random.default_rng(0)
    sample = shapes[rng.permutation(len(shapes))[:_MAX_SAMPLED_PIXELS]]
    # The centres of k phases span k - 1 directions; the others hold little but noise.
    directions = np.linalg.eigh(sample.T @ sample)[1][:, ::-1][:, :count]
    directions /= np.std(sample @ directions[:, 0]) or 1.0
    centres = kmeans(sample @ directions, int(count), iter=20, seed=rng)[0]
    found = vq(shapes @ directions, centres)[0]
    labels = np.full(abundance.shape, -1, np.int64)
    labels[detected] = np.argsort(np.argsort(-np.bincount(found), kind="stable"))[found]
    return labels


def contrasts(edges: Floats) -> Floats:
    """Return the weights on the cells that best tell each later phase from the first."""
    return gaussian_filter1d(edges[1:] - edges[0], 1.0, axis=1)


def noise_warnings(edge: str, scores: list[tuple[Floats, Floats]], cells: int) -> list[Diagnostic]:
    """Warn if the pixels spread along a contrast no more than noise would along the best one.

    `scores` are, for each contrast, the values and the errors of the pixels in its two phases.
    """
    for values, errors in scores:
        centre = np.average(values, weights=errors**-2)
        by_chance = _NOISE_DOUBT * (1 + np.sqrt(cells / values.size)) ** 2
        if np.mean(((values - centre) / errors) ** 2) < by_chance:
            message = (
                f"Some of these phases of {edge} differ by no more than noise, which k-means "
                "splits all the same. Ask for fewer, or fit with denoise=True."
            )
            return [Code.PHASES_BY_NOISE(message, edge)]
    return []


def drift_warnings(edge: str, own: Shapes, others: list[Shapes]) -> list[Diagnostic]:
    """Warn if a phase is the first one moved, and the `others` edges have moved with it."""
    for k in range(1, len(own[0])):
        shift, left = _shift(own, k)
        moves = [_shift(other, k)[0] for other in others]
        if left < _UNEXPLAINED and all(move * shift > shift**2 / 2 for move in moves):
            message = (
                f"Two of these phases of {edge} differ by little but a shift of {abs(shift):.2g} "
                "eV, and no other edge stays behind, so that may be drift. A low loss in every "
                "pixel removes it."
            )
            return [Code.PHASES_BY_DRIFT(message, edge, shift=shift)]
    return []


def _shift(shapes: Shapes, phase: int) -> tuple[float, float]:
    """Return the shift in eV that best turns the first phase into another, and the share of their
    difference that is left.
    """
    a, b = gaussian_filter1d(shapes[0][[0, phase]], 1.0, axis=1)
    cells, moves = np.arange(a.size), np.arange(-_MOST_CELLS, _MOST_CELLS, 0.02)
    half = [np.interp(cells + m / 2, cells, b) - np.interp(cells - m / 2, cells, a) for m in moves]
    squares = np.sum(np.square(half), axis=1)
    return float(moves[squares.argmin()] * shapes[1]), squares.min() / np.sum((a - b) ** 2)
