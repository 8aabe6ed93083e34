"""Products with the convolved hats.

Hats of equal width are shifts of one profile. They share its memory, and so stay in the processor's
first cache. Python is quicker with the plain matrix.
"""

from typing import Any

import numpy as np
from numba import types

from hyperspy_bethe._arrays import Floats
from hyperspy_bethe._compiled.instructions import Parts, emitted_as, whole
from hyperspy_bethe._compiled.jit import compiled, compiled_for
from hyperspy_bethe._compiled.kernels import add, fill, multiply

from .product import ROWS, product
from .workspace import Layout, Profiles

#: Hats are subtracted from this many channels at a time: whole strips, and few that they miss.
_COLUMNS = 48
_VIEW = types.Array(types.float64, 2, "A")


@compiled
def convolve_hats(layout: Layout, low_loss: Floats, out: Profiles) -> None:
    """Convolve one hat of each width. The zeros in which a counted low loss ends cost nothing."""
    profiles, last = out.values, low_loss.size - 1
    while last > 0 and low_loss[last] == 0:
        last -= 1
    out.spread[0] = last
    length = profiles.size // layout.profile_widths.size
    fill(0.0, profiles)
    for k in range(layout.profile_widths.size):
        profile = profiles[k * length : (k + 1) * length]
        for channel in range(layout.profile_widths[k]):
            start = layout.profile_origin + channel - layout.zero
            part = low_loss[max(-start, 0) : min(max(length - start, 0), last + 1)]
            add(layout.hat_height, part, profile[max(start, 0) :])


@compiled
def mark_seen(layout: Layout, low_loss: Floats, weights: Floats, seen: Floats) -> None:
    """Note which hats fall on fitted channels."""
    displacement = low_loss.argmax() - layout.zero
    for j in range(seen.size):
        seen[j] = 0.0
        start = layout.hat_starts[j] + displacement
        for i in range(max(start, 0), min(start + layout.hat_widths[j], weights.size)):
            if weights[i] > 0:
                seen[j] = 1.0


def shifted(profiles: Floats, offset: int, width: int, count: int, channels: int) -> Floats:
    """A window's hats, as a view [hat, channel]."""
    return np.ndarray((count, channels), float, profiles, 8 * offset, (-8 * width, 8))


def _emit_shifted(context: Any, builder: Any, kinds: Any, parts: Parts) -> Any:
    (profiles, *_), (offset,), (width,), (count,), (channels,) = parts
    view = context.make_array(_VIEW)(context, builder)
    start, strides = builder.gep(profiles, [offset]), [builder.mul(width, whole(-8)), whole(8)]
    layout = {"shape": [count, channels], "strides": strides, "itemsize": whole(8)}
    context.populate_array(view, data=start, meminfo=None, **layout)
    return view._getvalue()


emitted_as(shifted, _VIEW, _emit_shifted)


def as_matrix(layout: Layout, profiles: Profiles, channels: int) -> Floats:
    """[hat, channel]"""
    matrix = np.zeros((layout.hat_starts.size, channels))
    for first, end, _, offset in layout.windows:
        width = layout.hat_widths[first]
        matrix[first:end] = shifted(profiles.values, offset, width, end - first, channels)
    return matrix


def project(
    layout: Layout, profiles: Profiles, weights: Floats, rows: Floats, turned: Floats, out: Floats
) -> None:
    """out[j, r] = hat j @ (weights * rows[r]). Further columns of `out` get no meaning."""
    n = weights.size
    out[:] = 0
    out[:, : len(rows)] = as_matrix(layout, profiles, n) @ (weights * rows[:, :n]).T


def subtract(
    layout: Layout, profiles: Profiles, channels: int, amounts: Floats, rows: Floats
) -> None:
    """rows[r] -= the sum over j of amounts[j, r] times hat j."""
    rows[:, :channels] -= amounts[:, : len(rows)].T @ as_matrix(layout, profiles, channels)


@compiled_for(project)
def _project(
    layout: Layout, profiles: Profiles, weights: Floats, rows: Floats, turned: Floats, out: Floats
) -> None:
    for j in range(len(out)):
        fill(0.0, out[j])
    for block in layout.blocks:
        low, high = block[0], block[1]
        loaded = False
        for window in layout.windows:
            first, count = window[0], window[1] - window[0]
            width, begin = layout.hat_widths[first], layout.hat_starts[first] - layout.zero
            hats = shifted(profiles.values, window[3], width, count, weights.size)
            for j in range(0, count, ROWS):
                start = max(begin + width * j, low)
                stop = min(begin + width * (j + ROWS) + profiles.spread[0], high)
                if start < stop:
                    for r in range(0 if loaded else len(rows)):
                        multiply(weights[low:high], rows[r, low:], turned[:, r])
                    loaded = True
                    some = hats[j : j + ROWS, start:stop]
                    product(1.0, some, turned[start - low :], out[first + j :], True)


@compiled_for(subtract)
def _subtract(
    layout: Layout, profiles: Profiles, channels: int, amounts: Floats, rows: Floats
) -> None:
    for window in layout.windows:
        first, count = window[0], window[1] - window[0]
        width, begin = layout.hat_widths[first], layout.hat_starts[first] - layout.zero
        hats = shifted(profiles.values, window[3], width, count, channels)
        end = min(begin + width * count + profiles.spread[0], channels)
        # Whole cache lines make for aligned loads.
        for low in range(max(begin, 0) // 8 * 8, end, _COLUMNS):
            high = min(low + _COLUMNS, channels)
            start = max((low - begin - profiles.spread[0]) // width, 0)
            stop = min((high - begin + width - 1) // width, count)
            some = amounts[first + start : first + stop, : len(rows)].T
            product(-1.0, some, hats[start:, low:], rows[:, low:high], True)
