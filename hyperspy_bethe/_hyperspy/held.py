"""Track the values that a fit holds fixed. A pixel's fit is outdated once its own change."""

import zlib
from typing import TYPE_CHECKING

import numpy as np

from hyperspy_bethe._arrays import Ints
from hyperspy_bethe._chunks.compute import Index
from hyperspy_bethe._diagnostics.codes import Code
from hyperspy_bethe._diagnostics.record import warn

from .base import Value, current_box, label_of, root_of, stored_values
from .discrepancy import BetheDiscrepancy
from .edge import BetheEdge
from .states import active_anywhere
from .upstream import Component, Parameter

if TYPE_CHECKING:
    from .model import BetheModel


def _held(component: Component) -> list[Parameter]:
    """Return the parameters of a component that a fit holds fixed, and that may differ by pixel."""
    parameters = [] if isinstance(component, BetheDiscrepancy) else component.parameters
    if isinstance(component, BetheEdge):  # Its onset is the whole map's, and so in the spec.
        parameters = [component.intensity, component.fine_structure_coeff]
        parameters = parameters if component._window else parameters[:1]
    return [p for p in parameters if not (root_of(p).free and root_of(p).component.active)]


def stamps(model: "BetheModel", box: Index = ()) -> Ints:
    """Return for each pixel a hash of which components are on, and of their fixed values.

    Stored models hold these, so the hash is part of their format.
    """
    total = np.zeros(model._channels[box].shape, np.uint64)
    for component in active_anywhere(model):
        seed = zlib.crc32(component._id_name.encode())
        own = np.full(total.shape, seed, np.uint64)
        for parameter in _held(component):
            values = stored_values(parameter, box=box).reshape((*total.shape, -1))
            bits = (np.nan_to_num(values).astype(np.float32) + np.float32(0)).view(np.uint32)
            for column in np.moveaxis(bits, -1, 0):
                own = _mixed(own, column.astype(np.uint64))
        on = component._active_array[box] if component.active_is_multidimensional else True
        total += np.where(on, _mixed(own, _name_hash(component)), np.uint64(0))
    return total.view(np.int64)


def _name_hash(component: Component) -> np.uint64:
    return np.uint64(zlib.crc32(component.name.encode()))


def _mixed(state: np.ndarray, bits: np.ndarray | np.uint64) -> np.ndarray:
    """Return the hash `state` after one step of FNV-1a, taken on whole words."""
    return (state ^ bits) * np.uint64(0x100000001B3)


def remember_values(model: "BetheModel") -> dict[Parameter, Value]:
    """Return every parameter's current value, so that later edits can be told from it."""
    return {p: p.value for component in model for p in component.parameters}


def typed_since_fetched(model: "BetheModel") -> list[Parameter]:
    """Return the fixed parameters whose `value` was set, while their map still has the old one."""
    typed = []
    for parameter in (p for c in model.active_components for p in _held(c)):
        before = model._fetched.get(parameter)
        if parameter.twin is None and before is not None and parameter.value != before:
            here = stored_values(parameter, box=current_box(model)).ravel()
            if np.array_equal(here, np.ravel(before)):
                typed.append(parameter)
    return typed


def spread_typed_values(model: "BetheModel") -> None:
    """Copy a newly set value of a fixed parameter to every pixel, if they all had the same one.

    If the pixels have values of their own, those stay, with a warning.
    """
    for parameter in typed_since_fetched(model):
        if np.all(stored_values(parameter) == np.asarray(model._fetched[parameter])):
            parameter.assign_current_value_to_all()
        else:
            warn(
                Code.VALUE_NOT_APPLIED(
                    f"{label_of(parameter)} has its own value in each pixel, and multifit uses "
                    "those and not the value just set. To use that everywhere, set it and call "
                    "assign_current_value_to_all on the parameter.",
                    label_of(parameter),
                )
            )
