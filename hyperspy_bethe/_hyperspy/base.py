"""What our components share, a vector parameter that can do without its map, and map helpers."""

from collections.abc import Iterator, Mapping
from contextlib import contextmanager
from types import SimpleNamespace
from typing import TYPE_CHECKING, Any

import numpy as np
from hyperspy.misc.model_tools import CurrentComponentValues
from hyperspy.misc.utils import display
from numpy.typing import ArrayLike

from hyperspy_bethe._arrays import AnyArray, Bools, Floats
from hyperspy_bethe._chunks.compute import Index
from hyperspy_bethe._spec.terms import Sampling, Term

from .upstream import Component, Parameter

if TYPE_CHECKING:
    from .model import BetheModel

#: What a parameter holds for one pixel.
Value = float | tuple[float, ...]


class Editable:
    """A mixin that opens our editors, since HyperSpy's own fail on long vector parameters."""

    def gui(self, display: bool = True, toolkit: str | None = None, **kwargs: Any) -> Any:
        """Open an editor in the notebook. It needs the ``gui`` extra."""
        from hyperspy_bethe._ui.editor import open_editor

        return open_editor(self, display, toolkit, **kwargs)


class BetheComponent(Editable, Component):
    """A component that stands for one of the spec's terms, and leaves its shape to that."""

    def _term(self) -> Term:
        """Return the term of the spec that this component stands for, as it is set now."""
        raise NotImplementedError

    def _evaluated(self, axis: ArrayLike, given: Any) -> Floats:
        """Return counts per eV at the energies `axis`, for the values given to `function_nd`."""
        energy, term, total = np.asarray(axis, float), self._term(), np.zeros(1)
        at = Sampling(energy.ravel(), 1.0, ())
        for name, values in self._maps(given).items():
            values = values if len(getattr(self, name)) > 1 else values[..., None]
            total = total + term.evaluate(name, values, at)
        return total.reshape(total.shape[:-1] + energy.shape)

    def edit_traits(self, view: Any = None, *args: Any, **kwargs: Any) -> Any:
        """hyperspyUI's way to open an editor."""
        from hyperspy_bethe._ui.editor import traits_view

        return super().edit_traits(traits_view(self, view), *args, **kwargs)

    def print_current_values(self, only_free: bool = False) -> None:
        """Print the parameters, a vector one as its root mean square."""
        display(CurrentComponentValues(printable(self), only_free=only_free))

    def _maps(self, given: Any) -> dict[str, AnyArray]:
        """Return the values that `function_nd` works on, by parameter name."""
        if given is None:
            navigating = self._is_navigation_multidimensional
            given = [stored_values(p) if navigating else p.value for p in self.parameters]
        return {p.name: np.asarray(v, float) for p, v in zip(self.parameters, given, strict=True)}


class Coefficients(Parameter):
    """The parameter that holds the heights of an edge's hats. Its `map` is None unless `kept`.

    The map has hundreds of values per pixel, so for a lazy signal it is allocated only on request.
    """

    kept = True

    def _create_array(self) -> None:
        if self.kept:
            super()._create_array()
        else:
            self.map = None

    def fetch(self) -> None:
        if self.map is not None:
            super().fetch()

    def store_current_value_in_array(self) -> None:
        if self.map is not None:
            super().store_current_value_in_array()

    def assign_current_value_to_all(self, mask: Any = None) -> None:
        if self.map is not None:
            super().assign_current_value_to_all(mask)

    def plot(self, **kwargs: Any) -> None:
        if self.map is not None:
            super().plot(**kwargs)

    def export(self, *args: Any, **kwargs: Any) -> None:
        if self.map is not None:
            super().export(*args, **kwargs)

    def as_signal(self, field: str = "values") -> Any:
        if self.map is None:
            raise ValueError(
                "The fine-structure coefficients were not kept. Call multifit(keep_fine_structure="
                "True), or get_result().fine_structure()."
            )
        return super().as_signal(field)


def root_of(parameter: Parameter) -> Parameter:
    """Return the parameter at the end of this one's chain of twins, which is itself if no twin."""
    while parameter.twin is not None:
        parameter = parameter.twin
    return parameter


def label_of(parameter: Parameter) -> str:
    """Return a parameter's name for messages, such as "O_K.intensity"."""
    return f"{parameter.component.name}.{parameter.name}"


def current_index(model: "BetheModel") -> tuple[int, ...]:
    """Return the current pixel's index in array order, which is (0,) for a single spectrum."""
    return tuple(model.axes_manager.indices[::-1]) or (0,)


def current_box(model: "BetheModel") -> Index:
    """Return the slices that cut the current pixel out of a map, and keep its axes."""
    return tuple(slice(i, i + 1) for i in current_index(model))


def bounding_box(members: Bools) -> Index:
    """Return the slices of the smallest box that holds every True pixel."""
    return tuple(slice(int(i.min()), int(i.max()) + 1) for i in np.nonzero(members))


def stored_values(parameter: Parameter, unset: float | None = None, box: Index = ()) -> AnyArray:
    """Return the values in a parameter's map, within `box`. A twin's follow from its leader's.

    A pixel that is not set gets `unset`. It gets the current value instead, as in `multifit`, if
    `unset` is None or no pixel is set.
    """
    if parameter.twin is not None:
        values = stored_values(parameter.twin, unset, box)
        return parameter._twin_function(values) if parameter._twin_function else values
    current = np.asarray(parameter.value, float)
    shape = parameter._axes_manager._navigation_shape_in_array or (1,)
    # The whole map is looked through only if that makes a difference.
    if parameter.map is None or not parameter.map["is_set"][box if unset is None else ()].any():
        return np.broadcast_to(current, (*shape, *current.shape))[box]
    is_set, values = parameter.map["is_set"][box], parameter.map["values"][box]
    if is_set.all():
        return values
    return np.where(
        is_set.reshape(is_set.shape + (1,) * current.ndim),
        values,
        current if unset is None else unset,
    )


@contextmanager
def holding(values: Mapping[Parameter, Value]) -> Iterator[None]:
    """Give parameters other values for a moment, untwinned and with no event."""
    before = {p: (p._Parameter__value, p._Parameter__twin) for p in values}
    try:
        for parameter, value in values.items():
            parameter._Parameter__value, parameter._Parameter__twin = value, None
        yield
    finally:
        for parameter, state in before.items():
            parameter._Parameter__value, parameter._Parameter__twin = state


@contextmanager
def placeholder_maps(model: "BetheModel") -> Iterator[None]:
    """Give parameters without a map one that takes no memory, for code that expects an array."""
    lacking = [p for component in model for p in component.parameters if p.map is None]
    for parameter in lacking:
        parameter.map = np.broadcast_to(np.zeros((), [("is_set", bool)]), model._channels.shape)
    try:
        yield
    finally:
        for parameter in (p for component in model for p in component.parameters):
            if parameter.map.dtype.names == ("is_set",):
                parameter.map = None


def printable(component: Component) -> SimpleNamespace:
    """Return a stand-in for a component in HyperSpy's tables, which print only scalars.

    A vector parameter is shown as its root mean square.
    """

    def scalar(p: Parameter) -> SimpleNamespace:
        shown = {name: getattr(p, name) for name in ("free", "twin", "bmin", "bmax", "_linear")}
        if p._number_of_elements == 1:
            # HyperSpy's statistics take a map to have one axis.
            flat = None if p.map is None else p.map[p.map["is_set"] & np.isfinite(p.map["values"])]
            return SimpleNamespace(name=p.name, value=p.value, std=p.std, map=flat, **shown)
        value, std = (
            None if v is None else float(np.sqrt(np.mean(np.square(v)))) for v in (p.value, p.std)
        )
        return SimpleNamespace(
            name=f"rms of {len(p)} coeff", value=value, std=std, map=None, **shown
        )

    stand_in = type(type(component).__name__, (SimpleNamespace,), {})
    shown = {
        name: getattr(component, name) for name in ("name", "active", "_id_name", "free_parameters")
    }
    made: SimpleNamespace = stand_in(parameters=[scalar(p) for p in component.parameters], **shown)
    return made
