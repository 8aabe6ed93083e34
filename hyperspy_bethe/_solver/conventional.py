"""The conventional method: extrapolate a power law from before the edge, and integrate."""

import numpy as np

from hyperspy_bethe._arrays import Bools, Floats
from hyperspy_bethe._spec.design import convolve

from .job import Job
from .solution import Solution

_ITERATIONS = 12
#: At low dose the exponent can run away; no background is outside these.
_EXPONENT_LIMITS = (-2.0, 12.0)


def integrate_edges(
    job: Job, counts: Floats, low_losses: Floats | None, variance: Floats | None, out: Solution
) -> None:
    """Find each pixel's abundances and their covariance by the conventional method, into `out`.

    Chi-squared is that of the power laws, and abundances may be negative.
    """
    design, noise = job.design, job.noise
    usable = design.fitted & np.isfinite(counts)
    counts = np.where(usable, counts - noise.offset, 0)
    low_loss = job.low_loss[None] if low_losses is None else low_losses
    influence = np.zeros((len(counts), len(design.free), counts.shape[1]))
    expected = counts.copy()
    out.residuals[:] = np.nan

    for unknown, before, after in job.integrations:
        used, summed = usable[:, before], usable[:, after]
        logs = np.log(design.energy[before.start : after.stop] / design.energy[before].mean())
        size = before.stop - before.start
        x, beyond = logs[:size], logs[after.start - before.start :]
        height, exponent = _power_law(counts[:, before], used, x)
        shape = used * np.exp(-exponent * x)
        under = summed * np.exp(-exponent * beyond)
        edge = convolve(design.free.scattered[unknown], low_loss)[:, after]
        strength = np.sum(summed * edge, axis=1)
        out.values[:, unknown] = np.sum(counts[:, after] - height * under, axis=1) / strength

        # How a count before the edge moves the extrapolated background, to first order.
        total = shape.sum(axis=1, keepdims=True)
        centre = np.sum(shape * x, axis=1, keepdims=True) / total
        spread = np.sum(shape * (x - centre) ** 2, axis=1, keepdims=True)
        lever = np.sum(under * (beyond - centre), axis=1, keepdims=True)
        pull = under.sum(axis=1, keepdims=True) / total + lever * (x - centre) / spread
        influence[:, unknown, before] = -(used * pull) / strength[:, None]
        influence[:, unknown, after] = summed / strength[:, None]

        residuals = counts[:, before] - height * shape
        expected[:, before] = height * shape
        scatter = noise.variance(expected + noise.offset) if variance is None else variance
        scatter = scatter[:, before]
        out.chisq[:] += np.sum(np.where(used & (scatter > 0), residuals**2 / scatter, 0), axis=1)
        out.channels[:] += used.sum(axis=1)
        out.parameters[:] += 2
        if job.needs_residuals:
            out.residuals[:, before] = residuals
            edge = out.values[:, [unknown]] * edge
            out.residuals[:, after] = counts[:, after] - height * under - edge

    spread = noise.variance(expected + noise.offset) if variance is None else variance
    scaled = influence * np.sqrt(np.where(usable, spread, 0))[:, None]
    covariance = np.einsum("pai,pbi->pab", scaled, scaled)
    for lag, correlation in enumerate(noise.correlation, start=1):
        term = correlation * np.einsum("pai,pbi->pab", scaled[..., lag:], scaled[..., :-lag])
        covariance += term + term.transpose(0, 2, 1)
    reported = np.array(job.reported, int)
    a, b = (reported[own] for own in np.tril_indices(reported.size))
    out.covariance[:] = out.linear_covariance[:] = covariance[:, a, b]
    out.solved[:] = np.isfinite(covariance).all(axis=(1, 2))


def _power_law(counts: Floats, used: Bools, logs: Floats) -> tuple[Floats, Floats]:
    """Fit a power law to each row of counts, and return its height and exponent.

    It maximises the Poisson likelihood, which matches the mean of the log energies `logs`.
    """
    total = counts.sum(axis=1, keepdims=True)
    target = np.sum(counts * logs, axis=1, keepdims=True) / total
    exponent = np.full_like(total, 3.0)
    for _ in range(_ITERATIONS):
        shape = used * np.exp(-exponent * logs)
        shape /= shape.sum(axis=1, keepdims=True)
        mean = np.sum(shape * logs, axis=1, keepdims=True)
        spread = np.sum(shape * (logs - mean) ** 2, axis=1, keepdims=True)
        step = np.where(total > 0, (mean - target) / spread, 0)
        exponent = np.clip(exponent + step.clip(-3, 3), *_EXPONENT_LIMITS)
    return total / np.sum(used * np.exp(-exponent * logs), axis=1, keepdims=True), exponent
