"""The expansion of |<f| exp(i q.r) |i>|^2 in multipoles, for a central potential."""

from collections.abc import Iterator
from itertools import product
from math import comb
from typing import NamedTuple

import numpy as np

from .._arrays import Floats
from .radial import kappas, l_of
from .transitions import Transitions

#: How many values of Bessel functions are held at once, which bounds their memory.
_BESSEL_VALUES = 4_000_000


class Channel(NamedTuple):
    """From `kappa` to the kappa `final`, by the multipole of this `order`."""

    kappa: int
    final: int
    order: int


def couplings(kappa: int, order: int, ls: int) -> Iterator[tuple[int, float]]:
    """Each kappa' with l' below `ls` that a multipole reaches, and the share that goes there."""
    l = l_of(kappa)
    for final_l in range(abs(l - order), min(l + order + 1, ls), 2):
        for final in kappas(final_l):
            if spin := abs((kappa + final - order) * (kappa + final + order + 1)):
                yield final, spin / (2 * abs(kappa)) * three_j_squared(l, order, final_l)


def radial_integrals(states: Transitions, q: Floats) -> dict[Channel, Floats]:
    """<f| j_order(q r) |i> of each channel, as [state, q]."""
    orders = states.ls + l_of(next(iter(states.initial)))
    reached: dict[tuple[int, int], list[int]] = {}
    for kappa, order in product(states.initial, range(orders)):
        for final, _ in couplings(kappa, order, states.ls):
            reached.setdefault((kappa, final), []).append(order)
    integrals = {
        Channel(kappa, final, order): np.empty((states.finals[final].energy.size, q.size))
        for (kappa, final), found in reached.items()
        for order in found
    }
    step = max(_BESSEL_VALUES // (orders * states.r.size), 1)
    for start in range(0, q.size, step):
        part = slice(start, start + step)
        bessel = spherical_bessel(orders, np.outer(states.r, q[part]))
        for (kappa, final), found in reached.items():
            weighted = states.density(kappa, final) * states.dr
            for order in found:
                operator = bessel[order]
                if order == 0:
                    # A constant excites nothing. Left in, it turns rounding into a 1/q^2 pole.
                    own = np.sum(states.initial[kappa].wave ** 2, axis=0) * states.dr
                    operator = operator - own @ operator
                integrals[Channel(kappa, final, order)][:, part] = weighted @ operator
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
