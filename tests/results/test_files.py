import json
import subprocess
import sys
from pathlib import Path

import h5py
import hyperspy.api as hs
import numpy as np
import pytest
from full_disk import room_for
from samples import maps, titanate

import hyperspy_bethe as hb
from hyperspy_bethe._diagnostics.codes import Code

RELEASED = Path(__file__).parent / "format_1"


@pytest.fixture(scope="module")
def result():
    core, low = titanate()
    core.data[0, 1] = np.nan
    return hb.quantify(core, low_loss=low)


def assert_same(found, expected):
    np.testing.assert_array_equal(maps(found), maps(expected))
    assert found.settings == expected.settings
    for get in (
        lambda r: r.ratio("Ti", "O").std,
        lambda r: r.areal_density("O").value,
        lambda r: r.fine_structure("Ti", "edge"),
        lambda r: r.t_over_lambda,
        lambda r: r.flags,
    ):
        np.testing.assert_array_equal(get(found).data, get(expected).data)
        for ours, theirs in zip(
            get(found).axes_manager._axes, get(expected).axes_manager._axes, strict=True
        ):
            np.testing.assert_array_equal(ours.axis, theirs.axis)
    np.testing.assert_array_equal(found._panels()[0].residuals, expected._panels()[0].residuals)


@pytest.mark.parametrize("shape", [(), (1,), (4,), (3, 5), (2, 1, 3)])
@pytest.mark.parametrize(("suffix", "lazy"), [("hspy", False), ("zspy", True)])
def test_round_trip(tmp_path, shape, suffix, lazy):
    core, low = titanate(shape)
    result = hb.quantify(core, low_loss=low)
    result.save(tmp_path / f"result.{suffix}")
    loaded = hb.load(tmp_path / f"result.{suffix}", lazy=lazy)
    assert_same(loaded, result)
    assert repr(loaded.compute()) == repr(result)


def test_averages_and_methods_without_fine_structure_round_trip(tmp_path, result):
    core, low = titanate()
    regions = result.average(np.array([[0, 0, 4, 4, 9]] * 3))
    for k, made in enumerate([regions, hb.quantify(core, low_loss=low, method="conventional")]):
        made.save(tmp_path / f"{k}.hspy")
        np.testing.assert_array_equal(maps(hb.load(tmp_path / f"{k}.hspy")), maps(made))


def test_hyperspy_alone_opens_the_maps(tmp_path, result):
    result.save(tmp_path / "result.hspy")
    script = (
        "import sys, json; from rsciio.hspy import file_reader; "
        "(found,) = file_reader(sys.argv[1]); assert 'hyperspy_bethe' not in sys.modules; "
        "layers = json.loads(found['metadata']['Bethe']['layers']); "
        "print(found['package'], found['data'][layers.index('std O_K'), 2, 3])"
    )
    printed = subprocess.check_output(
        [sys.executable, "-c", script, tmp_path / "result.hspy"], text=True
    )
    assert printed.split() == ["hyperspy", str(result.abundance("O").std.data[2, 3])]
    stack = hs.load(tmp_path / "result.hspy")
    assert type(stack) is hs.signals.Signal2D
    assert stack.axes_manager["x"].scale == 0.1


def test_a_newer_format_is_refused_by_name(tmp_path, result):
    result.save(tmp_path / "result.hspy")
    with h5py.File(tmp_path / "result.hspy", "r+") as file:
        file["Experiments/Quantification/metadata/Bethe"].attrs["format"] = 7
    with pytest.raises(ValueError, match=r"format 7.*Upgrade"):
        hb.load(tmp_path / "result.hspy")


def test_what_is_no_result_is_refused(tmp_path, result):
    with pytest.raises(FileNotFoundError):
        hb.load(tmp_path / "missing.hspy")
    titanate()[0].save(tmp_path / "core.hspy")
    with pytest.raises(ValueError, match="not a result"):
        hb.load(tmp_path / "core.hspy")
    result.save(tmp_path / "result[1].hspy")
    assert_same(hb.load(tmp_path / "result[1].hspy"), result)
    (tmp_path / "cut.hspy").write_bytes((tmp_path / "result[1].hspy").read_bytes()[:5000])
    with pytest.raises(ValueError, match="damaged"):
        hb.load(tmp_path / "cut.hspy")
    hs.load(tmp_path / "result[1].hspy", escape_square_brackets=True).isig[1:].save(
        tmp_path / "crop.hspy"
    )
    with pytest.raises(ValueError, match="edited"):
        hb.load(tmp_path / "crop.hspy")


@pytest.mark.parametrize("suffix", ["hspy", "zspy"])
def test_nothing_is_overwritten_unless_asked_and_never_the_input(tmp_path, suffix):
    core, low = titanate()
    core.save(tmp_path / f"core.{suffix}")
    low.save(tmp_path / f"low.{suffix}")
    core, low = (hs.load(tmp_path / f"{name}.{suffix}") for name in ("core", "low"))
    model = core.create_model(low_loss=low)
    model.multifit()
    for result in (hb.quantify(core.inav[1:], low_loss=low.inav[1:]), model.get_result()):
        for name in ("core", "low"):
            with pytest.raises(ValueError, match="overwrite the input"):
                result.save(tmp_path / f"{name}.{suffix}", overwrite=True)
    path = tmp_path / f"result.{suffix}"
    result.save(path)
    with pytest.raises(FileExistsError):
        result.average().save(path)
    result.average().save(path, overwrite=True)
    assert hb.load(path).status.data.size == 1
    assert len(list(tmp_path.iterdir())) == 3


@pytest.mark.parametrize("suffix", ["hspy", "zspy"])
def test_a_failed_write_leaves_the_old_file(tmp_path, result, suffix):
    path = tmp_path / f"result.{suffix}"
    result.save(path)
    mean = result.average()
    with pytest.raises(OSError, match="no room on the disk"), room_for(2000):
        mean.save(path, overwrite=True)
    assert_same(hb.load(path), result)
    assert list(tmp_path.iterdir()) == [path]


def test_fine_structure_that_was_not_kept_is_fitted_again_unless_the_data_changed():
    core, low = titanate()
    kept = hb.quantify(core, low_loss=low)
    lean = hb.quantify(core, low_loss=low, keep_fine_structure=False)
    np.testing.assert_array_equal(lean.fine_structure("O").data, kept.fine_structure("O").data)
    core.data *= 2
    with pytest.raises(ValueError, match="changed"):
        lean.fine_structure("O")


def test_a_result_of_format_1_opens_whole():
    expected = json.loads((RELEASED / "expected.json").read_text())
    result = hb.load(RELEASED / "result.hspy")
    np.testing.assert_allclose(result.ratio("Ti", "O").value.data, expected["ratio"], rtol=1e-12)
    np.testing.assert_allclose(result.ratio("Ti", "O").std.data, expected["ratio_std"], rtol=1e-12)
    np.testing.assert_allclose(result.areal_density("O").value.data, expected["oxygen"], rtol=1e-12)
    edge = result.fine_structure("O", "edge").data.sum(axis=-1)
    np.testing.assert_allclose(edge, expected["edge_sum"], rtol=1e-12)
    assert result.settings.items() >= expected["settings"].items()
    assert np.nanstd(result._panels()[0].residuals) == pytest.approx(expected["mean_fit"])
    assert "Ti_L" in repr(result)


def test_a_stored_model_of_format_1_opens_whole():
    expected = json.loads((RELEASED / "expected.json").read_text())
    model = hs.load(RELEASED / "model.hspy").models.restore("bethe")
    np.testing.assert_allclose(model.as_signal().data[..., 100], expected["channel_100"], rtol=1e-9)
    np.testing.assert_allclose(model.red_chisq.data, expected["red_chisq"], rtol=1e-9)
    ratio = model.get_result().ratio("Ti", "O")
    np.testing.assert_allclose(ratio.value.data, expected["ratio"], rtol=1e-6)
    model.multifit()
    again = model.get_result().ratio("Ti", "O").value.data
    assert np.max(np.abs(again - ratio.value.data) / ratio.std.data) < 0.5


def released_numbers(name):
    return json.loads((RELEASED / "expected_store_and_models.json").read_text())[name]


def numbers(result):
    return [[s.data for s in result.abundance(element)] for element in ("Ti", "O")]


def test_an_edited_model_of_format_1_keeps_its_fit_and_a_changed_one_has_none():
    signal = hs.load(RELEASED / "edited_models.hspy")
    model = signal.models.restore("edited")
    np.testing.assert_allclose(numbers(model.get_result()), released_numbers("edited"), rtol=1e-12)
    chisq = model.chisq.data.copy()
    model.multifit()
    (values, errors), (before, released) = (
        np.swapaxes(own, 0, 1) for own in (numbers(model.get_result()), released_numbers("edited"))
    )
    assert np.all(np.abs(values - before) < 0.1 * released)
    # A new fit measures the noise anew, which moves chi-squared as far as the variances.
    np.testing.assert_allclose(errors * np.sqrt(model.chisq.data / chisq), released, rtol=0.03)
    with pytest.raises(ValueError, match="changed since"):
        signal.models.restore("changed").get_result()


def test_a_result_and_a_model_of_format_2_open_whole():
    folder = RELEASED.with_name("format_2")
    expected = json.loads((folder / "expected.json").read_text())
    model = hs.load(folder / "model.hspy").models.restore("bethe")
    np.testing.assert_allclose(model.as_signal().data[..., 50], expected["channel_50"], rtol=1e-9)
    assert hb.load(folder / "result.hspy").settings.items() >= expected["settings"].items()
    for result in (hb.load(folder / "result.hspy"), model.get_result()):
        found = (
            part.ratio("Ti", "O", systematic=systematic)
            for part in (result, result.average())
            for systematic in (False, True)
        )
        for estimate, numbers in zip(found, expected["ratios"], strict=True):
            np.testing.assert_allclose([s.data for s in estimate], numbers, rtol=1e-6)


def test_standards_lines_and_a_calibration_of_format_2_open_whole():
    folder = RELEASED.with_name("format_2")
    expected = json.loads((folder / "states.json").read_text())
    assert hb.load(folder / "calibration.json").factors == expected.pop("factors")
    model = hs.load(folder / "states_model.hspy").models.restore("a")
    saved = hb.load(folder / "states.hspy")
    gains = [result.settings["noise"]["gain"] for result in (saved, model.get_result())]
    assert gains[0] == pytest.approx(gains[1], rel=1e-3)
    for result in (saved, model.get_result()):
        found = {
            "valence": result.valence("Mn", systematic=True),
            "white_line_ratio": result.white_line_ratio("Mn"),
            "chemical_shift": result.chemical_shift("O"),
            "ratio": result.ratio("Mn", "O", systematic=True),
            "thickness": result.thickness(),
        }
        for name, estimate in found.items():
            np.testing.assert_allclose([s.data for s in estimate], expected[name], rtol=1e-5)


def test_a_stored_model_keeps_its_noise_until_it_is_fitted_again():
    signal = hs.load(RELEASED.with_name("format_2") / "states_model.hspy")
    model = signal.models.restore("a")
    earlier = model.get_result().settings["noise"]
    model.store("b")
    again = signal.models.restore("b")
    assert again.get_result().settings["noise"] == earlier
    again.multifit()
    assert abs(again.get_result().settings["noise"]["gain"] - earlier["gain"]) > 0.1


def test_earlier_releases_kept_no_unbounded_values_until_they_are_fitted_again():
    folder = RELEASED.with_name("format_2")
    model = hs.load(folder / "model.hspy").models.restore("bethe")
    for result in (hb.load(folder / "result.hspy"), model.get_result()):
        with pytest.raises(ValueError, match="Fit it again"):
            result.abundance("Ti", bounded=False)
    before = model.get_result().abundance("Ti")
    model.fit()  # One pixel leaves the others as they were.
    assert np.sum(model.get_result().abundance("Ti").value.data != before.value.data) <= 1
    model.multifit()
    linear = model.get_result().abundance("Ti", bounded=False).value.data
    assert np.all(np.abs(linear - before.value.data) < before.std.data)


def test_a_denoised_result_of_format_3_opens_whole():
    folder = RELEASED.with_name("format_3")
    result, expected = hb.load(folder / "denoised.hspy"), np.load(folder / "denoised.npy")
    found = (
        result.abundance("Ti"),
        result.abundance("Ti", bounded=False),
        result.white_line_ratio("Ti"),
    )
    np.testing.assert_allclose([[s.data for s in own] for own in found], expected, rtol=1e-6)
    assert result.dose_gain["Ti"] > 1


def test_a_result_and_a_model_of_format_3_open_whole():
    folder = RELEASED.with_name("format_3")
    expected = json.loads((folder / "expected.json").read_text())
    assert {*expected["codes"]} <= {*Code}
    model = hs.load(folder / "model.hspy").models.restore("bethe")
    for result in (hb.load(folder / "result.hspy"), model.get_result()):
        assert [own.code for own in result.diagnostics] == expected["diagnostics"]
        found = (
            part.abundance(element, bounded=bounded)
            for part in (result, result.average())
            for element in ("Ti", "Mn")
            for bounded in (True, False)
        )
        for estimate, numbers in zip(found, expected["abundances"], strict=True):
            np.testing.assert_allclose([s.data for s in estimate], numbers, rtol=1e-6)
