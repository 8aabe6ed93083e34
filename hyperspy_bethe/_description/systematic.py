"""The errors that no dose removes: the model's, and the cross sections'."""

from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np

from hyperspy_bethe._arrays import AnyArray, Floats
from hyperspy_bethe._spec.shared_errors import SharedErrors

from .settings import Settings

#: A limit lies this many errors above the value. A normal error would need 1.64, but this one grows
#: with the amount, and so is too small for one that came out low.
_LIMIT_SIGMAS = 2.0


@dataclass(frozen=True, eq=False)
class Systematic:
    """The model's `shared` errors, and the relative covariance of the cross sections."""

    shared: SharedErrors
    cross_sections: Floats

    @classmethod
    def of(cls, shared: SharedErrors | None, settings: Settings) -> "Systematic | None":
        """Return a fit's systematic errors, or None if it has no `shared` errors.

        A calibration's covariance takes the place of the theory's errors for the edges that it has.
        """
        errors = [settings.cross_section_errors.get(name, 0.0) for name in settings.quantities]
        covariance = np.diag(np.square(errors))
        if settings.options.calibration:
            measured = settings.options.calibration._covariance_of(settings.quantities)
            covariance = np.where(measured == 0, covariance, measured)
        return None if shared is None else cls(shared, covariance)

    def covariance(self, records: AnyArray) -> Floats:
        """Return the total covariance of the records' values, as lower triangles.

        It is the sum of those from the noise, the model and the cross sections.
        """
        a, b = np.tril_indices(len(self.cross_sections))
        scale = records["values"][..., a] * records["values"][..., b] * self.cross_sections[a, b]
        return records["covariance"] + model_covariance(self.shared, records)[..., a, b] + scale


def upper_limit(values: Floats, error: Floats, index: int, counted: Sequence[int]) -> Floats:
    """Return the 95 % limit in at. % of the abundance at `index`, among those that are `counted`.

    `error` is that abundance's whole error.
    """
    most = values[..., index] + _LIMIT_SIGMAS * error
    return 100 * most / (values[..., list(counted)].sum(axis=-1) - values[..., index] + most)


def model_covariance(shared: SharedErrors, records: AnyArray) -> Floats:
    """Return the covariance of the model's error in each record's values, as square matrices.

    A pixel's errors follow its loadings, or its values if the model has no discrepancy.
    """
    root = shared.model_of(records["loadings" if "loadings" in records.dtype.names else "values"])
    return root @ np.swapaxes(root, -1, -2)
