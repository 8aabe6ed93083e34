"""Add the user's standards to a chosen model, each set aligned and normalised to these spectra."""

from collections.abc import Container, Mapping
from dataclasses import replace
from typing import Any

import numpy as np
import scipy  # Its `signal` is slow to import, and so is left until it is used.

from hyperspy_bethe._arrays import Floats, Ints
from hyperspy_bethe._checks import is_auto
from hyperspy_bethe._data.elements import parse_name
from hyperspy_bethe._data.options import Options
from hyperspy_bethe._data.standards import MeasuredStandard
from hyperspy_bethe._detector.low_loss.peak import zero_loss_reach
from hyperspy_bethe._detector.measurement import Measurement
from hyperspy_bethe._diagnostics.codes import Code
from hyperspy_bethe._diagnostics.record import Diagnostic
from hyperspy_bethe._solver.job import Job
from hyperspy_bethe._spec.assembly import Assembly, assemble
from hyperspy_bethe._spec.edge import PAST_STANDARDS
from hyperspy_bethe._spec.grid import rebinned
from hyperspy_bethe._spec.model_spec import ModelSpec
from hyperspy_bethe._spec.standards import Key, Standards, StandardsFit
from hyperspy_bethe._spec.terms import ROOM, Shell
from hyperspy_bethe._survey.choosing import ChosenModel
from hyperspy_bethe._survey.edges.shells import quantifying_edges
from hyperspy_bethe._survey.edges.standard_shapes import (
    BEFORE,
    StandardShapes,
    least_reach,
    plasmon_energies,
    reach,
    shapes_of,
)
from hyperspy_bethe._survey.jobs import mean_job
from hyperspy_bethe._survey.standards.rise import SOUGHT

from .alignment import DEPENDENT, Aligner, Alignment
from .groups import Group, groups_for
from .judging import standards_warnings

#: The background is taken from this many eV before the window, or this share of its energy.
_BACKGROUND_WIDTH, _BACKGROUND_SHARE = 40.0, 0.12
#: Standards must cover this many channels.
_MIN_CHANNELS = 4
#: A typical plasmon's energy and width in eV, for spectra without a low loss.
_PLASMON, _PLASMON_WIDTH = 24.0, 16.0
#: A thinner specimen's low loss shows too little of its plasmons.
_MIN_THICKNESS = 0.05
#: The abundances of two groups of pixels can be compared to within this share, besides noise.
_ABUNDANCE_TOLERANCE = 0.03
#: The solver cannot take standards that are the same. A ripple of this share sets them apart, and
#: gives their fractions the errors that they deserve.
_RIPPLE_SHARE = 1e-3


def with_standards(chosen: ChosenModel, options: Options) -> ChosenModel:
    """Return the model with a term for each set of standards in the options.

    Sets whose edge this model does not hold are left out; see `check_all_placed`.
    """
    if not options.standards:
        return chosen
    spec, findings, assembly, job = chosen.spec, chosen.findings, None, None
    for name, members in options.standards.items():
        element = parse_name(name).element
        if element in findings.unseen:
            warning = Code.STANDARDS_WITHOUT_EDGE(
                f"{element} shows no edge, so its standards are not fitted.", element
            )
            findings = replace(findings, diagnostics=(*findings.diagnostics, warning))
        elif shell := _shell_for(name, members, chosen):
            assembly = assembly or assemble(chosen.spec)
            job = job or mean_job(assembly, chosen.measurement, findings.dark_offset)
            given = _given_shift(options.standard_shift, element)
            term, fit, warnings = _placed(shell, members, given, assembly, job, chosen.measurement)
            terms = tuple(term.shell if own is shell else own for own in spec.terms)
            spec = replace(spec, terms=(*terms, term))
            findings = replace(
                findings,
                standards={**findings.standards, element: fit},
                diagnostics=(*findings.diagnostics, *warnings),
            )
    return replace(chosen, spec=spec, findings=findings)


def check_all_placed(
    options: Options, placed: Mapping[str, object], unseen: Container[str]
) -> None:
    """Refuse a set of standards that no fit has `placed`, unless its element is `unseen`."""
    for name, members in options.standards.items():
        element = parse_name(name).element
        if element not in placed and element not in unseen:
            first, last = next(iter(members.values())).energy[[0, -1]]
            raise ValueError(
                f"The standards of {name} run from {first:g} to {last:g} eV, where this fit has no "
                f"edge of {element} with a window of its own. It must be among the elements, in "
                "range, and 15 eV or more before the next edge. Check the standards' axes too."
            )


def _given_shift(given: Any, element: str) -> float | None:
    if isinstance(given, Mapping):
        given = next((v for k, v in given.items() if parse_name(k).element == element), "auto")
    return None if is_auto(given) else float(given)


def _shell_for(
    name: str, members: Mapping[Key, MeasuredStandard], chosen: ChosenModel
) -> Shell | None:
    """Return the best of the element's edges that lie within the first standard, if any does."""
    first, last = next(iter(members.values())).energy[[0, -1]]
    shells = {
        shell.name: shell
        for shell in chosen.spec.of_kind(Shell)
        if shell.name.startswith(parse_name(name).edge) and shell.hat_window(chosen.spec.frame.grid)
        if first - SOUGHT < shell.edge.onset - shell.edge.shift < last + SOUGHT
    }
    best = quantifying_edges([shell.edge for shell in shells.values()], chosen.findings.named)
    return next((shells[edge] for edge in best.values()), None)


def _placed(
    shell: Shell,
    members: Mapping[Key, MeasuredStandard],
    given: float | None,
    assembly: Assembly,
    job: Job,
    measurement: Measurement,
) -> tuple[Standards, StandardsFit, list[Diagnostic]]:
    """Align and normalise one set, and return its term, its summary and its warnings.

    `given` is the user's shift in eV, or None if it is to be estimated.
    """
    spec, edge, grid = assembly.spec, shell.edge, measurement.frame.grid
    shapes = shapes_of(members, edge, _plasmons(measurement, plasmon_energies(edge)))
    start, channels = _channels(shell, spec, edge.onset + reach(edge))
    groups = groups_for(shell, channels, assembly, job, measurement)
    if not groups:
        raise ValueError(
            f"The mean spectrum cannot be fitted, so neither can {edge.element}'s standards."
        )
    expected = edge.onset - shapes.rise
    shift, blur = given or 0.0, 0.0
    if given is None:
        channels = _channels(shell, spec, shapes.end + expected)[1]
        shift, blur = Aligner(shapes, groups, measurement.frame, channels, start).rough_shift(
            expected
        )
    channels = _channels(shell, spec, shapes.end + shift)[1]
    found = Aligner(shapes, groups, measurement.frame, channels, start).align(
        shift, blur, given is None
    )

    scales, errors = _normalised(shapes, found, groups)
    first = min(start, max(int(np.searchsorted(grid.energy, shapes.rise + shift - BEFORE)), 0))
    bounds = grid.bounds[first : channels[-1] + 2]
    rows = scales[:, None] * shapes.in_channels(found.changes, bounds)
    for k in np.flatnonzero(found.distinctness < DEPENDENT):
        rows[k] *= 1 + _RIPPLE_SHARE * np.cos((k + 1) * np.linspace(0, 2 * np.pi, rows.shape[1]))
    covered = Shell.of(replace(edge, covered=float(bounds[-1])), shell.fine_structure)
    term = Standards(
        name=f"{edge.element} standards",
        element=edge.element,
        shell=covered,
        keys=shapes.keys,
        shapes=rows,
        first=first,
        grid=grid,
    )
    fit = _summary(term, shapes, found, groups, scales, errors, given is None)
    return term, fit, standards_warnings(fit, found, groups, expected)


def _channels(shell: Shell, spec: ModelSpec, end: float) -> tuple[int, Ints]:
    """Return the window's first channel, and the fitted ones from before it up to `end` eV.

    They leave room in the window for the local fit's correction if the lines allow that, and else
    two channels, in which the sum rule can be met.
    """
    grid, window = spec.frame.grid, shell.hat_window(spec.frame.grid)
    assert window is not None
    earlier = [w.stop for w in spec.windows if w.start < window.start]
    first = max([window.start - min(_BACKGROUND_WIDTH, _BACKGROUND_SHARE * window.start), *earlier])
    last = min(end - grid.dispersion / 2, window.stop - 2 * grid.dispersion)
    roomy = window.stop - ROOM - max(grid.dispersion, PAST_STANDARDS)
    if roomy > shell.edge.onset + least_reach(shell.edge):
        last = min(last, roomy)
    channels = np.flatnonzero(spec.fitted & (grid.energy > first) & (grid.energy < last))
    if np.sum(grid.energy[channels] > shell.edge.onset) < _MIN_CHANNELS:
        raise ValueError(
            f"The standards of {shell.edge.element} cover fewer than {_MIN_CHANNELS} channels of "
            f"the window of {shell.name}, {window.start:.0f} to {window.stop:.0f} eV. Check "
            "standard_shift and fine_structure_width, or record finer channels."
        )
    return int(np.searchsorted(grid.energy, window.start)), channels


def _plasmons(measurement: Measurement, bounds: Floats) -> Floats:
    """Return the chance of a loss between these bounds in one inelastic event.

    It is the specimen's own if the low loss shows it, and else that of a typical plasmon.
    """
    dispersion, low_loss = measurement.frame.grid.dispersion, measurement.low_loss
    if low_loss.size > 1 and not (measurement.deconvolved or measurement.hides_plasmons):
        top = int(np.argmax(low_loss))
        end = top + zero_loss_reach(measurement.low_losses, dispersion) + 1
        thickness = np.log(max(low_loss.sum() / low_loss[:end].sum(), 1))
        if thickness > _MIN_THICKNESS:
            inelastic = np.where(np.arange(low_loss.size) < end, 0, low_loss) / low_loss[:end].sum()
            once = rebinned(
                inelastic, (np.arange(low_loss.size + 1) - top - 0.5) * dispersion, bounds
            )
            twice = scipy.signal.fftconvolve(once, once)[: once.size]
            return (
                once - twice / 2 + scipy.signal.fftconvolve(twice, once)[: once.size] / 3
            ) / thickness
    energy = (bounds[1:] + bounds[:-1]) / 2
    drude = energy * _PLASMON_WIDTH * _PLASMON**2
    drude /= (energy**2 - _PLASMON**2) ** 2 + (energy * _PLASMON_WIDTH) ** 2
    return drude / drude.sum()


def _normalised(
    shapes: StandardShapes, found: Alignment, groups: list[Group]
) -> tuple[Floats, Floats]:
    """Return the factors that make the shapes one atom's, and their relative errors.

    Each group's amounts should add up to its abundance. Where the groups differ in their states,
    that corrects what the standards say themselves.
    """
    scales, prior_sigma = shapes.scales(found.changes)
    count, amounts = scales.size, found.amounts / scales
    abundances, errors = np.array([(group.abundance, group.error) for group in groups]).T
    used = (abundances > errors) & (amounts.sum(axis=1) > 0)
    if not used.any():
        return scales, np.full(count, prior_sigma)
    amounts, abundances = amounts[used], abundances[used]
    errors = np.hypot(errors[used] / abundances, _ABUNDANCE_TOLERANCE)
    logs = np.zeros(count + 1)  # The last is common to the set, and may have any size.
    for _ in range(3):
        parts = amounts * np.exp(logs[:-1] + logs[-1])
        slopes = np.c_[parts / parts.sum(axis=1, keepdims=True), np.ones(len(parts))]
        rows = np.vstack([slopes / errors[:, None], np.eye(count + 1)[:-1] / prior_sigma])
        misses = np.r_[np.log(abundances / parts.sum(axis=1)) / errors, -logs[:-1] / prior_sigma]
        logs += np.linalg.lstsq(rows, misses, rcond=None)[0]
    variances = np.diag(np.linalg.inv(rows.T @ rows))[:-1]
    return scales / np.exp(logs[:-1] + logs[-1]), np.sqrt(variances)


def _summary(
    term: Standards,
    shapes: StandardShapes,
    found: Alignment,
    groups: list[Group],
    scales: Floats,
    errors: Floats,
    free: bool,
) -> StandardsFit:
    """Return what a result keeps of an alignment, with covariances of the standards' fractions."""
    sizes, changes = np.array([group.size for group in groups]), found.changes
    mean = sizes @ found.amounts / sizes.sum() / scales
    total = mean.sum() or np.inf
    slopes = (np.eye(mean.size) - mean[:, None] / total) / (total * scales)
    noise, model = (slopes @ covariance @ slopes.T for covariance in (found.noise, found.model))
    rivals = np.zeros(noise.shape)
    for chance, _, amounts in found.rivals:
        move = amounts / scales / (np.sum(amounts / scales) or np.inf) - mean / total
        rivals += chance * np.outer(move, move)
    signals = sizes * found.amounts.sum(axis=1) + 1e-300
    width = np.sqrt(8 * np.log(2) * abs(changes.variance))
    return StandardsFit(
        edge=term.shell.name,
        keys=shapes.keys,
        span=(float(term.grid.bounds[term.first]), float(term.grid.bounds[term.channels.stop])),
        shift=changes.shift,
        shift_source="estimated" if free else "given",
        broadening=float(np.copysign(width, changes.variance)),
        plural_scattering=tuple(changes.plural.tolist()),
        continuum=tuple((shapes.lack_continuum + changes.continuum).tolist()),
        misfit=float(np.average(found.misfits, weights=signals)),
        scale_errors=tuple(errors.tolist()),
        noise=tuple(map(tuple, noise.tolist())),
        model=tuple(map(tuple, model.tolist())),
        rivals=tuple(map(tuple, rivals.tolist())),
    )
