"""What a calibration needs to know of the fit that it is made from."""

from collections.abc import Sequence
from dataclasses import dataclass
from typing import Any

import numpy as np
from scipy.linalg import block_diag

from hyperspy_bethe._arrays import Floats


@dataclass(frozen=True, eq=False)
class CalibratedShapes:
    """How a fit would change if the shapes of the cross sections were taken as calibrated.

    It holds the `factors` on the mean abundances of the `edges`, and their relative `covariance`.
    """

    edges: list[str]
    factors: Floats
    covariance: Floats

    @classmethod
    def of_all(cls, parts: Sequence["CalibratedShapes | None"]) -> "CalibratedShapes | None":
        """Join those of several energy ranges, or return None if any range has none.

        An edge that two ranges hold is the first one's.
        """
        known = [part for part in parts if part]
        if len(known) < len(parts):
            return None
        edges, factors = [e for p in known for e in p.edges], np.hstack([p.factors for p in known])
        return cls(edges, factors, block_diag(*(part.covariance for part in known)))

    def as_json(self) -> list[Any]:
        return [self.edges, self.factors.tolist(), self.covariance.tolist()]

    @classmethod
    def from_json(cls, stored: list[Any]) -> "CalibratedShapes":
        return cls(stored[0], np.array(stored[1], float), np.array(stored[2], float))
