"""The radial Dirac equation by Numerov's method, in Hartree atomic units.

A wave has the components P and Q, along its first axis. With the relativistic mass
M = 1 + (E - V) / 2c^2, u = P / sqrt(M) obeys an equation with no first derivative, which is
Schrödinger's if c is infinite. On a grid that is even in some x(r), y = u / sqrt(dr/dx) obeys
y'' = g y, and w = (1 - h^2 g / 12) y obeys the three-term recurrence
w[i+1] + w[i-1] = (2 + c[i]) w[i], where c = h^2 g / (1 - h^2 g / 12).

Dirac's kappa is l for j = l - 1/2, and -l - 1 for j = l + 1/2.
"""

from collections.abc import Mapping
from dataclasses import dataclass
from functools import cached_property

import numpy as np
from scipy.interpolate import CubicSpline
from scipy.linalg import eigh_tridiagonal
from scipy.linalg.lapack import dgtsv
from scipy.special import wrightomega

from .._arrays import Floats

_Numbers = float | Floats

#: Numerov's recurrence has a pole at h^2 g = 12. A wave is long dead where it gets this far.
_DEEPEST = 6.0
#: A level is refined until its last step is this share of it. The next would be far smaller.
_SETTLED, _MOST_STEPS = 1e-5, 30
#: The continuum's coefficients are worked out for this many radii at a time, to bound the memory.
_RADII_AT_ONCE = 32


def kappas(l: int) -> tuple[int, ...]:
    """Those of an orbital, the more tightly bound first."""
    return (l, -l - 1) if l else (-1,)


def l_of(kappa: int) -> int:
    return kappa if kappa > 0 else -kappa - 1


def share_of(kappa: int) -> float:
    """The share of an orbital's states that have this j."""
    return abs(kappa) / (2 * l_of(kappa) + 1)


@dataclass(frozen=True, eq=False)
class Grid:
    """Radii `r` with local spacing `dr`, which is also the weight in an integral.

    `curvature` is the term that the uneven spacing adds to h^2 g.
    """

    r: Floats
    dr: Floats
    curvature: Floats


def make_grid(first: float, last: float, log_step: float, widest_step: float) -> Grid:
    """A grid that is logarithmic near the nucleus and linear far away: x = ln(r) + r / knee."""
    knee = widest_step / log_step
    x = np.arange(np.log(first / knee), np.log(last / knee) + last / knee, log_step)
    r = knee * wrightomega(x)
    inner = knee / (r + knee)
    return Grid(r, log_step * r * inner, log_step**2 * inner**3 * (1 - 0.75 * inner))


@dataclass(frozen=True, eq=False)
class Field:
    """A central `potential` on a grid. `alpha` is 1/c, or 0 for no relativity."""

    grid: Grid
    potential: Floats
    alpha: float

    @cached_property
    def _mass_derivatives(self) -> tuple[Floats, Floats]:
        """dM/dr and d2M/dr2, by way of r V, which is smooth at the nucleus."""
        r = self.grid.r
        spline = CubicSpline(np.log(r), r * self.potential)
        value, first, second = (spline(np.log(r), order) for order in range(3))
        factor = -(self.alpha**2) / 2
        return factor * (first - value) / r**2, factor * (second - 3 * first + 2 * value) / r**3

    def mass(self, energy: _Numbers, at: slice = slice(None)) -> Floats:
        """With the radius along the last axis, as in `h2g`."""
        return 1 + self.alpha**2 / 2 * (energy - self.potential[at])

    def h2g_by_kappa(self, energy: _Numbers, at: slice) -> tuple[Floats, Floats, Floats]:
        """The coefficients of 1, kappa and kappa^2 in h^2 g."""
        r, squared, mass = self.grid.r[at], self.grid.dr[at] ** 2, self.mass(energy, at)
        slope, bend = (derivative[at] / mass for derivative in self._mass_derivatives)
        scalar = 2 * mass * (self.potential[at] - energy) - bend / 2 + 0.75 * slope**2
        barrier = squared / r**2
        return squared * scalar + self.grid.curvature[at], barrier + slope * (squared / r), barrier

    def h2g(self, kappa: _Numbers, energy: _Numbers) -> Floats:
        """`kappa` and `energy` are broadcast against the radii."""
        constant, linear, square = self.h2g_by_kappa(energy, slice(None))
        return (square * kappa + linear) * kappa + constant

    def metric(self, energy: float) -> Floats:
        """Nearly the rate at which h^2 g falls with the energy."""
        return 2 * self.grid.dr**2 * (2 * self.mass(energy) - 1)

    def components(self, y: Floats, kappa: _Numbers, energy: _Numbers) -> Floats:
        """P and Q of a solution on the first radii."""
        at = slice(y.shape[-1])
        r, dr, mass = self.grid.r[at], self.grid.dr[at], self.mass(energy, at)
        waves = np.zeros((2, *y.shape))
        large = np.multiply(y, np.sqrt(mass * dr), out=waves[0])
        # Five points give the slope. The two radii at either end hold nothing that matters.
        steps = 8 * (large[..., 3:-1] - large[..., 1:-3]) - (large[..., 4:] - large[..., :-4])
        steps += 12 * (dr / r)[2:-2] * kappa * large[..., 2:-2]
        waves[1, ..., 2:-2] = steps * (self.alpha / (24 * dr * mass))[..., 2:-2]
        return waves


def bound_states(field: Field, kappa: int, count: int) -> tuple[Floats, Floats]:
    """The lowest `count` energies of one kappa, and their waves [component, state, r]."""
    dr, metric = field.grid.dr, field.metric(0.0)
    # Second-order differences tell the states apart; Numerov's fourth order then refines each.
    energies, vectors = eigh_tridiagonal(
        (2 + field.h2g(kappa, 0.0)) / metric,
        -1 / np.sqrt(metric[1:] * metric[:-1]),
        select="i",
        select_range=(0, count - 1),
        tol=1e-7,
    )
    y, beside = np.empty((count, dr.size)), np.full(dr.size - 1, -1.0)
    for state, w in enumerate(vectors.T / np.sqrt(metric)):
        for done in range(_MOST_STEPS):
            g = np.minimum(field.h2g(kappa, energies[state]), _DEEPEST)
            y_per_w = 1 / (1 - g / 12)
            source = field.metric(energies[state]) * y_per_w**2 * w
            previous, w = w, dgtsv(beside, 2 + g * y_per_w, beside, source)[3]
            step = (previous @ source) / (w @ source)
            energies[state] += step
            if done and abs(step) < _SETTLED * abs(energies[state]):
                break
        y[state] = w * y_per_w
    waves = field.components(y, kappa, energies[:, None])
    return energies, waves / np.sqrt(np.sum(waves**2, axis=0) @ dr)[:, None]


def continuum_states(
    field: Field, energies: Floats, lowest: Mapping[int, int], keep: int
) -> dict[int, Floats]:
    """By kappa, waves [component, energy, r] per hartree, on the first `keep` radii.

    `lowest` gives each kappa the first of the `energies` that is wanted. The potential must be
    smooth at the end of the grid. A wave that is still under its centrifugal barrier there never
    reaches the atom, and is returned as zero.
    """
    r, kinds = field.grid.r, np.array(list(lowest))
    counts = energies.size - np.array(list(lowest.values()))
    # All waves advance together, as one row for each radius.
    kappa = np.repeat(kinds, counts).astype(float)
    which = np.concatenate([np.arange(first, energies.size) for first in lowest.values()])
    # A wave grows as r^(l+1) under its barrier. Starting it late avoids overflow.
    turning_point = r[(field.h2g(kinds[:, None], energies.max()) < 0).argmax(axis=1)]
    start = np.repeat(np.searchsorted(r, turning_point * np.exp(-30 / np.abs(kinds + 0.5))), counts)
    starts = set(start.tolist())

    y = np.empty((keep, kappa.size))
    before = w = after = c = c_before = np.zeros(kappa.size)
    for first in range(0, r.size, _RADII_AT_ONCE):
        at = slice(first, first + _RADII_AT_ONCE)
        constant, linear, square = field.h2g_by_kappa(energies[:, None], at)
        g = (square[:, None] * kappa + linear.T.take(which, 1)) * kappa + constant.T.take(which, 1)
        np.minimum(g, _DEEPEST, out=g)
        for i, here in enumerate(12 * g / (12 - g), first):
            c_before, c = c, here
            before, w = w, after + 1e-100 * (start == i) if i in starts else after
            after = (2 + c) * w - before
            if i < keep:
                y[i] = w * (1 + c / 12)
    y *= _energy_normalisation(before, w, after, c_before, c)
    parts = np.split(y.T, np.cumsum(counts)[:-1])
    return {
        kind: field.components(np.ascontiguousarray(part), kind, energies[first:, None])
        for (kind, first), part in zip(lowest.items(), parts, strict=True)
    }


def _energy_normalisation(
    before: Floats, w: Floats, after: Floats, c_before: Floats, c: Floats
) -> Floats:
    """The factor that turns u into sqrt(2 / (pi k)) sin(phase), by its WKB invariant."""
    free = (c < 0) & (c_before < 0)
    # The sine of the phase advance per step stands for the wavenumber on a discrete grid.
    k_before, k = (np.sqrt(np.where(free, -x * (1 + x / 4), 1.0)) for x in (c_before, c))
    slope = (after - before) / 2 + w * (k - k_before) / (2 * k)
    amplitude = np.hypot(w * np.sqrt(k), slope / np.sqrt(k))
    return np.divide(np.sqrt(2 / np.pi), amplitude, out=np.zeros_like(w), where=free)
