"""What a result needs to fit its pixels again, for what it did not keep."""

from dataclasses import dataclass, replace
from functools import cached_property
from threading import Lock
from typing import Any, Protocol

import dask.array as da
import numpy as np

from .._arrays import AnyArray, Ints
from .._fitting.job import Job, Pixels
from .._fitting.records import DETAILS, Status, square, with_details, with_fields_of
from .._local.firm import Firm, with_firm_shapes
from .._mapping.chunks import is_lazy
from .._mapping.fit import Run, computed, fit_map, stream
from .._mapping.threads import one_blas_thread
from .._setup.choices import Choices
from .._setup.problem import Problem
from .._spec.assembly import Assembly
from .._spec.curves import Curves, fitted_curves
from .description import Description
from .probing import probes_for

NO_SPECTRA = "This result no longer has its spectra. Leave out index to see the mean fit."
_CHANGED = "The signal has changed since it was fitted. Fit it again."
#: A value that is fitted again may differ by rounding, even where it has no error.
_ROUNDING = 1e-6


class Refits(Protocol):
    """Both raise if the data no longer give the `records`."""

    def details(self, records: AnyArray) -> AnyArray:
        """Records of the same pixels with their hats and probes, lazy if the data are."""

    def panels(self, index: tuple[int, ...], records: AnyArray) -> list[Curves]:
        """One pixel's fit, in each energy range."""

    def firm(self) -> Firm | None: ...


@dataclass(frozen=True, eq=False)
class Source:
    assembly: Assembly
    job: Job
    pixels: Pixels
    description: Description
    problem: Problem
    choices: Choices

    def firm(self) -> Firm | None:
        with one_blas_thread():
            return with_firm_shapes(self.assembly.spec, self.problem, self.choices)

    @cached_property
    def detailed_job(self) -> Job:
        with one_blas_thread():
            probes = probes_for(self.assembly, self.job, self.description)
        return replace(self.job, keep_hats=True, probes=probes)

    def details(self, records: AnyArray) -> AnyArray:
        if is_lazy(self.pixels.counts) or is_lazy(records):
            return fit_map(self.detailed_job, self.pixels)
        again = fit_map(self.detailed_job.reporting_all(), self.pixels)
        again = computed(again, Run())
        known = self.job.fixed if self.pixels.fixed is None else self.pixels.fixed
        check_same(self.assembly.reported(again, known, self.assembly.spec.quantities), records)
        return again

    def panels(self, index: tuple[int, ...], records: AnyArray) -> list[Curves]:
        with one_blas_thread():
            curves, record = fitted_curves(self.assembly, self.job, self.pixels.at(index).loaded())
        if not is_lazy(records):
            check_same(record, records[index])
        return [curves]


@dataclass(frozen=True, eq=False)
class RegionsSource:
    """For the means of the `records` of a `source`, by their `labels`."""

    source: Refits
    records: AnyArray
    labels: Ints

    def details(self, records: AnyArray) -> AnyArray:
        """The pixels' own are summed as they come, since they may not fit in memory."""
        own, found = self.source.details(self.records), np.unique(self.labels[self.labels >= 0])
        means, lock = np.zeros(found.size, with_details(records.dtype, own.dtype)), Lock()
        used = (self.labels >= 0) & (self.records["status"] == Status.FITTED)
        fields = [name for name in DETAILS if name in own.dtype.names]

        def add(index: Any, block: AnyArray) -> None:
            members = np.searchsorted(found, self.labels[index][used[index]])
            with lock:
                for name in fields:
                    np.add.at(means[name], members, block[name][used[index]])

        stream(own, add, Run()) if is_lazy(own) else add(..., own)
        counts = np.bincount(np.searchsorted(found, self.labels[used]), minlength=found.size)
        for name in fields:
            means[name] /= np.where(counts, counts, np.nan)[:, None] ** (1 + (name == "probes"))
        return means

    def panels(self, index: tuple[int, ...], records: AnyArray) -> list[Curves]:
        raise ValueError(NO_SPECTRA)

    def firm(self) -> Firm | None:
        return self.source.firm()


def with_firm(description: Description, source: Refits) -> Description:
    """With what a calibration needs of the spectra, which a file must hold in their place."""
    settings = description.settings
    if settings.background == "local" and len(settings.elements) > 1 and description.firm is None:
        return replace(description, firm=source.firm())
    return description


def joined(records: AnyArray, details: AnyArray) -> AnyArray:
    """The records with the details' hats and probes, lazy if those are."""
    if not is_lazy(details):
        return with_fields_of(records, details)
    meta = np.empty((0,) * details.ndim, with_details(records.dtype, details.dtype))
    if details.dtype == meta.dtype:  # They are the same fit, which spares a pass over the data.
        return details
    own = da.asarray(records).rechunk(details.chunks)
    return da.map_blocks(with_fields_of, own, details, meta=meta)


def check_same(again: AnyArray, records: AnyArray) -> None:
    """A result holds a view of the user's array, which they may have changed in place.

    The weights of a sliced model differ from its parent's, hence the tolerance of one error.
    """
    values = records["values"]
    errors = np.sqrt(np.diagonal(square(records["covariance"]), axis1=-2, axis2=-1))
    if np.any(np.abs(again["values"] - values) > errors + _ROUNDING * np.abs(values)):
        raise ValueError(_CHANGED)
