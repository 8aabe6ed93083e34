"""A low loss that is not the core loss's: of other pixels, one thickness, another exposure."""

import re
from functools import cache

import numpy as np
import pytest
from inputs.faulty import ALL_ROUTES, assert_near, densities, fitted, fluoride, ratios
from inputs.three_routes import plain

import hyperspy_bethe as hb

THICKNESS = np.tile(np.linspace(0.15, 0.9, 5), (5, 1))


@cache
def _wedge():
    atoms = {"V": 700 * THICKNESS, "F": 875 * THICKNESS}
    return hb.simulate(atoms, thickness=THICKNESS, energy_range=(440, 839), dose=3e9)[:2]


def wedge():
    return [signal.deepcopy() for signal in _wedge()]


def test_a_wedge_with_its_own_low_losses_is_right_and_silent():
    result, warnings = fitted("quantify", *wedge())
    assert not warnings
    assert_near(ratios(result).mean(axis=0), 1, 0.04)


@pytest.mark.expects("low_loss_of_other_pixels")
@pytest.mark.parametrize("route", ALL_ROUTES)
def test_a_low_loss_cropped_elsewhere(route):
    core, low = fluoride()
    warnings = fitted(route, core.inav[:2], low.inav[1:])[1]
    assert "other pixels" in warnings and "axis x runs from 0 to 0.1 nm" in warnings


def test_a_low_loss_whose_map_was_never_calibrated_is_taken_on_trust():
    core, low = fluoride()
    assert not fitted("quantify", core, plain(low.data, -20, 1, like=low))[1]


@pytest.mark.expects("low_loss_of_other_pixels")
@pytest.mark.parametrize("change", [np.fliplr, lambda data: data.swapaxes(0, 1)])
def test_a_low_loss_that_was_flipped_or_transposed(change):
    core, low = wedge()
    low.data = change(low.data)
    assert "other pixels" in fitted("quantify", core, low)[1]


@pytest.mark.expects("thickness_varies")
@pytest.mark.parametrize("route", ALL_ROUTES)
def test_one_low_loss_across_a_wedge(route):
    core, low = wedge()
    warnings = fitted(route, core, low.mean())[1]
    ends = re.search(r"thickness varies.* from about (\S+) to (\S+)\. ", warnings).groups()
    assert_near(np.array(ends, float), [0.15, 0.9], 0.1)


def test_a_fading_beam_is_no_wedge():
    core, low = fluoride(shape=(5, 5), low_loss="one", noise=False, dose=3e9)
    core.data = np.random.default_rng(0).poisson(core.data * THICKNESS[..., None] * 2)
    assert not fitted("quantify", core, low)[1]


@pytest.mark.expects("exposure_contradicted")
@pytest.mark.parametrize("route", ALL_ROUTES[:3])
@pytest.mark.parametrize("summed", ["core loss", "low loss"])
def test_a_summed_region_gives_no_sound_density(route, summed):
    core, low = fluoride(shape=(7, 7))
    core, low = (core.sum(), low.mean()) if summed == "core loss" else (core.mean(), low.sum())
    result, warnings = fitted(route, core, low)
    assert "exposure ratio of 100 contradicts" in warnings
    assert "Atoms/nm²" not in repr(result)
    assert_near(ratios(result), 1, 0.02)
    with pytest.warns(UserWarning, match="not sound"):
        result.areal_density("V")
    true = 4900 if summed == "core loss" else 100 / 49
    assert_near(result.areal_density("V", true).value.data, 400, 0.03)


@pytest.mark.expects("exposure_contradicted")
@pytest.mark.parametrize("frames", [1, 3])
def test_spectra_that_overlap_give_their_own_exposure_ratio(frames):
    core, low = fluoride(shape=(), energy_range=(300, 839), dose=1e12)
    start = low.axes_manager[-1].value2index(300.0)
    low.data[start:] = core.data[: low.data.size - start] / 100
    core.data *= frames
    result, warnings = fitted("quantify", core, low)
    assert ("their counts give 300." in warnings) == (frames == 3) == bool(warnings)
    if frames == 1:
        assert_near(densities(result), 1, 0.03)


@pytest.mark.parametrize("route", ["model", "command"])
def test_exposures_in_other_units_and_places(route):
    core, low = fluoride()
    del core.metadata.Acquisition_instrument.TEM.Detector.EELS.dwell_time
    core.metadata.set_item("Acquisition_instrument.TEM.dwell_time", 0.01)
    detector = low.metadata.Acquisition_instrument.TEM.Detector.EELS
    detector.dwell_time, detector.dwell_time_units = 100, "us"
    result, warnings = fitted(route, core, low)
    assert not warnings
    assert_near(densities(result), 1, 0.03)
