"""What the settings say of each of several energy ranges, as data and in words."""

from collections.abc import Mapping, Sequence
from dataclasses import dataclass, field

from hyperspy_bethe._spec.terms import Span


@dataclass(frozen=True)
class RangeSettings:
    """How one of several energy ranges was used.

    Energies are in eV. `fitted` is None for a range that was not needed.
    """

    title: str
    axis: Span
    dispersion: float
    #: Relative to the exposure of the range whose counts the abundances are in; None if unknown.
    exposure: float | None
    masked: bool
    is_low_loss: bool
    #: Which of the result's fits shows it. Ranges that were joined share one.
    panel: int
    fitted: Span | None = None
    #: By edge or reference, the weight that this range has in its abundance.
    shares: Mapping[str, float] = field(default_factory=dict)
    dark_offset: float | None = None


def range_facts(ranges: Sequence[RangeSettings]) -> dict[str, str]:
    """Return a line of text on each range, under headings such as "Range 1"."""
    facts = {}
    for number, own in enumerate(ranges, start=1):
        words = ["{:.1f} to {:.1f} eV".format(*own.axis) + f" in steps of {own.dispersion:.3g}"]
        words.append(f"exposure {own.exposure:.4g}" if own.exposure else "exposure unknown")
        words += ["the low loss"] * own.is_low_loss
        given = [n + (f" ({100 * s:.0f} %)" if s < 1 else "") for n, s in own.shares.items()]
        words += [f"gives {', '.join(given)}"] if given else []
        words += ["not fitted"] * (own.fitted is None and not own.is_low_loss)
        facts[f"Range {number}"] = "; ".join(words)
    return facts
