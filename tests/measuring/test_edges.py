"""Integrals, errors and phases of the fine structure, against the simulated edges."""

from functools import cache
from importlib import import_module
from pathlib import Path

import numpy as np
import pytest
from scipy.ndimage import shift

import hyperspy_bethe as hb
from hyperspy_bethe._physics.valence_curves import CURVES

pytestmark = pytest.mark.expects("large_model_error")
PHASES = 1 * (np.indices((24, 32))[1] > 15)
WINDOWS = (529.5, 541.5), (541.5, 561.5)


@cache
def made(phases=True):
    options = {"energy_range": (380, 780), "dose": 2e8, "shape": PHASES.shape}
    thickness = np.linspace(0.2, 0.7, 24)[:, None]
    return hb.simulate(
        {"Ti": 300, "O": 600}, phases=PHASES * phases, thickness=thickness, **options
    )


@cache
def fitted(lazy=False, denoise=False, phases=True):
    core, low, _ = made(phases)
    return hb.quantify(core.as_lazy() if lazy else core, low_loss=low, denoise=denoise)


def true_integral(window):
    edges = made().edges["O_K"]
    energy = edges.axes_manager[-1].axis
    return edges.data[:, (energy > window[0]) & (energy < window[1])].sum(axis=1)


@pytest.mark.parametrize("over", [None, WINDOWS[1]])
def test_one_error_of_an_integral_covers_two_thirds_of_the_pixels(over):
    truth = true_integral(WINDOWS[0]) / (true_integral(over) if over else 1)
    value, error = fitted().edge_integral("O", WINDOWS[0], over)
    assert 0.62 < np.mean(np.abs(value.data - truth[PHASES]) < error.data) < 0.74
    value, error = fitted().average(PHASES).edge_integral("O", WINDOWS[0], over, systematic=True)
    assert np.all(np.abs(value.data - truth) < 3 * error.data)
    assert value.data == pytest.approx(truth, rel=0.02)


def test_an_integral_is_lazy_with_its_result_and_gains_by_denoising():
    plain, lazy, clean = (
        own.edge_integral("O", *WINDOWS) for own in (fitted(), fitted(True), fitted(denoise=True))
    )
    assert lazy.std._lazy
    np.testing.assert_allclose(np.asarray(lazy.std.data), plain.std.data, rtol=1e-9)
    truth = fitted().average(PHASES).edge_integral("O", *WINDOWS).value.data[PHASES]
    assert np.std(clean.value.data - truth) < np.std(plain.value.data - truth) / 3
    assert np.mean(np.abs(clean.value.data - truth) < 2 * clean.std.data) > 0.9


def test_the_mean_edge_of_noisy_pixels_is_that_of_their_sum():
    """Bounds on the background move the hats of each pixel, and must not move their mean."""
    core, low, edges = hb.simulate(
        {"Ti": 300, "O": 600}, shape=(40, 40), energy_range=(380, 700), dose=5e5, low_loss="one"
    )
    value, error = hb.quantify(core, low_loss=low).average().edge_integral("O", (570.5, 620.5))
    truth = edges["O_K"].isig[571.0:621.0].data.sum()
    assert abs(value.data - truth) < 3 * error.data < 0.1 * truth


@pytest.mark.parametrize("kind", ["edge", "additive", "multiplicative"])
def test_the_errors_of_fine_structure_match_its_scatter(kind):
    value, error = fitted(phases=False).fine_structure("O", kind, errors=True)
    np.testing.assert_allclose(
        value.data, fitted(phases=False).fine_structure("O", kind).data, 1e-6
    )
    scores = (value.data - value.data.mean(axis=1, keepdims=True)) / error.data
    assert np.std(scores[..., 3:], axis=(0, 1)) == pytest.approx(1, abs=0.15)


def test_an_edge_does_not_ring_and_marks_the_end_of_its_window():
    edge, raw = (fitted().fine_structure("O", "edge", smooth=own) for own in (None, False))
    end = fitted().settings["edges"]["O_K"]["window"][1]
    assert edge.metadata.Bethe.window_end == end and len(edge.metadata.Markers) == 1
    rough = [np.std(np.diff(own.isig[end - 30 : end].data, 2)) for own in (edge, raw)]
    assert rough[0] < rough[1] / 10
    assert edge.data.sum() == pytest.approx(raw.data.sum(), rel=2e-3)


def test_a_loaded_result_says_what_it_needs(tmp_path):
    fitted().save(tmp_path / "a.hspy")
    loaded = hb.load(tmp_path / "a.hspy")
    with pytest.raises(ValueError, match="needs the spectra"):
        loaded.edge_integral("O", WINDOWS[0])
    with pytest.raises(ValueError, match="among the elements"):
        loaded.detection_limit("Mn")
    with pytest.raises(ValueError, match=r"between 52\d"):
        fitted().edge_integral("O", (400, 450))


def test_real_phases_are_drawn_and_those_of_noise_are_called_that():
    phases = fitted().phases("O", 2)
    assert np.mean(phases.labels.data == PHASES) in (0, 1)
    where, shapes = phases.plot().axes
    np.testing.assert_array_equal(where.images[0].get_array(), phases.labels.data)
    drawn = [own.get_ydata().sum() for own in shapes.lines]
    assert drawn == pytest.approx(phases.edges.data.sum(axis=1))
    with pytest.warns(hb.BetheWarning, match="no more than noise"):
        fitted(phases=False).phases("O", 2)


def test_phases_that_are_drift_are_called_that():
    options = {"energy_range": (380, 780), "dispersion": 0.5, "low_loss": "one", "noise": False}
    core, low, _ = hb.simulate({"Ti": 300, "O": 600}, shape=(6, 8), **options)
    core.data[3:] = shift(core.data[3:], (0, 0, 1.6), mode="nearest")
    core.data = np.random.default_rng(0).poisson(core.data)
    result = hb.quantify(core, low_loss=low, follow_drift=False, energy_range=(385, 775))
    with pytest.warns(hb.BetheWarning, match=r"shift of 0\.[789]\d* eV"):
        result.phases("O", 2)


@pytest.fixture
def script(data_folder, monkeypatch):
    monkeypatch.syspath_prepend(Path(__file__).parents[2] / "docs" / "examples")
    return import_module("valence_curves")


def test_the_valence_curves_are_those_of_the_standards(script):
    for element, ratios in script.curves().items():
        assert CURVES[element].ratios == pytest.approx(ratios, abs=1e-3)


@pytest.mark.expects(
    "energy_unit_assumed", "short_tail", "edge_at_start", "misfit", "edges_off_axis"
)
def test_other_real_edges_have_their_valence(script):
    for name, nominal, value, error in script.others():
        assert abs(value - nominal) < 2 * error <= 1, name


@pytest.mark.expects("misfit")  # The added lines break the sum rule.
def test_a_rough_valence_follows_lines_that_lie_apart_from_the_means():
    options = {"energy_range": (560, 800), "dispersion": 0.5, "low_loss": "none", "noise": False}
    core = hb.simulate({"Mn": 300}, shape=(2, 8), fine_structure_width=0, **options).core_loss
    energy, columns = core.axes_manager[-1].axis, np.indices((2, 8))[1]
    past = energy - 642 - 2.0 * (columns == 0)[..., None]
    lines = np.exp(-(past**2) / 6) + 0.33 * np.exp(-((past - 11) ** 2) / 6)
    core.data = np.random.default_rng(0).poisson(
        core.data + 20 * core.isig[680.0].data.mean() * lines
    )
    moved, usual = hb.quantify(core).average(columns.clip(0, 1)).valence("Mn").value.data
    assert 2.2 < usual < 3.8
    assert moved == pytest.approx(usual, abs=0.05)


def test_other_elements_have_no_valence_without_standards():
    with pytest.raises(ValueError, match="only the white lines of Mn L, Fe L and Ce M"):
        fitted().valence("Ti")
