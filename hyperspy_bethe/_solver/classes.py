"""Sort pixels into classes whose low losses, and variances if they have any, are nearly the same.

The classes come from the map's sample, and a pixel's class from its own data. So it does not depend
on how the map is cut into chunks.
"""

from dataclasses import dataclass, replace

import numpy as np

from hyperspy_bethe._arrays import AnyArray, Floats, Ints
from hyperspy_bethe._data.pixels import Pixels
from hyperspy_bethe._detector.low_loss.filter import LowLossNoise
from hyperspy_bethe._spec.design import Design, without_padding

from .products import floats_of, product, row_sums

#: Each class costs a factorisation.
_MOST_CLASSES = 48
#: Classes are added until every sampled pixel is within this share of one, as a root mean square.
_RADIUS = 0.03
#: Low losses are told apart at this many frequencies, and variances in this many bins.
_FREQUENCIES, _BINS = 7, 16
#: The largest difference between two low losses is about this many times the root mean square.
_PEAK_OVER_RMS = 3.0


@dataclass(frozen=True, eq=False)
class Classes:
    """The mean low loss and the mean weights of each class, if pixels have their own.

    A low loss's products with the `waves` are its total, and then its Fourier components over the
    sample's mean ones, as pairs of real and imaginary parts.
    """

    centres: Floats
    low_losses: Floats | None = None
    weights: Floats | None = None
    waves: Floats | None = None
    strength_weight: float = 0.0

    def choose(self, pixels: Pixels) -> Ints:
        """Return the nearest class of each row."""
        features = self.features(pixels) if len(self.centres) > 1 else None
        if features is None or features.shape[1] != self.centres.shape[1]:
            return np.zeros(len(pixels.counts), np.int64)
        return _nearest(features, self.centres)

    def features(self, pixels: Pixels) -> Floats:
        """Return a point for each row, such that distances are relative differences of the fit."""
        parts = [np.zeros((len(pixels.counts), 0))]
        with np.errstate(all="ignore"):
            if pixels.low_loss is not None and self.waves is not None:
                sums = _products(pixels.low_loss, self.waves)
                logs = np.log(np.ascontiguousarray(sums[:, 1:]).view(complex) / sums[:, :1])
                parts += [logs.view(float) / np.sqrt(logs.shape[1])]
                parts += [self.strength_weight * np.log(sums[:, :1])]
            if pixels.variance is not None:
                size = pixels.variance.shape[1]
                variance = np.nan_to_num(pixels.variance, posinf=0).clip(0)
                starts = np.arange(0, size, -(-size // _BINS))
                sums = np.add.reduceat(variance, starts, axis=1, dtype=float)
                logs = np.log(sums / sums.sum(axis=1, keepdims=True))
                parts += [logs / np.sqrt(starts.size)]
        return np.nan_to_num(np.hstack(parts), posinf=0, neginf=0)


def classes_of(
    design: Design, sample: Pixels, noise: LowLossNoise | None, plain_share: float = 0.0
) -> Classes | None:
    """Return the classes of a sample of pixels. One spectrum has none, and is solved exactly.

    The strength of a low loss counts by the `plain_share`; see `Factor.plain_share`.
    """
    low_losses = weights = None
    classes = Classes(np.zeros((1, 0)))
    if sample.low_loss is not None:
        low_losses = cleaned_low_losses(sample.low_loss, noise)
        usable = low_losses.sum(axis=1) > 0
        sample, low_losses = sample.at(usable), low_losses[usable]
    if len(sample.counts) < 2:
        return None
    if low_losses is not None:
        waves = _waves(design, low_losses.mean(axis=0, dtype=float))
        classes = replace(classes, waves=waves, strength_weight=plain_share / _PEAK_OVER_RMS)
    features = classes.features(sample)
    labels = _nearest(features, _spread_centres(features))
    shares = np.equal.outer(np.unique(labels), labels) * 1.0
    shares /= shares.sum(axis=1, keepdims=True)
    if sample.variance is not None:
        weights = _mean_weights(weights_from(sample.variance, design.fitted), shares)
    low_losses = None if low_losses is None else shares @ low_losses.astype(float)
    return replace(classes, centres=shares @ features, low_losses=low_losses, weights=weights)


def cleaned_low_losses(
    low_losses: AnyArray, noise: LowLossNoise | None, copy: bool = True
) -> Floats:
    """Return the rows without padding, and without the noise that can be taken off."""
    rows = floats_of(low_losses, copy)
    if (padded := ~np.isfinite(row_sums(rows))).any():
        rows[padded] = without_padding(rows[padded])
    return noise.filtered(rows) if noise else rows


def weights_from(variance: AnyArray, fitted: AnyArray) -> Floats:
    """Return 1 / variance in the fitted channels, and 0 where the variance is not known.

    A variance that is not above 0 counts as the pixel's smallest positive one.
    """
    variance = np.array(variance, float)
    least = np.min(variance, axis=1, keepdims=True, where=variance > 0, initial=np.inf)
    variance = np.where(variance <= 0, least, variance)
    return np.where(fitted & np.isfinite(variance), 1 / variance, 0)


def _products(low_losses: AnyArray, waves: Floats) -> Floats:
    """Return `low_losses @ waves`, in the single precision that is enough to choose a class."""
    sums = product(np.asarray(low_losses, np.float32), waves)
    if (padded := ~np.isfinite(sums[:, 0])).any():
        sums[padded] = product(np.asarray(without_padding(low_losses[padded]), np.float32), waves)
    return sums.astype(float)


def _waves(design: Design, mean: Floats) -> Floats:
    frequencies = design.frequencies(_FREQUENCIES + 2)[-_FREQUENCIES:] / design.transform_size
    waves = np.exp(-2j * np.pi * np.outer(np.arange(mean.size), frequencies))
    waves *= mean.sum() / (mean @ waves)
    return np.column_stack([np.ones(mean.size), waves.view(float)]).astype(np.float32)


def _spread_centres(features: Floats) -> Floats:
    """Start with the mean, and add the point that lies farthest from all so far."""
    centres, distances = [features.mean(axis=0)], np.full(len(features), np.inf)
    while True:
        distances = np.minimum(distances, np.sum((features - centres[-1]) ** 2, axis=1))
        if distances.max() <= _RADIUS**2 or len(centres) == _MOST_CLASSES:
            return np.array(centres)
        centres.append(features[distances.argmax()])


def _nearest(features: Floats, centres: Floats) -> Ints:
    nearness = 2 * product(features, centres.T) - np.sum(centres**2, axis=1)
    return nearness.argmax(axis=1)


def _mean_weights(weights: Floats, shares: Floats) -> Floats:
    """Return each class's mean shape of weights. Where it has none, that of the whole sample."""
    totals = weights.sum(axis=1, keepdims=True)
    shapes, used = weights / np.where(totals > 0, totals, 1), 1.0 * (weights > 0)
    whole, counts = shapes.sum(axis=0) / np.maximum(used.sum(axis=0), 1), shares @ used
    return np.where(counts > 0, shares @ shapes / np.where(counts > 0, counts, 1), whole)
