"""The zero-loss peak: where it is, how wide, and whether all of it was recorded."""

import math

import numpy as np

from hyperspy_bethe._arrays import Bools, Floats, Ints
from hyperspy_bethe._data.low_loss import no_peak_on_axis

from .zero_loss import zero_loss_channels

#: A zero-loss peak on its axis lies within this many eV of zero and is narrower, or else within
#: this many channels.
_NEAR_EV, _NEAR_CHANNELS = 15.0, 4
#: Further off, it must be narrower than this many eV, and this many widths before its top be down
#: to this share of its height. Most plasmons are wider, or have longer flanks.
#: Those of simple metals lie between these many eV, and are told by a foot of this share.
_NARROW_EV, _FOOT_WIDTHS, _FOOT_SHARE = 8.0, 3.0, 0.06
_PLASMONS, _PLASMON_FOOT = (10.0, 26.0), 0.02
#: The peak gives way to scattering within this many widths or eV, if it can before the plasmons.
_REACH_WIDTHS, _REACH_EV, _BEFORE_PLASMONS = 5.0, 6.0, 12.0
#: It is this many times higher than the lowest tenth of the channels.
_MIN_PROMINENCE = 10.0
#: This many spectra are enough to tell its shape.
_FEW_SPECTRA = 32
#: Channels within this share of the top are level with it: a gain reference makes a ceiling uneven.
_LEVEL_TOLERANCE = 0.025
#: A top is flat if the level channels span this share of the width. A Gaussian's span a fifth.
_FLAT_TOP_SHARE = 0.4
#: Counts of fewer than this can be equal by chance.
_MANY_COUNTS = 1000
#: The largest numbers of a detector's converters.
_FULL_SCALES = (2**12 - 1, 2**14 - 1, 2**15 - 1, 2**16 - 1)
#: A peak whose first channel has this share of its height has lost 2 % of its counts or more.
_CUT_OFF_SHARE = 0.15


def _few(spectra: Floats) -> Floats:
    """Return a few evenly spaced rows, with zero for NaN."""
    return np.nan_to_num(np.asarray(spectra[:: max(len(spectra) // _FEW_SPECTRA, 1)], float))


def _half_widths(spectrum: Floats, top: int) -> tuple[float, float]:
    """Return the half widths at half maximum before and after the top, in channels.

    A side that never falls to half has NaN.
    """
    half, widths = spectrum[top] / 2, []
    for side in (np.r_[spectrum[top::-1], 0], spectrum[top:]):
        i = int(np.argmax(side < half))
        fell = half > 0 and side[i] < half
        widths.append(i - (half - side[i]) / (side[i - 1] - side[i]) if fell else np.nan)
    return widths[0], widths[1]


def peak_width(spectrum: Floats, top: int) -> float:
    """Return the full width at half maximum of the peak at `top`, in channels.

    If higher plasmons hide the side that they lie on, it is twice the other side's half width.
    """
    before, after = _half_widths(spectrum, top)
    hidden = np.isfinite(after) and spectrum[top] < spectrum.max() and after > 2 * before
    return 2 * before if hidden else before + after


def zero_loss_width(spectra: Floats, dispersion: float) -> float:
    """Return the median width of the rows' zero-loss peaks in channels, or 1 if none has one.

    Each row is measured on its own, since drift would widen the peak of the mean.
    """
    spectra = _few(spectra)
    widths = list(map(peak_width, spectra, zero_loss_channels(spectra, dispersion)))
    return float(np.nanmedian(widths)) if np.isfinite(widths).any() else 1.0


def zero_loss_reach(spectra: Floats, dispersion: float) -> int:
    """Return how many channels past its top the zero-loss peak gives way to inelastic scattering.

    That is the first minimum, or where the peak's tail has all but levelled out.
    """
    spectra = np.nan_to_num(np.asarray(spectra, float))
    width = zero_loss_width(spectra, dispersion)
    furthest = min(_REACH_WIDTHS * width, max(_BEFORE_PLASMONS / dispersion, width))
    steps = np.arange(math.ceil(max(furthest, _REACH_EV / dispersion)) + 1)
    tops = zero_loss_channels(spectra, dispersion)
    channels = np.minimum(tops[:, None] + steps, spectra.shape[1] - 1)
    tail = np.take_along_axis(spectra, channels, axis=1).mean(axis=0)
    return int(np.argmax(tail <= tail.min() + 1e-3 * tail[0]))


def is_on_its_axis(top: float, zero: int, dispersion: float) -> bool:
    """Return whether a peak in channel `top` is near enough to `zero`, the channel of 0 eV."""
    return abs(top - zero) <= max(_NEAR_EV / dispersion, _NEAR_CHANNELS)


def has_zero_loss_peak(spectra: Floats, zero: int, dispersion: float) -> bool:
    """Return whether at least half of the rows have a zero-loss peak.

    Each is judged on its own, since a raw series drifts. `zero` is the channel of 0 eV.
    """
    spectra = _few(spectra)
    tops = zero_loss_channels(spectra, dispersion)
    found = [_is_zero_loss_peak(*row, zero, dispersion) for row in zip(spectra, tops, strict=True)]
    return bool(np.mean(found) >= 0.5)


def _is_zero_loss_peak(spectrum: Floats, top: int, zero: int, dispersion: float) -> bool:
    width, height = peak_width(spectrum, top), spectrum[top]
    if not (spectrum.sum() > 0 and np.isfinite(width)):
        return False
    foot = top - math.ceil(_FOOT_WIDTHS * width)
    near = max(_NEAR_EV / dispersion, _NEAR_CHANNELS)
    # What is higher further on are plasmons, and then the peak must rise from nothing.
    rises = foot >= 0 and abs(spectrum[: foot + 1].mean()) < _FOOT_SHARE * height
    stands_alone = np.sum(spectrum > height / 2) < 2 * near
    prominent = stands_alone and height > _MIN_PROMINENCE * np.quantile(np.abs(spectrum), 0.1)
    # In wide channels the plasmons merge with it, but nothing else peaks at exactly 0 eV.
    if (
        abs(top - zero) <= 1
        and abs(spectrum[0]) < _FOOT_SHARE * height
        and height == spectrum.max()
    ):
        return bool(width <= _NEAR_CHANNELS * near)
    if is_on_its_axis(top, zero, dispersion):
        return bool(width <= near and (prominent or rises))
    narrow = width <= max(_NARROW_EV / dispersion, _NEAR_CHANNELS)
    most = _PLASMON_FOOT if _PLASMONS[0] < (top - zero) * dispersion < _PLASMONS[1] else _FOOT_SHARE
    return bool(narrow and (spectrum[foot] < most * height if foot >= 0 else prominent))


def check_zero_loss_peak(spectra: Floats, zero: int, dispersion: float) -> None:
    """Raise an error that says what is wrong, unless the rows have a zero-loss peak."""
    if has_zero_loss_peak(spectra, zero, dispersion):
        return
    mean = _few(spectra).mean(axis=0)
    if not 0 <= zero < mean.size:
        raise no_peak_on_axis(-zero * dispersion, (mean.size - 1 - zero) * dispersion)
    raise ValueError(
        "low_loss has no zero-loss peak near 0 eV: its highest point is at "
        f"{(np.argmax(mean) - zero) * dispersion:g} eV. Pass a spectrum that includes the "
        "peak, and calibrate it, for example with align_zero_loss_peak."
    )


def _level_run(spectrum: Floats, top: int) -> tuple[int, int]:
    """Return the first and the last of the channels that are level with the top."""
    lower = np.r_[True, spectrum < (1 - _LEVEL_TOLERANCE) * spectrum[top], True]
    return top - int(lower[top::-1].argmax()), top + int(lower[top + 2 :].argmax())


def _is_flat(spectrum: Floats, top: int) -> bool:
    first, last = _level_run(spectrum, top)
    # Two channels are level whenever the top lies between them.
    return bool(last - first >= max(2, _FLAT_TOP_SHARE * peak_width(spectrum, top)))


def saturated(rows: Floats, dark: float, dispersion: float) -> Bools:
    """Return which rows have a zero-loss peak with a flat top, or one that stops at a ceiling.

    The rows must be as they were recorded, on a level of `dark` counts.
    """
    tops = zero_loss_channels(rows - dark, dispersion)
    heights = rows[np.arange(len(rows)), tops]
    # A detector has one ceiling, so only the highest peaks can have met it.
    high = np.flatnonzero(heights - dark >= (1 - 4 * _LEVEL_TOLERANCE) * (heights.max() - dark))
    found = np.isin(heights, _FULL_SCALES) & (heights == rows.max())
    tried = high[:: max(high.size // _FEW_SPECTRA, 1)]
    flat = np.array([_is_flat(rows[k] - dark, tops[k]) for k in tried])
    # Noise can flatten a peak here and there.
    if flat.mean() >= 0.5:
        found[heights >= heights[tried[flat]].min()] = True
    at_ceiling = (heights == heights.max()) & (heights - dark > _MANY_COUNTS)
    beside = np.take_along_axis(
        rows, (tops[:, None] + [-2, -1, 1, 2]).clip(0, rows.shape[1] - 1), 1
    )
    beside = beside[at_ceiling]
    # Peaks without noise are equal too, but then so are their flanks.
    differ = len(np.unique(beside, axis=0)) >= 3
    lopsided = np.any((beside[:, 1:3] == heights.max()).any(axis=1) & (tops[at_ceiling] > 0)) and (
        np.any(beside[:, 0] != beside[:, 2]) and np.any(beside[:, 1] != beside[:, 3])
    )
    return found | (at_ceiling & (differ or lopsided))


def with_tops_restored(rows: Floats, dispersion: float) -> Floats:
    """Return the rows with the flat tops of their saturated zero-loss peaks rebuilt.

    Each becomes the Gaussian through two channels before it and one after it. Further on, the
    plasmons would widen it. Real peaks are more pointed than a Gaussian, so some of what was lost
    stays lost.
    """
    rows = rows.copy()
    for row, top in zip(rows, zero_loss_channels(rows, dispersion), strict=True):
        first, last = _level_run(row, top)
        flanks = np.array([first - 2, first - 1, last + 1])
        if flanks[0] >= 0 and flanks[-1] < row.size and row[flanks].min() > 0:
            parabola = np.polyfit(flanks - top, np.log(row[flanks]), 2)
            fitted = np.exp(np.polyval(parabola, np.arange(first, last + 1) - top))
            row[first : last + 1] = np.maximum(row[first : last + 1], fitted)
    return rows


def _starts(rows: Floats) -> Ints:
    """Return each row's first channel that is not zero."""
    return np.argmax(rows != 0, axis=1)


def cut_short(rows: Floats, dispersion: float) -> Bools:
    """Return which rows begin inside their zero-loss peak, with the axis or after padding."""
    tops, starts, each = zero_loss_channels(rows, dispersion), _starts(rows), np.arange(len(rows))
    heights, after = rows[each, tops], rows[each, np.minimum(tops + 1, rows.shape[1] - 1)]
    # A peak of a channel or two, or of a few counts, does rise from nothing at once.
    gradual = (starts == 0) | ((after > heights / 2) & (heights > _MANY_COUNTS))
    return (rows[each, starts] > _CUT_OFF_SHARE * heights) & (heights > 0) & gradual


def with_gain_sides(rows: Floats, lead: int, reach: int, dispersion: float) -> Floats:
    """Return the rows with `lead` more channels in front, and their cut-off peaks completed.

    Such a peak gets the mirror image of its other side, up to `reach` channels from the top.
    """
    cut = np.flatnonzero(cut_short(rows, dispersion))
    rows = np.pad(rows, [(0, 0), (lead, 0)])
    channels = np.arange(rows.shape[1])
    tops = zero_loss_channels(rows, dispersion)
    for k, start, top in zip(cut, _starts(rows)[cut], tops[cut], strict=True):
        row, middle = rows[k], max(top, start + 1)
        centre = float(top)
        logs = np.log(row[middle - 1 : middle + 2].clip(np.finfo(float).tiny))
        if logs.size == 3 and (bend := logs[0] - 2 * logs[1] + logs[2]) < 0:
            centre = max(middle + (logs[0] - logs[2]) / (2 * bend), start)
        lost = channels[max(math.ceil(centre - reach), 0) : start]
        logs = np.log(row.clip(1e-6 * row[top]))
        row[lost] = np.exp(np.interp(np.maximum(2 * centre - lost, start), channels, logs))
    return rows
