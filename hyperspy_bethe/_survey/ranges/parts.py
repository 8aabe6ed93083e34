"""Set up the fit of each segment."""

from dataclasses import dataclass, replace

from hyperspy_bethe._data.named_edges import no_edge_error
from hyperspy_bethe._detector.detect import Detection, Segment, may_lack_edges
from hyperspy_bethe._detector.measure import measure
from hyperspy_bethe._detector.noise.model import Noise
from hyperspy_bethe._detector.ranges.sampled import SampledRange, check_exposures
from hyperspy_bethe._survey.choosing import choose_model
from hyperspy_bethe._survey.fit_setup import FitSetup, set_up

from .variance import has_one_noise, joined_variance, noises_of


@dataclass(frozen=True, eq=False)
class Part:
    """A segment, and its fit."""

    segment: Segment
    setup: FitSetup
    #: The leader's noise, if the fit has a variance that was made from each member's own.
    noise: Noise | None = None

    @property
    def ranges(self) -> tuple[SampledRange, ...]:
        return self.segment.members

    @property
    def leader(self) -> SampledRange:
        return self.segment.leader


def parts_of(detection: Detection) -> list[Part]:
    """Set up the fit of each segment that has an edge, and return them ascending in energy."""
    parts = []
    for segment in detection.segments:
        with may_lack_edges(segment.members):
            parts.append(_part(segment))
    if not parts:
        spans = sorted((own.grid.offset, own.grid.last) for own in detection.ranges)
        raise no_edge_error(detection.ranges[0].names, *spans)
    if len(parts) > 1:
        check_exposures([own for part in parts for own in part.ranges])
    return parts


def _part(segment: Segment) -> Part:
    own, measurement, joined = segment.range, segment.measurement, segment.joined
    if joined is None or own.spectra.variance is not None or has_one_noise(joined):
        return Part(segment, set_up(own, measurement))
    # The noise steps with the exposure. It takes a model to find the dark offset, and the spectra
    # then have a variance that they lacked when they were sampled.
    noises = noises_of(joined, measurement, choose_model(own, measurement).findings)
    own = replace(own, spectra=replace(own.spectra, variance=joined_variance(joined, noises)))
    return Part(segment, set_up(own, measure(own)), noises[joined.ranges.index(joined.leader)])
