"""The entry to the read-out stage: fit the pixels, now or again when a result asks for more."""

import math
from collections.abc import Sequence
from dataclasses import dataclass, replace
from functools import cached_property
from typing import Any

import dask.array as da
import numpy as np

from hyperspy_bethe._arrays import AnyArray, Floats
from hyperspy_bethe._chunks.arrays import is_lazy
from hyperspy_bethe._chunks.compute import Run, computed
from hyperspy_bethe._chunks.threads import one_blas_thread
from hyperspy_bethe._data.elements import parse_name
from hyperspy_bethe._data.pixels import Pixels
from hyperspy_bethe._data.ranges import Range
from hyperspy_bethe._description.calibrated_shapes import CalibratedShapes
from hyperspy_bethe._description.curves import Curves
from hyperspy_bethe._description.description import Description
from hyperspy_bethe._description.sums import Sums
from hyperspy_bethe._detector.detect import detect
from hyperspy_bethe._detector.ranges.sampled import SampledRange
from hyperspy_bethe._solver.curves import fitted_curves
from hyperspy_bethe._solver.job import Job
from hyperspy_bethe._spec.records import square, with_details_of
from hyperspy_bethe._survey.fit_setup import FitSetup
from hyperspy_bethe._survey.local_fit.calibrated import fit_with_calibrated_shapes
from hyperspy_bethe._survey.ranges.combination import Share
from hyperspy_bethe._survey.survey import Survey, survey

from .combining import combined
from .denoising.tile import Denoiser
from .denoising.tiles import Tiles
from .map_fit import Blocks, PlainBlocks, records_of
from .mean_fit import mean_curves
from .probing import probes_for

#: Unless asked for, the hats are kept only while they take fewer bytes than this.
_MAX_HAT_BYTES = 32 * 2**20
_CHANGED = "The signal has changed since it was fitted. Fit it again."
#: A value that is fitted again may differ by rounding, even where it has no error.
_RELATIVE_ROUNDING = 1e-6


def blocks_of(setup: FitSetup, job: Job, pixels: Pixels, workers: int | None) -> Blocks:
    """Return the way to fit pixels with a job of this set-up: plain, or denoised if it says so."""
    description = setup.description
    if not (denoise := description.settings.options.denoise):
        return PlainBlocks(job, pixels)
    variance = description.mean.sigma**2 * description.settings.surveyed_pixels
    denoiser = Denoiser.of(job, setup.assembly, variance, pools=denoise != "spectra")
    return Tiles(denoiser, pixels, workers)


@dataclass(frozen=True, eq=False)
class SegmentReadout:
    """The `pixels` of one segment, and the `job` that fits them."""

    setup: FitSetup
    job: Job
    pixels: Pixels
    #: The sums whose noise the details are to hold, in place of that of the white lines.
    asked: Sums | None = None

    @cached_property
    def detailed_job(self) -> Job:
        """The job that also keeps the hats, and the noise of the white lines."""
        with one_blas_thread():
            probes = probes_for(self.setup.assembly, self.job, self.setup.description, self.asked)
        return replace(self.job, keep_hats=True, keep_hat_lifts=True, probes=probes)

    def refitted(self) -> AnyArray:
        """Fit the pixels again at once, and return records of the quantities with all details."""
        blocks = blocks_of(self.setup, self.detailed_job.reporting_all(), self.pixels, None)
        again = computed(records_of(blocks), Run())
        known = self.job.fixed if self.pixels.fixed is None else self.pixels.fixed
        assembly = self.setup.assembly
        return with_details_of(assembly.reported(again, known, assembly.spec.quantities), again)


@dataclass(frozen=True, eq=False)
class Readout:
    """Gives the records of a `survey`'s pixels. It is also the `Refits` of their result."""

    survey: Survey
    segments: tuple[SegmentReadout, ...]
    keeps_hats: bool = False
    #: What was asked for. A model's read-out has none.
    ranges: Sequence[Range] = ()

    @classmethod
    def of(
        cls, survey: Survey, ranges: Sequence[Range], keep_hats: bool | None, stored: bool
    ) -> "Readout":
        """Set up the jobs for a survey's pixels, without fitting any.

        By default the hats are kept for a small map in memory that goes into no store.
        """
        segments = []
        for setup in survey.fits:
            reported = setup.assembly.places(setup.assembly.spec.quantities)
            job = replace(setup.job, reported=reported)
            segments.append(SegmentReadout(setup, job, setup.measurement.pixels))
        readout = cls(survey, tuple(segments), ranges=ranges)
        if keep_hats is None:
            hats = sum(own.job.design.hat_count for own in segments)
            few = 8 * hats * math.prod(survey.fits[0].measurement.spectra.shape) < _MAX_HAT_BYTES
            keep_hats = few and not readout.is_lazy and not stored
        return replace(readout, keeps_hats=bool(keep_hats))

    @property
    def is_lazy(self) -> bool:
        return any(is_lazy(own.pixels.counts) for own in self.segments)

    @property
    def axes(self) -> list[dict[str, Any]]:
        """The navigation axes."""
        return self.survey.fits[0].measurement.spectra.axes

    @property
    def jobs(self) -> list[Job]:
        """The job of each segment, which keeps the hats if the read-out does."""
        return [own.detailed_job if self.keeps_hats else own.job for own in self.segments]

    def records(self, workers: int | None = None) -> da.Array:
        """Return the records of all pixels. Nothing is read until they are computed."""
        pairs = zip(self.jobs, self.segments, strict=True)
        fits = [records_of(blocks_of(own.setup, job, own.pixels, workers)) for job, own in pairs]
        return combined(self.survey.combination, fits)

    def details(self, records: AnyArray, sums: Sums | None = None) -> AnyArray:
        """Fit the pixels again, and return records with their hats and probes.

        The probes are those of the `sums`, or else of the white lines.

        They are lazy if the data or the `records` are. Otherwise it raises if the data no longer
        give the `records`.
        """
        if sums:
            return self._asking(sums).details(records)
        if self.is_lazy or is_lazy(records):
            return replace(self, keeps_hats=True).records()
        again = combined(self.survey.combination, [own.refitted() for own in self.segments])
        check_same(again, records)
        return again

    def _asking(self, sums: Sums) -> "Readout":
        """Return the read-out whose probes are those of these sums."""
        found, segments, part = self.survey, list(self.segments), 0
        if found.combination:
            edges = list(found.description.settings.hat_counts)
            part, _, scale = found.combination.hats[edges.index(sums.edge)]
            probes = [Share(part, slice(None), scale**2)]
            found = replace(found, combination=replace(found.combination, probes=probes))
        segments[part] = replace(segments[part], asked=sums)
        return replace(self, survey=found, segments=tuple(segments))

    def with_element(self, name: str) -> tuple[AnyArray, Description] | None:
        """Return the lazy records and the description of a plain fit that takes an element to be
        there, whatever the spectra show. A model's read-out cannot make one.
        """
        if not self.ranges:
            return None
        element, options = parse_name(name).element, self.ranges[0].options
        names = [own.label for own in self.ranges[0].names if own.element != element]

        def surveyed(**changes: Any) -> Survey:
            changes |= {"elements": [*names, name], "denoise": False}
            with one_blas_thread():
                return survey(detect([own.with_options(**changes) for own in self.ranges]))

        found = surveyed()
        if element in (settings := found.description.settings).unseen:
            # An onset that is given says that the edge is there.
            every = {edge: own.onset for edge, own in settings.edges.items()}
            given = {"auto": {}, "tabulated": every}.get(str(options.onsets), options.onsets)
            found = surveyed(
                onsets={**given, settings.elements[element]: every[settings.elements[element]]}
            )
        return Readout.of(found, (), False, False).records(), found.description

    def mean_panels(self, shares: Floats) -> list[Curves]:
        """Fit the mean of the pixels, each with this share, and return its curves in each range."""
        with one_blas_thread():
            fits = [
                mean_curves(own.setup.assembly, own.job, own.pixels, shares)
                for own in self.segments
            ]
        return [
            fits[panel]
            if isinstance(panel, int)
            else Curves.unfitted(panel.grid.energy, panel.mean)
            for panel in self.survey.panels
        ]

    def panels(self, index: tuple[int, ...], records: AnyArray) -> list[Curves]:
        """Fit the pixel at `index` again, and return its curves in each energy range.

        Unless the `records` are lazy, it raises if the data no longer give them.
        """
        with one_blas_thread():
            fits = [
                fitted_curves(own.setup.assembly, own.job, own.pixels.at(index).loaded())
                for own in self.segments
            ]
        if not is_lazy(records):
            again = combined(self.survey.combination, [record[None] for _, record in fits])
            check_same(again[0], records[index])
        return [
            fits[panel][0] if isinstance(panel, int) else _unfitted(panel, index, records.shape)
            for panel in self.survey.panels
        ]

    def calibrated_shapes(self) -> CalibratedShapes | None:
        """Return how the mean abundances would change if the edges' shapes were calibrated."""
        with one_blas_thread():
            return CalibratedShapes.of_all(
                [
                    fit_with_calibrated_shapes(own.assembly.spec, own.measurement, own.findings)
                    for own in self.survey.fits
                ]
            )


def _unfitted(own: SampledRange, index: tuple[int, ...], shape: tuple[int, ...]) -> Curves:
    """Return a pixel of a range that has no fit, or its mean if it is one low loss for the map."""
    counts = own.spectra.counts[index] if own.spectra.shape == shape else own.mean
    return Curves.unfitted(own.grid.energy, np.asarray(counts))


def check_same(again: AnyArray, records: AnyArray) -> None:
    """Raise if the plain values that were fitted `again` are over one error from the records'.

    A result holds a view of the user's array, which they may have changed in place.

    The weights of a sliced model differ from its parent's, hence the tolerance of one error.
    """
    again, values = (a["plain" if "plain" in a.dtype.names else "values"] for a in (again, records))
    covariance = records["linear_covariance" if "plain" in records.dtype.names else "covariance"]
    errors = np.sqrt(np.diagonal(square(covariance), axis1=-2, axis2=-1))
    if np.any(np.abs(again - values) > errors + _RELATIVE_ROUNDING * np.abs(values)):
        raise ValueError(_CHANGED)
