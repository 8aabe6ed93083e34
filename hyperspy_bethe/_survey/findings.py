"""What the detector stage and the survey found, as far as the spec does not hold it."""

from collections.abc import Mapping, Sequence
from dataclasses import asdict, dataclass, field, replace
from typing import Any

from hyperspy_bethe._data.elements import Name
from hyperspy_bethe._data.options import Options
from hyperspy_bethe._data.spectra import Spectra
from hyperspy_bethe._detector.drift.correction import Drift
from hyperspy_bethe._detector.low_loss.filter import LowLossNoise
from hyperspy_bethe._diagnostics.record import Diagnostic
from hyperspy_bethe._spec.edge import Edge
from hyperspy_bethe._spec.model_spec import ModelSpec
from hyperspy_bethe._spec.standards import StandardsFit
from hyperspy_bethe._spec.terms import Shell


@dataclass(frozen=True)
class Findings:
    """The options of a fit, and what was found in the data in answer to them.

    A model keeps its findings, and stores them as JSON.
    """

    #: The options that a result keeps; see `Options.kept`.
    options: Options
    named: tuple[Name, ...] = ()
    #: By edge, the onset as it was chosen, and where it came from.
    onsets: Mapping[str, float] = field(default_factory=dict)
    onset_sources: Mapping[str, str] = field(default_factory=dict)
    #: In counts, in the mean spectrum. It is None if none is fitted.
    dark_offset: float | None = None
    own_low_loss: bool = False
    #: The exposure ratio at the step in a trace that was joined from two exposures.
    joint_ratio: float | None = None
    drift: Drift | None = None
    #: The filter that the pixels' own low losses were last fitted with.
    low_loss_noise: LowLossNoise | None = None
    #: For a stored model until it is fitted again: its noise's gain, correlation and dark variance.
    stored_noise: tuple[float, tuple[float, ...], float] | None = None
    #: The same for one of format 1 or 2, whose noise has to be measured; see `earlier_noise`.
    has_earlier_noise: bool = False
    background_removed: bool = False
    #: By subshell, so that a stored model keeps its errors when the table is revised.
    cross_section_errors: Mapping[str, float] = field(default_factory=dict)
    #: Named elements whose edges do not show, with the most that each can be of all atoms.
    unseen: Mapping[str, float] = field(default_factory=dict)
    #: Named elements that show no clear edge, but could be there all the same.
    doubtful: tuple[str, ...] = ()
    #: By element. Their `noise` is for a gain of one, or for the signal's own variance.
    standards: Mapping[str, StandardsFit] = field(default_factory=dict)
    diagnostics: tuple[Diagnostic, ...] = ()
    #: These are dropped when a model gets another low loss.
    low_loss_diagnostics: tuple[Diagnostic, ...] = ()
    #: Warnings of elements that show but were not named. Each is dropped if its element is added.
    unnamed: tuple[Diagnostic, ...] = ()

    @property
    def standing_diagnostics(self) -> tuple[Diagnostic, ...]:
        """The diagnostics that hold whatever is done to the model's components."""
        return (*self.diagnostics, *self.low_loss_diagnostics)

    def diagnostics_for(self, edges: Sequence[Edge]) -> list[Diagnostic]:
        """Return what is still to be said of a model that now has these edges."""
        present = {name for edge in edges for name in (edge.name, edge.element)}
        gone = {name for edge in self.onsets for name in (edge, edge.split("_")[0])} - present
        standing = [own for own in self.standing_diagnostics if own.subject not in gone]
        return standing + [own for own in self.unnamed if own.subject not in present]

    def with_options(self, **changes: Any) -> "Findings":
        return replace(self, options=replace(self.options, **changes))

    def exposure_ratio_of(self, spectra: Spectra) -> float | None:
        """Return the ratio that was given, or else that of a trace's joint or of the metadata."""
        if self.options.exposure_ratio or self.own_low_loss:
            return self.options.exposure_ratio or self.joint_ratio or 1.0
        return spectra.exposure_ratio

    def still_unseen(self, spec: ModelSpec) -> tuple[str, ...]:
        """Return the `unseen` elements that have no window in the spec.

        A user who gives an element a window says that it is there.
        """
        shown = {s.edge.element for s in spec.of_kind(Shell) if s.span(spec.frame.grid)}
        return tuple(element for element in self.unseen if element not in shown)

    def as_json(self) -> dict[str, Any]:
        return asdict(self) | {"options": self.options.as_json()}

    @classmethod
    def from_json(cls, stored: Mapping[str, Any]) -> "Findings":
        values: dict[str, Any] = {
            k: tuple(v) if isinstance(v, list) else v for k, v in stored.items()
        }
        values["options"] = Options.from_json(values["options"])
        values["named"] = tuple(Name(*name) for name in values["named"])
        values["drift"] = values.get("drift") and Drift.from_json(values["drift"])
        noise = values.get("low_loss_noise")
        values["low_loss_noise"] = noise and LowLossNoise.from_json(noise)
        if values.get("stored_noise"):
            gain, correlation, dark = values["stored_noise"]
            values["stored_noise"] = gain, tuple(correlation), dark
        sets = values.get("standards", {}).items()
        values["standards"] = {element: StandardsFit.from_json(fit) for element, fit in sets}
        for name in ("diagnostics", "low_loss_diagnostics", "unnamed"):
            values[name] = tuple(Diagnostic(**own) for own in values[name])
        return cls(**values)
