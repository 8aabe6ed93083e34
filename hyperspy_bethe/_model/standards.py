"""The component for an element's standards."""

import json
from dataclasses import astuple
from typing import Any

import numpy as np
from numpy.typing import ArrayLike

from .._arrays import Floats
from .._inputs.axes import Grid
from .._inputs.standards import Key
from .._spec.standards import REPLACED, Standards, amount_names
from .base import BetheComponent
from .edge import BetheEdge
from .upstream import Component, Parameter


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
        stored = {"keys": term.keys, "edge": term.shell.name, "first": term.first}
        return cls(json.dumps(stored | {"grid": astuple(term.grid)}), term.shapes)

    @property
    def amounts(self) -> dict[Key, Parameter]:
        return dict(zip(self._keys, self.parameters, strict=False))

    @property
    def _edge(self) -> BetheEdge:
        for edge in self.model._bethe_edges if self.model is not None else ():
            if edge._edge.name == self._owner:
                return edge
        raise ValueError(f"{self.name} needs the edge {self._owner} in its model. Remove them too.")

    def _term(self) -> Standards:
        shell = self._edge._term()
        return Standards(
            name=self.name,
            element=shell.element,
            convolved=bool(self.convolved),
            shell=shell,
            keys=self._keys,
            shapes=self._shapes,
            first=self._first,
            grid=self._grid,
        )

    def function(self, x: ArrayLike) -> Floats:
        """Counts per eV at the energies `x`, for a low loss of one count."""
        return self.function_nd(x, [parameter.value for parameter in self.parameters])

    def function_nd(self, axis: ArrayLike, parameters_values: Any = None) -> Floats:
        """The same for every pixel."""
        return self._evaluated(axis, parameters_values)
