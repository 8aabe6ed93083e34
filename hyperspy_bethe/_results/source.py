"""What a result needs to fit its pixels again, for what it did not keep."""

from dataclasses import dataclass, replace
from typing import Protocol

import numpy as np

from .._arrays import AnyArray
from .._fitting.job import Job, Pixels
from .._fitting.records import square
from .._mapping.chunks import is_lazy
from .._mapping.fit import Run, computed, fit_map
from .._mapping.threads import one_blas_thread
from .._spec.assembly import Assembly
from .._spec.curves import Curves, fitted_curves

_CHANGED = "The signal has changed since it was fitted. Fit it again."
#: A value that is fitted again may differ by rounding, even where it has no error.
_ROUNDING = 1e-6


class Refits(Protocol):
    """Both raise if the data no longer give the `records`."""

    def hats(self, records: AnyArray) -> AnyArray: ...

    def panels(self, index: tuple[int, ...], records: AnyArray) -> list[Curves]:
        """One pixel's fit, in each energy range."""


@dataclass(frozen=True, eq=False)
class Source:
    assembly: Assembly
    job: Job
    pixels: Pixels

    def hats(self, records: AnyArray) -> AnyArray:
        """The fine-structure coefficients, lazy if the data are."""
        again = fit_map(replace(self.job.reporting_all(), keep_hats=True), self.pixels)
        if is_lazy(self.pixels.counts) or is_lazy(records):
            return again["hats"]
        again = computed(again, Run())
        known = self.job.fixed if self.pixels.fixed is None else self.pixels.fixed
        check_same(self.assembly.reported(again, known, self.assembly.spec.quantities), records)
        return again["hats"]

    def panels(self, index: tuple[int, ...], records: AnyArray) -> list[Curves]:
        with one_blas_thread():
            curves, record = fitted_curves(self.assembly, self.job, self.pixels.at(index).loaded())
        if not is_lazy(records):
            check_same(record, records[index])
        return [curves]


def check_same(again: AnyArray, records: AnyArray) -> None:
    """A result holds a view of the user's array, which they may have changed in place.

    The weights of a sliced model differ from its parent's, hence the tolerance of one error.
    """
    values = records["values"]
    errors = np.sqrt(np.diagonal(square(records["covariance"]), axis1=-2, axis2=-1))
    if np.any(np.abs(again["values"] - values) > errors + _ROUNDING * np.abs(values)):
        raise ValueError(_CHANGED)
