import numpy as np
import pytest
from scipy.special import spherical_jn

from hyperspy_bethe._physics.atom import self_consistent_atom
from hyperspy_bethe._physics.configurations import ground_state
from hyperspy_bethe._physics.multipoles import couplings, spherical_bessel
from hyperspy_bethe._physics.radial import Field, bound_states, continuum_states, l_of, make_grid
from hyperspy_bethe._physics.theories import DIRAC

ALPHA = 1 / 137.036


@pytest.mark.parametrize(
    "atomic_numbers",
    [(1, 8, 24, 64, 92), pytest.param(range(1, 93), marks=pytest.mark.slow)],
    ids=["some", "all"],
)
def test_eigenvalues_match_dftatom(data_folder, atomic_numbers):
    text = (data_folder / "atomic" / "rlda_energies.dat").read_text()
    rows = [line.split() for line in text.splitlines() if not line.startswith("#")]
    worst = 0
    for z in atomic_numbers:
        expected = np.sort(np.array(rows[3 * z - 1][1:], dtype=float))
        found = sorted(self_consistent_atom(ground_state(z), DIRAC.alpha).eigenvalues.values())
        worst = max(worst, np.max(np.abs(found - expected) / np.maximum(1e-5, -1e-5 * expected)))
    print(f"Largest error over its tolerance (1e-5 hartree or 1e-5 relative): {worst:.3f}")
    assert worst < 1


@pytest.mark.parametrize("l", [0, 1, 3])
def test_coulomb_levels_without_relativity(l):
    grid = make_grid(1e-8, 60, log_step=0.02, widest_step=0.1)
    energies, waves = bound_states(Field(grid, -3 / grid.r, 0.0), -l - 1, 3)
    n = l + np.arange(1, 4)
    np.testing.assert_allclose(energies, -4.5 / n**2, rtol=1e-5)
    np.testing.assert_allclose(waves[0] ** 2 @ (grid.dr / grid.r), 3 / n**2, rtol=1e-4)
    assert not waves[1].any()


@pytest.mark.parametrize("kappa", [-1, 1, -2, 2, -4])
def test_coulomb_levels_have_sommerfelds_fine_structure(kappa):
    z, grid = 79, make_grid(1e-9, 4, log_step=0.02, widest_step=0.01)
    energies, waves = bound_states(Field(grid, -z / grid.r, ALPHA), kappa, 3)
    radial = l_of(kappa) + np.arange(1, 4) - abs(kappa)
    total = (1 + (z * ALPHA / (radial + np.sqrt(kappa**2 - (z * ALPHA) ** 2))) ** 2) ** -0.5
    np.testing.assert_allclose(energies, (total - 1) / ALPHA**2, rtol=1e-5)
    # The virial theorem gives the weight of the small component.
    np.testing.assert_allclose(waves[1] ** 2 @ grid.dr, (1 - total) / 2, rtol=1e-3)


@pytest.mark.parametrize("alpha", [0.0, ALPHA])
def test_free_waves_are_bessel_functions(alpha):
    grid = make_grid(1e-7, 40, log_step=0.02, widest_step=0.01)
    energy, keep = np.array([[2.0], [200.0]]), np.searchsorted(grid.r, 5)
    k, mass = np.sqrt(2 * energy + (alpha * energy) ** 2), 1 + alpha**2 * energy / 2
    wanted = dict.fromkeys((-1, 1, -6, 20), 0)
    waves = continuum_states(Field(grid, 0 * grid.r, alpha), energy[:, 0], wanted, keep)
    x = k * grid.r[:keep]
    for kappa, (large, small) in waves.items():
        size = np.sqrt(2 * mass / (np.pi * k)) * x
        np.testing.assert_allclose(large, size * spherical_jn(l_of(kappa), x), atol=1e-3)
        expected = np.sign(kappa) * alpha * k / (2 * mass) * size * spherical_jn(l_of(-kappa), x)
        clear = slice(np.searchsorted(grid.r, 1e-3), -2)  # Of the grid's ends.
        np.testing.assert_allclose(small[:, clear], expected[:, clear], atol=5e-5)


def test_bessel_recurrence_agrees_with_scipy():
    x = np.geomspace(1e-4, 500, 300)
    expected = spherical_jn(np.arange(120)[:, None], x)
    np.testing.assert_allclose(spherical_bessel(120, x), expected, rtol=1e-5, atol=1e-13)


def test_dipole_couplings_are_the_textbook_ones():
    """From p3/2, a third goes to s, and the rest to d3/2 and d5/2 as 1 to 9."""
    assert dict(couplings(-2, 1, 10)) == pytest.approx({-1: 1 / 3, 2: 1 / 15, -3: 3 / 5})
    assert dict(couplings(1, 1, 10)) == pytest.approx({-1: 1 / 3, 2: 2 / 3})
    assert sum(share for _, share in couplings(3, 90, 200)) == pytest.approx(1)
