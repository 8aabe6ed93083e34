"""The noise of a joined spectrum, which steps wherever the exposure does."""

from dataclasses import replace
from functools import partial

import numpy as np
from scipy.ndimage import uniform_filter1d

from hyperspy_bethe._arrays import AnyArray, Floats
from hyperspy_bethe._detector.measurement import Measurement, as_measured
from hyperspy_bethe._detector.noise.model import Noise
from hyperspy_bethe._detector.noise.scatter import scatter_of
from hyperspy_bethe._detector.ranges.joining import Joined
from hyperspy_bethe._detector.ranges.pieces import Piece
from hyperspy_bethe._survey.findings import Findings

#: A piece needs this many channels for its own noise to be measured.
_MIN_NOISE_CHANNELS = 48
#: Weights that follow this many electrons bias a fit by about one part in as many.
_ELECTRONS_PER_WEIGHT = 400
#: A running mean takes at least this many channels, so that a spike does not set its own weight.
_MIN_MEAN_CHANNELS = 15


def has_one_noise(joined: Joined) -> bool:
    """Return whether one noise model suits all pieces, as none was scaled or resampled."""
    return all(piece.scale == 1 and not piece.resampled for piece in joined.pieces)


def joined_variance(joined: Joined, noises: list[Noise]) -> AnyArray:
    """Return the variance of the joined spectra, from the noise of each piece."""
    makers = [
        partial(_variance, piece, noise) for piece, noise in zip(joined.pieces, noises, strict=True)
    ]
    return joined.assembled(makers, [own.spectra.counts for own in joined.ranges])


def noises_of(joined: Joined, measurement: Measurement, findings: Findings) -> list[Noise]:
    """Return each piece's noise, in the joined spectrum's counts.

    They share one correlation, as the fit has only one. `measurement` and `findings` are those of
    the joined signal without a variance.
    """
    rows = as_measured(measurement.sample.subset.counts, measurement.screen)
    offset = measurement.offset(findings.dark_offset)
    sizes = np.array([measurement.channels[piece.channels].sum() for piece in joined.pieces])
    found = {}
    for piece, size in zip(joined.pieces, sizes, strict=True):
        if size >= min(_MIN_NOISE_CHANNELS, sizes.max()):
            own = np.broadcast_to(offset, rows.shape[1])[piece.channels]
            usable = np.where(measurement.channels, rows, np.nan)[:, piece.channels]
            found[piece] = replace(scatter_of(usable).noise(np.array(own)), offset=offset)
    best = joined.pieces[int(sizes.argmax())]
    correlation = (
        found[best].correlation
        if findings.options.correlation is None
        else findings.options.correlation
    )
    noises = []
    for piece in joined.pieces:
        # What cannot be measured is taken to be the same detector's, at another exposure.
        noise, scale = (
            (found[piece], 1) if piece in found else (found[best], piece.scale / best.scale)
        )
        gain, dark = noise.gain * scale, noise.dark * scale**2 * noise.gain / noise.slope
        if findings.options.gain:
            gain, dark = findings.options.gain * piece.scale, 0.0
        dark /= 1 + 2 * sum(correlation)
        noises.append(replace(noise, gain=gain, correlation=correlation, dark=dark))
    return noises


def _variance(piece: Piece, noise: Noise, block: AnyArray) -> Floats:
    """Return a piece's variance for a block of pixels.

    It follows the shape of the mean spectrum, at the height that each pixel has nearby.
    """
    offset = np.broadcast_to(noise.offset, piece.grid.size)[piece.channels]
    mean = piece.mean[piece.channels] - offset
    faint = max(float(np.nanquantile(mean, 0.1)), 0.0)
    per_channel = max(
        faint**2 / (noise.gain * faint + noise.dark + 1e-300), _ELECTRONS_PER_WEIGHT / mean.size
    )
    width = max(round(_ELECTRONS_PER_WEIGHT / per_channel), _MIN_MEAN_CHANNELS)
    least = noise.gain / width  # One electron in the running mean.
    shape = _running_mean(mean, max(width // piece.count, _MIN_MEAN_CHANNELS))
    shape = np.fmax(shape, least / piece.count)
    height = _running_mean(piece.counts(block) - offset, width) / _running_mean(shape, width)
    return noise.slope * np.fmax(shape * height, least) + noise.dark


def _running_mean(values: Floats, width: int) -> Floats:
    """Return the running mean of the finite values, and NaN where there are none."""
    known = np.isfinite(values)
    total, share = (
        uniform_filter1d(a, width | 1, axis=-1, mode="constant")
        for a in (np.where(known, values, 0.0), known * 1.0)
    )
    return total / np.where(share * width > 0.5, share, np.nan)
