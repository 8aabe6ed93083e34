"""Weighted least squares for a tile of pixels, each on the quickest path open to it."""

from collections.abc import Callable, Iterator
from functools import cached_property

import numpy as np

from hyperspy_bethe._arrays import Floats, Ints
from hyperspy_bethe._compiled.instructions import LANES
from hyperspy_bethe._spec.design import Design, convolver

from .product import STRIP
from .solve import Batch, Cases, Data, fit
from .workspace import (
    Factor,
    Solution,
    aligned,
    make_factor,
    make_layout,
    make_solution,
    padded,
    staggered,
)

#: Low losses are convolved this many at a time. More leave the cache, and with fewer the threads
#: wait longer for Python.
_CONVOLVED_BATCH = 16
#: A low loss is convolved without the zeros at its end, in whole steps of this many channels.
_LENGTH_STEP = 256
_NONE = np.zeros(0, np.int64)


class Solver:
    """Holds scratch space and factorisations, so one thread may use it at a time."""

    def __init__(self, design: Design, low_loss: Floats, correlation: tuple[float, ...]) -> None:
        self.design = design
        self.layout = make_layout(design, correlation)
        self._plain = np.array(design.free.plain, float, order="C")
        self._scattered_rows = np.flatnonzero(design.free.scattered.any(axis=1)).astype(np.int64)
        self._convolvers: dict[int, Callable[[Floats], Floats]] = {}
        self._common = self._cases(np.array([low_loss], float), low_loss.size)
        self._batch = self._make_batch(STRIP)
        self._shared: dict[bytes, tuple[Factor, int]] = {}

    @cached_property
    def _scratch(self) -> Factor:
        return make_factor(self.layout, self.design.energy.size)

    def undetermined(self, weights: Floats) -> int:
        """The first unknown that the common low loss and these weights leave open, or -1."""
        nothing = np.empty((0, 0))
        data = Data(nothing, nothing, nothing, 1.0, 0.0, 0.0, np.empty(0), 1.0)
        return self._factor(weights, data, make_solution(self.layout, 0, 0, False, False, False))[1]

    def solve_together(self, data: Data, pixels: Ints, weights: Floats, out: Solution) -> None:
        """For pixels with the common low loss, no missing channels and the same weights."""
        factor, undetermined = self._factor(weights, data, out)
        if undetermined < 0:
            no_cases = self._common._replace(weight_rows=_NONE)
            fit(self.layout, factor, no_cases, data, pixels, self._batch, out)

    def solve_apart(
        self,
        data: Data,
        pixels: Ints,
        low_losses: Floats | None,
        weights: Floats,
        weight_rows: Ints,
        out: Solution,
    ) -> None:
        """For any pixels. Pixel p has `low_losses[p]` and `weights[weight_rows[p]]`."""
        weights = np.require(weights, float, ["C", "W"])  # Any other kind is compiled anew.
        for group, cases in self._groups(pixels, low_losses):
            cases = cases._replace(weights=weights, weight_rows=weight_rows[group])
            fit(self.layout, self._scratch, cases, data, group, self._batch, out)

    def _groups(self, pixels: Ints, low_losses: Floats | None) -> Iterator[tuple[Ints, Cases]]:
        if low_losses is None:
            yield from [(pixels, self._common)] * bool(pixels.size)
            return
        size = low_losses.shape[1]
        used = size - np.argmax(low_losses[pixels, ::-1] != 0, axis=1)
        lengths = np.minimum(-(-used // _LENGTH_STEP) * _LENGTH_STEP, size)
        for length in np.unique(lengths).tolist():
            alike = pixels[lengths == length]
            for start in range(0, alike.size, _CONVOLVED_BATCH):
                group = alike[start : start + _CONVOLVED_BATCH]
                yield group, self._cases(low_losses[group], length)

    def _cases(self, low_losses: Floats, length: int) -> Cases:
        """For low losses that are zero past `length` channels."""
        if length not in self._convolvers:
            terms = self.design.free.scattered[self._scattered_rows, low_losses.shape[1] - length :]
            self._convolvers[length] = convolver(terms, length)
        scattered = np.ascontiguousarray(self._convolvers[length](low_losses[:, None, :length]))
        first = np.zeros(1, np.int64)
        return Cases(
            low_losses, np.empty((0, 0)), first, self._plain, scattered, self._scattered_rows
        )

    def _factor(self, weights: Floats, data: Data, out: Solution) -> tuple[Factor, int]:
        key = weights.tobytes() + bytes([out.with_hat_errors])
        if key not in self._shared:
            factor = make_factor(self.layout, weights.size)
            cases = self._common._replace(weights=np.array([weights]))
            undetermined = fit(self.layout, factor, cases, data, _NONE, self._batch, out)
            factor.turned_basis[:, : len(factor.basis)] = factor.basis[:, : weights.size].T
            self._shared[key] = factor, undetermined
        return self._shared[key]

    def _make_batch(self, size: int) -> Batch:
        m, q = self.layout.rows.shape
        return Batch(
            residuals=staggered(size, self.design.energy.size),
            hats=aligned(self.layout.hat_starts.size, size),
            coordinates=np.zeros((size, padded(q, LANES))),
            unknowns=np.zeros((q, size)),
            free=np.zeros(q),
            active=np.zeros((size + 1, q + 1), np.int64),
            active_counts=np.zeros(size, np.int64),
            narrowing_counts=np.zeros(size, np.int64),
            limits=np.zeros(m),
            levels=np.zeros((size, -(-self.design.energy.size // self.layout.stretch))),
            noises=np.zeros((size, padded(q * (q + 1) // 2, LANES))),
            work=np.zeros((4, q + 1, padded(q + 1, LANES))),
        )
