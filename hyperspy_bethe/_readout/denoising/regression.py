"""The statistics behind pooling: what to blend, how good the blend is, and how far to trust it."""

import numpy as np
from scipy.optimize import nnls
from scipy.special import softmax

from hyperspy_bethe._arrays import Floats

#: A term enters a regression if it explains this many times the variance of the noise.
_ENTRY = 10.0
#: A regression has at least this many pixels for each term.
_PIXELS_PER_TERM = 8
#: A squared miss counts as at most this many times its variance. Wilder ones are rare misses.
_WILD = 16.0
#: Rare misses have these many times the usual variance.
_RARE = np.array([1, 4, 16, 64, 512, 1e4])


def sparse_regression(rows: Floats, targets: Floats, noise: float) -> tuple[Floats, Floats]:
    """Return the factors of the rows that best give the targets, and their covariance.

    Rows are taken one by one, for as long as they help by more than chance. The others get zero.
    """
    gram, sums, total = rows @ rows.T, rows @ targets, float(targets @ targets)
    left, rest = gram, sums
    chosen: list[int] = []
    while len(chosen) < targets.size // _PIXELS_PER_TERM:
        own = np.where(np.diag(left) > 1e-7 * np.diag(gram), np.diag(left), np.inf)
        gains = rest**2 / own
        k = int(gains.argmax())
        if gains[k] < _ENTRY * max((total - gains[k]) / targets.size, noise):
            break
        chosen.append(k)
        total, rest = total - gains[k], rest - left[k] * rest[k] / own[k]
        left = left - np.outer(left[k], left[k]) / own[k]
    inverse = np.zeros_like(gram)
    inverse[np.ix_(chosen, chosen)] = np.linalg.inv(gram[np.ix_(chosen, chosen)])
    return inverse @ sums, inverse * max(total / targets.size, noise)


def excess_variance(signs: Floats, squares: Floats, known: Floats) -> Floats:
    """Return the part of the squared misses that is not `known`, as a sum of the rows of `signs`.

    Each row must earn its place by one standard deviation.
    """
    excess, signs = np.zeros(squares.size), signs[signs.any(axis=1)]
    for _ in range(3):
        total = known + excess
        rows, targets = signs / total, (np.minimum(squares, _WILD * total) - known) / total
        gram = rows @ rows.T
        sizes = np.sqrt(np.diag(gram)).clip(1e-100)
        root = np.linalg.cholesky(gram / np.outer(sizes, sizes) + 1e-6 * np.eye(len(rows)))
        factors = nnls(root.T, np.linalg.solve(root, rows @ targets / sizes - np.sqrt(2)))[0]
        excess = factors / sizes @ signs
    return excess


def by_bayes(mean: Floats, doubt: Floats, scores: Floats, noise: Floats) -> tuple[Floats, Floats]:
    """Return the estimates, and their variances, from predictions and the pixels' own `scores`.

    The predictions' variance is `doubt`, but for rare pixels, whose share is taken from the map.
    """
    misses, usual = scores - mean, doubt + noise
    squares, bounds = misses**2 / usual, np.r_[0:8:0.1, np.geomspace(8, 201, 30)]
    counts = np.histogram(np.sqrt(squares).clip(max=200), bounds)[0]
    binned = np.exp(_likelihoods((bounds[1:] + bounds[:-1]) ** 2 / 4))
    shares = np.full(_RARE.size, 1 / _RARE.size)
    for _ in range(200):
        # Ten usual misses are added, so that a small map does not take its noise for rare ones.
        shares = shares * (binned @ (counts / (shares @ binned))) + 10 * (_RARE == 1) + 1e-9
        shares /= shares.sum()
    odds = softmax(np.log(shares)[:, None] + _likelihoods(squares), axis=0)
    gains = 1 - noise / (usual * _RARE[:, None])
    gain = np.sum(odds * gains, axis=0)
    spread = np.sum(odds * (gains - gain) ** 2, axis=0)
    return mean + gain * misses, gain * noise + spread * misses**2


def _likelihoods(squares: Floats) -> Floats:
    """Return the logarithm of the likelihood of squared misses, for each of the `_RARE`."""
    return -(squares / _RARE[:, None] + np.log(_RARE)[:, None]) / 2
