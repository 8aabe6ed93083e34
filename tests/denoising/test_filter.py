"""What `denoise` gains, and what it must not invent, against the truth of simulated maps."""

from functools import cache

import numpy as np
import pytest

import hyperspy_bethe as hb

pytestmark = pytest.mark.expects("large_model_error")
MODES = ("spectra", True)
Y, X = np.indices((48, 48))
LATTICE = 100 + 500 * (np.cos(0.4 * X + 0.1 * Y) * np.cos(0.4 * Y - 0.1 * X)) ** 2
STEP = 300.0 * (X > 20)
LONE = (np.array([5, 17, 30, 41]), np.array([40, 9, 33, 6]))
MAPS = {
    "lattice": {"Ti": LATTICE, "O": 900 + 0 * X},
    "interface": {"Ti": STEP, "Mn": 300 - STEP, "O": 900 + 0 * X},
    "random": {"Ti": np.random.default_rng(0).uniform(100, 500, X.shape), "O": 900 + 0 * X},
    "line scan": {"Ti": 300.0 * (np.arange(600) > 250), "O": np.linspace(600, 900, 600)},
    "series": {"Ti": np.linspace(1, 0.5, 6)[:, None, None] * STEP[:12, 12:32], "O": 900},
}


def fitted(composition, denoise, dose=1e6, **options):
    core, low, _ = hb.simulate(
        composition, dose=dose, energy_range=(380, 780), low_loss="one", **options
    )
    return hb.quantify(core, low_loss=low, denoise=denoise, show_progressbar=False)


@cache
def result_of(name, denoise):
    return fitted(MAPS[name], denoise)


def misses(name, denoise, element):
    value, error = result_of(name, denoise).areal_density(element)
    return value.data - MAPS[name][element], error.data


@pytest.mark.parametrize(
    ("name", "least"),
    [("lattice", 10), ("interface", 30), ("random", 2), ("line scan", 10), ("series", 10)],
)
def test_it_is_worth_dose_and_its_errors_cover_the_truth(name, least):
    for element in MAPS[name]:
        plain = np.mean(misses(name, False, element)[0] ** 2)
        for mode, wanted in zip(MODES, (1.5, least), strict=True):
            miss, error = misses(name, mode, element)
            assert plain / np.mean(miss**2) > wanted
            assert np.mean(np.abs(miss) < 2 * error) > 0.9
            assert 1 < result_of(name, mode).dose_gain[element] < 1.3 * plain / np.mean(miss**2)


def test_without_pooling_errors_match_the_scatter_and_neighbours_stay_apart():
    miss, error = misses("random", "spectra", "Ti")
    assert np.std(miss / error) == pytest.approx(1, abs=0.1)
    assert abs(np.corrcoef(miss[1:].ravel(), miss[:-1].ravel())[0, 1]) < 0.06


@pytest.mark.parametrize("mode", MODES)
def test_an_even_element_shows_no_lattice(mode):
    miss = misses("lattice", mode, "O")[0]
    assert abs(np.polyfit(LATTICE.ravel() / LATTICE.mean(), miss.ravel() / 900, 1)[0]) < 0.02


def test_an_interface_stays_abrupt():
    miss, error = misses("interface", True, "Ti")
    assert np.abs(miss.mean(axis=0)).max() < 0.1 * 300
    assert np.mean(np.abs(miss[:, 20:22]) < 2 * error[:, 20:22]) > 0.8


@pytest.mark.parametrize("mode", MODES)
@pytest.mark.parametrize(("name", "element"), [("lattice", "O"), ("interface", "Mn")])
def test_lone_pixels_are_kept(name, element, mode):
    excess, more = 5 * misses(name, False, element)[1][LONE], 1.0 * MAPS[name][element]
    more[LONE] += excess
    found = fitted(MAPS[name] | {element: more}, mode).areal_density(element).value.data
    assert (found - MAPS[name][element])[LONE].sum() > 0.7 * excess.sum()


def test_a_faint_particle_is_kept():
    inside = (X - 30) ** 2 + (Y - 12) ** 2 < 7
    excess = 2 * np.median(misses("lattice", "spectra", "O")[1])
    found = fitted(MAPS["lattice"] | {"O": 900 + excess * inside}, True).areal_density("O")
    assert found.value.data[inside].mean() - 900 > 0.6 * excess


@pytest.mark.parametrize("mode", MODES)
def test_a_rare_state_gets_the_plain_fit_or_a_shape_of_its_own(mode):
    phases = np.zeros((24, 24), int)
    rare = np.arange(2, 23, 3), np.arange(20, -1, -3)
    phases[rare] = np.arange(1, 8)
    result = fitted({"Ti": 300, "O": 600}, mode, dose=1e9, phases=phases)
    value, error = result.areal_density("Ti")
    assert np.all(np.abs(value.data[rare] - 300) < 3 * error.data[rare])
    plain = result.flags.data & hb.Flag.NOT_DENOISED > 0
    assert plain.any() and phases[plain].all()


def test_it_does_no_harm_at_a_high_dose():
    given = {"Ti": LATTICE, "O": 900}, {"dose": 1e9, "phases": X // 12}
    plain, *ours = (fitted(given[0], mode, **given[1]) for mode in (False, *MODES))
    for element, truth in given[0].items():
        errors = [
            np.mean((r.areal_density(element).value.data - truth) ** 2) for r in (plain, *ours)
        ]
        assert max(errors[1:]) < errors[0]


def test_white_lines_gain_and_keep_two_states_apart():
    phases = 1 * (X > 30)
    exact = fitted({"Mn": 300, "O": 900}, False, dose=1e9, phases=phases, noise=False)
    truth = exact.white_line_ratio("Mn").value.data
    plain, clean = (fitted({"Mn": 300, "O": 900}, own, 1e7, phases=phases) for own in (False, True))
    (noisy, _), (value, error) = (own.white_line_ratio("Mn") for own in (plain, clean))
    assert np.nanmean((noisy.data - truth) ** 2) > 10 * np.mean((value.data - truth) ** 2)
    assert np.mean(np.abs(value.data - truth) < 2 * error.data) > 0.9
    assert abs(truth[0, 0] - truth[0, -1]) > 4 * np.median(error.data)


@pytest.mark.parametrize("labels", [X // 16, X + 48 * Y])
def test_means_are_those_of_the_plain_fit(labels):
    plain, clean = (result_of("interface", own).average(labels) for own in (False, True))
    for ours, theirs in zip(
        *(r.abundance("Mn", bounded=False) for r in (clean, plain)), strict=True
    ):
        np.testing.assert_allclose(ours.data, theirs.data, rtol=0.02, atol=1e-12)
    if labels.max() < 3:
        for ask in (lambda r: r.fine_structure("Ti"), lambda r: r.white_line_ratio("Ti").std):
            np.testing.assert_allclose(ask(clean).data, ask(plain).data, rtol=1e-4, atol=1e-15)


def test_a_note_suggests_it_only_for_noisy_pixels():
    def codes(result):
        return [own.code for own in result.diagnostics]

    assert "noisy_pixels" in codes(result_of("interface", False))
    assert "noisy_pixels" not in codes(result_of("interface", True))
    assert "noisy_pixels" not in codes(fitted({"Ti": 300, "O": 600}, False, 1e9, shape=(12, 12)))


@pytest.mark.parametrize("rows", [1, 2])
def test_a_line_that_is_stored_as_a_narrow_map_is_pooled_as_well(rows):
    line = {element: np.tile(own, (rows, 1)) for element, own in MAPS["line scan"].items()}
    value, error = fitted(line, True).areal_density("O")
    miss = value.data - line["O"]
    assert np.mean(misses("line scan", False, "O")[0] ** 2) > 10 * np.mean(miss**2)
    assert np.mean(np.abs(miss) < 2 * error.data) > 0.9
