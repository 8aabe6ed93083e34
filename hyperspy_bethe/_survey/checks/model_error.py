"""Measure the model's error in the mean spectrum, and warn where it is large."""

import numpy as np

from hyperspy_bethe._arrays import AnyArray
from hyperspy_bethe._description.systematic import model_covariance
from hyperspy_bethe._diagnostics.codes import Code
from hyperspy_bethe._diagnostics.record import Diagnostic
from hyperspy_bethe._spec.records import square
from hyperspy_bethe._spec.shared_errors import SharedErrors
from hyperspy_bethe._survey.local_fit.discrepancy import matrix_root
from hyperspy_bethe._survey.local_fit.fits import LocalFits

#: The model's error is large at this share of an abundance.
LARGE_ERROR_SHARE = 0.2
#: It is warned of if the abundance is this many times its noise, and this share of the largest.
_MIN_ABUNDANCE_SIGMAS, _MIN_ABUNDANCE_SHARE = 4.0, 0.02


def errors_against(fits: LocalFits, mean: AnyArray) -> SharedErrors:
    """Return the model's errors for a fit that is not local, whose record is `mean`.

    They are the error of the local `fits`, and the distance between the two results.
    """
    shares = fits.shares
    local = fits.for_quantities(shares @ [estimate.values for estimate in fits.estimates])
    roots = [matrix_root(fits.covariance(e.error)) for e in fits.estimates]
    root = np.column_stack([np.tensordot(shares, roots, 1), mean["values"][: local.size] - local])
    root = np.pad(root, ((0, mean["values"].size - local.size), (0, 0)))  # For standards.
    # An amount that is absent from the mean has no scale of its own but its error.
    scales = np.maximum(np.abs(mean["values"]), np.linalg.norm(root, axis=1))
    count = scales.size
    by_value = np.eye(count)[:, :, None] * root
    none = np.zeros((count,) * 3)
    return SharedErrors(np.diag(1 / scales.clip(1e-300)), none, none, by_value)


def relative_model_errors(shared: SharedErrors, mean: AnyArray) -> list[float | None]:
    """Return each quantity's relative model error in the mean spectrum; None where it is zero."""
    errors = np.sqrt(np.diag(model_covariance(shared, mean)))
    pairs = zip(errors, np.abs(mean["values"]), strict=True)
    return [float(error / value) if value > 0 else None for error, value in pairs]


def model_error_warnings(
    errors: dict[str, float | None], causes: dict[str, str], reported: list[str], mean: AnyArray
) -> list[Diagnostic]:
    """Warn of those `reported` edges whose model's error is large, and name its main cause.

    `errors` are relative and by edge, in the order of the values in the `mean` record.
    """
    values, noise = mean["values"], np.sqrt(np.diag(square(mean["covariance"])).clip(0))
    least = _MIN_ABUNDANCE_SHARE * values[: len(errors)].max(initial=0)
    return [
        Code.LARGE_MODEL_ERROR(
            f"The model's error in {name} is {100 * error:.0f} %, mostly because {causes[name]}.",
            name,
            error=error,
        )
        for k, (name, error) in enumerate(errors.items())
        if name in reported and name in causes and error and error > LARGE_ERROR_SHARE
        if values[k] > max(_MIN_ABUNDANCE_SIGMAS * noise[k], least)
    ]
