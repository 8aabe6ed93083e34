"""The data with their survey: everything that a design needs to become a job."""

from collections.abc import Sequence
from dataclasses import dataclass, replace
from functools import cached_property

import numpy as np

from hyperspy_bethe._arrays import Bools, Floats, Ints
from hyperspy_bethe._data.pixels import Pixels
from hyperspy_bethe._data.spectra import Spectra
from hyperspy_bethe._detector.drift.follower import Drift, Follower
from hyperspy_bethe._detector.ends.dead import live_channels
from hyperspy_bethe._detector.low_loss.peak import (
    check_zero_loss_peak,
    zero_loss_reach,
    zero_loss_width,
)
from hyperspy_bethe._detector.spikes.repair import (
    CLEAR,
    PEAKS,
    WINDOW,
    Repairs,
    against_the_map,
    repairs_for,
)
from hyperspy_bethe._detector.spikes.sample import cleaned
from hyperspy_bethe._solver.job import Job
from hyperspy_bethe._solver.weighting import rough_job, weighted_job
from hyperspy_bethe._spec.assembly import Assembly
from hyperspy_bethe._spec.discrepancy import Discrepancy
from hyperspy_bethe._spec.frame import Frame
from hyperspy_bethe._spec.grid import Grid
from hyperspy_bethe._spec.model_spec import ModelSpec
from hyperspy_bethe._spec.terms import Shell
from hyperspy_bethe._survey.findings import Findings

from .processing import is_deconvolved, removed_background
from .sample import Sample, read_patches, sample_from, subset_of

#: Stands in for the width of the zero-loss peak, in eV, when there is no low loss.
_RESOLUTION = 1.0
#: A zero-loss peak that is wider than this many eV runs into the plasmons.
_MERGED = 12.0
#: White lines and other sharp peaks lie between these many eV from a subshell's onset.
_PEAKS = (-6.0, 22.0)


@dataclass(frozen=True, eq=False)
class Measurement:
    """`low_loss` is the common one or the survey's mean, and a lone 1 if there is none.

    The `drift` is out of the survey already, but not out of the pixels.
    `dead` marks the channels between the ends that no pixel has recorded. It is None if the data
    are to be taken as they were recorded.
    """

    spectra: Spectra
    pixels: Pixels
    sample: Sample
    low_loss: Floats
    frame: Frame
    dead: Bools | None = None
    drift: Drift | None = None

    @cached_property
    def follower(self) -> Follower | None:
        return Follower(self.drift, self.frame.grid.energy) if self.drift else None

    @property
    def low_losses(self) -> Floats:
        sampled = self.sample.subset.low_loss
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
        found = self.sample
        live = live_channels(found.mean, found.subset.counts)
        return removed_background(found.mean, found.subset.counts, live, self.frame.grid)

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
            self.sample.subset,
            self.low_loss,
            self._typical(assembly),
            self._zero_loss_channels,
            offset,
        )
        return replace(job, repairs=self._repairs(assembly.spec, offset))

    def job(self, assembly: Assembly, findings: Findings) -> Job:
        """With weights and noise from the survey."""
        job = weighted_job(
            assembly.design,
            self.sample.subset,
            self.low_loss,
            self._typical(assembly),
            resolution=self._zero_loss_channels,
            offset=self.offset(findings.dark_offset),
            gain=findings.gain,
            correlation=findings.correlation,
            misfit_aside=bool(assembly.spec.of_kind(Discrepancy)),
        )
        reach = None
        if self.spectra.low_loss is not None and not self.is_deconvolved:
            reach = zero_loss_reach(self.low_losses, self.frame.grid.dispersion)
        poisson = findings.loss_function == "ML-poisson"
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
        found = self.sample
        sample = np.asarray(found.subset.counts, float)
        return against_the_map(repairs, sample - offset, found.mean - offset, found.count)

    @cached_property
    def _zero_loss_channels(self) -> float | None:
        if self.spectra.low_loss is None:
            return None
        return zero_loss_width(self.low_losses, self.frame.grid.dispersion)

    def _typical(self, assembly: Assembly) -> Floats:
        """Values for the fixed amounts where a pixel's own are not at hand."""
        sampled = self.sample.subset.fixed
        return assembly.known_values() if sampled is None else np.nan_to_num(sampled).mean(axis=0)


def following(measurement: Measurement, drift: Drift | None) -> Measurement:
    measurement = replace(measurement, drift=drift)
    if not (measurement.follower and measurement.follower.drift.moves):
        return measurement
    found = sample_from(
        [measurement.follower.aligned(part)[0] for part in measurement.sample.patches]
    )
    low_loss = measurement.low_loss if found.low_loss is None else found.low_loss
    return replace(measurement, sample=found, low_loss=low_loss)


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
) -> Measurement:
    """For spectra whose low loss needs no mending, or has had it."""
    parts = read_patches(spectra.pixels(skip)._replace(fixed=fixed))
    return following(measurement_of(spectra, skip, parts, fixed), drift)


def measurement_of(
    spectra: Spectra,
    skip: Bools | None,
    parts: list[Pixels],
    fixed: Floats | None = None,
    as_recorded: bool = False,
) -> Measurement:
    """`parts` are the pixels that were read for the survey."""
    dispersion, dead, width = spectra.grid.dispersion, None, None
    if not as_recorded:
        if given := spectra.low_loss:
            few = subset_of(parts).low_loss if given.per_pixel else given.counts[None]
            width = zero_loss_width(few, dispersion)
        parts, dead = cleaned(parts, _sharpness(spectra, width), dispersion)
    found, low_loss = sample_from(parts), np.ones(1)
    if spectra.low_loss is not None:
        low_loss = spectra.low_loss.counts if found.low_loss is None else found.low_loss
    pixels = spectra.pixels(skip)._replace(fixed=fixed)
    measurement = Measurement(spectra, pixels, found, low_loss, spectra.frame, dead)
    if spectra.low_loss is not None:
        check_zero_loss_peak(measurement.low_losses, spectra.low_loss.zero, dispersion)
    return measurement
