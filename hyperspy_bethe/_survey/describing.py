"""Describe a fit, but for its pixels: what was chosen, and how it suits the mean spectrum."""

from collections.abc import Sequence
from dataclasses import replace

import numpy as np

from hyperspy_bethe._arrays import AnyArray, Bools, Floats
from hyperspy_bethe._data.pixels import Pixels
from hyperspy_bethe._data.spectra import Spectra
from hyperspy_bethe._description.description import Description
from hyperspy_bethe._description.fine_structure import replaced_name
from hyperspy_bethe._description.settings import EdgeSettings, LowLossKind, NoiseSettings, Settings
from hyperspy_bethe._description.systematic import model_covariance
from hyperspy_bethe._detector.measurement import Measurement
from hyperspy_bethe._detector.processing import DENOISED, is_denoised
from hyperspy_bethe._diagnostics.codes import Code
from hyperspy_bethe._diagnostics.record import Diagnostic, unique
from hyperspy_bethe._physics.accuracy import cross_section_error
from hyperspy_bethe._solver.curves import fitted_curves
from hyperspy_bethe._solver.job import Job
from hyperspy_bethe._spec.assembly import Assembly
from hyperspy_bethe._spec.discrepancy import Discrepancy
from hyperspy_bethe._spec.edge import Edge
from hyperspy_bethe._spec.grid import Grid
from hyperspy_bethe._spec.model_spec import ModelSpec
from hyperspy_bethe._spec.records import square
from hyperspy_bethe._spec.shared_errors import SharedErrors
from hyperspy_bethe._spec.standards import Standards, StandardsFit
from hyperspy_bethe._spec.terms import HATS, INTENSITY, Amount, Reference, Sampling, Shell, Span
from hyperspy_bethe._survey.checks.absence import absence_diagnostics
from hyperspy_bethe._survey.checks.dose import dose_diagnostics
from hyperspy_bethe._survey.checks.exposure import exposure_warnings
from hyperspy_bethe._survey.checks.fit import (
    gap_warnings,
    misfit_warnings,
    overlap_warnings,
    range_warnings,
    short_tail_warnings,
    variance_warnings,
)
from hyperspy_bethe._survey.checks.model_error import (
    errors_against,
    model_error_warnings,
    relative_model_errors,
)
from hyperspy_bethe._survey.checks.pairing import pairing_warnings
from hyperspy_bethe._survey.checks.saturation import saturation_warnings
from hyperspy_bethe._survey.edges.calibration import (
    low_loss_warnings,
    unused_warnings,
    window_warnings,
)
from hyperspy_bethe._survey.edges.positions import arches, with_positions
from hyperspy_bethe._survey.edges.shells import quantifying_edges
from hyperspy_bethe._survey.local_fit.fits import fit_locally, with_free_terms
from hyperspy_bethe._version import __version__

from .findings import Findings
from .phases import mean_of

_NO_LOW_LOSS = Code.NO_LOW_LOSS("There is no low loss, so plural scattering is uncorrected.")
_ZERO_LOSS_TOO_WIDE = Code.ZERO_LOSS_TOO_WIDE(
    "The zero-loss peak runs into the plasmons, so t/lambda comes out too low. Abundances do not "
    "depend on it."
)


def describe(
    assembly: Assembly,
    job: Job,
    measurement: Measurement,
    findings: Findings,
    by_hand: Sequence[str],
) -> Description:
    """Fit the mean spectrum, run the checks on it, and return all that a result says of its fit.

    `by_hand` lists the changes to the model that `quantify` could not have made.
    """
    spec, spectra, found = assembly.spec, measurement.spectra, measurement.sample
    grid, shells = spec.frame.grid, spec.of_kind(Shell)
    edges = [shell.edge for shell in shells]
    first, last = map(float, grid.energy[spec.in_range][[0, -1]])
    local = [term for term in spec.of_kind(Discrepancy) if term.quantities]
    # In a wedge the thick pixels give most of the mean, and so must give most of its low loss.
    low_loss = mean_of(found.runs, found.run_sizes, job).mean.low_loss if local else None
    mean, record = fitted_curves(
        assembly, job.for_means(), Pixels(found.mean, low_loss, found.variance), found.count
    )
    unseen = findings.still_unseen(spec)
    shown = [edge for edge in edges if edge.element not in unseen]
    present = {edge.element for edge in edges}
    diagnostics = findings.diagnostics_for(edges) + gap_warnings(mean, spec.fitted)
    unnamed = {*findings.unnamed} & {*diagnostics}
    diagnostics += short_tail_warnings(shown, last)
    diagnostics += [_ZERO_LOSS_TOO_WIDE] * measurement.hides_plasmons
    diagnostics += variance_warnings(found.subset.variance, spec.fitted)
    diagnostics += saturation_warnings(measurement, spec.fitted, shells)
    if not job.integrations:
        diagnostics += [] if unnamed else misfit_warnings(mean, job.noise, shown, bool(local))
        diagnostics += [] if local else range_warnings(first, last)
    elements = quantifying_edges(edges, findings.named)
    exposure = _exposure_warnings(assembly, job, measurement, findings, elements, record)
    diagnostics += _input_warnings(spec.fitted, job, measurement, findings) + exposure
    diagnostics += unused_warnings(findings.options.calibration, list(elements.values()))
    diagnostics += low_loss_warnings(findings.options.calibration, spectra.low_loss is not None)
    shared = _shared_errors(assembly, job, measurement, findings, record)
    diagnostics += _overlap_warnings(assembly, record, unseen, shared if local else None)
    relative = relative_model_errors(shared, record) if shared else []
    model_errors = dict(zip((edge.name for edge in edges), relative, strict=False))
    # Without the sum rule an abundance rests on the tail alone, and its large error is no news.
    ruled = list(elements.values()) if findings.options.method == "constrained" else []
    for term in local:
        diagnostics += model_error_warnings(model_errors, dict(term.causes), ruled, record)
    places = {e: spec.quantities.index(Amount(n, INTENSITY)) for e, n in elements.items()}
    showing = {element: k for element, k in places.items() if element not in unseen}
    diagnostics += dose_diagnostics(record, found.count, showing, findings.options)
    if shared and local and (unseen or findings.doubtful):
        noise = record["covariance"] + (found.count > 1) * shared.noise_of(record["loadings"])
        variances = map(np.diag, (square(noise), model_covariance(shared, record)))
        diagnostics += absence_diagnostics(unseen, findings.doubtful, places, record, *variances)
    diagnostics += [_NO_LOW_LOSS] * (spectra.low_loss is None and not measurement.deconvolved)

    settings = Settings(
        version=__version__,
        title=spectra.title,
        elements=elements,
        edges={shell.name: _edge_settings(shell, assembly, findings) for shell in shells},
        references=tuple(term.name for term in spec.of_kind(Reference)),
        options=findings.options,
        dispersion=grid.dispersion,
        energy_range=(first, last),
        masked_ranges=_gaps(grid, spec.in_range),
        masked_pixels=0 if measurement.pixels.skip is None else int(measurement.pixels.skip.sum()),
        low_loss=_low_loss_kind(spectra, findings),
        exposure_ratio=findings.exposure_ratio_of(spectra),
        dark_offset=findings.dark_offset,
        noise=_noise_settings(job, spectra, findings),
        surveyed_pixels=found.count,
        diagnostics=unique(diagnostics),
        changed_by_hand=tuple(dict.fromkeys(by_hand)),
        background="local" if local else "global",
        exposure_contradicted=bool(exposure),
        model_errors=model_errors,
        unseen=tuple(element for element in unseen if element in present),
        cross_section_errors={edge.name: _cross_section_error(edge, findings) for edge in edges},
        standards=_standards_fits(spec, job, spectra, findings),
        aligned_by_edges=bool(findings.drift and findings.drift.patterns),
        resolution=None if findings.has_earlier_noise else _resolution(measurement),
    )
    settings = with_window_warnings(settings)
    atomic = _atomic_edges(assembly, last, unseen)
    low_loss = job.low_loss if low_loss is None else low_loss
    atomic |= arches(spec.frame, mean, record["values"], low_loss, settings, atomic)
    return Description(with_positions(settings, atomic, record), atomic, mean, shared)


def _resolution(measurement: Measurement) -> float:
    """Return the width in eV that the fit takes out of the edges."""
    return 0.0 if measurement.spectra.low_loss is None else float(measurement.resolution)


def with_window_warnings(settings: Settings) -> Settings:
    """Return the settings, with a warning if their windows differ from the calibration's."""
    found = window_warnings(settings.options.calibration, settings.window_widths)
    return settings.with_diagnostics(*found)


def _standards_fits(
    spec: ModelSpec, job: Job, spectra: Spectra, findings: Findings
) -> dict[str, StandardsFit]:
    """Return by element how its standards were fitted, with their noise at the measured gain."""
    noise = job.noise
    gain = noise.gain if spectra.variance is None else noise.gain / noise.slope
    fits = {}
    for term in spec.of_kind(Standards):
        fit, start = (
            findings.standards[term.shell.edge.element],
            float(term.grid.bounds[term.first]),
        )
        shared = gain * np.array(fit.noise) + np.array(fit.rivals)
        fits[term.shell.edge.element] = replace(
            fit, span=(start, fit.span[1]), noise=tuple(map(tuple, shared.tolist()))
        )
    return fits


def _cross_section_error(edge: Edge, findings: Findings) -> float:
    stored = findings.cross_section_errors.get(f"{edge.element}_{edge.subshell}")
    return stored or cross_section_error(edge.element, edge.subshell, edge.bound_states)


def _input_warnings(
    fitted: Bools, job: Job, measurement: Measurement, findings: Findings
) -> list[Diagnostic]:
    """Warn of spectra that were denoised, and of a low loss that does not belong to them."""
    spectra, sample = measurement.spectra, measurement.sample.subset
    estimated = findings.options.gain is None and spectra.variance is None
    found = [DENOISED] * (estimated and is_denoised(sample.counts, fitted, spectra.title))
    if findings.own_low_loss or measurement.deconvolved:
        return found
    return found + pairing_warnings(measurement, fitted, job.noise.offset)


def _exposure_warnings(
    assembly: Assembly,
    job: Job,
    measurement: Measurement,
    findings: Findings,
    elements: dict[str, str],
    mean: AnyArray,
) -> list[Diagnostic]:
    """Check the exposure ratio, with abundances three errors below those in the `mean` record."""
    spec, ratio = assembly.spec, findings.exposure_ratio_of(measurement.spectra)
    apart = measurement.spectra.low_loss is not None and not findings.own_low_loss
    if not (ratio and apart and elements):
        return []
    errors = np.sqrt(np.diag(square(mean["covariance"])).clip(0))
    sure = np.nan_to_num(mean["values"] - 3 * errors).clip(0)
    abundances = {
        element: float(sure[spec.quantities.index(Amount(edge, INTENSITY))])
        for element, edge in elements.items()
    }
    microscope = spec.of_kind(Shell)[0].edge.microscope
    return exposure_warnings(
        measurement, spec.fitted, job.noise.offset, ratio, abundances, microscope
    )


def _shared_errors(
    assembly: Assembly, job: Job, measurement: Measurement, findings: Findings, mean: AnyArray
) -> SharedErrors | None:
    """Return the errors that no averaging of pixels removes, or None if they are not known.

    A local fit has its own. Another fit is compared with a local fit of the mean spectrum.
    """
    spec = assembly.spec
    if job.sharing and job.sharing.errors.weights.size:
        return job.sharing.errors.mapped(np.hstack([assembly.slopes[a] for a in spec.quantities]))
    if job.sharing or mean["status"] or spec.fixed or spec.ties:
        return None
    fits = fit_locally(with_free_terms(spec), measurement, findings, by_phase=False)
    return errors_against(fits, mean) if fits else None


def _overlap_warnings(
    assembly: Assembly, record: AnyArray, unseen: Sequence[str], shared: SharedErrors | None
) -> list[Diagnostic]:
    """Run `overlap_warnings` on the edges that show and whose abundances are free."""
    spec = assembly.spec
    free = {
        spec.quantities.index(amount): shell.edge
        for shell in spec.of_kind(Shell)
        if spec.is_free(amount := Amount(shell.name, INTENSITY))
        if shell.edge.element not in unseen
    }
    places = np.array(list(free), int)
    covariance = square(record["covariance"])[np.ix_(places, places)]
    model = model_covariance(shared, record)[np.ix_(places, places)] if shared else 0 * covariance
    return overlap_warnings(list(free.values()), record["values"][places], covariance, model)


def _atomic_edges(assembly: Assembly, last: float, unseen: Sequence[str]) -> dict[str, Floats]:
    """Return the cross sections for `Description.atomic`, for a fit that ends at `last` eV."""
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


def _edge_settings(shell: Shell, assembly: Assembly, findings: Findings) -> EdgeSettings:
    edge, grid = shell.edge, assembly.spec.frame.grid
    window = shell.hat_window(grid) if Amount(shell.name, HATS) in assembly.hats else None
    unmoved = findings.onsets.get(edge.name) == edge.onset
    return EdgeSettings(
        subshells=tuple(edge.curves),
        tabulated_onset=edge.onset - edge.shift,
        onset=edge.onset,
        onset_source=findings.onset_sources[edge.name] if unmoved else "given",
        window=shell.span(grid),
        width=edge.width,
        step=grid.channels(edge.step) * grid.dispersion if window else None,
        hats=window.count if window else 0,
        sum_rule=bool(window and edge.sum_rule),
        background_window=shell.integrated.background if shell.integrated else None,
        covered=edge.covered,
    )


def _noise_settings(job: Job, spectra: Spectra, findings: Findings) -> NoiseSettings:
    noise = job.noise
    if spectra.variance is not None:
        return NoiseSettings("variance", None, noise.correlation, noise.dark)
    return NoiseSettings(
        "given" if findings.options.gain else "estimated", noise.gain, noise.correlation, noise.dark
    )


def _gaps(grid: Grid, fitted: Bools) -> tuple[Span, ...]:
    """Return the first and last energy of each run of masked channels between fitted ones."""
    changes = np.flatnonzero(np.diff(np.r_[False, fitted, False]))[1:-1].reshape(-1, 2)
    return tuple((float(grid.energy[a]), float(grid.energy[b - 1])) for a, b in changes)


def _low_loss_kind(spectra: Spectra, findings: Findings) -> LowLossKind:
    if spectra.low_loss is None:
        return "none"
    if findings.own_low_loss:
        return "from the signal"
    return "per pixel" if spectra.low_loss.per_pixel else "one"
