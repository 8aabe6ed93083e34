from dataclasses import replace

import numpy as np
import pytest
from scipy.interpolate import CubicSpline

from hyperspy_bethe._physics.atom import self_consistent_atom
from hyperspy_bethe._physics.atomic_store import stored_gos
from hyperspy_bethe._physics.configurations import ground_state
from hyperspy_bethe._physics.constants import BOHR, HARTREE, REST_ENERGY
from hyperspy_bethe._physics.edges import atomic_number, named_subshells
from hyperspy_bethe._physics.radial import Field, bound_states, make_grid, share_of
from hyperspy_bethe._physics.theories import DIRAC, FORMER, Theory

INDEPENDENT = Theory(lines=True)


def gos_of(edge, theory):
    return stored_gos(named_subshells(edge)[0], theory)


def whole_orbital(edge):
    """The continuum of the published tables, in which spin-orbit partners are alike."""
    gos = gos_of(edge, Theory()).continuum
    return replace(gos, strength=gos.strength / share_of(named_subshells(edge)[0].kappa))


def sample(gos, energy, q):
    """The strength at one energy in eV, and at momenta in 1/m."""
    return np.interp(q * BOHR, gos.q, CubicSpline(gos.energy, gos.strength)(energy))


def test_hydrogen_has_bethes_exact_gos():
    gos = gos_of("H_K", INDEPENDENT)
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


def sum_over_occupancy(edge, theory):
    """From small q to where a free electron would recoil with three binding energies."""
    members, total = named_subshells(edge), 0
    for subshell in members:
        gos = stored_gos(subshell, theory)
        energy, strength = gos.continuum.energy, gos.continuum.strength
        total += CubicSpline(energy, strength).integrate(0, energy[-1])
        total += gos.lines.strength.sum(axis=0) + gos.blocked
        # A power law carries on beyond the table.
        loss = subshell.onset + energy[-2:]
        exponent = np.log(strength[-2] / strength[-1]) / np.log(loss[1] / loss[0])
        total += strength[-1] * loss[1] / (exponent - 1)
    q = np.sqrt(2 * members[0].onset / HARTREE * np.array([1e-4, 0.3, 3]))
    ratio = np.interp(q, gos.continuum.q, total) / sum(2 * abs(s.kappa) for s in members)
    print(f"{edge}: the sum over the occupancy at q = {q.round(2)} / bohr is {ratio.round(4)}")
    return ratio


@pytest.mark.parametrize("edge", ["B_K", "O_K", "Si_L23", "Ti_L23"])
def test_bethe_sum_rule(edge):
    np.testing.assert_allclose(sum_over_occupancy(edge, DIRAC), 1, atol=0.02)


def test_bethe_sum_rule_of_the_former_atom():
    np.testing.assert_allclose(sum_over_occupancy("Ti_L23", FORMER), 1, atol=0.02)


@pytest.mark.slow
@pytest.mark.parametrize("edge", ["Ti_K", "Cu_K", "Ag_L23", "La_M45", "La_L23", "Au_M45", "U_M45"])
def test_relativity_takes_a_little_from_the_sum_of_deep_shells(edge):
    """To first order 5/3 of the electron's kinetic energy over its rest energy."""
    dirac, plain = (
        sum_over_occupancy(edge, replace(DIRAC, relativistic=flag, reach=13))[0]
        for flag in (True, False)
    )
    assert plain == pytest.approx(1, abs=0.02)
    first = named_subshells(edge)[0]
    atom = self_consistent_atom(ground_state(atomic_number(first.element)), 0.0)
    grid = make_grid(1e-8, 30, log_step=0.02, widest_step=0.1)
    field = Field(grid, atom.potential(grid.r), 0.0)
    energies, waves = bound_states(field, -first.l - 1, first.n - first.l)
    kinetic = (energies[-1] - waves[0, -1] ** 2 @ (grid.dr * field.potential)) * HARTREE
    assert plain - dirac == pytest.approx(5 / 3 * kinetic / REST_ENERGY, rel=0.1)


@pytest.mark.parametrize("edge", ["C_K", "Si_L1", "Cu_M23", "Pb_M45"])
def test_gos_matches_goscalc(data_folder, edge):
    with np.load(data_folder / "atomic" / "goscalc.npz") as file:
        q, energies, table = (file[f"{edge}_{name}"] for name in ("q", "free_energy", "gos"))
    gos = whole_orbital(edge)
    ours = np.transpose([sample(gos, energy, 1e10 * q) for energy in energies])
    # Below 0.01 / angstrom a GOS is constant, but the reference's rounding moves it by up to 13 %.
    matters = (table > 0.01 * table.max(axis=0)) & (q[:, None] > 0.01)
    error = np.abs(ours[matters] / table[matters] - 1).max()
    print(f"Largest deviation: {error:.2%}")
    assert error < 0.05


@pytest.mark.parametrize(
    "rows", [slice(None, None, 14), pytest.param(slice(None), marks=pytest.mark.slow)]
)
def test_gos_matches_samples_of_seggers_table(data_folder, rows):
    errors = []
    samples = np.genfromtxt(data_folder / "atomic" / "gos_samples.txt", dtype=str)
    for element, table, q, value in samples[rows]:
        gos = whole_orbital(f"{element}_{table.replace('K1', 'K')}")
        errors.append(abs(sample(gos, 19.4034, float(q)) / float(value) - 1))
    print(f"Largest deviation of {len(errors)}: {max(errors):.2%}")
    assert max(errors) < 0.05


def test_full_orbitals_take_no_strength():
    """Ti and Zn have the same 2p to 3d transition, but Zn has no room for it."""
    ti, zn = (gos_of(edge, DIRAC) for edge in ("Ti_L3", "Zn_L3"))
    assert ti.lines.strength[:, 0].sum() > 0.2
    assert zn.lines.strength[:, 0].sum() < 0.05 < zn.blocked[0]


def test_white_line_is_its_holes_times_the_strength_of_one():
    """Titanium has eight empty 3d states, and the other lines are far weaker."""
    gos = gos_of("Ti_L3", INDEPENDENT)
    assert 0.9 < 8 * gos.per_hole[0] / gos.lines.strength[:, 0].sum() < 1
