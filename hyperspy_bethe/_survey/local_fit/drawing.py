"""The form that a discrepancy takes inside the windows."""

import numpy as np

from hyperspy_bethe._arrays import Floats
from hyperspy_bethe._spec.model_spec import ModelSpec
from hyperspy_bethe._spec.terms import Shell


def drawn_smoothly(curves: Floats, spec: ModelSpec) -> Floats:
    """Return the curves with their detail in each window replaced by an arch of the same area.

    That detail is for the hats to find. Standards could not take an arch up, so it keeps to the
    hats, if those have room for it.
    """
    curves, grid = curves.copy(), spec.frame.grid
    for shell in spec.of_kind(Shell):
        window, span = shell.hat_window(grid), shell.span(grid)
        if not (window and span):
            continue
        inside = np.flatnonzero((grid.energy > span[0]) & (grid.energy < span[1]))
        if not inside.size:  # A slice of a model has left this window behind.
            continue
        before, after = max(inside[0] - 1, 0), min(inside[-1] + 1, grid.size - 1)
        start = before
        if shell.edge.covered and not shell.is_filled(grid):
            start = int(np.searchsorted(grid.energy, window.start)) - 1
        along = ((inside - start) / (after - start)).clip(0)
        line = curves[..., [before]] * (1 - along) + curves[..., [after]] * along
        arch = np.sin(np.pi * along) ** 2
        area = np.sum(curves[..., inside] - line, axis=-1, keepdims=True)
        curves[..., inside] = line + (not shell.is_filled(grid)) * area * arch / arch.sum()
    return curves
