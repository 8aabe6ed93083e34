"""The radial Schrödinger equation by Numerov's method, in Hartree atomic units.

A wave is u(r) = r R(r). On a grid that is even in some x(r), y = u / sqrt(dr/dx) obeys
y'' = g y with no first derivative, and w = (1 - h^2 g / 12) y obeys the three-term recurrence
w[i+1] + w[i-1] = (2 + c[i]) w[i], where c = h^2 g / (1 - h^2 g / 12).
"""

from dataclasses import dataclass

import numpy as np
from numpy.typing import ArrayLike
from scipy.linalg import eigh_tridiagonal, solve_banded
from scipy.special import wrightomega

from .._arrays import Floats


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


def _h2g(grid: Grid, potential: Floats, l: ArrayLike) -> Floats:
    """h^2 g at zero energy, with the radius along the last axis."""
    l = np.asarray(l)[..., None]
    return grid.dr**2 * (2 * potential + l * (l + 1) / grid.r**2) + grid.curvature


# Numerov's recurrence has a pole at h^2 g = 12. A wave is long dead where it gets this far.
_DEEPEST = 6.0


def bound_states(grid: Grid, potential: Floats, l: int, count: int) -> tuple[Floats, Floats]:
    """The lowest `count` energies of angular momentum `l`, and their waves [state, r]."""
    h2g = _h2g(grid, potential, l)
    metric = 2 * grid.dr**2
    # Second-order differences tell the states apart; Numerov's fourth order then refines each.
    energies, vectors = eigh_tridiagonal(
        (2 + h2g) / metric,
        -1 / np.sqrt(metric[1:] * metric[:-1]),
        select="i",
        select_range=(0, count - 1),
        tol=1e-7,
    )
    waves = np.empty((count, grid.r.size))
    bands = np.full((3, grid.r.size), -1.0)
    for state, w in enumerate(vectors.T / grid.dr):
        for _ in range(2):
            g = np.minimum(h2g - metric * energies[state], _DEEPEST)
            y_per_w = 1 / (1 - g / 12)
            bands[1] = 2 + g * y_per_w
            source = metric * y_per_w**2 * w
            previous, w = w, solve_banded((1, 1), bands, source, check_finite=False)
            energies[state] += (previous @ source) / (w @ source)
        u = w * y_per_w * np.sqrt(grid.dr)
        waves[state] = u / np.sqrt(u**2 @ grid.dr)
    return energies, waves


def continuum_states(grid: Grid, potential: Floats, energies: Floats, ls: int, keep: int) -> Floats:
    """Waves [l, energy, r] for l below `ls`, normalised per hartree, on the first `keep` radii.

    The potential must be smooth at the end of the grid. A wave that is still under its
    centrifugal barrier there never reaches the atom, and is returned as zero.
    """
    l = np.arange(ls)
    at_rest = _h2g(grid, potential, l).T[:, :, None]
    metric = 2 * grid.dr**2
    # A wave grows as r^(l+1) under its barrier. Starting it late avoids overflow.
    allowed = at_rest[:, :, 0] < (metric * energies.max())[:, None]
    turning_point = grid.r[allowed.argmax(axis=0)]
    start = np.searchsorted(grid.r, turning_point * np.exp(-30 / (l + 0.5)))
    seeds = 1e-100 * (np.arange(grid.r.size)[:, None] == start)[:, :, None]

    y = np.empty((keep, ls, energies.size))
    before = w = after = np.zeros(y.shape[1:])
    c = c_before = w
    for i in range(grid.r.size):
        g = np.minimum(at_rest[i] - metric[i] * energies, _DEEPEST)
        y_per_w = 1 / (1 - g / 12)
        c_before, c = c, g * y_per_w
        before, w = w, after + seeds[i]
        after = (2 + c) * w - before
        if i < keep:
            y[i] = w * y_per_w
    scale = _energy_normalisation(before, w, after, c_before, c)
    return np.ascontiguousarray(y.transpose(1, 2, 0)) * scale[..., None] * np.sqrt(grid.dr[:keep])


def _energy_normalisation(
    before: Floats, w: Floats, after: Floats, c_before: Floats, c: Floats
) -> Floats:
    """The factor that turns a wave into sqrt(2 / (pi k)) sin(phase), by its WKB invariant."""
    free = (c < 0) & (c_before < 0)
    # The sine of the phase advance per step stands for the wavenumber on a discrete grid.
    k_before, k = (np.sqrt(np.where(free, -x * (1 + x / 4), 1.0)) for x in (c_before, c))
    slope = (after - before) / 2 + w * (k - k_before) / (2 * k)
    amplitude = np.hypot(w * np.sqrt(k), slope / np.sqrt(k))
    return np.divide(np.sqrt(2 / np.pi), amplitude, out=np.zeros_like(w), where=free)
