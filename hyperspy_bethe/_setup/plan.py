"""Make every automatic choice. `quantify` and `create_model` both start here."""

from dataclasses import dataclass, replace
from typing import Any

import numpy as np

from .._arrays import Bools, Floats
from .._fitting.design import Design
from .._inputs import masks
from .._inputs.axes import ascending
from .._inputs.elements import Name, parse_elements
from .._inputs.low_loss import has_zero_loss_peak
from .._inputs.options import Options, is_auto
from .._inputs.references import reference_patterns
from .._inputs.spectra import Spectra, checked_spectra
from .channels import live_channels
from .dark import dark_offset
from .edge import GAP, Edge
from .problem import Problem, surveyed, with_own_low_loss
from .shells import (
    Remarks,
    candidate_edges,
    edges_in_range,
    first_core_onset,
    minor_edge,
    no_edge_error,
    placed_edges,
)
from .terms import Term, assemble, background_terms, check_size
from .windows import with_windows, without_windows

OFFSET = "dark offset"
RESAMPLED = "The low loss was resampled to the dispersion of the core loss."
#: In a spectrum that starts at the zero-loss peak, the fit starts at this share of the first onset.
_PAST_PLASMONS = 0.75


@dataclass(frozen=True, eq=False)
class Plan:
    """`in_range` are the channels to fit before the excluded method removes its windows.

    `offset` is the mean dark offset in counts, or None if there is no term for it. `own_low_loss`
    is how many leading channels of the signal serve as its low loss, if any do.
    """

    problem: Problem
    options: Options
    names: tuple[Name, ...]
    edges: list[Edge]
    onset_sources: dict[str, str]
    references: dict[str, Floats]
    in_range: Bools
    offset: float | None
    own_low_loss: int
    remarks: Remarks

    @property
    def reference_energy(self) -> float:
        return float(self.problem.frame.grid.energy[self.in_range][0])

    @property
    def structured(self) -> list[Edge]:
        """The edges whose fine structure is fitted."""
        if self.options.method not in ("constrained", "unconstrained"):
            return []
        return [edge for edge in self.edges if edge.window(self.problem.frame.grid)]

    def design(self) -> Design:
        """The unknowns are the edges, the references, the background, and the offset if any."""
        frame = self.problem.frame
        grid, fitted = frame.grid, self.in_range
        windows = [window for edge in self.structured if (window := edge.window(grid))]
        terms = [
            Term(
                e.name,
                e.atomic(frame.axis(True), grid.dispersion, windows),
                convolved=True,
                lower=0,
            )
            for e in self.edges
        ]
        terms += [Term(name, p / grid.dispersion, lower=0) for name, p in self.references.items()]
        background = len(terms), self.reference_energy
        terms += background_terms(frame, self.reference_energy)
        if self.offset is not None:
            terms.append(Term(OFFSET, np.full(grid.size, 1 / grid.dispersion)))
        if self.options.method == "excluded":
            fitted = without_windows(self.edges, grid, fitted)
        return assemble(frame, fitted, terms, self.structured, [background])


def make_plan(signal: Any, low_loss: Any, options: Options, need_edges: bool = True) -> Plan:
    spectra = checked_spectra(signal, low_loss, use_variance=options.loss_function == "ls")
    grid, remarks = spectra.grid, Remarks()
    names = _names(signal, options, need_edges)
    microscope = options.microscope(signal.metadata) if names else None
    skip = None
    if options.navigation_mask is not None:
        skip = masks.navigation_mask(options.navigation_mask, spectra.shape, grid.size)
    fitted = _chosen_channels(spectra, options)
    problem = surveyed(spectra, skip)

    own_low_loss = 0
    if grid.zero >= 0:
        onset = first_core_onset(names, grid.last)
        if options.energy_range is None or not np.isfinite(options.energy_range[0]):
            fitted &= grid.energy >= _PAST_PLASMONS * (onset or 0.0)
        if (
            onset
            and low_loss is None
            and has_zero_loss_peak(problem.survey.mean, grid.zero, grid.dispersion)
        ):
            own_low_loss = int(np.searchsorted(grid.energy, onset - 2 * GAP))
            problem = surveyed(with_own_low_loss(spectra, own_low_loss), skip)
        elif names and not onset:
            raise no_edge_error(names, (grid.offset, grid.last))
    fitted = _live(problem, fitted, remarks)
    if spectra.low_loss and spectra.low_loss.resampled:
        remarks.notes.append(RESAMPLED)

    edges: list[Edge] = []
    sources: dict[str, str] = {}
    if microscope:
        span = tuple(grid.energy[fitted][[0, -1]])
        edges = candidate_edges(names, span, microscope, options)
        if edges:
            mean, resolution = np.where(fitted, problem.survey.mean, np.nan), problem.resolution
            edges, sources = placed_edges(
                edges, options, mean, grid, problem.low_loss, problem.frame.zero, resolution
            )
            edges, fitted = edges_in_range(edges, grid, fitted, remarks)
        if not edges:
            raise no_edge_error(names, span)
        if options.method == "conventional":
            edges = [edge for edge in edges if not minor_edge(edge)] or edges
        edges = with_windows(edges, options, grid, fitted, resolution, remarks)
        check_size(edges, grid)
        _remark_on_absences(names, edges, remarks)
    references = reference_patterns(options.references, grid, fitted)
    if taken := {*references} & {OFFSET, *(e.name for e in edges), *(e.element for e in edges)}:
        raise ValueError(
            f"A reference cannot be called {taken.pop()!r}. Pass a dict with other names."
        )
    plan = Plan(
        problem, options, names, edges, sources, references, fitted, None, own_low_loss, remarks
    )
    return _with_dark_offset(plan)


def _names(signal: Any, options: Options, needed: bool) -> tuple[Name, ...]:
    if options.elements is not None:
        names = parse_elements(options.elements)
    else:
        # eXSpy keeps them in a set, whose order changes from run to run.
        names = tuple(sorted(parse_elements(signal.metadata.get_item("Sample.elements", []))))
    if needed and not names and options.references is None:
        raise ValueError(
            "No elements are named, here or in the signal's metadata. Pass them, as in "
            "elements=['Ti', 'O'], or call add_elements on the signal."
        )
    return names


def _chosen_channels(spectra: Spectra, options: Options) -> Bools:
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


def _live(problem: Problem, fitted: Bools, remarks: Remarks) -> Bools:
    live = live_channels(problem.survey.mean, problem.survey.sample.counts)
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


def _with_dark_offset(plan: Plan) -> Plan:
    wanted = plan.options.dark_offset
    if not wanted or (is_auto(wanted) and not plan.edges):
        return plan
    # The choice is made with the fine structure fitted, which no constant should stand in for.
    edges = [replace(edge, sum_rule=True) for edge in plan.edges]
    trial = replace(plan, offset=0.0, options=Options(), edges=edges)
    try:
        offset, needed = dark_offset(
            trial.design(), plan.problem.survey.mean, plan.problem.low_loss
        )
    except ValueError:  # The real design will say what is wrong, if anything is.
        offset, needed = 0.0, False
    if is_auto(wanted):
        if not needed:
            return plan
        plan.remarks.notes.append(f"A dark offset of about {offset:.3g} counts is fitted.")
    return replace(plan, offset=offset)
