"""Spectra that an earlier step of analysis has changed."""

import numpy as np
import pytest
from expected import codes_of
from inputs.faulty import ALL_ROUTES, assert_near, densities, fitted, fluoride, ratios

import hyperspy_bethe as hb


def assert_honest(result, within=0.15):
    ratio = result.ratio("V", "F")
    assert ratio.std.data.mean() == pytest.approx(ratio.value.data.std(), rel=within)


def subtracted(core, exponent=3.0):
    """A power law through the first 60 eV. The true one has the exponent 3."""
    shape = core.axes_manager[-1].axis ** -exponent
    core.data = core.data - core.data[..., :60].mean(-1, keepdims=True) * shape / shape[:60].mean()
    return core


@pytest.mark.parametrize("route", ALL_ROUTES)
def test_a_background_that_was_removed_badly(route):
    core, low = fluoride()
    result, warnings = fitted(route, subtracted(core, 2.7), low, background="local")
    assert not warnings and "background had been removed" in repr(result)
    assert_near(ratios(result), 1, 0.02)
    assert_near(densities(result), 1, 0.02)


@pytest.mark.parametrize("strength", [0.2, 3])
@pytest.mark.parametrize("method", ["constrained", "conventional"])
def test_the_errors_remember_the_background(strength, method):
    core, low = fluoride(shape=(400,), dose=3e9, low_loss="one", signal_to_background=strength)
    result = fitted("quantify", subtracted(core), low, method=method)[0]
    assert_honest(result, within=0.2)


def test_a_strong_edge_is_not_taken_for_a_removed_background():
    result = fitted("quantify", *fluoride(signal_to_background=60))[0]
    assert "removed" not in repr(result)


def deconvolved(core, low):
    """By the ratio of Fourier transforms, which leaves the zero-loss peak's blur."""
    peak = np.where(low.axes_manager[-1].axis < 5, low.data, 0)
    kept, whole = (np.fft.rfft(counts, 4096) for counts in (peak, low.data))
    factor = np.where(abs(whole) > 1e-3 * abs(whole[0]), kept / whole, 1)
    core.data = np.fft.irfft(np.fft.rfft(core.data, 4096) * factor)[..., : core.data.shape[-1]]
    return core


def test_deconvolved_spectra_have_the_right_ratio_and_no_smaller_errors_than_their_scatter():
    core, low = fluoride(shape=(300,), dose=1e10, low_loss="one")
    result, warnings = fitted("quantify", deconvolved(subtracted(core), low), background="local")
    assert not warnings
    assert_near(ratios(result).mean(), 1, 0.03)
    ratio = result.ratio("V", "F")
    assert 0.9 < ratio.std.data.mean() / ratio.value.data.std() < 2


@pytest.mark.parametrize("route", ALL_ROUTES)
def test_plural_scattering_is_not_taken_out_twice(route):
    core, low = fluoride(low_loss="one")
    core = deconvolved(subtracted(core), low)
    result, warnings = fitted(route, core, low, background="local", deconvolved=True)
    assert "deconvolved" in codes_of(result, "note") and not warnings
    assert result.settings["deconvolved"] and np.isnan(result.t_over_lambda.data).all()
    assert_near(ratios(result), 1, 0.03)
    assert_near(densities(result), 1, 0.03)


@pytest.mark.expects("title_says_deconvolved")
@pytest.mark.parametrize("route", ALL_ROUTES)
@pytest.mark.parametrize("title", ["after Fourier-ratio deconvolution", "Richardson-Lucy next"])
def test_a_title_only_warns(route, title):
    core, low = fluoride(low_loss="one")
    plain = fitted(route, core, low)[0]
    core.metadata.General.title = title
    for given, codes in (({}, ["title_says_deconvolved"]), ({"deconvolved": False}, [])):
        result = fitted(route, core, low, **given)[0]
        assert codes_of(result) == codes
        np.testing.assert_array_equal(ratios(result), ratios(plain))
        np.testing.assert_array_equal(result.t_over_lambda.data, plain.t_over_lambda.data)


def test_deconvolved_stays_with_a_model_and_with_the_script_of_a_report(tmp_path):
    core, low = fluoride(low_loss="one")
    core = deconvolved(subtracted(core), low)
    model = core.create_model(deconvolved=True)
    model.multifit()
    assert "no_low_loss" not in codes_of(model.get_result(), "note")
    model = core.create_model(low_loss=low * 3, deconvolved=True)
    model.store("a")
    model = core.models.restore("a")
    model.low_loss = low
    model.multifit()
    assert_near(densities(model.get_result()), 1, 0.03)
    hb.quantify(core, low_loss=low, deconvolved=True).to_html(tmp_path / "report.html")
    assert "deconvolved=True" in (tmp_path / "report.html").read_text("utf-8")
    assert hb.identify(core, low, deconvolved=True).elements == ("F", "V")


def two_phases(**options):
    share = np.tile(np.linspace(0.2, 0.8, 6), (4, 1))
    atoms = {"V": 800 * share, "F": 800 * (1 - share)}
    return hb.simulate(atoms, energy_range=(440, 839), low_loss="one", **options)[:2]


@pytest.mark.expects("denoised")
@pytest.mark.parametrize("route", ALL_ROUTES)
@pytest.mark.parametrize("kind", [np.float32, np.int32])
def test_denoised_spectra_say_that_their_errors_are_unknown(route, kind):
    core, low = two_phases(dose=3e8)
    rows = core.data.reshape(24, -1).astype(float)
    components = np.linalg.svd(rows, full_matrices=False)[2][:3]
    smooth = (rows @ components.T @ components).reshape(core.data.shape)
    core.data = (np.rint(smooth) if kind is np.int32 else smooth).astype(kind)
    assert "denoised" in fitted(route, core, low)[1]
    assert "denoised" not in fitted("quantify", core, low, gain=1)[1]


@pytest.mark.parametrize("options", [{"noise": False}, {"dose": 1e13}, {"dose": 1e7}])
def test_raw_and_noiseless_spectra_are_not_called_denoised(options):
    core, low = two_phases(**options)
    assert "denoised" not in fitted("quantify", core, low)[1]
    core.data *= 1 + 0.01 * np.random.default_rng(0).normal(size=400) * options.get("noise", 1)
    assert "denoised" not in fitted("quantify", core, low)[1]
