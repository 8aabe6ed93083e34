"""The arrays that the compiled solver reads and fills. Only tuples of arrays can be passed in."""

import math
from typing import Any, NamedTuple

import numpy as np

from .._arrays import Bools, Floats, Ints
from .design import Design
from .kernels import Slices, padded
from .lapack import Slots, make_slots

#: The noise level is followed in this many stretches of the spectrum.
_STRETCHES = 64
#: Rows per call of the rank update, and the size of the triangles that give the hats' variances.
PANEL = 128


class Layout(NamedTuple):
    """What all pixels share. The hats are padded to a multiple of four with unused ones."""

    zero: int
    hat_height: float
    #: The distinct hat widths. Each has a profile, with the hat starting at `profile_origin`.
    profile_widths: Ints
    profile_origin: int
    hats: Slices
    #: The channels that any hat reaches.
    reach: tuple[int, int]
    hat_starts: Ints
    hat_widths: Ints
    #: Per window: its first hat, its end, and how many hats make up `shift` channels.
    windows: Ints
    shift: int
    #: The hats that are not a shift of an earlier one.
    leaders: Ints
    rules: Floats
    dense: Slices
    rows: Floats
    firm: Bools
    #: The unknown that each row bounds, or -1 if it involves several.
    bounded: Ints
    #: Correlation of the noise at lags 0, 1, ...
    correlation: Floats
    #: Whether no two hats overlap, as without a low loss.
    diagonal: bool
    #: Channels per stretch.
    stretch: int


class Triangle(NamedTuple):
    """Scratch space for the inverse of a triangle: its `rows`, which are `slices` of `flat`."""

    rows: Floats
    flat: Floats
    slices: Slices
    amounts: Floats


class Factor(NamedTuple):
    """The part of the solution that depends on the low loss and the weights, but not the data."""

    weights: Floats
    profiles: Floats
    columns: Floats
    flat_columns: Floats
    #: 1 for a hat that the fitted channels determine, 0 for one that is held at zero.
    seen: Floats
    gram: Floats
    #: Of the Gram matrix's diagonal.
    reciprocals: Floats
    #: Per dense column, the hats that imitate it best; then per rule, the cheapest way to meet it.
    imitations: Floats
    rules: Floats
    #: An orthonormal basis of what the hats cannot imitate, times the weights.
    basis: Floats
    flat_basis: Floats
    #: x = z @ to_unknowns, where z are coordinates in that basis.
    to_unknowns: Floats
    normals: Floats
    normal_lengths: Floats
    #: Each stretch's share of the covariance of z, its sum of weights and its number of channels.
    shares: Floats
    stretch_weights: Floats
    stretch_channels: Floats
    hat_variances: Floats
    #: The number of channels used, and of free parameters.
    counts: Ints
    vectors: Floats
    products: Floats
    panel: Floats
    triangle: Triangle
    slots: Slots


class Solution(NamedTuple):
    """One row per pixel. `hats`, `hat_errors` and `residuals` have no rows unless wanted."""

    values: Floats
    covariance: Floats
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
    n, count = design.energy.size, design.hat_count
    size = padded(count)
    tail = design.free.scattered.shape[1] - n - design.zero
    profile_widths = sorted({hats.width for hats in design.hats}) or [1]
    shift = math.lcm(*profile_widths)
    repeats = shift <= n
    shift = shift if repeats else 1
    origin = max([n, *(hats.stop for hats in design.hats)])
    length = origin + n + shift - min([0, *(hats.start for hats in design.hats)])

    starts, widths, offsets = np.zeros((3, size), np.int64)
    windows, rules, first = [], [], 0
    for hats in design.hats:
        members = slice(first, first + hats.count)
        starts[members] = hats.start + hats.width * np.arange(hats.count)
        widths[members] = hats.width
        offsets[members] = profile_widths.index(hats.width) * length + origin - starts[members]
        lag = min(shift // hats.width, hats.count) if repeats else hats.count
        windows.append((first, first + hats.count, lag))
        if hats.rule is not None:
            rules.append(np.pad(hats.rule, (first, size - first - hats.count)))
        first += hats.count
    begins = np.where(widths > 0, starts - design.zero, n).reshape(-1, 4).min(axis=1)
    ends = np.where(widths > 0, starts + widths + tail, 0).reshape(-1, 4).max(axis=1)
    # Whole cache lines make for aligned loads.
    spans = np.stack([begins // 8 * 8, np.maximum(-(-ends // 8) * 8, begins)], axis=1).clip(0, n)

    dense = padded(len(design.free))
    single = np.count_nonzero(design.rows, axis=1) == 1
    return Layout(
        zero=design.zero,
        hat_height=float(design.hat_height),
        profile_widths=np.array(profile_widths, np.int64),
        profile_origin=origin,
        hats=Slices(offsets, np.ascontiguousarray(spans, np.int64)),
        reach=(int(spans[:, 0].min()), int(spans[:, 1].max())),
        hat_starts=starts,
        hat_widths=widths,
        windows=np.array(windows, np.int64).reshape(-1, 3),
        shift=shift,
        leaders=np.array([j for a, _, lag in windows for j in range(a, a + lag)], np.int64),
        rules=np.array(rules, float).reshape(-1, size),
        dense=Slices(
            n * np.arange(dense, dtype=np.int64),
            np.tile(np.array([0, n], np.int64), (dense // 4, 1)),
        ),
        rows=np.array(design.rows, float, order="C"),
        firm=np.array(design.firm, bool),
        bounded=np.where(single, np.abs(design.rows).argmax(axis=1), -1).astype(np.int64),
        correlation=np.array([1.0, *correlation]),
        diagonal=design.free.scattered.shape[1] == n,
        stretch=-(-n // _STRETCHES),
    )


def make_factor(layout: Layout, channels: int) -> Factor:
    n, size = channels, layout.hat_starts.size
    (m, q), k = layout.rows.shape, len(layout.rules)
    length = layout.profile_origin + n + layout.shift - min(0, layout.hat_starts.min())
    stretches = -(-n // layout.stretch)
    scratch = padded(q + layout.leaders.size)
    columns, basis = aligned(padded(q), n), aligned(padded(q), n)
    return Factor(
        weights=aligned(n),
        profiles=aligned(layout.profile_widths.size * length),
        columns=columns,
        flat_columns=columns.ravel(),
        seen=np.zeros(size),
        gram=aligned(size, size),
        reciprocals=np.zeros(size),
        imitations=aligned(padded(q + k), size),
        rules=np.zeros((k, size)),
        basis=basis,
        flat_basis=basis.ravel(),
        to_unknowns=np.zeros((q, q)),
        normals=np.zeros((m, q)),
        normal_lengths=np.zeros(m),
        shares=np.zeros((q, q, stretches)),
        stretch_weights=np.zeros(stretches),
        stretch_channels=np.zeros(stretches),
        hat_variances=np.zeros(size),
        counts=np.zeros(2, np.int64),
        vectors=aligned(scratch + padded(q), n),
        products=np.zeros((scratch, size)),
        panel=np.zeros((PANEL, size)),
        triangle=_make_triangle(),
        slots=make_slots(),
    )


def _make_triangle() -> Triangle:
    rows, index = aligned(PANEL, PANEL), np.arange(PANEL, dtype=np.int64)
    spans = np.stack([index[::4] // 32 * 32, np.full(PANEL // 4, PANEL)], axis=1)
    return Triangle(rows, rows.ravel(), Slices(index * PANEL, spans), np.zeros((4, PANEL)))


def make_solution(
    layout: Layout, pixels: int, channels: int, hats: bool, hat_errors: bool, residuals: bool
) -> Solution:
    q, size = layout.rows.shape[1], layout.hat_starts.size
    return Solution(
        values=np.zeros((pixels, q)),
        covariance=np.zeros((pixels, q, q)),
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


def aligned(*shape: int) -> Floats:
    """Zeros that start on a cache line."""
    size = math.prod(shape)
    buffer = np.zeros(size + 8)
    start = -buffer.ctypes.data % 64 // 8
    return buffer[start : start + size].reshape(shape)
