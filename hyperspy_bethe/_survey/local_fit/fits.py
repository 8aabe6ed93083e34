"""Fit the mean spectrum of each phase of a map locally."""

from collections.abc import Callable, Sequence
from dataclasses import dataclass, replace
from functools import partial

import numpy as np
from scipy.special import expit

from hyperspy_bethe._arrays import Floats
from hyperspy_bethe._detector.measurement import Measurement
from hyperspy_bethe._detector.noise.model import GENEROUS
from hyperspy_bethe._diagnostics.codes import Code
from hyperspy_bethe._physics.edges import subshells
from hyperspy_bethe._solver.job import Job
from hyperspy_bethe._spec.assembly import Assembly, assemble
from hyperspy_bethe._spec.discrepancy import Discrepancy
from hyperspy_bethe._spec.edge import Edge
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
from hyperspy_bethe._survey.edges import table
from hyperspy_bethe._survey.findings import Findings
from hyperspy_bethe._survey.jobs import mean_job
from hyperspy_bethe._survey.phases import MOST_PHASES, Phase, find_phases
from hyperspy_bethe._survey.search import priors
from hyperspy_bethe._survey.search.presence import check_named_elements, unnamed_warning

from .estimate import Cause, LocalEstimate, Spectrum, estimate_locally

#: With less than this share of its onset recorded before an edge, that is the cause of its error.
_MIN_PRE_EDGE_SHARE = 0.05
#: An element whose odds are below this, in the logarithm, is not worth a fit of its own.
_HOPELESS_ODDS = -8.0
#: An edge that was not named is left to the background's steps unless it has this margin. A faint
#: one comes and goes with the noise, and would move the others as it does.
_PLAIN_MARGIN = 30.0
#: An edge that starts this many eV before the range is about half of its background, and a minor
#: subshell adds about a tenth to that.
_CUT_OFF_REACH, _LEFT_OUT_STEP = 100.0, 0.05


@dataclass(frozen=True, eq=False)
class LocalFits:
    """The local `estimates` of the `wanted` unknowns, one for each phase."""

    assembly: Assembly
    job: Job
    phases: list[Phase]
    wanted: list[int]
    estimates: list[LocalEstimate]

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

    def hidden(self) -> Floats:
        """Return how much of the abundances that do not show each phase may hide besides its noise.

        Each phase has two covariances: what its spectrum suggests, and what the model leaves open.
        """
        variances = [[e.suggested.clip(0) ** 2, e.suggested_variances] for e in self.estimates]
        return np.array([[self.covariance(np.diag(v)) for v in own] for own in variances])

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
    slices = [place for amount, place in assembly.unknowns.items() if amount.term not in smooth]
    wanted = [k for place in slices for k in range(place.start, place.stop)]
    job = mean_job(assembly, measurement, findings.dark_offset)
    phases = find_phases(measurement.sample, job, MOST_PHASES if by_phase else 1)
    unseen = findings.still_unseen(spec)
    held = [shell for shell in spec.of_kind(Shell) if shell.edge.element in unseen]
    steps = _steps_left_out(spec, findings)
    estimate = partial(
        _estimate,
        assembly,
        job,
        wanted,
        steps,
        measurement.deconvolved,
        _unnamed(spec, measurement, findings),
    )
    found = [(phase, own) for phase in phases if (own := estimate(phase, held))]
    if not found:
        return None
    kept, without = [phase for phase, _ in found], [own for _, own in found]
    places = {
        s.name: wanted.index(assembly.unknowns[Amount(s.name, INTENSITY)].start) for s in held
    }
    return LocalFits(assembly, job, kept, wanted, _weighed(estimate, kept, without, held, places))


def _weighed(
    estimate: Callable[[Phase, list[Shell], list[Shell]], LocalEstimate | None],
    phases: list[Phase],
    without: list[LocalEstimate],
    held: list[Shell],
    places: dict[str, int],
) -> list[LocalEstimate]:
    """Return the estimates `without` the `held` shells, each weighed with those that have one.

    An element counts by the evidence for it in the phase that has most. By name, `places` say where
    the shells' abundances are in an estimate.
    """
    others: list[list[tuple[float, LocalEstimate]]] = [[] for _ in phases]
    for element in dict.fromkeys(shell.edge.element for shell in held):
        doubted = [shell for shell in held if shell.edge.element == element]
        theirs = [places[shell.name] for shell in doubted]
        if max(own.odds[theirs].max() for own in without) < _HOPELESS_ODDS:
            continue
        rest = [shell for shell in held if shell not in doubted]
        fitted = [estimate(phase, rest, doubted) for phase in phases]
        without = [
            own.allowing_for(other, theirs) if other else own
            for own, other in zip(without, fitted, strict=True)
        ]
        odds = priors.of_unseen(element) + max(own.odds[theirs].max() for own in without)
        for listed, other in zip(others, fitted, strict=True):
            listed += [(float(expit(odds)), other)] if other else []
    return [own.weighed_with(listed) for own, listed in zip(without, others, strict=True)]


def _unnamed(spec: ModelSpec, measurement: Measurement, findings: Findings) -> list[Edge]:
    """Return the edges that the search found and the spec lacks, unless one stands in for them."""
    shells, edges = spec.of_kind(Shell), []
    (first, last), microscope = (
        spec.frame.grid.energy[spec.fitted][[0, -1]],
        shells[0].edge.microscope,
    )
    unnamed = findings.unnamed
    if findings.options.is_local and findings.onsets.keys() - {shell.name for shell in shells}:
        # An edge has been switched off since the search.
        tabulated = [replace(s.edge, onset=s.edge.onset - s.edge.shift) for s in shells]
        verdict = check_named_elements(tabulated, measurement, spec.in_range, findings.options, 0.0)
        unnamed = tuple(unnamed_warning(own, False) for own in verdict.unnamed)
    for found in (own for own in unnamed if own.code == Code.ELEMENT_UNNAMED):
        if found.values.get("margin", 0) < _PLAIN_MARGIN or any(
            shell.element == found.subject for shell in shells
        ):
            continue
        members = [
            s
            for s in table.subshells_of(found.subject)
            if s.label.startswith(found.values["edge"]) and s.onset > first
        ]
        shift = found.values["onset"] - next((s.onset for s in members if s.major), np.nan)
        curves = {s.name: table.curve(s, microscope) for s in members if s.onset + shift < last}
        if curves:
            edges.append(Edge(found.subject, curves, microscope, members[0].onset + shift))
    return edges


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
    assembly: Assembly,
    job: Job,
    wanted: list[int],
    steps: Floats,
    deconvolved: bool,
    unnamed: list[Edge],
    phase: Phase,
    held: list[Shell],
    doubted: Sequence[Shell] = (),
) -> LocalEstimate | None:
    """Return the local estimate of one phase, or None if its fit fails.

    What the left-out `steps` could change is added to the background's error.
    """
    low_loss, noise = low_loss_of(phase, job), job.noise
    known = job.fixed if phase.mean.fixed is None else phase.mean.fixed
    counts = phase.mean.counts - known @ job.design.fixed.measured(low_loss)
    gain = GENEROUS * noise.gain / phase.size
    variance = gain, gain * noise.dark / noise.slope
    spectrum = Spectrum(counts, low_loss, *variance, noise.offset, deconvolved, unnamed)
    try:
        with np.errstate(all="ignore"):
            estimate = estimate_locally(assembly, wanted, spectrum, held, doubted)
    except (np.linalg.LinAlgError, ValueError):  # Such as a phase that is vacuum.
        return None
    moves = estimate.influence @ (steps * (estimate.background - noise.offset)).T
    estimate.errors[Cause.BACKGROUND] += moves @ moves.T
    finite = np.isfinite(estimate.background + estimate.of_edges).all()
    return estimate if finite and np.all(np.diag(estimate.covariance) > 0) else None


def low_loss_of(phase: Phase, job: Job) -> Floats:
    """Return the phase's own mean low loss, or the job's if it has none."""
    return job.low_loss if phase.mean.low_loss is None else phase.mean.low_loss
