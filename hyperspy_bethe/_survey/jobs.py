"""Make the solver's job for a design: its weights, its noise and its repairs, from the sample."""

from collections.abc import Sequence
from dataclasses import replace

import numpy as np

from hyperspy_bethe._arrays import Floats, Ints
from hyperspy_bethe._detector.low_loss.peak import zero_loss_reach
from hyperspy_bethe._detector.measurement import Measurement, line_width
from hyperspy_bethe._detector.spikes.repair import (
    CLEAR,
    PEAKS,
    WINDOW,
    Repairs,
    repairs_for,
    with_blunt_spike_limits,
)
from hyperspy_bethe._solver.job import Job
from hyperspy_bethe._solver.weighting import rough_job, weighted_job
from hyperspy_bethe._spec.assembly import Assembly
from hyperspy_bethe._spec.discrepancy import Discrepancy
from hyperspy_bethe._spec.grid import Grid
from hyperspy_bethe._spec.model_spec import ModelSpec
from hyperspy_bethe._spec.terms import Shell

from .findings import Findings

#: White lines and other sharp peaks lie between these many eV from a subshell's onset.
_PEAK_SPAN = (-6.0, 22.0)


def first_job(assembly: Assembly, measurement: Measurement, dark: float | None) -> Job:
    """Return a job for a first look, with a generous noise that no misfit can inflate.

    `dark` is the dark offset in counts, if one is fitted.
    """
    offset = measurement.offset(dark)
    job = rough_job(
        assembly.design,
        measurement.sample.subset,
        measurement.low_loss,
        _typical_known(assembly, measurement),
        measurement.zero_loss_width_in_channels,
        offset,
    )
    return replace(job, repairs=_repairs(assembly.spec, measurement, offset))


def final_job(assembly: Assembly, measurement: Measurement, findings: Findings) -> Job:
    """Return the job that pixels are fitted with, whose noise is measured on the sample."""
    options = findings.options
    job = weighted_job(
        assembly.design,
        measurement.sample.subset,
        measurement.low_loss,
        _typical_known(assembly, measurement),
        resolution=measurement.zero_loss_width_in_channels,
        offset=measurement.offset(findings.dark_offset),
        gain=options.gain,
        correlation=options.correlation,
        misfit_aside=bool(assembly.spec.of_kind(Discrepancy)),
    )
    reach = None
    if measurement.spectra.low_loss is not None and not measurement.deconvolved:
        reach = zero_loss_reach(measurement.low_losses, measurement.frame.grid.dispersion)
    return replace(
        job,
        repairs=_repairs(assembly.spec, measurement, job.noise.offset),
        zero_loss_reach=reach,
        poisson=options.loss_function == "ML-poisson",
        sharing=assembly.sharing(),
    )


def _repairs(spec: ModelSpec, measurement: Measurement, offset: float | Floats) -> Repairs:
    """Return how each pixel's spikes and dead channels are to be repaired."""
    first, last = np.flatnonzero(spec.in_range)[[0, -1]]
    grid, sample = measurement.frame.grid, measurement.sample
    channels = np.arange(grid.size)
    repairs = repairs_for(
        zones(spec.of_kind(Shell), grid),
        measurement.dead & (channels > first) & (channels < last),
        line_width(measurement.spectra, measurement.zero_loss_width_in_channels),
        grid.dispersion,
    )
    counts = np.asarray(sample.subset.counts, float)
    return with_blunt_spike_limits(repairs, counts - offset, sample.mean - offset, sample.count)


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
