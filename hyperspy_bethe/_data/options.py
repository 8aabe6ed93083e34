"""The one record of what the user asked for, on every route."""

from collections.abc import Mapping
from dataclasses import asdict, dataclass, field, replace
from typing import Any

import numpy as np

from hyperspy_bethe._checks import check_choice, check_positive, is_auto, is_number
from hyperspy_bethe._physics.cross_section import FORMER_SOURCE, GOS_SOURCES
from hyperspy_bethe._physics.kinematics import Microscope
from hyperspy_bethe._printing import phrased

from .calibration import Calibration, calibration_from
from .elements import SomeEdges, parse_name
from .standards import StandardSets

METHODS = ("constrained", "unconstrained", "excluded", "conventional")
BACKGROUNDS = ("local", "global")
LOSS_FUNCTIONS = ("ls", "ML-poisson")
#: Fewer pixels than this show nothing of how a map varies.
FEWEST_TO_DENOISE = 9

_MICROSCOPE = {
    "beam_energy": ("Acquisition_instrument.TEM.beam_energy", "keV"),
    "convergence_angle": ("Acquisition_instrument.TEM.convergence_angle", "semi-angle in mrad"),
    "collection_angle": (
        "Acquisition_instrument.TEM.Detector.EELS.collection_angle",
        "semi-angle in mrad",
    ),
}


#: The options that stay with a result and with a model. The others leave only their outcome.
_KEPT_OPTIONS = (
    "method",
    "loss_function",
    "GOS",
    "gos_file_path",
    "bound_states",
    *_MICROSCOPE,
    "gain",
    "correlation",
    "exposure_ratio",
    "follow_drift",
    "deconvolved",
    "calibration",
    "denoise",
)
#: The options that can name edges.
BY_EDGE = (
    "onsets",
    "fine_structure_width",
    "fine_structure_step",
    "background_window",
    "integration_window",
)


@dataclass(frozen=True)
class Options:
    """The arguments of `quantify`, which documents them.

    What can be checked without the data is checked on creation.
    """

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
    deconvolved: bool | None = None
    gain: float | None = None
    correlation: Any = None
    loss_function: str = "ls"
    exposure_ratio: Any = None
    background_window: Any = "auto"
    integration_window: Any = "auto"
    denoise: bool | str = False

    def __post_init__(self) -> None:
        check_choice("method", self.method, METHODS)
        check_choice("background", self.background, BACKGROUNDS)
        check_choice("GOS", self.GOS, GOS_SOURCES)
        check_choice("loss_function", self.loss_function, LOSS_FUNCTIONS)
        check_choice("bound_states", self.bound_states, (True, False))
        check_choice("follow_drift", self.follow_drift, (True, False))
        if self.deconvolved is not None:
            check_choice("deconvolved", self.deconvolved, (True, False))
        check_choice("dark_offset", self.dark_offset, ("auto", True, False))
        if isinstance(self.onsets, Mapping):
            _check_energies("onsets", self.onsets)
        else:
            check_choice(
                "onsets",
                self.onsets,
                ("auto", "tabulated"),
                phrased("or a dict of eV by edge", "or eV by edge, as in Ti=458"),
            )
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
        check_choice("denoise", self.denoise, (False, True, "spectra"))
        if self.method == "conventional" and self.denoise:
            raise ValueError(
                "denoise needs a model of the whole spectrum, which method='conventional' lacks."
            )
        self._check_standards()
        if self.gain is not None:
            check_positive("gain", self.gain)
        if isinstance(self.exposure_ratio, np.ndarray):
            object.__setattr__(self, "exposure_ratio", self.exposure_ratio.tolist())
        if (ratios := self.exposure_ratio) is not None:
            for ratio in ratios if isinstance(ratios, list | tuple) else [ratios]:
                check_positive("exposure_ratio", ratio)
        if self.energy_range is not None:
            object.__setattr__(self, "energy_range", _interval("energy_range", self.energy_range))
        if self.correlation is not None:
            object.__setattr__(self, "correlation", _correlation(self.correlation))

    def _check_standards(self) -> None:
        """Refuse standards with a method that cannot fit them, and a shift that is invalid."""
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
        """Whether the local fit is used.

        The conventional method has a background of its own, whatever `background` says.
        """
        return self.background == "local" and self.method != "conventional"

    @property
    def has_former_edges(self) -> bool:
        """Whether the edges and their windows are to be those of version 0.1."""
        return self.GOS == FORMER_SOURCE

    def kept(self) -> "Options":
        """Return the options that a result and a model keep, as plain values.

        The others get their defaults, so the record holds on to no signal and can be saved.
        """
        values = {name: getattr(self, name) for name in _KEPT_OPTIONS}
        for name in (*_MICROSCOPE, "gain", "exposure_ratio"):
            values[name] = None if values[name] is None else float(values[name])
        return replace(
            Options(**values),
            gos_file_path=None if self.gos_file_path is None else str(self.gos_file_path),
            bound_states=bool(self.bound_states) and self.GOS != "hydrogenic",
            follow_drift=bool(self.follow_drift),
            denoise=self.denoise if isinstance(self.denoise, str) else bool(self.denoise),
            deconvolved=None if self.deconvolved is None else bool(self.deconvolved),
        )

    def lenient(self) -> "Options":
        """Return the options with values by edge that may name edges which are not in the fit."""
        given = {name: getattr(self, name) for name in BY_EDGE}
        some: dict[str, Any] = {k: SomeEdges(v) for k, v in given.items() if isinstance(v, Mapping)}
        return replace(self, **some)

    def with_kept(self, other: "Options") -> "Options":
        """Return these options, with the values that `other` has of those that are `kept`."""
        return replace(self, **{name: getattr(other, name) for name in _KEPT_OPTIONS})

    def as_json(self) -> dict[str, Any]:
        """Return the `kept` options as plain data."""
        plain = {name: getattr(self, name) for name in _KEPT_OPTIONS}
        return plain | {"calibration": self.calibration and asdict(self.calibration)}

    @classmethod
    def from_json(cls, stored: Mapping[str, Any]) -> "Options":
        """Take the `kept` options from saved data, and ignore its other keys."""
        values = {name: stored[name] for name in _KEPT_OPTIONS if name in stored}
        calibration = values.get("calibration")
        # Version 0.1 did not look for drift, and saved no word on it.
        values.setdefault("follow_drift", False)
        values["calibration"] = calibration and calibration_from(calibration)
        return cls(**values)

    def with_microscope(self, microscope: Microscope) -> "Options":
        """Return the options with this microscope's beam energy and angles."""
        return replace(self, **asdict(microscope))

    def optics(self, metadata: Any) -> dict[str, Any]:
        """Return the beam energy and the angles as given, or else from the metadata, or None."""
        return {
            name: metadata.get_item(path) if getattr(self, name) is None else getattr(self, name)
            for name, (path, _) in _MICROSCOPE.items()
        }

    def microscope(self, metadata: Any) -> Microscope:
        """Return the `optics` as a `Microscope`, or raise an error that names what is missing."""
        values = self.optics(metadata)
        missing = [f"{name} ({_MICROSCOPE[name][1]})" for name, v in values.items() if v is None]
        if missing:
            raise ValueError(
                f"The signal's metadata lack {', '.join(missing)}. "
                + phrased(
                    "Pass what is missing by name, or call set_microscope_parameters on the "
                    "signal.",
                    "Give what is missing as flags.",
                )
            )
        for name, value in values.items():
            if not is_number(value):
                raise TypeError(f"{name} ({_MICROSCOPE[name][1]}) must be a number, not {value!r}.")
        return Microscope(**{name: float(value) for name, value in values.items()})


def _check_energies(name: str, given: Any, zero: bool = False, ranges: bool = False) -> None:
    """Check an option that is "auto" or a positive number of eV, alone or by edge.

    `zero` also allows 0, and `ranges` allows a pair of energies for an edge.
    """
    for value in given.values() if isinstance(given, Mapping) else [given]:
        if ranges and isinstance(given, Mapping) and isinstance(value, tuple | list):
            for end in _interval(name, value):
                check_positive(f"{name}, in eV,", end)
        elif not is_auto(value):
            check_positive(f"{name}, in eV,", value, zero)


def _interval(name: str, given: Any) -> tuple[float, float]:
    """Check two ascending energies and return them as floats. An end that is None is open."""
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
    """Check the noise's correlations by lag, and return them without trailing zeros."""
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
