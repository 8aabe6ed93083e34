"""The error that holds the model's and the cross sections' as well as the noise."""

from pathlib import Path

import hyperspy.api as hs
import numpy as np
import pytest
from samples import titanate

import hyperspy_bethe as hb


def errors(result, systematic=True):
    return np.array(
        [
            result.ratio("Ti", "O", systematic=systematic).std.data,
            result.atomic_percent("Ti", systematic=systematic).std.data,
            result.areal_density("O", systematic=systematic).std.data,
        ]
    )


def test_it_adds_the_three_errors_and_leaves_the_values():
    core, low = titanate(())
    result = hb.quantify(core, low_loss=low)
    plain, whole = (result.areal_density("O", systematic=s) for s in (False, True))
    value, settings = plain.value.data.item(), result.settings
    parts = plain.std.data.item() / value, settings["model_errors"]["O_K"], 0.06
    assert whole.value.data == value and min(parts) > 0.01
    assert whole.std.data.item() == pytest.approx(value * np.linalg.norm(parts), rel=1e-3)


def test_averaging_reduces_the_noise_alone():
    core, low, _ = hb.simulate({"Ti": 300, "O": 600}, shape=(20, 20), dose=1e10, low_loss="one")
    result = hb.quantify(core, low_loss=low)
    pixel, mean = errors(result).mean(axis=(1, 2)), errors(result.average()).ravel()
    assert mean == pytest.approx(pixel, rel=0.02)
    assert np.all(errors(result.average(), False).ravel() < errors(result, False).min((1, 2)) / 8)


@pytest.mark.expects("misfit")
@pytest.mark.parametrize("method", ["constrained", "conventional"])
def test_a_fit_that_is_not_local_owns_up_to_its_distance_from_one(method):
    core, low, _ = hb.simulate(
        {"Al": 800, "O": 1200}, energy_range=(400, 3000), dispersion=2, zero_loss_width=3, dose=1e11
    )
    core.data = core.data * (1 - 0.5 * (core.axes_manager[-1].axis > 2200))
    core.data[:40] *= 1.3
    result = hb.quantify(core, low_loss=low, background="global", method=method)
    value, error = (s.data.item() for s in result.ratio("Al", "O", systematic=True))
    assert 0.1 < abs(value - 2 / 3) < 2 * error


def test_a_large_error_of_the_model_is_warned_of_with_its_cause():
    core, low, _ = hb.simulate(
        {"O": 600, "Ni": 600}, energy_range=(520, 1200), signal_to_background=0.02, dose=1e12
    )
    with pytest.warns(UserWarning, match=r"model's error in O_K is \d+ %.*before its onset"):
        hb.quantify(core, low_loss=low)


def test_it_survives_laziness_files_and_the_model(tmp_path):
    core, low = titanate()
    result = hb.quantify(core, low_loss=low)
    lazy = hb.quantify(core.as_lazy(), low_loss=low.as_lazy())
    assert lazy.ratio("Ti", "O", systematic=True).std._lazy
    result.save(tmp_path / "result.hspy")
    model = core.create_model(low_loss=low)
    model.multifit()
    model.save(tmp_path / "model.hspy", "fit")
    restored = hs.load(tmp_path / "model.hspy").models.restore("fit")
    for other in (lazy, hb.load(tmp_path / "result.hspy"), restored.get_result()):
        np.testing.assert_allclose(errors(other), errors(result), rtol=1e-6)
        np.testing.assert_allclose(errors(other.average()), errors(result.average()), rtol=1e-6)


def test_both_errors_are_shown_with_advice(tmp_path):
    core, low = titanate(())
    result = hb.quantify(core, low_loss=low)
    result.to_html(tmp_path / "report.html")
    whole = result.atomic_percent("Ti", systematic=True).std.data.item()
    for text in (" ".join(repr(result).split()), (tmp_path / "report.html").read_text("utf-8")):
        assert f"± {float(f'{whole:.2g}'):g}" in text and "quote it for a composition" in text


def test_an_old_result_says_that_it_has_none_and_an_old_model_stays_global():
    released = Path(__file__).parents[1] / "results" / "format_1"
    with pytest.raises(ValueError, match=r"not known.*version 0\.1"):
        hb.load(released / "result.hspy").ratio("Ti", "O", systematic=True)
    model = hs.load(released / "model.hspy").models.restore("bethe")
    model.multifit()
    assert model.get_result().settings["background"] == "global"


@pytest.mark.slow
def test_the_cross_sections_errors_are_those_measured(data_folder, monkeypatch):
    monkeypatch.syspath_prepend(Path(__file__).parents[2] / "docs" / "examples")
    from cross_section_errors import ERRORS, by_kind, comparisons, own_error

    kinds = by_kind(list(comparisons(data_folder / "measured")))
    found = {kind: own_error(ratios) for kind, ratios in kinds.items()}
    assert found == pytest.approx(ERRORS, abs=0.006)
