"""Fit the mean spectrum of a region, to draw it."""

import math
from dataclasses import replace

import numpy as np

from hyperspy_bethe._arrays import Floats
from hyperspy_bethe._chunks.progress import current_progress
from hyperspy_bethe._data.pixels import Pixels
from hyperspy_bethe._description.curves import Curves
from hyperspy_bethe._solver.block import screened
from hyperspy_bethe._solver.curves import fitted_curves
from hyperspy_bethe._solver.job import Job
from hyperspy_bethe._spec.assembly import Assembly
from hyperspy_bethe._spec.design import without_padding

#: About this many values are read at a time.
_VALUES = 2**23


def mean_curves(assembly: Assembly, job: Job, pixels: Pixels, shares: Floats) -> Curves:
    """Return the fit of the repaired and aligned pixels' mean. `shares` are their weights."""
    box = [slice(own.min(), own.max() + 1) for own in np.nonzero(shares)]
    row = math.prod(own.stop - own.start for own in box[1:]) * pixels.counts.shape[-1]
    pixels, step = pixels._replace(skip=None), max(_VALUES // row, 1)
    sums, totals = np.zeros((2, len(pixels)), object)
    for start in range(box[0].start, box[0].stop, step):
        slab = (slice(start, min(start + step, box[0].stop)), *box[1:])
        if not (used := shares[slab] > 0).any():
            continue
        current_progress().check()
        part = pixels.at(slab).loaded().at(used)
        with np.errstate(all="ignore"):
            part = screened(job, part, np.zeros(used.sum(), job.record_type))[0]
            part = job.drift_corrector.aligned(part)[0] if job.drift_corrector else part
        if part.low_loss is not None:
            part = part._replace(low_loss=without_padding(part.low_loss))
        for k, rows in enumerate(part):
            if rows is not None:
                known = np.isfinite(rows)
                sums[k] += shares[slab][used] @ np.where(known, rows, 0)
                totals[k] += shares[slab][used] @ known
    with np.errstate(invalid="ignore"):
        mean = Pixels(*(a / b if np.ndim(b) else None for a, b in zip(sums, totals, strict=True)))
    count = round(shares.sum() ** 2 / np.sum(shares**2))
    return fitted_curves(assembly, replace(job.for_means(), drift_corrector=None), mean, count)[0]
