"""What sets a model's pixels apart: components that are off, and values that are not linear."""

from collections.abc import Iterator, Mapping, Sequence
from dataclasses import dataclass, field
from typing import TYPE_CHECKING

import numpy as np

from hyperspy_bethe._arrays import Bools

from .base import Value, stored_values
from .edge import BetheEdge
from .upstream import Component, Parameter

if TYPE_CHECKING:
    from .model import BetheModel


@dataclass(frozen=True)
class State:
    """What a group of pixels shares: its active components and their non-linear values.

    A parameter that is not in `values` has its current value.
    """

    components: tuple[Component, ...]
    values: Mapping[Parameter, Value] = field(default_factory=dict)


def current_state(model: "BetheModel") -> State:
    """Return the state of the current pixel."""
    return State(tuple(model.active_components))


def active_anywhere(model: "BetheModel") -> tuple[Component, ...]:
    """Return the components that are on in at least one pixel."""
    return tuple(
        c for c in model if (c._active_array.any() if c.active_is_multidimensional else c.active)
    )


def groups(
    components: Sequence[Component], shape: tuple[int, ...]
) -> Iterator[tuple[State, Bools]]:
    """Yield each distinct state of the map with a mask of its pixels, the largest group first."""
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
