"""The entry to the data stage: the user's signals as a list of checked energy ranges."""

from collections.abc import Iterable, Iterator, Sequence
from contextlib import contextmanager
from dataclasses import dataclass, replace
from typing import Any, Self

import numpy as np

from hyperspy_bethe._arrays import Bools
from hyperspy_bethe._checks import check_positive
from hyperspy_bethe._diagnostics.record import Diagnostic
from hyperspy_bethe._io.axes import ascending, check_spectrum
from hyperspy_bethe._physics.kinematics import Microscope
from hyperspy_bethe._printing import phrased
from hyperspy_bethe._spec.grid import Grid

from . import masks
from .elements import Name, parse_elements
from .low_loss import check_low_loss_axis
from .options import Options
from .recordings import core_and_low_loss, reference_signals
from .spectra import Spectra, checked_spectra


@dataclass(frozen=True, eq=False)
class Range:
    """One energy range as it was given. A lone spectrum or map is the only one in its list.

    `spectra` are the core loss's arrays. The low loss is still a signal, since which of several
    ranges are fitted, and with which low loss, is for the detector stage to say.
    """

    #: Its place among those given, from 1.
    number: int
    signal: Any
    low_loss: Any
    #: With this range's own signal mask.
    options: Options
    spectra: Spectra
    #: True for the pixels that are masked.
    skip: Bools | None
    #: True for the channels that are not masked.
    unmasked: Bools
    #: What was said on how its elements were found.
    diagnostics: tuple[Diagnostic, ...] = ()

    @property
    def grid(self) -> Grid:
        return self.spectra.grid

    @property
    def chosen(self) -> Bools:
        """The channels that are not masked, and lie within `energy_range`."""
        first, last = self.options.energy_range or (-np.inf, np.inf)
        energy, slack = self.grid.energy, 1e-6 * self.grid.dispersion
        return self.unmasked & (energy >= first - slack) & (energy <= last + slack)

    @property
    def names(self) -> tuple[Name, ...]:
        """The elements to fit."""
        return parse_elements(self.options.elements)

    @property
    def optics(self) -> dict[str, Any]:
        """The beam energy and the angles by name, with None for those that are not known."""
        return self.options.optics(self.signal.metadata)

    @property
    def microscope(self) -> Microscope:
        return self.options.microscope(self.signal.metadata)

    def with_options(self, **changes: Any) -> Self:
        return replace(self, options=replace(self.options, **changes))


def checked_ranges(
    signal: Any, low_loss: Any, options: Options, use_variance: bool = True
) -> list[Range]:
    """Check a signal, a recording or a list of them, and return the ranges in that order."""
    signals, low_loss = core_and_low_loss(signal, low_loss)
    _check_signals(signals)
    lows = _low_losses(low_loss, len(signals))
    signal_masks = one_each("signal_mask", options.signal_mask, len(signals))
    ratio = options.exposure_ratio
    if len(signals) == 1 and ratio is not None:
        check_positive("exposure_ratio", ratio := only(ratio))
    options = replace(options, references=reference_signals(options.references))
    has_map = any(own.data.size > own.data.shape[-1] for own in signals)
    ranges = []
    for number, (own, low, mask) in enumerate(zip(signals, lows, signal_masks, strict=True), 1):
        completed = replace(_completed(options, own, signals), signal_mask=mask)
        completed = replace(completed, exposure_ratio=ratio)
        if has_map and own.data.size == own.data.shape[-1]:  # Such as one low loss for the map.
            completed = replace(completed, navigation_mask=None)
        with errors_naming([number] if len(signals) > 1 else []):
            ranges.append(checked_range(own, low, completed, number, use_variance))
    return ranges


def checked_range(
    signal: Any, low_loss: Any, options: Options, number: int, use_variance: bool = True
) -> Range:
    """Check one signal and its masks, and return them as the range of this `number`."""
    spectra = checked_spectra(signal, use_variance and options.loss_function == "ls")
    if low_loss is not None:
        check_low_loss_axis(low_loss, spectra.grid)
    size, skip = spectra.grid.size, None
    if options.navigation_mask is not None:
        skip = masks.navigation_mask(options.navigation_mask, spectra.shape, size)
    unmasked = np.ones(size, bool)
    if options.signal_mask is not None:
        unmasked = ~ascending(masks.signal_mask(options.signal_mask, size), spectra.descending)
    return Range(number, signal, low_loss, options, spectra, skip, unmasked)


def check_can_be_quantified(ranges: Sequence[Range]) -> None:
    """Refuse ranges without elements or microscope values, before any of their data are read."""
    for own in ranges:
        if own.names:
            own.options.microscope(own.signal.metadata)
        elif own.options.references is None:
            example = "elements=['Ti', 'O'], or call add_elements on the signal"
            raise ValueError(
                "No elements are named, here or in the signal's metadata. Pass them, as in "
                f"{phrased(example, '--elements Ti O')}. To have them found, pass "
                + phrased("elements='auto'.", "--elements auto.")
            )


def range_names(numbers: Iterable[int]) -> str:
    """Return words such as "range 2" or "ranges 1, 2 and 3"."""
    *most, last = sorted(numbers)
    return f"ranges {', '.join(map(str, most))} and {last}" if most else f"range {last}"


@contextmanager
def errors_naming(numbers: Sequence[int]) -> Iterator[None]:
    """Start any refusal with the ranges that it concerns. With no `numbers` it is left as it is."""
    try:
        yield
    except ValueError as error:
        if not numbers:
            raise
        raise ValueError(f"{range_names(numbers).capitalize()}: {error}") from None


def only(given: Any) -> Any:
    """Return the item of a list of one, and anything else as it is."""
    return given[0] if isinstance(given, list | tuple) and len(given) == 1 else given


def one_each(name: str, given: Any, count: int) -> list[Any]:
    """Return an argument's value for each of `count` ranges. A lone range needs no list."""
    if given is None or count == 1:
        return [only(given)] * count
    if not isinstance(given, list | tuple) or len(given) != count:
        raise ValueError(
            f"There are {count} energy ranges, so {name} must list {count} values, one for each."
        )
    return list(given)


def _check_signals(signals: Sequence[Any]) -> None:
    """Refuse an empty list, an item that is no spectrum, and a signal that is given twice."""
    if not signals:
        raise ValueError("The list of energy ranges is empty. Pass a signal, or a list of them.")
    several = len(signals) > 1
    for k, signal in enumerate(signals):
        try:
            check_spectrum(signal, f"Range {k + 1}" if several else "The signal")
        except ValueError as error:
            advice = " To pick a file's spectra, open it with read." * several
            raise ValueError(f"{error}{advice}") from None
        if any(signal is other for other in signals[:k]):
            raise ValueError(f"Range {k + 1} is a signal that the list holds twice. Give it once.")


def _low_losses(given: Any, count: int) -> list[Any]:
    """Return a low loss, or None, for each of `count` ranges. A single one serves them all."""
    given = only(given)
    listed = isinstance(given, list | tuple)
    lows = one_each("low_loss", given, count) if listed else [given] * count
    for low in lows:
        if low is not None:
            check_spectrum(low, "low_loss")
    return lows


def _completed(options: Options, signal: Any, signals: Sequence[Any]) -> Options:
    """Add the metadata's elements, and the microscope values that only another range has."""
    found: dict[str, Any] = {}
    lacking = [name for name, value in options.optics(signal.metadata).items() if value is None]
    for other in signals[::-1]:
        theirs = options.optics(other.metadata)
        found |= {name: theirs[name] for name in lacking if theirs[name] is not None}
    if options.elements is None:
        # eXSpy keeps them in a set, whose order changes from run to run.
        listed = (own.metadata.get_item("Sample.elements", []) for own in signals)
        found["elements"] = sorted({name.label for e in listed for name in parse_elements(e)})
    return replace(options, **found)
