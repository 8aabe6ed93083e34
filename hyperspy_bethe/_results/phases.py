"""Group pixels by the shape of an edge."""

import numpy as np
from scipy.cluster.vq import kmeans, vq
from scipy.ndimage import gaussian_filter1d

from hyperspy_bethe._arrays import Floats, Ints

#: Below this many standard errors, an abundance leaves the shape of its edge unknown.
_DETECTION_SIGMAS = 3.0
#: The centres are found from at most this many pixels.
_MAX_SAMPLED_PIXELS = 20_000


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
