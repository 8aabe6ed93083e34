"""Read a model's components as a spec, and make components of a spec's terms."""

from collections.abc import Sequence
from dataclasses import dataclass, replace
from typing import TYPE_CHECKING

import numpy as np
from hyperspy import components1d

from hyperspy_bethe._arrays import Floats
from hyperspy_bethe._spec.assembly import Assembly
from hyperspy_bethe._spec.frame import Frame
from hyperspy_bethe._spec.model_spec import ModelSpec, Tie
from hyperspy_bethe._spec.standards import Standards
from hyperspy_bethe._spec.terms import (
    Amount,
    Background,
    Bounds,
    Offset,
    Reference,
    Role,
    Sampled,
    Shell,
    Term,
)
from hyperspy_bethe._survey.findings import Findings

from .base import BetheComponent, holding, label_of, root_of, stored_values
from .edge import BetheEdge
from .sampling import Sampler, by_parameter
from .smooth import BetheBackground, BetheReference
from .standards import BetheStandards
from .states import State
from .upstream import Component, EELSCLEdge, Parameter

if TYPE_CHECKING:
    from .model import BetheModel

#: A twin function is taken to be linear if it is so at these values of the leader.
_TWIN_PROBES = np.array([0.0, 1.0, 2.7, 1e-9, 1e9])


@dataclass(frozen=True, eq=False)
class Reading:
    """A model read as a spec, with the component of each term and the parameter of each amount.

    A component's constant part has no parameter. Fixed amounts have the current values.
    """

    spec: ModelSpec
    components: dict[str, Component]
    parameters: dict[Amount, Parameter]

    def known_maps(self, assembly: Assembly, shape: tuple[int, ...]) -> Floats | None:
        """Return the fixed amounts of each pixel, or None if all have the current values."""
        maps = {
            amount: stored_values(self.parameters[amount]).reshape((*shape, -1))
            for amount in assembly.spec.fixed
            if amount in self.parameters
        }
        known = assembly.known_values({**assembly.spec.fixed, **maps})
        return known if np.any(known != assembly.known_values()) else None


def component_for(term: Term, findings: Findings) -> Component:
    """Make the component that stands for one term of a spec."""
    component: Component
    if isinstance(term, Shell):
        component = BetheEdge._from(term, findings)
    elif isinstance(term, Background):
        component = BetheBackground(term.reference_energy)
    elif isinstance(term, Reference):
        component = BetheReference(term.pattern, term.grid.offset, term.grid.dispersion)
    elif isinstance(term, Standards):
        component = BetheStandards._from(term)
    elif isinstance(term, Offset):
        component = components1d.Offset()
    else:
        raise TypeError(f"No component stands for {term.name}.")
    component.name, component.convolved = term.name, term.convolved
    return component


def _term_for(component: Component, frame: Frame, sampler: Sampler) -> Term:
    """Return the term that stands for a component. One that is not ours is sampled on the axis."""
    name, convolved = component.name, bool(component.convolved)
    if isinstance(component, BetheComponent):
        return component._term()
    if type(component) is components1d.Offset:
        return Offset(name=name, convolved=convolved)
    role = Role.BACKGROUND if component.isbackground else Role.OTHER
    rows = sampler(component, frame.axis(convolved))
    return Sampled(name=name, convolved=convolved, role=role, rows=rows, kind=component._id_name)


def read_values(model: "BetheModel", state: State, sampler: Sampler = by_parameter) -> Reading:
    """Read the model as a spec with every amount fixed, which is all that drawing it needs."""
    frame, edges = model._frame(), model._bethe_edges
    # A spec keeps the order of terms that have one role, and results list edges by onset.
    ordered = [c for c in edges if c in state.components]
    components: list[Component] = [*ordered, *(c for c in state.components if c not in edges)]
    components = [c for c in components if not isinstance(c, BetheStandards) or c._in_force]
    with holding(state.values):
        terms = {_term_for(component, frame, sampler): component for component in components}
    spec = ModelSpec(frame, tuple(terms), model._channel_switches & (frame.grid.energy > 0))
    parameters = {
        amount: parameter
        for term, component in terms.items()
        for parameter in component.parameters
        if (amount := Amount(term.name, parameter.name)) in spec.sizes
    }
    fixed = {
        amount: np.array(parameters[amount].value if amount in parameters else 1, float, ndmin=1)
        for amount in spec.sizes
    }
    return Reading(replace(spec, fixed=fixed), {t.name: c for t, c in terms.items()}, parameters)


def read_for_fit(model: "BetheModel", state: State, sampler: Sampler = by_parameter) -> Reading:
    """Read the model as a spec to be fitted, with its free, twinned and bounded parameters."""
    energy = model._grid.energy
    in_range = energy[model._channel_switches & (energy > 0)]
    if not in_range.size:
        raise ValueError("No channel is left to fit. Call reset_signal_range.")
    # An edge past the end of the range has no effect on it.
    active = tuple(
        c
        for c in state.components
        if not (isinstance(c, EELSCLEdge) and c.onset_energy.value >= in_range[-1])
    )
    active = tuple(c for c in active if not isinstance(c, BetheStandards) or c._edge in active)
    _check_linear(active)
    reading = read_values(model, replace(state, components=active), sampler)
    following = {Amount(term.name, name) for term in reading.spec.terms for name in term.follows()}
    free = {p: a for a, p in reading.parameters.items() if p.free and a not in following}
    ties = {}
    for amount, parameter in reading.parameters.items():
        if parameter.twin is not None and root_of(parameter) in free and amount not in following:
            slope, intercept = _twin_line(parameter)
            ties[amount] = Tie({free[root_of(parameter)]: np.array([[slope]])}, intercept)
    found = {*free.values(), *ties, *following}
    spec = replace(
        reading.spec,
        bounds={a: Bounds(p.bmin, p.bmax) for a, p in reading.parameters.items() if len(p) == 1},
        ties=ties,
        fixed={a: value for a, value in reading.spec.fixed.items() if a not in found},
    )
    return replace(reading, spec=spec)


def _check_linear(components: Sequence[Component]) -> None:
    """Raise if a free parameter is not linear, or is a vector with a twin or with bounds."""
    parameters = [p for c in components for p in c.parameters]
    if wrong := [label_of(p) for p in parameters if not p._linear and root_of(p).free]:
        raise ValueError(
            f"The constrained solver fits only linear parameters, but {', '.join(wrong)} "
            f"{'is' if len(wrong) == 1 else 'are'} free and not linear. Set free = False, or fit "
            "with optimizer='lm', which ignores the constraints."
        )
    for p in parameters:
        restricted = p.twin or p._twins or p.bmin is not None or p.bmax is not None
        if len(p) > 1 and root_of(p).free and restricted:
            raise ValueError(
                f"{label_of(p)} is a vector, which the solver can neither twin nor bound. Undo "
                "that."
            )


def _twin_line(parameter: Parameter) -> tuple[float, float]:
    """Return the slope and intercept of a twinned parameter against the free one it follows."""
    root, values = root_of(parameter), []
    with np.errstate(all="ignore"):
        for point in _TWIN_PROBES:
            with holding({root: point}):
                values.append(float(parameter.value))
    slope, intercept = values[1] - values[0], values[0]
    line = intercept + slope * _TWIN_PROBES
    if not (np.isfinite(values).all() and np.allclose(values, line, rtol=1e-6, atol=0)):
        raise ValueError(
            f"{label_of(parameter)} follows {label_of(root)} through a twin function that is not "
            "linear. Use a function like '2 * x', or fix them."
        )
    return slope, intercept
