"""Change what a model was made with, as if it had been made so, and take such changes back."""

from collections.abc import Mapping
from dataclasses import replace
from typing import Any, NamedTuple

import numpy as np

from hyperspy_bethe._arrays import AnyArray
from hyperspy_bethe._checks import is_auto
from hyperspy_bethe._data.elements import SomeEdges, changed_by_edge, parse_elements, parse_name
from hyperspy_bethe._data.options import Options
from hyperspy_bethe._io.axes import ascending, energy_grid

from .base import Value
from .creation import set_up
from .discrepancy import BetheDiscrepancy
from .edge import BetheEdge
from .model import BetheModel
from .smooth import BetheBackground
from .table import OUTDATED
from .upstream import Component, Parameter

#: What a survey sets in a model, besides its components and its range.
_SURVEYED = ("_findings", "_asked", "_low_loss", "_convolution_axis", "_convolved")
_OF_WINDOWS = {"fine_structure_width": "_own_width", "fine_structure_step": "fine_structure_step"}


def elements_of(model: BetheModel) -> list[str]:
    """Return the names that were given for a model's edges, and those of edges added since."""
    surveyed = {edge.split("_")[0] for edge in model._findings.onsets}
    present = dict.fromkeys(edge.element for edge in model._bethe_edges)
    names = [own for own in model._findings.named if own.element not in surveyed - {*present}]
    named = {own.element for own in names}
    return [own.edge.rstrip("_") for own in names] + [e for e in present if e not in named]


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
        changes |= _range_options(model)
    options = replace(asked.with_kept(findings.options), **changes)
    return replace(options, elements=elements_of(model), navigation_mask=model._skip)


def _range_options(model: BetheModel) -> dict[str, Any]:
    """Return the `energy_range` and the `signal_mask` that give the model's channels."""
    fitted, energy = model._channel_switches, model._grid.energy
    if fitted.sum() < 2:
        return {}
    first, last = energy[fitted][[0, -1]]
    gaps = (first < energy) & (energy < last) & ~fitted
    descending = energy_grid(model._owner, "the signal")[1]
    mask = ascending(gaps, descending) if gaps.any() else None
    return {"energy_range": (first, last), "signal_mask": mask}


def revise(model: BetheModel, **changes: Any) -> None:
    """Survey the model's signal again with some other options, and keep its changes by hand."""
    if model._standards and not model._asked and "standards" not in changes:
        raise ValueError(
            "This model was stored or sliced, and so no longer has the spectra of its standards. "
            "Give the standards again, or drop them."
        )
    options = replace(present_options(model), **changes)
    if not is_auto(options.elements):  # Standards go with their element.
        named = {name.element for name in parse_elements(options.elements)}
        sets = {e: own for e, own in options.standards.items() if parse_name(e).element in named}
        options = replace(options, standards=sets)
    by_edge = {name: getattr(options, name) for name in ("onsets", *_OF_WINDOWS)}
    lenient: dict[str, Any] = {
        name: SomeEdges(own) for name, own in by_edge.items() if isinstance(own, Mapping)
    }
    set_up(model, replace(options, **lenient), any(isinstance(c, BetheBackground) for c in model))
    for edge in model._bethe_edges:
        edge._by_hand = frozenset()  # The options hold them now.


class _Held(NamedTuple):
    free: bool
    twin: Parameter | None
    value: Value
    map: AnyArray


class SetUp:
    """A model's set-up at one moment, to go back to. The fit is no part of it."""

    def __init__(self, model: BetheModel) -> None:
        self._model, self._channels = model, model._channel_switches.copy()
        self._surveyed = {name: getattr(model, name) for name in _SURVEYED}
        self._active = {component: component.active for component in model}
        self._edges = {
            edge: (edge._curves, edge._microscope, edge._state, edge._full_width, edge._by_hand)
            for edge in model._bethe_edges
        }
        self._amounts = {
            p: _Held(p.free, p.twin, p.value, None if p.free else p.map.copy())
            for component in model
            for p in _amounts(component)
        }

    def restore(self) -> None:
        model = self._model
        for name, value in self._surveyed.items():
            setattr(model, name, value)
        model._channel_switches[:], model._fitted_as = self._channels, model._fitted_as and OUTDATED
        for component in [c for c in model if c not in self._active]:
            model.remove(component)
        for component, active in self._active.items():
            if component not in model:
                model.append(component)
            if component.active != active:
                component.active = active
        for edge, (curves, microscope, state, full_width, by_hand) in self._edges.items():
            assert microscope
            edge._take(curves, microscope)
            edge._state = state
            edge._full_width, edge._by_hand = full_width, by_hand
        for parameter, held in self._amounts.items():
            parameter.twin = held.twin
            if not held.twin:
                parameter.free = held.free
            if not (held.free or held.twin):
                parameter.value, parameter.map[...] = held.value, held.map
        model._classify_components()


def _amounts(component: Component) -> list[Parameter]:
    """Return the parameters that are single numbers, and no part of an edge's shape."""
    if isinstance(component, BetheEdge | BetheDiscrepancy):
        return [component.intensity] if isinstance(component, BetheEdge) else []
    return [p for p in component.parameters if len(p) == 1]
