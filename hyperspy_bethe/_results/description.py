"""All about a fit but its pixels: what was chosen, and how well it suits the mean spectrum."""

from collections.abc import Sequence
from dataclasses import dataclass, replace

import numpy as np

from .._arrays import AnyArray, Bools, Floats
from .._fitting.job import Job, Pixels
from .._fitting.records import square
from .._fitting.shared import SharedErrors
from .._inputs.axes import Grid
from .._inputs.spectra import Spectra
from .._local.firm import Firm
from .._local.fits import fit_locally, loosened
from .._local.phases import mean_of
from .._physics.accuracy import cross_section_error
from .._setup.calibration import low_loss_warnings, unused_warnings, window_warnings
from .._setup.choices import Choices
from .._setup.diagnosis import (
    gap_warnings,
    misfit_warnings,
    overlap_warnings,
    quantifying_edges,
    range_warnings,
    short_tail_remarks,
    variance_warnings,
)
from .._setup.exposure import exposure_warnings
from .._setup.pairing import pairing_warnings
from .._setup.problem import Problem
from .._setup.processing import DENOISED, is_denoised
from .._spec.assembly import Assembly
from .._spec.curves import Curves, fitted_curves
from .._spec.discrepancy import Discrepancy
from .._spec.model_spec import ModelSpec
from .._spec.placed_edge import Edge
from .._spec.standards import Standards, StandardsFit
from .._spec.terms import HATS, INTENSITY, Amount, Reference, Sampling, Shell, Span
from .._version import __version__
from .absence import absence_remarks
from .fine_structure import replaced_name
from .positions import arches, with_positions
from .settings import EdgeSettings, LowLossKind, NoiseSettings, Settings
from .systematic import (
    Systematic,
    errors_against,
    model_covariance,
    model_error_warnings,
    relative_model_errors,
)

_NO_LOW_LOSS = "There is no low loss, so plural scattering is uncorrected."
_MERGED = (
    "The zero-loss peak runs into the plasmons, so t/lambda comes out too low. Abundances do not "
    "depend on it."
)


@dataclass(frozen=True, eq=False)
class Description:
    """`atomic` holds, for each edge with fine structure, its cross section in steps of one hat
    from the start of its window to the end of the fit, and the shapes of standards; see `Cells`.
    `mean` is the fit of the mean spectrum.
    `shared` are the errors of the quantities that no averaging removes, if they are known."""

    settings: Settings
    atomic: dict[str, Floats]
    mean: Curves
    shared: SharedErrors | None
    #: For several energy ranges, the mean spectrum of each with its fit, ascending in energy.
    panels: tuple[Curves, ...] = ()
    #: What a calibration needs of the spectra. It is found when one is made, or the result saved.
    firm: Firm | None = None

    @property
    def systematic(self) -> Systematic | None:
        return Systematic.of(self.shared, self.settings)


def describe(
    assembly: Assembly, job: Job, problem: Problem, choices: Choices, by_hand: Sequence[str]
) -> Description:
    spec, spectra, found = assembly.spec, problem.spectra, problem.survey
    grid, shells = spec.frame.grid, spec.of_kind(Shell)
    edges = [shell.edge for shell in shells]
    first, last = map(float, grid.energy[spec.in_range][[0, -1]])
    local = [term for term in spec.of_kind(Discrepancy) if term.quantities]
    # In a wedge the thick pixels give most of the mean, and so must give most of its low loss.
    low_loss = mean_of(found.runs, found.run_sizes, job).mean.low_loss if local else None
    mean, record = fitted_curves(
        assembly, job, Pixels(found.mean, low_loss, found.variance), found.count
    )
    unseen = choices.still_unseen(spec)
    shown = [edge for edge in edges if edge.element not in unseen]
    notes, short_warnings = short_tail_remarks(shown, last)
    notes += [_MERGED] * problem.hides_plasmons
    present = {edge.element for edge in edges}
    unnamed = [text for element, text in choices.unnamed.items() if element not in present]
    warnings = [*choices.warnings, *unnamed, *gap_warnings(mean, spec.fitted), *short_warnings]
    warnings += variance_warnings(found.sample.variance, spec.fitted)
    if not job.integrations:
        warnings += [] if unnamed else misfit_warnings(mean, job.noise, shown, bool(local))
        warnings += [] if local else range_warnings(first, last)
    warnings += _overlaps(assembly, record, unseen)
    elements = quantifying_edges(edges, choices.named)
    exposure = _exposure_warnings(assembly, job, problem, choices, elements, record)
    warnings += _input_warnings(spec.fitted, job, problem, choices) + exposure
    warnings += unused_warnings(choices.calibration, list(elements.values()))
    warnings += low_loss_warnings(choices.calibration, spectra.low_loss is not None)
    shared = _shared_errors(assembly, job, problem, choices, record)
    relative = relative_model_errors(shared, record) if shared else []
    model_errors = dict(zip((edge.name for edge in edges), relative, strict=False))
    # Without the sum rule an abundance rests on the tail alone, and its large error is no news.
    ruled = list(elements.values()) if choices.method == "constrained" else []
    for term in local:
        warnings += model_error_warnings(model_errors, dict(term.causes), ruled, record)
    if shared and local and (unseen or choices.doubtful):
        places = {e: spec.quantities.index(Amount(n, INTENSITY)) for e, n in elements.items()}
        noise = record["covariance"] + (found.count > 1) * shared.noise_of(record["loadings"])
        variances = map(np.diag, (square(noise), model_covariance(shared, record)))
        limits, doubts = absence_remarks(unseen, choices.doubtful, places, record, *variances)
        notes, warnings = notes + limits, warnings + doubts

    settings = Settings(
        version=__version__,
        title=spectra.title,
        elements=elements,
        edges={shell.name: _edge_settings(shell, assembly, choices) for shell in shells},
        references=tuple(term.name for term in spec.of_kind(Reference)),
        method=choices.method,
        loss_function=choices.loss_function,
        GOS=choices.GOS,
        gos_file_path=choices.gos_file_path,
        bound_states=choices.bound_states,
        beam_energy=choices.beam_energy,
        convergence_angle=choices.convergence_angle,
        collection_angle=choices.collection_angle,
        dispersion=grid.dispersion,
        energy_range=(first, last),
        masked_ranges=_gaps(grid, spec.in_range),
        masked_pixels=0 if problem.pixels.skip is None else int(problem.pixels.skip.sum()),
        low_loss=_low_loss_kind(spectra, choices),
        exposure_ratio=choices.exposure_ratio_of(spectra),
        dark_offset=choices.dark_offset,
        noise=_noise_settings(job, spectra, choices),
        surveyed_pixels=found.count,
        notes=(*choices.notes, *notes, *([] if spectra.low_loss else [_NO_LOW_LOSS])),
        warnings=tuple(warnings),
        changed_by_hand=tuple(dict.fromkeys(by_hand)),
        background="local" if local else "global",
        follow_drift=choices.follow_drift,
        exposure_contradicted=bool(exposure),
        given_correlation=choices.correlation,
        model_errors=model_errors,
        unseen=tuple(element for element in unseen if element in present),
        cross_section_errors={edge.name: _cross_section_error(edge, choices) for edge in edges},
        standards=_standards(spec, job, spectra, choices),
        calibration=choices.calibration,
        aligned_by_edges=bool(choices.drift and choices.drift.patterns),
    )
    settings = with_window_warnings(settings)
    atomic = _atomic_edges(assembly, last, unseen)
    low_loss = job.low_loss if low_loss is None else low_loss
    atomic |= arches(spec.frame, mean, record["values"], low_loss, settings, atomic)
    return Description(with_positions(settings, atomic, record), atomic, mean, shared)


def with_window_warnings(settings: Settings) -> Settings:
    found = window_warnings(settings.calibration, settings.window_widths)
    return replace(settings, warnings=(*settings.warnings, *found))


def _standards(
    spec: ModelSpec, job: Job, spectra: Spectra, choices: Choices
) -> dict[str, StandardsFit]:
    noise = job.noise
    gain = noise.gain if spectra.variance is None else noise.gain / noise.slope
    fits = {}
    for term in spec.of_kind(Standards):
        fit, start = choices.standards[term.shell.edge.element], float(term.grid.bounds[term.first])
        shared = gain * np.array(fit.noise) + np.array(fit.rivals)
        fits[term.shell.edge.element] = replace(
            fit, span=(start, fit.span[1]), noise=tuple(map(tuple, shared.tolist()))
        )
    return fits


def _cross_section_error(edge: Edge, choices: Choices) -> float:
    stored = choices.cross_section_errors.get(f"{edge.element}_{edge.subshell}")
    return stored or cross_section_error(edge.element, edge.subshell, edge.bound_states)


def _input_warnings(fitted: Bools, job: Job, problem: Problem, choices: Choices) -> list[str]:
    if choices.as_recorded:
        return []
    spectra, sample = problem.spectra, problem.survey.sample
    estimated = choices.gain is None and spectra.variance is None
    found = [DENOISED] * (estimated and is_denoised(sample.counts, fitted, spectra.title))
    if choices.own_low_loss or problem.is_deconvolved:
        return found
    return found + pairing_warnings(problem, fitted, job.noise.offset)


def _exposure_warnings(
    assembly: Assembly,
    job: Job,
    problem: Problem,
    choices: Choices,
    elements: dict[str, str],
    mean: AnyArray,
) -> list[str]:
    spec, ratio = assembly.spec, choices.exposure_ratio_of(problem.spectra)
    apart = problem.spectra.low_loss is not None and not choices.own_low_loss
    if not (ratio and apart and elements) or choices.as_recorded:
        return []
    errors = np.sqrt(np.diag(square(mean["covariance"])).clip(0))
    sure = np.nan_to_num(mean["values"] - 3 * errors).clip(0)
    abundances = {
        element: float(sure[spec.quantities.index(Amount(edge, INTENSITY))])
        for element, edge in elements.items()
    }
    microscope = spec.of_kind(Shell)[0].edge.microscope
    return exposure_warnings(problem, spec.fitted, job.noise.offset, ratio, abundances, microscope)


def _shared_errors(
    assembly: Assembly, job: Job, problem: Problem, choices: Choices, mean: AnyArray
) -> SharedErrors | None:
    spec = assembly.spec
    if job.sharing and job.sharing.errors.weights.size:
        return job.sharing.errors.mapped(np.hstack([assembly.slopes[a] for a in spec.quantities]))
    if job.sharing or mean["status"] or spec.fixed or spec.ties:
        return None
    fits = fit_locally(loosened(spec), problem, choices, by_phase=False)
    return errors_against(fits, mean) if fits else None


def _overlaps(assembly: Assembly, record: AnyArray, unseen: Sequence[str]) -> list[str]:
    spec = assembly.spec
    free = {
        spec.quantities.index(amount): shell.edge
        for shell in spec.of_kind(Shell)
        if spec.is_free(amount := Amount(shell.name, INTENSITY))
        if shell.edge.element not in unseen
    }
    places = np.array(list(free), int)
    covariance = square(record["covariance"])[np.ix_(places, places)]
    return overlap_warnings(list(free.values()), record["values"][places], covariance)


def _atomic_edges(assembly: Assembly, last: float, unseen: Sequence[str]) -> dict[str, Floats]:
    grid, atomic = assembly.spec.frame.grid, {}
    standards = {term.shell.name: term for term in assembly.spec.of_kind(Standards)}
    for shell in assembly.spec.of_kind(Shell):
        window = shell.hat_window(grid) if Amount(shell.name, HATS) in assembly.hats else None
        if window and (term := standards.get(shell.name)):
            count = round((max(last, window.stop) - grid.offset) / grid.dispersion) + 1
            energy = grid.offset + grid.dispersion * np.arange(term.first, count)
            atomic[shell.name] = shell.edge.atomic(energy, grid.dispersion, [window])
            at = Sampling(energy[energy < window.stop], grid.dispersion, ())
            names = [*term.quantity_names, replaced_name(shell.name)]
            for name, amount in zip(names, term.sizes(grid), strict=True):
                atomic[name] = term.evaluate(amount, np.ones(1), at)
        elif window:
            to_the_end = int((last + grid.dispersion / 2 - window.start) / window.step)
            bounds = window.start + window.step * np.arange(max(window.count, to_the_end) + 1)
            atomic[shell.name] = shell.edge.mean(bounds[:-1], bounds[1:])
        elif shell.edge.element in unseen:
            bounds = np.arange(shell.edge.onset, last + grid.dispersion, grid.dispersion)
            atomic[shell.name] = shell.edge.mean(bounds[:-1], bounds[1:])
    return atomic


def _edge_settings(shell: Shell, assembly: Assembly, choices: Choices) -> EdgeSettings:
    edge, grid = shell.edge, assembly.spec.frame.grid
    window = shell.hat_window(grid) if Amount(shell.name, HATS) in assembly.hats else None
    unmoved = choices.onsets.get(edge.name) == edge.onset
    return EdgeSettings(
        subshells=tuple(edge.curves),
        tabulated_onset=edge.onset - edge.shift,
        onset=edge.onset,
        onset_source=choices.onset_sources[edge.name] if unmoved else "given",
        window=shell.span(grid),
        width=edge.width,
        step=grid.channels(edge.step) * grid.dispersion if window else None,
        hats=window.count if window else 0,
        sum_rule=bool(window and edge.sum_rule),
        background_window=shell.integrated.background if shell.integrated else None,
        covered=edge.covered,
    )


def _noise_settings(job: Job, spectra: Spectra, choices: Choices) -> NoiseSettings:
    noise = job.noise
    if spectra.variance is not None:
        return NoiseSettings("variance", None, noise.correlation, noise.dark)
    return NoiseSettings(
        "given" if choices.gain else "estimated", noise.gain, noise.correlation, noise.dark
    )


def _gaps(grid: Grid, fitted: Bools) -> tuple[Span, ...]:
    changes = np.flatnonzero(np.diff(np.r_[False, fitted, False]))[1:-1].reshape(-1, 2)
    return tuple((float(grid.energy[a]), float(grid.energy[b - 1])) for a, b in changes)


def _low_loss_kind(spectra: Spectra, choices: Choices) -> LowLossKind:
    if spectra.low_loss is None:
        return "none"
    if choices.own_low_loss:
        return "from the signal"
    return "per pixel" if spectra.low_loss.per_pixel else "one"
