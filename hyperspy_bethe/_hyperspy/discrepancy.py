"""The component that makes a model's fit local."""

import json
from dataclasses import astuple
from typing import Any

import numpy as np
from numpy.typing import ArrayLike

from hyperspy_bethe._arrays import Floats
from hyperspy_bethe._spec.discrepancy import DISCREPANCY, LOADINGS, MOST_CURVES, Discrepancy
from hyperspy_bethe._spec.grid import Grid
from hyperspy_bethe._spec.shared_errors import SharedErrors
from hyperspy_bethe._spec.terms import Amount

from .base import BetheComponent
from .upstream import Component, Parameter


class BetheDiscrepancy(BetheComponent):
    """What the background and the edges' far tails lack, as smooth curves.

    A fit measures them on the mean spectrum of each phase, so that every abundance comes from the
    channels near its edge. Switch it off for the paper's fit.

    Attributes
    ----------
    loadings : Parameter
        How much of each curve a pixel has. They follow from its other parameters, and are not free.
    """

    loadings: Parameter

    def __init__(self) -> None:
        Component.__init__(self, [LOADINGS], linear_parameter_list=[LOADINGS])
        self.name = DISCREPANCY
        self.isbackground, self.convolved = True, False
        self.loadings._number_of_elements = MOST_CURVES
        self.loadings.value, self.loadings.free = (0.0,) * MOST_CURVES, False
        self._adopt(None)
        self._whitelist.update(_curves=None, _state=None)

    def _adopt(self, measured: Discrepancy | None) -> None:
        """Take over the curves of a measured discrepancy, or clear them if there is none.

        `loadings` keeps its size, so curves of zero make up the number.
        """
        self._curves, self._state = np.zeros((MOST_CURVES, 1)), ""
        if measured:
            spare = (0, MOST_CURVES - len(measured.curves))
            weights = np.pad(measured.errors.weights, (spare, (0, 0)))
            slopes = [[*a, np.pad(s, ((0, 0), spare)).tolist()] for a, s in measured.slopes.items()]
            self._curves = np.pad(measured.curves, (spare, (0, 0)))
            self._state = json.dumps(
                {
                    "grid": astuple(measured.grid),
                    "slopes": slopes,
                    "quantities": measured.quantities,
                    "errors": measured.errors.as_json() | {"weights": weights.tolist()},
                    "causes": measured.causes,
                    "absent": measured.absent,
                }
            )

    def _term(self) -> Discrepancy:
        nothing = np.zeros((MOST_CURVES, 0)), *np.zeros((3, 0, 0, 0))
        state = json.loads(self._state or "{}")
        return Discrepancy(
            name=self.name,
            grid=Grid(*state.get("grid", (0.0, 1.0, 1))),
            curves=np.asarray(self._curves),
            slopes={Amount(*amount): np.array(s) for *amount, s in state.get("slopes", ())},
            quantities=tuple(Amount(*amount) for amount in state.get("quantities", ())),
            errors=SharedErrors.from_json(state["errors"]) if state else SharedErrors(*nothing),
            causes=state.get("causes", {}),
            absent=tuple(Amount(*amount) for amount in state.get("absent", ())),
        )

    def function(self, x: ArrayLike) -> Floats:
        """Counts per eV at the energies `x`."""
        return self.function_nd(x, [self.loadings.value])

    def function_nd(self, axis: ArrayLike, parameters_values: Any = None) -> Floats:
        """The same for every pixel."""
        return self._evaluated(axis, parameters_values)
