"""Fit a block of pixels. This is the one function that every fit goes through."""

import numpy as np

from .._arrays import AnyArray, Floats, Ints
from .conventional import integrate_edges
from .design import convolve
from .job import Job, Pixels
from .poisson import maximise_likelihood
from .records import Flag, Status, blank
from .screen import screen
from .solve import Data
from .solver import Solver
from .workspace import Solution, aligned, make_solution

#: Values per tile: enough that Python's share is small, and few enough to stay in cache.
_TILE = 2**19
_SPIKE_ROUNDS = 3


def fit_block(job: Job, pixels: Pixels) -> AnyArray:
    """One record per pixel. No input is changed, and no pixel's data can raise an error."""
    shape = pixels.counts.shape[:-1]
    pixels = pixels.flattened()
    records = np.zeros(len(pixels.counts), job.record_type)
    solver = Solver(job.design, job.low_loss, job.noise.correlation)
    n = job.design.energy.size
    size = max(min(_TILE // n // 32 * 32, len(records)), 1)
    buffer = aligned(size, n)
    for start in range(0, len(records), size):
        tile = pixels.at(slice(start, start + size))
        counts = buffer[: len(tile.counts)]
        counts[:] = tile.counts
        with np.errstate(all="ignore"):
            _fit_tile(job, solver, tile._replace(counts=counts), records[start : start + size])
    return records.reshape(shape)


def _fit_tile(job: Job, solver: Solver, tile: Pixels, records: AnyArray) -> None:
    design, noise, counts = job.design, job.noise, tile.counts
    variance = None if tile.variance is None else _positive(tile.variance, counts)
    weights = job.weights
    missing, scores = np.zeros(len(counts), np.int64), np.zeros((len(counts), len(weights.stairs)))
    screen(
        counts,
        design.fitted,
        noise.gain,
        noise.offset,
        weights.bin_size,
        weights.log_shapes,
        missing,
        scores,
    )

    status = np.zeros(len(counts), np.uint8)
    low_losses = None
    if tile.low_loss is not None:
        low_losses = np.array(tile.low_loss, float, order="C")
        if not np.isfinite(low_losses.sum()):
            low_losses[~np.isfinite(low_losses)] = 0
        status[low_losses.sum(axis=1) <= 0] = Status.NO_LOW_LOSS
    unknowns = len(design.free) + design.hat_count
    status[(missing < 0) | ((missing > 0) & (design.fitted.sum() - missing <= unknowns))] = (
        Status.NO_DATA
    )
    if tile.skip is not None:
        status[tile.skip[:, 0]] = Status.SKIPPED

    out = make_solution(
        solver.layout,
        len(counts),
        design.energy.size,
        hats=job.keep_hats,
        hat_errors=job.keep_hat_errors,
        residuals=job.keep_residuals or job.poisson,
    )
    flags = np.where(missing > 0, Flag.MISSING_CHANNELS, 0)
    if job.integrations:
        integrate_edges(job, counts, low_losses, variance, out)
    else:
        data = _data(job, tile, low_losses)
        todo = np.flatnonzero(status == Status.FITTED).astype(np.int64)
        stairs, rows = weights.stairs, scores.argmax(axis=1).astype(np.int64)
        if variance is not None:
            stairs = np.where(design.fitted & np.isfinite(variance), 1 / variance, 0)
            rows = np.arange(len(counts), dtype=np.int64)
        common = (missing == 0) & (low_losses is None) & (variance is None)
        _least_squares(solver, data, todo, common, low_losses, stairs, rows, out)
        if job.poisson:
            todo = todo[out.solved[todo]]
            flags |= Flag.NOT_CONVERGED * maximise_likelihood(
                solver, data, todo, low_losses, stairs[rows], noise.gain, out
            )
        flags |= Flag.SPIKE * (out.spikes > 0)

    _record(job, out, records)
    records["flags"] = flags | Flag.AT_BOUND * np.any(records["values"] == 0, axis=1)
    if job.keep_residuals:
        records["residuals"][~(design.fitted & np.isfinite(counts))] = np.nan
    records["thickness"] = _thickness(job, low_losses)
    healthy = out.solved & np.isfinite(out.values.sum(axis=1) + out.chisq)
    status[(status == Status.FITTED) & ~healthy] = Status.FAILED
    if status.any():
        blank(records, status > 0, status[status > 0])


def _least_squares(
    solver: Solver,
    data: Data,
    todo: Ints,
    common: AnyArray,
    low_losses: Floats | None,
    weights: Floats,
    rows: Ints,
    out: Solution,
) -> None:
    together = todo[common[todo]]
    for row in np.unique(rows[together]):
        solver.solve_together(data, together[rows[together] == row], weights[row], out)
    solver.solve_apart(data, todo[~common[todo]], low_losses, weights, rows, out)
    # A large spike bends the model and can hide a smaller one.
    removed = np.zeros_like(out.spikes)
    for attempt in range(_SPIKE_ROUNDS):
        again = np.flatnonzero(out.spikes > removed).astype(np.int64)
        removed = out.spikes.copy()
        if attempt == _SPIKE_ROUNDS - 1:
            data = data._replace(tolerance=np.empty(0))
        solver.solve_apart(data, again, low_losses, weights, rows, out)


def _positive(variance: AnyArray, counts: Floats) -> Floats:
    """A channel of unknown variance is missing; one of zero gets its pixel's smallest."""
    variance = np.array(variance, float)
    least = np.min(variance, axis=1, keepdims=True, where=variance > 0, initial=np.inf)
    variance = np.where(variance <= 0, least, variance)
    counts[~np.isfinite(variance)] = np.nan
    return variance


def _data(job: Job, tile: Pixels, low_losses: Floats | None) -> Data:
    design, noise = job.design, job.noise
    fixed = job.fixed[None] if tile.fixed is None else np.asarray(tile.fixed, float)
    known = np.zeros((1, design.energy.size))
    if len(design.fixed):
        terms = design.fixed.mixed(fixed)
        known = terms.plain + convolve(
            terms.scattered, job.low_loss if low_losses is None else low_losses
        )
    return Data(
        counts=tile.counts,
        known=np.ascontiguousarray(known),
        limits=np.ascontiguousarray(design.limits - fixed @ design.fixed_rows.T),
        slope=float(noise.slope) if tile.variance is None else np.nan,
        offset=float(noise.offset),
        dark=float(noise.dark),
        tolerance=job.spike_limits.tolerance,
        sharpness=job.spike_limits.sharpness,
    )


def _record(job: Job, out: Solution, records: AnyArray) -> None:
    reported = np.array(job.reported, int)
    a, b = np.tril_indices(reported.size)
    records["values"] = out.values[:, reported]
    records["covariance"] = out.covariance[:, reported[a], reported[b]]
    for name in ("chisq", "channels", "parameters"):
        records[name] = getattr(out, name)
    for name in ("hats", "hat_errors", "residuals"):
        if name in records.dtype.names:
            records[name] = getattr(out, name)[:, : records.dtype[name].shape[0]]


def _thickness(job: Job, low_losses: Floats | None) -> Floats | float:
    """t / lambda, by the log ratio of the whole low loss to its zero-loss peak."""
    if job.zero_loss_reach is None:
        return np.nan
    spectra = job.low_loss[None] if low_losses is None else low_losses
    ends = spectra.argmax(axis=1, keepdims=True) + job.zero_loss_reach
    peak = np.sum(spectra, axis=1, where=np.arange(spectra.shape[1]) <= ends)
    return np.log(spectra.sum(axis=1) / peak)
