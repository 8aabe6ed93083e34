"""What goes into the solver for a tile of pixels, and what comes out."""

from typing import Any, NamedTuple

import numpy as np

from hyperspy_bethe._arrays import Bools, Floats, Ints

from .job import Job


class Data(NamedTuple):
    """Spectra, one per row, with NaN in missing channels, and what is known of them.

    The `known` counts, the `limits` and the `anchored` rows have one row for all pixels, or one
    each. `weights` are a pixel's own, if the class's do not serve. With `own_variance` they are
    1 / variance.
    """

    counts: Floats
    known: Floats | None
    limits: Floats
    anchored: Bools
    low_losses: Floats | None = None
    weights: Floats | None = None
    own_variance: bool = False

    def at(self, rows: Ints) -> "Data":
        """Return the data of some rows, which are in ascending order."""
        if rows.size == len(self.counts):
            return self
        own: list[Any] = [a if a is None or len(a) == 1 else a[rows] for a in self[:-1]]
        return Data._make([*own, self.own_variance])


class Solution(NamedTuple):
    """One row per pixel. Hats, their errors and residuals have no columns unless they are wanted.

    `lifts` and `hat_lifts` are by how much the values and the hats exceed the linear solution. The
    covariances are the lower triangles of the reported unknowns.
    """

    values: Floats
    lifts: Floats
    hats: Floats
    hat_lifts: Floats
    residuals: Floats
    covariance: Floats
    linear_covariance: Floats
    hat_errors: Floats
    chisq: Floats
    channels: Ints
    parameters: Ints
    #: Whether the counts are no more than noise.
    is_empty: Bools
    solved: Bools

    @classmethod
    def empty(cls, job: Job, pixels: int) -> "Solution":
        design, reported = job.design, len(job.reported)
        widths = (
            *[len(design.free)] * 2,
            design.hat_count * job.keep_hats,
            design.hat_count * job.keep_hat_lifts,
            design.energy.size * job.needs_residuals,
            *[reported * (reported + 1) // 2] * 2,
            design.hat_count * job.keep_hat_errors,
        )
        tables = [np.zeros((pixels, width)) for width in widths]
        return cls._make(
            [*tables, *(np.zeros(pixels, own) for own in (float, int, int, bool, bool))]
        )

    def put(self, rows: Ints, part: "Solution") -> None:
        """Copy the solution of some rows into this one."""
        for whole, own in zip(self, part, strict=True):
            whole[rows] = own
