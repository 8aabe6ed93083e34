"""The data with their survey: everything that a design needs to become a job."""

from collections.abc import Sequence
from dataclasses import dataclass, replace
from functools import cached_property

import numpy as np

from .._arrays import Bools, Floats, Ints
from .._fitting.calibrate import calibrated_job, rough_job
from .._fitting.drift import Drift, Follower
from .._fitting.job import Job, Pixels
from .._fitting.repair import CLEAR, PEAKS, WINDOW, Repairs, against_the_map, repairs_for
from .._inputs.axes import Grid
from .._inputs.peak import check_zero_loss_peak, zero_loss_reach, zero_loss_width
from .._inputs.spectra import Spectra
from .._mapping.cleaning import cleaned
from .._mapping.survey import Survey, read_parts, sample_of, survey
from .._spec.assembly import Assembly
from .._spec.discrepancy import Discrepancy
from .._spec.frame import Frame
from .._spec.model_spec import ModelSpec
from .._spec.terms import Shell
from .channels import live_channels
from .choices import Choices
from .processing import is_deconvolved, removed_background

#: Stands in for the width of the zero-loss peak, in eV, when there is no low loss.
_RESOLUTION = 1.0
#: A zero-loss peak that is wider than this many eV runs into the plasmons.
_MERGED = 12.0
#: White lines and other sharp peaks lie between these many eV from a subshell's onset.
_PEAKS = (-6.0, 22.0)


@dataclass(frozen=True, eq=False)
class Problem:
    """`low_loss` is the common one or the survey's mean, and a lone 1 if there is none.

    The `drift` is out of the survey already, but not out of the pixels.
    `dead` marks the channels between the ends that no pixel has recorded. It is None if the data
    are to be taken as they were recorded.
    """

    spectra: Spectra
    pixels: Pixels
    survey: Survey
    low_loss: Floats
    frame: Frame
    dead: Bools | None = None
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

    @property
    def hides_plasmons(self) -> bool:
        """Whether the zero-loss peak is so wide that t/lambda cannot be measured."""
        return self.spectra.low_loss is not None and self.resolution > _MERGED

    @cached_property
    def removed(self) -> Floats | None:
        """The background that an earlier step has subtracted, if one has."""
        if self.dead is None:
            return None
        found = self.survey
        live = live_channels(found.mean, found.sample.counts)
        return removed_background(found.mean, found.sample.counts, live, self.frame.grid)

    @property
    def is_deconvolved(self) -> bool:
        return self.dead is not None and is_deconvolved(self.spectra.title)

    def offset(self, dark: float | None) -> float | Floats:
        """What the counts hold besides electrons, given the dark offset that is fitted."""
        return (dark or 0.0) if self.removed is None else -self.removed

    def rough_job(self, assembly: Assembly, dark: float | None) -> Job:
        """For a first look, with a noise that no misfit can inflate."""
        offset = self.offset(dark)
        job = rough_job(
            assembly.design,
            self.survey.sample,
            self.low_loss,
            self._typical(assembly),
            self._zero_loss_channels,
            offset,
        )
        return replace(job, repairs=self._repairs(assembly.spec, offset))

    def job(self, assembly: Assembly, choices: Choices) -> Job:
        """With weights and noise from the survey."""
        job = calibrated_job(
            assembly.design,
            self.survey.sample,
            self.low_loss,
            self._typical(assembly),
            resolution=self._zero_loss_channels,
            offset=self.offset(choices.dark_offset),
            gain=choices.gain,
            correlation=choices.correlation,
            misfit_aside=bool(assembly.spec.of_kind(Discrepancy)),
        )
        reach = None
        if self.spectra.low_loss is not None and not self.is_deconvolved:
            reach = zero_loss_reach(self.low_losses, self.frame.grid.dispersion)
        poisson = choices.loss_function == "ML-poisson"
        job = replace(job, repairs=self._repairs(assembly.spec, job.noise.offset))
        return replace(job, zero_loss_reach=reach, poisson=poisson, sharing=assembly.sharing())

    def _repairs(self, spec: ModelSpec, offset: float | Floats) -> Repairs | None:
        if self.dead is None:
            return None
        first, last = np.flatnonzero(spec.in_range)[[0, -1]]
        channels = np.arange(self.dead.size)
        repairs = repairs_for(
            zones(spec.of_kind(Shell), self.frame.grid),
            self.dead & (channels > first) & (channels < last),
            _sharpness(self.spectra, self._zero_loss_channels),
            self.frame.grid.dispersion,
        )
        found = self.survey
        sample = np.asarray(found.sample.counts, float)
        return against_the_map(repairs, sample - offset, found.mean - offset, found.count)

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


def zones(shells: Sequence[Shell], grid: Grid) -> Ints:
    """For each channel, whether it lies in a window, or among an edge's first peaks."""
    found, energy = np.full(grid.size, CLEAR), grid.energy
    for start, stop in filter(None, (shell.span(grid) for shell in shells)):
        found[(energy > start) & (energy < stop)] = WINDOW
    for edge in (shell.edge for shell in shells):
        # L1, M1 and so on are steps with no lines.
        for curve in (c for label, c in edge.curves.items() if not label.endswith("1")):
            past = energy - curve.onset - edge.shift
            found[(past > _PEAKS[0] - grid.dispersion) & (past < _PEAKS[1] + grid.dispersion)] = (
                PEAKS
            )
    return found


def _sharpness(spectra: Spectra, width: float | None) -> float | None:
    """A low loss of another dispersion says nothing of how sharp the core loss's lines are."""
    return None if spectra.low_loss is None or spectra.low_loss.resampled else width


def surveyed(
    spectra: Spectra, skip: Bools | None, fixed: Floats | None = None, drift: Drift | None = None
) -> Problem:
    """For spectra whose low loss needs no mending, or has had it."""
    parts = read_parts(spectra.pixels(skip)._replace(fixed=fixed))
    return following(problem_of(spectra, skip, parts, fixed), drift)


def problem_of(
    spectra: Spectra,
    skip: Bools | None,
    parts: list[Pixels],
    fixed: Floats | None = None,
    as_recorded: bool = False,
) -> Problem:
    """`parts` are the pixels that were read for the survey."""
    dispersion, dead, width = spectra.grid.dispersion, None, None
    if not as_recorded:
        if given := spectra.low_loss:
            few = sample_of(parts).low_loss if given.per_pixel else given.counts[None]
            width = zero_loss_width(few, dispersion)
        parts, dead = cleaned(parts, _sharpness(spectra, width), dispersion)
    found, low_loss = survey(parts), np.ones(1)
    if spectra.low_loss is not None:
        low_loss = spectra.low_loss.counts if found.low_loss is None else found.low_loss
    pixels = spectra.pixels(skip)._replace(fixed=fixed)
    problem = Problem(spectra, pixels, found, low_loss, Frame.of(spectra), dead)
    if spectra.low_loss is not None:
        check_zero_loss_peak(problem.low_losses, spectra.low_loss.zero, dispersion)
    return problem
