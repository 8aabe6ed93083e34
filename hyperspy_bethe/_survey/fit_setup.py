"""Turn a spec and its data into a job that workers can run. Every fit is set up here."""

from collections.abc import Sequence
from dataclasses import dataclass, replace

import numpy as np

from hyperspy_bethe._data.ranges import Range
from hyperspy_bethe._description.description import Description
from hyperspy_bethe._detector.measurement import Measurement
from hyperspy_bethe._detector.noise.roughness import MEDIAN_SQUARE
from hyperspy_bethe._solver.block import fit_block
from hyperspy_bethe._solver.classes import classes_of
from hyperspy_bethe._solver.job import Job
from hyperspy_bethe._spec.assembly import Assembly, assemble
from hyperspy_bethe._spec.model_spec import ModelSpec
from hyperspy_bethe._spec.records import Flag, Status
from hyperspy_bethe._spec.terms import INTENSITY, Amount, Shell
from hyperspy_bethe._survey.edges.windows import integration_channels
from hyperspy_bethe._survey.local_fit.discrepancy import measure_discrepancy
from hyperspy_bethe._survey.local_fit.fits import with_free_terms
from hyperspy_bethe._survey.standards.placing import with_standards

from .anchors import anchors_of
from .choosing import choose_model
from .describing import describe
from .findings import Findings
from .jobs import pixel_job

#: The classes of a map are found among about this many of its pixels.
_CLASSED_PIXELS = 600
#: The usual chi-squared is that of about this many pixels, and of that many at least. A pixel's is
#: unusual at this many times theirs, and that many times their spread in the logarithm.
_JUDGED_PIXELS, _FEWEST_JUDGED, _UNUSUAL_FACTOR, _UNUSUAL_SPREADS = 24, 6, 1.6, 7.0


@dataclass(frozen=True, eq=False)
class FitSetup:
    """A fit of one segment that is ready for the pixels: its model, data, job and description.

    The `job` reports every unknown of the assembly.
    """

    assembly: Assembly
    measurement: Measurement
    job: Job
    description: Description
    findings: Findings


def set_up(own: Range, measurement: Measurement) -> FitSetup:
    """Set up the fit with every choice made as `quantify` makes it."""
    chosen = with_standards(choose_model(own, measurement), own.options)
    spec = chosen.spec
    if own.options.is_local:
        spec = with_discrepancy(spec, measurement, chosen.findings)
    return prepare(spec, measurement, chosen.findings)


def prepare(
    spec: ModelSpec, measurement: Measurement, findings: Findings, by_hand: Sequence[str] = ()
) -> FitSetup:
    """Set up the fit of a given spec: assemble it, make its job, and describe it.

    `by_hand` lists what `quantify` could not have put in the spec.
    """
    assembly = assemble(spec)
    if any(shell.integrated for shell in spec.of_kind(Shell)):
        job = _conventional_job(assembly, measurement, findings)
    else:
        job = pixel_job(assembly, measurement, findings)
    description = describe(assembly, job, measurement, findings, by_hand)
    noise, share = measurement.low_loss_noise, 0.0
    if job.sharing and measurement.pixels.low_loss is not None:
        share = job.factor(job.low_loss, job.weights.stairs[0], kept=False).plain_share
    job = replace(
        job,
        anchors=anchors_of(job, measurement.sample),
        classes=classes_of(
            assembly.design, measurement.sample.spread(_CLASSED_PIXELS), noise, share
        ),
        low_loss_noise=noise,
    )
    limits = _usual_chisq(job, measurement)
    job = replace(job, usual_chisq=limits, drift_corrector=measurement.drift_corrector)
    return FitSetup(assembly, measurement, job, description, findings)


def _usual_chisq(job: Job, measurement: Measurement) -> tuple[float, float]:
    """Return the reduced chi-squared outside which a pixel is unlike those of the sample."""
    if measurement.sample.count < _FEWEST_JUDGED or job.integrations:
        return job.usual_chisq
    pixels = measurement.sample.spread(_JUDGED_PIXELS)
    records = fit_block(replace(job, poisson=False, screen=None, low_loss_screen=None), pixels)
    records = records[(records["status"] == Status.FITTED) & (records["flags"] & Flag.EMPTY == 0)]
    if len(records) < _FEWEST_JUDGED:
        return job.usual_chisq
    freedom = records["channels"] - records["parameters"]
    logs = np.log((records["chisq"] / freedom).clip(1e-30))
    usual = np.median(logs)
    spread = max(
        np.sqrt(np.median((logs - usual) ** 2) / MEDIAN_SQUARE), np.sqrt(2 / freedom.min())
    )
    width = max(_UNUSUAL_SPREADS * spread, np.log(_UNUSUAL_FACTOR))
    return float(np.exp(min(usual, 0) - 2 * width)), float(np.exp(max(usual, 0) + width))


def with_discrepancy(spec: ModelSpec, measurement: Measurement, findings: Findings) -> ModelSpec:
    """Return the spec with the discrepancy of a local fit, if one can be measured.

    All of the spec's amounts must be free.
    """
    measured = measure_discrepancy(spec, measurement, findings)
    return spec.with_term(measured) if measured else spec


def _conventional_job(assembly: Assembly, measurement: Measurement, findings: Findings) -> Job:
    """Return a job that integrates each edge over its window.

    The conventional method has no model of the whole spectrum, so it borrows the noise of one.
    """
    spec = assembly.spec
    job = pixel_job(assemble(with_free_terms(spec)), measurement, findings)
    integrations = tuple(
        integration_channels(
            shell.name,
            assembly.unknowns[Amount(shell.name, INTENSITY)].start,
            shell.integrated,
            shell.edge.onset,
            spec.frame.grid,
        )
        for shell in spec.of_kind(Shell)
        if shell.integrated
    )
    return replace(job, design=assembly.design, integrations=integrations)
