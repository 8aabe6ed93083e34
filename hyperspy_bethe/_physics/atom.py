"""A self-consistent spherical atom in the local density approximation, in Hartree atomic units."""

from collections.abc import Mapping
from dataclasses import dataclass
from functools import cache

import numpy as np
from scipy.integrate import cumulative_simpson
from scipy.interpolate import CubicSpline

from .._arrays import Floats
from .configurations import Orbital, ground_state
from .radial import Grid, bound_states, make_grid


@dataclass(frozen=True, eq=False)
class Atom:
    """The Kohn-Sham `eigenvalues`; at the radii `r`, the `charge` -r V and electrons per radius."""

    r: Floats
    charge: Floats
    radial_density: Floats
    eigenvalues: dict[Orbital, float]

    def potential(self, r: Floats) -> Floats:
        return -self._at(r, self.charge) / r

    def density(self, r: Floats) -> Floats:
        """Electrons per unit volume."""
        return np.exp(self._at(r, np.log(self.radial_density + 1e-30))) / (4 * np.pi * r**2)

    def _at(self, r: Floats, values: Floats) -> Floats:
        return CubicSpline(np.log(self.r), values)(np.log(np.clip(r, self.r[0], self.r[-1])))


def innermost_radius(atomic_number: int) -> float:
    """Where grids start. Waves vanish there, which raises a 1s level by four parts in 1e7."""
    return 1e-7 / atomic_number


@cache
def neutral_atom(atomic_number: int) -> Atom:
    return self_consistent_atom(atomic_number, ground_state(atomic_number))


def self_consistent_atom(atomic_number: int, electrons: Mapping[Orbital, float]) -> Atom:
    """Solve the non-relativistic, spin-unpolarised Kohn-Sham equations for a configuration."""
    grid = make_grid(innermost_radius(atomic_number), 40.0, log_step=0.025, widest_step=0.25)
    # Tietz's approximation to the Thomas-Fermi atom, as seen by one of its own electrons.
    charge = 1 + (atomic_number - 1) / (1 + 0.6057 * atomic_number ** (1 / 3) * grid.r) ** 2
    inputs, residuals = [], []
    for _ in range(200):
        eigenvalues, radial_density = _fill(grid, -charge / grid.r, electrons)
        repulsion = hartree_potential(grid, radial_density) + exchange_correlation_potential(
            radial_density / (4 * np.pi * grid.r**2)
        )
        residual = atomic_number - grid.r * repulsion - charge
        if np.abs(residual).max() < 1e-6:
            return Atom(grid.r, charge, radial_density, eigenvalues)
        inputs.append(charge)
        residuals.append(residual)
        charge = _anderson_step(np.array(inputs[-6:]), np.array(residuals[-6:]))
    raise RuntimeError(f"The atom with Z = {atomic_number} did not converge.")


def _fill(
    grid: Grid, potential: Floats, electrons: Mapping[Orbital, float]
) -> tuple[dict[Orbital, float], Floats]:
    """The eigenvalues of the occupied orbitals, and their electrons per unit radius."""
    eigenvalues = {}
    radial_density = np.zeros_like(grid.r)
    for l in {l for _, l in electrons}:
        ns = range(l + 1, max(n for n, other in electrons if other == l) + 1)
        for n, energy, wave in zip(ns, *bound_states(grid, potential, l, len(ns)), strict=True):
            eigenvalues[n, l] = float(energy)
            radial_density += electrons.get((n, l), 0) * wave**2
    return dict(sorted(eigenvalues.items())), radial_density


def _anderson_step(inputs: Floats, residuals: Floats) -> Floats:
    """The next input: a damped step from the mixture of past inputs with the least residual."""
    steps, changes = inputs[:-1] - inputs[-1], residuals[:-1] - residuals[-1]
    mixture = np.linalg.lstsq(changes.T, -residuals[-1], rcond=1e-8)[0]
    return inputs[-1] + mixture @ steps + 0.4 * (residuals[-1] + mixture @ changes)


def hartree_potential(grid: Grid, radial_density: Floats) -> Floats:
    """The electrostatic energy of an electron in a spherical cloud of them."""
    enclosed = cumulative_simpson(radial_density * grid.dr, initial=0)
    from_shells = cumulative_simpson(radial_density * grid.dr / grid.r, initial=0)
    return enclosed / grid.r + from_shells[-1] - from_shells


def exchange_correlation_potential(density: Floats) -> Floats:
    """Slater exchange, and the correlation of Vosko, Wilk and Nusair, Can. J. Phys. 58, 1200."""
    density = np.maximum(density, 1e-30)
    a, b, c, x0 = 0.0310907, 3.72744, 12.9352, -0.10498
    x = (3 / (4 * np.pi * density)) ** (1 / 6)  # the root of the Wigner-Seitz radius
    quadratic = x**2 + b * x + c
    root = np.sqrt(4 * c - b**2)
    angle = 2 / root * np.arctan(root / (2 * x + b))
    pole = np.log((x - x0) ** 2 / quadratic) + (b + 2 * x0) * angle
    energy = a * (np.log(x**2 / quadratic) + b * angle - b * x0 / (x0**2 + b * x0 + c) * pole)
    correlation = energy - a / 3 * (c * (x - x0) - b * x0 * x) / ((x - x0) * quadratic)
    return correlation - np.cbrt(3 * density / np.pi)
