"""Pool each pixel with those that are near or alike, by as much as its noise calls for.

Several predictions of a pixel are made without it, and blended as the map shows to be best. How far
they miss beyond the noise says how good they are, place by place. The pixel's own fit then counts
by Bayes's rule, and what stands out from the noise is kept.
"""

import numpy as np
from scipy.ndimage import correlate1d, maximum_filter

from hyperspy_bethe._arrays import Bools, Floats

from .alike import alike_predictions
from .predictors import Neighbourhoods, Prediction
from .regression import by_bayes, excess_variance, sparse_regression
from .variation import Estimates, Variation

#: The estimates of this many of the strongest channels also serve to predict the others.
_GUIDES = 3
#: Surroundings that reach these many pixels tell which pixels are alike.
_SURROUNDINGS = 1, 3
#: Variation with about this share of the noise's variance cannot be told from none.
_UNSEEN = 0.03
#: The standard deviations in pixels of the small patches that are looked for.
_PATCHES = 1.0, 2.0, 4.0
#: Noise may pass for a lone pixel or a patch in about one map of this many.
_MAPS_PER_FALSE_ALARM = 10
#: What is kept goes from none to all over this much of the squared excess, in errors.
_RAMP = 6.0


def pooled(variation: Variation, used: Bools) -> Estimates:
    """Return the best estimate of each used pixel from the whole map, no side of which is one."""
    directions, varying = variation.channels()
    scores, noise = (_as_maps(own.T, used) for own in variation.along(directions))
    # A pixel that counted next to nothing states too small a variance.
    noise = np.maximum(noise, _patch_means(noise, noise, 1.0)[0] / 2 + 1e-6)
    predicted, doubts, values, variances = np.zeros((4, *scores.shape))
    if varying:
        around = Neighbourhoods(used, scores[:varying][:_GUIDES])
        levels = noise[:varying].mean(axis=0)
        alike = [alike_predictions(scores[:varying], used, levels, own) for own in _SURROUNDINGS]
        for k in range(varying):
            given = around.predictions(scores[k]), [own for each in alike for own in each[k]]
            own = scores[k][used], noise[k][used]
            mean, doubt = _prediction(*own, given, values[:k, used], around)
            predicted[k][used], doubts[k][used] = mean, doubt
            values[k][used], variances[k][used] = by_bayes(mean, doubt, *own)
    amounts = variation.own @ directions.T
    # A lone pixel, and then a small patch, gets back what is more than noise in any one amount.
    for width in (0.0, *_PATCHES):
        if width:
            kept = _standing_out(*_patch_means((scores - values) * used, noise, width), amounts)
            kept = maximum_filter(kept, 2 * round(width) + 1)
        else:
            kept = _standing_out(scores - predicted, noise + doubts, amounts)
        misses, spread = _patch_means((scores - values) * used, noise * used, width / 2)
        values += kept * misses
        variances += kept * ((spread - variances).clip(0) + (1 - kept) * misses**2)
    variances += _UNSEEN * noise
    return variation.estimates(values[:, used].T, variances[:, used].T, directions)


def _as_maps(rows: Floats, used: Bools) -> Floats:
    maps = np.zeros((*rows.shape[:-1], *used.shape))
    maps[..., used] = rows
    return maps


def _patch_means(maps: Floats, noise: Floats, width: float) -> tuple[Floats, Floats]:
    """Return the maps' Gaussian means over patches of a width, and the variances of those."""
    steps = np.arange(-round(3 * width), round(3 * width) + 1)
    window, total = np.exp(-(steps**2) / (2 * width**2 or 1)), np.ones(maps.shape[1:])[None]
    for axis in range(1, maps.ndim):
        maps, total = (correlate1d(own, window, axis, mode="constant") for own in (maps, total))
        noise = correlate1d(noise, window**2, axis, mode="constant")
    return maps / total, noise / total**2


def _prediction(
    scores: Floats,
    noise: Floats,
    given: tuple[list[Prediction], list[Prediction]],
    stronger: Floats,
    around: Neighbourhoods,
) -> tuple[Floats, Floats]:
    """Return the blend that predicts one channel, and the variance of its errors.

    `given` are its predictions from the pixels that are near, and from those that are alike.
    `stronger` are the estimates of the channels before it, whose noise is not this one's.
    """
    used, (near, alike), guides = around.used, given, stronger[:_GUIDES]
    places = np.array(np.nonzero(used), float)
    rows = np.vstack(
        [
            *(own.values[used] for own in (*near, *alike)),
            np.ones(scores.size),
            places - places.mean(axis=1, keepdims=True),
            guides,
            guides**2,
        ]
    )
    factors, covariance = sparse_regression(rows, scores, noise.mean())
    mean, chosen = factors @ rows, np.flatnonzero(factors)
    # A best filter's squared error is the noise times the weight that it gives the pixel itself.
    weights = np.array([own.weight[used] for own in (*near, *alike)])
    least = (factors[: len(weights)] @ weights).clip(0) * noise
    least += np.einsum("ap,ap->p", covariance[np.ix_(chosen, chosen)] @ rows[chosen], rows[chosen])
    misses = scores - mean
    whole = _as_maps(mean, used)
    signs = [
        noise,
        sum(np.gradient(whole, axis=k)[used] ** 2 for k in range(used.ndim)),
        *((mean - own.values[used]) ** 2 for own in (near[0], near[2], *alike[::2])),
        (mean - mean.min()) ** 2,
        (mean - mean.max()) ** 2,
        *(own[used].clip(0) for own in around.means(_as_maps(misses**2 - noise - least, used))),
    ]
    return mean, least + excess_variance(np.array(signs), misses**2, noise + least)


def _standing_out(misses: Floats, variances: Floats, amounts: Floats) -> Floats:
    """Return from 0 to 1 how surely the misses in each place are a real change of one amount."""
    sums, weights = (
        np.tensordot(*own, 1)
        for own in ((amounts, misses / variances), (amounts**2, 1 / variances))
    )
    above = np.max(sums**2 / weights, axis=0) - 2 * np.log(_MAPS_PER_FALSE_ALARM * misses[0].size)
    return (0.5 + above / _RAMP).clip(0, 1)
