"""`denoise` gives the same numbers on every route."""

from functools import cache

import hyperspy.api as hs
import numpy as np
import pytest

import hyperspy_bethe as hb
from hyperspy_bethe._chunks.arrays import is_lazy
from hyperspy_bethe._readout.denoising import tiles
from hyperspy_bethe._ui.cli import main

pytestmark = pytest.mark.expects("large_model_error")
TITANIUM = 100 + 200.0 * (np.indices((20, 24))[1] > 9)


@cache
def spectra(low_loss="one"):
    atoms = {"Ti": TITANIUM, "O": 600}
    return hb.simulate(atoms, dose=3e6, energy_range=(380, 700), low_loss=low_loss)[:2]


def fit(core=None, denoise=True, low_loss="one", **options):
    whole, low = spectra(low_loss)
    core = whole if core is None else core
    return hb.quantify(core, low_loss=low, denoise=denoise, show_progressbar=False, **options)


def lazily(chunks, low_loss="one"):
    lazy = spectra(low_loss)[0].as_lazy()
    lazy.data = lazy.data.rechunk((*chunks, -1))
    return lazy


def assert_same(result, expected, rtol=0.0):
    for ask in (lambda r: r.ratio("Ti", "O", systematic=True), lambda r: r.white_line_ratio("Ti")):
        for ours, theirs in zip(ask(result), ask(expected), strict=True):
            np.testing.assert_allclose(np.asarray(ours.data), theirs.data, rtol=rtol)


@pytest.mark.parametrize(("mode", "low_loss"), [(True, "per pixel"), ("spectra", "one")])
def test_chunks_change_nothing(mode, low_loss):
    result = fit(lazily((7, 5), low_loss), mode, low_loss, keep_fine_structure=True)
    assert result.status._lazy
    assert_same(result.compute(), fit(None, mode, low_loss))


def test_tiles_join_up_and_a_store_resumes(monkeypatch, tmp_path):
    monkeypatch.setattr(tiles, "_TILE_PIXELS", 150)
    monkeypatch.setattr(tiles, "_WHOLE_PIXELS", 300)
    expected = fit()
    value, error = expected.areal_density("Ti")
    assert np.mean(np.abs(value.data - TITANIUM) < 2 * error.data) > 0.9
    records, calls = tiles.Denoiser.records, []

    def failing_once(*arguments):
        calls.append(1)
        assert is_lazy(arguments[1].counts)  # A tile is read chunk by chunk.
        if len(calls) == 3:
            raise RuntimeError("Killed")
        return records(*arguments)

    monkeypatch.setattr(tiles.Denoiser, "records", failing_once)
    store = {"store": tmp_path / "a.zspy", "keep_fine_structure": True, "num_workers": 1}
    with pytest.raises(RuntimeError, match="Killed"):
        fit(lazily((7, 5)), **store)
    assert_same(fit(lazily((20, 3)), **store), expected)
    assert len(calls) == 5  # Four tiles, one of them twice.
    with pytest.raises(ValueError, match="other data or settings"):
        fit(denoise="spectra", **store)


def test_a_file_keeps_all(tmp_path):
    result = fit()
    result.save(tmp_path / "a.hspy")
    loaded = hb.load(tmp_path / "a.hspy")
    assert_same(loaded, result)
    assert_same(loaded.average(), fit(denoise=False).average(), rtol=2e-3)
    assert (loaded.dose_gain, loaded.settings["denoise"]) == (result.dose_gain, True)


def test_the_model(tmp_path):
    core, low = spectra()
    model = core.deepcopy().create_model(low_loss=low, show_progressbar=False)
    model.multifit(denoise=True)
    assert_same(model.get_result(), fit(), rtol=1e-6)
    np.testing.assert_allclose(
        model.components.Ti_L.intensity.map["values"], fit().abundance("Ti").value.data, rtol=1e-6
    )
    residuals = (core.data - model.as_signal().data) / np.sqrt(core.data.mean(axis=(0, 1)))
    assert np.nanstd(residuals) == pytest.approx(1, abs=0.03)
    model.save(tmp_path / "a.hspy", "clean")
    assert_same(hs.load(tmp_path / "a.hspy").models.restore("clean").get_result(), fit(), 1e-6)
    model.fit()
    assert np.argwhere(model.get_result().flags.data & hb.Flag.NOT_DENOISED).tolist() == [[0, 0]]
    with pytest.raises(ValueError, match="keeps the fine structure"):
        model.multifit(keep_fine_structure=False)


@pytest.mark.parametrize(("words", "mode"), [([], True), (["spectra"], "spectra")])
def test_the_command_line(words, mode, tmp_path, monkeypatch, capsys):
    monkeypatch.chdir(tmp_path)
    for name, signal in zip(("core", "low"), spectra(), strict=True):
        signal.save(f"{name}.hspy")
    given = ["--low-loss", "low.hspy", "-o", "out.hspy", *["--report", "a.html"] * (mode is True)]
    assert main(["quantify", "--denoise", *words, "core.hspy", *given]) == 0
    assert "worth the dose times" in capsys.readouterr().out
    assert_same(hb.load("out.hspy"), fit(denoise=mode), rtol=1e-6)
    assert mode is not True or "denoise=True" in (tmp_path / "a.html").read_text("utf-8")


@pytest.mark.expects("pixels_garbled")
def test_bad_and_masked_pixels_spoil_no_other():
    core, mask = spectra()[0].deepcopy(), np.zeros(TITANIUM.shape, bool)
    core.data[3, 4], core.data[12, 15], mask[15:, :6] = np.nan, 1e6 * np.sin(np.arange(321)), True
    result = fit(core, navigation_mask=mask)
    mask[3, 4] = mask[12, 15] = True
    assert np.array_equal(result.status.data > 0, mask)
    value, error = result.areal_density("Ti")
    assert np.all(np.abs(value.data - TITANIUM)[~mask] < 3.5 * error.data[~mask])


def test_two_energy_ranges():
    atoms, options = {"O": 600, "Si": TITANIUM}, {"dose": 3e7, "low_loss": "none"}
    ranges = [
        hb.simulate(atoms, energy_range=own, seed=k, **options).core_loss
        for k, own in enumerate([(450, 750), (1750, 2100)])
    ]
    plain, clean = (
        hb.quantify(ranges, denoise=own).ratio("Si", "O").value for own in (False, True)
    )
    assert np.std(clean.data[:, 12:]) < np.std(plain.data[:, 12:]) / 3
    assert clean.data[:, 12:].mean() == pytest.approx(0.5, rel=0.05)


def test_what_was_removed_is_drawn_as_noise():
    images = [panel.images[0].get_array() for panel in fit().plot("removed").axes if panel.images]
    assert len(images) == 6
    assert [np.std(own) for own in images[2::3]] == pytest.approx([1, 1], abs=0.1)
    with pytest.raises(ValueError, match="Nothing was removed"):
        fit(denoise=False).plot("removed")


def test_a_fit_without_fine_structure_is_denoised():
    assert fit(method="excluded").dose_gain["O"] > 2


def test_the_saved_mean_of_a_model_keeps_its_fine_structure(tmp_path):
    core, low = spectra()
    model = core.deepcopy().create_model(low_loss=low, show_progressbar=False)
    model.multifit(show_progressbar=False)
    model.get_result().average().save(tmp_path / "a.hspy")
    found, expected = (
        own.fine_structure("O").data
        for own in (hb.load(tmp_path / "a.hspy"), fit(None, False).average())
    )
    assert found == pytest.approx(expected, abs=1e-3 * np.ptp(expected))


def test_what_cannot_be_denoised():
    with pytest.warns(hb.BetheWarning, match="at least 9 spectra"):
        few = fit(spectra()[0].inav[:2, :2])
    assert np.all(few.flags.data & hb.Flag.NOT_DENOISED)
    with pytest.raises(ValueError, match="Choose from False, True, 'spectra'"):
        fit(denoise="PCA")
    with pytest.raises(ValueError, match="conventional"):
        fit(method="conventional")
