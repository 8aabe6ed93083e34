"""The component for an element's standards."""

import json
from dataclasses import astuple
from typing import TYPE_CHECKING, Any

import numpy as np
from numpy.typing import ArrayLike

from hyperspy_bethe._arrays import Floats
from hyperspy_bethe._spec.grid import Grid
from hyperspy_bethe._spec.standards import REPLACED, Key, Standards, amount_names

from .base import BetheComponent
from .edge import BetheEdge
from .states import active_anywhere
from .upstream import Component, Parameter

if TYPE_CHECKING:
    from .model import BetheModel


class BetheStandards(BetheComponent):
    """An element's standards, as fine structure of its edge. Made by ``create_model``.

    It adds each standard, and takes the atomic edge away where they reach. What is left over comes
    out of the rest of the edge's window, so that the sum rule holds.

    Attributes
    ----------
    amounts : dict
        By key, each standard's parameter, which is in the units of the edge's ``intensity``. They
        are also attributes, such as ``amount_3``.
    replaced : Parameter
        How much of the atomic edge is taken away. It is a twin of the edge's ``intensity``.
    """

    replaced: Parameter

    def __init__(self, _stored: str, _shapes: ArrayLike) -> None:
        stored = json.loads(_stored)
        self._keys: tuple[Key, ...] = tuple(stored["keys"])
        names = [*amount_names(self._keys), REPLACED]
        Component.__init__(self, names, linear_parameter_list=names)
        self._owner, self._first, self._grid = (
            stored["edge"],
            stored["first"],
            Grid(*stored["grid"]),
        )
        self._shapes = np.array(_shapes, float)
        self.name, self.convolved = f"{self._owner.split('_')[0]} standards", True
        self.replaced.free = False
        for parameter in self.amounts.values():
            parameter.bmin = 0.0
        self._whitelist.update(_stored=("init", _stored), _shapes=("init", self._shapes))

    @classmethod
    def _from(cls, term: Standards) -> "BetheStandards":
        """Make the component for a spec's term of standards."""
        stored = {"keys": term.keys, "edge": term.shell.name, "first": term.first}
        return cls(json.dumps(stored | {"grid": astuple(term.grid)}), term.shapes)

    @property
    def amounts(self) -> dict[Key, Parameter]:
        return dict(zip(self._keys, self.parameters, strict=False))

    @property
    def _edge(self) -> BetheEdge:
        """The model's edge whose fine structure these standards describe."""
        for edge in self.model._bethe_edges if self.model is not None else ():
            if edge._edge.name == self._owner:
                return edge
        raise ValueError(f"{self.name} needs the edge {self._owner} in its model. Remove them too.")

    @property
    def _end(self) -> float:
        """The energy in eV at which the standards end."""
        return float(self._grid.bounds[self._first + self._shapes.shape[1]])

    @property
    def _in_force(self) -> bool:
        """Whether the standards count: as part of the fine structure, they are off when it is."""
        return self._edge._layout.covered is not None and self._edge._window is not None

    def _term(self) -> Standards:
        shell, grid = self._edge._term(), self.model._grid
        first = self._first + round((self._grid.offset - grid.offset) / grid.dispersion)
        return Standards(
            name=self.name,
            element=shell.element,
            convolved=bool(self.convolved),
            shell=shell,
            keys=self._keys,
            shapes=self._shapes[:, max(-first, 0) : grid.size - first],
            first=max(first, 0),
            grid=grid,
        )

    def function(self, x: ArrayLike) -> Floats:
        """Counts per eV at the energies `x`, for a low loss of one count."""
        return self.function_nd(x, [parameter.value for parameter in self.parameters])

    def function_nd(self, axis: ArrayLike, parameters_values: Any = None) -> Floats:
        """The same for every pixel."""
        return self._evaluated(axis, parameters_values) * self._in_force


def settle_windows(model: "BetheModel") -> None:
    """Make each edge's hats start after its standards while those are on, or else fill its window.

    Raises ValueError if standards reach past the window or the end of the spectrum.
    """
    sets = {c._edge: c for c in active_anywhere(model) if isinstance(c, BetheStandards)}
    for edge in model._bethe_edges:
        own = sets.get(edge) if edge.fine_structure_active and edge.active else None
        whole = edge._edge.uncovered().window(model._grid)
        if own and whole and min(whole.stop, model._grid.last) < own._end + model._grid.dispersion:
            raise ValueError(
                f"{own.name} reach to {own._end:.0f} eV, past the window of {edge.name} or the end "
                "of the spectrum. Widen that, switch them off, or make the model again."
            )
        covered = own._end if own and whole else None
        if covered != edge._layout.covered:
            edge._layout = edge._layout._replace(covered=covered)
            edge._resize()
