"""Choose the model of a measurement: its edges, their onsets and windows, and the other terms."""

from collections.abc import Iterable, Sequence
from dataclasses import dataclass, replace
from functools import partial
from typing import NamedTuple

from hyperspy_bethe._arrays import Bools, Floats
from hyperspy_bethe._checks import is_auto
from hyperspy_bethe._data.elements import Name, parse_name
from hyperspy_bethe._data.named_edges import no_edge_error
from hyperspy_bethe._data.options import Options
from hyperspy_bethe._data.ranges import Range
from hyperspy_bethe._data.references import reference_patterns
from hyperspy_bethe._detector.measurement import Measurement
from hyperspy_bethe._detector.processing import BACKGROUND_REMOVED
from hyperspy_bethe._diagnostics.codes import Code
from hyperspy_bethe._diagnostics.record import Diagnostic
from hyperspy_bethe._physics.accuracy import cross_section_error
from hyperspy_bethe._printing import phrased
from hyperspy_bethe._spec.discrepancy import DISCREPANCY
from hyperspy_bethe._spec.edge import Edge, check_hat_count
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
from hyperspy_bethe._survey.checks.dead_channels import without_dead
from hyperspy_bethe._survey.checks.dispersion import dispersion_warnings
from hyperspy_bethe._survey.dark_offset import dark_offset
from hyperspy_bethe._survey.edges.calibration import calibrated
from hyperspy_bethe._survey.edges.onsets import has_automatic_onsets, placed_edges
from hyperspy_bethe._survey.edges.ringing import ringing_edges
from hyperspy_bethe._survey.edges.shells import (
    candidate_edges,
    edges_in_range,
    is_minor,
    seen,
    without_faint,
)
from hyperspy_bethe._survey.edges.windows import (
    edges_with_automatic_step,
    integrations,
    with_windows,
)
from hyperspy_bethe._survey.search.naming import Verdict
from hyperspy_bethe._survey.search.presence import (
    ONLY_SAMPLE_SEARCHED,
    check_named_elements,
    is_searched_whole,
    unnamed_warning,
)

from .findings import Findings

#: How often an automatic step may be halved. Narrower hats would hold little but noise.
_MAX_STEP_HALVINGS = 2
#: A reference of this name would be taken for the power laws, which then get another.
_BACKGROUND_NAMES = ("background", "background (power laws)")


@dataclass(frozen=True, eq=False)
class ChosenModel:
    """The `spec` that suits a `measurement`, as yet without the discrepancy of a local fit."""

    measurement: Measurement
    spec: ModelSpec
    findings: Findings


class _Edges(NamedTuple):
    """The edges to fit, and the channels that are left for them."""

    edges: list[Edge]
    fitted: Bools
    #: By edge, where its onset came from.
    sources: dict[str, str]
    #: Which of the named elements show, and which others do.
    verdict: Verdict


def choose_model(own: Range, measurement: Measurement) -> ChosenModel:
    """Make every automatic choice. `quantify` and `create_model` both come through here."""
    options, diagnostics = own.options, [*own.diagnostics, *measurement.diagnostics]
    edges, fitted, sources, verdict = _Edges([], measurement.channels, {}, Verdict())
    if own.names:
        edges, fitted, sources, verdict = _edges(own, measurement, diagnostics)
    unseen = tuple(verdict.unseen)
    shown = _shell_terms(seen(edges, unseen), options, measurement, fitted)
    fitted = without_dead(fitted, shown, measurement, diagnostics)
    references = reference_patterns(options.references, own.grid, fitted)
    _check_names_are_free(references, edges, options)
    plain = _plain_terms(references, measurement, fitted)
    diagnostics += [BACKGROUND_REMOVED] * (measurement.removed is not None)
    offset = _dark_offset(edges, unseen, plain, measurement, fitted, options, diagnostics)
    terms = [*_shell_terms(edges, options, measurement, fitted), *plain]
    dispersion_off = any(found.code == Code.DISPERSION_OFF for found in diagnostics)
    findings = Findings(
        options=(options.with_microscope(own.microscope) if edges else options).kept(),
        named=own.names,
        onsets={edge.name: edge.onset for edge in edges},
        onset_sources={edge.name: sources[edge.name] for edge in edges},
        dark_offset=offset,
        own_low_loss=measurement.own_low_loss,
        joint_ratio=measurement.joint_ratio,
        drift=measurement.drift,
        low_loss_noise=measurement.low_loss_noise,
        background_removed=measurement.removed is not None,
        cross_section_errors={
            f"{e.element}_{e.subshell}": cross_section_error(e.element, e.subshell, e.bound_states)
            for e in edges
        },
        unseen=dict(verdict.unseen),
        doubtful=tuple(e for e in verdict.doubtful if e not in verdict.trusted),
        diagnostics=tuple(diagnostics),
        low_loss_diagnostics=measurement.low_loss_diagnostics,
        unnamed=tuple(unnamed_warning(found, dispersion_off) for found in verdict.unnamed),
    )
    spec = ModelSpec(measurement.frame, (*terms, *([] if offset is None else [Offset()])), fitted)
    return ChosenModel(measurement, spec, findings)


def _edges(own: Range, measurement: Measurement, diagnostics: list[Diagnostic]) -> _Edges:
    """Find which of the named elements' edges are in range, where they start, and their windows."""
    options, names, grid = own.options, own.names, own.grid
    fitted, displacement = measurement.channels, measurement.displacement
    span = tuple(grid.energy[fitted][[0, -1]] - displacement)
    candidates, verdict = candidate_edges(names, span, own.microscope, options), Verdict()
    if not candidates:
        raise no_edge_error(names, span)
    if options.is_local or has_automatic_onsets(options):
        verdict = check_named_elements(candidates, measurement, fitted, options, displacement)
    if verdict.unseen and not is_searched_whole(measurement):
        diagnostics.append(ONLY_SAMPLE_SEARCHED)
    edges, sources = placed_edges(candidates, verdict, options, measurement)
    edges, fitted = edges_in_range(edges, grid, fitted, diagnostics)
    edges = without_faint(edges, names)
    diagnostics += dispersion_warnings([e for e in edges if sources[e.name] == "estimated"])
    if not edges:
        raise no_edge_error(names, span)
    if options.method == "conventional":
        edges = [edge for edge in edges if not is_minor(edge)] or edges
    edges = _with_hats(edges, tuple(verdict.unseen), options, measurement, fitted, diagnostics)
    edges = calibrated(edges, options, diagnostics)
    check_hat_count([edge.window(grid) for edge in edges])
    _report_missing_edges(names, edges, diagnostics)
    return _Edges(edges, fitted, sources, verdict)


def _check_names_are_free(references: Iterable[str], edges: list[Edge], options: Options) -> None:
    """Refuse a reference that has the name of another term or quantity."""
    taken = {DARK_OFFSET, DISCREPANCY}
    taken |= {name for e in edges for name in (e.name, e.element, f"{e.element} standards")}
    for name, members in options.standards.items():
        taken |= {quantity_name(parse_name(name).element, key) for key in members}
    if twice := taken.intersection(references):
        cure = phrased("Pass a dict with other names", "Name it, as in --references standard=FILE")
        raise ValueError(f"A reference cannot be called {twice.pop()!r}. {cure}.")


def fine_structure_for(method: str) -> FineStructure:
    """Return how this `method` of `quantify` treats the channels in an edge's window."""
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
    """Return the terms that are not edges: the references and the power-law background."""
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


def _report_missing_edges(
    names: tuple[Name, ...], edges: list[Edge], diagnostics: list[Diagnostic]
) -> None:
    """Add a diagnostic for each named element that has no edge in range, or only minor ones."""
    for name in names:
        own = [edge for edge in edges if edge.name.startswith(name.edge)]
        if not own:
            diagnostics.append(
                Code.NO_EDGE_IN_RANGE(
                    f"{name.label} has no edge in the fitted range, so it is not quantified.",
                    name.label,
                )
            )
        elif all(map(is_minor, own)):
            diagnostics.append(
                Code.MINOR_EDGE_ONLY(
                    f"{name.element} shows only the minor edge {own[0].element}_{own[0].subshell}, "
                    "which gives a poor abundance.",
                    name.element,
                    subshell=own[0].subshell,
                )
            )


def _dark_offset(
    edges: list[Edge],
    unseen: Sequence[str],
    plain: list[Term],
    measurement: Measurement,
    fitted: Bools,
    options: Options,
    diagnostics: list[Diagnostic],
) -> float | None:
    """Return the mean dark offset in counts, or None if the model is to have no term for it."""
    wanted = options.dark_offset
    if not wanted or (is_auto(wanted) and (not edges or measurement.removed is not None)):
        return None
    # Whatever the method, the fine structure is fitted here: no constant should stand in for it.
    if options.method != "constrained":
        edges = windows_for("constrained", edges, unseen, options, measurement, fitted)
    edges = seen(edges, unseen)
    terms = (*(Shell.of(edge, FineStructure.HATS) for edge in edges), *plain)
    try:
        offset, needed = dark_offset(
            ModelSpec(measurement.frame, terms, fitted),
            measurement.sample.mean,
            measurement.low_loss,
            measurement.noise(None, fitted).gain / measurement.sample.count,
        )
    except ValueError:  # The real design will say what is wrong, if anything is.
        offset, needed = 0.0, False
    if is_auto(wanted) and needed:
        diagnostics.append(
            Code.DARK_OFFSET(
                f"A dark offset of about {offset:.3g} counts is fitted.", counts=offset
            )
        )
    return offset if needed or not is_auto(wanted) else None


def windows_for(
    method: str,
    edges: list[Edge],
    unseen: Sequence[str],
    options: Options,
    measurement: Measurement,
    fitted: Bools,
) -> list[Edge]:
    """Return the edges with the windows that these options would give under another method."""
    other = Options(
        method=method,
        background=options.background,
        GOS=options.GOS,
        fine_structure_width=options.fine_structure_width,
        fine_structure_step=options.fine_structure_step,
    )
    bare = [replace(edge, lead=0.0, width=0.0) for edge in edges]
    return _with_hats(bare, unseen, other, measurement, fitted, [])


def _with_hats(
    edges: list[Edge],
    unseen: Sequence[str],
    options: Options,
    measurement: Measurement,
    fitted: Bools,
    diagnostics: list[Diagnostic],
) -> list[Edge]:
    """Return the edges with their windows, in hats narrow enough to follow their white lines."""
    choose = partial(
        with_windows, edges, unseen, options, measurement.frame.grid, fitted, measurement.resolution
    )
    chosen, narrowed = choose(diagnostics), []
    fitting = options.is_local and fine_structure_for(options.method) is FineStructure.HATS
    automatic = edges_with_automatic_step(options, edges) if fitting else []
    for _ in range(_MAX_STEP_HALVINGS):
        ringing = ringing_edges(seen(chosen, unseen), measurement, fitted) if automatic else []
        automatic = [name for name in automatic if name in ringing]
        narrowed += automatic
        chosen = choose([], narrowed)
    return chosen
