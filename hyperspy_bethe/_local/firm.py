"""What the local fit would find if the cross sections' shapes were calibrated.

An error in those shapes is the same in a known compound and in a specimen, and so cancels. A
calibrated fit therefore trusts them more, and is less swayed by each specimen's own structure. The
known compound must be measured in the same way.
"""

from collections.abc import Sequence
from dataclasses import dataclass
from typing import Any

import numpy as np
from scipy.linalg import block_diag

from .._arrays import Floats
from .._setup.choices import Choices
from .._setup.problem import Problem
from .._spec.model_spec import ModelSpec
from .._spec.terms import Shell
from .fits import LocalFits, fit_locally, loosened
from .measure import matrix_root


@dataclass(frozen=True, eq=False)
class Firm:
    """The `factors` on the mean abundances of the `edges`, and their relative `covariance`."""

    edges: list[str]
    factors: Floats
    covariance: Floats

    @classmethod
    def of_all(cls, parts: Sequence["Firm | None"]) -> "Firm | None":
        """Of several energy ranges. An edge that two hold is the first one's."""
        known = [part for part in parts if part]
        if len(known) < len(parts):
            return None
        edges, factors = [e for p in known for e in p.edges], np.hstack([p.factors for p in known])
        return cls(edges, factors, block_diag(*(part.covariance for part in known)))

    def as_json(self) -> list[Any]:
        return [self.edges, self.factors.tolist(), self.covariance.tolist()]

    @classmethod
    def from_json(cls, stored: list[Any]) -> "Firm":
        return cls(stored[0], np.array(stored[1], float), np.array(stored[2], float))


def with_firm_shapes(spec: ModelSpec, problem: Problem, choices: Choices) -> Firm | None:
    """None if a part of an edge or of the background is held, since the local fit frees those."""
    edges, free = [shell.name for shell in spec.of_kind(Shell)], loosened(spec)
    if free.fixed.keys() != spec.fixed.keys():
        return None
    usual, firm = (fit_locally(free, problem, choices, firm=f) for f in (None, edges))
    if not (usual and firm):
        return None
    before, after = (_mean(fits)[: len(edges)] for fits in (usual, firm))
    seen = (before > 0) & (after > 0)
    roots = [matrix_root(firm.covariance(estimate.error)) for estimate in firm.estimates]
    root = np.tensordot(firm.shares, roots, 1)[: len(edges)] / np.where(seen, after, 1)[:, None]
    return Firm(edges, np.divide(after, before, np.ones(len(edges)), where=seen), root @ root.T)


def _mean(fits: LocalFits) -> Floats:
    return fits.for_quantities(fits.shares @ [estimate.values for estimate in fits.estimates])
