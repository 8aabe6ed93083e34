import numpy as np
import pytest

from hyperspy_bethe._physics.atom import self_consistent_atom
from hyperspy_bethe._physics.atomic_store import stored_gos
from hyperspy_bethe._physics.configurations import ground_state, half_excited
from hyperspy_bethe._physics.constants import HARTREE
from hyperspy_bethe._physics.edges import named_subshells
from hyperspy_bethe._physics.radial import make_grid
from hyperspy_bethe._physics.screening import interaction, screened
from hyperspy_bethe._physics.theories import DIRAC
from hyperspy_bethe._physics.transitions import transitions


@pytest.mark.parametrize(("order", "slater_integral"), [(0, 93 / 512), (2, 45 / 512)])
def test_interaction_gives_hydrogens_2p_slater_integrals(order, slater_integral):
    grid = make_grid(1e-3, 40, log_step=0.05, widest_step=0.2)
    density = grid.r**4 * np.exp(-grid.r) / 24
    # Exchange and correlation fade from the kernel at a high density.
    kernel = interaction(grid.r, grid.dr, np.full_like(grid.r, 1e15), order)
    assert (2 * order + 1) * density @ kernel @ density == pytest.approx(slater_integral, rel=1e-5)


def test_helium_has_the_polarisability_known_for_the_lda():
    """1.66 bohr^3, where independent electrons give 1.81."""
    atom = self_consistent_atom(ground_state(2), 0.0)
    free = np.geomspace(0.08, 100, 100) - 0.08
    states = transitions(atom, (1, 0), {(1, 0): 2}, free.clip(0), ionic_tail=False)
    losses = states.finals[1].energy + states.initial[-1].binding
    densities = np.sqrt(2 * losses * 2)[:, None] * states.density(-1, 1)
    dipoles = densities @ (states.r * states.dr) / np.sqrt(3)
    assert np.sum((dipoles / losses) ** 2) == pytest.approx(1.81, abs=0.01)
    kernel = interaction(states.r, states.dr, atom.density(states.r), 1)
    losses, modes = screened(losses, densities, kernel)
    assert np.sum((dipoles @ modes / losses) ** 2) == pytest.approx(1.66, abs=0.01)


def test_barium_4d_line_becomes_a_giant_resonance():
    """Independent electrons put most of the strength in a line, where experiment has a hump."""
    gos = stored_gos(named_subshells("Ba_N5")[0], DIRAC)
    dipole = gos.continuum.strength[:, 0]
    assert gos.lines.strength[:, 0].sum() < 0.5
    assert 10 < gos.continuum.energy[dipole.argmax()] < 25
    assert 15 < np.ptp(gos.continuum.energy[dipole > dipole.max() / 2]) < 40


@pytest.mark.parametrize(("z", "orbital", "onset"), [(8, (1, 0), 532), (22, (2, 1), 458)])
def test_half_a_hole_brings_the_excitation_energy_near_the_observed_onset(z, orbital, onset):
    def error(electrons):
        levels = self_consistent_atom(electrons, 0.0).eigenvalues
        return abs(HARTREE * (max(levels.values()) - levels[orbital[0], -orbital[1] - 1]) - onset)

    assert error(half_excited(z, orbital)) < error(ground_state(z)) / 2
