"""What the local fit would find if the cross sections' shapes were calibrated.

An error in those shapes is the same in a known compound and in a specimen, and so cancels. A
calibrated fit therefore trusts them more, and is less swayed by each specimen's own structure. The
known compound must be measured in the same way.
"""

import numpy as np

from hyperspy_bethe._arrays import Floats
from hyperspy_bethe._description.calibrated_shapes import CalibratedShapes
from hyperspy_bethe._detector.measurement import Measurement
from hyperspy_bethe._spec.model_spec import ModelSpec
from hyperspy_bethe._spec.terms import Shell
from hyperspy_bethe._survey.findings import Findings

from .discrepancy import matrix_root
from .fits import LocalFits, fit_locally, with_free_terms


def fit_with_calibrated_shapes(
    spec: ModelSpec, measurement: Measurement, findings: Findings
) -> CalibratedShapes | None:
    """Return how calibrated shapes would scale each abundance, and its relative model error then.

    It is None if no local fit is possible, or if a part of an edge or of the background is held,
    since the local fit frees those.
    """
    edges, free = [shell.name for shell in spec.of_kind(Shell)], with_free_terms(spec)
    if free.fixed.keys() != spec.fixed.keys():
        return None
    usual, calibrated = (
        fit_locally(free, measurement, findings, calibrated=f) for f in (None, edges)
    )
    if not (usual and calibrated):
        return None
    before, after = (_mean(fits)[: len(edges)] for fits in (usual, calibrated))
    seen = (before > 0) & (after > 0)
    roots = [
        matrix_root(calibrated.covariance(estimate.error)) for estimate in calibrated.estimates
    ]
    root = (
        np.tensordot(calibrated.shares, roots, 1)[: len(edges)] / np.where(seen, after, 1)[:, None]
    )
    return CalibratedShapes(
        edges, np.divide(after, before, np.ones(len(edges)), where=seen), root @ root.T
    )


def _mean(fits: LocalFits) -> Floats:
    """Return the spec's quantities, averaged over the phases by their sizes."""
    return fits.for_quantities(fits.shares @ [estimate.values for estimate in fits.estimates])
