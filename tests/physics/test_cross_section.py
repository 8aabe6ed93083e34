import numpy as np
import pytest
from exspy import material
from scipy import constants
from scipy.integrate import quad

from hyperspy_bethe._physics.atomic_store import stored_gos
from hyperspy_bethe._physics.cross_section import Curve, cross_section, shell_curves, subshell_curve
from hyperspy_bethe._physics.edges import named_subshells
from hyperspy_bethe._physics.kinematics import Microscope, sum_rule_weights
from hyperspy_bethe._physics.theories import DIRAC, FORMER

SETTINGS = {"beam_energy": 300, "collection_angle": 50}


@pytest.mark.parametrize("exponent", [0, 1, 3.5])
def test_curve_and_its_integral(exponent):
    curve = Curve(100, np.array([0.0, 10, 100, 300]), np.array([2, 6, 3, 3 / 2**exponent]))
    np.testing.assert_allclose(curve([-5, 99.9, 100, 105, 800]), [0, 0, 2, 4, 3 / 4**exponent])
    losses = np.array([-5, 100, 104, 110, 250, 400, 900])
    expected = [quad(curve, -10, loss, points=[100, 110, 200, 400])[0] for loss in losses]
    np.testing.assert_allclose(curve.integral(losses), expected, rtol=1e-8)


def test_cross_sections_match_seggers_table(data_folder):
    """That table has no relativity, like the former atom."""
    above = 0.2 * 1.1 ** np.arange(40, 97) - 0.2
    compared = (above >= 30) & (above <= 500)
    errors = {}
    for edge, *row in np.genfromtxt(data_folder / "atomic" / "cross_sections.txt", dtype=str):
        onset, _, beam_energy, collection_angle, *expected = map(float, row)
        sigma = cross_section(
            str(edge),
            onset + above,
            beam_energy=beam_energy,
            collection_angle=collection_angle,
            GOS="atomic-0.1",
            bound_states=False,
        )
        errors[str(edge)] = np.abs(sigma / expected - 1)[compared].max()
    print("Largest deviation:", ", ".join(f"{edge} {e:.2%}" for edge, e in errors.items()))
    assert max(errors.values()) < 0.03


def test_shell_is_the_sum_of_its_subshells():
    energy = np.array([[450.0, 458], [500, 600]])
    l3, l2, l1, l23, shell = (
        cross_section(f"Ti_{name}", energy, **SETTINGS) for name in ("L3", "L2", "L1", "L23", "L")
    )
    np.testing.assert_allclose(l23, l3 + l2)
    np.testing.assert_allclose(shell, l3 + l2 + l1)
    np.testing.assert_array_equal(np.sign([l3, l2, l1]).sum(axis=0), [[0, 1], [2, 3]])
    assert l3[1, 1] / l2[1, 1] == pytest.approx(2, rel=0.05)
    assert list(shell_curves("Ti", "L", Microscope(300, 0, 50))) == ["L3", "L2", "L1"]


def test_spreading_the_lines_conserves_their_oscillator_strength():
    """At small angles, the weighted integral is 4 a0^2 R^2 / T times the oscillator strength."""
    # A slow beam has no retardation to speak of, but needs q beyond the dipole limit.
    microscope = Microscope(30, 0, 3)
    (subshell,) = named_subshells("Ti_L3")
    gos = stored_gos(subshell, DIRAC)
    curve = subshell_curve(subshell, microscope)
    loss = subshell.onset + gos.gap * (np.arange(100) + 0.5) / 100
    integral = gos.gap * np.mean(curve(loss) * sum_rule_weights(loss, microscope))
    unit = 4e28 * (constants.value("Bohr radius") * 13.6057) ** 2 / microscope.effective_energy
    least_q = subshell.onset / (2 * np.sqrt(13.6057 * microscope.effective_energy))
    strength = np.interp(least_q, gos.lines.q, gos.lines.strength.sum(axis=0))
    assert integral / unit == pytest.approx(strength, rel=0.025)


@pytest.mark.parametrize(
    ("edge", "options", "message"),
    [
        ("O_K", {"GOS": "gosh"}, "unknown. Choose from 'atomic'"),
        ("O_K", {"gos_file_path": "table.gosh"}, "takes no gos_file_path"),
        ("La_M5", {"GOS": "hydrogenic"}, "only K and L.*GOS='atomic'"),
        ("Ti_L2", {"GOS": "hydrogenic"}, "Ask for Ti_L"),
        ("Fe_K", {"beam_energy": 10}, "too close to the beam energy"),
        ("O_K", {"beam_energy": 300e3}, "volts"),
    ],
)
def test_bad_requests(edge, options, message):
    with pytest.raises(ValueError, match=message):
        cross_section(edge, [600], **(SETTINGS | options))


def over_ffast(edge, theory):
    """The dipole limit over X-ray absorption, 50, 100, 200 and 400 eV above the onset."""
    members = named_subshells(edge)
    element, onset = members[0].element, members[0].onset
    loss = onset + np.array([50, 100, 200, 400])
    ours = 0
    for subshell in members:
        gos = stored_gos(subshell, theory)
        free = loss - subshell.onset - gos.gap
        dipole = gos.continuum.strength[:, 0]
        ours += np.interp(free, gos.continuum.energy, dipole, left=0)

    def absorption(energy):
        per_gram = material.mass_absorption_coefficient(element, np.atleast_1d(energy) / 1e3)
        weight = material.elements[element].General_properties.atomic_weight
        return per_gram * weight / constants.Avogadro / 1.09761e-16  # cm^2 eV a unit of strength

    # The outer shells continue under the edge as a power law.
    low, high = 0.7 * onset, 0.93 * onset
    slope = np.log(absorption(high) / absorption(low)) / np.log(high / low)
    return ours / (absorption(loss) - absorption(high) * (loss / high) ** slope)


@pytest.mark.slow
@pytest.mark.parametrize("theory", [DIRAC, FORMER], ids=["Dirac", "former"])
@pytest.mark.parametrize(
    ("shell", "symbols"),
    [
        ("K", "B C N O F Ne Na Mg Al Si P"),
        ("L", "Ar K Ca Sc Ti V Cr Mn Fe Co Ni Cu Zn Ga Ge As Se Br Kr Sr Zr Mo"),
    ],
    ids=["K", "L"],
)
def test_dipole_limit_against_ffast(shell, symbols, theory):
    ratios = np.array([over_ffast(f"{symbol}_{shell}", theory) for symbol in symbols.split()])
    rms = np.sqrt(np.mean((ratios - 1) ** 2))
    print(f"Mean ratio at 50, 100, 200, 400 eV: {ratios.mean(axis=0).round(2)}; rms {rms:.1%}")
    # FFAST is another theory, and the outer shells are removed crudely: this finds gross errors.
    assert rms < 0.2
