"""Fit the mean spectrum of each phase of a map locally."""

from collections.abc import Mapping, Sequence
from dataclasses import dataclass, replace

import numpy as np

from hyperspy_bethe._arrays import Floats
from hyperspy_bethe._detector.measurement import Measurement
from hyperspy_bethe._physics.edges import subshells
from hyperspy_bethe._solver.job import Job
from hyperspy_bethe._spec.assembly import Assembly, assemble
from hyperspy_bethe._spec.discrepancy import Discrepancy
from hyperspy_bethe._spec.model_spec import ModelSpec
from hyperspy_bethe._spec.standards import Standards
from hyperspy_bethe._spec.terms import (
    INTENSITY,
    Amount,
    Background,
    FineStructure,
    Offset,
    Role,
    Shell,
)
from hyperspy_bethe._survey.findings import Findings
from hyperspy_bethe._survey.jobs import first_job
from hyperspy_bethe._survey.phases import MOST_PHASES, Phase, find_phases

from .estimate import Cause, LocalEstimate, Spectrum, estimate_locally

#: With less than this share of its onset recorded before an edge, that is the cause of its error.
_MIN_PRE_EDGE_SHARE = 0.05
#: An element whose edge does not show is still a trace if a phase has this many errors of it.
#: A trace is at most this share of all atoms.
_TRACE_SIGMAS, _MAX_TRACE_SHARE = 3.5, 0.025
#: An edge that starts this many eV before the range is about half of its background, and a minor
#: subshell adds about a tenth to that.
_CUT_OFF_REACH, _LEFT_OUT_STEP = 100.0, 0.05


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
        """Each phase's share of the pixels."""
        sizes = np.array([phase.size for phase in self.phases])
        return sizes / sizes.sum()

    def for_quantities(self, matrix: Floats) -> Floats:
        """Turn rows for the wanted unknowns into rows for the spec's quantities."""
        slopes = [self.assembly.slopes[amount] for amount in self.assembly.spec.quantities]
        return np.hstack(slopes)[self.wanted].T @ matrix

    def covariance(self, of_wanted: Floats) -> Floats:
        """Turn a covariance of the wanted unknowns into one of the spec's quantities."""
        return self.for_quantities(self.for_quantities(of_wanted).T)

    def trace(self, limits: Mapping[str, float]) -> str | None:
        """Return the held element of which a phase most clearly has a trace, or None.

        More than its limit, which is a share of all atoms, is a neighbour's fine structure. So is
        more than a trace, since that much would show its edge.
        """
        scores = np.max([estimate.scores for estimate in self.estimates], axis=0)
        means = self.shares @ [estimate.suggested for estimate in self.estimates]
        found = {
            shell.edge.element: scores[k]
            for shell, k in zip(self.held, self._held_places, strict=True)
            if scores[k] > _TRACE_SIGMAS
            if means[k] <= self._most(min(limits[shell.edge.element], _MAX_TRACE_SHARE))
        }
        return max(found, key=found.__getitem__, default=None)

    def hidden(self, limits: Mapping[str, float]) -> Floats:
        """Return how much of the held abundances each phase may hide besides its noise.

        Each phase has two covariances: what its spectrum suggests, and what the model leaves open.
        `limits` are the elements' upper limits, as shares of all atoms.
        """
        most = np.zeros(len(self.wanted))
        most[self._held_places] = [self._most(limits[shell.edge.element]) for shell in self.held]
        errors = np.array([[e.suggested.clip(0), e.suggested_errors] for e in self.estimates])
        # In the map as a whole, two errors stay within the limit.
        whole = 2 * self.shares @ np.linalg.norm(errors, axis=1)
        errors *= np.divide(most, whole, out=np.ones(most.size), where=whole > most)
        return np.array([[self.covariance(np.diag(e**2)) for e in own] for own in errors])

    @property
    def _held_places(self) -> list[int]:
        places = self.assembly.places([Amount(shell.name, INTENSITY) for shell in self.held])
        return [self.wanted.index(place) for place in places]

    def _most(self, share: float) -> float:
        """Return the abundance that would make up this share of all atoms."""
        values = self.for_quantities(self.shares @ [e.values for e in self.estimates]).clip(0)
        shells = self.assembly.spec.of_kind(Shell)
        by_element = {s.edge.element: v for s, v in zip(shells, values, strict=False)}
        return float(sum(by_element.values())) * share / (1 - share)

    def causes(self) -> dict[str, str]:
        """Return, by edge, the cause of most of its error in the map as a whole."""
        sizes = {
            cause: self.shares
            @ np.sqrt([np.diag(self.covariance(e.errors[cause])) for e in self.estimates])
            for cause in Cause
        }
        spec, causes = self.assembly.spec, {}
        first = spec.frame.grid.energy[spec.fitted][0]
        for k, shell in enumerate(spec.of_kind(Shell)):
            largest = list(Cause)[int(np.argmax([sizes[cause][k] for cause in Cause]))]
            cramped = first > (1 - _MIN_PRE_EDGE_SHARE) * shell.edge.onset
            causes[shell.name] = (Cause.BACKGROUND if cramped else largest).value
        return causes


def with_free_terms(spec: ModelSpec) -> ModelSpec:
    """Return the spec with free edges and background, no discrepancy, and hats for integrals.

    The discrepancy is a property of the data. What a user fixes, twins or bounds then acts on the
    corrected model, and is not undone by the correction.
    """
    freed = {term.name for term in spec.terms if isinstance(term, Shell | Background | Standards)}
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
    spec: ModelSpec,
    measurement: Measurement,
    findings: Findings,
    by_phase: bool = True,
    calibrated: Sequence[str] | None = None,
) -> LocalFits | None:
    """Fit the mean of each phase locally, or that of the whole sample if not `by_phase`.

    The result is None if the spec has no edge or not our background, or if the data allow no such
    fit. `measurement` must have the fixed values of this spec, which is a `with_free_terms` one.

    Standards have no part in this fit, so an abundance is the same with them and without. The
    shapes of the `calibrated` edges are trusted more. By default the calibration names them.
    """
    if not {Shell, Background} <= {type(term) for term in spec.terms}:
        return None
    spec = spec.without_standards()
    calibrated = calibrated or (
        findings.options.calibration._edges_with_calibrated_shapes
        if findings.options.calibration
        else ()
    )
    terms = (
        replace(t, edge=replace(t.edge, calibrated=True))
        if isinstance(t, Shell) and t.name in calibrated
        else t
        for t in spec.terms
    )
    spec = replace(spec, terms=tuple(terms))
    assembly = assemble(spec)
    smooth = [t.name for t in spec.terms if t.role is Role.BACKGROUND or isinstance(t, Offset)]
    places = [place for amount, place in assembly.unknowns.items() if amount.term not in smooth]
    wanted = [k for place in places for k in range(place.start, place.stop)]
    job = first_job(assembly, measurement, findings.dark_offset)
    phases = find_phases(measurement.sample, job, MOST_PHASES if by_phase else 1)
    unseen = findings.still_unseen(spec)
    held = [shell for shell in spec.of_kind(Shell) if shell.edge.element in unseen]
    steps = _steps_left_out(spec, findings)
    while True:
        found = [_estimate(assembly, job, wanted, phase, held, steps) for phase in phases]
        kept = [phase for phase, estimate in zip(phases, found, strict=True) if estimate]
        if not kept:
            return None
        fits = LocalFits(assembly, job, kept, wanted, list(filter(None, found)), held)
        if (trace := fits.trace(findings.unseen)) is None:
            return fits
        held = [shell for shell in held if shell.edge.element != trace]


def _steps_left_out(spec: ModelSpec, findings: Findings) -> Floats:
    """Return a row for each step that the model lacks, as a share of the background.

    An edge that the start of the range cuts off leaves its later subshells to the background.
    """
    energy, modelled = spec.frame.grid.energy, {shell.name for shell in spec.of_kind(Shell)}
    first, onsets = energy[spec.fitted][0], []
    for element in dict.fromkeys(name.element for name in findings.named):
        own = [s for s in subshells(element) if f"{element}_{s.shell}" not in modelled]
        cut = {s.shell for s in own if s.major and first - _CUT_OFF_REACH < s.onset < first}
        onsets += [s.onset for s in own if s.shell in cut and s.onset > first]
    return _LEFT_OUT_STEP * np.less.outer(onsets, energy)


def _estimate(
    assembly: Assembly, job: Job, wanted: list[int], phase: Phase, held: list[Shell], steps: Floats
) -> LocalEstimate | None:
    """Return the local estimate of one phase, or None if its fit fails.

    What the left-out `steps` could change is added to the background's error.
    """
    low_loss, noise = low_loss_of(phase, job), job.noise
    known = job.fixed if phase.mean.fixed is None else phase.mean.fixed
    counts = phase.mean.counts - known @ job.design.fixed.measured(low_loss)
    variance = noise.gain / phase.size, noise.dark / phase.size
    spectrum = Spectrum(counts, low_loss, *variance, noise.offset)
    try:
        with np.errstate(all="ignore"):
            estimate = estimate_locally(assembly, wanted, spectrum, held)
    except (np.linalg.LinAlgError, ValueError):  # Such as a phase that is vacuum.
        return None
    moves = estimate.influence @ (steps * (estimate.background - noise.offset)).T
    estimate.errors[Cause.BACKGROUND] += moves @ moves.T
    finite = np.isfinite(estimate.background + estimate.of_edges).all()
    return estimate if finite and np.all(np.diag(estimate.covariance) > 0) else None


def low_loss_of(phase: Phase, job: Job) -> Floats:
    """Return the phase's own mean low loss, or the job's if it has none."""
    return job.low_loss if phase.mean.low_loss is None else phase.mean.low_loss
