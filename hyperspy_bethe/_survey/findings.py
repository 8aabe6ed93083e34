"""What was asked for and what setting up found, as far as the spec does not hold it."""

from collections.abc import Mapping
from dataclasses import asdict, dataclass, field, replace
from typing import Any

from hyperspy_bethe._data.calibration import Calibration, calibration_from
from hyperspy_bethe._data.elements import Name
from hyperspy_bethe._data.options import Options
from hyperspy_bethe._data.spectra import Spectra
from hyperspy_bethe._detector.drift.follower import Drift
from hyperspy_bethe._diagnostics.remarks import Remarks
from hyperspy_bethe._physics.kinematics import Microscope
from hyperspy_bethe._spec.model_spec import ModelSpec
from hyperspy_bethe._spec.standards import StandardsFit
from hyperspy_bethe._spec.terms import Shell

_MICROSCOPE = ("beam_energy", "convergence_angle", "collection_angle")


@dataclass(frozen=True)
class Findings:
    """A model keeps these, and stores them as JSON. None stands for not given, or not known."""

    method: str
    loss_function: str
    GOS: str
    gos_file_path: str | None
    bound_states: bool
    beam_energy: float | None
    convergence_angle: float | None
    collection_angle: float | None
    gain: float | None
    correlation: tuple[float, ...] | None
    exposure_ratio: float | None
    named: tuple[Name, ...] = ()
    #: By edge, the onset as it was chosen, and where it came from.
    onsets: Mapping[str, float] = field(default_factory=dict)
    onset_sources: Mapping[str, str] = field(default_factory=dict)
    #: In counts, in the mean spectrum.
    dark_offset: float | None = None
    own_low_loss: bool = False
    notes: tuple[str, ...] = ()
    warnings: tuple[str, ...] = ()
    #: Those of the notes and warnings that go when the low loss does.
    on_low_loss: tuple[str, ...] = ()
    #: The step in a trace that was joined from two exposures.
    joint_ratio: float | None = None
    as_recorded: bool = False
    follow_drift: bool = False
    drift: Drift | None = None
    background_removed: bool = False
    #: By subshell, so that a stored model keeps its errors when the table is revised.
    cross_section_errors: Mapping[str, float] = field(default_factory=dict)
    #: Named elements whose edges do not show, with the most that each can be of all atoms.
    unseen: Mapping[str, float] = field(default_factory=dict)
    #: Those that show no clear edge, but could be there all the same.
    doubtful: tuple[str, ...] = ()
    #: By element, the warning that it shows and was not named.
    unnamed: Mapping[str, str] = field(default_factory=dict)
    #: By element. Their `noise` is for a gain of one, or for the signal's own variance.
    standards: Mapping[str, StandardsFit] = field(default_factory=dict)
    calibration: Calibration | None = None

    @classmethod
    def given(cls, options: Options) -> "Findings":
        return cls(
            method=options.method,
            loss_function=options.loss_function,
            GOS=options.GOS,
            gos_file_path=None if options.gos_file_path is None else str(options.gos_file_path),
            bound_states=bool(options.bound_states) and options.GOS != "hydrogenic",
            beam_energy=_number(options.beam_energy),
            convergence_angle=_number(options.convergence_angle),
            collection_angle=_number(options.collection_angle),
            gain=_number(options.gain),
            correlation=options.correlation,
            exposure_ratio=_number(options.exposure_ratio),
            as_recorded=options.as_recorded,
            calibration=options.calibration,
            follow_drift=bool(options.follow_drift) and not options.as_recorded,
        )

    def with_low_loss(self, remarks: Remarks) -> "Findings":
        """With these remarks in place of those on the low loss before."""
        kept = (
            [text for text in texts if text not in self.on_low_loss]
            for texts in (self.notes, self.warnings)
        )
        return replace(
            self,
            notes=(*next(kept), *remarks.notes),
            warnings=(*next(kept), *remarks.warnings),
            on_low_loss=(*remarks.notes, *remarks.warnings),
        )

    def exposure_ratio_of(self, spectra: Spectra) -> float | None:
        if self.exposure_ratio or self.own_low_loss:
            return self.exposure_ratio or self.joint_ratio or 1.0
        return spectra.exposure_ratio.bare if self.as_recorded else spectra.exposure_ratio.value

    def still_unseen(self, spec: ModelSpec) -> tuple[str, ...]:
        """Whoever gives such an element a window says that it is there."""
        shown = {s.edge.element for s in spec.of_kind(Shell) if s.span(spec.frame.grid)}
        return tuple(element for element in self.unseen if element not in shown)

    def with_microscope(self, microscope: Microscope) -> "Findings":
        return replace(self, **asdict(microscope))

    def microscope(self, metadata: Any) -> Microscope:
        """With the metadata's values for those that are not known."""
        return Options(**{name: getattr(self, name) for name in _MICROSCOPE}).microscope(metadata)

    def as_json(self) -> dict[str, Any]:
        stored = asdict(self)
        return {"microscope": {name: stored.pop(name) for name in _MICROSCOPE}} | stored

    @classmethod
    def from_json(cls, stored: Mapping[str, Any]) -> "Findings":
        values: dict[str, Any] = {
            k: tuple(v) if isinstance(v, list) else v for k, v in stored.items()
        }
        values["named"] = tuple(Name(*name) for name in values["named"])
        values["drift"] = values.get("drift") and Drift.from_json(values["drift"])
        values["calibration"] = values.get("calibration") and calibration_from(
            values["calibration"]
        )
        sets = values.get("standards", {}).items()
        values["standards"] = {element: StandardsFit.from_json(fit) for element, fit in sets}
        return cls(**values.pop("microscope"), **values)


def _number(value: float | None) -> float | None:
    return None if value is None else float(value)
