"""The options that `quantify` and `create_model` share."""

from collections.abc import Mapping
from dataclasses import dataclass, field, fields
from typing import Any

import numpy as np

from hyperspy_bethe._checks import check_choice, check_positive, is_auto, is_number
from hyperspy_bethe._physics.cross_section import FORMER_SOURCE, GOS_SOURCES
from hyperspy_bethe._physics.kinematics import Microscope

from .calibration import Calibration
from .elements import parse_name
from .standards import StandardSets

METHODS = ("constrained", "unconstrained", "excluded", "conventional")
BACKGROUNDS = ("local", "global")
LOSS_FUNCTIONS = ("ls", "ML-poisson")

_MICROSCOPE = {
    "beam_energy": ("Acquisition_instrument.TEM.beam_energy", "keV"),
    "convergence_angle": ("Acquisition_instrument.TEM.convergence_angle", "semi-angle in mrad"),
    "collection_angle": (
        "Acquisition_instrument.TEM.Detector.EELS.collection_angle",
        "semi-angle in mrad",
    ),
}


@dataclass(frozen=True, eq=False)
class Options:
    """See `quantify`. What can be checked without the data is checked here."""

    elements: Any = None
    beam_energy: float | None = None
    convergence_angle: float | None = None
    collection_angle: float | None = None
    method: str = "constrained"
    background: str = "local"
    GOS: str = "atomic"
    gos_file_path: Any = None
    bound_states: bool = True
    fine_structure_width: Any = "auto"
    fine_structure_step: Any = "auto"
    onsets: Any = "auto"
    energy_range: Any = None
    references: Any = None
    standards: StandardSets = field(default_factory=dict)
    standard_shift: Any = "auto"
    calibration: Calibration | None = None
    navigation_mask: Any = None
    signal_mask: Any = None
    dark_offset: bool | str = "auto"
    follow_drift: bool = True
    gain: float | None = None
    correlation: Any = None
    loss_function: str = "ls"
    exposure_ratio: float | None = None
    background_window: Any = "auto"
    integration_window: Any = "auto"
    #: Not the user's: a store that version 0.1 began is finished without the later corrections.
    as_recorded: bool = False
    #: Not the user's: the named elements whose edges do not show, and so get no window.
    unseen: tuple[str, ...] = ()
    #: Not the user's: the notes and the warnings on elements that were identified.
    on_elements: tuple[tuple[str, ...], tuple[str, ...]] = ((), ())

    def __post_init__(self) -> None:
        check_choice("method", self.method, METHODS)
        check_choice("background", self.background, BACKGROUNDS)
        check_choice("GOS", self.GOS, GOS_SOURCES)
        check_choice("loss_function", self.loss_function, LOSS_FUNCTIONS)
        check_choice("bound_states", self.bound_states, (True, False))
        check_choice("follow_drift", self.follow_drift, (True, False))
        check_choice("dark_offset", self.dark_offset, ("auto", True, False))
        if isinstance(self.onsets, Mapping):
            _check_energies("onsets", self.onsets)
        else:
            check_choice("onsets", self.onsets, ("auto", "tabulated"), "or a dict of eV by edge")
        _check_energies("fine_structure_width", self.fine_structure_width, zero=True)
        _check_energies("fine_structure_step", self.fine_structure_step)
        for name in ("background_window", "integration_window"):
            _check_energies(name, getattr(self, name), ranges=True)
            if self.method != "conventional" and not is_auto(getattr(self, name)):
                raise ValueError(
                    f"{name} belongs to method='conventional'. Choose that, or leave it out."
                )
        if self.method == "conventional" and (
            self.references is not None or self.loss_function != "ls"
        ):
            raise ValueError("method='conventional' takes neither references nor a loss_function.")
        self._check_standards()
        for name in ("gain", "exposure_ratio"):
            if getattr(self, name) is not None:
                check_positive(name, getattr(self, name))
        if self.energy_range is not None:
            object.__setattr__(self, "energy_range", _interval("energy_range", self.energy_range))
        if self.correlation is not None:
            object.__setattr__(self, "correlation", _correlation(self.correlation))

    def _check_standards(self) -> None:
        if self.standards and self.method in ("excluded", "conventional"):
            raise ValueError(
                f"Standards describe the fine structure, which method={self.method!r} does not "
                "fit. Use the default method."
            )
        shifts, elements = self.standard_shift, {parse_name(n).element for n in self.standards}
        for name, shift in shifts.items() if isinstance(shifts, Mapping) else [(None, shifts)]:
            if not (is_auto(shift) or (is_number(shift) and np.isfinite(shift))):
                raise ValueError(f"standard_shift must be 'auto' or a number of eV, not {shift!r}.")
            if not (is_auto(shift) or (parse_name(name).element in elements if name else elements)):
                raise ValueError(
                    f"standard_shift is given, but {name or 'the fit'} has no standards."
                )

    @property
    def is_local(self) -> bool:
        """The conventional method has a background of its own, whatever `background` says."""
        return self.background == "local" and self.method != "conventional"

    @property
    def has_former_edges(self) -> bool:
        """Whether the edges and their windows are to be those of version 0.1."""
        return self.as_recorded or self.GOS == FORMER_SOURCE

    def optics(self, metadata: Any) -> dict[str, Any]:
        """The microscope's values as given, or else from the metadata, or else None."""
        return {
            name: metadata.get_item(path) if getattr(self, name) is None else getattr(self, name)
            for name, (path, _) in _MICROSCOPE.items()
        }

    def microscope(self, metadata: Any) -> Microscope:
        values = self.optics(metadata)
        missing = [f"{name} ({_MICROSCOPE[name][1]})" for name, v in values.items() if v is None]
        if missing:
            raise ValueError(
                f"The signal's metadata lack {', '.join(missing)}. Pass what is missing by name, "
                "or call set_microscope_parameters on the signal."
            )
        for name, value in values.items():
            if not is_number(value):
                raise TypeError(f"{name} ({_MICROSCOPE[name][1]}) must be a number, not {value!r}.")
        return Microscope(**{name: float(value) for name, value in values.items()})


def options_from(arguments: dict[str, Any]) -> Options:
    return Options(**{f.name: arguments[f.name] for f in fields(Options) if f.name in arguments})


def _check_energies(name: str, given: Any, zero: bool = False, ranges: bool = False) -> None:
    for value in given.values() if isinstance(given, Mapping) else [given]:
        if ranges and isinstance(given, Mapping) and isinstance(value, tuple | list):
            for end in _interval(name, value):
                check_positive(f"{name}, in eV,", end)
        elif not is_auto(value):
            check_positive(f"{name}, in eV,", value, zero)


def _interval(name: str, given: Any) -> tuple[float, float]:
    """An end that is None is open."""
    try:
        first, last = given
        ends = (-np.inf if first is None else float(first), np.inf if last is None else float(last))
    except (TypeError, ValueError):
        ends = (np.nan, np.nan)
    if isinstance(given, str) or not ends[0] < ends[1]:
        raise ValueError(
            f"{name} must be two ascending energies in eV, such as (400, 700), not {given!r}."
        )
    return ends


def _correlation(given: Any) -> tuple[float, ...]:
    try:
        lags = np.trim_zeros(np.array(given, float, ndmin=1), "b")
        valid = lags.ndim == 1 and np.all(np.abs(lags) < 1) and 1 + 2 * lags.sum() > 0
    except (TypeError, ValueError):
        valid = False
    if not valid:
        raise ValueError(
            "correlation lists the noise's correlation between channels 1, 2, ... apart, each "
            f"between -1 and 1, such as (0.5, 0.15), or 0 for none. It cannot be {given!r}."
        )
    return tuple(map(float, lags))
