"""The noise of each pixel, stretch by stretch, in the units of its weights."""

from typing import NamedTuple

import numpy as np

from hyperspy_bethe._arrays import Bools, Floats
from hyperspy_bethe._detector.noise.model import Noise

from .factor import Factor


class Stretches(NamedTuple):
    """Sums over the stretches of each spectrum. The last two may have one row for all."""

    #: Of the weights times the electrons' counts.
    counts: Floats
    weights: Floats
    channels: Floats


def expected_levels(
    noise: Noise, sums: Stretches, squares: Floats, freedom: Floats
) -> tuple[Floats, Floats]:
    """Return the mean of weight times variance in each stretch, and over each whole spectrum.

    `squares` are the weighted sums of squared residuals.
    """
    totals = noise.slope * np.maximum(sums.counts, 0) + noise.dark * sums.weights
    levels = totals / np.maximum(sums.channels, 1)
    expected = totals.sum(axis=1) / sums.channels.sum(axis=1)
    found = squares / np.maximum(freedom, 1)
    # In vacuum the counts say nothing of the noise, but the scatter does.
    by_scatter = (expected == 0) | (is_empty(sums, squares, 1.0) & (found > 2 * expected))
    levels[by_scatter] += (found - expected)[by_scatter, None]
    return levels, np.where(by_scatter, found, expected)


def is_empty(sums: Stretches, variance: Floats, sigmas: float) -> Bools:
    """Return which spectra sum to less than so many `sigmas`, at this `variance` times weight."""
    signal = sums.counts.sum(axis=1)
    return signal * np.abs(signal) < sigmas**2 * variance * sums.weights.sum(axis=1)


def known_levels(factor: Factor, weights: Floats) -> Floats:
    """Return those levels for the factor's weights, given each pixel's 1 / variance."""
    own = np.add.reduceat(weights, factor.starts, axis=1)
    shared = np.add.reduceat(factor.weights * (weights > 0), factor.starts, axis=1)
    return shared / np.where(own > 0, own, np.inf)


def hat_variances(factor: Factor, levels: Floats) -> Floats:
    """Return the variance that each hat has from the noise under it."""
    boxes = factor.hats.boxes
    inflation = np.ones(boxes.widths.size)
    for lag, correlation in enumerate(factor.correlation, start=1):
        inflation += 2 * correlation * np.maximum(1 - lag / boxes.widths, 0)
    stretch = (boxes.channels // factor.stretch).clip(0, levels.shape[1] - 1)
    return levels[:, stretch] * (inflation * factor.hats.variances)
