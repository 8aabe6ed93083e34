"""Tell a spike, or a few channels that count too little, from a real line or valley.

A real line is no sharper than the zero-loss peak, and it does not stand alone: an edge follows it,
and often a second line. What is too sharp, or too lonely, is the detector's.
"""

from functools import cache
from typing import NamedTuple

import numpy as np
from numpy.lib.stride_tricks import sliding_window_view

from hyperspy_bethe._arrays import Bools, Floats

from .look import FAULT_SIGMAS

#: A spike is at most this many eV wide, and between these many channels.
_WIDEST_EV, _WIDEST_CHANNELS = 12.0, (4, 10)
#: It adds at least this share of the counts.
LEAST_SHARE = 0.04
#: A line's edge and partner are sought this many eV to either side.
_AROUND_EV = 25.0
#: A lone peak is this many times the structure around it: away from an edge's first peaks, among
#: peaks that the other pixels have too, and where it could be the line of a rare element.
LONE, LONE_AMONG_PEAKS, LONE_ANYWHERE = 8.0, 25.0, 100.0
#: A side is sheer if it makes this share of the height in one channel, and the steps outside it
#: make less than that. Where a line could make that much, nothing is too sharp.
_SHEER, _OUTSIDE, _UNRESOLVED = 0.75, 0.25, 0.92
#: A wide peak is real, however lone, below this share of the counts, as at the onset of an L1 edge.
#: So is one that makes less than that share of its height in any channel: no spike is so round.
_BUMP_SHARE, _ROUND = 0.3, 0.3
#: A line may seem narrower than the zero-loss peak by this factor, but than this many eV by none.
_NARROWER, _NARROWEST_EV = 0.85, 0.25


class LineShapes(NamedTuple):
    """What a real line can be like, in channels.

    It makes at most `steepest` of its height in one channel, and other structure lies within
    `around`. By channel, it is at most `loneliest` times that structure. The `typical` spectrum of
    the map, if there is one, tells what structure to expect. A spike is at most `widest`.

    Where `loneliest` is infinite lies the zero-loss peak, which is at most `tallest` counts high.
    """

    widest: int
    around: int
    steepest: float
    loneliest: Floats
    tallest: float = np.inf
    typical: Floats | None = None

    @classmethod
    def of(cls, size: int, dispersion: float, resolution: float | None) -> "LineShapes":
        """Return what is known before the edges are. `resolution` is in channels, if known."""
        widest = int(np.clip(_WIDEST_EV / dispersion, *_WIDEST_CHANNELS))
        width = max(_NARROWER * (resolution or 0.0), _NARROWEST_EV / dispersion, 0.5)
        places = np.arange(-4, 5) + np.linspace(0, 0.5, 6)[:, None]
        lines = 2.0 ** (-4 * (places / width) ** 2)
        steepest = float(np.max(np.abs(np.diff(lines)).max(axis=1) / lines.max(axis=1)))
        around = max(round(_AROUND_EV / dispersion), 2 * widest + 2)
        return cls(widest, around, steepest, np.full(size, LONE_ANYWHERE))

    def knowing(self, among_peaks: Bools) -> "LineShapes":
        """Return the shapes for edges whose first peaks are known to lie in these channels."""
        loneliest = np.where(among_peaks, LONE_ANYWHERE, LONE)
        if self.typical is not None:
            lowest = np.minimum.accumulate(self.typical)
            # The lines of an element that the map hardly shows may be those of a single atom.
            loneliest[among_peaks & (self.typical > (1 + 2 * LEAST_SHARE) * lowest)] = (
                LONE_AMONG_PEAKS
            )
        return self._replace(loneliest=np.where(np.isinf(self.loneliest), np.inf, loneliest))


def spike_near(
    row: Floats, suspect: int, sigma: float, electron: float, shapes: LineShapes
) -> slice | None:
    """Return the channels of a spike or a dip at the `suspect` channel, or None if it is real.

    `sigma` is the noise of a channel there, and `electron` what one adds. The row has no NaN.
    """
    widest = shapes.widest
    channels = np.arange(suspect - 2 * widest - 3, suspect + 2 * widest + 4)
    values = row[_mirrored(channels, row.size)]
    levels = np.sort(sliding_window_view(values, 2 * widest + 3), axis=1)[:, widest + 1]
    channels, excess = channels[widest + 1 : -widest - 1], values[widest + 1 : -widest - 1] - levels
    top = widest + 1 + int(np.abs(excess[widest + 1 : widest + 4]).argmax())
    sign, level = np.sign(excess[top]), abs(levels[top])
    if sign * excess[top] < max(FAULT_SIGMAS * (sigma + electron), LEAST_SHARE * level):
        return None
    outside = sign * excess <= 2 * (sigma + electron) + LEAST_SHARE * level / 4
    start, stop = top + 1 - int(outside[top::-1].argmax()), top + int(outside[top:].argmax())
    if not (start <= top < stop):
        return None
    height = float(np.max(sign * excess[start:stop]))
    run = slice(max(int(channels[start]), 0), min(int(channels[stop - 1]) + 1, row.size))
    if not 0 < run.stop - run.start <= widest + 2:
        return None
    if np.isinf(shapes.loneliest[run]).any() and row[run].max() < shapes.tallest:
        if row[run].max() >= row[np.isinf(shapes.loneliest)].max():
            return None
    elif sign < 0 and (run.start == 0 or run.stop == row.size) and row[run].min() > -level:
        return None  # The detector fades out there, and such ends are not fitted.
    if _is_sheer(sign * row, run, height, shapes):
        return run
    may_be_bump = run.stop - run.start > _WIDEST_CHANNELS[0] and (
        height < _BUMP_SHARE * level or np.abs(np.diff(values)).max() < _ROUND * height
    )
    return run if not may_be_bump and _is_lone(row, run, shapes) else None


def _mirrored(channels: np.ndarray, size: int) -> np.ndarray:
    return np.abs(size - 1 - np.abs(size - 1 - np.abs(channels))).clip(max=size - 1)


def _is_sheer(row: Floats, run: slice, height: float, shapes: LineShapes) -> bool:
    """Return whether a peak rises and falls more steeply than a line can.

    Unless the low loss resolves them, lines can be as sheer as anything, but have no flat top.
    """
    values = row[_mirrored(np.arange(run.start - 3, run.stop + 3), row.size)]
    steps = np.diff(values)
    first, last = 2 + int(steps[2:-2].argmax()), 2 + int(steps[2:-2].argmin())
    if last < first:  # At an end, its mirror image is the other side.
        first, last = (2, last) if run.start == 0 else (first, steps.size - 3)
    rise = np.inf if run.start == 0 else steps[first]
    fall = np.inf if run.stop == row.size else -steps[last]
    outside = np.abs([*steps[first - 2 : first] * (run.start > 2), *steps[last + 1 : last + 3]])
    outside[2:] *= run.stop < row.size - 2
    if outside.max() > _OUTSIDE * height or FAULT_SIGMAS * np.median(outside) > 2 * height:
        return False
    is_flat = last - first >= 3 and np.ptp(values[first + 1 : last + 1]) < height / 2
    if is_flat and shapes.loneliest[run].max() < LONE_ANYWHERE:
        return bool(min(rise, fall) > _SHEER * height)
    least = _SHEER if is_flat else max(_SHEER, shapes.steepest)
    return bool(shapes.steepest < _UNRESOLVED and min(rise, fall) > least * height)


def _is_lone(row: Floats, run: slice, shapes: LineShapes) -> bool:
    """Return whether a peak towers over all that a smooth background leaves around it."""
    start, stop = max(run.start - shapes.around, 0), min(run.stop + shapes.around, row.size)
    columns = _parabolas(stop - start)
    if shapes.typical is not None:
        typical = shapes.typical[start:stop]
        columns = np.c_[columns, typical / (np.abs(typical).max() or 1.0)]
    inside, beside = slice(run.start - start, run.stop - start), np.ones(stop - start, bool)
    beside[inside] = False
    if beside.sum() < 3 * columns.shape[1]:
        return False
    values = row[start:stop]
    left = values - columns @ np.linalg.lstsq(columns[beside], values[beside], rcond=1e-6)[0]
    structure = np.sqrt(np.mean(left[beside] ** 2))
    return bool(np.abs(left[inside]).max() > shapes.loneliest[run].max() * structure)


@cache
def _parabolas(size: int) -> Floats:
    return np.vander(np.linspace(-1, 1, size), 3)


def bridge(rows: Floats, run: slice, shapes: LineShapes) -> None:
    """Replace these channels of the rows, in place, with what the channels beside them suggest.

    A gap would count as atomic in the sum rule, and three channels of a peak can then move an
    abundance by a tenth. A bridge rests on as many channels as it spans, which gives it their
    noise, but among peaks on the nearest two. It follows the typical spectrum.
    """
    size, length = rows.shape[-1], run.stop - run.start
    span = 1 if shapes.loneliest[run].max() > LONE else (length + 1) // 2
    sides = slice(max(run.start - span, 0), run.start), slice(run.stop, min(run.stop + span, size))
    shape = np.ones(size) if shapes.typical is None else shapes.typical
    if not np.all(shape[sides[0].start : sides[1].stop] > 0):
        shape = np.ones(size)
    anchors = [
        rows[..., side].sum(axis=-1, keepdims=True) / shape[side].sum()
        for side in sides
        if side.start < side.stop
    ]
    along = (np.arange(length) + (span + 1) / 2) / (length + span)
    rows[..., run] = shape[run] * (anchors[0] + along * (anchors[-1] - anchors[0]))
