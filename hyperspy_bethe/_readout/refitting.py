"""What a result needs to fit its pixels again, for what it did not keep."""

from dataclasses import dataclass, replace
from functools import cached_property

import numpy as np

from hyperspy_bethe._arrays import AnyArray
from hyperspy_bethe._chunks.arrays import is_lazy
from hyperspy_bethe._chunks.compute import Run, computed
from hyperspy_bethe._chunks.threads import one_blas_thread
from hyperspy_bethe._data.pixels import Pixels
from hyperspy_bethe._description.calibrated_shapes import CalibratedShapes
from hyperspy_bethe._description.curves import Curves
from hyperspy_bethe._description.description import Description
from hyperspy_bethe._detector.measurement import Measurement
from hyperspy_bethe._solver.curves import fitted_curves
from hyperspy_bethe._solver.job import Job
from hyperspy_bethe._spec.assembly import Assembly
from hyperspy_bethe._spec.records import square
from hyperspy_bethe._survey.findings import Findings
from hyperspy_bethe._survey.local_fit.calibrated import fit_with_calibrated_shapes

from .map_fit import fit_map
from .probing import probes_for

_CHANGED = "The signal has changed since it was fitted. Fit it again."
#: A value that is fitted again may differ by rounding, even where it has no error.
_ROUNDING = 1e-6


@dataclass(frozen=True, eq=False)
class Source:
    assembly: Assembly
    job: Job
    pixels: Pixels
    description: Description
    measurement: Measurement
    findings: Findings

    def calibrated_shapes(self) -> CalibratedShapes | None:
        with one_blas_thread():
            return fit_with_calibrated_shapes(self.assembly.spec, self.measurement, self.findings)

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


def check_same(again: AnyArray, records: AnyArray) -> None:
    """A result holds a view of the user's array, which they may have changed in place.

    The weights of a sliced model differ from its parent's, hence the tolerance of one error.
    """
    values = records["values"]
    errors = np.sqrt(np.diagonal(square(records["covariance"]), axis1=-2, axis2=-1))
    if np.any(np.abs(again["values"] - values) > errors + _ROUNDING * np.abs(values)):
        raise ValueError(_CHANGED)
