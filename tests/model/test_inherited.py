"""Each call of eXSpy's model either works, or is refused with the reason."""

import hyperspy.api as hs
import numpy as np
import pytest

import hyperspy_bethe as hb


@pytest.fixture
def simulated():
    return hb.simulate({"Ti": 300, "O": 600}, shape=(2,), energy_range=(380, 750))


@pytest.fixture
def model(simulated):
    return simulated.core_loss.create_model(low_loss=simulated.low_loss)


def titanium(model):
    return model.get_result().abundance("Ti").value.data[0]


@pytest.mark.parametrize("call", ["smart_fit", "fit", "multifit"])
def test_start_energy_starts_the_range(model, simulated, call):
    getattr(model, call)(start_energy=411)
    other = simulated.core_loss.create_model(low_loss=simulated.low_loss)
    other.set_signal_range(411.0)
    other.fit()
    assert model.get_result().settings["energy_range"] == [411, 750]
    assert titanium(model) == pytest.approx(titanium(other), rel=1e-9)


@pytest.mark.filterwarnings("ignore::hyperspy_bethe.BetheWarning")
@pytest.mark.parametrize("moved", [490, 5300])
def test_a_window_comes_back_with_the_onset_that_cut_it(model, moved):
    model.fit()
    widths, before = [edge.fine_structure_width for edge in model.edges], titanium(model)
    onset = model["O_K"].onset_energy.value
    model["O_K"].onset_energy.value = moved
    model.fit()
    assert [edge.fine_structure_width for edge in model.edges] != widths
    model["O_K"].onset_energy.value = onset
    model.fit()
    assert [edge.fine_structure_width for edge in model.edges] == widths
    assert titanium(model) == pytest.approx(before, rel=1e-9)


def test_a_width_that_is_set_meanwhile_stays(model):
    onset = model["O_K"].onset_energy.value
    model["O_K"].onset_energy.value = 500
    model.resolve_fine_structure()
    model["Ti_L"].fine_structure_width = 20
    model["O_K"].onset_energy.value = onset
    model.resolve_fine_structure()
    assert model["Ti_L"].fine_structure_width == 20


def test_a_suspended_width_is_kept_until_it_is_resumed(model):
    room = model["O_K"].onset_energy.value - 10 - model["Ti_L"].onset_energy.value
    model.suspend_auto_fine_structure_width()
    model["Ti_L"].fine_structure_width = 110
    assert model["Ti_L"].fine_structure_width == 110
    with pytest.raises(ValueError, match="cannot share channels"):
        model.fit()
    model.resume_auto_fine_structure_width()
    assert model["Ti_L"].fine_structure_width == pytest.approx(room)


def test_free_onsets_are_refused_by_a_smart_fit_until_they_are_disabled(model):
    model.enable_free_onset_energy(["O_K"])
    for call in (model.smart_fit, lambda: model.multifit(kind="smart")):
        with pytest.raises(ValueError, match="onset of O_K"):
            call()
    model.disable_free_onset_energy()
    assert model.smart_fit().success


@pytest.mark.filterwarnings("ignore::hyperspy_bethe.BetheWarning")
def test_intensities_can_be_let_below_zero(simulated):
    core = simulated.core_loss
    core.data = core.data * (1 - 0.02 * (core.axes_manager[-1].axis > 640))
    model = core.create_model(elements="Ti O Mn", low_loss=simulated.low_loss, background="global")
    model.unset_all_edges_intensities_positive()
    model.fit()
    assert model["Mn_L"].intensity.value < 0
    model.set_all_edges_intensities_positive()
    model.fit()
    assert model["Mn_L"].intensity.value == 0


def test_a_power_law_is_estimated_beside_our_background(model):
    with pytest.raises(ValueError, match="the model has 0"):
        model.two_area_background_estimation()
    law, alone = hs.model.components1D.PowerLaw(), hs.model.components1D.PowerLaw()
    model.append(law)
    model.two_area_background_estimation(390, 440)
    alone.estimate_parameters(model.signal, 390.0, 440.0, only_current=True)
    assert law.r.value == pytest.approx(alone.r.value) and law.r.value != 3


def test_the_result_names_another_optimizer_as_its_lack(model):
    model.fit()
    before = titanium(model)
    model.fix_fine_structure()
    model.fit(optimizer="lm")
    with pytest.raises(ValueError, match="another optimizer"):
        model.get_result()
    model.free_fine_structure()
    model.fit()
    assert titanium(model) == pytest.approx(before, rel=1e-9)


@pytest.mark.parametrize(
    ("call", "reason"),
    [
        (lambda m: m.fit(bounded=False), "always keeps to bounds"),
        (lambda m: m.fit(kind="clever"), "unknown"),
        (lambda m: m.fit(start_energy=900), "nothing to fit"),
        (lambda m: m.fit(optimizer="lstsq"), "one free number"),
        (lambda m: m.multifit(print_info=True), "all pixels at once"),
        (lambda m: m.resolve_fine_structure(5), "10 eV before"),
        (lambda m: m.create_samfire(), "needs none"),
        (lambda m: setattr(m["O_K"], "fine_structure_spline_onset", 4), "top-hats"),
        (lambda m: setattr(m["O_K"], "fine_structure_spline_active", False), "top-hats"),
    ],
)
def test_a_refusal_gives_its_reason_and_changes_nothing(model, call, reason):
    model.fit()
    before = titanium(model)
    with pytest.raises((ValueError, TypeError, NotImplementedError), match=reason):
        call(model)
    assert titanium(model) == before


def test_an_effective_angle_is_not_passed_over(model):
    model["O_K"].effective_angle.value = 3
    with pytest.raises(ValueError, match="effective_angle"):
        model.fit()


def test_the_smaller_arguments_do_what_they_say(model, capsys, tmp_path):
    model.fit(print_info=True)
    assert "success: True" in capsys.readouterr().out
    with pytest.warns(hb.BetheWarning, match="autosave"):
        model.multifit(None, False, True)
    assert model.as_signal(lazy_output=True, chunks=(1,)).data.chunks[0] == (1, 1)
    hats = model["O_K"].fine_structure_coeff
    heights = hats.value
    model["O_K"].fine_structure_coeff_to_txt(str(tmp_path / "hats"))
    hats.value = (0.0,) * len(hats)
    model["O_K"].txt_to_fine_structure_coeff(str(tmp_path / "hats.dat"))
    np.testing.assert_allclose(hats.value, heights, rtol=1e-5)
