"""Poisson maximum likelihood, by Fisher scoring from the least-squares solution."""

from dataclasses import replace

import numpy as np

from hyperspy_bethe._arrays import Bools, Floats, Ints

from .job import Job
from .solution import Data, Solution
from .solver import Solver

#: Nothing keeps hats from taking the model below zero, where the likelihood has no meaning. Below
#: this fraction of the smooth fit it is continued as a parabola, with the same slope.
_MIN_MODEL_SHARE = 0.05
_MAX_ITERATIONS = 200
#: Stop when the next step is this short, in standard errors squared.
_CONVERGED_STEP = 1e-6


def maximise_likelihood(
    job: Job, data: Data, pixels: Ints, weights: Floats, out: Solution
) -> Bools:
    """Improve the estimates in `out`, and return which pixels did not converge.

    `weights` are those of the first fit, one row per pixel. Its errors are kept: both estimators
    come close to the same bound, and weights from a noisy model would misstate it. Its linear
    solution is kept too.
    """
    used, gain = (weights > 0) & np.isfinite(data.counts), job.noise.gain
    counts = np.where(used, data.counts - job.noise.offset, 0)
    shape = used / np.where(used, weights, 1)
    level = np.abs(counts.sum(axis=1)) / np.maximum(shape.sum(axis=1), np.finfo(float).tiny)
    floor = np.where(used, _MIN_MODEL_SHARE * np.maximum(level, 1e-12 * gain)[:, None] * shape, 1)
    job = replace(job.for_means(), keep_hat_errors=False)
    trial, first = Solution.empty(job, len(counts)), out.values.copy()
    solver = Solver(job, data, 0, trial)

    for _ in range(_MAX_ITERATIONS):
        if not pixels.size:
            break
        model = counts[pixels] - out.residuals[pixels]
        scoring = used[pixels] / np.maximum(model, floor[pixels])
        solver.solve_exactly(pixels, data.at(pixels)._replace(weights=scoring))
        out.solved[pixels] = trial.solved[pixels]
        change = used[pixels] * (out.residuals[pixels] - trial.residuals[pixels])
        step = _line_search(counts[pixels], model, change, floor[pixels])[:, None]
        for name in ("values", "hats", "residuals"):
            old, new = getattr(out, name), getattr(trial, name)
            old[pixels] = (1 - step) * old[pixels] + step * new[pixels]
        length = np.sum(scoring * change**2, axis=1) / gain
        pixels = pixels[(length > _CONVERGED_STEP) & trial.solved[pixels]]
    out.lifts[:] += out.values - first
    return np.isin(np.arange(len(counts)), pixels)


def _line_search(counts: Floats, model: Floats, change: Floats, floor: Floats) -> Floats:
    """Return each pixel's best step of at most 1 along `change`.

    The objective is convex, so this bisects on its slope.
    """

    def descending(step: Floats) -> Bools:
        moved = model + step[:, None] * change
        return np.sum(change * (counts - moved) / np.maximum(moved, floor), axis=1) >= 0

    low, high = np.zeros(len(counts)), np.ones(len(counts))
    whole = descending(high)
    for _ in range(7):
        middle = (low + high) / 2
        further = descending(middle)
        low, high = np.where(further, middle, low), np.where(further, high, middle)
    return np.where(whole, 1.0, (low + high) / 2)
