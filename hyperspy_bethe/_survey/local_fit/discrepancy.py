"""Measure the discrepancy of a map, and make a term of it.

Each phase's mean spectrum is fitted locally. What the spec's terms then lack is a smooth curve, and
a pixel gets each phase's curve in the measure that it resembles that phase. The term has no free
amount, so a pixel's fit keeps its few unknowns, its precision and its speed.
"""

from dataclasses import replace

import numpy as np
from quadprog import solve_qp
from scipy.optimize import lsq_linear

from hyperspy_bethe._arrays import AnyArray, Floats, Ints
from hyperspy_bethe._detector.measurement import Measurement
from hyperspy_bethe._detector.noise.model import Noise
from hyperspy_bethe._solver.block import fit_block
from hyperspy_bethe._solver.job import Job
from hyperspy_bethe._spec.assembly import Assembly, assemble
from hyperspy_bethe._spec.design import Design
from hyperspy_bethe._spec.discrepancy import MOST_CURVES, Discrepancy
from hyperspy_bethe._spec.model_spec import ModelSpec
from hyperspy_bethe._spec.records import Status, square
from hyperspy_bethe._spec.shared_errors import SharedErrors
from hyperspy_bethe._spec.standards import Standards
from hyperspy_bethe._spec.terms import INTENSITY, Amount, Background, Offset, Shell
from hyperspy_bethe._survey.findings import Findings
from hyperspy_bethe._survey.jobs import pixel_job
from hyperspy_bethe._survey.phases import Phase, shape_basis, stacked_means

from .drawing import drawn_smoothly
from .estimate import LocalEstimate
from .fits import LocalFits, fit_locally, low_loss_of

#: The curves are corrected in a few rounds. The first are drawn smoothly, and the last, which are
#: tiny, exactly.
_CORRECTIONS = (True, True, False, False)
#: Then up to so many rounds allow for their loadings, until a phase is missed by less than this
#: share of its counts.
_TIED_ROUNDS, _CLOSE_ENOUGH = 6, 1e-5
#: A value that a bound holds is aimed this many errors past it, so that the fit lands on the bound.
_PAST_THE_BOUND = 1e-3


def measure_discrepancy(
    spec: ModelSpec, measurement: Measurement, findings: Findings
) -> Discrepancy | None:
    """Return the term that makes the pixels' fit agree with each phase's local fit.

    The spec must be a `with_free_terms` one. The result is None if `fit_locally` finds no fit.
    """
    fits = fit_locally(spec, measurement, findings)
    if fits is None:
        return None
    phases, energy = fits.phases, spec.frame.grid.energy
    first, last = energy[spec.in_range][[0, -1]]
    in_range = (energy >= first) & (energy <= last)
    columns = [fits.job.design.free.measured(low_loss_of(phase, fits.job)) for phase in phases]
    aims = np.array([_aim(fits, e, own) for e, own in zip(fits.estimates, columns, strict=True)])
    curves = drawn_smoothly(np.array([estimate.of_edges for estimate in fits.estimates]), spec)
    for curve, estimate, aim, own in zip(curves, fits.estimates, aims, columns, strict=True):
        curve += estimate.background - np.delete(aim, fits.wanted) @ np.delete(own, fits.wanted, 0)
    slopes, weights = _resemblance(aims, fits, measurement)
    # The pixels' own fit may have standards besides, which follow the data as hats do.
    plain = assemble(spec) if spec.of_kind(Standards) else fits.assembly
    shared = np.r_[tuple(plain.unknowns[amount] for amount in fits.assembly.unknowns)]
    quantities = fits.assembly.spec.quantities

    def term(errors: SharedErrors) -> Discrepancy:
        return Discrepancy(
            grid=spec.frame.grid,
            curves=in_range * (weights @ curves),
            slopes={amount: slopes[place] for amount, place in fits.assembly.unknowns.items()},
            quantities=tuple(quantities),
            errors=errors,
            causes=fits.causes(),
        )

    # Make the pixels' own fit, with its own weights, give each phase's mean its local values.
    none = np.zeros((len(phases), *[len(quantities)] * 2))
    draft = SharedErrors(weights, none, none, none)
    job = pixel_job(assemble(spec.with_term(term(draft))), measurement, findings)
    curves = _corrected(curves, aims, fits, plain, shared, job)
    # A curve that follows the amounts also pulls on them. Undoing that can feed on itself, so it
    # goes on only while it helps.
    best, least = curves, np.inf
    for _ in range(_TIED_ROUNDS * (plain is fits.assembly)):
        design = _unconstrained(assemble(spec.with_term(term(draft))).design)
        misses = np.nan_to_num(_fit_means(replace(job, design=design), phases)["values"] - aims)
        missing = np.array([miss @ own for miss, own in zip(misses, columns, strict=True)])
        size = float(fits.shares @ missing**2 @ job.weights.stairs[0])
        if size > least:
            break
        best, least, curves = curves, size, curves + missing
        if size < _CLOSE_ENOUGH**2 * np.nansum(measurement.sample.mean**2 * job.weights.stairs[0]):
            break
    curves = best
    records = _fit_means(replace(job, design=assemble(spec.with_term(term(draft))).design), phases)
    noises = np.array([_noises(fits, k, own, shared, job.noise) for k, own in enumerate(records)])
    hidden = fits.hidden()
    noises += hidden[:, :1]
    noises[records["status"] != Status.FITTED] = 0
    errors = np.array([fits.covariance(e.error) for e in fits.estimates]) + hidden[:, 1]
    model = [matrix_root(error) for error in errors]
    return term(SharedErrors(weights, noises[:, 0], noises[:, 1], np.array(model)))


def _corrected(
    curves: Floats, aims: Floats, fits: LocalFits, plain: Assembly, shared: Ints, job: Job
) -> Floats:
    """Return the curves with which the pixels' fit of each phase meets the `aims`.

    `shared` are the places of the aims among that fit's unknowns.

    Each phase is fitted with its own curve, since corrections that acted through the loadings could
    feed on themselves. An edge whose window standards
    fill has no room for a correction: it keeps the abundance that the sum rule gives it, and the
    curve only makes its tail agree.
    """
    spec, grid, floating = plain.spec, plain.spec.frame.grid, np.zeros(shared.size, bool)
    low_losses = [low_loss_of(phase, fits.job) for phase in fits.phases]
    columns = np.array([plain.design.free.measured(own)[shared] for own in low_losses])
    for shell in (shell for shell in spec.of_kind(Shell) if shell.is_filled(grid)):
        (place,) = fits.assembly.places([Amount(shell.name, INTENSITY)])
        atomic = [fits.job.design.free.measured(own)[place] for own in low_losses]
        columns[:, place] = -np.array(atomic) * (grid.energy > (shell.edge.covered or 0.0))
        floating[place] = True
    job, aims = replace(job, design=_unconstrained(plain.design)), aims.copy()
    of_edges = np.isin(np.arange(shared.size), fits.wanted)
    for smoothly in _CORRECTIONS:
        phases = [
            phase._replace(mean=phase.mean._replace(counts=phase.mean.counts - curve))
            for phase, curve in zip(fits.phases, curves, strict=True)
        ]
        misses = np.nan_to_num(_fit_means(job, phases)["values"][:, shared] - aims)
        aims += floating * misses
        edges, rest = (
            np.einsum("pu,puc->pc", misses * own, columns) for own in (of_edges, ~of_edges)
        )
        curves = curves + rest + (drawn_smoothly(edges, spec) if smoothly else edges)
    return curves


def matrix_root(covariance: Floats) -> Floats:
    """Return R with R @ R.T = covariance, whose columns mean much the same in every phase."""
    sizes = np.sqrt(np.diag(covariance).clip(np.finfo(float).tiny))
    values, vectors = np.linalg.eigh(covariance / np.outer(sizes, sizes))
    return sizes[:, None] * (vectors * np.sqrt(values.clip(0))) @ vectors.T


def _aim(fits: LocalFits, estimate: LocalEstimate, columns: Floats) -> Floats:
    """Return the values of all unknowns that the pixels' fit should give a phase's mean.

    They are the local values, with no abundance below zero, and a plain background.

    That background's power laws are all positive, which keeps noisy pixels clear of its conditions.
    It takes all that it can of the edges' errors too. The data hardly say which is which, and large
    curves that differ by chance would make the pixels noisy.
    """
    spec = fits.assembly.spec
    aim = np.zeros(len(columns))
    aim[fits.wanted] = _within_bounds(estimate, fits) - _PAST_THE_BOUND * np.sqrt(
        estimate.suggested_variances.clip(0)
    )
    others = np.delete(np.arange(aim.size), fits.wanted)
    lower = np.full(aim.size, -np.inf)
    for background in spec.of_kind(Background):
        if not background.signed:
            lower[list(fits.assembly.places(spec.amounts_of(background)))] = 0
    roots = np.sqrt(fits.job.weights.stairs[0])
    matrix, target = columns[others] * roots, (estimate.background + estimate.of_edges) * roots
    lengths, size = np.linalg.norm(matrix, axis=1), np.linalg.norm(target) or 1.0
    best = lsq_linear((matrix / lengths[:, None]).T, target / size, (lower[others], np.inf), "bvls")
    aim[others] = best.x * size / lengths
    return aim


def _within_bounds(estimate: LocalEstimate, fits: LocalFits) -> Floats:
    """Return the values nearest the estimate, by its covariance, with no abundance below zero."""
    rows = fits.for_quantities(np.eye(len(fits.wanted)))[: len(fits.assembly.spec.of_kind(Shell))]
    root = matrix_root(estimate.covariance)
    lengths = np.linalg.norm(rows @ root, axis=1)
    short = -rows @ estimate.values / lengths - _PAST_THE_BOUND
    if not np.any(short > 0):
        return estimate.values
    normals = rows @ root / lengths[:, None]
    move = solve_qp(np.eye(len(root)), np.zeros(len(root)), normals.T, short)[0]
    return estimate.values + root @ move


def _resemblance(aims: Floats, fits: LocalFits, measurement: Measurement) -> tuple[Floats, Floats]:
    """Return the slopes and the weights that say how much a pixel resembles each phase.

    The slopes turn a pixel's unknowns into loadings, and the weights turn those into its share of
    each phase.

    Only differences between the phases that exceed a pixel's noise and the model's error get a
    loading. A smaller one would tie a large curve to what is hardly more than chance.
    """
    from_unknowns = shape_basis(fits.job, measurement.sample.mean)[1]
    roots = np.sqrt(fits.shares)
    # Their counts would not do: those also differ by the low loss, which no unknown shows.
    dark = [term.name for term in fits.assembly.spec.of_kind(Offset)]
    offsets = [p.start for a, p in fits.assembly.unknowns.items() if a.term in dark]
    from_amounts = from_unknowns.copy()
    from_amounts[offsets] = 0  # A dark level says nothing of the specimen.
    _, spreads, directions = np.linalg.svd(roots[:, None] * aims @ from_amounts, False)
    noise = np.sum(np.linalg.pinv(from_unknowns)[:, fits.wanted] ** 2, axis=0)
    model = roots**2 @ [np.diag(estimate.covariance) / 2 for estimate in fits.estimates]
    least = max(1.0, float(np.sqrt(np.max(model / noise))))
    directions = directions[: np.clip(np.sum(spreads > least), 1, MOST_CURVES)]
    # The signs are fixed, so that stored curves do not depend on the library that found them.
    directions *= np.sign(directions[np.arange(len(directions)), np.abs(directions).argmax(1)])[
        :, None
    ]
    slopes = from_amounts @ directions.T / spreads[: len(directions)]
    return slopes, np.linalg.pinv(roots[:, None] * aims @ slopes) * roots


def _unconstrained(design: Design) -> Design:
    """Return the design without its inequalities."""
    names = ("rows", "limits", "fixed_rows", "narrowing", "lifting")
    return replace(design, **{name: getattr(design, name)[:0] for name in names})


def _fit_means(job: Job, phases: list[Phase]) -> AnyArray:
    """Fit each phase's mean as a pixel is fitted, and keep all its unknowns and residuals."""
    plain = replace(
        job.for_means().reporting_all(), poisson=False, sharing=None, keep_residuals=True
    )
    return fit_block(plain, stacked_means(phases))


def _noises(fits: LocalFits, k: int, record: AnyArray, shared: Ints, noise: Noise) -> Floats:
    """Return the noise covariance of phase `k`'s local values, and its excess over the pixels' fit.

    `record` is that fit of the phase's mean.
    """
    phase, estimate = fits.phases[k], fits.estimates[k]
    variance = phase.mean.variance
    if variance is None:
        variance = noise.variance(phase.mean.counts - np.nan_to_num(record["residuals"]))
    pulls = estimate.influence * np.sqrt(np.nan_to_num(variance).clip(0))
    local = pulls @ pulls.T
    for lag, correlation in enumerate(noise.correlation, start=1):
        pairs = pulls[:, lag:] @ pulls[:, :-lag].T
        local += correlation * (pairs + pairs.T)
    own = square(record["covariance"])[np.ix_(*[shared[fits.wanted]] * 2)]
    return np.array([fits.covariance(local), fits.covariance(local - own)]) / phase.size
