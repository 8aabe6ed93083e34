"""Make every automatic choice. `quantify` and `create_model` both start here."""

from collections.abc import Mapping
from dataclasses import dataclass, replace
from functools import partial
from typing import Any

import numpy as np

from hyperspy_bethe._arrays import Bools, Floats
from hyperspy_bethe._checks import is_auto
from hyperspy_bethe._data import masks
from hyperspy_bethe._data.elements import Name, parse_elements, parse_name
from hyperspy_bethe._data.named_edges import first_core_onset, major_onsets, no_edge_error
from hyperspy_bethe._data.options import Options
from hyperspy_bethe._data.references import reference_patterns
from hyperspy_bethe._data.spectra import Spectra, checked_spectra
from hyperspy_bethe._detector.drift.detection import with_drift
from hyperspy_bethe._detector.drift.displacement import shares_offset
from hyperspy_bethe._detector.ends.dead import live_channels
from hyperspy_bethe._detector.low_loss.sources import Intake, take_in
from hyperspy_bethe._detector.measurement import Measurement
from hyperspy_bethe._detector.processing import BACKGROUND_REMOVED
from hyperspy_bethe._diagnostics.remarks import Remarks
from hyperspy_bethe._io.axes import ascending
from hyperspy_bethe._physics.accuracy import cross_section_error
from hyperspy_bethe._spec.discrepancy import DISCREPANCY
from hyperspy_bethe._spec.edge import Edge, check_size
from hyperspy_bethe._spec.model_spec import ModelSpec
from hyperspy_bethe._spec.standards import quantity_name
from hyperspy_bethe._spec.terms import (
    DARK_OFFSET,
    Background,
    FineStructure,
    Offset,
    Reference,
    Shell,
    Term,
)
from hyperspy_bethe._survey.background.dark_offset import dark_offset
from hyperspy_bethe._survey.checks.dead_channels import without_dead
from hyperspy_bethe._survey.edges.calibration import calibrated
from hyperspy_bethe._survey.edges.ringing import ringing_edges
from hyperspy_bethe._survey.edges.shells import (
    candidate_edges,
    edges_in_range,
    minor_edge,
    placed_edges,
    seen,
    taken_for_others,
    without_faint,
)
from hyperspy_bethe._survey.edges.windows import has_automatic_step, integrations, with_windows
from hyperspy_bethe._survey.onsets.stretch import dispersion_warnings
from hyperspy_bethe._survey.search.naming import Verdict
from hyperspy_bethe._survey.search.presence import (
    ONLY_SURVEYED,
    is_searched_whole,
    presence,
    unnamed_warning,
)

from .findings import Findings

#: In a spectrum that starts at the zero-loss peak, the fit starts at this share of the first onset.
_PAST_PLASMONS = 0.75


#: How often an automatic step may be halved. Narrower hats would hold little but noise.
_NARROWINGS = 2
#: A reference of this name would be taken for the power laws, which then get another.
_BACKGROUND_NAMES = ("background", "background (power laws)")


@dataclass(frozen=True, eq=False)
class ChosenModel:
    measurement: Measurement
    spec: ModelSpec
    findings: Findings


def choose_model(
    signal: Any, low_loss: Any, options: Options, need_edges: bool = True
) -> ChosenModel:
    spectra = checked_spectra(signal, low_loss, use_variance=options.loss_function == "ls")
    grid, remarks = spectra.grid, Remarks(*map(list, options.on_elements))
    names = _names(signal, options, need_edges)
    microscope = options.microscope(signal.metadata) if names else None
    skip = None
    if options.navigation_mask is not None:
        skip = masks.navigation_mask(options.navigation_mask, spectra.shape, grid.size)
    fitted = chosen_channels(spectra, options)
    intake = take_in(spectra, skip, names, options.exposure_ratio, options.as_recorded)
    measurement = intake.measurement
    if grid.zero >= 0 or intake.own:
        fitted &= _past_the_plasmons(intake, names, options)
    fitted = _live(measurement, fitted, remarks)

    edges: list[Edge] = []
    sources: dict[str, str] = {}
    verdict = Verdict()
    on_the_axis: list[str] = []
    if microscope:
        displacement = _displacement(
            intake, np.where(fitted, measurement.sample.mean, np.nan), names
        )
        if options.follow_drift and not options.as_recorded:
            states = {parse_name(name).element for name in options.standards}
            onsets, of_states = (
                [onset + displacement for onset in major_onsets(own)]
                for own in ([n for n in names if (n.element in states) == s] for s in (False, True))
            )
            unmasked = chosen_channels(spectra, replace(options, energy_range=None))
            measurement, fitted = with_drift(
                measurement, onsets, fitted, unmasked, intake.remarks, of_states
            )
        mean = np.where(fitted, measurement.sample.mean, np.nan)
        span = tuple(grid.energy[fitted][[0, -1]] - displacement)
        edges = candidate_edges(names, span, microscope, options)
        if edges and options.is_local and not options.as_recorded:
            verdict = presence(edges, measurement, fitted, options, displacement)
            options = replace(options, unseen=tuple(verdict.unseen))
            remarks.notes += [ONLY_SURVEYED] * (
                bool(verdict.unseen) and not is_searched_whole(measurement)
            )
        if edges:
            placed, sources = _placed(edges, options, mean, measurement, displacement)
            if robbed := taken_for_others(placed, sources, options.unseen, displacement):
                verdict = verdict.without(robbed)
                options = replace(options, unseen=tuple(verdict.unseen))
                placed, sources = _placed(edges, options, mean, measurement, displacement)
            edges = placed
            edges, fitted = edges_in_range(edges, grid, fitted, remarks)
            edges = without_faint(edges, names)
            if not options.as_recorded:
                found = [edge for edge in edges if sources[edge.name] == "estimated"]
                on_the_axis = dispersion_warnings(found)
                remarks.warnings += on_the_axis
        if not edges:
            raise no_edge_error(names, span)
        if options.method == "conventional":
            edges = [edge for edge in edges if not minor_edge(edge)] or edges
        edges = _with_hats(edges, options, measurement, fitted, remarks)
        edges = calibrated(edges, options, remarks)
        check_size([edge.window(grid) for edge in edges])
        _remark_on_absences(names, edges, remarks)
    shown = _shell_terms(seen(edges, options), options, measurement, fitted)
    fitted = without_dead(fitted, shown, measurement, remarks)
    references = reference_patterns(options.references, grid, fitted)
    if taken := {*references} & {
        DARK_OFFSET,
        DISCREPANCY,
        *(e.name for e in edges),
        *(e.element for e in edges),
        *(f"{e.element} standards" for e in edges),
        *(
            quantity_name(parse_name(n).element, k)
            for n, own in options.standards.items()
            for k in own
        ),
    }:
        raise ValueError(
            f"A reference cannot be called {taken.pop()!r}. Pass a dict with other names."
        )
    plain = _plain_terms(references, measurement, fitted)
    remarks.notes += [BACKGROUND_REMOVED] * (measurement.removed is not None)
    offset = _dark_offset(edges, plain, measurement, fitted, options, remarks)
    terms = [*_shell_terms(edges, options, measurement, fitted), *plain]
    findings = replace(
        Findings.given(options),
        named=names,
        onsets={edge.name: edge.onset for edge in edges},
        onset_sources={edge.name: sources[edge.name] for edge in edges},
        dark_offset=offset,
        own_low_loss=intake.own,
        drift=measurement.drift,
        background_removed=measurement.removed is not None,
        cross_section_errors={
            f"{e.element}_{e.subshell}": cross_section_error(e.element, e.subshell, e.bound_states)
            for e in edges
        },
        unseen=dict(verdict.unseen),
        doubtful=tuple(e for e in verdict.doubtful if e not in verdict.trusted),
        unnamed={own.element: unnamed_warning(own, bool(on_the_axis)) for own in verdict.unnamed},
        joint_ratio=intake.exposure_ratio,
        notes=tuple(remarks.notes),
        warnings=tuple(remarks.warnings),
    ).with_low_loss(intake.remarks)
    if microscope:
        findings = findings.with_microscope(microscope)
    spec = ModelSpec(measurement.frame, (*terms, *([] if offset is None else [Offset()])), fitted)
    return ChosenModel(measurement, spec, findings)


def _past_the_plasmons(intake: Intake, names: tuple[Name, ...], options: Options) -> Bools:
    """The channels to fit in a spectrum that starts at the zero-loss peak."""
    grid = intake.measurement.frame.grid
    onset = first_core_onset(names, grid.last)
    if names and not onset:
        raise no_edge_error(names, (grid.offset, grid.last))
    fitted = np.arange(grid.size) >= intake.first
    if options.energy_range is None or not np.isfinite(options.energy_range[0]):
        fitted &= grid.energy >= _PAST_PLASMONS * (onset or 0.0) + intake.own * intake.offset
    return fitted


def _displacement(intake: Intake, mean: Floats, names: tuple[Name, ...]) -> float:
    """How many eV too high the core loss's axis is, if the zero-loss peak shows that."""
    if not intake.offset:
        return 0.0
    if not (intake.own or shares_offset(mean, intake.measurement.frame.grid, names, intake.offset)):
        return 0.0
    intake.remarks.notes.append(
        f"The edges lie {intake.offset:+.1f} eV off too. Their onsets are on the signal's own axis."
    )
    return intake.offset


def _placed(
    edges: list[Edge], options: Options, mean: Floats, measurement: Measurement, displacement: float
) -> tuple[list[Edge], dict[str, str]]:
    """The onsets are sought on the true axis, and put back on the signal's."""
    grid = measurement.frame.grid
    grid = replace(grid, offset=grid.offset - displacement)
    if isinstance(options.onsets, Mapping):
        onsets = {k: v if is_auto(v) else v - displacement for k, v in options.onsets.items()}
        options = replace(options, onsets=onsets)
    edges, sources = placed_edges(
        edges,
        options,
        mean,
        grid,
        measurement.low_loss,
        measurement.frame.zero,
        measurement.resolution,
    )
    return [replace(edge, onset=edge.onset + displacement) for edge in edges], sources


def fine_structure_for(method: str) -> FineStructure:
    others = {"excluded": FineStructure.LEFT_OUT, "conventional": FineStructure.ATOMIC}
    return others.get(method, FineStructure.HATS)


def _shell_terms(
    edges: list[Edge], options: Options, measurement: Measurement, fitted: Bools
) -> list[Shell]:
    shells = [Shell.of(edge, fine_structure_for(options.method)) for edge in edges]
    if options.method != "conventional":
        return shells
    spans = integrations(edges, options, measurement.frame.grid, fitted)
    return [replace(shell, integrated=spans[shell.name]) for shell in shells]


def _plain_terms(
    references: dict[str, Floats], measurement: Measurement, fitted: Bools
) -> list[Term]:
    grid = measurement.frame.grid
    name = _BACKGROUND_NAMES[_BACKGROUND_NAMES[0] in references]
    return [
        *(Reference(name=name, pattern=p, grid=grid) for name, p in references.items()),
        Background(
            name=name,
            reference_energy=float(grid.energy[fitted][0]),
            signed=measurement.removed is not None,
        ),
    ]


def _names(signal: Any, options: Options, needed: bool) -> tuple[Name, ...]:
    if options.elements is not None:
        names = parse_elements(options.elements)
    else:
        # eXSpy keeps them in a set, whose order changes from run to run.
        names = tuple(sorted(parse_elements(signal.metadata.get_item("Sample.elements", []))))
    if needed and not names and options.references is None:
        raise ValueError(
            "No elements are named, here or in the signal's metadata. Pass them, as in "
            "elements=['Ti', 'O'], or call add_elements on the signal. To have them found, "
            "pass elements='auto'."
        )
    return names


def chosen_channels(spectra: Spectra, options: Options) -> Bools:
    grid = spectra.grid
    first, last = options.energy_range or (-np.inf, np.inf)
    slack = 1e-6 * grid.dispersion
    fitted = (grid.energy > 0) & (grid.energy >= first - slack) & (grid.energy <= last + slack)
    if options.signal_mask is not None:
        fitted &= ~ascending(masks.signal_mask(options.signal_mask, grid.size), spectra.descending)
    if not fitted.any():
        raise ValueError(
            f"No channel is left to fit. The axis runs from {grid.offset:g} to {grid.last:g} eV; "
            "check it against energy_range, and signal_mask, in which True leaves a channel out."
        )
    return fitted


def _live(measurement: Measurement, fitted: Bools, remarks: Remarks) -> Bools:
    live = live_channels(measurement.sample.mean, measurement.sample.subset.counts)
    if lost := int(np.sum(fitted & ~live)):
        remarks.notes.append(f"Channels left out as dead or as padding: {lost}.")
    if np.sum(fitted & live) < 12:
        raise ValueError(
            f"Only {np.sum(fitted & live)} channels in the chosen range hold data, too few for a "
            "fit. Widen energy_range, or check signal_mask and the data."
        )
    return fitted & live


def _remark_on_absences(names: tuple[Name, ...], edges: list[Edge], remarks: Remarks) -> None:
    for name in names:
        own = [edge for edge in edges if edge.name.startswith(name.edge)]
        if not own:
            remarks.warnings.append(
                f"{name.edge.rstrip('_')} has no edge in the fitted range, so it is not quantified."
            )
        elif all(map(minor_edge, own)):
            remarks.warnings.append(
                f"{name.element} shows only the minor edge {own[0].element}_{own[0].subshell}, "
                "which gives a poor abundance."
            )


def _dark_offset(
    edges: list[Edge],
    plain: list[Term],
    measurement: Measurement,
    fitted: Bools,
    options: Options,
    remarks: Remarks,
) -> float | None:
    """The mean dark offset in counts, or None if the model is to have no term for it."""
    wanted = options.dark_offset
    if not wanted or (is_auto(wanted) and (not edges or measurement.removed is not None)):
        return None
    # Whatever the method, the fine structure is fitted here: no constant should stand in for it.
    if options.method != "constrained":
        edges = windows_for("constrained", edges, options, measurement, fitted)
    edges = seen(edges, options)
    terms = (*(Shell.of(edge, FineStructure.HATS) for edge in edges), *plain)
    try:
        offset, needed = dark_offset(
            ModelSpec(measurement.frame, terms, fitted),
            measurement.sample.mean,
            measurement.low_loss,
        )
    except ValueError:  # The real design will say what is wrong, if anything is.
        offset, needed = 0.0, False
    if is_auto(wanted) and needed:
        remarks.notes.append(f"A dark offset of about {offset:.3g} counts is fitted.")
    return offset if needed or not is_auto(wanted) else None


def windows_for(
    method: str, edges: list[Edge], options: Options, measurement: Measurement, fitted: Bools
) -> list[Edge]:
    """The edges with the windows that these options would give them under another method."""
    other = Options(
        method=method,
        background=options.background,
        GOS=options.GOS,
        as_recorded=options.as_recorded,
        unseen=options.unseen,
        fine_structure_width=options.fine_structure_width,
        fine_structure_step=options.fine_structure_step,
    )
    bare = [replace(edge, lead=0.0, width=0.0) for edge in edges]
    return _with_hats(bare, other, measurement, fitted, Remarks())


def _with_hats(
    edges: list[Edge], options: Options, measurement: Measurement, fitted: Bools, remarks: Remarks
) -> list[Edge]:
    """The edges with their windows, in hats that can follow their white lines."""
    choose = partial(
        with_windows, edges, options, measurement.frame.grid, fitted, measurement.resolution
    )
    chosen, narrowed = choose(remarks), []
    fitting = options.is_local and fine_structure_for(options.method) is FineStructure.HATS
    automatic = has_automatic_step(options, edges) if fitting else []
    for _ in range(_NARROWINGS):
        ringing = ringing_edges(seen(chosen, options), measurement, fitted) if automatic else []
        automatic = [name for name in automatic if name in ringing]
        narrowed += automatic
        chosen = choose(Remarks(), narrowed)
    return chosen
