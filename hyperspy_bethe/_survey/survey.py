"""The entry to the survey stage: from the measurements to fits that are ready for the pixels."""

from collections.abc import Mapping, Sequence
from dataclasses import dataclass

from hyperspy_bethe._data.elements import by_edge
from hyperspy_bethe._data.options import BY_EDGE
from hyperspy_bethe._description.description import Description
from hyperspy_bethe._detector.detect import Detection
from hyperspy_bethe._detector.ranges.sampled import SampledRange
from hyperspy_bethe._survey.ranges.combination import Combination
from hyperspy_bethe._survey.ranges.describing import (
    combination_of,
    described,
    panels_of,
    with_whole_sets,
)
from hyperspy_bethe._survey.ranges.parts import Part, parts_of
from hyperspy_bethe._survey.ranges.weighing import part_values, weighed
from hyperspy_bethe._survey.standards.placing import check_all_placed

from .fit_setup import FitSetup


@dataclass(frozen=True, eq=False)
class Survey:
    """One fit for each segment that gives an edge, and the description of them all together."""

    fits: tuple[FitSetup, ...]
    description: Description
    #: How the fits' records make the result's. A lone range needs none.
    combination: Combination | None = None
    #: What a picture shows, ascending in energy: a fit by its index, or a range that has none.
    panels: tuple[int | SampledRange, ...] = (0,)

    @classmethod
    def of(cls, setup: FitSetup) -> "Survey":
        """Return the survey of a lone range."""
        return cls((setup,), setup.description)


def survey(detection: Detection) -> Survey:
    """Choose each segment's model, and how much each counts in the result."""
    parts = parts_of(detection)
    found = _combined(parts, detection.ranges) if detection.ranges else Survey.of(parts[0].setup)
    settings = found.description.settings
    check_all_placed(parts[0].segment.range.options, settings.standards, settings.unseen)
    return found


def _combined(parts: list[Part], ranges: Sequence[SampledRange]) -> Survey:
    """Combine the parts of several ranges into one survey, without those that give no quantity."""
    # Abundances are in the counts of the first range that is fitted and is no low loss.
    unit = min((r for p in parts for r in p.ranges), key=lambda r: (r.has_zero_loss, r.number))
    weights = weighed([value for part in parts for value in part_values(part, unit)])
    weights = with_whole_sets(weights)
    givers = {value.part for own in weights.values() for value, _ in own}
    # The first part also gives the thickness, and what the settings say only once.
    parts = sorted((p for p in parts if p in givers), key=lambda p: unit not in p.ranges)
    combination = combination_of(parts, weights)
    description = described(ranges, parts, unit, weights, combination)
    for name in BY_EDGE:
        if isinstance(given := getattr(ranges[0].options, name), Mapping):
            by_edge(name, given, description.settings.edges)
    panels = [parts.index(p) if isinstance(p, Part) else p for p in panels_of(ranges, parts)]
    return Survey(tuple(part.setup for part in parts), description, combination, tuple(panels))
