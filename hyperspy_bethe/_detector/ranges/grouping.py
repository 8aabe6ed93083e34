"""Decide from the table of edges which ranges are fitted, and which are joined first."""

from collections.abc import Sequence

from hyperspy_bethe._data.elements import Name
from hyperspy_bethe._physics.edges import subshells
from hyperspy_bethe._spec.edge import ONSET_REACH, WINDOW_WIDTH

from .pieces import pieces_of, same_channels
from .sampled import SampledRange
from .seam import find_seam, ranges_meet, with_sound_ends

#: The local fit takes an abundance from this share of the onset to this multiple of the window's
#: end.
_FIT_START_SHARE, _FIT_END_FACTOR = 0.75, 1.2
#: A range alone gives a rough abundance with this many eV before an onset, and this many after it.
_MIN_EV_BEFORE, _MIN_EV_AFTER = 20.0, 35.0
#: A low loss's counts are few, so they are joined only to an edge with less than this many eV.
_SHORT_EDGE_EV = 100.0


def _main_onsets(name: Name) -> list[float]:
    """Return the onsets that could give an abundance: the named shell's, or the major edges'."""
    lowest = {s.shell: s for s in subshells(name.element)[::-1]}.values()
    return [s.onset for s in lowest if (s.shell == name.shell if name.shell else s.major)]


def _onsets_in(own: SampledRange, names: Sequence[Name], slack: float = 0.0) -> list[float]:
    """Return the main onsets that lie in the range, or within `slack` eV of it."""
    first, last = own.span
    onsets = (onset for name in names for onset in _main_onsets(name))
    return [onset for onset in onsets if first - slack < onset < last + slack]


def is_worth_fitting(
    own: SampledRange, ranges: Sequence[SampledRange], names: Sequence[Name]
) -> bool:
    """Return whether the range `own`, one of `ranges`, has something to give to the result.

    A low loss, or a range with only minor edges, is fitted only for what the others lack.
    """
    if not names:
        return not own.has_zero_loss and bool(own.usable.any())
    others = [r for r in ranges if r is not own and not r.has_zero_loss]
    lacking = [name for name in names if not any(_onsets_in(r, [name]) for r in others)]
    first, last = own.span
    lesser = (s.onset for name in lacking for s in subshells(name.element))
    return any(first - ONSET_REACH < onset < last + ONSET_REACH for onset in lesser) or bool(
        not own.has_zero_loss and _onsets_in(own, names, ONSET_REACH)
    )


def grouped(ranges: Sequence[SampledRange], names: Sequence[Name]) -> list[list[SampledRange]]:
    """Sort the ranges into chains that are to be joined, each ascending in energy."""
    groups: list[list[SampledRange]] = []
    for own in sorted(ranges, key=lambda r: (r.span, r.number)):
        for group in groups:
            if _can_join(group[-1], own) and _should_join(group[-1], own, names):
                group.append(own)
                break
        else:
            groups.append([own])
    return groups


def _can_join(low: SampledRange, high: SampledRange) -> bool:
    """Return whether `high` continues `low`, with counts that one fit can treat alike."""
    (a0, a1), (b0, b1) = low.span, high.span
    # Counts that are scaled or resampled no longer follow Poisson's law.
    as_counted = low.exposure == high.exposure and same_channels(low, high)
    return (
        a0 < b0
        and a1 < b1
        and ranges_meet(low, high)
        and (low.spectra.variance is None) == (high.spectra.variance is None)
        and (low.options.loss_function == "ls" or as_counted)
    )


def _should_join(low: SampledRange, high: SampledRange, names: Sequence[Name]) -> bool:
    """Return whether two ranges that can be joined are better fitted as one.

    They always are if an edge would be lost otherwise, and else if it helps and their counts agree.
    """
    (a0, a1), (b0, b1) = low.span, high.span
    onsets = [onset for name in names for onset in _main_onsets(name) if a0 < onset < b1]
    if any(onset - _MIN_EV_BEFORE < b0 and onset + _MIN_EV_AFTER > a1 for onset in onsets):
        return True
    if low.has_zero_loss:
        helps = any(onset < b0 and onset + _SHORT_EDGE_EV > a1 for onset in onsets)
    else:
        # Joining costs the finer range its dispersion, so it must then be near an edge.
        near = any(
            _FIT_START_SHARE * onset < b0 and _FIT_END_FACTOR * (onset + WINDOW_WIDTH) > a1
            for onset in onsets
        )
        helps = near or bool(
            _onsets_in(low, names) and _onsets_in(high, names) and same_channels(low, high)
        )
    if not helps or None in (low.exposure, high.exposure):
        return False
    return find_seam(*pieces_of(with_sound_ends(low, high))).is_smooth
