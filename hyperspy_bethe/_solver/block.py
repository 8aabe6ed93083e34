"""Fit a block of pixels. This is the one function that every fit goes through."""

import numpy as np

from hyperspy_bethe._arrays import AnyArray, Bools, Floats, Ints
from hyperspy_bethe._compiled.jit import solver_code
from hyperspy_bethe._data.pixels import Pixels
from hyperspy_bethe._detector.low_loss.zero_loss import relative_thickness
from hyperspy_bethe._detector.spikes.repair import Repairer, bridged
from hyperspy_bethe._detector.spikes.residuals import remove_sharp_spikes
from hyperspy_bethe._spec.design import convolve, without_padding
from hyperspy_bethe._spec.records import Flag, Status, blank, mark_bounds

from .conventional import integrate_edges
from .job import Job
from .poisson import maximise_likelihood
from .probes import zero_loss_counts
from .screen import screen
from .solve import Data
from .solver import Solver
from .workspace import Solution, aligned, make_solution

#: Values per tile: enough that Python's share is small, and few enough to stay in cache.
_TILE_VALUES = 2**19
_SPIKE_ROUNDS = 3
#: A pixel needs this share of each edge's sum of squares in its remaining channels.
_MIN_EDGE_SHARE = 0.05


@solver_code.steady()
def fit_block(job: Job, pixels: Pixels) -> AnyArray:
    """Fit the pixels, and return one record for each.

    No input is changed, and no pixel's data can raise an error.
    """
    shape, n = pixels.counts.shape[:-1], job.design.energy.size
    pixels = pixels.flattened()
    records = np.zeros(len(pixels.counts), job.record_type)
    solver = Solver(job.design, job.low_loss, job.noise.correlation)
    residuals = job.keep_residuals or job.poisson
    out = make_solution(
        solver.layout, len(records), n, job.keep_hats, job.keep_hat_errors, residuals
    )
    size = max(min(_TILE_VALUES // n // 32 * 32, len(records)), 1)
    buffer = aligned(size, n)
    with np.errstate(all="ignore"):
        repair = job.repairs and Repairer(job.repairs, job.design.fitted, job.noise)
        records["thickness"] = _thickness(job, job.low_loss[None])
        for start in range(0, len(records), size):
            rows = slice(start, start + size)
            tile = pixels.at(rows)
            if job.drift_corrector:
                if job.repairs is not None:
                    tile = tile._replace(counts=bridged(tile.counts, job.repairs))
                tile, records["shift"][rows] = job.drift_corrector.aligned(tile)
            tile = _screened(job, repair, tile, buffer, records[rows])
            _probe(job, tile, records[rows])
            _fit_tile(job, solver, tile, records[rows], out.at(rows))
        _record(job, out, records, job.fixed if pixels.fixed is None else pixels.fixed)
    return records.reshape(shape)


def _screened(
    job: Job, repair: Repairer | None, tile: Pixels, buffer: Floats, records: AnyArray
) -> Pixels:
    """Return the tile repaired and in double precision, with NaN for what is missing.

    The `records` get their flags and thickness, and a status if the pixel cannot be fitted.
    """
    design, counts, status = job.design, buffer[: len(records)], records["status"]
    source = np.require(
        tile.counts, np.float32 if tile.counts.dtype == np.float32 else float, ["C", "A"]
    )
    variance = low_losses = None
    if tile.variance is not None:
        variance = _positive(tile.variance)
        source = np.where(np.isfinite(variance), source, np.nan)
    if tile.low_loss is not None:
        low_losses = np.array(without_padding(tile.low_loss), float, order="C")
        status[low_losses.sum(axis=1) <= 0] = Status.NO_LOW_LOSS
        records["thickness"] = _thickness(job, low_losses)

    # Read-only or not, the array must have one type, or the screen is compiled again.
    source = source.view()
    source.flags.writeable = False
    missing = np.zeros(len(counts), np.int64)
    screen(source, np.flatnonzero(design.fitted), float(job.noise.gain), counts, missing)
    records["flags"][missing > 0] = Flag.MISSING_CHANNELS
    if repair:
        records["flags"] |= repair(counts, source)
        for row in np.flatnonzero(records["flags"]):
            if missing[row] >= 0:
                missing[row] = np.count_nonzero(design.fitted & np.isnan(counts[row]))
    if missing.any():
        spare = design.fitted.sum() - len(design.free) - design.hat_count
        status[(missing < 0) | (missing >= max(spare, 1))] = Status.NO_DATA
        gaps = np.flatnonzero(missing > 0)
        # A trace of an edge leaks into earlier channels, and would be fitted to any size.
        power = design.fitted * design.free.measured(job.low_loss) ** 2
        power = power[design.free.scattered.any(axis=1)]
        left = np.isfinite(counts[gaps]) @ power.T
        status[gaps[np.any(left < _MIN_EDGE_SHARE * power.sum(axis=1), axis=1)]] = Status.NO_DATA
    if tile.skip is not None:
        status[tile.skip[:, 0]] = Status.SKIPPED
    return Pixels(counts, low_losses, variance, tile.fixed)


def _positive(variance: AnyArray) -> Floats:
    """Return the variance with each pixel's smallest positive value for any that is not above 0.

    A channel of unknown variance stays NaN, and so counts as missing.
    """
    variance = np.array(variance, float)
    least = np.min(variance, axis=1, keepdims=True, where=variance > 0, initial=np.inf)
    return np.where(variance <= 0, least, variance)


def _probe(job: Job, tile: Pixels, records: AnyArray) -> None:
    """Put the noise of the sums over the fine structure in the records, if the job asks for it."""
    if job.probes and job.keep_hats:
        own = tile.low_loss
        peaks = None if own is None else zero_loss_counts(own, records["thickness"])
        records["probes"] = job.probes.covariance(tile.counts, tile.variance, job.noise, peaks)


def _fit_tile(job: Job, solver: Solver, tile: Pixels, records: AnyArray, out: Solution) -> None:
    """Fit a screened tile by the job's method, and fill `out`."""
    fitted, counts = job.design.fitted, tile.counts
    if job.integrations:
        out.spikes[:] = remove_sharp_spikes(counts, fitted, job.spike_limits.sharpness, job.noise)
        integrate_edges(job, counts, tile.low_loss, tile.variance, out)
    else:
        todo = np.flatnonzero(records["status"] == 0).astype(np.int64)
        if tile.variance is None:
            weights, rows = job.weights.stairs, job.weights.choose(counts, job.noise.offset)
        else:
            weights = np.where(fitted & np.isfinite(tile.variance), 1 / tile.variance, 0)
            rows = np.arange(len(counts), dtype=np.int64)
        data = _data(job, tile)
        common = (records["flags"] == 0) & (tile.low_loss is None and tile.variance is None)
        _least_squares(solver, data, todo, common, tile.low_loss, weights, rows, out)
        if job.poisson:
            todo = todo[out.solved[todo]]
            unfinished = maximise_likelihood(
                solver, data, todo, tile.low_loss, weights[rows], job.noise.gain, out
            )
            records["flags"][unfinished] |= np.uint8(Flag.NOT_CONVERGED)
    if job.keep_residuals:
        out.residuals[~(fitted & np.isfinite(counts))] = np.nan


def _least_squares(
    solver: Solver,
    data: Data,
    todo: Ints,
    common: Bools,
    low_losses: Floats | None,
    weights: Floats,
    rows: Ints,
    out: Solution,
) -> None:
    """Solve the pixels `todo`, and again those from which a spike was removed.

    `common` pixels with the same row of `weights` share one factorisation.
    """
    together = todo[common[todo]]
    for row in np.flatnonzero(np.bincount(rows[together])):
        solver.solve_together(data, together[rows[together] == row], weights[row], out)
    solver.solve_apart(data, todo[~common[todo]], low_losses, weights, rows, out)
    # A large spike bends the model and can hide a smaller one.
    removed = np.zeros_like(out.spikes)
    for attempt in range(_SPIKE_ROUNDS):
        again = np.flatnonzero(out.spikes > removed).astype(np.int64)
        if not again.size:
            break
        removed = out.spikes.copy()
        if attempt == _SPIKE_ROUNDS - 1:
            data = data._replace(tolerance=np.empty(0))
        solver.solve_apart(data, again, low_losses, weights, rows, out)


def _data(job: Job, tile: Pixels) -> Data:
    """Return the solver's input for a tile, with the counts and limits due to the fixed terms.

    An offset that differs by channel is taken off the tile's counts in place.
    """
    design, noise = job.design, job.noise
    known, limits = np.zeros((0, design.energy.size)), design.limits[None]
    if len(design.fixed):
        fixed = job.fixed[None] if tile.fixed is None else np.asarray(tile.fixed, float)
        terms = design.fixed.mixed(fixed)
        low_loss = job.low_loss if tile.low_loss is None else tile.low_loss
        known = terms.plain + convolve(terms.scattered, low_loss)
        limits = limits - fixed @ design.fixed_rows.T
    offset = noise.offset
    if isinstance(offset, np.ndarray):  # The solver takes one number, so it gets the raw spectra.
        tile.counts[:] -= offset
        known, offset = (known if len(known) else 0.0) - offset[None], 0.0
    return Data(
        counts=tile.counts,
        known=np.ascontiguousarray(known),
        limits=np.array(limits, order="C"),
        slope=float(noise.slope) if tile.variance is None else np.nan,
        offset=float(offset),
        dark=float(noise.dark),
        tolerance=np.array(job.spike_limits.tolerance),
        sharpness=job.spike_limits.sharpness,
    )


def _record(job: Job, out: Solution, records: AnyArray, known: Floats) -> None:
    """Copy the solutions into the records, add the inherited noise, and blank failed pixels."""
    reported = np.array(job.reported, int)
    a, b = np.tril_indices(reported.size)
    records["values"] = out.values[:, reported]
    records["covariance"] = out.covariance[:, reported[a], reported[b]]
    if job.design.lifting:
        records["lifts"] = out.lifts[:, reported]
    if job.sharing:
        loadings = out.values @ job.sharing.from_unknowns + known @ job.sharing.from_known
        errors = job.sharing.errors.mapped(np.eye(len(job.design.free))[:, reported])
        total = records["covariance"] + errors.noise_of(loadings)
        # What is added is a difference, too large for a pixel that its constraints have steadied.
        least = errors.least_noise_of(loadings) / 2
        sound = np.all((total >= least)[:, a == b], axis=1, keepdims=True)
        records["loadings"] = loadings
        records["covariance"] = np.where(sound, total, records["covariance"])
    for name in ("chisq", "channels", "parameters"):
        records[name] = getattr(out, name)
    for name in ("hats", "hat_errors", "residuals"):
        if name in records.dtype.names:
            records[name] = getattr(out, name)[:, : records.dtype[name].shape[0]]
    records["flags"][out.spikes > 0] |= np.uint8(Flag.SPIKE)
    if job.repairs is not None and job.repairs.dead.any():
        records["flags"] |= np.uint8(Flag.MISSING_CHANNELS)
    mark_bounds(records)
    status = records["status"].copy()
    status[(status == 0) & ~(out.solved & np.isfinite(out.values.sum(axis=1) + out.chisq))] = (
        Status.FAILED
    )
    if status.any():
        blank(records, status > 0, status[status > 0])


def _thickness(job: Job, low_losses: Floats) -> Floats | float:
    """Return t / lambda, by the log ratio of the whole low loss to its zero-loss peak."""
    if job.zero_loss_reach is None:
        return np.nan
    dispersion = job.design.energy[1] - job.design.energy[0]
    return relative_thickness(low_losses, dispersion, job.zero_loss_reach)
