"""Measure the discrepancy of a map, and make a term of it.

Each phase's mean spectrum is fitted locally. What the spec's terms then lack is a smooth curve, and
a pixel gets each phase's curve in the measure that it resembles that phase. The term has no free
amount, so a pixel's fit keeps its few unknowns, its precision and its speed.
"""

import math
from dataclasses import replace

import numpy as np
from quadprog import solve_qp
from scipy.optimize import lsq_linear

from .._arrays import AnyArray, Floats, Ints
from .._fitting.block import fit_block
from .._fitting.design import Design
from .._fitting.job import Job
from .._fitting.noise import Noise
from .._fitting.records import Status, square
from .._fitting.shared import SharedErrors
from .._setup.choices import Choices
from .._setup.problem import Problem
from .._spec.assembly import Assembly, assemble
from .._spec.discrepancy import MOST_CURVES, Discrepancy
from .._spec.model_spec import ModelSpec
from .._spec.standards import Standards
from .._spec.terms import INTENSITY, Amount, Background, Offset, Shell
from .estimate import LocalEstimate
from .fits import LocalFits, fit_locally, low_loss_of
from .phases import Phase, shape_basis, stacked_means

#: The curves change the columns that they are corrected with, so that takes a few rounds. The
#: first are drawn smoothly, and the last, which are tiny, exactly.
_CORRECTIONS = (True, True, False, False)
#: A value that a bound holds is aimed this many errors past it, so that the fit lands on the bound.
_PAST_THE_BOUND = 1e-3
#: Of up to this many spectra, none holds it unless one has this many errors of it.
_FEW, _IN_A_PIXEL = 256, 4.5


def measure_discrepancy(spec: ModelSpec, problem: Problem, choices: Choices) -> Discrepancy | None:
    """For a loosened spec; see `fit_locally`."""
    fits = fit_locally(spec, problem, choices)
    if fits is None:
        return None
    phases, energy = fits.phases, spec.frame.grid.energy
    first, last = energy[spec.in_range][[0, -1]]
    in_range = (energy >= first) & (energy <= last)
    columns = [fits.job.design.free.measured(low_loss_of(phase, fits.job)) for phase in phases]
    aims = np.array([_aim(fits, e, own) for e, own in zip(fits.estimates, columns, strict=True)])
    curves = _drawn_smoothly(
        np.array([estimate.of_edges for estimate in fits.estimates]), spec, True
    )
    for curve, estimate, aim, own in zip(curves, fits.estimates, aims, columns, strict=True):
        curve += estimate.background - np.delete(aim, fits.wanted) @ np.delete(own, fits.wanted, 0)
    slopes, weights = _resemblance(aims, fits, problem)
    # The pixels' own fit may have standards besides, which follow the data as hats do.
    plain = assemble(spec) if spec.of_kind(Standards) else fits.assembly
    shared = np.r_[tuple(plain.unknowns[amount] for amount in fits.assembly.unknowns)]
    columns, floating = _with_standards(columns, plain, shared, fits)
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
    job = problem.job(assemble(spec.with_term(term(draft))), choices)
    for smoothly in _CORRECTIONS:
        design = assemble(spec.with_term(term(draft))).design
        records = _fit_means(replace(job, design=_unconstrained(design)), phases)
        misses = np.nan_to_num(records["values"][:, shared] - aims)
        aims[:, floating] += misses[:, floating]
        missing = np.array([miss @ own for miss, own in zip(misses, columns, strict=True)])
        curves += _drawn_smoothly(missing, spec, False) if smoothly else missing
    records = _fit_means(replace(job, design=assemble(spec.with_term(term(draft))).design), phases)
    noises = np.array([_noises(fits, k, own, shared, job.noise) for k, own in enumerate(records)])
    hidden = fits.hidden(choices.unseen)
    noises += hidden[:, :1]
    noises[records["status"] != Status.FITTED] = 0
    errors = np.array([fits.covariance(e.error) for e in fits.estimates]) + hidden[:, 1]
    model = [matrix_root(error) for error in errors]
    measured = term(SharedErrors(weights, noises[:, 0], noises[:, 1], np.array(model)))
    return replace(measured, absent=_in_no_pixel(fits.held, spec.with_term(measured), job, problem))


def _with_standards(
    columns: list[Floats], own: Assembly, shared: Ints, fits: LocalFits
) -> tuple[list[Floats], list[int]]:
    """What to add to a phase's curve for each unknown that is too large, and which of them float.

    A window that standards fill has no room for a correction. That edge keeps the abundance which
    the sum rule gives it, and the curve only makes its tail agree.
    """
    if own is fits.assembly:
        return columns, []
    grid, floating = own.spec.frame.grid, []
    new = [own.design.free.measured(low_loss_of(phase, fits.job))[shared] for phase in fits.phases]
    for shell in (shell for shell in own.spec.of_kind(Shell) if shell.is_filled(grid)):
        floating += fits.assembly.places([Amount(shell.name, INTENSITY)])
        for rows, atomic in zip(new, columns, strict=True):
            rows[floating[-1]] = -atomic[floating[-1]] * (grid.energy > shell.edge.covered)
    return new, floating


def _in_no_pixel(
    held: list[Shell], spec: ModelSpec, job: Job, problem: Problem
) -> tuple[Amount, ...]:
    """The abundances that are zero in every pixel, of those that are in every phase.

    Only a few spectra can be searched so well. In a map, a boundary that no pixel shows alone may
    still show in its mean, so there each pixel keeps its own value.
    """
    if not held or math.prod(problem.spectra.shape) > _FEW:
        return ()
    assembly, amounts = assemble(spec), [Amount(shell.name, INTENSITY) for shell in held]
    job = replace(job, design=assembly.design, sharing=assembly.sharing(), poisson=False)
    records = fit_block(replace(job, reported=assembly.places(amounts)), problem.survey.sample)
    errors = np.sqrt(np.diagonal(square(records["covariance"]), axis1=-2, axis2=-1))
    shown = np.any(records["values"] > _IN_A_PIXEL * errors, axis=0)
    return tuple(amount for amount, own in zip(amounts, shown, strict=True) if not own)


def matrix_root(covariance: Floats) -> Floats:
    """A root whose columns mean much the same from one phase to the next."""
    sizes = np.sqrt(np.diag(covariance).clip(np.finfo(float).tiny))
    values, vectors = np.linalg.eigh(covariance / np.outer(sizes, sizes))
    return sizes[:, None] * (vectors * np.sqrt(values.clip(0))) @ vectors.T


def _aim(fits: LocalFits, estimate: LocalEstimate, columns: Floats) -> Floats:
    """All unknowns of a phase: the local values, no abundance below zero, a plain background.

    Its power laws are all positive, which keeps noisy pixels clear of the background's conditions.
    """
    spec = fits.assembly.spec
    aim = np.zeros(len(columns))
    aim[fits.wanted] = _within_bounds(estimate, fits) - _PAST_THE_BOUND * estimate.doubts
    others = np.delete(np.arange(aim.size), fits.wanted)
    lower = np.full(aim.size, -np.inf)
    for background in spec.of_kind(Background):
        if not background.signed:
            lower[list(fits.assembly.places(spec.amounts_of(background)))] = 0
    roots = np.sqrt(fits.job.weights.stairs[0])
    matrix, target = columns[others] * roots, estimate.background * roots
    lengths, size = np.linalg.norm(matrix, axis=1), np.linalg.norm(target) or 1.0
    best = lsq_linear((matrix / lengths[:, None]).T, target / size, (lower[others], np.inf), "bvls")
    aim[others] = best.x * size / lengths
    return aim


def _within_bounds(estimate: LocalEstimate, fits: LocalFits) -> Floats:
    rows = fits.for_quantities(np.eye(len(fits.wanted)))[: len(fits.assembly.spec.of_kind(Shell))]
    root = matrix_root(estimate.covariance)
    lengths = np.linalg.norm(rows @ root, axis=1)
    short = -rows @ estimate.values / lengths - _PAST_THE_BOUND
    if not np.any(short > 0):
        return estimate.values
    normals = rows @ root / lengths[:, None]
    move = solve_qp(np.eye(len(root)), np.zeros(len(root)), normals.T, short)[0]
    return estimate.values + root @ move


def _resemblance(aims: Floats, fits: LocalFits, problem: Problem) -> tuple[Floats, Floats]:
    """The slopes that turn a pixel's unknowns into loadings, and the weights that turn those into
    its share of each phase.

    Only differences between the phases that exceed a pixel's noise and the model's error get a
    loading. A smaller one would tie a large curve to what is hardly more than chance.
    """
    from_counts, from_unknowns = shape_basis(fits.job, problem.survey.mean)
    roots = np.sqrt(fits.shares)
    means = np.nan_to_num([phase.mean.counts - fits.job.noise.offset for phase in fits.phases])
    _, spreads, directions = np.linalg.svd(roots[:, None] * means @ from_counts.T, False)
    noise = np.sum(np.linalg.pinv(from_unknowns)[:, fits.wanted] ** 2, axis=0)
    model = roots**2 @ [np.diag(estimate.error) for estimate in fits.estimates]
    least = max(1.0, float(np.sqrt(np.max(model / noise))))
    directions = directions[: np.clip(np.sum(spreads > least), 1, MOST_CURVES)]
    # The signs are fixed, so that stored curves do not depend on the library that found them.
    directions *= np.sign(directions[np.arange(len(directions)), np.abs(directions).argmax(1)])[
        :, None
    ]
    slopes = from_unknowns @ directions.T / spreads[: len(directions)]
    spec = fits.assembly.spec
    for offset in spec.of_kind(Offset):  # A dark level says nothing of the specimen.
        slopes[[p.start for a, p in fits.assembly.unknowns.items() if a.term == offset.name]] = 0
    return slopes, np.linalg.pinv(roots[:, None] * aims @ slopes) * roots


def _drawn_smoothly(curves: Floats, spec: ModelSpec, everywhere: bool) -> Floats:
    """With a plain arch of the same area in each window, whose detail is the hats' to find.

    A window that standards fill has no room for one. It is emptied, or else left as it is.
    """
    curves, energy = curves.copy(), spec.frame.grid.energy
    for window in spec.windows:
        (shell,) = (shell for shell in spec.of_kind(Shell) if shell.name == window.owner)
        if shell.is_filled(spec.frame.grid) and not everywhere:
            continue
        start, stop = shell.span(spec.frame.grid) or (window.start, window.stop)
        inside = np.flatnonzero((energy > start) & (energy < stop))
        before, after = max(inside[0] - 1, 0), min(inside[-1] + 1, energy.size - 1)
        along = (inside - before) / (after - before)
        if start != window.start:  # Standards could take up neither, so both keep to the hats.
            hats = np.cumsum(energy[inside] > window.start)
            along = hats / (hats[-1] + 1)
        line = curves[..., [before]] * (1 - along) + curves[..., [after]] * along
        arch = np.sin(np.pi * along) ** 2
        area = np.sum(curves[..., inside] - line, axis=-1, keepdims=True)
        area *= not shell.is_filled(spec.frame.grid)
        curves[..., inside] = line + area * arch / arch.sum()
    return curves


def _unconstrained(design: Design) -> Design:
    """With its first row alone, and that out of reach, since the solver needs one."""
    return replace(
        design,
        rows=design.rows[:1],
        limits=np.array([-np.inf]),
        fixed_rows=0 * design.fixed_rows[:1],
        firm=np.zeros(1, bool),
    )


def _fit_means(job: Job, phases: list[Phase]) -> AnyArray:
    plain = replace(job.reporting_all(), poisson=False, sharing=None, keep_residuals=True)
    return fit_block(plain, stacked_means(phases))


def _noises(fits: LocalFits, k: int, record: AnyArray, shared: Ints, noise: Noise) -> Floats:
    """The covariance of a phase's local values, and that less the one from the pixels' own fit."""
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
