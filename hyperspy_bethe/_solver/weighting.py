"""Settle the weights and the noise model on a sample of the map."""

from dataclasses import replace

import numpy as np

from hyperspy_bethe._arrays import Bools, Floats
from hyperspy_bethe._data.pixels import Pixels
from hyperspy_bethe._detector.noise.model import Noise
from hyperspy_bethe._detector.noise.residuals import estimate_noise, plain_misfit
from hyperspy_bethe._detector.noise.second_differences import rough_noise
from hyperspy_bethe._detector.spikes.residuals import spike_limits
from hyperspy_bethe._spec.design import Design, Hats, without_padding
from hyperspy_bethe._spec.records import Status

from .block import fit_block
from .classes import classes_of
from .factor import UndeterminedError
from .job import Job
from .weights import smooth_weights

#: This many residuals are enough to know the error bars to about a percent.
_ENOUGH_RESIDUALS = 100_000
#: More pixels than this are fitted with only about this many hats to find the noise.
_FEW_PIXELS, _FEW_HATS = 16, 150
#: The sample comes in runs of this many neighbours.
_NEIGHBOURS = 8


def rough_job(
    design: Design,
    sample: Pixels,
    low_loss: Floats,
    fixed: Floats,
    resolution: float | None,
    offset: float | Floats,
) -> Job:
    """Return a job with one set of weights, and a noise that is estimated without a fit.

    It reports every unknown.
    """
    spectra = np.where(design.fitted, np.asarray(sample.counts, float), np.nan)
    return Job(
        design=design,
        low_loss=low_loss,
        fixed=fixed,
        weights=smooth_weights(design, spectra - offset, low_loss, None),
        noise=rough_noise(spectra, offset),
        spike_limits=spike_limits(design, resolution),
        reported=tuple(range(len(design.free))),
        classes=classes_of(design, sample, None),
    )


def weighted_job(
    design: Design,
    sample: Pixels,
    low_loss: Floats,
    fixed: Floats,
    *,
    resolution: float | None = None,
    offset: float | Floats = 0.0,
    gain: float | None = None,
    correlation: tuple[float, ...] | None = None,
    misfit_aside: bool = False,
) -> Job:
    """Return a job whose weights and noise model are measured on the `sample`.

    It reports every unknown. `low_loss` is the common one, or the sample's mean. A `gain` or a
    `correlation` that is given is kept.

    `resolution` is the width of the zero-loss peak in channels, if there is one. With
    `misfit_aside`, what the model plainly fails to describe in one spectrum is not taken for noise.
    """
    job = rough_job(design, sample, low_loss, fixed, resolution, offset)
    rough = job.noise
    _check_determined(job)
    noise = Noise(gain or rough.gain, correlation or (), offset=offset)
    if gain is None or correlation is None:
        found = measured_noise(job, sample, misfit_aside)
        if found.correlation and sample.low_loss is not None and len(sample.counts) > 1:
            # A noisy low loss adds correlated noise to a pixel's residuals, and that of its
            # neighbours adds misfit. Neither is the core loss's, so the lesser is nearer the truth.
            shared = measured_noise(job, _with_shared_low_losses(sample), misfit_aside)
            level = np.nanmean(sample.counts[:, design.fitted] - np.mean(offset))
            found = min(found, shared, key=lambda own: own.gain * (level + own.dark / own.slope))
        correlation = found.correlation if correlation is None else correlation
        if gain is None:
            gain = found.slope * (1 + 2 * sum(correlation))
            noise = Noise(gain, correlation, found.dark, offset)
        else:
            noise = replace(noise, correlation=correlation)
    if sample.variance is not None:
        return replace(job, noise=replace(noise, gain=rough.gain, dark=0.0))
    spectra = np.where(design.fitted, np.asarray(sample.counts, float), np.nan)
    return replace(job, noise=noise, weights=smooth_weights(design, spectra, low_loss, noise))


def _with_shared_low_losses(sample: Pixels) -> Pixels:
    """Give each run of neighbours its mean low loss, whose noise then cancels between them."""
    low_losses = np.array(without_padding(sample.low_loss), float)
    for start in range(0, len(low_losses), _NEIGHBOURS):
        run = low_losses[start : start + _NEIGHBOURS]
        run[:] = run.mean(axis=0)
    return sample._replace(low_loss=low_losses)


def _check_determined(job: Job) -> None:
    """Refuse a design with too few channels, or with a term that the others can imitate."""
    design = job.design
    channels = int(design.fitted.sum())
    unknowns = len(design.free) + sum(
        np.count_nonzero(design.fitted[max(hats.start, 0) : max(hats.stop, 0)]) // hats.width
        for hats in design.hats
    )
    if channels <= unknowns:
        raise ValueError(
            f"The fit has {unknowns} unknowns but only {channels} channels. Widen the energy "
            "range, or use a larger fine_structure_step."
        )
    try:
        job.factor(job.low_loss, job.weights.stairs[0], kept=True)
    except UndeterminedError as error:
        index = error.index
        name = design.names[index] if index < len(design.names) else "The fine structure"
        raise ValueError(
            f"{name} cannot be told apart from the rest of the model in the fitted range. Leave "
            "it out, widen the energy range, or use a shorter fine_structure_width or a larger "
            "fine_structure_step."
        ) from None


def _with_few_hats(design: Design) -> Design:
    """Return the design with its hats merged into fewer, so that it is quick to fit.

    What its wide hats miss, neighbouring pixels share.
    """
    factor = -(-design.hat_count // _FEW_HATS)
    hats, fitted = [], design.fitted.copy()
    for own in design.hats:
        merged = max(min(factor, own.count // 2), 1)
        count = own.count // merged
        rule = None if own.rule is None else own.rule[: count * merged : merged]
        hats.append(Hats(own.start, own.width * merged, count, rule))
        fitted[max(hats[-1].stop, 0) : max(own.stop, 0)] = False
    return replace(design, hats=tuple(hats), fitted=fitted)


def measured_noise(
    job: Job, sample: Pixels, misfit_aside: bool, within: Bools | bool = True
) -> Noise:
    """Fit the sample, and return the noise model that its residuals show.

    It uses the channels `within` that lie outside the windows, or chi-squared if those are too few.
    `weighted_job` explains `misfit_aside`.
    """
    clear = job.design.fitted & ~job.design.in_windows & within
    sample = sample.at(slice(0, 1 + _ENOUGH_RESIDUALS // max(int(clear.sum()), 1)))
    if len(sample.counts) > _FEW_PIXELS and clear.sum() > _FEW_HATS:
        design = _with_few_hats(job.design)
        weights = replace(job.weights, stairs=job.weights.stairs * design.fitted)
        job = replace(job, design=design, weights=weights, spike_limits=spike_limits(design, None))
    records = fit_block(replace(job, keep_residuals=True), sample)
    good = records["status"] == Status.FITTED
    if not good.any():
        return job.noise
    residuals, sample = records["residuals"][good], sample.at(good)
    own = sample.variance is not None
    expected = np.asarray(sample.variance if own else sample.counts - residuals, float)
    quiet = clear
    if misfit_aside and len(residuals) == 1:  # Neighbours would cancel it.
        quiet = clear & ~plain_misfit(
            residuals[0], expected[0] if own else job.noise.variance(expected[0])
        )
    found = estimate_noise(residuals, expected, quiet, job.noise.offset, own)
    if found is not None or (quiet != clear).any():
        return found or job.noise
    # Too few channels lie outside the windows, so all there is to go by is chi-squared.
    records = records[good]
    factor = records["chisq"].sum() / np.sum(records["channels"] - records["parameters"])
    factor = max(float(factor), 1e-30)
    return replace(job.noise, gain=job.noise.gain * factor, dark=job.noise.dark * factor)
