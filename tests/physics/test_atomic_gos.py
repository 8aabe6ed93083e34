import numpy as np
import pytest
from scipy.interpolate import CubicSpline

from hyperspy_bethe._physics.atomic_gos import Theory
from hyperspy_bethe._physics.atomic_store import stored_gos
from hyperspy_bethe._physics.constants import BOHR, HARTREE
from hyperspy_bethe._physics.edges import named_subshells


def gos_of(edge, theory):
    return stored_gos(named_subshells(edge)[0], theory)


def sample(gos, energy, q):
    """The strength at one energy in eV, and at momenta in 1/m."""
    return np.interp(q * BOHR, gos.q, CubicSpline(gos.energy, gos.strength)(energy))


def test_hydrogen_has_bethes_exact_gos():
    gos = gos_of("H_K", Theory.INDEPENDENT)
    q, k = gos.continuum.q, np.sqrt(2 * gos.continuum.energy[1:, None] / HARTREE)
    loss = 1 + k**2  # rydberg
    exact = (
        (2**8 * loss * (q**2 + loss / 3) / HARTREE)
        / (((q + k) ** 2 + 1) * ((q - k) ** 2 + 1)) ** 3
        * np.exp(-2 / k * np.arctan2(2 * k, q**2 - k**2 + 1))
        / -np.expm1(-2 * np.pi / k)
    )
    # At the highest energies this is a narrow Bethe ridge, made of over a hundred l'.
    matters = exact > 0.01 * exact.max(axis=1, keepdims=True)
    np.testing.assert_allclose(gos.continuum.strength[1:][matters], exact[matters], rtol=0.02)

    lyman_alpha = np.isclose(gos.lines.energy, -HARTREE / 8, rtol=1e-4)
    exact = 2**13 / 3**9 / (1 + 4 * q**2 / 9) ** 5  # 2s and 2p together
    np.testing.assert_allclose(gos.lines.strength[lyman_alpha].sum(axis=0), exact, atol=1e-4)


@pytest.mark.parametrize("theory", [theory for theory in Theory if theory != Theory.CONTINUUM])
@pytest.mark.parametrize(("edge", "electrons"), [("O_K", 2), ("Ti_L3", 6), ("La_M5", 10)])
def test_bethe_sum_rule(edge, electrons, theory):
    gos = gos_of(edge, theory)
    energy, strength = gos.continuum.energy, gos.continuum.strength
    onset = named_subshells(edge)[0].onset
    total = CubicSpline(energy, strength).integrate(0, energy[-1])
    total += gos.lines.strength.sum(axis=0) + gos.blocked
    # A power law carries on beyond the table.
    loss = onset + energy[-2:]
    exponent = np.log(strength[-2] / strength[-1]) / np.log(loss[1] / loss[0])
    total += strength[-1] * loss[1] / (exponent - 1)
    # The last is on the Bethe ridge: a free electron would recoil with three binding energies.
    q = np.sqrt(2 * onset / HARTREE * np.array([1e-4, 0.3, 3]))
    ratio = np.interp(q, gos.continuum.q, total) / electrons
    print(f"Sum over occupancy at q = {q.round(2)} / bohr: {ratio.round(4)}")
    np.testing.assert_allclose(ratio, 1, atol=0.02)


@pytest.mark.parametrize("edge", ["C_K", "Si_L1", "Cu_M23", "Pb_M45"])
def test_gos_matches_goscalc(data_folder, edge):
    with np.load(data_folder / "atomic" / "goscalc.npz") as file:
        q, energies, table = (file[f"{edge}_{name}"] for name in ("q", "free_energy", "gos"))
    gos = gos_of(edge, Theory.CONTINUUM).continuum
    ours = np.transpose([sample(gos, energy, 1e10 * q) for energy in energies])
    # Below 0.01 / angstrom a GOS is constant, but the reference's rounding moves it by up to 13 %.
    matters = (table > 0.01 * table.max(axis=0)) & (q[:, None] > 0.01)
    error = np.abs(ours[matters] / table[matters] - 1).max()
    print(f"Largest deviation: {error:.2%}")
    assert error < 0.05


@pytest.mark.parametrize(
    "rows", [slice(None, None, 7), pytest.param(slice(None), marks=pytest.mark.slow)]
)
def test_gos_matches_samples_of_seggers_table(data_folder, rows):
    errors = []
    samples = np.genfromtxt(data_folder / "atomic" / "gos_samples.txt", dtype=str)
    for element, table, q, value in samples[rows]:
        gos = gos_of(f"{element}_{table.replace('K1', 'K')}", Theory.CONTINUUM).continuum
        errors.append(abs(sample(gos, 19.4034, float(q)) / float(value) - 1))
    print(f"Largest deviation of {len(errors)}: {max(errors):.2%}")
    assert max(errors) < 0.05


def test_full_orbitals_take_no_strength():
    """Ti and Zn have the same 2p to 3d transition, but Zn has no room for it."""
    ti, zn = (gos_of(edge, Theory.INDEPENDENT) for edge in ("Ti_L3", "Zn_L3"))
    assert ti.lines.strength[:, 0].sum() > 0.5
    assert zn.lines.strength[:, 0].sum() < 0.05 < zn.blocked[0]
