"""Detection limits, and the thickness from a density."""

import numpy as np
import pytest

import hyperspy_bethe as hb

pytestmark = pytest.mark.expects("large_model_error")
HOST = {"Ti": 300, "O": 600}


def fitted(atoms, elements=None, dose=3e8, **options):
    core, low, _ = hb.simulate(atoms, energy_range=(380, 950), dose=dose, low_loss="one", **options)
    return hb.quantify(core, elements, low_loss=low)


def test_an_element_is_found_at_its_limit_and_not_far_below():
    limit = fitted(HOST).detection_limit("Co").data.item()
    assert fitted(HOST, "Ti O Co").detection_limit("Co").data == pytest.approx(limit)
    for share, found in ((1, True), (0.1, False)):
        percent = share * limit
        doped = fitted(HOST | {"Co": 900 * percent / (100 - percent)}, seed=1)
        value, error = doped.atomic_percent("Co", systematic=True)
        assert (value.data > 2 * error.data) == found


def test_the_dose_that_is_said_to_halve_a_limit_does():
    result = fitted(HOST, dose=3e7)
    half = result.detection_limit("Co").data.item() / 2
    factor = result.dose_needed("Co", half).data.item()
    assert 4 < factor < 10
    assert fitted(HOST, dose=3e7 * factor).detection_limit("Co").data == pytest.approx(half, 0.3)
    assert np.isinf(result.dose_needed("Co", 1e-4).data)


def test_a_region_has_a_lower_limit_than_its_pixels():
    result = fitted(HOST, dose=3e7, shape=(4, 4))
    pixels, mean = (own.detection_limit("Co").data for own in (result, result.average()))
    assert pixels.shape == (4, 4) and 2 < np.median(pixels) / mean.item() < 4.5
    with pytest.raises(ValueError, match="Al has no edge between 380 and 950"):
        result.detection_limit("Al")


def test_the_thickness_from_a_density_is_iakoubovskiis():
    result, beam, density, beta = fitted(HOST), 300, 4.23, 50
    relativity = (1 + beam / 1022) / (1 + beam / 511) ** 2
    least = 5.5 * density**0.3 / (relativity * beam)
    angles = np.log((beta**2 + least**2) / (beta**2 + 20**2) * 20**2 / least**2)
    path = 200 * relativity * beam / (11 * density**0.3) / angles
    found = result.thickness(density=density).value.data
    assert found == pytest.approx(path * result.t_over_lambda.data, rel=1e-3)
