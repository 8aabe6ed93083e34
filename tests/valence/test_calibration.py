import json
from dataclasses import replace

import numpy as np
import pytest
from inputs.three_routes import command, refusal

import hyperspy_bethe as hb

RANGE = {"energy_range": (380, 729), "dose": 1e11}


def too_strong(titanium, oxygen, **options):
    """As if the true cross section of Ti were a fifth larger than ours."""
    return hb.simulate({"Ti": 1.2 * titanium, "O": oxygen}, **RANGE | options)[:2]


@pytest.fixture(scope="module")
def calibration():
    core, low = too_strong(300, 600)
    return hb.quantify(core, low_loss=low).calibration("TiO2")


@pytest.fixture(scope="module")
def titanate():
    return too_strong(200, 600, shape=(3,), seed=1)


def test_it_removes_the_error_of_the_cross_sections(calibration, titanate):
    core, low = titanate
    plain = hb.quantify(core, low_loss=low).ratio("Ti", "O", systematic=True)
    result = hb.quantify(core, low_loss=low, calibration=calibration)
    ratio = result.ratio("Ti", "O", systematic=True)
    np.testing.assert_allclose(plain.value.data, 0.4, rtol=0.03)
    np.testing.assert_allclose(ratio.value.data, 1 / 3, rtol=0.02)

    exact = replace(calibration, covariance=((0.05**2,) * 2,) * 2)
    alone = hb.quantify(core, low_loss=low, calibration=exact).ratio("Ti", "O", systematic=True)
    own = np.array([1, -1]) @ np.array(calibration.covariance) @ [1, -1]
    np.testing.assert_allclose((ratio.std.data**2 - alone.std.data**2) / ratio.value.data**2, own)
    assert np.all(ratio.std.data / ratio.value.data < plain.std.data / plain.value.data)
    density = result.areal_density("O", systematic=True)
    assert np.all(density.std.data > 0.05 * density.value.data)


def test_it_is_saved_with_results_and_models_and_on_its_own(calibration, titanate, tmp_path):
    core, low = titanate
    calibration.save(tmp_path / "titania")
    assert hb.load(tmp_path / "titania.json") == calibration
    result = hb.quantify(core, low_loss=low, calibration=tmp_path / "titania.json")
    result.save(tmp_path / "result.hspy")
    signal = core.deepcopy()
    model = signal.create_model(low_loss=low, calibration=calibration)
    model.multifit()
    model.store("a")
    for other in (hb.load(tmp_path / "result.hspy"), signal.models.restore("a").get_result()):
        for ours, theirs in zip(*(r.ratio("Ti", "O", True) for r in (result, other)), strict=True):
            np.testing.assert_allclose(ours.data, theirs.data, rtol=1e-6)
    assert hb.load(tmp_path / "result.hspy").calibration("TiO3") == result.calibration("TiO3")
    twice = result.calibration({"Ti": 1, "O": 3}).factors
    assert twice["Ti_L"] / twice["O_K"] == pytest.approx(1.2, rel=0.03)


def test_a_store_gives_the_calibration_that_its_spectra_would(titanate, tmp_path):
    core, low = titanate
    hb.quantify(core, low_loss=low, store=tmp_path / "store.zspy")
    stored = hb.load(tmp_path / "store.zspy").calibration("TiO3")
    expected = hb.quantify(core, low_loss=low).calibration("TiO3")
    assert stored.options == expected.options
    assert stored.factors == pytest.approx(expected.factors, rel=1e-9)


@pytest.mark.expects("short_tail")
def test_windows_that_are_made_alike_are_not_warned_of(calibration, titanate):
    core, low = titanate
    options = {"low_loss": low, "fine_structure_width": {"O_K": 40}}
    with pytest.warns(UserWarning, match="fine_structure_width={'O_K': 40}"):
        hb.quantify(core, calibration=calibration, **options)
    hb.quantify(core, calibration=hb.quantify(core, **options).calibration("TiO3"), **options)
    ranges = [core, core.isig[:580.0]]
    options = {"low_loss": low}
    hb.quantify(ranges, calibration=hb.quantify(ranges, **options).calibration("TiO3"), **options)


def test_an_edge_that_is_added_to_a_model_is_checked_too(calibration, titanate):
    core, low = titanate
    model = core.create_model(low_loss=low, auto_add_edges=False, calibration=calibration)
    with pytest.raises(ValueError, match="corrects other cross sections"):
        model.append(hb.components.BetheEdge("Ti_L", GOS="hydrogenic"))
    model.append(hb.components.BetheEdge("Ti_L"))
    with pytest.warns(UserWarning, match="another beam energy or angle"):
        model["Ti_L"].set_microscope_parameters(80, 10, 30)


@pytest.mark.parametrize("other", [{"beam_energy": 200}, {"collection_angle": 20}])
def test_other_conditions_are_warned_of(calibration, other):
    core, low = too_strong(200, 600, **other)
    with pytest.warns(UserWarning, match="another beam energy or angle"):
        hb.quantify(core, low_loss=low, calibration=calibration)


@pytest.mark.expects("calibration_other_windows", "short_tail")
def test_what_it_cannot_correct_is_said(calibration, titanate):
    core, low = titanate
    with pytest.raises(ValueError, match="corrects other cross sections"):
        hb.quantify(core, low_loss=low, calibration=calibration, GOS="hydrogenic")
    with pytest.warns(UserWarning, match="removes the error of no ratio"):
        hb.quantify(core.isig[:520.0], ["Ti"], low_loss=low, calibration=calibration)
    with pytest.warns(UserWarning, match="only one had a low loss"):
        hb.quantify(core, calibration=calibration)
    with pytest.warns(UserWarning, match="other fine-structure windows for .*O_K"):
        hb.quantify(core, low_loss=low, calibration=calibration, fine_structure_width=50)
    result = hb.quantify(core, low_loss=low)
    with pytest.warns(UserWarning, match="Check the formula"):
        result.calibration("Ti2O")
    for compound, message in (("titania", "not a formula"), ("MnO", "two or more elements")):
        with pytest.raises(ValueError, match=message):
            result.calibration(compound)


@pytest.mark.parametrize(
    "damage",
    [
        {"factors": {"Ti_L": 1.0, "O_K": -1}},
        {"covariance": [[1.0]]},
        {"beam_energy": "300"},
        {"kind": 1},
        {"options": {"windows": {"Ti_L": "wide"}}},
    ],
)
def test_a_damaged_file_is_refused(calibration, tmp_path, damage):
    calibration.save(path := tmp_path / "c.json")
    path.write_text(json.dumps(json.loads(path.read_text()) | damage))
    with pytest.raises(ValueError, match="damaged"):
        hb.load(path)


def test_on_the_command_line(titanate, tmp_path):
    for name, signal in zip(("core", "low"), titanate, strict=True):
        signal.deepcopy().save(tmp_path / f"{name}.hspy")
    words = "quantify", tmp_path / "core.hspy", "--low-loss", tmp_path / "low.hspy"
    assert "go together" in refusal(command(*words, "--compound", "SrTiO3"))
    saved = tmp_path / "c.json"
    assert command(*words, "--compound", "SrTiO3", "--save-calibration", saved).status == 0
    assert "Ti_L  25.0" in command(*words, "--calibration", saved).out


def test_half_of_the_titania_calibrates_the_rest_and_the_titanate(data_folder):
    def fit(name, pixels=slice(None), **options):
        folder = data_folder / "round_robin" / name
        read = hb.read(folder / "core_loss.dm3", folder / "low_loss.msa")
        angles = {"beam_energy": 300, "convergence_angle": 0.2, "collection_angle": 4.12}
        core = read.core_loss.inav[pixels]
        return hb.quantify(core, ["Ti", "O"], low_loss=read.low_loss, **angles, **options).average()

    known = fit("TiO2", slice(50)).calibration("TiO2")
    rest, titanate = (
        fit("TiO2", slice(50, None), calibration=known),
        fit("SrTiO3", calibration=known),
    )
    assert rest.ratio("Ti", "O").value.data == pytest.approx(1 / 2, rel=0.01)
    assert titanate.ratio("Ti", "O").value.data == pytest.approx(1 / 3, rel=0.05)
