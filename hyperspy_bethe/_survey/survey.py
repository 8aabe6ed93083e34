"""From the ranges to the parts that are fitted, and the way to combine their records."""

from collections.abc import Mapping, Sequence
from dataclasses import dataclass

from hyperspy_bethe._data.elements import by_edge
from hyperspy_bethe._description.description import Description
from hyperspy_bethe._detector.ranges.sampled import Range
from hyperspy_bethe._survey.ranges.combination import Combination
from hyperspy_bethe._survey.ranges.describing import (
    combination_of,
    described,
    panels_of,
    with_whole_sets,
)
from hyperspy_bethe._survey.ranges.parts import BY_EDGE, Part, fitted_parts
from hyperspy_bethe._survey.ranges.weighing import part_values, weighed


@dataclass(frozen=True, eq=False)
class Whole:
    """`panels` are the parts, and the ranges that are in none."""

    parts: list[Part]
    panels: list[Part | Range]
    combination: Combination
    description: Description


def set_up_ranges(ranges: Sequence[Range]) -> Whole:
    parts = fitted_parts(ranges)
    # Abundances are in the counts of the first range that is fitted and is no low loss.
    unit = min((r for p in parts for r in p.ranges), key=lambda r: (r.has_zero_loss, r.number))
    weights = weighed([measured for part in parts for measured in part_values(part, unit)])
    weights = with_whole_sets(weights)
    givers = {measured.part for own in weights.values() for measured, _ in own}
    # The first part also gives the thickness, and what the settings say only once.
    parts = sorted((p for p in parts if p in givers), key=lambda p: unit not in p.ranges)
    combination = combination_of(parts, weights)
    description = described(ranges, parts, unit, weights, combination)
    for name in BY_EDGE:
        if isinstance(given := getattr(ranges[0].options, name), Mapping):
            by_edge(name, given, description.settings.edges)
    return Whole(parts, panels_of(ranges, parts), combination, description)
