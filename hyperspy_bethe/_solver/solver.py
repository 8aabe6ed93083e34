"""Weighted least squares for a tile of pixels, each with the first factor that serves it.

That is its class's, then one with the pixel's missing channels left out, and at last its own.
"""

from collections.abc import Iterator

import numpy as np

from hyperspy_bethe._arrays import AnyArray, Bools, Floats, Ints

from .factor import UndeterminedError
from .job import Job
from .solution import Data, Solution
from .solve import Reading


class Solver:
    """Solves the spectra of `data`, which are all of the class `label`, into `out`."""

    def __init__(self, job: Job, data: Data, label: int, out: Solution) -> None:
        self.job, self.data, self.out = job, data, out
        self._low_loss, self._weights = job.low_loss, None
        self._approximates = job.classes is not None
        if data.low_losses is not None and job.design.has_mixed_rows:
            self._approximates = False
        elif job.classes:
            if data.low_losses is not None and job.classes.low_losses is not None:
                self._low_loss = job.classes.low_losses[label]
            if data.own_variance and job.classes.weights is not None:
                self._weights = job.classes.weights[label] * job.design.fitted

    def solve(self, todo: Ints, gaps: Bools, shapes: Ints) -> None:
        """Solve the rows `todo`. Those with `gaps` lack channels. `shapes` choose their weights."""
        for rows in _alike(todo, 2 * shapes[todo] + gaps[todo]):
            stairs = self.job.weights.stairs[shapes[rows[0]]]
            weights = stairs if self._weights is None else self._weights
            self._solve_alike(rows, weights, bool(gaps[rows[0]]))

    def solve_exactly(self, rows: Ints, data: Data) -> None:
        """Solve each of the `rows` with a factor of its own. `data` are theirs, with weights."""
        assert data.weights is not None
        for k in range(rows.size):
            low_loss = (
                self.job.low_loss if data.low_losses is None else data.low_losses[k].astype(float)
            )
            one = np.array([k])
            self._read(rows[one], data.at(one), low_loss, data.weights[k], True, kept=False)

    def _solve_alike(self, rows: Ints, weights: Floats, gaps: bool) -> None:
        """Solve rows that have the same weights of their class, and all or none of them gaps."""
        data, self.out.solved[rows] = self.data.at(rows), False
        if gaps:
            own = weights if data.weights is None else data.weights
            data = data._replace(weights=np.where(np.isfinite(data.counts), own, 0))
        shared = data.low_losses is None and not data.own_variance
        if self._approximates or (shared and not gaps):
            self._read(rows, data, self._low_loss, weights, shared and not gaps)
        left = np.flatnonzero(~self.out.solved[rows])
        if left.size and gaps and (self._approximates or shared):
            assert data.weights is not None
            for some in _alike(left, np.packbits(data.weights[left] > 0, axis=1)):
                masked = weights * (data.weights[some[0]] > 0)
                self._read(rows[some], data.at(some), self._low_loss, masked, shared)
            left = np.flatnonzero(~self.out.solved[rows])
        if left.size and not shared:
            data = data.at(left)
            if data.weights is None:
                data = data._replace(weights=np.tile(weights, (left.size, 1)))
            self.solve_exactly(rows[left], data)

    def _read(
        self,
        rows: Ints,
        data: Data,
        low_loss: Floats,
        weights: Floats,
        exact: bool,
        kept: bool = True,
    ) -> None:
        """Read the `rows` out with the factor of this low loss and these weights, if it exists."""
        try:
            factor = self.job.factor(low_loss, weights, kept)
        except UndeterminedError:
            self.out.solved[rows] = False
            return
        self.out.put(rows, Reading(self.job, factor, data, exact).solution())


def _alike(rows: Ints, keys: AnyArray) -> Iterator[Ints]:
    """Yield the groups of `rows` that have the same key, which is a number or a row of bytes."""
    if keys.ndim > 1:
        keys = np.ascontiguousarray(keys).view(f"V{keys.shape[1]}")[:, 0]
    found, groups = np.unique(keys, return_inverse=True)
    return (rows[groups == k] for k in range(found.size))
