"""Change what a model was made with, as if it had been made so."""

from dataclasses import replace
from typing import Any

import numpy as np

from hyperspy_bethe._checks import is_auto
from hyperspy_bethe._data import masks
from hyperspy_bethe._data.elements import changed_by_edge, of_elements
from hyperspy_bethe._data.options import Options
from hyperspy_bethe._data.ranges import only
from hyperspy_bethe._io.axes import ascending, energy_grid

from .creation import set_up
from .discrepancy import BetheDiscrepancy
from .edge import BetheEdge
from .model import BetheModel
from .smooth import BetheBackground

_OF_WINDOWS = {"fine_structure_width": "_own_width", "fine_structure_step": "fine_structure_step"}


def elements_of(model: BetheModel) -> list[str]:
    """Return the names that were given for a model's edges, and those of edges added since."""
    surveyed = {edge.split("_")[0] for edge in model._findings.onsets}
    present = dict.fromkeys(edge.element for edge in model._bethe_edges)
    names = [own for own in model._findings.named if own.element not in surveyed - {*present}]
    named = {own.element for own in names}
    return [own.label for own in names] + [e for e in present if e not in named]


def present_options(model: BetheModel) -> Options:
    """Return the options that `create_model` would take for the model, with its changes by hand."""
    findings, edges = model._current_findings(), {e._edge.name: e for e in model._bethe_edges}
    local = any(isinstance(c, BetheDiscrepancy) for c in model)
    asked, channels = model._asked or (Options(background="local" if local else "global"), None)
    onsets = {name: edge.onset_energy.value for name, edge in edges.items()}
    given = {
        name: onset
        for name, onset in onsets.items()
        if onset != findings.onsets.get(name, onset - edges[name]._edge.shift)
        or (not model._asked and findings.onset_sources.get(name) == "given")
    }
    changes = {"onsets": changed_by_edge(asked.onsets, given, onsets)}
    for option, attribute in _OF_WINDOWS.items():
        present = {name: getattr(edge, attribute) for name, edge in edges.items()}
        by_hand = {name: present[name] for name, e in edges.items() if option in e._by_hand}
        changes[option] = changed_by_edge(getattr(asked, option), by_hand, present)
    if channels is None or np.any(channels != model._channel_switches):
        changes |= _range_options(model, asked)
    options = replace(asked.with_kept(findings.options), **changes)
    return replace(options, elements=elements_of(model), navigation_mask=model._skip)


def _range_options(model: BetheModel, asked: Options) -> dict[str, Any]:
    """Return the `energy_range` and the `signal_mask` that give the model's channels."""
    fitted, energy = model._channel_switches, model._grid.energy
    if fitted.sum() < 2:
        return {}
    first, last = energy[fitted][[0, -1]]
    gaps = (first < energy) & (energy < last) & ~fitted
    descending = energy_grid(model._owner, "the signal")[1]
    if (given := only(asked.signal_mask)) is not None:  # It still holds outside the range.
        outside = (energy < first) | (last < energy)
        gaps |= outside & ascending(masks.signal_mask(given, energy.size), descending)
    mask = ascending(gaps, descending) if gaps.any() else None
    return {"energy_range": (first, last), "signal_mask": mask}


def revise(model: BetheModel, **changes: Any) -> None:
    """Survey the model's signal again with some other options, and keep its changes by hand."""
    if model._standards and not model._asked and "standards" not in changes:
        raise ValueError(
            "This model was stored or sliced, and so no longer has the spectra of its standards. "
            "Give the standards again, or drop them."
        )
    before = present_options(model)
    options = replace(before, **changes)
    theirs = [edge.name for edge in model.edges if not isinstance(edge, BetheEdge)]
    if theirs and options.optics(model.signal.metadata) != before.optics(model.signal.metadata):
        raise ValueError(
            f"eXSpy's edge {theirs[0]} would keep the old microscope. Remove it first."
        )
    if not is_auto(options.elements):
        options = replace(options, standards=of_elements(options.standards, options.elements))
    unconvolved = model.low_loss is not None and not model.convolved
    set_up(model, options.lenient(), any(isinstance(c, BetheBackground) for c in model))
    model._convolved &= not unconvolved
    for edge in model._bethe_edges:
        edge._by_hand = frozenset()  # The options hold them now.
