"""The best precision that any unbiased fit can reach."""

import numpy as np
from numpy.typing import ArrayLike
from scipy.linalg import null_space

from hyperspy_bethe._arrays import Floats


def cramer_rao_bound(
    jacobian: ArrayLike, expected: ArrayLike, equalities: ArrayLike | None = None
) -> Floats:
    """Calculate the Cramer-Rao bound of any model under Poisson noise and linear equalities.

    Parameters
    ----------
    jacobian
        Derivatives of the expected counts, with one row per channel and one column per parameter.
    expected
        The expected number of electrons in each channel.
    equalities
        One row ``w`` per constraint ``w @ parameters == constant``.

    Returns
    -------
    numpy.ndarray
        The smallest covariance matrix that an unbiased estimate of the parameters can have.
        Standard errors are the roots of its diagonal, and fall as the root of the dose.

    Examples
    --------
    >>> cramer_rao_bound(np.ones((100, 1)), np.full(100, 25.0)) ** 0.5
    array([[0.5]])
    """
    derivatives, counts = np.asarray(jacobian, float), np.asarray(expected, float)
    if derivatives.ndim != 2 or counts.shape != derivatives.shape[:1]:
        raise ValueError(
            f"jacobian has shape {derivatives.shape} and expected {counts.shape}. They must be "
            "(channels, parameters) and (channels,)."
        )
    if not (np.isfinite(derivatives).all() and np.all(np.isfinite(counts) & (counts > 0))):
        raise ValueError("expected must be positive in every channel, and jacobian finite.")
    weighted = derivatives / np.sqrt(counts)[:, None]
    # Parameters can differ by many orders of magnitude.
    lengths = np.linalg.norm(weighted, axis=0)
    lengths[lengths == 0] = 1
    allowed = np.eye(lengths.size)
    if equalities is not None and np.size(equalities):
        rows = np.atleast_2d(np.asarray(equalities, float))
        if rows.ndim != 2 or rows.shape[1] != lengths.size or not rows.any(axis=1).all():
            raise ValueError(
                f"equalities needs rows of {lengths.size} weights, one per parameter, not all zero."
            )
        rows = rows / lengths
        allowed = null_space(rows / np.linalg.norm(rows, axis=1, keepdims=True))
    _, singular, directions = np.linalg.svd(weighted / lengths @ allowed, full_matrices=False)
    if singular.size < allowed.shape[1] or np.any(singular < 1e-12):
        raise ValueError(
            "The channels do not determine every parameter, so there is no bound. Remove a "
            "parameter, or add a constraint."
        )
    root = allowed @ directions.T / singular / lengths[:, None]
    return root @ root.T
