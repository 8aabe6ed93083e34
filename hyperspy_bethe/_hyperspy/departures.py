"""Find what a model holds that no call to `quantify` would give it."""

from collections.abc import Iterator

from hyperspy_bethe._data.named_edges import is_faint
from hyperspy_bethe._data.options import Options
from hyperspy_bethe._detector.measurement import Measurement
from hyperspy_bethe._physics.edges import subshells
from hyperspy_bethe._spec.discrepancy import Discrepancy
from hyperspy_bethe._spec.model_spec import ModelSpec
from hyperspy_bethe._spec.standards import Standards
from hyperspy_bethe._spec.terms import Background, FineStructure, Offset, Reference, Sampled, Shell
from hyperspy_bethe._survey.choosing import windows_for
from hyperspy_bethe._survey.edges.shells import edges_in_range
from hyperspy_bethe._survey.findings import Findings


def departures(spec: ModelSpec, findings: Findings, measurement: Measurement) -> list[str]:
    """Return how a spec differs from any that `quantify` would choose.

    Each is a clause for the user, such as "O_K.intensity is fixed".
    """
    found = [
        *_in_amounts(spec),
        *_in_terms(spec, findings),
        *_in_shells(spec, findings, measurement),
    ]
    live = measurement.live
    return found + ["dead channels are fitted"] * bool((spec.in_range & ~live).any())


def _in_amounts(spec: ModelSpec) -> Iterator[str]:
    """Yield a clause for each amount that is fixed, is twinned or has bounds of its own."""
    for amount in spec.sizes:
        term = spec.term(amount.term)
        if isinstance(term, Sampled | Discrepancy):
            continue
        if amount.name in term.follows():
            continue
        if amount in spec.fixed:
            yield f"{'.'.join(amount)} is fixed"
        elif amount in spec.ties:
            yield f"{'.'.join(amount)} is twinned"
        elif spec.bounds_of(amount) != term.default_bounds(amount.name):
            yield f"{'.'.join(amount)} has bounds of its own"


def _in_terms(spec: ModelSpec, findings: Findings) -> Iterator[str]:
    """Yield a clause for each term that was added, switched off or convolved by hand."""
    for term in spec.of_kind(Sampled):
        yield f"{term.name} was added"
    if len(spec.of_kind(Standards)) != len(findings.standards):
        yield "standards were switched off"
    if len(spec.of_kind(Background)) != 1:
        yield "the background is not the usual one"
    if len(spec.of_kind(Offset)) != (findings.dark_offset is not None):
        yield "an offset was added or switched off"
    for other in (*spec.of_kind(Background), *spec.of_kind(Reference), *spec.of_kind(Offset)):
        if other.convolved and spec.frame.length > 1:
            yield f"{other.name} is convolved"


def _in_shells(spec: ModelSpec, findings: Findings, measurement: Measurement) -> Iterator[str]:
    """Yield a clause for each edge that is missing, cut by the range or set up unusually."""
    shells, grid = spec.of_kind(Shell), spec.frame.grid
    edges = [shell.edge.uncovered() for shell in shells]
    asked = Options(
        fine_structure_width={s.name: s.edge.width if s.span(grid) else 0 for s in shells},
        fine_structure_step={s.name: s.edge.step for s in shells},
    )
    usual = windows_for(
        findings.options.method,
        edges,
        findings.still_unseen(spec),
        asked,
        measurement,
        spec.in_range,
    )
    kept, channels = edges_in_range(edges, grid, spec.in_range, [])
    kept_curves = {edge.name: list(edge.curves) for edge in kept}
    first, last = grid.energy[spec.in_range][[0, -1]]
    for shell, expected in zip(shells, usual, strict=True):
        edge, with_hats = shell.edge.uncovered(), shell.fine_structure is FineStructure.HATS
        window = edge.window(grid) if shell.span(grid) else None
        if window != expected.window(grid) or (
            window and with_hats == (findings.options.method == "excluded")
        ):
            yield f"the window of {edge.name} is not the usual one"
        elif window and with_hats and edge.sum_rule != expected.sum_rule:
            yield f"the sum rule was set for {edge.name} alone"
        if not shell.convolved and spec.frame.length > 1:
            yield f"{edge.name} is not convolved"
        if kept_curves.get(edge.name) != list(edge.curves):
            yield f"the range cuts into {edge.name}"
        for subshell in subshells(edge.element):
            name = f"{edge.element}_{subshell.shell}"
            own = next((e for e in edges if e.name == name), None)
            lacking = own is None or subshell.onset < own.onset - own.shift
            offered = subshell.major or findings.options.GOS != "hydrogenic"
            offered &= not subshell.added or (
                findings.options.GOS == "atomic" and not is_faint(subshell)
            )
            if lacking and offered and first < subshell.onset + edge.shift < last:
                yield f"{subshell.label} is in range but not in the model"
    if shells and (channels != spec.in_range).any():
        yield "the range ends too near an edge"
