import numpy as np
import pytest

import hyperspy_bethe as hb


def fitted(**angles):
    options = {"energy_range": (380, 729), "thickness": 0.5, "beam_energy": 100, "dose": 1e11}
    core, low, _ = hb.simulate({"Ti": 300, "O": 600}, **options, **angles)
    return hb.quantify(core, low_loss=low)


@pytest.fixture(scope="module")
def titania():
    return fitted(collection_angle=10)


def test_it_follows_the_published_formula(titania):
    """For TiO2 the effective Z is 13.65, so Em is 19.5 eV, and at 100 keV F is 0.768."""
    path = 106 * 0.768 * (100 / 19.5) / np.log(2 * 10 * 100 / 19.5)
    value, error = titania.thickness()
    assert value.data == pytest.approx(0.5 * path, rel=0.03)
    assert error.data / value.data == pytest.approx(0.2, abs=0.02)
    assert titania.thickness(120).value.data == pytest.approx(60, rel=0.03)


def test_atoms_per_volume_carry_both_errors(titania):
    value, error = titania.number_density("O")
    depth = titania.thickness()
    assert value.data == pytest.approx(600 / depth.value.data, rel=0.05)
    assert error.data / value.data > np.hypot(depth.std.data / depth.value.data, 0.06)


def test_a_wide_probe_counts_as_a_wide_aperture(titania):
    convergent = fitted(convergence_angle=10, collection_angle=1)
    assert convergent.thickness().value.data == pytest.approx(
        titania.thickness().value.data, rel=0.03
    )


def test_it_needs_a_low_loss():
    result = hb.quantify(hb.simulate({"O": 600}, energy_range=(450, 729), low_loss="none")[0])
    with pytest.raises(ValueError, match="thickness needs the low loss"):
        result.thickness()
