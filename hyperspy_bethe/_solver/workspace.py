"""The arrays that the compiled solver reads and fills. Only tuples of arrays can be passed in."""

import math
from typing import Any, NamedTuple

import numpy as np

from hyperspy_bethe._arrays import Bools, Floats, Ints
from hyperspy_bethe._compiled.instructions import LANES
from hyperspy_bethe._spec.design import Design, runs_of

from .product import STRIP

#: The noise level is followed in this many stretches of the spectrum.
_STRETCHES = 64
#: Spectra are projected on the hats this many channels at a time, which stay in the first cache.
_BLOCK = 1024 // LANES
#: Steps of the weights that enter the Gram matrix at a time.
_PANEL = 64
#: The size of the triangles that give the hats' variances.
TRIANGLE = 96


class Layout(NamedTuple):
    """What all pixels share. The hats are padded to whole strips with unused ones."""

    zero: int
    hat_height: float
    #: The distinct hat widths. Each has a profile, with the hat starting at `profile_origin`.
    profile_widths: Ints
    profile_origin: int
    #: Whether hats overlap, as they do with a low loss.
    overlapping: bool
    #: The channels that any hat reaches, as starts and stops.
    blocks: Ints
    hat_starts: Ints
    hat_widths: Ints
    #: Per window: its first hat, its end, how many hats make up `shift` channels, and where its
    #: first hat's channel 0 lies in the profiles.
    windows: Ints
    shift: int
    rules: Floats
    rows: Floats
    narrowing: Bools
    lifting: Ints
    #: The unknown that each row bounds, or -1 if it involves several.
    bounded: Ints
    #: Correlation of the noise at lags 0, 1, ...
    correlation: Floats
    #: Channels per stretch.
    stretch: int


class Profiles(NamedTuple):
    """A convolved hat of each width, which is `spread[0]` channels wider than the hat itself."""

    values: Floats
    spread: Ints


class Gram(NamedTuple):
    """The hats' Gram matrix, its Cholesky factor, and scratch space for both."""

    matrix: Floats
    upper: Floats
    #: For each strip of columns, the row above which it is zero: hats too far apart to overlap.
    tops: Ints
    #: 1 for a hat that the fitted channels determine, 0 for one that is held at zero.
    seen: Floats
    #: What a solution starts by multiplying with: `seen`, over the diagonal if that is all.
    scales: Floats
    panels: Floats
    panel_channels: Ints
    triangle: Floats


class Factor(NamedTuple):
    """The part of the solution that depends on the low loss and the weights."""

    weights: Floats
    profiles: Profiles
    gram: Gram
    #: The dense columns, then a spectrum that is fitted along with them, then scratch space. They
    #: are replaced by what the hats cannot imitate of them, the columns by an orthonormal basis.
    own: Floats
    #: [hat, row of `own`]: the hats that imitate that row best.
    imitations: Floats
    #: The same for the dense columns alone, one to a row.
    imitation_rows: Floats
    #: The sum rules, and the cheapest way to meet each.
    rules: Floats
    remedies: Floats
    #: The basis times the weights, and for a factor that is shared the same as [channel, vector].
    basis: Floats
    turned_basis: Floats
    #: x = z @ to_unknowns, where z are coordinates in that basis.
    to_unknowns: Floats
    normals: Floats
    normal_lengths: Floats
    #: Each stretch's share of the covariance of z as a lower triangle, its sum of weights and its
    #: number of channels.
    shares: Floats
    stretch_weights: Floats
    stretch_channels: Floats
    hat_variances: Floats
    #: The number of channels used, and of free parameters.
    counts: Ints
    vectors: Floats
    turned: Floats
    overlaps: Floats


class Solution(NamedTuple):
    """One row per pixel. From `lifts` to `residuals` there are no rows unless they are wanted."""

    values: Floats
    covariance: Floats
    lifts: Floats
    hats: Floats
    hat_errors: Floats
    residuals: Floats
    chisq: Floats
    channels: Ints
    parameters: Ints
    spikes: Ints
    solved: Bools
    with_hat_errors: bool

    def at(self, rows: slice) -> "Solution":
        parts: list[Any] = [a[rows] if isinstance(a, np.ndarray) else a for a in self]
        return Solution(*parts)


def make_layout(design: Design, correlation: tuple[float, ...]) -> Layout:
    n, size = design.energy.size, padded(design.hat_count, STRIP)
    spread = design.free.scattered.shape[1] - n
    profile_widths = sorted({hats.width for hats in design.hats}) or [1]
    shift = math.lcm(*profile_widths)
    repeats = shift <= n
    shift = shift if repeats else 1
    origin = max([n, *(hats.stop for hats in design.hats)])
    length = origin + n + shift - min([0, *(hats.start for hats in design.hats)])

    starts, widths = np.zeros((2, size), np.int64)
    windows, rules, first, reached = [], [], 0, np.zeros(n, bool)
    for hats in design.hats:
        members = slice(first, first + hats.count)
        starts[members] = hats.start + hats.width * np.arange(hats.count)
        widths[members] = hats.width
        reached[max(hats.start - design.zero, 0) : max(hats.stop - design.zero + spread, 0)] = True
        lag = min(shift // hats.width, hats.count) if repeats else hats.count
        offset = profile_widths.index(hats.width) * length + origin - hats.start
        windows += [(first, first + hats.count, lag, offset)] * (hats.count > 0)
        if hats.rule is not None:
            rules.append(np.pad(hats.rule, (first, size - first - hats.count)))
        first += hats.count
    blocks = [
        (low, min(low + _BLOCK, b)) for a, b in runs_of(reached) for low in range(a, b, _BLOCK)
    ]

    single = np.count_nonzero(design.rows, axis=1) == 1
    return Layout(
        zero=int(design.zero),
        hat_height=float(design.hat_height),
        profile_widths=np.array(profile_widths, np.int64),
        profile_origin=int(origin),
        overlapping=spread > 0,
        blocks=np.array(blocks, np.int64).reshape(-1, 2),
        hat_starts=starts,
        hat_widths=widths,
        windows=np.array(windows, np.int64).reshape(-1, 4),
        shift=shift,
        rules=np.array(rules, float).reshape(-1, size),
        rows=np.array(design.rows, float, order="C"),
        narrowing=np.array(design.narrowing, bool),
        lifting=np.array(design.lifting, np.int64),
        bounded=np.where(single, np.abs(design.rows).argmax(axis=1), -1).astype(np.int64),
        correlation=np.array([1.0, *correlation]),
        stretch=-(-n // _STRETCHES),
    )


def make_factor(layout: Layout, channels: int) -> Factor:
    n, size = channels, layout.hat_starts.size
    (m, q), k = layout.rows.shape, len(layout.rules)
    length = layout.profile_origin + n + layout.shift - min(0, layout.hat_starts.min())
    stretches = -(-n // layout.stretch)
    leaders = int(layout.windows[:, 2].sum()) if layout.overlapping else 1
    lanes = padded(q + 1 + max(leaders, k), LANES)
    return Factor(
        weights=aligned(n),
        profiles=Profiles(aligned(layout.profile_widths.size * length), np.zeros(1, np.int64)),
        gram=_make_gram(size, layout.overlapping),
        own=staggered(q + 1 + leaders, n),
        imitations=aligned(size, lanes),
        imitation_rows=aligned(q, size),
        rules=aligned(k, size),
        remedies=aligned(k, size),
        basis=staggered(q, n),
        turned_basis=aligned(n, padded(q, LANES)),
        to_unknowns=np.zeros((q, q)),
        normals=np.zeros((m, q)),
        normal_lengths=np.zeros(m),
        shares=aligned(stretches, padded(q * (q + 1) // 2, LANES)),
        stretch_weights=np.zeros(stretches),
        stretch_channels=np.zeros(stretches),
        hat_variances=np.zeros(size),
        counts=np.zeros(2, np.int64),
        vectors=staggered(2 * q, n),
        turned=aligned(_BLOCK, max(lanes, STRIP)),
        overlaps=aligned(k, max(lanes, STRIP)),
    )


def _make_gram(size: int, overlapping: bool) -> Gram:
    rows = size * overlapping
    return Gram(
        matrix=staggered(rows, size),
        upper=aligned(rows // STRIP, rows, STRIP),
        tops=np.zeros(rows // STRIP, np.int64),
        seen=np.zeros(size),
        scales=np.zeros(size),
        panels=staggered(2 * _PANEL * overlapping, size),
        panel_channels=np.zeros(_PANEL, np.int64),
        triangle=aligned(TRIANGLE, STRIP),
    )


def make_solution(
    layout: Layout, pixels: int, channels: int, hats: bool, hat_errors: bool, residuals: bool
) -> Solution:
    q, size = layout.rows.shape[1], layout.hat_starts.size
    return Solution(
        values=np.zeros((pixels, q)),
        covariance=np.zeros((pixels, q, q)),
        lifts=np.zeros((pixels * bool(layout.lifting.size), q)),
        hats=np.empty((pixels * hats, size)),
        hat_errors=np.empty((pixels * hat_errors, size)),
        residuals=np.empty((pixels * residuals, channels)),
        chisq=np.zeros(pixels),
        channels=np.zeros(pixels, np.int64),
        parameters=np.zeros(pixels, np.int64),
        spikes=np.zeros(pixels, np.int64),
        solved=np.zeros(pixels, bool),
        with_hat_errors=bool(hat_errors),
    )


def padded(count: int, step: int) -> int:
    return max(-(-count // step), 1) * step


def staggered(rows: int, length: int) -> Floats:
    """Rows of an odd number of cache lines, which do not compete for the same places in a cache."""
    return aligned(rows, 8 * (-(-length // 8) | 1))


def aligned(*shape: int) -> Floats:
    """Zeros that start on a cache line."""
    size = math.prod(shape)
    buffer = np.zeros(size + 8)
    start = -buffer.ctypes.data % 64 // 8
    return buffer[start : start + size].reshape(shape)
