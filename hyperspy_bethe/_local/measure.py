"""Measure the discrepancy of a map, and make a term of it.

Each phase's mean spectrum is fitted locally. What the spec's terms then lack is a smooth curve, and
a pixel gets each phase's curve in the measure that it resembles that phase. The term has no free
amount, so a pixel's fit keeps its few unknowns, its precision and its speed.
"""

import math
from collections.abc import Mapping
from dataclasses import dataclass, replace

import numpy as np
from quadprog import solve_qp
from scipy.optimize import lsq_linear

from .._arrays import AnyArray, Floats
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
from .._spec.terms import INTENSITY, Amount, Background, FineStructure, Offset, Role, Shell
from .estimate import Cause, LocalEstimate, Spectrum, estimate_locally
from .phases import Phase, find_phases, shape_basis

#: The curves change the columns that they are corrected with, so that takes a few rounds. The
#: first are drawn smoothly, and the last, which are tiny, exactly.
_CORRECTIONS = (True, True, False, False)
#: With less than this share of its onset recorded before an edge, that is the cause of its error.
_LEAST_BEFORE = 0.05
#: A value that a bound holds is aimed this many errors past it, so that the fit lands on the bound.
_PAST_THE_BOUND = 1e-3
#: An element whose edge does not show is still a trace if a phase has this many errors of it.
#: A trace is at most this share of all atoms.
_FOUND, _TRACE = 3.5, 0.025
#: Of up to this many spectra, none holds it unless one has this many errors of it.
_FEW, _IN_A_PIXEL = 256, 4.5


@dataclass(frozen=True, eq=False)
class LocalFits:
    """The local `estimates` of the `wanted` unknowns, one for each phase.

    The abundances of the shells that are `held` are zero in all of them.
    """

    assembly: Assembly
    job: Job
    phases: list[Phase]
    wanted: list[int]
    estimates: list[LocalEstimate]
    held: list[Shell]

    @property
    def shares(self) -> Floats:
        sizes = np.array([phase.size for phase in self.phases])
        return sizes / sizes.sum()

    def for_quantities(self, matrix: Floats) -> Floats:
        """The rows, which are for the wanted unknowns, as rows for the spec's quantities."""
        slopes = [self.assembly.slopes[amount] for amount in self.assembly.spec.quantities]
        return np.hstack(slopes)[self.wanted].T @ matrix

    def covariance(self, of_wanted: Floats) -> Floats:
        return self.for_quantities(self.for_quantities(of_wanted).T)

    def trace(self, limits: Mapping[str, float]) -> str | None:
        """The plainest of the held elements that a phase does hold a little of.

        More than its limit, which is a share of all atoms, is a neighbour's fine structure. So is
        more than a trace, since that much would show its edge.
        """
        scores = np.max([estimate.scores for estimate in self.estimates], axis=0)
        means = self.shares @ [estimate.suggested for estimate in self.estimates]
        found = {
            shell.edge.element: scores[k]
            for shell, k in zip(self.held, self._held_places, strict=True)
            if scores[k] > _FOUND
            if means[k] <= self._most(min(limits[shell.edge.element], _TRACE))
        }
        return max(found, key=found.__getitem__, default=None)

    def hidden(self, limits: Mapping[str, float]) -> Floats:
        """How much of the held abundances each phase may hide besides its noise, as two
        covariances: what its spectrum suggests, and what the model leaves open."""
        most = np.zeros(len(self.wanted))
        most[self._held_places] = [self._most(limits[shell.edge.element]) for shell in self.held]
        errors = np.array([[e.suggested.clip(0), e.doubts] for e in self.estimates])
        # In the map as a whole, two errors stay within the limit.
        whole = 2 * self.shares @ np.linalg.norm(errors, axis=1)
        errors *= np.divide(most, whole, out=np.ones(most.size), where=whole > most)
        return np.array([[self.covariance(np.diag(e**2)) for e in own] for own in errors])

    @property
    def _held_places(self) -> list[int]:
        places = self.assembly.places([Amount(shell.name, INTENSITY) for shell in self.held])
        return [self.wanted.index(place) for place in places]

    def _most(self, share: float) -> float:
        """That share of all atoms, as an abundance."""
        values = self.for_quantities(self.shares @ [e.values for e in self.estimates]).clip(0)
        shells = self.assembly.spec.of_kind(Shell)
        by_element = {s.edge.element: v for s, v in zip(shells, values, strict=False)}
        return float(sum(by_element.values())) * share / (1 - share)

    def causes(self) -> dict[str, str]:
        """By edge, the cause of most of its error in the map as a whole."""
        sizes = {
            cause: self.shares
            @ np.sqrt([np.diag(self.covariance(e.errors[cause])) for e in self.estimates])
            for cause in Cause
        }
        spec, causes = self.assembly.spec, {}
        first = spec.frame.grid.energy[spec.fitted][0]
        for k, shell in enumerate(spec.of_kind(Shell)):
            largest = list(Cause)[int(np.argmax([sizes[cause][k] for cause in Cause]))]
            cramped = first > (1 - _LEAST_BEFORE) * shell.edge.onset
            causes[shell.name] = (Cause.BACKGROUND if cramped else largest).value
        return causes


def loosened(spec: ModelSpec) -> ModelSpec:
    """With the edges and the background free, no discrepancy, and hats in place of integrals.

    The discrepancy is a property of the data. What a user fixes, twins or bounds then acts on the
    corrected model, and is not undone by the correction.
    """
    freed = {term.name for term in spec.terms if isinstance(term, Shell | Background)}
    dropped = freed | {term.name for term in spec.of_kind(Discrepancy)}
    return replace(
        spec,
        terms=tuple(
            Shell.of(t.edge, FineStructure.HATS) if isinstance(t, Shell) and t.integrated else t
            for t in spec.terms
            if not isinstance(t, Discrepancy)
        ),
        bounds={a: bounds for a, bounds in spec.bounds.items() if a.term not in dropped},
        ties={a: tie for a, tie in spec.ties.items() if a.term not in dropped},
        fixed={a: value for a, value in spec.fixed.items() if a.term not in dropped},
    )


def fit_locally(
    spec: ModelSpec, problem: Problem, choices: Choices, by_phase: bool = True
) -> LocalFits | None:
    """None if the spec has no edge or not our background, or if the data allow no such fit.

    `problem` must have been surveyed with the fixed values of this spec, which is a loosened one.
    """
    if not {Shell, Background} <= {type(term) for term in spec.terms}:
        return None
    assembly = assemble(spec)
    smooth = [t.name for t in spec.terms if t.role is Role.BACKGROUND or isinstance(t, Offset)]
    places = [place for amount, place in assembly.unknowns.items() if amount.term not in smooth]
    wanted = [k for place in places for k in range(place.start, place.stop)]
    job = problem.rough_job(assembly, choices.dark_offset)
    phases, unseen = find_phases(problem.survey, job, by_phase), choices.still_unseen(spec)
    held = [shell for shell in spec.of_kind(Shell) if shell.edge.element in unseen]
    while True:
        found = [_estimate(assembly, job, wanted, phase, held) for phase in phases]
        kept = [phase for phase, estimate in zip(phases, found, strict=True) if estimate]
        if not kept:
            return None
        fits = LocalFits(assembly, job, kept, wanted, list(filter(None, found)), held)
        if (trace := fits.trace(choices.unseen)) is None:
            return fits
        held = [shell for shell in held if shell.edge.element != trace]


def _estimate(
    assembly: Assembly, job: Job, wanted: list[int], phase: Phase, held: list[Shell]
) -> LocalEstimate | None:
    low_loss, noise = _low_loss(phase, job), job.noise
    known = job.fixed if phase.mean.fixed is None else phase.mean.fixed
    counts = phase.mean.counts - known @ job.design.fixed.measured(low_loss)
    variance = noise.gain / phase.size, noise.dark / phase.size
    spectrum = Spectrum(counts, low_loss, *variance, noise.offset)
    try:
        with np.errstate(all="ignore"):
            estimate = estimate_locally(assembly, wanted, spectrum, held)
    except (np.linalg.LinAlgError, ValueError):  # Such as a phase that is vacuum.
        return None
    finite = np.isfinite(estimate.background + estimate.of_edges).all()
    return estimate if finite and np.all(np.diag(estimate.covariance) > 0) else None


def measure_discrepancy(spec: ModelSpec, problem: Problem, choices: Choices) -> Discrepancy | None:
    """For a loosened spec; see `fit_locally`."""
    fits = fit_locally(spec, problem, choices)
    if fits is None:
        return None
    phases, energy = fits.phases, spec.frame.grid.energy
    first, last = energy[spec.in_range][[0, -1]]
    in_range = (energy >= first) & (energy <= last)
    columns = [fits.job.design.free.measured(_low_loss(phase, fits.job)) for phase in phases]
    aims = np.array([_aim(fits, e, own) for e, own in zip(fits.estimates, columns, strict=True)])
    curves = _drawn_smoothly(np.array([estimate.of_edges for estimate in fits.estimates]), spec)
    for curve, estimate, aim, own in zip(curves, fits.estimates, aims, columns, strict=True):
        curve += estimate.background - np.delete(aim, fits.wanted) @ np.delete(own, fits.wanted, 0)
    slopes, weights = _resemblance(aims, fits, problem)

    def term(errors: SharedErrors) -> Discrepancy:
        return Discrepancy(
            grid=spec.frame.grid,
            curves=in_range * (weights @ curves),
            slopes={amount: slopes[place] for amount, place in fits.assembly.unknowns.items()},
            quantities=tuple(spec.quantities),
            errors=errors,
            causes=fits.causes(),
        )

    # Make the pixels' own fit, with its own weights, give each phase's mean its local values.
    none = np.zeros((len(phases), *[len(spec.quantities)] * 2))
    draft = SharedErrors(weights, none, none, none)
    job = problem.job(assemble(spec.with_term(term(draft))), choices)
    for smoothly in _CORRECTIONS:
        design = assemble(spec.with_term(term(draft))).design
        records = _fit_means(replace(job, design=_unconstrained(design)), phases)
        misses = np.nan_to_num(records["values"] - aims)
        missing = np.array([miss @ own for miss, own in zip(misses, columns, strict=True)])
        curves += _drawn_smoothly(missing, spec) if smoothly else missing
    records = _fit_means(replace(job, design=assemble(spec.with_term(term(draft))).design), phases)
    noises = np.array([_noises(fits, k, record, job.noise) for k, record in enumerate(records)])
    hidden = fits.hidden(choices.unseen)
    noises += hidden[:, :1]
    noises[records["status"] != Status.FITTED] = 0
    errors = np.array([fits.covariance(e.error) for e in fits.estimates]) + hidden[:, 1]
    model = [matrix_root(error) for error in errors]
    measured = term(SharedErrors(weights, noises[:, 0], noises[:, 1], np.array(model)))
    return replace(measured, absent=_in_no_pixel(fits.held, spec.with_term(measured), job, problem))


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


def _low_loss(phase: Phase, job: Job) -> Floats:
    return job.low_loss if phase.mean.low_loss is None else phase.mean.low_loss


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


def _drawn_smoothly(curves: Floats, spec: ModelSpec) -> Floats:
    """With a plain arch of the same area in each window, whose detail is the hats' to find."""
    curves, energy = curves.copy(), spec.frame.grid.energy
    for window in spec.windows:
        inside = np.flatnonzero(window.index(energy) < window.count)
        before, after = max(inside[0] - 1, 0), min(inside[-1] + 1, energy.size - 1)
        along = (inside - before) / (after - before)
        line = curves[..., [before]] * (1 - along) + curves[..., [after]] * along
        arch = np.sin(np.pi * along) ** 2
        area = np.sum(curves[..., inside] - line, axis=-1, keepdims=True)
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
    means = [phase.mean for phase in phases]
    rows = (None if column[0] is None else np.array(column) for column in zip(*means, strict=True))
    plain = replace(job.reporting_all(), poisson=False, sharing=None, keep_residuals=True)
    return fit_block(plain, type(means[0])(*rows))


def _noises(fits: LocalFits, k: int, record: AnyArray, noise: Noise) -> Floats:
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
    own = square(record["covariance"])[np.ix_(fits.wanted, fits.wanted)]
    return np.array([fits.covariance(local), fits.covariance(local - own)]) / phase.size
