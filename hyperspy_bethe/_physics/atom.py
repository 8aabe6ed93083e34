"""A self-consistent Dirac atom in the local density approximation, in Hartree atomic units."""

from collections.abc import Mapping
from dataclasses import dataclass
from functools import lru_cache

import numpy as np
from scipy.integrate import cumulative_simpson
from scipy.interpolate import CubicSpline

from .._arrays import Floats
from .configurations import Orbital
from .radial import Field, Grid, bound_states, kappas, make_grid, share_of

#: (n, kappa)
Level = tuple[int, int]


@dataclass(frozen=True, eq=False)
class Atom:
    """The Kohn-Sham `eigenvalues`; at the radii `r`, the `charge` -r V and electrons per radius.

    `alpha` is 1/c, or 0 for no relativity.
    """

    number: int
    alpha: float
    r: Floats
    charge: Floats
    radial_density: Floats
    eigenvalues: dict[Level, float]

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


def self_consistent_atom(electrons: Mapping[Orbital, float], alpha: float) -> Atom:
    """Solve the spin-unpolarised Kohn-Sham equations of a neutral atom.

    An orbital's electrons are shared between its two j in the ratio of their states.
    """
    return _self_consistent(tuple(sorted(electrons.items())), alpha)


@lru_cache(maxsize=16)
def _self_consistent(occupied: tuple[tuple[Orbital, float], ...], alpha: float) -> Atom:
    electrons = dict(occupied)
    atomic_number = round(sum(electrons.values()))
    grid = make_grid(innermost_radius(atomic_number), 40.0, log_step=0.025, widest_step=0.25)
    # Tietz's approximation to the Thomas-Fermi atom, as seen by one of its own electrons.
    charge = 1 + (atomic_number - 1) / (1 + 0.6057 * atomic_number ** (1 / 3) * grid.r) ** 2
    inputs, residuals = [], []
    for _ in range(200):
        eigenvalues, radial_density = _fill(Field(grid, -charge / grid.r, alpha), electrons)
        repulsion = hartree_potential(grid, radial_density) + exchange_correlation_potential(
            radial_density / (4 * np.pi * grid.r**2), alpha
        )
        residual = atomic_number - grid.r * repulsion - charge
        if np.abs(residual).max() < 1e-6:
            return Atom(atomic_number, alpha, grid.r, charge, radial_density, eigenvalues)
        inputs.append(charge)
        residuals.append(residual)
        charge = _anderson_step(np.array(inputs[-6:]), np.array(residuals[-6:]))
    raise RuntimeError(f"The atom with Z = {atomic_number} did not converge.")


def _fill(field: Field, electrons: Mapping[Orbital, float]) -> tuple[dict[Level, float], Floats]:
    """The eigenvalues of the occupied levels, and their electrons per unit radius."""
    eigenvalues: dict[Level, float] = {}
    radial_density = np.zeros_like(field.grid.r)
    for l in {l for _, l in electrons}:
        ns = range(l + 1, max(n for n, other in electrons if other == l) + 1)
        for kappa in kappas(l):
            energies, waves = bound_states(field, kappa, len(ns))
            eigenvalues |= {(n, kappa): float(e) for n, e in zip(ns, energies, strict=True)}
            counts = share_of(kappa) * np.array([electrons.get((n, l), 0) for n in ns])
            radial_density += counts @ np.sum(waves**2, axis=0)
    return eigenvalues, radial_density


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


def exchange_correlation_potential(density: Floats, alpha: float = 0.0) -> Floats:
    """Slater exchange, and the correlation of Vosko, Wilk and Nusair, Can. J. Phys. 58, 1200.

    `alpha` brings in MacDonald and Vosko's relativistic correction to the exchange.
    """
    density = np.maximum(density, 1e-30)
    a, b, c, x0 = 0.0310907, 3.72744, 12.9352, -0.10498
    x = (3 / (4 * np.pi * density)) ** (1 / 6)  # the root of the Wigner-Seitz radius
    quadratic = x**2 + b * x + c
    root = np.sqrt(4 * c - b**2)
    angle = 2 / root * np.arctan(root / (2 * x + b))
    pole = np.log((x - x0) ** 2 / quadratic) + (b + 2 * x0) * angle
    energy = a * (np.log(x**2 / quadratic) + b * angle - b * x0 / (x0**2 + b * x0 + c) * pole)
    correlation = energy - a / 3 * (c * (x - x0) - b * x0 * x) / ((x - x0) * quadratic)
    fermi = np.maximum(alpha * np.cbrt(3 * np.pi**2 * density), 1e-30)  # its momentum over m c
    relativity = 1.5 * np.arcsinh(fermi) / (fermi * np.hypot(1, fermi)) - 0.5
    return correlation - relativity * np.cbrt(3 * density / np.pi)
