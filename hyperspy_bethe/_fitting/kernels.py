"""Compiled building blocks: products with shifted columns, and loops over vectors.

Every column of the model is a slice of one flat buffer, so that hats of equal width, which are
shifts of one profile, share its memory and stay in the processor's first cache. Both products
work on four columns and four vectors at a time, which keeps the multipliers fed; callers pad
their counts with `padded`.
"""

from typing import NamedTuple

from .._arrays import Floats, Ints
from .jit import compiled


def padded(count: int) -> int:
    return max(4, -(-count // 4) * 4)


class Slices(NamedTuple):
    """Column j is `flat[offsets[j] + i]` in channel i, and zero outside `spans[j // 4]`."""

    offsets: Ints
    spans: Ints


@compiled
def project(flat: Floats, slices: Slices, vectors: Floats, count: int, out: Floats) -> None:
    """out[r, j] = vectors[r] @ column j, for r < count."""
    offsets = slices.offsets
    for r in range(0, count, 4):
        for j in range(0, offsets.size, 4):
            first, last = slices.spans[j // 4, 0], slices.spans[j // 4, 1]
            a, b = flat[offsets[j] + first :], flat[offsets[j + 1] + first :]
            c, d = flat[offsets[j + 2] + first :], flat[offsets[j + 3] + first :]
            s, t = vectors[r, first:], vectors[r + 1, first:]
            u, v = vectors[r + 2, first:], vectors[r + 3, first:]
            sa = sb = sc = sd = ta = tb = tc = td = ua = ub = uc = ud = va = vb = vc = vd = 0.0
            for i in range(last - first):
                ai, bi, ci, di, si, ti, ui, vi = a[i], b[i], c[i], d[i], s[i], t[i], u[i], v[i]
                sa, sb, sc, sd = sa + si * ai, sb + si * bi, sc + si * ci, sd + si * di
                ta, tb, tc, td = ta + ti * ai, tb + ti * bi, tc + ti * ci, td + ti * di
                ua, ub, uc, ud = ua + ui * ai, ub + ui * bi, uc + ui * ci, ud + ui * di
                va, vb, vc, vd = va + vi * ai, vb + vi * bi, vc + vi * ci, vd + vi * di
            row = out[r, j:]
            row[0], row[1], row[2], row[3] = sa, sb, sc, sd
            row = out[r + 1, j:]
            row[0], row[1], row[2], row[3] = ta, tb, tc, td
            row = out[r + 2, j:]
            row[0], row[1], row[2], row[3] = ua, ub, uc, ud
            row = out[r + 3, j:]
            row[0], row[1], row[2], row[3] = va, vb, vc, vd


@compiled
def subtract(flat: Floats, slices: Slices, amounts: Floats, count: int, out: Floats) -> None:
    """out[r] -= sum over j of amounts[r, j] times column j, for r < count."""
    offsets = slices.offsets
    for r in range(0, count, 4):
        for j in range(0, offsets.size, 4):
            first, last = slices.spans[j // 4, 0], slices.spans[j // 4, 1]
            a, b = flat[offsets[j] + first :], flat[offsets[j + 1] + first :]
            c, d = flat[offsets[j + 2] + first :], flat[offsets[j + 3] + first :]
            s, t, u, v = out[r, first:], out[r + 1, first:], out[r + 2, first:], out[r + 3, first:]
            row = amounts[r, j:]
            sa, sb, sc, sd = row[0], row[1], row[2], row[3]
            row = amounts[r + 1, j:]
            ta, tb, tc, td = row[0], row[1], row[2], row[3]
            row = amounts[r + 2, j:]
            ua, ub, uc, ud = row[0], row[1], row[2], row[3]
            row = amounts[r + 3, j:]
            va, vb, vc, vd = row[0], row[1], row[2], row[3]
            for i in range(last - first):
                ai, bi, ci, di, si, ti, ui, vi = a[i], b[i], c[i], d[i], s[i], t[i], u[i], v[i]
                s[i] = si - sa * ai - sb * bi - sc * ci - sd * di
                t[i] = ti - ta * ai - tb * bi - tc * ci - td * di
                u[i] = ui - ua * ai - ub * bi - uc * ci - ud * di
                v[i] = vi - va * ai - vb * bi - vc * ci - vd * di


@compiled
def dot(a: Floats, b: Floats) -> float:
    total = 0.0
    for i in range(a.size):
        total += a[i] * b[i]
    return total


@compiled
def add(factor: float, a: Floats, out: Floats) -> None:
    """out += factor * a"""
    for i in range(a.size):
        out[i] += factor * a[i]


@compiled
def scale(factor: float, a: Floats, out: Floats) -> None:
    """out = factor * a"""
    for i in range(a.size):
        out[i] = factor * a[i]


@compiled
def multiply(a: Floats, b: Floats, out: Floats) -> None:
    for i in range(a.size):
        out[i] = a[i] * b[i]


@compiled
def clear(a: Floats) -> None:
    for i in range(a.size):
        a[i] = 0.0
