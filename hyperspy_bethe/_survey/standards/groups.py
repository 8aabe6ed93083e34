"""Group the pixels by the shape of one edge. Standards are aligned to the groups' mean spectra."""

from dataclasses import dataclass, replace

import numpy as np

from hyperspy_bethe._arrays import Floats, Ints
from hyperspy_bethe._detector.measurement import Measurement
from hyperspy_bethe._detector.noise.model import GENEROUS
from hyperspy_bethe._solver.block import fit_block
from hyperspy_bethe._solver.job import Job
from hyperspy_bethe._spec.assembly import Assembly, assemble
from hyperspy_bethe._spec.records import Status, square
from hyperspy_bethe._spec.terms import INTENSITY, Amount, Shell
from hyperspy_bethe._survey.edges.standard_shapes import reach
from hyperspy_bethe._survey.local_fit.fits import low_loss_of
from hyperspy_bethe._survey.phases import Phase, find_phases, stacked_means

#: More groups would add time, and little else.
_MOST_GROUPS = 5
#: Shapes are compared in bins of this many eV, after taking out a polynomial with so many terms.
_BIN, _SMOOTH_TERMS = 1.0, 3
#: It takes this many eV of continuum to average out the extended fine structure.
_MIN_CONTINUUM_WIDTH = 30.0


@dataclass(frozen=True, eq=False)
class Group:
    """The mean `counts` of `size` pixels, with the fit that has no standards.

    That gives `beneath`, which is all but this edge, and the edge's `abundance` with its `error`.
    `variance` is that of the mean by a generous noise, and `unit_variance` by a gain of one.
    """

    counts: Floats
    low_loss: Floats
    size: int
    beneath: Floats
    variance: Floats
    unit_variance: Floats
    abundance: float
    error: float


def groups_for(
    shell: Shell, channels: Ints, assembly: Assembly, job: Job, measurement: Measurement
) -> list[Group]:
    """Group the sampled pixels by the shape of this edge, and fit each group's mean.

    `channels` are those in which the shapes are compared. A group whose fit fails is left out.
    """
    basis = _shape_basis(channels, job, measurement)
    phases = find_phases(measurement.sample, job, _MOST_GROUPS, basis)
    edge = shell.edge
    if edge.width > reach(edge) + _MIN_CONTINUUM_WIDTH:
        # The lines of each state have their own strength, so only the continuum counts atoms.
        short = Shell.of(replace(edge, width=reach(edge), sum_rule=False), shell.fine_structure)
        terms = tuple(short if term is shell else term for term in assembly.spec.terms)
        job = replace(job, design=assemble(replace(assembly.spec, terms=terms)).design)
    records = fit_block(replace(job.for_means(), keep_residuals=True), stacked_means(phases))
    (place,) = assembly.places([Amount(shell.name, INTENSITY)])
    return [
        _group(phase, record, place, job)
        for phase, record in zip(phases, records, strict=True)
        if record["status"] == Status.FITTED
    ]


def _shape_basis(channels: Ints, job: Job, measurement: Measurement) -> Floats:
    """Return weights that turn counts into the edge's binned shape, in units of a pixel's noise and
    without its smooth part.
    """
    grid = measurement.frame.grid
    labels = np.unique(channels // grid.channels(_BIN), return_inverse=True)[1]
    sums = np.zeros((labels.max() + 1, grid.size))
    sums[labels, channels] = 1
    variance = sums @ np.nan_to_num(GENEROUS * job.noise.variance_in_sums(measurement.sample.mean))
    roots = 1 / np.sqrt(variance.clip(1e-9 * variance.max() + 1e-300))
    smooth = np.vander(np.linspace(-1, 1, len(sums)), _SMOOTH_TERMS)
    complete = np.linalg.qr(smooth * (roots * sums.sum(axis=1))[:, None], "complete")[0]
    return complete[:, min(_SMOOTH_TERMS, len(sums) - 1) :].T * roots @ sums


def _group(phase: Phase, record: np.void, place: int, job: Job) -> Group:
    low_loss, offset, own = low_loss_of(phase, job), job.noise.offset, phase.mean.variance
    others = np.where(np.arange(len(job.design.free)) == place, 0, record["values"])
    # What the fit has left out stays out.
    counts = phase.mean.counts + 0 * record["residuals"]
    return Group(
        counts=counts - offset,
        low_loss=low_loss,
        size=phase.size,
        beneath=others @ job.design.free.measured(low_loss) - offset,
        variance=GENEROUS
        * (job.noise.variance(counts) if own is None else np.abs(own))
        / phase.size,
        unit_variance=np.abs(counts - offset if own is None else own) / phase.size,
        abundance=float(record["values"][place]),
        error=float(np.sqrt(square(record["covariance"])[place, place] / phase.size)),
    )
