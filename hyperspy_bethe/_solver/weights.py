"""Weights from a smooth preliminary fit.

Weights made from a pixel's own counts are correlated with its noise, which biases the fit. Any
smooth weights are free of that, and the sandwich formula gives their true variance. So a map gets
a few shapes, each from a smooth fit to a class of its spectra, rounded to a staircase. Pixels of
one class can then share a factorisation.
"""

from dataclasses import dataclass

import numpy as np
from quadprog import solve_qp

from hyperspy_bethe._arrays import Bools, Floats, Ints
from hyperspy_bethe._data.pixels import mean_spectrum
from hyperspy_bethe._detector.noise.model import Noise
from hyperspy_bethe._spec.design import Design, convolve
from hyperspy_bethe._spec.power_laws import power_laws

#: The ratio between two stairs. Rounding to it widens the errors by ln(1.5)^2 / 24 = 0.7 %.
_STAIR_RATIO = 1.5
_SHAPE_BINS = 24
_MOST_SHAPES = 6
#: Spectra whose variances differ from a shape by less than this, as a mean squared relative
#: difference, lose under 2 % of precision by sharing it.
_MAX_SHAPE_MISFIT = 0.04
#: No channel is taken to have less than this fraction of the mean variance.
_MIN_VARIANCE_SHARE = 2e-3


@dataclass(frozen=True, eq=False)
class Weights:
    """The few sets of weights that a map's pixels choose from.

    Each row of `stairs` is a set, and that of `log_shapes` is the log of each channel's share of
    the counts in the spectra that the set is for.
    """

    stairs: Floats
    log_shapes: Floats

    def choose(self, spectra: Floats, offset: float | Floats) -> Ints:
        """Return, for each spectrum, the row of the shape under which it is likeliest."""
        if len(self.stairs) == 1:
            return np.zeros(len(spectra), np.int64)
        scores = spectra @ self.log_shapes.T
        gaps = ~np.isfinite(scores[:, 0])
        scores[gaps] = (
            np.where(np.isfinite(spectra[gaps]), spectra[gaps], offset) @ self.log_shapes.T
        )
        return np.argmax(scores - np.sum(offset * self.log_shapes, axis=1), axis=1).astype(np.int64)


def smooth_weights(
    design: Design, spectra: Floats, low_loss: Floats, noise: Noise, by_shape: bool
) -> Weights:
    """Return a set of weights for each class of shapes in a sample of spectra.

    Without `by_shape` there is one class.
    """
    fitted = design.fitted
    starts = np.arange(0, fitted.size, -(-fitted.size // _SHAPE_BINS))
    spectra = spectra - noise.offset
    classes = [np.ones(len(spectra), bool)]
    if by_shape:
        classes = _classes(
            np.add.reduceat(np.where(fitted, spectra, 0), starts, axis=1), noise.gain
        )

    edges = np.vstack([design.free.scattered, design.fixed.scattered.sum(axis=0)])
    basis = np.vstack(
        [
            power_laws(design.energy, design.energy[fitted][0], np.arange(8.0)),
            convolve(edges[edges.any(axis=1)], low_loss),
        ]
    )[:, fitted]
    stairs, shares = [], []
    for members in classes:
        smooth = np.zeros(fitted.size)
        smooth[fitted] = _smooth(basis, mean_spectrum(spectra[members])[fitted])
        variance = smooth[fitted] + noise.dark / noise.slope
        weights = np.zeros(fitted.size)
        weights[fitted] = _STAIR_RATIO ** np.round(
            np.log(variance.max() / variance) / np.log(_STAIR_RATIO)
        )
        stairs.append(weights)
        shares.append(np.where(fitted, smooth / smooth.sum(), 1.0))
    return Weights(np.array(stairs), np.log(shares))


def _smooth(basis: Floats, spectrum: Floats) -> Floats:
    """Fit a positive curve to the spectrum, reweighted so that its weak end counts too."""
    present = np.isfinite(spectrum)
    level = np.abs(spectrum[present]).mean() if present.any() else 0.0
    smooth = np.ones(spectrum.size)
    if level == 0:
        return smooth
    target = np.where(present, spectrum, 0) / level
    bounds = np.eye(len(basis))
    for _ in range(3):
        roots = present / np.sqrt(smooth)
        lengths = np.linalg.norm(basis * roots, axis=1) + np.finfo(float).tiny
        columns = basis * roots / lengths[:, None]
        hessian = columns @ columns.T + 1e-8 * bounds
        amounts = solve_qp(hessian, columns @ (target * roots), bounds, np.zeros(len(basis)))[0]
        smooth = np.maximum(amounts / lengths @ basis, 0) + _MIN_VARIANCE_SHARE
    return smooth * level


def _classes(binned: Floats, gain: float) -> list[Bools]:
    """Group the spectra by shape, starting a new class at the spectrum that fits in least."""
    binned = binned[:, np.any(binned != 0, axis=0)]
    # Only where every bin is known to about a tenth can shapes be told apart.
    clear = np.all(binned > 100 * gain, axis=1)
    if clear.sum() < 2:
        return [np.ones(len(binned), bool)]
    logs = np.log(binned[clear])
    logs -= logs.mean(axis=1, keepdims=True)
    centres = [logs.mean(axis=0)]
    while True:
        distances = np.array([np.mean((logs - centre) ** 2, axis=1) for centre in centres])
        misfit = distances.min(axis=0)
        if misfit.max() < _MAX_SHAPE_MISFIT or len(centres) == _MOST_SHAPES:
            break
        centres.append(logs[misfit.argmax()])
    labels = np.zeros(len(binned), int)
    labels[clear] = distances.argmin(axis=0)
    return [labels == label for label in np.unique(labels)]
