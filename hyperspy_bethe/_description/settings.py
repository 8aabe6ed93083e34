"""Every choice behind a result. `Result.settings` and the saved JSON are views of this record."""

import json
from collections.abc import Mapping
from dataclasses import asdict, dataclass, field, fields, replace
from typing import Any, Literal

from hyperspy_bethe._data.options import Options
from hyperspy_bethe._diagnostics.record import Diagnostic, messages, unique
from hyperspy_bethe._spec.standards import StandardsFit
from hyperspy_bethe._spec.terms import Span

from .ranges import RangeSettings

LowLossKind = Literal["none", "one", "per pixel", "from the signal"]


@dataclass(frozen=True)
class EdgeSettings:
    """How one edge was modelled.

    Energies are in eV. `step` is None, and `hats` is 0, if no fine structure was fitted.
    """

    subshells: tuple[str, ...]
    tabulated_onset: float
    onset: float
    onset_source: str
    window: Span | None
    width: float
    step: float | None
    hats: int
    sum_rule: bool
    #: Only the conventional method has one.
    background_window: Span | None = None
    #: Where the edge lies in the mean spectrum, as `chemical_shift` measures it, if it can.
    position: float | None = None
    white_lines: bool = False
    #: Whether plural scattering that no low loss corrects lifts the continuum after those lines.
    plasmon: bool = False
    #: Whether those lines touch, and so are located together.
    lines_touch: bool = False
    #: Where standards end, and the `hats` start. These are then wider than `step`.
    covered: float | None = None


@dataclass(frozen=True)
class NoiseSettings:
    """The noise model of a fit. `gain` is None if the signal has its own variance."""

    source: Literal["variance", "given", "estimated"]
    gain: float | None
    correlation: tuple[float, ...]
    dark_variance: float


@dataclass(frozen=True)
class Settings:
    """The options of a fit, and the outcome of every automatic choice.

    Users and files rely on the keys of `as_dict`, so none is renamed or dropped.
    """

    version: str
    title: str
    #: By element, the edge that gives its abundance.
    elements: Mapping[str, str]
    edges: Mapping[str, EdgeSettings]
    references: tuple[str, ...]
    #: The options that a result keeps; see `Options.kept`.
    options: Options
    dispersion: float
    energy_range: Span
    masked_ranges: tuple[Span, ...]
    masked_pixels: int
    low_loss: LowLossKind
    exposure_ratio: float | None
    dark_offset: float | None
    noise: NoiseSettings
    surveyed_pixels: int
    diagnostics: tuple[Diagnostic, ...]
    #: What was changed in a model that `quantify` has no argument for.
    changed_by_hand: tuple[str, ...] = ()
    background: Literal["local", "global"] = "global"
    #: Whether the data contradict the exposure ratio, and so the areal densities.
    exposure_contradicted: bool = False
    #: By edge, relative errors: the model's in the mean spectrum, and the cross section's.
    model_errors: Mapping[str, float | None] = field(default_factory=dict)
    cross_section_errors: Mapping[str, float] = field(default_factory=dict)
    #: The named elements whose edges do not show. They have no fine structure.
    unseen: tuple[str, ...] = ()
    #: Empty for one signal. With several, what is said only once above is of the first fitted.
    ranges: tuple[RangeSettings, ...] = ()
    #: The arguments whose outcome can differ between ranges, as given; None for automatic.
    given_for_ranges: Mapping[str, Any] = field(default_factory=dict)
    standards: Mapping[str, StandardsFit] = field(default_factory=dict)
    #: Whether spectra were moved by where their edges lie, which then says less of their state.
    aligned_by_edges: bool = False
    #: The width in eV that the fit takes out of the edges. Earlier releases did not record it.
    resolution: float | None = None

    @property
    def quantities(self) -> list[str]:
        """The names of a record's values."""
        of_standards = [name for fit in self.standards.values() for name in fit.quantities]
        return [*self.edges, *self.references, *of_standards]

    @property
    def window_widths(self) -> dict[str, float]:
        """By edge, the eV past its onset that the fit has of its window."""
        end = self.energy_range[1]
        return {n: min(e.window[1], end) - e.onset for n, e in self.edges.items() if e.window}

    @property
    def hat_counts(self) -> dict[str, int]:
        """By edge with fine structure, how many hats it has, in the order of a record's."""
        return {name: edge.hats for name, edge in self.edges.items() if edge.hats}

    @property
    def has_areal_density(self) -> bool:
        """Whether the areal density is sound enough to be shown unasked."""
        known = self.low_loss != "none" and bool(self.exposure_ratio)
        return known and not self.exposure_contradicted

    @property
    def has_thickness(self) -> bool:
        return self.low_loss != "none" and bool(self.elements)

    def as_dict(self) -> dict[str, Any]:
        """Return a copy as plain JSON data, with the options and the messages among the keys."""
        plain: dict[str, Any] = {}
        for name, value in asdict(self).items():
            if name == "options":
                given = self.options.as_json()
                plain["given_correlation"] = given.pop("correlation")
                # The noise has the gain, and the exposure ratio may come from the metadata.
                plain |= {key: given[key] for key in given if key not in ("gain", "exposure_ratio")}
            elif name == "diagnostics":
                plain["notes"] = messages(self.diagnostics, "note")
                plain["warnings"] = messages(self.diagnostics, "warning")
            else:
                plain[name] = value
        plain = json.loads(json.dumps(plain))
        for edge in plain["edges"].values():
            optional = "background_window position white_lines plasmon lines_touch covered"
            for key in optional.split():
                if edge[key] is None or edge[key] is False:
                    del edge[key]
        return plain

    def with_diagnostics(self, *more: Diagnostic) -> "Settings":
        """Return the settings with more diagnostics, of which repeats are dropped."""
        return replace(self, diagnostics=unique((*self.diagnostics, *more)))

    @classmethod
    def from_dict(cls, plain: Mapping[str, Any], diagnostics: tuple[Diagnostic, ...]) -> "Settings":
        """Undo `as_dict`, which has only the messages of the `diagnostics`."""
        names = {own.name for own in fields(cls)}
        values = {name: _with_tuples(value) for name, value in plain.items() if name in names}
        given = {"correlation": plain.get("given_correlation"), "exposure_ratio": None}
        values["options"] = Options.from_json({**plain, **given})
        values["edges"] = {name: EdgeSettings(**edge) for name, edge in values["edges"].items()}
        values["noise"] = NoiseSettings(**values["noise"])
        values["ranges"] = tuple(RangeSettings(**own) for own in values.get("ranges", ()))
        sets = values.get("standards", {}).items()
        values["standards"] = {element: StandardsFit.from_json(fit) for element, fit in sets}
        return cls(**values, diagnostics=diagnostics)


def _with_tuples(value: Any) -> Any:
    if isinstance(value, Mapping):
        return {key: _with_tuples(item) for key, item in value.items()}
    return tuple(map(_with_tuples, value)) if isinstance(value, list) else value
