import numpy as np
import pytest
from scipy.special import spherical_jn

from hyperspy_bethe._physics.atom import neutral_atom
from hyperspy_bethe._physics.multipoles import couplings, spherical_bessel
from hyperspy_bethe._physics.radial import bound_states, continuum_states, make_grid


@pytest.mark.parametrize(
    "atomic_numbers",
    [(1, 8, 24, 46, 64, 92), pytest.param(range(1, 93), marks=pytest.mark.slow)],
    ids=["some", "all"],
)
def test_eigenvalues_match_dftatom(data_folder, atomic_numbers):
    text = (data_folder / "atomic" / "lda_energies.dat").read_text()
    rows = [line.split() for line in text.splitlines() if not line.startswith("#")]
    worst = 0
    for z in atomic_numbers:
        expected = np.array(rows[3 * z - 1][1:], dtype=float)
        error = np.abs(list(neutral_atom(z).eigenvalues.values()) - expected)
        worst = max(worst, (error / np.maximum(1e-3, 1e-4 * np.abs(expected))).max())
    print(f"Largest error over its tolerance (1e-3 hartree or 1e-4 relative): {worst:.3f}")
    assert worst < 1


@pytest.mark.parametrize("l", [0, 1, 3])
def test_coulomb_levels(l):
    grid = make_grid(1e-8, 60, log_step=0.02, widest_step=0.1)
    energies, waves = bound_states(grid, -3 / grid.r, l, 3)
    n = l + np.arange(1, 4)
    np.testing.assert_allclose(energies, -4.5 / n**2, rtol=1e-5)
    np.testing.assert_allclose(waves**2 @ (grid.dr / grid.r), 3 / n**2, rtol=1e-4)


def test_free_waves_are_bessel_functions():
    grid = make_grid(1e-7, 40, log_step=0.02, widest_step=0.02)
    k = np.array([2.0, 8.0])
    keep = np.searchsorted(grid.r, 5)
    waves = continuum_states(grid, 0 * grid.r, k**2 / 2, 21, keep)
    x = k[:, None] * grid.r[:keep]
    for l in (0, 1, 5, 20):
        expected = np.sqrt(2 / (np.pi * k[:, None])) * x * spherical_jn(l, x)
        np.testing.assert_allclose(waves[l], expected, atol=1e-3)


def test_bessel_recurrence_agrees_with_scipy():
    x = np.geomspace(1e-4, 500, 300)
    expected = spherical_jn(np.arange(120)[:, None], x)
    np.testing.assert_allclose(spherical_bessel(120, x), expected, rtol=1e-5, atol=1e-13)


def test_dipole_couplings_are_the_textbook_ones():
    assert dict(couplings(2, 1, 10)) == pytest.approx({1: 2 / 5, 3: 3 / 5})
    assert sum(share for _, share in couplings(3, 90, 200)) == pytest.approx(1)
