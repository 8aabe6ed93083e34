"""Sample each of several energy ranges, to tell which is the low loss and how they compare."""

from collections.abc import Sequence
from dataclasses import dataclass, fields, replace
from typing import Any

import numpy as np

from hyperspy_bethe._arrays import AnyArray, Bools, Floats
from hyperspy_bethe._data.exposures import exposure_ratio
from hyperspy_bethe._data.ranges import Range, one_each, range_names
from hyperspy_bethe._detector.ends.dead import live_channels
from hyperspy_bethe._detector.low_loss.peak import has_zero_loss_peak
from hyperspy_bethe._detector.sample import sample_from
from hyperspy_bethe._detector.soundness import sound_sample
from hyperspy_bethe._io.axes import axes_differ
from hyperspy_bethe._spec.grid import Grid
from hyperspy_bethe._spec.terms import Span

#: A range that starts further up than this many eV is not searched for a zero-loss peak.
_LATEST_START = 50.0


@dataclass(frozen=True, eq=False, kw_only=True)
class SampledRange(Range):
    """A range with what it takes to compare it with others.

    Its `low_loss` may be another range's signal, or its own.
    """

    #: The mean of `count` pixels. It is NaN if they hold nothing.
    mean: Floats
    count: int
    #: The chosen channels that are alive.
    usable: Bools
    has_zero_loss: bool = False
    #: In any unit that all ranges share, and None if it is not known. If the ranges have different
    #: low losses, it is over the low loss's.
    exposure: float | None = None

    @property
    def span(self) -> Span:
        """The first and last usable energy, and an empty span if there is none."""
        energy = self.grid.energy[self.usable]
        return (float(energy[0]), float(energy[-1])) if energy.size else (np.inf, -np.inf)

    @property
    def alone(self) -> Range:
        """The range as a fit of it alone takes it: a trace finds its own low loss."""
        return replace(self, low_loss=None) if self.low_loss is self.signal else self

    def over(self, other: "SampledRange") -> float:
        """Return its exposure over the other's, or 1 if either is not known."""
        return self.exposure / other.exposure if self.exposure and other.exposure else 1.0


def sampled_ranges(given: Sequence[Range]) -> list[SampledRange]:
    """Read a sample of each range, and give each its low loss and its exposure."""
    ranges = list(map(_sampled, given))
    lows = _low_losses(ranges)
    ranges = [replace(own, low_loss=low) for own, low in zip(ranges, lows, strict=True)]
    ranges = [replace(r, exposure=e) for r, e in zip(ranges, _exposures(ranges), strict=True)]
    if given[0].options.exposure_ratio is None:
        return ranges
    ratios = _exposure_ratios(given[0].options.exposure_ratio, ranges)
    return [
        replace(own, exposure=ratio or 1.0).with_options(exposure_ratio=ratio)
        for own, ratio in zip(ranges, ratios, strict=True)
    ]


def _exposure_ratios(given: Any, ranges: Sequence[SampledRange]) -> list[float | None]:
    """Share out the user's `exposure_ratio` among the ranges.

    A range that is the low loss needs none, and ranges of one exposure need one together.
    """
    others = [own for own in ranges if own.low_loss is not own.signal]
    if not isinstance(given, list | tuple):
        exposures = {own.exposure for own in others}
        alike = len(others) == 1 or (len(exposures) == 1 and None not in exposures)
        given = [given] * len(others) if alike else given
    meant = others if isinstance(given, list | tuple) and len(given) == len(others) else ranges
    ratios = dict(zip(meant, one_each("exposure_ratio", given, len(meant)), strict=True))
    return [ratios.get(own) for own in ranges]


def _sampled(own: Range) -> SampledRange:
    """Read a sample of the range, for its mean, its live channels and any zero-loss peak."""
    given, grid = {each.name: getattr(own, each.name) for each in fields(Range)}, own.grid
    try:
        found = sample_from(sound_sample(own.spectra, own.spectra.pixels(own.skip)).patches)
    except ValueError:  # If the range is needed, its fit will say what it lacks.
        return SampledRange(**given, mean=grid.energy * np.nan, count=0, usable=own.chosen)
    return SampledRange(
        **given,
        mean=found.mean,
        count=found.count,
        usable=own.chosen & live_channels(found.mean, found.subset.counts),
        has_zero_loss=grid.offset <= _LATEST_START and _has_zero_loss(found.subset.counts, grid),
    )


def _has_zero_loss(sample: AnyArray, grid: Grid) -> bool:
    sample = np.nan_to_num(np.asarray(sample, float))
    dark = min(np.quantile(sample.mean(axis=0), 0.02), sample[:, 0].mean())
    return has_zero_loss_peak(sample - dark, grid.zero, grid.dispersion)


def _low_losses(ranges: Sequence[SampledRange]) -> list[Any]:
    """Return each range's low loss: the one given, or itself if it has the peak, or another's."""
    lows = [r.signal if r.low_loss is None and r.has_zero_loss else r.low_loss for r in ranges]
    # Abundances with and without a low loss are in different units, so all get one or none does.
    first = next((low for low in lows if low is not None), None)
    return [first if low is None else low for low in lows]


def _exposures(ranges: Sequence[SampledRange]) -> list[float | None]:
    """Return each range's exposure by the metadata, in a common unit, or None where unknown."""
    low_loss = ranges[0].low_loss
    if any(own.low_loss is not low_loss for own in ranges):
        return [
            1.0 if r.low_loss is r.signal else exposure_ratio(r.signal, r.low_loss) for r in ranges
        ]

    def against(other: Any) -> list[float | None]:
        found = [exposure_ratio(own.signal, other) for own in ranges]
        pairs = zip(ranges, found, strict=True)
        return [1.0 if own.signal is other and any(found) else value for own, value in pairs]

    others = [*([] if low_loss is None else [low_loss]), *(own.signal for own in ranges)]
    return min(map(against, others), key=lambda found: found.count(None))


def check_exposures(ranges: Sequence[SampledRange]) -> None:
    """Refuse ranges whose abundances are to be compared, if an exposure is not known."""
    if unknown := [r for r in ranges if r.exposure is None]:
        own_low_losses = any(r.low_loss is not ranges[0].low_loss for r in ranges)
        raise ValueError(
            f"The metadata give no exposure for {range_names(r.number for r in unknown)}"
            + " or for the low loss" * own_low_losses
            + ", so the ranges' counts cannot be compared. Give exposure_ratio with one number for "
            "each range: its exposure over that of the low loss, or in any unit if there is no "
            "low loss."
        )


def check_same_pixels(ranges: Sequence[SampledRange]) -> None:
    """Refuse ranges that differ in their navigation shape or axes."""
    for other in ranges[1:]:
        first = ranges[0]
        both = range_names([first.number, other.number]).capitalize()
        if first.spectra.shape != other.spectra.shape:
            a, b = (_size(r) for r in (first, other))
            raise ValueError(
                f"{both} are not of the same pixels: range {first.number} has {a}, and range "
                f"{other.number} has {b}. Crop or bin them to one navigation shape, or sum each."
            )
        if where := axes_differ(first.spectra.axes, other.spectra.axes):
            raise ValueError(
                f"{both} are not of the same pixels: {where}. Crop them to one region, or correct "
                "that axis."
            )


def _size(own: SampledRange) -> str:
    shape = own.spectra.shape
    return "one spectrum" if shape == (1,) else f"{' x '.join(map(str, shape[::-1]))} pixels"
