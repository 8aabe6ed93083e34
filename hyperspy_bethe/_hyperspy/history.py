"""A model's earlier set-ups, to go back to."""

from typing import NamedTuple

import numpy as np

from hyperspy_bethe._arrays import AnyArray

from .base import Value
from .discrepancy import BetheDiscrepancy
from .edge import BetheEdge
from .model import BetheModel
from .table import OUTDATED
from .upstream import Component, Parameter

#: What a survey sets in a model, besides its components and its range.
_SURVEYED = ("_findings", "_asked", "_low_loss", "_convolution_axis", "_convolved")


class _Held(NamedTuple):
    free: bool
    twin: Parameter | None
    value: Value
    map: AnyArray


class SetUp:
    """A model's set-up at one moment. The fit is no part of it."""

    def __init__(self, model: BetheModel) -> None:
        self._model, self._channels = model, model._channel_switches.copy()
        self._surveyed = {name: getattr(model, name) for name in _SURVEYED}
        self._active = {
            c: c._active_array.copy() if c.active_is_multidimensional else c.active for c in model
        }
        self._edges = {edge: edge._set_up() for edge in model._bethe_edges}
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
            if isinstance(active, np.ndarray):
                component._active_array[...] = active
            else:
                component.active = active
        for edge, set_up in self._edges.items():
            edge._go_back_to(set_up)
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


class History:
    """The set-ups before an editor's changes. They are dropped once anything else changes the
    model, since going back would take that with it.
    """

    def __init__(self, model: BetheModel) -> None:
        self._model, self._earlier = model, list[SetUp]()
        self._outline = self._present_outline()

    def __bool__(self) -> bool:
        if self._earlier and self._outline != self._present_outline():
            self._earlier = []
        return bool(self._earlier)

    def note(self, before: SetUp | None) -> None:
        """Take note that the editor has changed the model, in a step of its own from `before`."""
        self._earlier += [before] if before else []
        self._outline = self._present_outline()

    def undo(self) -> None:
        if not self:
            raise ValueError("The model was changed in code since, so this cannot be undone.")
        self._earlier.pop().restore()
        self.note(None)

    def _present_outline(self) -> object:
        model = self._model
        return (
            [(id(c), [(p.free, id(p.twin)) for p in c.parameters]) for c in model],
            [(edge._state, edge._microscope) for edge in model._bethe_edges],
            [
                c._active_array.tobytes() if c.active_is_multidimensional else c.active
                for c in model
            ],
            [p.map["values"].tobytes() for c in model for p in _amounts(c) if not p.free],
            model._channel_switches.tobytes(),
            (model._findings.options, id(model._low_loss), model._convolved),
        )
