"""The fit of one spectrum, taken apart for plotting and for judging it."""

from dataclasses import replace

import numpy as np

from hyperspy_bethe._arrays import AnyArray, Floats
from hyperspy_bethe._data.pixels import Pixels
from hyperspy_bethe._description.curves import Curves
from hyperspy_bethe._detector.noise.model import Noise
from hyperspy_bethe._spec.assembly import Assembly
from hyperspy_bethe._spec.model_spec import ModelSpec, Values
from hyperspy_bethe._spec.records import blank, with_details_of
from hyperspy_bethe._spec.standards import Standards
from hyperspy_bethe._spec.terms import HATS, Role, Shell

from .block import fit_block, screened
from .classes import cleaned_low_losses
from .job import Job


def split_into_curves(
    spec: ModelSpec,
    values: Values,
    pixel: Pixels,
    low_loss: Floats,
    noise: Noise,
    model: Floats | None = None,
) -> Curves:
    """Take one spectrum's fit apart. `values` are all of its amounts: free, fixed and tied.

    `model` is the fit as the solver has it, and by default the sum of the curves.
    """
    grid = spec.frame.grid
    background = np.zeros(grid.size)
    edges, fine_structure, others = {}, {}, {}
    for term in spec.terms:
        parts = {a.name: spec.counts({a: values[a]}, low_loss) for a in spec.amounts_of(term)}
        if term.role is Role.EDGE and HATS in parts:
            fine_structure[term.name] = parts.pop(HATS)
        whole = sum(parts.values(), np.zeros(grid.size))
        if isinstance(term, Standards):
            fine_structure[term.shell.name] = fine_structure.get(term.shell.name, 0) + whole
        elif term.role is Role.EDGE:
            edges[term.name] = whole
        elif term.role is Role.BACKGROUND:
            background = background + whole
        else:
            others[term.name] = whole
    if model is None:
        model = np.where(spec.fitted, spec.counts(values, low_loss), np.nan)
    variance = noise.variance(model) if pixel.variance is None else pixel.variance + 0 * model
    return Curves(
        energy=grid.energy,
        data=np.asarray(pixel.counts, float),
        model=model,
        sigma=np.sqrt(np.where(variance > 0, variance, np.nan)),
        background=background,
        edges=edges,
        fine_structure=fine_structure,
        others=others,
        windows={s.name: span for s in spec.of_kind(Shell) if (span := s.span(grid))},
    )


def fitted_curves(
    assembly: Assembly, job: Job, pixel: Pixels, averaged: int = 1
) -> tuple[Curves, AnyArray]:
    """Fit one spectrum, and return its curves and the record of its quantities with its hats.

    The spectrum is the mean of `averaged` pixels, and its errors are scaled to match.
    """
    spec, recorded = assembly.spec, pixel.counts
    verdict = np.zeros(1, job.record_type)
    pixel = screened(job, pixel.flattened(), verdict)[0].at(0)
    recorded = pixel.counts if averaged > 1 else recorded  # A mean is judged as it is repaired.
    if job.drift_corrector:
        pixel = job.drift_corrector.aligned(pixel.flattened())[0].at(0)
        job, recorded = replace(job, drift_corrector=None), pixel.counts
    job = replace(job.reporting_all(), screen=None, low_loss_screen=None)
    record = fit_block(replace(job, keep_hats=True, keep_residuals=True), pixel)
    if verdict["status"]:
        blank(record.reshape(1), [0], verdict["status"])
    if job.sharing and averaged > 1:  # What is left tells how well the terms can be told apart.
        record["covariance"] -= job.sharing.errors.noise_of(record["loadings"])
    record["covariance"] = record["covariance"] / averaged
    known = job.fixed if pixel.fixed is None else pixel.fixed
    low_loss = job.low_loss
    if pixel.low_loss is not None:
        low_loss = cleaned_low_losses(pixel.low_loss[None], job.low_loss_noise)[0].astype(float)
    model = np.asarray(pixel.counts, float) - record["residuals"]
    curves = split_into_curves(
        spec, assembly.values(record, known), pixel, low_loss, job.noise, model
    )
    curves = replace(
        curves, data=np.asarray(recorded, float), sigma=curves.sigma / np.sqrt(averaged)
    )
    if job.integrations:
        # Each edge has a power law of its own, which is no term of the spec.
        background = np.full(model.size, np.nan)
        for edge, (_, before, after) in zip(curves.edges.values(), job.integrations, strict=True):
            background[before], background[after] = model[before], (model - edge)[after]
        curves = replace(curves, background=background)
    return curves, with_details_of(assembly.reported(record, known, spec.quantities), record)
