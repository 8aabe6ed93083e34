"""Correct what the spectrometer did to a low loss.

What is to be done is settled once, on a sample. Every spectrum is then corrected on its own, so the
outcome does not depend on chunks.
"""

import math
from dataclasses import dataclass, replace

import numpy as np

from hyperspy_bethe._arrays import AnyArray, Floats
from hyperspy_bethe._chunks.arrays import in_chunks, is_lazy, pixel_chunks
from hyperspy_bethe._data.low_loss import LowLoss
from hyperspy_bethe._detector.screen.screen import Screen
from hyperspy_bethe._diagnostics.codes import Code
from hyperspy_bethe._diagnostics.record import Diagnostic
from hyperspy_bethe._spec.design import without_padding

from . import peak
from .dark_level import LONG_TAIL, DarkLevel, dark_level
from .joint import Joint
from .tail import SHORTEST, Tail
from .zero_loss import zero_loss_channels

#: A tail is added if it has this share of the counts, and earns a warning if it has this one: it is
#: known to about a third, and then moves a ratio by some per cent.
_MIN_TAIL_SHARE, _WARNED_TAIL_SHARE = 0.01, 0.15
#: A tail runs to this many eV, or to twice the recorded losses if that is more.
_TAIL_END = 600.0
#: The last quarter of a long tail has half the counts of the one before. With more than this share,
#: it is what an uneven dark level has left.
_FLOOR_RATIO = 0.85
#: Zeros at an end are padding if the next so many channels have none, and are level to this factor.
_PLATEAU_CHANNELS, _PLATEAU_FACTOR = 8, 3.0
#: Drift pads a pixel by up to this many eV more than the others. More zeros are those of vacuum.
_MOST_DRIFT = 20.0
#: Values that are corrected at a time, and the most that are kept in memory beside the user's.
_BLOCK_VALUES, _MAX_HELD_VALUES = 2**20, 2**26


@dataclass(frozen=True)
class LowLossCorrection:
    """The steps that correct a low loss, in the order in which they are taken.

    The `screen` repairs spikes, and makes a low loss that has no beam or is garbled all zero. The
    `dark` level is subtracted, and channels after the `joints` are divided by their factors.
    Peaks that reach the `ceiling` get their tops back. With `peak_only`, all that lies more than
    `reach` channels past the zero-loss peak is dropped. Last, the `tail` is added.

    The corrected low loss has `lead` more channels in front, for a peak that was cut off, and its
    channel `zero` is at 0 eV.
    """

    dispersion: float
    zero: int
    reach: int = 0
    joints: tuple[Joint, ...] = ()
    dark: DarkLevel = DarkLevel(0.0)  # noqa: RUF009
    ceiling: float | None = None
    lead: int = 0
    tail: Tail | None = None
    peak_only: bool = False
    screen: Screen | None = None

    @property
    def changes_counts(self) -> bool:
        return self != LowLossCorrection(self.dispersion, self.zero, self.reach)

    def rows(self, recorded: AnyArray) -> Floats:
        """Return corrected copies of low losses in memory, one per row."""
        recorded = without_padding(recorded)
        found = self.screen and self.screen(recorded)
        rows = np.array(found.counts if found else recorded, float)
        if found:
            rows[found.garbled] = 0
        clipped = [] if self.ceiling is None else rows.max(axis=1) >= self.ceiling
        if self.dark != DarkLevel(0.0):
            rows = _nan_for_padding(rows)
            rows = np.nan_to_num(rows - self.dark.of(rows))
        for channel, factor, blended, _ in self.joints:
            rows[:, channel:] /= factor
            rows[:, channel - blended : channel] = rows[:, channel, None]
        if np.any(clipped):
            rows[clipped] = peak.with_tops_restored(rows[clipped], self.dispersion)
        if self.lead:
            rows = peak.with_gain_sides(rows, self.lead, self.reach, self.dispersion)
        if self.peak_only:
            ends = zero_loss_channels(rows, self.dispersion) + self.reach
            rows[np.arange(rows.shape[1]) > ends[:, None]] = 0
        return self.tail.added_to(rows) if self.tail else rows

    def counts(self, recorded: AnyArray) -> AnyArray:
        """Return the corrected counts for an array of low losses of any shape.

        The result is lazy if the array is, or if it would take much memory.
        """
        if not self.changes_counts:
            return recorded
        size = self.tail.size if self.tail else recorded.shape[-1] + self.lead
        if not is_lazy(recorded) and math.prod(recorded.shape[:-1]) * size <= _MAX_HELD_VALUES:
            return self._block(recorded, size)
        if not is_lazy(recorded):
            recorded = in_chunks(recorded, pixel_chunks(recorded, max(_BLOCK_VALUES // size, 1)))
        chunks = (*recorded.chunks[:-1], (size,))
        meta = np.empty((0,) * recorded.ndim, np.float32)
        return recorded.map_blocks(self._block, size=size, chunks=chunks, meta=meta)

    def _block(self, recorded: AnyArray, size: int) -> AnyArray:
        rows = np.asarray(recorded).reshape(-1, recorded.shape[-1])
        corrected = np.empty((len(rows), size), float if recorded.ndim == 1 else np.float32)
        count = max(_BLOCK_VALUES // size, 1)
        for start in range(0, len(rows), count):
            corrected[start : start + count] = self.rows(rows[start : start + count])
        return corrected.reshape((*recorded.shape[:-1], size))

    def of(self, low_loss: LowLoss) -> LowLoss:
        """Return the low loss with this correction applied."""
        counts, recorded = self.counts(low_loss.counts), self.tail.start if self.tail else None
        return replace(low_loss, counts=counts, zero=self.zero, corrected=True, recorded=recorded)


def find_correction(
    sample: AnyArray, start: LowLossCorrection, diagnostics: list[Diagnostic]
) -> LowLossCorrection:
    """Work out the correction that a sample of low losses needs, and add to `diagnostics`.

    `start` holds what the sample cannot tell: the axis, the joints and `peak_only`.
    """
    recorded = np.array(without_padding(sample), float)
    dispersion = start.dispersion
    correction = _with_dark_level(start, recorded, diagnostics)
    rows = replace(correction, peak_only=False).rows(recorded)
    peak.check_zero_loss_peak(rows, start.zero, dispersion)
    correction = replace(correction, reach=peak.zero_loss_reach(rows, dispersion))

    top = round(float(np.median(zero_loss_channels(rows, dispersion))))
    if not (peak.is_on_its_axis(top, start.zero, dispersion) and 0 <= start.zero < rows.shape[1]):
        diagnostics.append(
            Code.ZERO_LOSS_OFF_AXIS(
                f"The zero-loss peak lies at {(top - start.zero) * dispersion:.1f} eV on the low "
                "loss's axis, and was taken as 0 eV.",
                energy=(top - start.zero) * dispersion,
            )
        )
        correction = replace(correction, zero=top)
    if (clipped := peak.saturated(recorded, correction.dark.counts, dispersion)).any():
        diagnostics.append(
            Code.ZERO_LOSS_SATURATED(
                f"The zero-loss peak is saturated{_among(clipped)}. Its top was rebuilt from its "
                "flanks, which is rough: t/lambda and areal densities may still be too high, and "
                "ratios biased. Record the low loss with a shorter exposure.",
                share_of_pixels=clipped.mean(),
            )
        )
        correction = replace(correction, ceiling=float(recorded[clipped].max(axis=1).min()))
    if (cut := peak.cut_short(rows, dispersion)).any():
        diagnostics.append(
            Code.ZERO_LOSS_CUT_OFF(
                f"The low loss starts inside its zero-loss peak{_among(cut)}, which is cut off. "
                "The missing half was taken to mirror the other, so t/lambda and areal densities "
                "are rough. Record or crop the low loss from some eV before the peak.",
                share_of_pixels=cut.mean(),
            )
        )
        lead = max(correction.reach, 1)
        correction = replace(correction, lead=lead, zero=correction.zero + lead)
    return correction if correction.peak_only else _with_tail(correction, recorded, diagnostics)


def _among(found: AnyArray) -> str:
    """Return the words for the share of pixels that were `found`, or none if all were."""
    return "" if found.all() else f" in about {max(100 * found.mean(), 1):.0f} % of the pixels"


def _nan_for_padding(rows: Floats) -> Floats:
    """Return the rows with NaN for the zeros at their ends.

    Alignment pads with zeros, which are no measurement of the dark level.
    """
    filled = rows != 0
    inside = (
        np.logical_or.accumulate(filled, 1) & np.logical_or.accumulate(filled[:, ::-1], 1)[:, ::-1]
    )
    return np.where(inside, rows, np.nan)


def _padded_ends(rows: Floats) -> Floats:
    """Return the rows with NaN for the zeros at their ends, unless the counts fade into them."""
    padded = _nan_for_padding(rows)
    for order in (slice(None), slice(None, None, -1)):
        view, channels = padded[:, order], np.arange(rows.shape[1])
        starts = np.argmax(np.isfinite(view), axis=1)[:, None]
        after = np.take_along_axis(
            view, (starts + 1 + np.arange(_PLATEAU_CHANNELS)).clip(0, channels[-1]), 1
        )
        halves = np.abs(after).reshape(len(after), 2, -1).mean(axis=2)
        fades = (after == 0).any(axis=1) | ~(
            halves.min(axis=1) > halves.max(axis=1) / _PLATEAU_FACTOR
        )
        # A narrow zero-loss peak can fill both halves alike.
        fades |= after.max(axis=1) > _PLATEAU_FACTOR**2 * np.quantile(np.abs(after), 0.4, axis=1)
        view[fades[:, None] & (channels < starts)] = 0
    return padded


def _with_dark_level(
    correction: LowLossCorrection, recorded: Floats, diagnostics: list[Diagnostic]
) -> LowLossCorrection:
    """Add the dark level of the `recorded` low losses to the correction, and note it."""
    dispersion, padded = correction.dispersion, _padded_ends(recorded)
    # A high level would hide where the peak starts.
    lowest = np.nanquantile(padded[:: max(len(padded) // 16, 1)], 0.02)
    lifted = np.nan_to_num(padded - lowest)
    tops = np.quantile(zero_loss_channels(lifted, dispersion), [0.02, 0.98]).astype(int)
    width = peak.zero_loss_width(lifted, dispersion)
    dark = dark_level(padded, (tops[0], tops[1]), width, dispersion)
    if dark != DarkLevel(0.0):
        diagnostics.append(
            Code.LOW_LOSS_DARK_LEVEL(
                f"A dark level of {dark.counts:.3g} counts per channel"
                f"{' on average' if dark.window else ''} was taken off the low loss.",
                counts=dark.counts,
                by_pixel=dark.window is not None,
            )
        )
    return replace(correction, dark=dark)


def _with_tail(
    correction: LowLossCorrection, recorded: Floats, diagnostics: list[Diagnostic]
) -> LowLossCorrection:
    """Add a tail to the correction if the low loss lacks one that matters, and say so."""
    rows, dispersion = correction.rows(recorded), correction.dispersion
    top = round(float(np.median(zero_loss_channels(rows, dispersion))))
    padded = np.isnan(_padded_ends(recorded))[:, ::-1]
    paddings = np.argmin(padded, axis=1)
    padding = int(paddings[paddings <= np.median(paddings) + _MOST_DRIFT / dispersion].max())
    # The channel next to the padding has been interpolated with it.
    start = rows.shape[1] - padding - (padding > 0)
    end = (start - 1 - top) * dispersion
    advice = "Record a low loss that reaches 200 eV or more."
    if end < SHORTEST:
        diagnostics.append(
            Code.LOW_LOSS_TOO_SHORT(
                f"The low loss ends at {end:.0f} eV, inside its plasmon, and cannot be continued. "
                f"So plural scattering is largely uncorrected, and t/lambda too low. {advice}",
                end=end,
            )
        )
        return correction
    tail = Tail(
        start, top + round(max(_TAIL_END, 2 * end) / dispersion), top, correction.reach, dispersion
    )
    few = rows[:: max(len(rows) // 32, 1)]
    tail = replace(tail, excess=tail.measured_excess(few))
    whole = tail.added_to(few)
    share = whole[:, start:].sum() / whole.sum()
    before, last = (part.mean() for part in np.array_split(few[:, top:start], 4, axis=1)[2:])
    is_floor = end > LONG_TAIL and last > _FLOOR_RATIO * before and share < _WARNED_TAIL_SHARE
    if is_floor or not share > _MIN_TAIL_SHARE:
        return correction
    said = f"The low loss ends at {end:.0f} eV, and was continued with a tail that has "
    said += f"{100 * share:.0f} % of its counts."
    if share > _WARNED_TAIL_SHARE:
        diagnostics.append(
            Code.LOW_LOSS_TAIL_ESTIMATED(
                f"{said} That is an estimate, so ratios may be 10 % off. {advice}",
                end=end,
                share=share,
            )
        )
    else:
        diagnostics.append(Code.LOW_LOSS_CONTINUED(said, end=end, share=share))
    return replace(correction, tail=tail)
