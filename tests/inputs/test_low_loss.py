"""A low loss as the spectrometer left it gives the simulated truth, or a warning of the cause."""

import hyperspy.api as hs
import numpy as np
import pytest
from inputs.faulty import ALL_ROUTES, assert_near, densities, fitted, fluoride, ratios
from inputs.three_routes import assert_same, numbers, plain

import hyperspy_bethe as hb


def assert_true(result, thickness=0.6, within=0.03):
    assert_near(result.t_over_lambda.data, thickness, within)
    assert_near(densities(result), 1, within)
    assert_near(ratios(result), 1, within)


@pytest.mark.parametrize("route", ALL_ROUTES)
def test_a_short_low_loss_on_a_pedestal_and_off_its_axis(route):
    core, low = fluoride()
    low = low.isig[:80.0] + 0.004 * low.data.max()
    low.axes_manager[-1].offset += 33
    result, warnings = fitted(route, core, low)
    assert_true(result, within=0.05)
    assert not warnings
    assert all(words in repr(result) for words in ("dark level", "ends at 79 eV", "lies at 33.0"))
    assert_same(result, fitted("quantify", core, low)[0])


@pytest.mark.parametrize("level", [-0.03, 0.0005, 0.4, np.linspace(0, 0.02, 6).reshape(2, 3, 1)])
def test_a_dark_level(level):
    core, low = fluoride()
    low.data += level * low.data.max()
    low.data[0, 1, :3] = low.data[1, 1, -4:] = 0
    result, warnings = fitted("quantify", core, low)
    assert_true(result)
    assert not warnings


def test_a_dark_level_without_a_gain_side():
    core, low = fluoride()
    assert_true(fitted("quantify", core, low.isig[-4.0:] + 0.01 * low.data.max())[0])


@pytest.mark.expects("low_loss_tail_estimated", "low_loss_too_short")
@pytest.mark.parametrize(("end", "words"), [(45.0, "an estimate"), (20.0, "cannot be continued")])
def test_a_low_loss_that_is_too_short(end, words):
    core, low = fluoride(thickness=1.0)
    warnings = fitted("quantify", core, low.isig[:end])[1]
    assert f"low loss ends at {end - 1:.0f} eV" in warnings and words in warnings


def test_the_tail_of_a_real_low_loss(data_folder):
    folder = data_folder / "round_robin/SrTiO3"
    core, low = hs.load(folder / "core_loss.dm3").mean(), hs.load(folder / "low_loss.msa")
    optics = {"beam_energy": 300, "convergence_angle": 0.2, "collection_angle": 4.12}
    whole, cut = (hb.quantify(core, "Ti O", low_loss=s, **optics) for s in (low, low.isig[:70.0]))
    assert_near(cut.ratio("Ti", "O").value.data, whole.ratio("Ti", "O").value.data, 0.02)
    assert_near(cut.t_over_lambda.data, whole.t_over_lambda.data, 0.05)


@pytest.mark.expects("zero_loss_saturated")
@pytest.mark.parametrize("route", ["model", "lazy"])
@pytest.mark.parametrize("ceiling", [0.6, 0.2])
def test_a_saturated_peak(route, ceiling):
    core, low = fluoride(zero_loss_width=4.0)
    low.data = np.minimum(low.data, ceiling * low.data.max())
    result, warnings = fitted(route, core, low)
    assert "saturated." in warnings
    assert_true(result, within=0.05)


@pytest.mark.expects("zero_loss_saturated")
def test_a_peak_that_is_saturated_in_one_channel_of_the_thin_pixels():
    thickness = np.linspace(0.1, 0.8, 8)
    core, low, _ = hb.simulate({"V": 400, "F": 500}, thickness=thickness, energy_range=(440, 839))
    low.data = np.minimum(low.data, 0.999 * low.data[3].max())
    assert "saturated in about 50 % of the pixels" in fitted("quantify", core, low)[1]


@pytest.mark.expects("zero_loss_cut_off")
@pytest.mark.parametrize(("route", "start"), [("command", 0.0), ("model", -1.0), ("lazy", 0.0)])
def test_half_a_peak(route, start):
    core, low = fluoride(zero_loss_width=3.0)
    result, warnings = fitted(route, core, low.isig[start:])
    assert "starts inside its zero-loss peak" in warnings
    assert_true(result)


@pytest.mark.parametrize(("thickness", "width"), [(3.2, 6.0), (4.0, 4.0)])
def test_plasmons_that_are_higher_than_the_peak(thickness, width):
    core, low = fluoride(thickness=thickness, zero_loss_width=width)
    assert np.all(low.axes_manager[-1].axis[low.data.argmax(axis=-1)] > 15)
    assert_near(fitted("quantify", core, low)[0].t_over_lambda.data, thickness, 0.02)


@pytest.mark.parametrize(("route", "both"), [("model", -45), ("quantify", 28), ("command", 60)])
def test_both_spectra_far_off_their_axes(route, both):
    core, low = fluoride()
    expected = fitted("quantify", core, low)[0].settings["edges"]["F_K"]["onset"] + both
    for signal in (core, low):
        signal.axes_manager[-1].offset += both
    result = fitted(route, core, low)[0]
    assert_true(result)
    assert result.settings["edges"]["F_K"]["onset"] == pytest.approx(expected, abs=1)


def test_a_model_mends_a_low_loss_once(tmp_path):
    core, low = fluoride()
    model = core.create_model(low_loss=low, background="global")
    model.low_loss = low.isig[:90.0] + 3e5
    model.multifit()
    result = model.get_result()
    assert_true(result, within=0.05)
    model.save(tmp_path / "model.hspy", "fit")
    restored = hs.load(tmp_path / "model.hspy").models.restore("fit")
    np.testing.assert_array_equal(numbers(restored.get_result()), numbers(result))
    np.testing.assert_array_equal(model.inav[1:].low_loss.data, model.low_loss.data[:, 1:])
    assert "dark level" in repr(result)
    model.low_loss = low
    model.multifit()
    assert "dark level" not in repr(model.get_result())


def one_trace(factor, joint):
    """The low loss, and from 150 eV on the core loss on a background that continues it."""
    core, low = fluoride(energy_range=(150, 839), exposure_ratio=1, signal_to_background=1e6)
    energy = np.arange(-20.0, 840)
    background = low.isig[149.0].data.mean() * (energy[170:] / 149) ** -3.8
    edges = core.data + np.random.default_rng(0).poisson(background, core.data.shape)
    counts = np.concatenate([low.isig[:150.0].data, edges], axis=-1)
    return plain(counts * np.where(energy < joint, 1, factor), -20, 1, like=core)


@pytest.mark.expects("exposure_step_measured")
@pytest.mark.parametrize(
    ("route", "factor", "joint"), [("model", 300, 70), ("command", 8, 250), ("lazy", 50, 420)]
)
def test_one_trace_joined_from_two_exposures(route, factor, joint):
    result, warnings = fitted(route, one_trace(factor, joint), elements="V F")
    assert f"at {joint} eV, as where two exposures were joined" in warnings
    assert_near(result.settings["exposure_ratio"], factor, 0.03)
    assert_true(result, within=0.05)


@pytest.mark.expects("exposure_step_among_edges", "misfit")
def test_one_trace_without_a_joint_and_with_one_between_its_edges():
    result, warnings = fitted("quantify", one_trace(1, 0), elements="V F")
    assert_true(result, within=0.05)
    assert "joined" not in warnings
    assert "cannot be compared" in fitted("quantify", one_trace(3, 620), elements="V F")[1]
