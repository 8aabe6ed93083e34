"""What a result needs to fit its pixels again, for what it did not keep."""

from dataclasses import dataclass, replace

import numpy as np

from .._arrays import AnyArray
from .._fitting.job import Job, Pixels
from .._mapping.chunks import is_lazy
from .._mapping.fit import Run, computed, fit_map
from .._mapping.threads import one_blas_thread
from .._setup.curves import Curves, Roles, fitted_curves
from .estimates import scaled

_CHANGED = "The signal has changed since it was fitted. Fit it again."


@dataclass(frozen=True, eq=False)
class Source:
    job: Job
    roles: Roles
    pixels: Pixels
    #: The names of the values in the result's records.
    quantities: list[str]

    def hats(self, records: AnyArray) -> AnyArray:
        """The fine-structure coefficients, lazy if the data are."""
        again = fit_map(replace(self.job, keep_hats=True), self.pixels)
        if is_lazy(self.pixels.counts) or is_lazy(records):
            return again["hats"]
        again = computed(again, Run())
        self._check_same(again, records)
        return again["hats"]

    def curves(self, index: tuple[int, ...], records: AnyArray = None) -> Curves:
        pixel = Pixels(*(None if a is None else np.asarray(a) for a in self.pixels.at(index)))
        with one_blas_thread():
            curves, record = fitted_curves(self.job, self.roles, pixel)
        if records is not None and not is_lazy(records):
            self._check_same(record, records[index])
        return curves

    def _check_same(self, again: AnyArray, records: AnyArray) -> None:
        """A result holds a view of the user's array, which they may have changed in place.

        The weights of a sliced model differ from its parent's, hence the tolerance of one error.
        """
        for name, unknown in self.roles.edges.items():
            value, error = scaled(records, self.quantities.index(name), 1)
            if np.any(np.abs(again["values"][..., unknown] - value) > error + 1e-6 * np.abs(value)):
                raise ValueError(_CHANGED)
