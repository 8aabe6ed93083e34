"""Sort the surveyed pixels into phases, whose mean spectra have the counts for a local fit."""

from dataclasses import replace
from typing import NamedTuple

import numpy as np

from hyperspy_bethe._arrays import Bools, Floats, Ints
from hyperspy_bethe._data.pixels import Pixels
from hyperspy_bethe._detector.noise.model import GENEROUS
from hyperspy_bethe._detector.sample import Sample
from hyperspy_bethe._solver.block import fit_block
from hyperspy_bethe._solver.job import Job

#: The number of phases is limited, since each costs a local fit.
MOST_PHASES = 12
#: Spectra differ if their shapes vary by this many times their noise, in variance, and by this
#: share of their counts.
_MIN_VARIANCE_RATIO, _MIN_SHAPE_SHARE = 2.0, 1e-3
#: A phase with less than this share of the pixels is left out if the model misses it by that share.
_FEW_SHARE, _MOST_MISFIT = 0.05, 0.08


class Phase(NamedTuple):
    """A group of `size` pixels with one shape of spectrum. `mean` holds each input as one row."""

    mean: Pixels
    size: int


def find_phases(
    sample: Sample, job: Job, most: int = MOST_PHASES, basis: Floats | None = None
) -> list[Phase]:
    """Split the sampled pixels into at most `most` phases, by the shapes of their spectra.

    A gradient of thickness or composition is cut into slices, which count as phases. Spectra are
    compared in the `basis`, which is by default the first that `shape_basis` returns.
    """
    fitted, runs, sizes = job.design.fitted, sample.runs, sample.run_sizes
    whole = np.isfinite(runs.counts[:, fitted]).all(axis=1)
    if 2 * whole.sum() <= whole.size:
        known = None if runs.fixed is None else np.nan_to_num(runs.fixed).mean(axis=0)
        mean = Pixels(sample.mean, sample.low_loss, sample.variance, known)
        return [Phase(mean, sample.count)]
    runs, sizes = runs.at(whole), sizes[whole]
    if job.screen:  # It knows the edges, which it did not when the sample passed through it.
        runs = runs._replace(counts=job.screen.for_means()(runs.counts).counts)
    basis = shape_basis(job, sample.mean)[0] if basis is None else basis
    points = np.where(fitted, runs.counts - job.noise.offset, 0) @ basis.T
    members = [np.arange(len(points))]
    splits = [_best_split(points, sizes)]
    while len(members) < most and any(gain for gain, _ in splits):
        k = int(np.argmax([gain for gain, _ in splits]))
        group, (_, upper) = members.pop(k), splits.pop(k)
        members += [group[upper], group[~upper]]
        splits += [_best_split(points[part], sizes[part]) for part in members[-2:]]
    phases = [mean_of(runs.at(group), sizes[group], job) for group in members]
    return [
        p for p in phases if p.size > _FEW_SHARE * sample.count or _is_described(p, job)
    ] or phases


def _is_described(phase: Phase, job: Job) -> bool:
    """Return whether the model suits a phase at all. If not, it must teach the others nothing."""
    record = fit_block(replace(job.for_means(), keep_residuals=True), phase.mean)
    counts, used = phase.mean.counts, np.isfinite(record["residuals"])
    excess = record["residuals"] ** 2 - GENEROUS * job.noise.variance(counts) / phase.size
    weights = job.weights.stairs[0][used]
    squares = weights @ (counts - job.noise.offset)[used] ** 2
    return bool(used.any() and weights @ excess[used] < _MOST_MISFIT**2 * squares)


def stacked_means(phases: list[Phase]) -> Pixels:
    """Return the phases' means as one block of pixels, with a row for each phase."""
    columns = zip(*(phase.mean for phase in phases), strict=True)
    return Pixels(*(None if column[0] is None else np.array(column) for column in columns))


def shape_basis(job: Job, mean: Floats) -> tuple[Floats, Floats]:
    """Return two matrices that lead to coordinates in which one pixel's noise is about 1.

    The first turns counts into those coordinates, and the second the model's unknowns.
    """
    weights = job.weights.stairs[0]
    variance = np.nan_to_num(GENEROUS * job.noise.variance_in_sums(mean))
    roots = np.sqrt(weights / np.mean((weights * variance)[weights > 0]))
    basis, triangle = np.linalg.qr((job.design.free.measured(job.low_loss) * roots).T)
    return basis.T * roots, triangle.T


def _best_split(points: Floats, sizes: Ints) -> tuple[float, Bools]:
    """Find the best cut of the points in two.

    Return the variance of shape that it removes, or 0 if that is noise, and a mask of one part.
    """
    centre = np.average(points, axis=0, weights=sizes)
    # Brightness alone makes no phase.
    shapes = points - np.outer(points @ centre, centre) / (float(centre @ centre) or 1.0)
    variances, directions = np.linalg.eigh((shapes.T * sizes) @ shapes)
    by_chance = (np.sqrt(len(points)) + np.sqrt(points.shape[1])) ** 2
    least = max(
        _MIN_VARIANCE_RATIO * by_chance, _MIN_SHAPE_SHARE**2 * sizes.sum() * (centre @ centre)
    )
    if len(points) < 2 or variances[-1] < least:
        return 0.0, np.zeros(len(points), bool)
    along = shapes @ directions[:, -1]
    order = np.argsort(along)
    below, moment = np.cumsum(sizes[order])[:-1], np.cumsum((sizes * along)[order])[:-1]
    gains = moment**2 * (1 / below + 1 / (sizes.sum() - below))
    upper = np.ones(len(points), bool)
    upper[order[: gains.argmax() + 1]] = False
    return float(gains.max()), upper


def mean_of(runs: Pixels, sizes: Ints, job: Job) -> Phase:
    """Return the mean of `runs` as one phase. Each run is the mean of `sizes` pixels."""
    mean = Pixels(*(None if a is None else np.average(a, axis=0, weights=sizes) for a in runs))
    if runs.low_loss is not None:
        # A run's low loss counts by how many atoms it belongs to.
        counts = np.nansum(runs.counts[:, job.design.fitted] - job.noise.offset, axis=1)
        atoms = np.abs(counts) / runs.low_loss.sum(axis=1)
        weights = sizes * atoms if atoms.any() else sizes
        mean = mean._replace(low_loss=np.average(runs.low_loss, axis=0, weights=weights))
    return Phase(mean, int(sizes.sum()))
