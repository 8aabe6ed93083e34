"""The data with their survey: everything that a design needs to become a job."""

from dataclasses import dataclass, replace

import numpy as np

from .._arrays import Bools, Floats
from .._fitting.calibrate import calibrated_job
from .._fitting.design import Design
from .._fitting.job import Job, Pixels
from .._inputs.low_loss import LowLoss, check_zero_loss_peak, zero_loss_reach, zero_loss_width
from .._inputs.spectra import Spectra
from .._mapping.survey import Survey, survey
from .._spec.frame import Frame
from .choices import Choices

#: Stands in for the width of the zero-loss peak, in eV, when there is no low loss.
_RESOLUTION = 1.0


@dataclass(frozen=True, eq=False)
class Problem:
    """`low_loss` is the common one or the survey's mean, and a lone 1 if there is none."""

    spectra: Spectra
    pixels: Pixels
    survey: Survey
    low_loss: Floats
    frame: Frame

    @property
    def low_losses(self) -> Floats:
        sampled = self.survey.sample.low_loss
        return self.low_loss[None] if sampled is None else np.asarray(sampled, float)

    @property
    def resolution(self) -> float:
        """The width of the zero-loss peak in eV."""
        if self.spectra.low_loss is None:
            return _RESOLUTION
        return zero_loss_width(self.low_losses) * self.frame.grid.dispersion

    def job(self, design: Design, choices: Choices, known: Floats) -> Job:
        """With weights and noise from the survey. `known` are typical values of fixed amounts."""
        job = calibrated_job(
            design,
            self.survey.sample,
            self.low_loss,
            known,
            resolution=None if self.spectra.low_loss is None else zero_loss_width(self.low_losses),
            offset=choices.dark_offset or 0.0,
            gain=choices.gain,
            correlation=choices.correlation,
        )
        reach = None
        if self.spectra.low_loss is not None:
            reach = zero_loss_reach(self.low_losses, self.frame.grid.dispersion)
        return replace(job, zero_loss_reach=reach, poisson=choices.loss_function == "ML-poisson")


def surveyed(spectra: Spectra, skip: Bools | None, fixed: Floats | None = None) -> Problem:
    pixels = spectra.pixels(skip)._replace(fixed=fixed)
    found, low_loss = survey(pixels), np.ones(1)
    if spectra.low_loss is not None:
        low_loss = spectra.low_loss.counts if found.low_loss is None else found.low_loss
        check_zero_loss_peak(low_loss, spectra.low_loss.zero, spectra.grid.dispersion)
    return Problem(spectra, pixels, found, low_loss, Frame.of(spectra))


def with_own_low_loss(spectra: Spectra, channels: int) -> Spectra:
    """For spectra that start at the zero-loss peak: their first channels are their low loss."""
    counts = spectra.counts[..., :channels]
    if counts.size == channels:
        counts = np.nan_to_num(np.asarray(counts, float).ravel(), posinf=0, neginf=0)
    return replace(spectra, low_loss=LowLoss(counts, spectra.grid.zero))
