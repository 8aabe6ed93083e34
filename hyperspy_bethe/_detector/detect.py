"""The entry to the detector stage: from checked ranges to the measurements that are fitted."""

from collections.abc import Iterator, Sequence
from contextlib import contextmanager, suppress
from dataclasses import dataclass, replace
from typing import Any

from hyperspy_bethe._data.named_edges import NoEdgeError
from hyperspy_bethe._data.options import Options
from hyperspy_bethe._data.ranges import Range, checked_range, errors_naming
from hyperspy_bethe._data.references import named_references
from hyperspy_bethe._detector.ranges.grouping import grouped, is_worth_fitting
from hyperspy_bethe._detector.ranges.joining import Joined, join
from hyperspy_bethe._detector.ranges.sampled import (
    SampledRange,
    check_exposures,
    check_same_pixels,
    sampled_ranges,
)
from hyperspy_bethe._io.axes import check_spectrum, energy_grid
from hyperspy_bethe._spec.terms import Span

from .measure import measure
from .measurement import Measurement


@dataclass(frozen=True, eq=False)
class Segment:
    """The spectra of one fit: one energy range, or several that were joined into one."""

    #: What was measured. For joined ranges it is a signal that was made of them.
    range: Range
    measurement: Measurement
    #: The ranges behind it. There are none if the user gave only one, which nothing is compared to.
    members: tuple[SampledRange, ...] = ()
    joined: Joined | None = None

    @property
    def leader(self) -> SampledRange:
        """The member with the longest exposure, to which the segment's counts are scaled."""
        return self.joined.leader if self.joined else self.members[0]

    @property
    def spans(self) -> list[Span]:
        """The first and last energy that each member gives to the segment, in eV."""
        if self.joined is None:
            return [own.span for own in self.members]
        energies = (self.joined.grid.energy[piece.channels] for piece in self.joined.pieces)
        return [(float(energy[0]), float(energy[-1])) for energy in energies]


@dataclass(frozen=True, eq=False)
class Detection:
    """The result of the detector stage.

    The `segments` ascend in energy. `ranges` holds all ranges if there are several to compare.
    """

    segments: tuple[Segment, ...]
    ranges: tuple[SampledRange, ...] = ()


def detect(given: Sequence[Range]) -> Detection:
    """Decide which ranges are fitted and which are joined, and measure each segment."""
    if len(given) == 1:  # Sampling it for a comparison would only read it twice.
        return Detection((Segment(given[0], measure(given[0])),))
    ranges, segments = sampled_ranges(given), []
    for group in _groups(ranges):
        with may_lack_edges(group):
            joined = join(group) if len(group) > 1 else None
            own = _joined_range(joined) if joined else group[0].alone
            span = (own.grid.offset, own.grid.last) if joined else group[0].span
            own = replace(own, options=_own_options(own.options, span, ranges))
            segments.append(Segment(own, measure(own), tuple(group), joined))
    return Detection(tuple(segments), tuple(ranges))


def core_losses(given: Sequence[Range]) -> list[Range]:
    """Return the ranges that could hold edges, each with its low loss."""
    if len(given) == 1:
        return list(given)
    ranges = sampled_ranges(given)
    wanted = [own for own in ranges if own.usable.any() and not own.has_zero_loss]
    return [own.alone for own in wanted or ranges]


@contextmanager
def may_lack_edges(members: Sequence[Range]) -> Iterator[None]:
    """Pass over some of several ranges if they hold no edge, and name them in any other refusal."""
    with errors_naming([own.number for own in members]), suppress(*[NoEdgeError] * bool(members)):
        yield


def _groups(ranges: Sequence[SampledRange]) -> list[list[SampledRange]]:
    """Return the chains of ranges that are worth fitting, once they are known to be comparable."""
    names = ranges[0].names
    check_same_pixels([own for own in ranges if not own.has_zero_loss])
    groups = [
        group
        for group in grouped(ranges, names)
        if any(is_worth_fitting(own, ranges, names) for own in group)
    ]
    check_same_pixels([own for group in groups for own in group])
    for group in groups:
        if len(group) > 1:
            check_exposures(group)
    return groups


def _joined_range(joined: Joined) -> Range:
    """Return the joined spectrum as a range, with its leader's low loss and options."""
    leader = joined.leader
    options = replace(leader.options, signal_mask=joined.left_out)
    own = checked_range(joined.signal(), leader.low_loss, options, leader.number)
    return replace(own, diagnostics=leader.diagnostics)


def _own_options(options: Options, span: Span, ranges: Sequence[SampledRange]) -> Options:
    """Return the options for the range at `span`, without what is meant for other ranges."""
    references = {
        name: signal
        for name, signal in named_references(options.references).items()
        # One that suits no range is kept, so that the fit refuses it.
        if _suits(name, signal, span) or not any(_suits(name, signal, r.span) for r in ranges)
    }
    return replace(options.lenient(), references=references or None)


def _suits(name: str, reference: Any, span: Span) -> bool:
    """Return whether a reference and a span overlap by more than half of the shorter one."""
    check_spectrum(reference, f"Reference {name!r}")
    grid = energy_grid(reference, f"Reference {name!r}")[0]
    common = min(grid.last, span[1]) - max(grid.offset, span[0])
    return common > max(min(grid.last - grid.offset, span[1] - span[0]) / 2, 0)
