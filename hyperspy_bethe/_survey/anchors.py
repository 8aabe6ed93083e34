"""Find which of the background's conditions hold each phase of a map."""

from dataclasses import replace

import numpy as np

from hyperspy_bethe._detector.sample import Sample
from hyperspy_bethe._solver.block import fit_block
from hyperspy_bethe._solver.constraints import Anchors
from hyperspy_bethe._solver.job import Job

from .phases import find_phases, stacked_means

#: A condition is met as an equality if it is this close, as a share of the size of its terms.
_TIGHT = 1e-8


def anchors_of(job: Job, sample: Sample) -> Anchors | None:
    """Return the conditions that are active in the fit of each phase's mean, if any are.

    A background that is held at zero, where all its conditions meet, is not anchored.
    """
    design = job.design
    if job.integrations or job.sharing or not design.narrowing.any():
        return None  # A local fit's background is set well clear of its conditions.
    means = stacked_means(find_phases(sample, job))
    values = fit_block(replace(job.for_means().reporting_all(), poisson=False), means)["values"]
    known = job.fixed if means.fixed is None else means.fixed
    slack = values @ design.rows.T + known @ design.fixed_rows.T - design.limits
    tight = design.narrowing & (np.abs(slack) <= _TIGHT * np.abs(values) @ np.abs(design.rows).T)
    background = design.rows[design.narrowing].any(axis=0)
    sizes = np.abs(values * np.abs(design.free.measured(job.low_loss)).max(axis=1))
    tight &= sizes[:, background].sum(axis=1, keepdims=True) > _TIGHT * np.nanmax(
        np.abs(means.counts), axis=1, keepdims=True
    )
    if not tight.any():
        return None
    weights, counts = job.weights.stairs[0], np.nan_to_num(means.counts)
    lengths = np.sqrt(counts**2 @ weights)
    return Anchors(design, tight, counts * weights / np.where(lengths > 0, lengths, 1)[:, None])
