"""The initial states and the final states of one orbital's electrons, in Hartree atomic units."""

from collections.abc import Callable, Mapping
from dataclasses import dataclass
from functools import lru_cache
from typing import NamedTuple

import numpy as np
from scipy.interpolate import CubicSpline

from .._arrays import Floats
from .atom import Atom, innermost_radius
from .configurations import Orbital, capacity
from .radial import Field, Grid, bound_states, continuum_states, kappas, l_of, make_grid

# Bound states are solved for up to this l', and to this effective principal quantum number.
_HIGHEST_BOUND_L = 5
_LAST_RYDBERG_STATE = 7
#: The continuum is solved for this many l' past the classical limit.
_SPARE_LS = 8


class Initial(NamedTuple):
    """A `wave` [component, r], bound by `binding`."""

    binding: float
    wave: Floats


@dataclass(frozen=True, eq=False)
class Finals:
    """The final states of one kappa: a sample of the continuum, and then the bound states.

    Each of the `waves` [component, state, r] is scaled to hold all the states it stands for, so a
    sum over them is a sum over the spectrum. `vacancy` is the share of each that is empty.
    """

    energy: Floats
    waves: Floats
    vacancy: Floats


@dataclass(frozen=True, eq=False)
class Transitions:
    """The `initial` states and the `finals` by kappa, on the radii that the former reach."""

    r: Floats
    dr: Floats
    initial: dict[int, Initial]
    finals: dict[int, Finals]

    @property
    def ls(self) -> int:
        """The final states have an l' below this."""
        return -min(self.finals)

    def density(self, kappa: int, final: int) -> Floats:
        """The charge that each transition moves, as [state, r]."""
        return np.einsum("csr,cr->sr", self.finals[final].waves, self.initial[kappa].wave)


def spacing(free: Floats) -> Floats:
    """The range of energy that each sample of the continuum stands for: the trapezoidal rule."""
    return np.diff(np.r_[free[0], (free[1:] + free[:-1]) / 2, free[-1]])


def transitions(
    atom: Atom, orbital: Orbital, electrons: Mapping[Orbital, float], free: Floats, ionic_tail: bool
) -> Transitions:
    """Solve for all the states, with the continuum at the energies `free`, which start at zero.

    The LDA potential dies exponentially, and so has no Rydberg series. `ionic_tail` gives it the
    -1/r of the ion left behind (Latter, Phys. Rev. 99, 510). Without it, only the continuum is
    solved for.
    """
    n, l = orbital
    wide = _wide_field(atom, ionic_tail)
    initial = {}
    for kappa in kappas(l):
        energies, waves = bound_states(wide, kappa, n - l)
        initial[kappa] = Initial(-energies[-1], waves[:, -1])
    outermost = initial[-l - 1].wave

    first, wavenumbers = innermost_radius(atom.number), np.sqrt(2 * free + (atom.alpha * free) ** 2)
    grid = make_grid(first, 40.0, log_step=0.02, widest_step=0.4 / wavenumbers[-1])
    inside = slice(*np.searchsorted(grid.r, [1e4 * first, _radius(wide.grid, outermost, 1e-13)]))

    def resampled(waves: Floats) -> Floats:
        return CubicSpline(wide.grid.r, waves, axis=-1)(grid.r[inside])

    # An electron that leaves from radius r with wavenumber k has an l' of at most k r.
    ls = _SPARE_LS + (wavenumbers * _radius(wide.grid, outermost, 1e-4)).astype(int)
    lowest = {k: int(np.argmax(ls > final)) for final in range(ls[-1]) for k in kappas(final)}
    outgoing = continuum_states(_field(atom, grid, ionic_tail), free, lowest, inside.stop)
    finals = {}
    for kappa, start in lowest.items():
        continuum, k = outgoing.pop(kappa)[..., inside], l_of(kappa)
        energy, waves = free[start:], continuum * np.sqrt(spacing(free))[start:, None]
        vacancy = np.ones(energy.size)
        if ionic_tail and k <= _HIGHEST_BOUND_L:
            levels, bound = _rydberg_series(wide, kappa, resampled, continuum[:, :1])
            filled = [electrons.get((k + 1 + i, k), 0) / capacity(k) for i in range(levels.size)]
            energy, waves = np.r_[energy, levels], np.hstack([waves, bound])
            vacancy = np.r_[vacancy, 1 - np.array(filled)]
        finals[kappa] = Finals(energy, waves, vacancy)
    initial = {k: Initial(binding, resampled(wave)) for k, (binding, wave) in initial.items()}
    return Transitions(grid.r[inside], grid.dr[inside], initial, finals)


def _field(atom: Atom, grid: Grid, ionic_tail: bool) -> Field:
    potential = atom.potential(grid.r)
    return Field(grid, np.minimum(potential, -1 / grid.r) if ionic_tail else potential, atom.alpha)


@lru_cache(maxsize=4)
def _wide_field(atom: Atom, ionic_tail: bool) -> Field:
    """On a grid that holds Rydberg states."""
    grid = make_grid(innermost_radius(atom.number), 200.0, log_step=0.02, widest_step=0.25)
    return _field(atom, grid, ionic_tail)


@lru_cache(maxsize=2 * _HIGHEST_BOUND_L + 1)
def _levels(field: Field, kappa: int) -> tuple[Floats, Floats]:
    """The bound states that the grid can hold. All of an atom's orbitals reach the same ones."""
    # No quantum defect reaches 6.
    energies, waves = bound_states(field, kappa, _LAST_RYDBERG_STATE + 6 - l_of(kappa))
    fits = energies < -0.5 / (_LAST_RYDBERG_STATE + 0.1) ** 2
    return energies[fits], waves[:, fits]


def _rydberg_series(
    field: Field, kappa: int, resampled: Callable[[Floats], Floats], at_threshold: Floats
) -> tuple[Floats, Floats]:
    """The bound states of one kappa. The last stands for all those that the grid cannot hold."""
    energies, waves = _levels(field, kappa)
    # Near the atom, the rest look like the continuum at threshold and have its density. They
    # take over half a quantum number above the last state that fits.
    rest = 0.5 / ((-2 * energies[-1]) ** -0.5 + 0.5) ** 2
    return np.r_[energies, -rest / 2], np.hstack([resampled(waves), np.sqrt(rest) * at_threshold])


def _radius(grid: Grid, wave: Floats, outside: float) -> float:
    """The radius beyond which the wave has the given probability."""
    tail = np.cumsum((np.sum(wave**2, axis=0) * grid.dr)[::-1])[::-1]
    return float(grid.r[np.argmax(tail < outside)])
