"""Denoise the pixels of one tile of a map."""

from dataclasses import dataclass, replace
from threading import Lock
from typing import Any, NamedTuple

import numpy as np
from scipy.linalg import block_diag

from hyperspy_bethe._arrays import AnyArray, Bools, Floats
from hyperspy_bethe._chunks.compute import Index, Run, stream
from hyperspy_bethe._chunks.threads import one_blas_thread
from hyperspy_bethe._data.options import FEWEST_TO_DENOISE
from hyperspy_bethe._data.pixels import Pixels
from hyperspy_bethe._detector.noise.roughness import MEDIAN_SQUARE
from hyperspy_bethe._readout.map_fit import fit_map
from hyperspy_bethe._solver.job import Job
from hyperspy_bethe._spec.assembly import Assembly
from hyperspy_bethe._spec.records import (
    Flag,
    Status,
    covariance_index,
    mapped,
    mark_bounds,
    record_type,
    switches,
    width_of,
)
from hyperspy_bethe._spec.terms import INTENSITY, Amount

from .pooling import pooled
from .shapes import Basis, bases_of, learnt_shapes, with_shapes
from .variation import Estimates, Kinds, Variation, variation_of

#: A pixel is unlike the rest if it misses what they share by this many standard deviations.
_RARE_SIGMAS = 5.0
#: What a map teaches is as noisy as its mean, and about as much again goes unseen.
_SHARED = 2.0


class _PlainFit(NamedTuple):
    """What the first pass keeps: the `records` that were asked for, the linear values of all the
    `unknowns` with their covariance, the linear hats' `scores` in each basis, and their mean.
    """

    records: AnyArray
    unknowns: Floats
    covariance: Floats
    scores: list[AnyArray]
    mean_hats: Floats


@dataclass(frozen=True, eq=False)
class Denoiser:
    """Gives the records of a `job`, denoised. Unless it `pools`, no pixel sees its neighbours.

    `amounts` are the unknowns that each pixel keeps as its own, with the index of their hats.
    """

    job: Job
    pools: bool
    amounts: dict[int, int | None]
    bases: list[Basis]
    #: The variance of each hat in a usual pixel.
    hat_noise: Floats

    @classmethod
    def of(cls, job: Job, assembly: Assembly, variance: Floats, pools: bool) -> "Denoiser":
        """Set up the filter for a map whose usual pixel has this `variance` in its channels."""
        rows = {Amount(own.term, INTENSITY): k for k, own in enumerate(assembly.hats)}
        free = [own for own in assembly.spec.quantities if own in assembly.unknowns]
        amounts = {assembly.unknowns[own].start: rows.get(own) for own in free}
        with one_blas_thread():
            return cls(job, pools, amounts, *bases_of(job, np.nan_to_num(variance)))

    @property
    def record_type(self) -> np.dtype:
        plain = self.job.record_type
        names = "hats", "hat_lifts", "hat_errors", "loadings", "probes"
        sizes: dict[str, Any] = {name: width_of(plain, name) for name in names} | switches(plain)
        sizes |= {"denoised": True, "plain_probes": sizes["probes"]}
        return record_type(len(self.job.reported), **sizes)

    def records(self, pixels: Pixels, run: Run) -> AnyArray:
        """Fit the pixels twice, chunk by chunk, and return their records."""
        plain = self._plain_fit(pixels, run)
        records, used = plain.records, _is_usual(plain.records)
        if used.sum() >= FEWEST_TO_DENOISE:
            with one_blas_thread():
                shapes, means = learnt_shapes(self.bases, plain.mean_hats, plain.scores, used)
            fits, noise, misfit = self._fit_with(shapes, pixels, run)
            used &= np.isfinite(misfit)
            used[used] = ~_is_far_above(misfit[used] - records["chisq"][used])
        records["flags"][records["status"] == Status.FITTED] |= np.uint8(Flag.NOT_DENOISED)
        if used.sum() >= FEWEST_TO_DENOISE:
            fits, noise = fits[used], noise[used]
            with one_blas_thread():
                kinds = self._kinds(fits.mean(axis=0), noise.mean(axis=0) / len(fits), means)
                self._write(plain, shapes, variation_of(fits, noise, used, kinds), used)
        return records

    def _plain_fit(self, pixels: Pixels, run: Run) -> _PlainFit:
        job, shape, count = self.job, pixels.counts.shape[:-1], len(self.job.design.free)
        chosen, lock = np.eye(count)[:, list(job.reported)], Lock()
        out = _PlainFit(
            np.zeros(shape, self.record_type),
            np.zeros((*shape, count)),
            np.zeros((*shape, count * (count + 1) // 2)),
            [np.zeros((*shape, basis.sought), np.float32) for basis in self.bases],
            np.zeros(job.design.hat_count),
        )
        # Multiples of a power of two have the same sum in any order, and so with any chunks.
        unit = 2.0 ** np.floor(np.log2(1e-4 * np.sqrt(self.hat_noise).clip(1e-100)))

        def keep(index: Index, block: AnyArray) -> None:
            records, reported = out.records[index], mapped(block, chosen)
            for name in {*records.dtype.names} & {*block.dtype.names}:
                records[name] = (reported if name in reported.dtype.names else block)[name]
            for name in {"values", "probes"} & {*records.dtype.names}:
                records["plain" if name == "values" else "plain_probes"] = records[name]
            out.unknowns[index] = block["values"] - block["lifts"]
            out.covariance[index] = block["linear_covariance"]
            if unit.size:
                hats = (block["hats"] - block["hat_lifts"]).reshape(block.size, -1)
                for basis, scores in zip(self.bases, out.scores, strict=True):
                    scores[index] = basis.scores(hats).reshape(scores[index].shape)
                total = np.rint(hats[_is_usual(block).ravel()] / unit).sum(axis=0)
                with lock:
                    out.mean_hats[:] += total

        probes = job.probes if job.keep_hats else None
        whole = replace(job.reporting_all(), keep_hats=True, keep_hat_lifts=True, probes=probes)
        stream(fit_map(whole, pixels), keep, run)
        out.mean_hats[:] *= unit / max(_is_usual(out.records).sum(), 1)
        return out

    def _fit_with(self, shapes: Floats, pixels: Pixels, run: Run) -> tuple[Floats, Floats, Floats]:
        """Return each pixel's fit with these shapes, its covariance and its chi-squared."""
        job, names = with_shapes(self.job, shapes), ("values", "linear_covariance", "chisq")
        shape = pixels.counts.shape[:-1]
        fits, noise, misfit = (np.zeros(shape + job.record_type[name].shape) for name in names)

        def keep(index: Index, block: AnyArray) -> None:
            fits[index], noise[index], misfit[index] = (block[name] for name in names)

        stream(fit_map(job, pixels), keep, run)
        return fits, noise, misfit

    def _kinds(self, mean: Floats, noise: Floats, means: list[int | None]) -> Kinds:
        """Sort the directions among fits of this `mean` and `noise`; see `learnt_shapes`."""
        count, unit = len(self.job.design.free), np.eye(mean.size)
        own = unit[list(self.amounts)]
        for row, (unknown, hats) in zip(own, self.amounts.items(), strict=True):
            if hats is not None and (place := means[hats]) is not None:
                # An element brings its usual fine structure, if the map has enough of it to tell.
                squares = mean[unknown] ** 2 + _SHARED * noise[covariance_index(unknown, unknown)]
                row[count + place] = mean[count + place] * mean[unknown] / squares
        smooth = [k for k in range(count) if k not in self.amounts]
        if smooth:
            # The level of the background takes the place of its best known term.
            variances = noise[covariance_index(np.array(smooth), np.array(smooth))]
            own = np.vstack([own, mean[smooth] @ unit[smooth]])
            del smooth[np.argmax(mean[smooth] ** 2 / variances)]
        return Kinds(unit[count:], own, unit[smooth])

    def _write(self, plain: _PlainFit, shapes: Floats, variation: Variation, used: Bools) -> None:
        """Put the estimates in the records of the `used` pixels, but for those that are rare."""
        job = self.job
        found = pooled(variation, used.squeeze()) if self.pools else variation.of_single_pixels()
        count, reported = len(job.design.free), list(job.reported)
        # The map's mean stays that of the plain fit.
        changes = found.values - variation.mean
        unknowns = plain.unknowns[used].mean(axis=0) + changes[:, :count]
        own = np.array(list(self.amounts), int)
        limits = _RARE_SIGMAS**2 * plain.covariance[used][:, covariance_index(own, own)]
        sound = np.all((unknowns - plain.unknowns[used])[:, own] ** 2 <= limits, axis=1)
        sound &= ~variation.rare()
        shared = _SHARED * variation.leverages(found.values)[sound, None]
        found = Estimates(changes[sound], found.sizes[sound], found.patterns)
        unknowns, where = unknowns[sound], np.zeros_like(used)
        where[used] = sound
        records = plain.records

        def put(name: str, values: Floats, lifts: str = "") -> None:
            if lifts in records.dtype.names:
                records[lifts][where] += values - records[name][where]
            records[name][where] = values

        chosen = np.eye(len(variation.mean))[:, reported]
        covariance = found.covariance(chosen) + shared * records["linear_covariance"][used].mean(0)
        if job.sharing and job.reported_errors:
            sharing = job.sharing
            loadings = records["loadings"][used].mean(axis=0)
            loadings = loadings + found.values[:, :count] @ sharing.from_unknowns
            put("loadings", loadings)
            covariance = job.reported_errors.with_inherited(covariance, loadings)
        put("covariance", covariance)
        put("values", _within_bounds(job, unknowns)[:, reported], "lifts")
        to_all = block_diag(np.eye(count), shapes)
        if "hats" in records.dtype.names:
            put("hats", plain.mean_hats + found.values[:, count:] @ shapes, "hat_lifts")
        if "hat_errors" in records.dtype.names:
            put("hat_errors", np.sqrt(found.variances(to_all[:, count:]) + shared * self.hat_noise))
        if job.probes and "probes" in records.dtype.names:
            probes = np.hstack([found.covariance(to_all @ own.T) for own in job.probes.sums])
            put("probes", probes + shared * records["plain_probes"][used].mean(axis=0))
        records["flags"][where] &= ~np.uint8(Flag.NOT_DENOISED)
        mark_bounds(records)


def _is_usual(records: AnyArray) -> Bools:
    """Return which pixels have a fit that the others can learn from."""
    unsound = Flag.POOR_FIT | Flag.SATURATED
    return (records["status"] == Status.FITTED) & (records["flags"] & unsound == 0)


def _is_far_above(values: Floats) -> Bools:
    """Return which of some sums of squares are far above the usual ones."""
    roots = np.cbrt(values)  # These are distributed nearly normally.
    excess = roots - np.median(roots) if roots.size else roots
    spread = np.sqrt(np.median(excess**2) / MEDIAN_SQUARE) if roots.size else 0
    return excess > _RARE_SIGMAS * spread


def _within_bounds(job: Job, unknowns: Floats) -> Floats:
    """Return the unknowns, each moved onto its own bound if it is beyond that."""
    design, unknowns = job.design, unknowns.copy()
    limits = design.limits - design.fixed_rows @ job.fixed
    for row, limit in zip(design.rows, limits, strict=True):
        if np.count_nonzero(row) == 1:
            k = np.abs(row).argmax()
            unknowns[row[k] * unknowns[:, k] < limit, k] = limit / row[k] + 0.0
    return unknowns
