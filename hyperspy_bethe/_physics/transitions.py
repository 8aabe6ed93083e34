"""The initial state and the final states of one orbital's electrons, in Hartree atomic units."""

from collections.abc import Callable, Mapping
from dataclasses import dataclass

import numpy as np
from scipy.interpolate import CubicSpline

from .._arrays import Floats
from .atom import Atom, innermost_radius
from .configurations import Orbital, capacity
from .radial import Grid, bound_states, continuum_states, make_grid

# Bound states are solved for up to this l', and to this effective principal quantum number.
_HIGHEST_BOUND_L = 5
_LAST_RYDBERG_STATE = 7


@dataclass(frozen=True, eq=False)
class Finals:
    """The final states of one l': a sample of the continuum, and then the bound states.

    Each of the `waves` [state, r] is scaled to hold all the states it stands for, so a sum over
    them is a sum over the spectrum. `vacancy` is the share of each that is empty.
    """

    energy: Floats
    waves: Floats
    vacancy: Floats


@dataclass(frozen=True, eq=False)
class Transitions:
    """An `initial` wave bound by `binding`, and the `finals` by l', on the radii it reaches."""

    r: Floats
    dr: Floats
    binding: float
    initial: Floats
    finals: list[Finals]


def spacing(free: Floats) -> Floats:
    """The range of energy that each sample of the continuum stands for: the trapezoidal rule."""
    return np.diff(np.r_[free[0], (free[1:] + free[:-1]) / 2, free[-1]])


def transitions(
    atom: Atom, orbital: Orbital, electrons: Mapping[Orbital, int], free: Floats, ionic_tail: bool
) -> Transitions:
    """Solve for all the states, with the continuum at the energies `free`, which start at zero.

    The LDA potential dies exponentially, and so has no Rydberg series. `ionic_tail` gives it the
    -1/r of the ion left behind (Latter, Phys. Rev. 99, 510). Without it, only the continuum is
    solved for.
    """

    def potential(r: Floats) -> Floats:
        return np.minimum(atom.potential(r), -1 / r) if ionic_tail else atom.potential(r)

    n, l = orbital
    first = innermost_radius(sum(electrons.values()))
    wide = make_grid(first, 200.0, log_step=0.02, widest_step=0.25)
    energies, waves = bound_states(wide, potential(wide.r), l, n - l)
    initial = waves[-1]

    fastest = np.sqrt(2 * free[-1])
    grid = make_grid(first, 40.0, log_step=0.02, widest_step=0.4 / fastest)
    inside = slice(*np.searchsorted(grid.r, [1e4 * first, _radius(wide, initial, 1e-13)]))

    def resampled(waves: Floats) -> Floats:
        return CubicSpline(wide.r, waves, axis=-1)(grid.r[inside])

    # An electron that leaves from radius r with wavenumber k has an l' of at most k r.
    ls = 8 + int(fastest * _radius(wide, initial, 1e-4))
    outgoing = continuum_states(grid, potential(grid.r), free, ls, inside.stop)[:, :, inside]
    finals = []
    for k, continuum in enumerate(outgoing):
        energy, waves = free, continuum * np.sqrt(spacing(free))[:, None]
        vacancy = np.ones(free.size)
        if ionic_tail and k <= _HIGHEST_BOUND_L:
            levels, bound = _rydberg_series(wide, potential(wide.r), k, resampled, continuum[0])
            filled = [electrons.get((k + 1 + i, k), 0) / capacity(k) for i in range(levels.size)]
            energy, waves = np.r_[energy, levels], np.vstack([waves, bound])
            vacancy = np.r_[vacancy, 1 - np.array(filled)]
        finals.append(Finals(energy, waves, vacancy))
    return Transitions(grid.r[inside], grid.dr[inside], -energies[-1], resampled(initial), finals)


def _rydberg_series(
    grid: Grid,
    potential: Floats,
    l: int,
    resampled: Callable[[Floats], Floats],
    at_threshold: Floats,
) -> tuple[Floats, Floats]:
    """The bound states of one l. The last stands for all those that the grid cannot hold."""
    # No quantum defect reaches 6.
    energies, waves = bound_states(grid, potential, l, _LAST_RYDBERG_STATE + 6 - l)
    fits = energies < -0.5 / (_LAST_RYDBERG_STATE + 0.1) ** 2
    # Near the atom, the rest look like the continuum at threshold and have its density. They
    # take over half a quantum number above the last state that fits.
    rest = 0.5 / ((-2 * energies[fits][-1]) ** -0.5 + 0.5) ** 2
    return (
        np.r_[energies[fits], -rest / 2],
        np.vstack([resampled(waves[fits]), np.sqrt(rest) * at_threshold]),
    )


def _radius(grid: Grid, wave: Floats, outside: float) -> float:
    """The radius beyond which the wave has the given probability."""
    tail = np.cumsum((wave**2 * grid.dr)[::-1])[::-1]
    return float(grid.r[np.argmax(tail < outside)])
