"""The expansion of |<f| exp(i q.r) |i>|^2 in multipoles, for a central potential."""

from collections.abc import Iterator, Sequence
from math import comb

import numpy as np

from .._arrays import Floats


def couplings(l: int, order: int, ls: int) -> Iterator[tuple[int, float]]:
    """Each l' below `ls` that a multipole reaches from `l`, and the share of it that goes there."""
    for final_l in range(abs(l - order), min(l + order + 1, ls), 2):
        yield final_l, (2 * final_l + 1) * three_j_squared(l, order, final_l)


def radial_integrals(
    initial: Floats, l: int, finals: Sequence[Floats], r: Floats, dr: Floats, q: Floats
) -> list[dict[int, Floats]]:
    """<f| j_order(q r) |i>, indexed by [order][l'][state, q].

    `initial` is a wave u(r) of angular momentum `l`, and `finals[l']` holds waves [state, r].
    """
    weighted = [waves * (initial * dr) for waves in finals]
    integrals = [
        {k: np.empty((len(finals[k]), q.size)) for k, _ in couplings(l, order, len(finals))}
        for order in range(len(finals) + l)
    ]
    # A few q at a time bounds the memory that the Bessel functions take.
    for start in range(0, q.size, 16):
        part = slice(start, start + 16)
        bessel = spherical_bessel(len(integrals), np.outer(r, q[part]))
        # A constant excites nothing. Left in, it turns rounding in the overlap into a 1/q^2 pole.
        bessel[0] -= (initial**2 * dr) @ bessel[0]
        for operator, channels in zip(bessel, integrals, strict=True):
            for final_l, values in channels.items():
                values[:, part] = weighted[final_l] @ operator
    return integrals


def three_j_squared(a: int, b: int, c: int) -> float:
    """The square of Wigner's 3j symbol with all m zero, for a triangle with an even perimeter."""
    half = (a + b + c) // 2
    x, y, z, whole = (comb(2 * k, k) for k in (half - a, half - b, half - c, half))
    return x * y * z / (whole * (2 * half + 1))


def spherical_bessel(orders: int, x: Floats) -> Floats:
    """j_n(x) for n below `orders`, along a new first axis.

    SciPy repeats the recurrence for each order, which would take most of the time of a GOS.
    """
    j = np.empty((max(orders, 2), *x.shape))
    # Upward recurrence is unstable for n > x. There, use j_n / j_(n-1) from a continued fraction.
    ratio = np.zeros_like(x)
    for n in range(orders + 25, 0, -1):
        ratio = np.where(x < n, x / (2 * n + 1 - x * ratio), 0.0)
        if n < len(j):
            j[n] = ratio
    previous, j[0] = np.cos(x) / x, np.sin(x) / x
    for n in range(1, len(j)):
        j[n] = np.where(x < n, j[n] * j[n - 1], (2 * n - 1) / x * j[n - 1] - previous)
        previous = j[n - 1]
    return j[:orders]
