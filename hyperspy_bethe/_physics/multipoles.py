"""The expansion of |<f| exp(i q.r) |i>|^2 in multipoles, for a central potential."""

from collections.abc import Sequence
from math import comb

import numpy as np

from .._arrays import Floats


def transition_probabilities(
    initial: Floats, l: int, finals: Sequence[Floats], r: Floats, dr: Floats, q: Floats
) -> list[Floats]:
    """|<f| exp(i q.r) |i>|^2, averaged over the initial m and summed over the final one.

    `initial` is a wave u(r) of angular momentum `l`, and `finals[l']` holds waves [state, r].
    The result holds an array [state, q] for each l'.
    """
    weighted = [waves * (initial * dr) for waves in finals]
    probabilities = [np.zeros((len(waves), q.size)) for waves in finals]
    # A few q at a time bounds the memory that the Bessel functions take.
    for start in range(0, q.size, 16):
        part = slice(start, start + 16)
        bessel = spherical_bessel(len(finals) + l, np.outer(r, q[part]))
        # A constant excites nothing. Left in, it turns rounding in the overlap into a 1/q^2 pole.
        bessel[0] -= (initial**2 * dr) @ bessel[0]
        for final_l, waves in enumerate(weighted):
            for order in range(abs(final_l - l), final_l + l + 1, 2):
                angular = (2 * final_l + 1) * (2 * order + 1) * three_j_squared(l, order, final_l)
                probabilities[final_l][:, part] += angular * (waves @ bessel[order]) ** 2
    return probabilities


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
