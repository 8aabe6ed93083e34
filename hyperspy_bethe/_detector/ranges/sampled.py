"""The ranges as the user gave them, each with its low loss, its exposure and its mean."""

from collections.abc import Sequence
from dataclasses import dataclass, replace
from typing import Any

import numpy as np

from hyperspy_bethe._arrays import AnyArray, Bools, Floats
from hyperspy_bethe._checks import check_positive
from hyperspy_bethe._data import masks
from hyperspy_bethe._data.elements import Name, parse_elements
from hyperspy_bethe._data.exposures import exposure_ratio
from hyperspy_bethe._data.options import Options
from hyperspy_bethe._data.spectra import Spectra, checked_spectra
from hyperspy_bethe._detector.ends.dead import live_channels
from hyperspy_bethe._detector.low_loss.peak import has_zero_loss_peak
from hyperspy_bethe._detector.sample import read_patches, sample_from
from hyperspy_bethe._io.axes import ascending, axes_differ, check_spectrum
from hyperspy_bethe._spec.grid import Grid
from hyperspy_bethe._spec.terms import Span

#: The arguments of `quantify` that take one value for each range.
PER_RANGE = ("exposure_ratio", "signal_mask")
#: A range that starts further up than this many eV is not searched for a zero-loss peak.
_LATEST_START = 50.0


@dataclass(frozen=True, eq=False)
class Range:
    """`number` counts from 1. `mean` is that of `count` pixels, and NaN if they hold nothing.

    `chosen` are the channels that are not masked and within `energy_range`, and `usable` those of
    them that are alive. `exposure` is in any unit that all ranges share, and None if it is not
    known. If they have different low losses, it is that over the low loss's.
    """

    number: int
    signal: Any
    spectra: Spectra
    options: Options
    mean: Floats
    count: int
    chosen: Bools
    usable: Bools
    has_zero_loss: bool = False
    low_loss: Any = None
    exposure: float | None = None

    @property
    def grid(self) -> Grid:
        return self.spectra.grid

    @property
    def span(self) -> Span:
        """Of the usable channels, and empty if there are none."""
        energy = self.grid.energy[self.usable]
        return (float(energy[0]), float(energy[-1])) if energy.size else (np.inf, -np.inf)

    @property
    def optics(self) -> dict[str, Any]:
        return self.options.optics(self.signal.metadata)

    def over(self, other: "Range") -> float:
        """Its exposure over the other's, which a range that is compared with none need not know."""
        return self.exposure / other.exposure if self.exposure and other.exposure else 1.0


def called(ranges: Sequence[Range]) -> str:
    """As in "range 2" or "ranges 1, 2 and 3"."""
    *most, last = sorted(r.number for r in ranges)
    return f"ranges {', '.join(map(str, most))} and {last}" if most else f"range {last}"


def checked_ranges(
    signals: Sequence[Any], low_loss: Any, options: Options, per_range: dict[str, Any]
) -> list[Range]:
    """In the order given. `per_range` holds the `PER_RANGE` arguments, which `options` lacks."""
    if not signals:
        raise ValueError("The list of energy ranges is empty. Pass a signal, or a list of them.")
    for k, signal in enumerate(signals):
        try:
            check_spectrum(signal, f"Range {k + 1}")
        except ValueError as error:
            raise ValueError(f"{error} To pick a file's spectra, open it with read.") from None
        if any(signal is other for other in signals[:k]):
            raise ValueError(f"Range {k + 1} is a signal that the list holds twice. Give it once.")
    signal_masks = _one_each("signal_mask", per_range["signal_mask"], len(signals))
    ranges = [
        _range(k, signal, replace(_completed(options, signal, signals), signal_mask=mask))
        for k, (signal, mask) in enumerate(zip(signals, signal_masks, strict=True))
    ]
    lows = _low_losses(low_loss, ranges)
    ranges = [replace(own, low_loss=low) for own, low in zip(ranges, lows, strict=True)]
    ranges = [replace(r, exposure=e) for r, e in zip(ranges, _exposures(ranges), strict=True)]
    if per_range["exposure_ratio"] is None:
        return ranges
    ratios = _exposure_ratios(per_range["exposure_ratio"], ranges)
    return [
        replace(own, exposure=ratio or 1.0, options=replace(own.options, exposure_ratio=ratio))
        for own, ratio in zip(ranges, ratios, strict=True)
    ]


def only(given: Any) -> Any:
    """What was listed for a single range, or else what was given."""
    return given[0] if isinstance(given, list | tuple) and len(given) == 1 else given


def _one_each(name: str, given: Any, count: int) -> list[Any]:
    if given is None:
        return [None] * count
    if not isinstance(given, list | tuple) or len(given) != count:
        raise ValueError(
            f"There are {count} energy ranges, so {name} must list {count} values, one for each."
        )
    return list(given)


def _exposure_ratios(given: Any, ranges: Sequence[Range]) -> list[float | None]:
    """A range that is the low loss needs none, and ranges of one exposure need one together."""
    others = [own for own in ranges if own.low_loss is not own.signal]
    given = given.tolist() if isinstance(given, np.ndarray) else given
    if not isinstance(given, list | tuple):
        exposures = {own.exposure for own in others}
        alike = len(others) == 1 or (len(exposures) == 1 and None not in exposures)
        given = [given] * len(others) if alike else given
    meant = others if isinstance(given, list | tuple) and len(given) == len(others) else ranges
    ratios = dict(zip(meant, _one_each("exposure_ratio", given, len(meant)), strict=True))
    for ratio in ratios.values():
        check_positive("exposure_ratio", ratio)
    return [ratios.get(own) for own in ranges]


def _completed(options: Options, signal: Any, signals: Sequence[Any]) -> Options:
    """With what one range's metadata lack, and another's have."""
    found: dict[str, Any] = {}
    for other in (*signals[::-1], signal):
        found |= {k: v for k, v in options.optics(other.metadata).items() if v is not None}
    if options.elements is None:
        listed = (s.metadata.get_item("Sample.elements", []) for s in signals)
        found["elements"] = sorted({element for own in listed for element in own})
    return replace(options, **found)


def names_of(ranges: Sequence[Range]) -> tuple[Name, ...]:
    return parse_elements(ranges[0].options.elements)


def _range(index: int, signal: Any, options: Options) -> Range:
    try:
        spectra = checked_spectra(signal, None, options.loss_function == "ls")
        grid, skip = spectra.grid, None
        first, last = options.energy_range or (-np.inf, np.inf)
        chosen = (grid.energy >= first) & (grid.energy <= last)
        if options.signal_mask is not None:
            mask = masks.signal_mask(options.signal_mask, grid.size)
            chosen &= ~ascending(mask, spectra.descending)
        if options.navigation_mask is not None and spectra.shape != (1,):
            skip = masks.navigation_mask(options.navigation_mask, spectra.shape, grid.size)
    except ValueError as error:
        raise ValueError(f"Range {index + 1}: {error}") from None
    try:
        found = sample_from(read_patches(spectra.pixels(skip)))
    except ValueError:  # If the range is needed, its fit will say what it lacks.
        return Range(index + 1, signal, spectra, options, grid.energy * np.nan, 0, chosen, chosen)
    usable = chosen & live_channels(found.mean, found.subset.counts)
    peaked = grid.offset <= _LATEST_START and _has_zero_loss(found.subset.counts, grid)
    return Range(
        index + 1, signal, spectra, options, found.mean, found.count, chosen, usable, peaked
    )


def _has_zero_loss(sample: AnyArray, grid: Grid) -> bool:
    sample = np.nan_to_num(np.asarray(sample, float))
    dark = min(np.quantile(sample.mean(axis=0), 0.02), sample[:, 0].mean())
    return has_zero_loss_peak(sample - dark, grid.zero, grid.dispersion)


def _low_losses(given: Any, ranges: Sequence[Range]) -> list[Any]:
    given = only(given)
    several = isinstance(given, list | tuple)
    lows = _one_each("low_loss", given, len(ranges)) if several else [given] * len(ranges)
    for low in lows:
        if low is not None:
            check_spectrum(low, "low_loss")
    lows = [
        r.signal if low is None and r.has_zero_loss else low
        for r, low in zip(ranges, lows, strict=True)
    ]
    # Abundances with and without a low loss are in different units, so all get one or none does.
    first = next((low for low in lows if low is not None), None)
    return [first if low is None else low for low in lows]


def _exposures(ranges: Sequence[Range]) -> list[float | None]:
    low_loss = ranges[0].low_loss
    if any(own.low_loss is not low_loss for own in ranges):
        return [
            1.0 if r.low_loss is r.signal else exposure_ratio(r.signal, r.low_loss).value
            for r in ranges
        ]

    def against(other: Any) -> list[float | None]:
        found = [exposure_ratio(own.signal, other).value for own in ranges]
        pairs = zip(ranges, found, strict=True)
        return [1.0 if own.signal is other and any(found) else value for own, value in pairs]

    others = [*([] if low_loss is None else [low_loss]), *(own.signal for own in ranges)]
    return min(map(against, others), key=lambda found: found.count(None))


def check_exposures(ranges: Sequence[Range]) -> None:
    """For ranges whose abundances are to be compared."""
    if unknown := [r for r in ranges if r.exposure is None]:
        own_low_losses = any(r.low_loss is not ranges[0].low_loss for r in ranges)
        raise ValueError(
            f"The metadata give no exposure for {called(unknown)}"
            + " or for the low loss" * own_low_losses
            + ", so the ranges' counts cannot be compared. Give exposure_ratio with one number for "
            "each range: its exposure over that of the low loss, or in any unit if there is no "
            "low loss."
        )


def check_same_pixels(ranges: Sequence[Range]) -> None:
    for other in ranges[1:]:
        first = ranges[0]
        both = called([first, other]).capitalize()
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


def _size(own: Range) -> str:
    shape = own.spectra.shape
    return "one spectrum" if shape == (1,) else f"{' x '.join(map(str, shape[::-1]))} pixels"
