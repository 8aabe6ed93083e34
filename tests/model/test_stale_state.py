"""A model that has changed gives the new numbers or an error, and never the old ones."""

import numpy as np
import pytest
from exspy.components import EELSCLEdge
from samples import maps, titanate

import hyperspy_bethe as hb


def fitted(lazy=False):
    core, low = titanate(lazy=lazy)
    model = core.create_model(low_loss=low)
    model.multifit()
    return model


def test_a_new_low_loss_brings_its_own_exposure():
    model = fitted()
    before = model.get_result().areal_density("O").value.data
    longer = model.low_loss * 10
    longer.metadata.Acquisition_instrument.TEM.Detector.EELS.dwell_time *= 10
    model.low_loss = longer
    with pytest.raises(ValueError, match="changed since"):
        model.get_result()
    model.multifit()
    np.testing.assert_allclose(model.get_result().areal_density("O").value.data, before, rtol=1e-5)


@pytest.mark.parametrize(
    "change",
    [
        lambda m: m.set_parameters_value("intensity", 1e-6, ["O_K"]),
        lambda m: setattr(m["O_K"].intensity, "bmax", 1e-6),
        lambda m: (
            m.append(hb.components.BetheReference(np.ones(350), 380, 1))
            or setattr(m[-1], "active", False)
        ),
    ],
)
def test_no_result_after_a_change(change):
    model = fitted()
    change(model)
    with pytest.raises(ValueError, match="changed since"):
        model.get_result()


def test_one_pixels_hats_never_stand_for_a_lazy_map(tmp_path):
    model = fitted(lazy=True)
    model.fix_fine_structure()
    for call in (model.multifit, model.as_signal):
        with pytest.raises(ValueError, match="keep_fine_structure=True"):
            call()
    model.free_fine_structure()
    mask = np.arange(15).reshape(3, 5) == 7
    model.multifit(mask=mask, keep_fine_structure=True)
    assert (np.isnan(model.get_result().fine_structure("O").data).all(axis=-1) == mask).all()


def test_a_lazy_model_saves_and_loads_its_parameters(tmp_path):
    model = fitted(lazy=True)
    expected = model["O_K"].intensity.map["values"].copy()
    model.save_parameters2file(tmp_path / "parameters.npz")
    model.set_parameters_value("intensity", 0)
    model.load_parameters_from_file(tmp_path / "parameters.npz")
    np.testing.assert_array_equal(model["O_K"].intensity.map["values"], expected)
    assert model["O_K"].fine_structure_coeff.map is None


def test_fitting_a_slice_leaves_its_parent_alone():
    model = fitted()
    before = model["O_K"].intensity.map.copy()
    part = model.inav[1:3, :]
    assert np.isfinite(part.get_result()._panels((1, 2))[0].model).all()
    part.method = "unconstrained"
    part.multifit()
    np.testing.assert_array_equal(model["O_K"].intensity.map, before)


def test_a_masked_fit_describes_itself():
    core, low = titanate()
    mask = np.arange(15).reshape(3, 5) < 6
    model = core.create_model(low_loss=low)
    model.multifit(mask=mask, keep_fine_structure=False)
    result = model.get_result()
    assert result.settings["masked_pixels"] == 6
    assert np.isfinite(result.fine_structure("O").data[~mask]).all()


def test_a_model_in_kev_follows_its_signal():
    core, low = titanate()
    axis = core.axes_manager[-1]
    axis.offset, axis.scale, axis.units = 0.38, 0.001, "keV"
    model = core.create_model(low_loss=low)
    core.data = core.data * 2
    model.multifit()
    np.testing.assert_allclose(
        maps(model.get_result()), maps(hb.quantify(core, low_loss=low)), 1e-6
    )


def test_a_changed_axis_is_refused():
    model = fitted()
    model.signal.axes_manager[-1].offset += 3.4
    with pytest.raises(ValueError, match="create_model again"):
        model.multifit()


@pytest.mark.expects("large_model_error")
def test_warnings_follow_the_model():
    model = fitted()
    model.set_signal_range(380.0, 560.0)
    with pytest.warns(UserWarning, match="only 28 eV after the onset of O_K"):
        model.multifit()
    with pytest.warns(UserWarning, match="left out of get_result"):
        model.append(EELSCLEdge("Mn_L3", GOS="hydrogenic"))


def test_changed_microscope_values_are_warned_of():
    model = fitted()
    model.signal.set_microscope_parameters(collection_angle=10)
    with pytest.warns(UserWarning, match="microscope values have changed"):
        model.fit()


def test_an_onset_under_hats_is_not_fitted():
    model = fitted()
    model.fix_fine_structure()
    model["O_K"].onset_energy.free = True
    with pytest.raises(ValueError, match=r"onset of O_K .* disable_fine_structure"):
        model.fit(optimizer="lm")


def test_exspys_names_on_an_edge():
    edge = fitted()["O_K"]
    edge.fine_structure_smoothing = 0.25
    assert (edge.E0, edge.collection_angle, edge.fine_structure_step) == (300, 50, 4)
    with pytest.raises(AttributeError):
        edge.collection_angle = 10
