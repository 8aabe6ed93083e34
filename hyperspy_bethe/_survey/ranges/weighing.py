"""Decide how much each part's value counts in each of the result's quantities."""

from collections.abc import Sequence
from itertools import combinations
from typing import NamedTuple

import numpy as np

from hyperspy_bethe._data.pixels import Pixels
from hyperspy_bethe._data.ranges import range_names
from hyperspy_bethe._detector.ranges.sampled import SampledRange
from hyperspy_bethe._diagnostics.codes import Code
from hyperspy_bethe._diagnostics.record import Diagnostic
from hyperspy_bethe._solver.curves import fitted_curves
from hyperspy_bethe._spec.edge import Edge
from hyperspy_bethe._spec.records import square
from hyperspy_bethe._spec.terms import Shell
from hyperspy_bethe._survey.edges.shells import has_main_onset, is_minor

from .parts import Part

#: A value with less than this share of the best one's weight adds more risk than precision.
_MIN_WEIGHT_SHARE = 0.1
#: Two values disagree if they differ by this many errors, and by this share for one edge or
#: by that for two, whose cross sections' errors come in too.
_DISAGREEMENT_SIGMAS, _SAME_EDGE_SHARE, _OTHER_EDGE_SHARE = 3.0, 0.1, 0.25


class PartValue(NamedTuple):
    """One part's value of a quantity, at `place` in its records.

    `scale` brings the records to the result's units. The rest is in those units: the mean
    spectrum's value, and the variances of a pixel's noise and of the model. `edge` is None for a
    reference.
    """

    name: str
    part: Part
    place: int
    edge: Edge | None
    scale: float
    value: float
    noise: float
    model: float


#: By quantity, the parts' values that it is the mean of, with weights that add up to 1.
Weights = dict[str, list[tuple[PartValue, float]]]


def part_values(part: Part, unit: SampledRange) -> list[PartValue]:
    """Fit a part's mean spectrum, and return its quantities in the counts of the range `unit`."""
    setup, sample = part.setup, part.setup.measurement.sample
    settings = setup.description.settings
    scale = unit.over(part.leader)
    mean = Pixels(sample.mean, None, sample.variance)
    record = fitted_curves(setup.assembly, setup.job.for_means(), mean)[1]
    values = scale * np.nan_to_num(record["values"])
    noise = scale**2 * np.nan_to_num(np.diag(square(record["covariance"])), nan=np.inf)
    edges = {shell.name: shell.edge for shell in setup.assembly.spec.of_kind(Shell)}
    return [
        PartValue(name, part, k, edges.get(name), scale, values[k], noise[k], model**2)
        for k, name in enumerate(settings.quantities)
        for model in [(settings.model_errors.get(name) or 0.0) * values[k]]
    ]


def weighed(found: Sequence[PartValue]) -> Weights:
    """Weigh the best-ranked values of each quantity by their inverse variances.

    Edges come in the order of their onsets, and then references.
    """
    weights: Weights = {}
    order = sorted(found, key=lambda m: m.edge.onset if m.edge else np.inf)
    for name in dict.fromkeys(m.name for m in order):
        own = [m for m in found if m.name == name]
        own = [m for m in own if _rank(m) == max(map(_rank, own))]
        # The same weights serve every pixel, so no pixel's noise can bias its mean.
        sizes = 1 / np.clip([m.noise + m.model for m in own], 1e-300, 1e300)
        sizes[sizes < _MIN_WEIGHT_SHARE * sizes.max()] = 0
        weights[name] = [(m, float(s / sizes.sum())) for m, s in zip(own, sizes, strict=True) if s]
    return weights


def _rank(measured: PartValue) -> tuple[bool, ...]:
    """Return a key that is highest for the most trustworthy kind of value.

    A range may hold just the L1 of a shell. A low loss's exposure is short, and seldom exact.
    """
    edge, ordinary = measured.edge, not measured.part.leader.has_zero_loss
    return (not is_minor(edge), has_main_onset(edge), ordinary) if edge else (ordinary,)


def disagreements(weights: Weights) -> list[Diagnostic]:
    """Warn where two parts disagree on the abundance of an element."""
    used = [m for own in weights.values() for m, _ in own]
    warnings = []
    for a, b in combinations(used, 2):
        if not (a.edge and b.edge) or a.part is b.part or a.edge.element != b.edge.element:
            continue
        counts = [m.part.setup.measurement.sample.count for m in (a, b)]
        error = np.sqrt(a.noise / counts[0] + b.noise / counts[1] + a.model + b.model)
        share = _SAME_EDGE_SHARE if a.name == b.name else _OTHER_EDGE_SHARE
        allowed = max(_DISAGREEMENT_SIGMAS * error, share * max(a.value, b.value))
        if abs(a.value - b.value) > allowed and not (is_minor(a.edge) or is_minor(b.edge)):
            ranges = [[own.number for own in m.part.ranges] for m in (a, b)]
            warnings.append(
                Code.RANGES_DISAGREE(
                    f"{a.name} in {range_names(ranges[0])} and {b.name} in "
                    f"{range_names(ranges[1])} disagree on the abundance of {a.edge.element}: "
                    f"{a.value:.3g} and {b.value:.3g}. Check the exposures, and that the ranges "
                    "are of the same place.",
                    a.name,
                    other=b.name,
                    abundances=[a.value, b.value],
                    ranges=ranges,
                )
            )
    return warnings
