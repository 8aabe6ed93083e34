"""Set up one fit for each range, or for each chain of joined ones."""

from collections.abc import Mapping, Sequence
from dataclasses import dataclass, replace
from typing import Any

from hyperspy_bethe._data.elements import SomeEdges
from hyperspy_bethe._data.named_edges import NoEdgeError, no_edge_error
from hyperspy_bethe._data.options import Options
from hyperspy_bethe._data.references import named_references
from hyperspy_bethe._detector.noise.model import Noise
from hyperspy_bethe._detector.ranges.grouping import grouped, is_worth_fitting
from hyperspy_bethe._detector.ranges.joining import join, set_variance
from hyperspy_bethe._detector.ranges.sampled import (
    Range,
    called,
    check_exposures,
    check_same_pixels,
    names_of,
)
from hyperspy_bethe._io.axes import check_spectrum, energy_grid
from hyperspy_bethe._spec.terms import Span
from hyperspy_bethe._survey.choosing import choose_model
from hyperspy_bethe._survey.fit_setup import FitSetup, set_up

from .variance import has_one_noise, joined_variance, noises_of

#: The options that can name edges.
BY_EDGE = (
    "onsets",
    "fine_structure_width",
    "fine_structure_step",
    "background_window",
    "integration_window",
)


@dataclass(frozen=True, eq=False)
class Part:
    """One fit, in the counts of the `leader`. `spans` are what each of its `ranges` gives to it."""

    ranges: list[Range]
    spans: list[Span]
    leader: Range
    setup: FitSetup
    notes: Sequence[str] = ()
    #: The leader's, if the fit has a variance that was made from each range's own noise.
    noise: Noise | None = None


def fitted_parts(ranges: Sequence[Range]) -> list[Part]:
    """Ascending in energy. A range that none of them holds has no edge to give."""
    names, parts = names_of(ranges), []
    if not names and ranges[0].options.references is None:
        choose_model(ranges[0].signal, None, ranges[0].options)  # It says what is missing.
    check_same_pixels([own for own in ranges if not own.has_zero_loss])
    groups = [
        group
        for group in grouped(ranges, names)
        if any(is_worth_fitting(own, ranges, names) for own in group)
    ]
    needed = [own for group in groups for own in group]
    check_same_pixels(needed)
    for group in groups:
        if len(group) > 1:
            check_exposures(group)
    for group in groups:
        try:
            parts.append(_alone(group[0], ranges) if len(group) == 1 else _joined(group, ranges))
        except NoEdgeError:
            continue
        except ValueError as error:
            raise ValueError(f"{called(group).capitalize()}: {error}") from None
    if not parts:
        raise no_edge_error(names, *sorted((r.grid.offset, r.grid.last) for r in ranges))
    if len(parts) > 1:
        check_exposures([own for part in parts for own in part.ranges])
    return parts


def _alone(own: Range, ranges: Sequence[Range]) -> Part:
    low_loss = None if own.low_loss is own.signal else own.low_loss
    options = _own_options(own.options, own.span, ranges)
    return Part([own], [own.span], own, set_up(own.signal, low_loss, options))


def _joined(group: list[Range], ranges: Sequence[Range]) -> Part:
    joined = join(group)
    leader, signal, energy = joined.leader, joined.signal(), joined.grid.energy
    options = _own_options(leader.options, (energy[0], energy[-1]), ranges)
    options = replace(options, signal_mask=joined.left_out)
    noise = None
    if leader.spectra.variance is None and not has_one_noise(joined):
        noises = noises_of(joined, choose_model(signal, leader.low_loss, options))
        set_variance(signal, joined_variance(joined, noises))
        noise = noises[joined.ranges.index(leader)]
    spans = [(float(e[0]), float(e[-1])) for p in joined.pieces for e in [energy[p.channels]]]
    setup = set_up(signal, leader.low_loss, options)
    return Part(group, spans, leader, setup, joined.notes, noise)


def _own_options(options: Options, span: Span, ranges: Sequence[Range]) -> Options:
    """Without what is meant for other ranges."""
    own: dict[str, Any] = {
        name: SomeEdges(given)
        for name in BY_EDGE
        if isinstance(given := getattr(options, name), Mapping)
    }
    references = {
        name: signal
        for name, signal in named_references(options.references).items()
        # One that suits no range is kept, so that the fit refuses it.
        if _suits(name, signal, span) or not any(_suits(name, signal, r.span) for r in ranges)
    }
    return replace(options, **own, references=references or None)


def _suits(name: str, reference: Any, span: Span) -> bool:
    """Whether most of the shorter of the two lies in the other."""
    check_spectrum(reference, f"Reference {name!r}")
    grid = energy_grid(reference, f"Reference {name!r}")[0]
    common = min(grid.last, span[1]) - max(grid.offset, span[0])
    return common > max(min(grid.last - grid.offset, span[1] - span[0]) / 2, 0)
