"""Awkward input gives what a clean input gives, or the simulated truth."""

import numpy as np
import pytest
from inputs.three_routes import (
    MICROSCOPE,
    ROUTES,
    assert_same,
    assert_true_composition,
    clean_result,
    fit,
    oxide,
    plain,
    titanium,
)

import hyperspy_bethe as hb

pytestmark = pytest.mark.parametrize("route", ROUTES)


def recalibrated(signal, units, factor):
    axis = signal.axes_manager[-1]
    axis.offset, axis.scale, axis.units = axis.offset * factor, axis.scale * factor, units
    return signal


def test_plain_signal1d(route):
    core, low = (plain(s.data, s.axes_manager[-1].offset, 1) for s in oxide())
    result, warnings = fit(route, core, low_loss=low, elements="Ti O", **MICROSCOPE)
    assert_same(result, clean_result())
    assert_true_composition(result)
    assert not warnings


@pytest.mark.parametrize(
    ("core_unit", "low_unit"), [(("keV", 1e-3), ("EV", 1)), (("meV", 1e3), ("KEV", 1e-3))]
)
def test_other_units(route, core_unit, low_unit):
    core, low = oxide()
    core, low = recalibrated(core, *core_unit), recalibrated(low, *low_unit)
    assert_same(fit(route, core, low_loss=low).result, clean_result())


def test_descending_axes(route):
    core, low = (s.isig[::-1] for s in oxide())
    assert core.axes_manager[-1].scale < 0
    assert_same(fit(route, core, low_loss=low).result, clean_result())


def test_integer_counts(route):
    core, low = oxide(dose=1e9, exposure_ratio=1e4)
    expected = hb.quantify(core, low_loss=low)
    # The sum of a spectrum overflows this type.
    assert max(core.data.max(), low.data.max()) < 2**16 < core.data[0, 0].sum()
    core.change_dtype("uint16")
    low.change_dtype("uint16")
    assert_same(fit(route, core, low_loss=low).result, expected)


@pytest.mark.parametrize("shape", [(), (1,), (4,), (1, 3), (3, 1), (2, 1, 3)], ids=str)
def test_navigation_shapes(route, shape):
    core, low = oxide(shape)
    result = fit(route, core, low_loss=low).result
    assert result.status.data.shape == (shape or (1,))
    assert_true_composition(result, shape)


@pytest.mark.parametrize(
    "typed", [["ti", "o"], "Ti, O", ["Ti_L3", "O_K"], ["Ti-L23", "O"], "TiO2"], ids=str
)
def test_elements_as_typed(route, typed):
    core, low = oxide()
    del core.metadata.Sample
    assert_same(fit(route, core, low_loss=low, elements=typed).result, clean_result())


@pytest.mark.expects("no_edge_in_range")
def test_an_element_without_an_edge_in_range(route):
    core, low = oxide()
    result, warnings = fit(route, core, low_loss=low, elements="SrTiO3")
    assert warnings.count("Sr has no edge in the fitted range") == 1
    assert_same(result, clean_result())
    assert "among Ti, O" in result.atomic_percent("Ti").value.metadata.General.title


def test_an_absent_element(route):
    core, low = oxide()
    result = fit(route, core, low_loss=low, elements="Ti O Mn").result
    value, error = (s.data for s in result.atomic_percent("Mn"))
    assert np.all((error > 0) & (error < 0.5) & (value < 4 * error))
    assert_true_composition(result)


def test_negative_counts(route):
    core, low = oxide((6, 6), dose=1e7)
    core.data += np.random.default_rng(0).normal(0, 25, core.data.shape)
    assert np.mean(core.data < 0) > 0.005
    result = fit(route, core, low_loss=low).result
    value, error = (s.data.item() for s in result.average().atomic_percent("Ti"))
    assert not result.status.data.any()
    assert abs(value - titanium((6, 6)).mean() / 10) < 4 * error < 8


@pytest.mark.parametrize("share", [-1.2, 1.0])
def test_dark_offset(route, share):
    core, low = oxide()
    core.data += share * core.data.min()
    assert_true_composition(fit(route, core, low_loss=low).result, within=1.5)


def test_dead_channels_at_the_ends(route):
    core, low = oxide()
    core.data[..., :4] *= [0, 0, 0.3, 0.9]
    core.data[..., -6:] = 0
    result, warnings = fit(route, core, low_loss=low)
    assert_true_composition(result)
    assert "dead" in repr(result)
    assert not warnings


def test_nan_padding(route):
    core, low = oxide()
    for signal in (core, low):
        signal.data[0, 0, :3] = signal.data[0, 1, :1] = signal.data[1, 2, -5:] = np.nan
    assert_true_composition(fit(route, core, low_loss=low).result)


def test_empty_and_vacuum_pixels(route):
    core, low = oxide()
    core.data[0, 0] = low.data[0, 0] = 0
    core.data[0, 1] = np.random.default_rng(0).normal(0, 3, core.data.shape[-1])
    low.data[0, 1, 30:] = 0
    core.data[0, 2] = np.nan
    result = fit(route, core, low_loss=low).result
    assert result.status.data[0].tolist() == [hb.Status.NO_DATA, 0, hb.Status.NO_DATA]
    density = result.areal_density("Ti").value.data
    assert np.isnan(density[0, [0, 2]]).all() and 0 <= density[0, 1] < 0.5
    assert_true_composition(result, where=1)


@pytest.mark.parametrize("energy", [420, 490, 690])
def test_a_spike(route, energy):
    core, low = oxide()
    core.data[1, 1, energy - 380] *= 10
    result = fit(route, core, low_loss=low).result
    assert (result.flags.data & hb.Flag.SPIKE > 0).tolist() == [[0, 0, 0], [0, 1, 0]]
    assert_true_composition(result)


def test_a_shorter_low_loss(route):
    core, low = oxide()
    assert_true_composition(fit(route, core, low_loss=low.isig[-10.0:250.0]).result)


@pytest.mark.parametrize("dispersion", [0.25, 1.3])
def test_a_low_loss_of_another_dispersion(route, dispersion):
    core, low = oxide()[0], oxide(dispersion=dispersion)[1]
    result = fit(route, core, low_loss=low).result
    assert "resampled" in repr(result)
    # Unlike a ratio, a density is wrong unless the counts are conserved.
    np.testing.assert_allclose(result.areal_density("Ti").value.data, titanium((2, 3)), rtol=0.02)
    assert_true_composition(result)


def test_a_low_loss_with_negative_noise(route):
    core, low = oxide()
    low.data += np.random.default_rng(0).normal(0, 1e-4 * low.data.max(), low.data.shape)
    assert np.mean(low.data < 0) > 0.2
    assert_true_composition(fit(route, core, low_loss=low).result)


@pytest.mark.parametrize("shift", [-4, 3])
def test_a_zero_loss_peak_off_zero(route, shift):
    core, low = oxide()
    low.axes_manager[-1].offset += shift
    assert_true_composition(fit(route, core, low_loss=low).result)


def test_drift_from_pixel_to_pixel(route):
    core, low = oxide()
    for index, shift in zip(np.ndindex(2, 3), (-3, -2, 0, 1, 2, 3), strict=True):
        for signal in (core, low):
            signal.data[index] = np.roll(signal.data[index], shift)
    assert_true_composition(fit(route, core.isig[4:-4], low_loss=low.isig[4:-4]).result)


def test_one_low_loss_for_the_map(route):
    core, low = oxide()
    assert_true_composition(fit(route, core, low_loss=low.mean()).result)


def test_no_low_loss(route):
    result = fit(route, oxide(low_loss="none")[0]).result
    assert "plural scattering is uncorrected" in repr(result)
    assert "uncorrected" not in repr(clean_result())
    assert_true_composition(result)


@pytest.mark.expects("exposure_step_left")
def test_one_spectrum_with_the_zero_loss_peak_and_the_edges(route):
    core, low = oxide(energy_range=(200, 729), exposure_ratio=1)
    whole = plain(np.concatenate([low.isig[:200.0].data, core.data], axis=-1), -20, 1, like=core)
    result = fit(route, whole, elements="Ti O").result
    assert result.settings["low_loss"] == "from the signal"
    np.testing.assert_allclose(result.areal_density("Ti").value.data, titanium((2, 3)), rtol=0.03)
    assert_true_composition(result)


def test_masks(route):
    core, low = oxide()
    pixels, channels = np.eye(2, 3, dtype=bool), np.zeros(350, bool)
    channels[300:320] = True
    core.data[pixels] *= np.linspace(1, 9, 350)
    core.data[..., channels] *= 3
    result = fit(route, core, low_loss=low, navigation_mask=pixels, signal_mask=channels).result
    np.testing.assert_array_equal(result.status.data == hb.Status.SKIPPED, pixels)
    assert_true_composition(result, where=~pixels)


@pytest.mark.expects("element_unnamed", "misfit")
def test_a_fit_that_does_not_describe_the_data_says_so(route):
    composition = {"Ti": 300, "O": 600, "Fe": 200}
    core, low, _ = hb.simulate(composition, energy_range=(380, 829), dose=1e10)
    warnings = fit(route, core, low_loss=low, elements="Ti O").warnings
    assert warnings.count("the model lacks") == 1
    assert 700 <= int(warnings.split("most likely Fe_L at ")[1].split()[0]) <= 730
    # The global fit seeks no elements, and has only its residuals to go by.
    warnings = fit(route, core, low_loss=low, elements="Ti O", background="global").warnings
    assert warnings.count("does not describe the data") == 1
    assert 700 <= int(warnings.split("residual is at ")[1].split()[0]) <= 730
    assert "Fe_L" in warnings
