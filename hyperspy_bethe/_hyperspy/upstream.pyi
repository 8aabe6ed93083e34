from collections.abc import Callable, Iterator, Sequence
from typing import Any, Self

from .._arrays import Bools, Floats

class Parameter:
    name: str
    units: str
    #: A float, or a tuple of them.
    value: Any
    std: Any
    free: bool
    bmin: float | None
    bmax: float | None
    twin: Parameter | None
    twin_function_expr: str
    #: None, or an array with the fields "values", "std" and "is_set".
    map: Any
    component: Component
    events: Any
    _axes_manager: Any
    _bounds: Any
    _linear: bool
    _number_of_elements: int
    _twins: set[Parameter]
    _twin_function: Callable[[Any], Any] | None
    _Parameter__twin: Parameter | None
    _Parameter__value: Any
    def __len__(self) -> int: ...
    def _create_array(self) -> None: ...
    def fetch(self) -> None: ...
    def store_current_value_in_array(self) -> None: ...
    def assign_current_value_to_all(self, mask: Any = None) -> None: ...
    def plot(self, **kwargs: Any) -> None: ...
    def export(self, *args: Any, **kwargs: Any) -> None: ...
    def as_signal(self, field: str = "values") -> Any: ...

class Component:
    name: str
    active: bool
    active_is_multidimensional: bool
    convolved: bool
    isbackground: bool
    parameters: Sequence[Parameter]
    #: Ours, another of HyperSpy's, or None.
    model: Any
    events: Any
    _active_array: Bools
    _axes_manager: Any
    _id_name: str
    _is_navigation_multidimensional: bool
    _position: Parameter | None
    _whitelist: dict[str, Any]
    def __init__(self, names: Sequence[str], linear_parameter_list: Sequence[str]) -> None: ...
    def function(self, x: Any, /) -> Floats: ...
    def as_dictionary(self, fullcopy: bool = True) -> dict[str, Any]: ...
    def edit_traits(self, view: Any = None, *args: Any, **kwargs: Any) -> Any: ...

class EELSCLEdge(Component):
    intensity: Parameter
    onset_energy: Parameter
    free_onset_energy: bool
    effective_angle: Parameter
    def set_microscope_parameters(
        self, E0: float, alpha: float, beta: float, energy_scale: float | None = None
    ) -> None: ...
    def free_fine_structure(self) -> None: ...
    def _set_fine_structure_coeff(self) -> None: ...

class EELSModel:
    signal: Any
    axes_manager: Any
    axis: Any
    chisq: Any
    dof: Any
    events: Any
    p0: Any
    edges: list[EELSCLEdge]
    active_components: tuple[Component, ...]
    _active_edges: list[EELSCLEdge]
    _background_components: list[Component]
    _channel_switches: Bools
    _convolution_axis: Floats | None
    _convolved: bool
    _low_loss: Any
    _slicing_whitelist: dict[str, str]
    _suspend_auto_fine_structure_width: bool
    _suspend_update: bool
    _whitelist: dict[str, Any]
    def __init__(
        self, signal: Any, auto_background: bool, auto_add_edges: bool, GOS: str
    ) -> None: ...
    def __iter__(self) -> Iterator[Component]: ...
    def __contains__(self, component: object) -> bool: ...
    @property
    def convolved(self) -> bool: ...
    @property
    def red_chisq(self) -> Any: ...
    def remove(self, thing: Component) -> None: ...
    def set_all_edges_intensities_positive(self) -> None: ...
    def unset_all_edges_intensities_positive(self) -> None: ...
    def two_area_background_estimation(self, E1: Any, E2: Any, powerlaw: Any) -> None: ...
    def as_dictionary(self, fullcopy: bool = True) -> dict[str, Any]: ...
    def fit(self, *args: Any, **kwargs: Any) -> Any: ...
    def multifit(self, *args: Any, **kwargs: Any) -> None: ...
    def fetch_stored_values(self, only_fixed: bool = ..., update_on_resume: bool = ...) -> None: ...
    def update_plot(self, render_figure: bool = ..., update_ylimits: bool = ...) -> None: ...
    def save_parameters2file(self, filename: str) -> None: ...
    def load_parameters_from_file(self, filename: str) -> None: ...
    def _calculate_chisq(self) -> None: ...
    def _get_current_data(
        self,
        onlyactive: bool,
        component_list: Any,
        binned: bool | None,
        ignore_channel_switches: bool,
    ) -> Any: ...
    def _get_component(self, thing: Component | str | int) -> Component: ...
    def _load_dictionary(self, dictionary: dict[str, Any]) -> Self: ...
    def _set_p0(self) -> None: ...
