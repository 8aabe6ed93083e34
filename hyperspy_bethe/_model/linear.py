"""Read a model's components as a linear problem."""

from collections.abc import Iterator
from dataclasses import dataclass, field
from itertools import pairwise
from typing import Any

import numpy as np

from .._arrays import AnyArray, Bools, Floats
from .._fitting.design import Design
from .._setup.curves import Roles
from .._setup.terms import Frame, Term, Ties, assemble
from .._setup.windows import without_windows
from .base import holding, stored_values
from .edge import BetheEdge
from .smooth import BetheBackground, BetheReference


@dataclass(frozen=True)
class State:
    """What is the same for a group of pixels: the active components and the non-linear values."""

    components: tuple[Any, ...]
    values: dict[Any, Any] = field(default_factory=dict)


@dataclass(frozen=True, eq=False)
class Slot:
    """The terms `first` to `stop` belong to `parameter`; a component's constant part has none."""

    component: Any
    parameter: Any
    first: int
    stop: int


@dataclass(frozen=True, eq=False)
class Linear:
    """The terms' amounts are `ties.matrix @ unknowns`, plus `fixed_values()` where fixed."""

    design: Design
    roles: Roles
    ties: Ties
    slots: list[Slot]
    #: For each slot with fixed terms, their values, or None to take the parameter's.
    known: list[tuple[Slot, float | None]]
    edges: list[BetheEdge]
    references: list[BetheReference]
    structured: list[BetheEdge]
    in_range: Bools

    @property
    def hat_slices(self) -> list[tuple[Any, slice]]:
        """Each free fine-structure parameter, with its place among a record's hats."""
        stops = np.cumsum([0, *(hats.count for hats in self.design.hats)])
        places = (slice(start, stop) for start, stop in pairwise(stops))
        return [(e.fine_structure_coeff, p) for e, p in zip(self.structured, places, strict=True)]

    def fixed_values(self) -> Floats:
        """The fixed terms' current values."""
        return np.hstack(
            [[], *(slot.parameter.value if v is None else v for slot, v in self.known)]
        )

    def fixed_maps(self, shape: tuple[int, ...]) -> Floats | None:
        """Their values in each pixel, or None if those are the current ones everywhere."""
        maps = [
            stored_values(slot.parameter).reshape((*shape, -1))
            if v is None
            else np.full((*shape, 1), v)
            for slot, v in self.known
        ]
        stacked = np.concatenate(maps, axis=-1) if maps else None
        return stacked if maps and np.any(stacked != self.fixed_values()) else None


def current_state(model: Any) -> State:
    return State(tuple(model.active_components))


def groups(
    model: Any, components: list[Any], shape: tuple[int, ...]
) -> Iterator[tuple[State, Bools]]:
    """The distinct states of the map with their pixels, the largest group first."""
    switched = [c for c in components if c.active_is_multidimensional]
    components = [c for c in components if c in switched or c.active]
    values = {p: stored_values(p) for c in components for p in c.parameters if not p._linear}
    varying = [
        p
        for p, v in values.items()
        if not np.array_equal(v, np.broadcast_to(v[(0,) * len(shape)], v.shape), equal_nan=True)
    ]
    for parameter in varying:
        if isinstance(parameter.component, BetheEdge) and parameter.name == "onset_energy":
            raise ValueError(
                f"The onset of {parameter.component.name} differs between pixels, but its hats "
                "cannot. Set one onset_energy; a low loss per pixel corrects drift."
            )
    labels = np.zeros(shape, int)
    if switched or varying:
        keys = [
            a.reshape(labels.size, -1)
            for a in [*(c._active_array for c in switched), *(values[p] for p in varying)]
        ]
        labels = np.unique(np.nan_to_num(np.hstack(keys), nan=np.inf), axis=0, return_inverse=True)[
            1
        ].reshape(shape)
    for label in np.argsort(-np.bincount(labels.ravel()), kind="stable"):
        members = labels == label
        pixel = np.unravel_index(np.argmax(members), shape)
        active = tuple(c for c in components if c not in switched or c._active_array[pixel])
        at_pixel = {
            p: tuple(v[pixel]) if len(p) > 1 else float(v[pixel]) for p, v in values.items()
        }
        yield State(active, at_pixel), members


def all_terms(
    state: State, frame: Frame, windows: list[Any], hats_of: list[Any]
) -> tuple[list[Term], list[Slot]]:
    """A term for every linear parameter, and for each hat of the edges in `hats_of`."""
    terms: list[Term] = []
    slots: list[Slot] = []

    def add(component: Any, parameter: Any, rows: Any) -> None:
        name = component.name + (
            f".{parameter.name}" if parameter and len(component.parameters) > 1 else ""
        )
        lower, upper = (
            (parameter.bmin, parameter.bmax) if parameter and len(parameter) == 1 else (None, None)
        )
        slots.append(Slot(component, parameter, len(terms), len(terms) + len(rows)))
        terms.extend(Term(name, row, component.convolved, lower, upper) for row in rows)

    with holding(state.values):
        for component in state.components:
            axis = frame.axis(component.convolved)
            if isinstance(component, BetheEdge):
                add(component, component.intensity, [component._atomic(axis, windows)])
                if component in hats_of and (window := component._window):
                    add(
                        component,
                        component.fine_structure_coeff,
                        np.arange(window.count)[:, None] == window.index(axis),
                    )
            else:
                for parameter, rows in _probe(component, axis):
                    add(component, parameter, rows)
    return terms, slots


def _probe(component: Any, axis: Floats) -> Iterator[tuple[Any, list[Floats]]]:
    """Find a component's terms by evaluating it, with one linear parameter at a time set to 1."""
    linear = [p for p in component.parameters if p._linear]

    def at(amounts: AnyArray) -> Floats:
        parts = np.split(np.asarray(amounts, float), np.cumsum([len(p) for p in linear]))
        values = {
            p: tuple(part) if len(p) > 1 else float(part[0])
            for p, part in zip(linear, parts, strict=False)
        }
        with holding(values), np.errstate(all="ignore"):
            return np.broadcast_to(np.asarray(component.function(axis), float), axis.shape)

    size = sum(map(len, linear))
    constant = at(np.zeros(size))
    rows = np.reshape([at(unit) - constant for unit in np.eye(size)], (size, axis.size))
    trial = np.arange(size) + 2.0
    expected = constant + trial @ rows
    if not np.isfinite(expected).all():
        raise ValueError(
            f"{component.name} is not finite from {axis[0]:g} to {axis[-1]:g} eV. Check its "
            "parameters, or set its convolved attribute to False."
        )
    if not np.allclose(at(trial), expected, rtol=1e-6, atol=1e-9 * np.abs(expected).max()):
        raise ValueError(
            f"{component.name} is not linear in the parameters that it calls linear. Remove it."
        )
    first = 0
    for parameter in linear:
        yield parameter, list(rows[first : first + len(parameter)])
        first += len(parameter)
    if constant.any():
        yield None, [constant]


def linearise(model: Any, state: State, frame: Frame) -> Linear:
    grid, in_range = frame.grid, model._channel_switches & (frame.grid.energy > 0)
    if not in_range.any():
        raise ValueError("No channel is left to fit. Call reset_signal_range.")
    last = grid.energy[in_range][-1]
    # An edge past the end of the range has no effect on it.
    active = [
        c for c in state.components if not (c in model.edges and c.onset_energy.value >= last)
    ]
    state = State(tuple(active), state.values)
    _check_linear(active)
    edges = [c for c in model.edges if c in active and isinstance(c, BetheEdge)]
    with_hats = [edge for edge in edges if edge._window]
    structured = [edge for edge in with_hats if edge.fine_structure_coeff.free]
    terms, slots = all_terms(
        state, frame, [e._window for e in with_hats], [e for e in with_hats if e not in structured]
    )
    ties, known = _ties(terms, slots)

    def unknowns(component: Any) -> list[int]:
        own = [s for s in slots if s.component is component and s.parameter and s.parameter.free]
        return [int(np.argmax(ties.matrix[k])) for s in own for k in range(s.first, s.stop)]

    excluded = [edge for edge in edges if model.method == "excluded" and not edge._window]
    backgrounds = [c for c in active if isinstance(c, BetheBackground)]
    design = assemble(
        frame,
        without_windows([edge._edge for edge in excluded], grid, in_range),
        terms,
        [edge._edge for edge in structured],
        [
            (next(s.first for s in slots if s.component is c), c.reference_energy)
            for c in backgrounds
        ],
        ties,
    )
    roles = Roles(
        edges={e._edge.name: found[0] for e in edges if (found := unknowns(e))},
        background=tuple(k for c in active if c.isbackground for k in unknowns(c)),
        structured=tuple(edge._edge.name for edge in structured),
        windows={
            e._edge.name: (w.start, w.stop) for e in [*with_hats, *excluded] if (w := e._span)
        },
    )
    references = [c for c in active if isinstance(c, BetheReference)]
    return Linear(design, roles, ties, slots, known, edges, references, structured, in_range)


def _root(parameter: Any) -> Any:
    while parameter.twin is not None:
        parameter = parameter.twin
    return parameter


def _label(parameter: Any) -> str:
    return f"{parameter.component.name}.{parameter.name}"


def _check_linear(components: list[Any]) -> None:
    parameters = [p for c in components for p in c.parameters]
    if wrong := [_label(p) for p in parameters if not p._linear and _root(p).free]:
        raise ValueError(
            f"The constrained solver fits only linear parameters, but {', '.join(wrong)} "
            f"{'is' if len(wrong) == 1 else 'are'} free and not linear. Set free = False, or fit "
            "with optimizer='lm', which ignores the constraints."
        )
    for p in parameters:
        if (
            len(p) > 1
            and _root(p).free
            and (p.twin or p._twins or p.bmin is not None or p.bmax is not None)
        ):
            raise ValueError(
                f"{_label(p)} is a vector, which the solver can neither twin nor bound. Undo that."
            )


def _ties(terms: list[Term], slots: list[Slot]) -> tuple[Ties, list[tuple[Slot, float | None]]]:
    free = {s.parameter: s for s in slots if s.parameter and s.parameter.free}
    own = [k for slot in free.values() for k in range(slot.first, slot.stop)]
    if not own:
        raise ValueError(
            "The model has no free linear parameter besides fine structure. Free an intensity or "
            "the background."
        )
    matrix = np.eye(len(terms))[:, own]
    known: list[tuple[Slot, float | None]] = []
    for slot in slots:
        if slot.parameter is None:
            known.append((slot, 1.0))
        elif _root(slot.parameter) not in free:
            known.append((slot, None))
        elif slot.parameter.twin is not None:
            slope, intercept = _affine(slot.parameter)
            matrix[slot.first] = slope * matrix[free[_root(slot.parameter)].first]
            known += [(slot, intercept)] if intercept else []
    fixed = tuple(k for slot, _ in known for k in range(slot.first, slot.stop))
    return Ties(matrix, tuple(terms[k].name for k in own), fixed), known


def _affine(parameter: Any) -> tuple[float, float]:
    """The slope and intercept of a twinned parameter against the free one that it follows."""
    root, points, values = _root(parameter), np.array([0.0, 1.0, 2.7, 1e-9, 1e9]), []
    with np.errstate(all="ignore"):
        for point in points:
            with holding({root: point}):
                values.append(float(parameter.value))
    slope, intercept = values[1] - values[0], values[0]
    if not (
        np.isfinite(values).all()
        and np.allclose(values, intercept + slope * points, rtol=1e-6, atol=0)
    ):
        raise ValueError(
            f"{_label(parameter)} follows {_label(root)} through a twin function that is not "
            "linear. Use a function like '2 * x', or fix them."
        )
    return slope, intercept
