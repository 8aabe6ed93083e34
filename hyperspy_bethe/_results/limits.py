"""The least amount of an element that would be found, and the dose that a lower one takes."""

from collections.abc import Sequence

import numpy as np

from hyperspy_bethe._arrays import AnyArray, Floats
from hyperspy_bethe._description.systematic import model_covariance
from hyperspy_bethe._spec.records import covariance_index
from hyperspy_bethe._spec.shared_errors import SharedErrors

#: A limit is this many errors. Backgrounds imitate weak edges, so the survey believes in a small
#: amount only from five to ten on, the more the rarer the element. Two more make that nearly sure.
_SIGMAS = 12.0


def detection_limit(
    records: AnyArray, index: int, counted: Sequence[int], shared: SharedErrors
) -> Floats:
    """Return the limit in at. % of the abundance at `index`, among those that are `counted`."""
    noise, model, others = _parts(records, index, counted, shared)
    least = _SIGMAS * np.sqrt(noise + model)
    return 100 * least / np.where(others + least > 0, others + least, np.nan)


def dose_needed(
    records: AnyArray, index: int, counted: Sequence[int], shared: SharedErrors, percent: float
) -> Floats:
    """Return the factor on the dose that gives this limit. It is infinite if none does."""
    noise, model, others = _parts(records, index, counted, shared)
    room = (others * percent / (100 - percent) / _SIGMAS) ** 2 - model
    with np.errstate(divide="ignore"):
        return noise / room.clip(0)


def _parts(
    records: AnyArray, index: int, counted: Sequence[int], shared: SharedErrors
) -> tuple[Floats, Floats, Floats]:
    """Return an abundance's variances from the noise and the model, and the sum of the others."""
    values = records["plain" if "plain" in records.dtype.names else "values"]
    noise = records["linear_covariance" if "plain" in records.dtype.names else "covariance"]
    others = values[..., [k for k in counted if k != index]].sum(axis=-1)
    model = model_covariance(shared, records)[..., index, index]
    return noise[..., covariance_index(index, index)], model, others
