"""The data with their survey: everything that a design needs to become a job."""

from dataclasses import dataclass, replace
from functools import cached_property

import numpy as np

from .._arrays import Bools, Floats
from .._fitting.calibrate import calibrated_job, rough_job
from .._fitting.drift import Drift, Follower
from .._fitting.job import Job, Pixels
from .._inputs.peak import check_zero_loss_peak, zero_loss_reach, zero_loss_width
from .._inputs.spectra import Spectra
from .._mapping.survey import Survey, read_parts, survey
from .._spec.assembly import Assembly
from .._spec.discrepancy import Discrepancy
from .._spec.frame import Frame
from .choices import Choices

#: Stands in for the width of the zero-loss peak, in eV, when there is no low loss.
_RESOLUTION = 1.0


@dataclass(frozen=True, eq=False)
class Problem:
    """`low_loss` is the common one or the survey's mean, and a lone 1 if there is none.

    The `drift` is out of the survey already, but not out of the pixels.
    """

    spectra: Spectra
    pixels: Pixels
    survey: Survey
    low_loss: Floats
    frame: Frame
    drift: Drift | None = None

    @cached_property
    def follower(self) -> Follower | None:
        return Follower(self.drift, self.frame.grid.energy) if self.drift else None

    @property
    def low_losses(self) -> Floats:
        sampled = self.survey.sample.low_loss
        return self.low_loss[None] if sampled is None else np.asarray(sampled, float)

    @property
    def resolution(self) -> float:
        """The width of the zero-loss peak in eV."""
        width = self._zero_loss_channels
        return _RESOLUTION if width is None else width * self.frame.grid.dispersion

    def rough_job(self, assembly: Assembly, offset: float) -> Job:
        """For a first look, with a noise that no misfit can inflate."""
        return rough_job(
            assembly.design,
            self.survey.sample,
            self.low_loss,
            self._typical(assembly),
            self._zero_loss_channels,
            offset,
        )

    def job(self, assembly: Assembly, choices: Choices) -> Job:
        """With weights and noise from the survey."""
        job = calibrated_job(
            assembly.design,
            self.survey.sample,
            self.low_loss,
            self._typical(assembly),
            resolution=self._zero_loss_channels,
            offset=choices.dark_offset or 0.0,
            gain=choices.gain,
            correlation=choices.correlation,
            misfit_aside=bool(assembly.spec.of_kind(Discrepancy)),
        )
        reach = None
        if self.spectra.low_loss is not None:
            reach = zero_loss_reach(self.low_losses, self.frame.grid.dispersion)
        poisson = choices.loss_function == "ML-poisson"
        return replace(job, zero_loss_reach=reach, poisson=poisson, sharing=assembly.sharing())

    @cached_property
    def _zero_loss_channels(self) -> float | None:
        if self.spectra.low_loss is None:
            return None
        return zero_loss_width(self.low_losses, self.frame.grid.dispersion)

    def _typical(self, assembly: Assembly) -> Floats:
        """Values for the fixed amounts where a pixel's own are not at hand."""
        sampled = self.survey.sample.fixed
        return assembly.known_values() if sampled is None else np.nan_to_num(sampled).mean(axis=0)


def following(problem: Problem, drift: Drift | None) -> Problem:
    problem = replace(problem, drift=drift)
    if not (problem.follower and problem.follower.drift.moves):
        return problem
    found = survey([problem.follower.aligned(part)[0] for part in problem.survey.parts])
    low_loss = problem.low_loss if found.low_loss is None else found.low_loss
    return replace(problem, survey=found, low_loss=low_loss)


def surveyed(
    spectra: Spectra, skip: Bools | None, fixed: Floats | None = None, drift: Drift | None = None
) -> Problem:
    """For spectra whose low loss needs no mending, or has had it."""
    parts = read_parts(spectra.pixels(skip)._replace(fixed=fixed))
    return following(problem_of(spectra, skip, parts, fixed), drift)


def problem_of(
    spectra: Spectra, skip: Bools | None, parts: list[Pixels], fixed: Floats | None = None
) -> Problem:
    """`parts` are the pixels that were read for the survey."""
    found, low_loss = survey(parts), np.ones(1)
    if spectra.low_loss is not None:
        low_loss = spectra.low_loss.counts if found.low_loss is None else found.low_loss
    pixels = spectra.pixels(skip)._replace(fixed=fixed)
    problem = Problem(spectra, pixels, found, low_loss, Frame.of(spectra))
    if spectra.low_loss is not None:
        check_zero_loss_peak(problem.low_losses, spectra.low_loss.zero, spectra.grid.dispersion)
    return problem
