"""The data with their survey: everything that a design needs to become a job."""

from dataclasses import dataclass, replace
from typing import Any

import numpy as np

from .._arrays import Bools, Floats
from .._fitting.calibrate import calibrated_job
from .._fitting.design import Design
from .._fitting.job import Job, Pixels
from .._inputs.low_loss import LowLoss, check_zero_loss_peak, zero_loss_reach, zero_loss_width
from .._inputs.spectra import Spectra
from .._mapping.survey import Survey, survey
from .terms import Frame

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

    def job(self, design: Design, choices: dict[str, Any], fixed: Floats | None = None) -> Job:
        """`choices` come from `choices_of`; `fixed` are typical values of the fixed terms."""
        correlation = choices["correlation"]
        job = calibrated_job(
            design,
            self.survey.sample,
            self.low_loss,
            np.zeros(0) if fixed is None else fixed,
            resolution=None if self.spectra.low_loss is None else zero_loss_width(self.low_losses),
            offset=choices["dark_offset"] or 0.0,
            gain=choices["gain"],
            correlation=None if correlation is None else tuple(correlation),
        )
        reach = None
        if self.spectra.low_loss is not None:
            reach = zero_loss_reach(self.low_losses, self.frame.grid.dispersion)
        return replace(job, zero_loss_reach=reach, poisson=choices["loss_function"] == "ML-poisson")


def make_frame(spectra: Spectra) -> Frame:
    low_loss = spectra.low_loss
    length, zero = (low_loss.counts.shape[-1], low_loss.zero) if low_loss else (1, 0)
    return Frame(spectra.grid, length, zero)


def surveyed(spectra: Spectra, skip: Bools | None, fixed: Floats | None = None) -> Problem:
    pixels = spectra.pixels(skip)._replace(fixed=fixed)
    found, low_loss = survey(pixels), np.ones(1)
    if spectra.low_loss is not None:
        low_loss = spectra.low_loss.counts if found.low_loss is None else found.low_loss
        check_zero_loss_peak(low_loss, spectra.low_loss.zero, spectra.grid.dispersion)
    return Problem(spectra, pixels, found, low_loss, make_frame(spectra))


def with_own_low_loss(spectra: Spectra, channels: int) -> Spectra:
    """For spectra that start at the zero-loss peak: their first channels are their low loss."""
    counts = spectra.counts[..., :channels]
    if counts.size == channels:
        counts = np.nan_to_num(np.asarray(counts, float).ravel(), posinf=0, neginf=0)
    return replace(spectra, low_loss=LowLoss(counts, spectra.grid.zero))
