"""Make a job for a design, with weights that suit a sample of the map."""

import numpy as np

from hyperspy_bethe._arrays import Floats
from hyperspy_bethe._data.pixels import Pixels
from hyperspy_bethe._detector.noise.model import Noise
from hyperspy_bethe._spec.design import Design

from .factor import UndeterminedError
from .job import Job
from .weights import smooth_weights


def weighted_job(
    design: Design,
    sample: Pixels,
    low_loss: Floats,
    fixed: Floats,
    noise: Noise,
    by_shape: bool = False,
) -> Job:
    """Return a job that reports every unknown, and solves each pixel exactly.

    `low_loss` is the common one, or the sample's mean. With `by_shape`, spectra of unlike shapes
    get weights of their own.
    """
    spectra = np.where(design.fitted, np.asarray(sample.counts, float), np.nan)
    weights = smooth_weights(design, spectra, low_loss, noise, by_shape and sample.variance is None)
    return Job(design, low_loss, fixed, weights, noise, tuple(range(len(design.free))))


def check_determined(job: Job) -> None:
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
