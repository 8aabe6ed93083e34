"""Check that the low loss is of the same places as the core loss."""

from collections.abc import Mapping, Sequence
from typing import Any

import numpy as np

from hyperspy_bethe._arrays import Bools, Floats
from hyperspy_bethe._detector.low_loss.peak import zero_loss_reach
from hyperspy_bethe._detector.low_loss.zero_loss import relative_thickness, zero_loss_channels
from hyperspy_bethe._detector.measurement import Measurement
from hyperspy_bethe._diagnostics.codes import Code
from hyperspy_bethe._diagnostics.record import Diagnostic
from hyperspy_bethe._io.axes import axes_differ

#: One low loss suits a map whose t/lambda spans less than this. More moves a ratio by 4 %.
_MAX_THICKNESS_SPAN = 0.25
#: Spectra are compared in this many stretches, and this many of the first are their background.
_STRETCHES, _BACKGROUND_STRETCHES = 12, 1
#: Places with less than this share of the usual counts are vacuum, or a bare film.
_VACUUM_SHARE = 0.05
#: Shapes differ if their chi-squared is this many times what noise gives.
_SHAPE_CHI_SQUARED = 3.0
#: A map has contrast if its counts vary by this share of their mean, noise aside.
_MIN_CONTRAST = 0.2
#: Two signals of the same places that both have contrast are correlated at least so much.
_MIN_CORRELATION = 0.5
#: A map is of one material if its shapes vary by less than this share of what its brightness does.
_ONE_MATERIAL = 0.5
_FEWEST_PLACES = 6


def pairing_warnings(
    measurement: Measurement, fitted: Bools, offset: float | Floats
) -> list[Diagnostic]:
    """Warn if the low loss seems to be of other pixels, or if a single one serves a wedge.

    `offset` is what the core loss holds besides its electrons.
    """
    spectra, runs = measurement.spectra, measurement.sample.runs
    if spectra.low_loss is None:
        return []
    if spectra.low_loss.per_pixel and (
        found := _axes_warnings(spectra.axes, spectra.low_loss.axes)
    ):
        return found
    channels = np.flatnonzero(fitted & np.isfinite(runs.counts).all(axis=0))
    if len(runs.counts) < _FEWEST_PLACES or channels.size < 4 * _STRETCHES or np.ndim(offset):
        return []
    counts = runs.counts[:, channels] - offset
    if spectra.low_loss.per_pixel:
        return _contrast_warnings(counts, runs.low_loss, measurement)
    return _wedge_warnings(counts, measurement)


def _axes_warnings(
    core: Sequence[Mapping[str, Any]], low: Sequence[Mapping[str, Any]]
) -> list[Diagnostic]:
    where = axes_differ(core, low)
    if not where:
        return []
    return [
        Code.LOW_LOSS_OF_OTHER_PIXELS(
            f"The low loss seems to be of other pixels than the core loss: {where}. Each pixel "
            "then gets the plural scattering of another position. Crop both alike, or correct "
            "that axis.",
            axes=where,
        )
    ]


def _halves(counts: Floats) -> Floats:
    """Return two measurements of each stretch, with the same signal and independent noise.

    The result is indexed by [half, place, stretch].
    """
    stretches = np.array_split(counts, _STRETCHES, axis=1)
    quarters = [[q.mean(axis=1) for q in np.array_split(s, 4, axis=1)] for s in stretches]
    a, b, c, d = np.transpose(quarters, (1, 2, 0))
    return np.array([a + d, b + c]) / 2


def _spread(halves: Floats) -> float:
    """Return the standard deviation that two measurements share, as a share of their mean."""
    mean = halves.mean()
    return float(np.sqrt(max(np.cov(halves)[0, 1], 0)) / mean) if mean > 0 else 0.0


def _wedge_warnings(counts: Floats, measurement: Measurement) -> list[Diagnostic]:
    """Warn if the thickness varies too much for one low loss.

    It is judged by the background before the edges, which grows with the thickness.
    """
    dispersion = measurement.frame.grid.dispersion
    reach = zero_loss_reach(measurement.low_losses, dispersion)
    usual = float(relative_thickness(measurement.low_losses, dispersion, reach)[0])
    halves = _halves(counts)
    before = halves[..., :_BACKGROUND_STRETCHES].sum(axis=(0, 2))
    specimen = before > _VACUUM_SHARE * np.quantile(before, 0.9)
    if specimen.sum() < _FEWEST_PLACES:
        return []
    halves, before = halves[:, specimen], before[specimen]
    # An even slope spans this many standard deviations.
    span = usual * np.sqrt(12) * _spread(halves[..., :_BACKGROUND_STRETCHES].sum(axis=2))
    if not (span > _MAX_THICKNESS_SPAN and _shape_follows(halves, before)):
        return []
    thin, thick = usual * np.quantile(before, [0.02, 0.98]) / before.mean()
    if thick - thin < _MAX_THICKNESS_SPAN / 2:  # A few odd pixels make no wedge.
        return []
    return [
        Code.THICKNESS_VARIES(
            "One low loss serves a map whose thickness varies: by its background, t/lambda runs "
            f"from about {thin:.2f} to {thick:.2f}. Ratios then change with the thickness, by "
            "some 15 % for each unit of t/lambda. Give a low loss per pixel, or fit regions of "
            "one thickness, each with its own low loss.",
            thinnest=thin,
            thickest=thick,
        )
    ]


def _shape_follows(halves: Floats, brightness: Floats) -> bool:
    """Return whether the spectra's shape changes with their brightness, as it does in a wedge.

    A change of the beam's current, or of the exposure, leaves the shape as it is.
    """
    shapes = halves.mean(axis=0) / halves.mean(axis=0).sum(axis=1, keepdims=True)
    x = brightness - brightness.mean()
    slopes = x @ shapes / (x @ x)
    rest = shapes - shapes.mean(axis=0) - np.outer(x, slopes)
    variances = x**2 @ rest**2 / (x @ x) ** 2 * len(x) / (len(x) - 2) + 1e-12 / (x @ x)
    return bool(np.mean(slopes**2 / variances) > _SHAPE_CHI_SQUARED)


def _contrast_warnings(
    counts: Floats, low_losses: Floats, measurement: Measurement
) -> list[Diagnostic]:
    """Warn if the maps of the core loss and of the low loss do not show the same contrast.

    In one material, both signals have more losses where it is thicker.
    """
    dispersion = measurement.frame.grid.dispersion
    ends = zero_loss_channels(low_losses, dispersion) + zero_loss_reach(low_losses, dispersion)
    past = (np.arange(low_losses.shape[1]) - ends[:, None]).clip(0)
    # Weighted by their energy, the losses grow as the thickness does.
    losses = np.array([(low_losses * past)[:, k::2].sum(axis=1) for k in range(2)])
    halves = _halves(counts)
    totals = halves.sum(axis=2)
    if min(_spread(losses), _spread(totals)) < _MIN_CONTRAST:
        return []
    stretches = halves.mean(axis=0)
    alike = np.outer(stretches.sum(axis=1), stretches.sum(axis=0)) / stretches.sum()
    other = np.sqrt(np.mean((stretches - alike) ** 2, axis=0)) / np.abs(alike.mean(axis=0))
    correlation = np.corrcoef(losses.sum(axis=0), totals.sum(axis=0))[0, 1]
    if correlation > _MIN_CORRELATION or np.median(other) > _ONE_MATERIAL * _spread(totals):
        return []
    return [
        Code.LOW_LOSS_OF_OTHER_PIXELS(
            "The low loss seems to be of other pixels than the core loss: where one shows a thick "
            f"specimen, the other does not (their correlation is {correlation:.2f}). Check that "
            "both are of one scan, and that neither was flipped or transposed.",
            correlation=correlation,
        )
    ]
