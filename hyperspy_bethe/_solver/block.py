"""Fit a block of pixels. This is the one function that every fit goes through."""

from collections.abc import Iterator

import numpy as np

from hyperspy_bethe._arrays import AnyArray, Bools, Floats, Ints
from hyperspy_bethe._chunks.progress import current_progress
from hyperspy_bethe._data.pixels import Pixels
from hyperspy_bethe._detector.low_loss.zero_loss import relative_thickness
from hyperspy_bethe._detector.screen.gaps import without_padding_zeros
from hyperspy_bethe._spec.design import convolve, without_padding
from hyperspy_bethe._spec.records import Flag, Status, blank, mark_bounds

from .classes import cleaned_low_losses, weights_from
from .conventional import integrate_edges
from .job import Job
from .poisson import maximise_likelihood
from .probes import zero_loss_counts
from .products import floats_of, row_sums
from .solution import Data, Solution
from .solver import Solver

#: Values per tile: enough that threads seldom wait for each other in Python. Methods that make
#: many arrays of a tile's size get smaller ones.
_TILE_VALUES, _SMALL_TILE_VALUES = 2**23, 2**19
#: A pixel needs this share of each edge's sum of squares in its remaining channels.
_MIN_EDGE_SHARE = 0.05


def fit_block(job: Job, pixels: Pixels) -> AnyArray:
    """Fit the pixels, and return one record for each.

    No input is changed, and no pixel's data can raise an error.
    """
    shape, pixels = pixels.counts.shape[:-1], pixels.flattened()
    records = np.zeros(len(pixels.counts), job.record_type)
    current_progress().check()  # A survey fits many small blocks, and so stops here.
    if not records.size:
        return records.reshape(shape)
    with np.errstate(all="ignore"):
        pixels, odd = screened(job, pixels, records)
        records["thickness"] = _thickness(job, job.low_loss[None])
        if job.drift_corrector:
            pixels, records["shift"] = job.drift_corrector.aligned(pixels)
            odd = odd | job.drift_corrector.drift.moves
        for label, rows in _tiles(job, pixels):
            own = records[rows]
            tile, gaps = _prepared(job, pixels.at(rows), odd[rows], own, isinstance(rows, slice))
            _probe(job, tile, own)
            _record(job, _fit_tile(job, tile, gaps, label, own), own, tile.fixed)
            records[rows] = own
    return records.reshape(shape)


def screened(job: Job, pixels: Pixels, records: AnyArray) -> tuple[Pixels, Bools]:
    """Return the rows repaired, and which may hold NaN. The `records` get the verdict on them."""
    counts, low_losses = floats_of(pixels.counts, copy=False), pixels.low_loss
    if job.screen:
        counts, records["flags"], garbled, odd = job.screen(counts, pixels.variance)
        records["status"][garbled] = Status.GARBLED
    else:
        odd = ~np.isfinite(row_sums(counts))
    if job.low_loss_screen and low_losses is not None:
        low_losses, flags, garbled, padded = job.low_loss_screen(floats_of(low_losses, copy=False))
        if padded.any():  # It counts as zero, and so must be judged as that.
            low_losses, flags, garbled, _ = job.low_loss_screen(without_padding(low_losses))
        records["flags"] |= flags
        records["status"][garbled] = Status.NO_LOW_LOSS
    return pixels._replace(counts=counts, low_loss=low_losses), odd


def _tiles(job: Job, pixels: Pixels) -> Iterator[tuple[int, Ints | slice]]:
    """Yield a class and some of its rows, until each row has come once."""
    costly = job.integrations or job.poisson or pixels.variance is not None
    values = _SMALL_TILE_VALUES if costly else _TILE_VALUES // (1 + (pixels.low_loss is not None))
    count, size = len(pixels.counts), max(values // job.design.energy.size // 8 * 8, 8)
    labels = job.classes.choose(pixels) if job.classes else np.zeros(count, int)
    for label in np.flatnonzero(np.bincount(labels)).tolist():
        members = np.flatnonzero(labels == label)
        for start in range(0, members.size, size):
            rows = slice(start, start + size)
            yield label, rows if members.size == count else members[rows]


def _prepared(
    job: Job, tile: Pixels, odd: Bools, records: AnyArray, copy: bool
) -> tuple[Pixels, Bools]:
    """Return the tile with NaN for what it lacks and its low losses filtered, and which rows lack
    channels. Only the `odd` ones may hold NaN already.

    The `records` get their thickness, and a status if the pixel cannot be fitted. Unless it is told
    to `copy`, it changes the tile's low losses.
    """
    design, status = job.design, records["status"]
    counts, variance, low_losses = floats_of(tile.counts, copy=False), None, None
    if tile.variance is not None:
        variance = 1 / weights_from(tile.variance, True)
        unknown = np.isinf(variance)
        variance[unknown], counts = np.nan, np.where(unknown, np.nan, counts)
        odd = odd | unknown.any(axis=1)
    if tile.low_loss is not None:
        low_losses = cleaned_low_losses(tile.low_loss, job.low_loss_noise, copy)
        status[row_sums(low_losses) <= 0] = Status.NO_LOW_LOSS
        records["thickness"] = _thickness(job, low_losses)

    counts, missing = without_padding_zeros(counts, odd, design.fitted, float(job.noise.gain))
    records["flags"][missing > 0] |= np.uint8(Flag.MISSING_CHANNELS)
    if missing.any():
        spare = design.fitted.sum() - len(design.free) - design.hat_count
        status[(missing < 0) | (missing >= max(spare, 1))] = Status.NO_DATA
        gaps = np.flatnonzero(missing > 0)
        # A trace of an edge leaks into earlier channels, and would be fitted to any size.
        power = (design.fitted * design.free.measured(job.low_loss) ** 2)[design.free.is_scattered]
        left = np.isfinite(counts[gaps]) @ power.T
        status[gaps[np.any(left < _MIN_EDGE_SHARE * power.sum(axis=1), axis=1)]] = Status.NO_DATA
    if tile.skip is not None:
        status[tile.skip[:, 0]] = Status.SKIPPED
    return Pixels(counts, low_losses, variance, tile.fixed), missing > 0


def _probe(job: Job, tile: Pixels, records: AnyArray) -> None:
    """Put the noise of the sums over the fine structure in the records, if the job asks for it."""
    if job.probes and job.keep_hats:
        own = tile.low_loss
        peaks = None if own is None else zero_loss_counts(own, records["thickness"])
        records["probes"] = job.probes.covariance(tile.counts, tile.variance, job.noise, peaks)


def _fit_tile(job: Job, tile: Pixels, gaps: Bools, label: int, records: AnyArray) -> Solution:
    """Fit a screened tile of one class by the job's method, and add to the records' flags."""
    fitted, counts = job.design.fitted, tile.counts
    out = Solution.empty(job, len(counts))
    if job.integrations:
        low_losses = None if tile.low_loss is None else tile.low_loss.astype(float)
        integrate_edges(job, counts.astype(float), low_losses, tile.variance, out)
    else:
        todo, data = np.flatnonzero(records["status"] == 0), _data(job, tile)
        shapes = job.weights.choose(counts, job.noise.offset)
        Solver(job, data, label, out).solve(todo, gaps, shapes)
        if job.poisson:
            weights = job.weights.stairs[shapes] if data.weights is None else data.weights
            unfinished = maximise_likelihood(job, data, todo[out.solved[todo]], weights, out)
            records["flags"][unfinished] |= np.uint8(Flag.NOT_CONVERGED)
    if job.keep_residuals:
        out.residuals[~(fitted & np.isfinite(counts))] = np.nan
    return out


def _data(job: Job, tile: Pixels) -> Data:
    """Return the solver's input for a tile, with the counts and limits due to the fixed terms."""
    design, known, limits = job.design, None, job.design.limits[None]
    if len(design.fixed):
        fixed = job.fixed[None] if tile.fixed is None else np.asarray(tile.fixed, float)
        terms = design.fixed.mixed(fixed)
        low_loss = job.low_loss if tile.low_loss is None else tile.low_loss.astype(float)
        known = terms.plain + convolve(terms.scattered, low_loss)
        limits = limits - fixed @ design.fixed_rows.T
    anchored = np.zeros((1, len(design.rows)), bool)
    if job.anchors and job.anchors.design is design:
        anchored = job.anchors.of(tile.counts)
    weights = None if tile.variance is None else weights_from(tile.variance, design.fitted)
    return Data(tile.counts, known, limits, anchored, tile.low_loss, weights, weights is not None)


def _record(job: Job, out: Solution, records: AnyArray, known: Floats | None) -> None:
    """Copy the solutions into the records, add the inherited noise, and blank failed pixels."""
    reported = np.array(job.reported, int)
    records["values"], records["lifts"] = out.values[:, reported], out.lifts[:, reported]
    for name in ("covariance", "linear_covariance", "chisq", "channels", "parameters"):
        records[name] = getattr(out, name)
    for name in {"hats", "hat_lifts", "hat_errors", "residuals"} & {*records.dtype.names}:
        records[name] = getattr(out, name)
    if job.sharing and job.reported_errors:
        loadings = (out.values - out.lifts) @ job.sharing.from_unknowns
        loadings += (job.fixed if known is None else known) @ job.sharing.from_known
        records["loadings"] = loadings
        records["covariance"] = job.reported_errors.with_inherited(out.covariance, loadings)
    reduced, (least, most) = out.chisq / (out.channels - out.parameters), job.usual_chisq
    is_poor = ~out.is_empty & ((reduced < least) | (reduced > most))
    records["flags"] |= np.uint8(Flag.EMPTY) * out.is_empty | np.uint8(Flag.POOR_FIT) * is_poor
    mark_bounds(records)
    status = records["status"].copy()
    sound = out.solved & np.isfinite(out.values.sum(axis=1) + out.chisq)
    status[(status == 0) & ~sound] = Status.FAILED
    if status.any():
        blank(records, status > 0, status[status > 0])


def _thickness(job: Job, low_losses: Floats) -> Floats | float:
    """Return t / lambda, by the log ratio of the whole low loss to its zero-loss peak."""
    if job.zero_loss_reach is None:
        return np.nan
    dispersion = job.design.energy[1] - job.design.energy[0]
    return relative_thickness(low_losses, dispersion, job.zero_loss_reach)
