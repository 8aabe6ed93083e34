import exspy
import hyperspy.api as hs
import numpy as np
import pytest
from samples import maps, titanate

import hyperspy_bethe as hb


@pytest.fixture
def model():
    core, low = titanate()
    return core.create_model(low_loss=low)


def values(parameter):
    return parameter.map["values"]


def test_is_an_eels_model_and_plain_signals_are_untouched(model):
    assert isinstance(model, exspy.models.EELSModel)
    assert [edge.name for edge in model.edges] == ["Ti_L", "O_K"]
    plain = model.signal.deepcopy()
    plain.set_signal_type("EELS")
    assert type(plain.create_model(GOS="hydrogenic")) is exspy.models.EELSModel


def test_signal_type_survives_hyperspy(model, tmp_path):
    core = model.signal
    core.save(tmp_path / "core.hspy")
    for made in (core.inav[1:], core.rebin(scale=(1, 1, 2)), hs.load(tmp_path / "core.hspy")):
        assert type(made) is hb.signals.EELSBetheSpectrum
    assert type(core.as_lazy()) is hb.signals.LazyEELSBetheSpectrum


@pytest.mark.expects("thickness_varies")
@pytest.mark.parametrize("method", ["constrained", "unconstrained", "excluded"])
@pytest.mark.parametrize("low_loss", ["per pixel", "one", "none"])
def test_multifit_equals_quantify(method, low_loss):
    core, low = titanate(low_loss=low_loss)
    m = core.create_model(low_loss=low, method=method)
    m.multifit()
    result = hb.quantify(core, low_loss=low, method=method)
    np.testing.assert_allclose(maps(m.get_result()), maps(result), rtol=1e-7)
    np.testing.assert_allclose(m["O_K"].intensity.map["std"], result.abundance("O").std.data, 1e-7)
    np.testing.assert_allclose(m.red_chisq.data, result.red_chisq.data, rtol=1e-7)
    assert m.get_result().settings["edges"] == result.settings["edges"]


def test_fit_equals_multifit_at_that_pixel(model):
    model.axes_manager.indices = (3, 1)
    assert model.fit().success
    one = model["Ti_L"].intensity.value, model["Ti_L"].intensity.std
    assert model.get_result().status.data.sum() == 14 * hb.Status.SKIPPED
    model.multifit()
    stored = model["Ti_L"].intensity.map[1, 3]
    assert one == pytest.approx((stored["values"], stored["std"]), rel=1e-9)


def test_intensity_means_what_it_does_in_exspy():
    core, low, _ = hb.simulate(
        {"O": 500},
        energy_range=(450, 800),
        dispersion=0.5,
        GOS="hydrogenic",
        fine_structure_width=0,
    )
    ours = core.create_model(low_loss=low, GOS="hydrogenic", onsets="tabulated")
    ours.fit()
    core.set_signal_type("EELS")
    theirs = core.create_model(low_loss=low, GOS="hydrogenic")
    theirs.smart_fit()
    assert ours["O_K"].intensity.value == pytest.approx(theirs["O_K"].intensity.value, rel=0.03)
    assert ours["O_K"].intensity.value * 1e10 / 100 == pytest.approx(500, rel=0.02)


def test_red_chisq_counts_the_true_degrees_of_freedom():
    # Two thirds of the channels are spent on hats, so a wrong count would show.
    core, low = titanate((200,), low_loss="one", thickness=0.3)
    m = core.create_model(low_loss=low, fine_structure_step=1, fine_structure_width=170, gain=1)
    m.multifit()
    hats = sum(len(edge.fine_structure_coeff) for edge in m.edges)
    assert hats > 230
    assert m.dof.data.max() == 4 + 2 + hats - 2
    assert m.red_chisq.data.mean() == pytest.approx(1, abs=0.04)


def test_std_of_every_parameter_matches_the_scatter():
    core, low, _ = hb.simulate({"O": 500}, shape=(3000,), energy_range=(400, 800), low_loss="one")
    m = core.create_model(low_loss=low)
    m.multifit()
    for parameter in (m["O_K"].intensity, m["O_K"].fine_structure_coeff, m["background"].c2):
        ratio = np.sqrt(np.mean(parameter.map["std"] ** 2, axis=0)) / values(parameter).std(axis=0)
        assert np.all(np.abs(ratio - 1) < 0.15)
        assert np.mean(ratio) == pytest.approx(1, abs=0.05)


def test_signal_range_and_masks(model):
    core, low = model.signal, model.low_loss
    model.set_signal_range(400.0, 700.0)
    model.remove_signal_range(670.0, 680.0)
    mask = np.zeros((3, 5), bool)
    mask[1, 2] = True
    core.data[..., :15] = core.data[..., 292:299] = 1e9
    model.multifit(mask=mask)
    assert (model["O_K"].intensity.map["is_set"] == ~mask).all()
    energy = core.axes_manager[-1].axis
    expected = hb.quantify(
        core,
        low_loss=low,
        energy_range=(400, 700),
        signal_mask=(energy >= 670) & (energy <= 680),
        navigation_mask=mask,
        onsets={edge.name: edge.onset_energy.value for edge in model.edges},
    )
    np.testing.assert_allclose(maps(model.get_result()), maps(expected), rtol=1e-6)


@pytest.mark.expects("short_tail")
def test_an_edge_beyond_the_range_is_left_out(model):
    model.set_signal_range(380.0, 520.0)
    model.multifit()
    assert model.get_result().elements == ["Ti"]


def test_fixing_parameters_at_their_fitted_values_changes_nothing(model):
    model.multifit()
    titanium, error = (
        values(model["Ti_L"].intensity).copy(),
        model["Ti_L"].intensity.map["std"].copy(),
    )
    oxygen = values(model["O_K"].intensity).copy()
    for parameter in (
        model["O_K"].intensity,
        model["O_K"].fine_structure_coeff,
        model["background"].c1,
    ):
        parameter.free = False
        model.multifit()
        assert np.max(np.abs(values(model["Ti_L"].intensity) - titanium) / error) < 0.2
    assert np.all(model["Ti_L"].intensity.map["std"] < error)
    np.testing.assert_array_equal(model.get_result().abundance("O").value.data, oxygen)


def test_fit_uses_the_current_value_of_a_fixed_parameter(model):
    model.multifit()
    oxygen = model["O_K"].intensity
    oxygen.free, oxygen.value = False, 1.01 * oxygen.value
    given, before = oxygen.value, model["Ti_L"].intensity.value
    model.fit()
    assert oxygen.value == given == values(oxygen)[0, 0]
    assert model["Ti_L"].intensity.value != before


@pytest.mark.parametrize(
    ("function", "slope", "intercept"), [("2 * x", 2, 0), ("x + 3e-6", 1, 3e-6)]
)
def test_twins_are_fitted_together(function, slope, intercept):
    core, low, _ = hb.simulate({"Ti": 300, "O": 600}, shape=(40,), energy_range=(380, 729))
    m = core.create_model(low_loss=low, fine_structure_step=1)
    titanium, oxygen = m["Ti_L"].intensity, m["O_K"].intensity
    oxygen.twin = titanium
    oxygen.twin_function_expr = function
    m.multifit()
    np.testing.assert_allclose(values(oxygen), slope * values(titanium) + intercept)
    np.testing.assert_allclose(oxygen.map["std"], slope * titanium.map["std"])
    assert values(titanium).mean() == pytest.approx(3e-6, rel=0.02)
    assert m.red_chisq.data.mean() < 1.2


def test_what_is_not_linear_is_named(model):
    model["O_K"].onset_energy.free = True
    with pytest.raises(ValueError, match=r"O_K\.onset_energy is free and not linear"):
        model.fit()
    model["O_K"].onset_energy.free = False
    model["O_K"].intensity.twin = model["Ti_L"].intensity
    model["O_K"].intensity.twin_function_expr = "x**2"
    with pytest.raises(ValueError, match=r"O_K\.intensity follows .* not linear"):
        model.multifit()
    model["O_K"].intensity.twin = None
    model.append(hs.model.components1D.Gaussian())
    with pytest.raises(ValueError, match=r"Gaussian\.centre"):
        model.multifit()


def test_exspy_helpers_keep_the_model_linear(model):
    model.fix_edges()
    model.free_edges()
    model.fit_background()
    model.smart_fit()
    expected = hb.quantify(model.signal, low_loss=model.low_loss).abundance("O").value.data[0, 0]
    assert model["O_K"].intensity.value == pytest.approx(expected, rel=1e-7)


@pytest.mark.expects("large_model_error")
def test_switching_an_edge_and_its_fine_structure_off(model):
    core, low = model.signal, model.low_loss
    model.disable_fine_structure(["O_K"])
    with pytest.warns(UserWarning, match="does not describe"):
        model.multifit()
        expected = hb.quantify(core, low_loss=low, fine_structure_width={"O": 0})
    np.testing.assert_allclose(maps(model.get_result()), maps(expected), rtol=1e-6)
    model.enable_fine_structure()
    model.multifit()
    np.testing.assert_allclose(
        maps(model.get_result()), maps(hb.quantify(core, low_loss=low)), 1e-6
    )
    model["O_K"].active = False
    with pytest.raises(ValueError, match="changed since"):
        model.get_result()
    with pytest.warns(UserWarning, match="O_K"):
        model.multifit()
    assert model.get_result().elements == ["Ti"]


def test_an_edge_can_be_off_in_some_pixels():
    core, low, _ = hb.simulate({"Ti": 300, "O": [600, 0, 600, 0]}, energy_range=(380, 729))
    m = core.create_model(low_loss=low)
    m["O_K"].active_is_multidimensional = True
    m["O_K"]._active_array[1::2] = False
    m.multifit()
    result = m.get_result()
    np.testing.assert_allclose(result.areal_density("O").value.data, [600, 0, 600, 0], rtol=0.05)
    assert m.dof.data[1] < m.dof.data[0] - 40
    assert np.max(np.abs(m.as_signal().data / core.data - 1)) < 0.1


@pytest.mark.parametrize("drift", [0, 3])
def test_any_linear_component_can_be_appended(drift):
    core, low = titanate((4,))
    m = core.create_model(low_loss=low)
    areas, centres = np.array([2e5, 4e5, 6e5, 8e5]), 410.0 + drift * np.arange(4)
    offsets = core.axes_manager[-1].axis - centres[:, None]
    core.data += areas[:, None] * np.exp(-0.5 * (offsets / 3) ** 2) / (3 * np.sqrt(2 * np.pi))
    peak = hs.model.components1D.Gaussian(sigma=3, centre=410)
    peak.convolved = peak.sigma.free = peak.centre.free = False
    m.append(peak)
    peak.centre.map["values"], peak.centre.map["is_set"] = centres, True
    m.multifit()
    assert np.max(np.abs(values(peak.A) - areas) / peak.A.map["std"]) < 4
    assert np.all(peak.A.map["std"] < 0.01 * areas)
    np.testing.assert_allclose(m.as_signal([peak]).data.sum(axis=1), values(peak.A), rtol=1e-6)


def test_an_edge_can_be_appended():
    core, low = titanate()
    m = core.create_model(low_loss=low, elements="Ti")
    m.append(hb.components.BetheEdge("O_K"))
    m.multifit()
    expected = hb.quantify(core, low_loss=low).ratio("Ti", "O").value.data
    np.testing.assert_allclose(m.get_result().ratio("Ti", "O").value.data, expected, rtol=0.02)
    with pytest.raises(ValueError, match="O_K already"):
        m.append(hb.components.BetheEdge("O_K"))


def test_bounds_are_honoured(model):
    model["Ti_L"].intensity.bmax = 3e-6
    model.multifit()
    assert values(model["Ti_L"].intensity).max() == 3e-6
    assert values(model["Ti_L"].intensity).min() < 2.1e-6


def test_changing_window_step_and_onset_matches_a_new_model(model):
    model.multifit()
    oxygen = model["O_K"]
    oxygen.fine_structure_width, oxygen.fine_structure_step = 70, 3
    oxygen.onset_energy.value = 531
    model["Ti_L"].fine_structure_width = 500
    assert model["Ti_L"].fine_structure_width == 531 - 10 - model["Ti_L"].onset_energy.value
    model.multifit()
    expected = hb.quantify(
        model.signal,
        low_loss=model.low_loss,
        fine_structure_width={"O": 70},
        fine_structure_step={"O": 3},
        onsets={"O": 531},
    )
    np.testing.assert_allclose(maps(model.get_result()), maps(expected), rtol=1e-6)


def test_the_signals_own_variance_sets_weights_and_errors(model):
    core = model.signal
    found = []
    for factor in (1, 4):
        core.set_noise_variance(hs.signals.Signal1D(factor * core.data))
        model.multifit()
        found.append(model["O_K"].intensity.map.copy())
    np.testing.assert_allclose(found[1]["std"], 2 * found[0]["std"], rtol=1e-3)
    residuals = core.data - model.as_signal().data
    np.testing.assert_allclose(
        model.chisq.data, np.sum(residuals**2 / (4 * core.data), axis=-1), 1e-3
    )


def test_references_are_fitted_and_stay_non_negative():
    core, low = titanate((4,))
    energy = core.axes_manager[-1].axis
    stray = core.inav[0].deepcopy()
    stray.data = 5000 * np.exp(-(((energy - 410) / 12) ** 2))
    core.data += np.array([2, 1, 0.5, -0.2])[:, None] * stray.data
    m = core.create_model(low_loss=low, references={"stray": stray})
    m.multifit()
    result = hb.quantify(core, low_loss=low, references={"stray": stray})
    amount = result.abundance("stray")
    assert np.all(np.abs(amount.value.data[:3] - [2, 1, 0.5]) < 4 * amount.std.data[:3])
    assert amount.value.data[3] == 0 < amount.std.data[3]
    np.testing.assert_allclose(values(m["stray"].amount), amount.value.data, rtol=1e-6)


def test_a_bad_pixel_holds_nan_and_stops_nothing(model):
    model.signal.data[1, 1] = np.nan
    model.multifit()
    assert np.isnan(values(model["O_K"].intensity)).sum() == 1
    assert model.get_result().status.data[1, 1] == hb.Status.NO_DATA
    model.axes_manager.indices = (1, 1)
    with pytest.warns(UserWarning, match="NO_DATA"):
        assert not model.fit().success
    model.axes_manager.indices = (0, 0)
    assert model.fit().success


def test_hyperspys_optimizers_remain_for_what_is_not_linear(model):
    model.fit()
    before = model["O_K"].intensity.value
    with pytest.warns(UserWarning, match="ignores the sum rule"):
        model.fit(optimizer="lm", maxfev=1)
    model.fit()
    model.fix_fine_structure()
    model.fit(optimizer="lm")
    assert model["O_K"].intensity.value == pytest.approx(before, rel=0.02)
    with pytest.raises(ValueError, match="last fit was with another optimizer"):
        model.get_result()
