"""Make the solver's job for a design: its weights, its noise and its screen, from the sample."""

from collections.abc import Sequence
from dataclasses import replace

import numpy as np
from scipy.ndimage import maximum_filter1d

from hyperspy_bethe._arrays import Floats, Ints
from hyperspy_bethe._detector.drift.correction import REACH
from hyperspy_bethe._detector.low_loss.peak import zero_loss_reach
from hyperspy_bethe._detector.measurement import Measurement
from hyperspy_bethe._detector.noise.model import Noise
from hyperspy_bethe._detector.screen.screen import Screen
from hyperspy_bethe._solver.job import Job
from hyperspy_bethe._solver.weighting import check_determined, weighted_job
from hyperspy_bethe._spec.assembly import Assembly
from hyperspy_bethe._spec.discrepancy import Discrepancy
from hyperspy_bethe._spec.grid import Grid
from hyperspy_bethe._spec.terms import Shell

from .earlier_noise.measuring import earlier_noise
from .findings import Findings

#: What a channel lies in: no window, a window, or the first peaks of an edge.
CLEAR, WINDOW, PEAKS = 0, 1, 2
#: White lines and other sharp peaks lie between these many eV from a subshell's onset.
_PEAK_SPAN = (-6.0, 22.0)


def mean_job(assembly: Assembly, measurement: Measurement, dark: float | None) -> Job:
    """Return a job for the sample and its means, with one set of weights.

    `dark` is the dark offset in counts, if one is fitted.
    """
    noise = measurement.noise(dark, assembly.spec.in_range)
    return _job(assembly, measurement, noise, by_shape=False).for_means()


def pixel_job(assembly: Assembly, measurement: Measurement, findings: Findings) -> Job:
    """Return the job that pixels are fitted with. What the user gave of the noise is kept."""
    options, noise = findings.options, _measured_noise(assembly, measurement, findings)
    correlation = noise.correlation if options.correlation is None else options.correlation
    if options.gain:
        noise = Noise(options.gain, correlation, 0.0, noise.offset)
    else:
        noise = replace(
            noise, gain=noise.slope * (1 + 2 * sum(correlation)), correlation=correlation
        )
    job = _job(assembly, measurement, noise, by_shape=True)
    check_determined(job)
    reach = None
    if measurement.spectra.low_loss is not None and not measurement.deconvolved:
        reach = zero_loss_reach(measurement.low_losses, measurement.frame.grid.dispersion)
    return replace(
        job,
        low_loss_screen=measurement.low_loss_screen,
        zero_loss_reach=reach,
        poisson=options.loss_function == "ML-poisson",
        sharing=assembly.sharing(),
    )


def _measured_noise(assembly: Assembly, measurement: Measurement, findings: Findings) -> Noise:
    """Return the detector's noise. A stored model has the one that it was fitted with."""
    noise = measurement.noise(findings.dark_offset, assembly.spec.in_range)
    if findings.stored_noise:
        return Noise(*findings.stored_noise, noise.offset)
    if not findings.has_earlier_noise:
        return noise
    known, local = _typical_known(assembly, measurement), bool(assembly.spec.of_kind(Discrepancy))
    sample = measurement.sample.subset
    return earlier_noise(assembly.design, sample, measurement.low_loss, known, noise, local)


def _job(assembly: Assembly, measurement: Measurement, noise: Noise, by_shape: bool) -> Job:
    known, spec = _typical_known(assembly, measurement), assembly.spec
    sample = measurement.sample.subset
    job = weighted_job(assembly.design, sample, measurement.low_loss, known, noise, by_shape)
    screen = screen_for(spec.of_kind(Shell), measurement)
    if screen:  # Faulty channels have been taken out of the range, and still count as missing.
        inside = (
            np.logical_or.accumulate(spec.in_range)
            & np.logical_or.accumulate(spec.in_range[::-1])[::-1]
        )
        screen = replace(screen, fitted=spec.in_range | (screen.faulty & inside))
    return replace(job, screen=screen)


def screen_for(shells: Sequence[Shell], measurement: Measurement) -> Screen | None:
    """Return the measurement's screen, told where these shells have their first peaks."""
    grid, drift = measurement.frame.grid, measurement.drift
    among_peaks = zones(shells, grid) == PEAKS
    if drift and drift.moves:  # A pixel is screened where it was recorded.
        among_peaks = maximum_filter1d(among_peaks, 2 * grid.channels(REACH) + 1)
    return measurement.screen and measurement.screen.knowing(among_peaks)


def _typical_known(assembly: Assembly, measurement: Measurement) -> Floats:
    """Return values for the fixed amounts, for where a pixel's own are not at hand."""
    sampled = measurement.sample.subset.fixed
    return assembly.known_values() if sampled is None else np.nan_to_num(sampled).mean(axis=0)


def zones(shells: Sequence[Shell], grid: Grid) -> Ints:
    """Return each channel's zone: `PEAKS` among an edge's first peaks, `WINDOW` elsewhere in a
    fine-structure window, and `CLEAR` outside both.
    """
    found, energy = np.full(grid.size, CLEAR), grid.energy
    for start, stop in filter(None, (shell.span(grid) for shell in shells)):
        found[(energy > start) & (energy < stop)] = WINDOW
    for edge in (shell.edge for shell in shells):
        # L1, M1 and so on are steps with no lines.
        for curve in (c for label, c in edge.curves.items() if not label.endswith("1")):
            past = energy - curve.onset - edge.shift
            found[
                (past > _PEAK_SPAN[0] - grid.dispersion) & (past < _PEAK_SPAN[1] + grid.dispersion)
            ] = PEAKS
    return found
