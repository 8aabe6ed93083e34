"""Fit the sample of a stored model, and take the noise from what that leaves."""

from dataclasses import replace

import numpy as np

from hyperspy_bethe._arrays import Floats
from hyperspy_bethe._data.pixels import Pixels
from hyperspy_bethe._detector.noise.model import Noise
from hyperspy_bethe._solver.block import fit_block
from hyperspy_bethe._solver.classes import classes_of
from hyperspy_bethe._solver.job import Job
from hyperspy_bethe._solver.weighting import weighted_job
from hyperspy_bethe._spec.design import Design, Hats
from hyperspy_bethe._spec.records import Status

from .residuals import estimate_noise, plain_misfit

#: This many residuals are enough to know the error bars to about a percent.
_ENOUGH_RESIDUALS = 100_000
#: More pixels than this are fitted with only about this many hats.
_FEW_PIXELS, _FEW_HATS = 16, 150


def earlier_noise(
    design: Design, sample: Pixels, low_loss: Floats, fixed: Floats, noise: Noise, local: bool
) -> Noise:
    """Return the noise that the residuals outside the windows show, or else today's `noise`.

    In a `local` fit of one spectrum, plain misfit is not taken for noise.
    """
    plain = Noise(noise.gain, offset=noise.offset)
    job = weighted_job(design, sample, low_loss, fixed, plain)
    job = replace(job, classes=classes_of(design, sample, None), keep_residuals=True)
    clear = design.fitted & ~design.in_windows
    sample = sample.at(slice(0, 1 + _ENOUGH_RESIDUALS // max(int(clear.sum()), 1)))
    if len(sample.counts) > _FEW_PIXELS and clear.sum() > _FEW_HATS:
        job = _with_few_hats(job)
    records = fit_block(job, sample)
    good = records["status"] == Status.FITTED
    if not good.any():
        return noise
    residuals, sample, own = (
        records["residuals"][good],
        sample.at(good),
        sample.variance is not None,
    )
    expected = np.asarray(sample.variance if own else sample.counts - residuals, float)
    if local and len(residuals) == 1:
        generous = expected[0] if own else 2 * noise.variance(expected[0])
        clear &= ~plain_misfit(residuals[0], generous)
    return estimate_noise(residuals, expected, clear, noise.offset, own) or noise


def _with_few_hats(job: Job) -> Job:
    """Return the job with its hats merged into fewer. What those miss, neighbours share."""
    factor = -(-job.design.hat_count // _FEW_HATS)
    hats, fitted = [], job.design.fitted.copy()
    for own in job.design.hats:
        merged = max(min(factor, own.count // 2), 1)
        count = own.count // merged
        rule = None if own.rule is None else own.rule[: count * merged : merged]
        hats.append(Hats(own.start, own.width * merged, count, rule))
        fitted[max(hats[-1].stop, 0) : max(own.stop, 0)] = False
    design = replace(job.design, hats=tuple(hats), fitted=fitted)
    weights = replace(job.weights, stairs=job.weights.stairs * fitted)
    return replace(job, design=design, weights=weights)
