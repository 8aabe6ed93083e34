import hyperspy.api as hs
import numpy as np
import pytest
from expected import expecting

import hyperspy_bethe as hb
from hyperspy_bethe._data.standards import from_signal
from hyperspy_bethe._survey.standards.rise import first_rise


def fit(oxide, standards, core=None, **options):
    core = oxide.core if core is None else core
    return hb.quantify(core, **oxide.given | options, standards={"Mn": standards})


def assert_true_valence(result, oxide, within=0.03):
    np.testing.assert_allclose(result.valence("Mn").value.data, oxide.valence, atol=within)


def test_fractions_count_atoms_at_every_thickness(oxide):
    result = oxide.result
    assert_true_valence(result, oxide)
    for k, key in enumerate(oxide.standards):
        found = result.fraction("Mn", key).value.data
        np.testing.assert_allclose(found, oxide.fractions[..., k], atol=0.04)
    assert result.settings["standards"]["Mn"]["shift"] == pytest.approx(-1.0, abs=0.02)
    assert not result.settings["warnings"]


def test_totals_are_those_of_the_fit_without_standards(oxide):
    found, plain = (r.ratio("Mn", "O").value.data for r in (oxide.result, oxide.plain))
    assert np.median(found / plain) == pytest.approx(1, abs=0.01)
    np.testing.assert_allclose(found, plain, rtol=0.06)


@pytest.mark.parametrize(
    "changes",
    [
        [{"blur": 1.5, "shift": -7}] * 3,
        [{"background": b, "plasmons": p} for b, p in ((0.5, 0.3), (2, 0.7), (0, 0.5))],
    ],
    ids=["broader and far off", "with backgrounds and plasmons"],
)
def test_standards_are_taken_as_people_have_them(oxide, mixtures, changes):
    given = {
        key: mixtures.as_given(edge, **own)
        for (key, edge), own in zip(oxide.edges.items(), changes, strict=True)
    }
    assert_true_valence(fit(oxide, given), oxide, 0.05)


def test_a_short_uneven_file_with_an_offset_serves(oxide, tmp_path):
    random, paths = np.random.default_rng(0), {}
    for key, (energy, values) in oxide.edges.items():
        points = np.sort(random.uniform(635, 664, 300)).round(2)  # Some are at one energy.
        paths[key] = tmp_path / f"{key}.csv"
        table = np.c_[points, 0.3 + np.interp(points, energy, values)]
        np.savetxt(paths[key], table, delimiter=",", header="Energy (eV),Counts", comments="")
    result = fit(oxide, paths)
    assert_true_valence(result, oxide, 0.05)
    with pytest.raises(ValueError, match="would overwrite the input"):
        result.to_csv(paths[2], overwrite=True)


def test_earlier_results_serve_without_their_plural_scattering(oxide, mixtures, tmp_path):
    results = {}
    for key, pure, thickness in zip(oxide.edges, np.eye(3), (0.9, 0.2, 0.6), strict=True):
        core, low = mixtures.specimen("Mn", oxide.edges, pure, thickness, 0.5, 1.2, 2e11)
        results[key] = hb.quantify(core, ["Mn", "O"], low_loss=low)
    results[4].save(tmp_path / "4.hspy")
    assert_true_valence(fit(oxide, results | {4: tmp_path / "4.hspy"}), oxide, 0.05)


def test_one_error_covers_two_thirds_of_noisy_pixels(oxide, mixtures):
    fractions = np.broadcast_to([0.3, 0.3, 0.4], (20, 25, 3))
    thickness = np.linspace(0.1, 1.2, 25)
    core, low = mixtures.specimen("Mn", oxide.edges, fractions, thickness, 0.5, 1.2, 2e8)
    result = fit(oxide, oxide.standards, core, low_loss=low)
    value, error = result.valence("Mn")
    assert 0.60 < np.mean(np.abs(value.data - 3.1) < error.data) < 0.76
    assert np.all(result.valence("Mn", systematic=True).std.data > error.data)


@pytest.mark.parametrize("route", ["quantify", "file", "model", "likelihood"])
def test_the_mean_of_a_pure_state_is_not_pushed_up_by_noise(oxide, mixtures, route, tmp_path):
    pure = np.broadcast_to([1.0, 0, 0], (12, 12, 3))
    core, low = mixtures.specimen("Mn", oxide.edges, pure, 0.3, 0.5, 1.2, 4e6)
    given = oxide.given | {"low_loss": low, "standards": {"Mn": oxide.standards}}
    given |= {
        "standard_shift": -1.0,
        "loss_function": "ML-poisson" if route == "likelihood" else "ls",
    }
    if route == "model":
        model = core.create_model(**given)
        model.multifit()
    result = model.get_result() if route == "model" else hb.quantify(core, **given)
    if route == "file":
        result.save(tmp_path / "result.hspy")
        result = hb.load(tmp_path / "result.hspy")
    amounts = [result._records["values"][..., k].sum() for k in (-3, -2, -1)]
    assert np.average([2, 3, 4], weights=amounts) > 2.08
    rows = result.average(np.arange(12)[:, None] * np.ones(12, int))
    for mean in (result.average(), rows.average()):
        assert 2 <= mean.valence("Mn").value.data.item() < 2.025
    assert f"{mean.valence('Mn').value.data.item():.2f}" in repr(result)


def test_a_mean_has_the_amounts_that_fit_the_summed_spectrum(oxide, mixtures):
    """With one low loss and one set of weights, only the bounds keep the fit from being linear."""
    fractions = np.broadcast_to([0.7, 0.3, 0], (64, 3))
    core, low = mixtures.specimen("Mn", oxide.edges, fractions, 0.3, 0.5, 1.2, 2e7)
    given = oxide.given | {"low_loss": low.inav[0], "background": "global", "follow_drift": False}
    model = core.create_model(**given, standards={"Mn": oxide.standards})
    model.multifit()
    mean = model.get_result().average()
    recorded = model.signal.data.copy()
    model.signal.data = np.broadcast_to(recorded.mean(axis=0), recorded.shape).copy()
    model.multifit()
    for key in (2, 3, 4):
        summed = model.get_result().fraction("Mn", key).value.data[0]
        assert mean.fraction("Mn", key).value.data.item() == pytest.approx(summed, abs=0.002)

    model.signal.data = recorded
    model.multifit()
    model["Mn standards"].amounts[3].bmin = model["Mn standards"].amounts[3].map["values"].mean()
    model.multifit()
    pixels, mean = model.get_result(), model.get_result().average()
    found, plain = mean._records["values"][0], pixels._records["values"].mean(axis=0)
    np.testing.assert_allclose(found, plain, rtol=0.01)  # The background's conditions are undone.
    assert found[3] >= model["Mn standards"].amounts[3].bmin


def test_a_fitted_shift_widens_the_error_and_a_given_one_is_kept(oxide):
    pixel = {"core": oxide.core.inav[3, 1], "low_loss": oxide.low.inav[3, 1]}
    free = fit(oxide, oxide.standards, **pixel)
    held = fit(oxide, oxide.standards, **pixel, standard_shift={"Mn": -1})
    assert held.settings["standards"]["Mn"]["shift"] == -1
    assert free.valence("Mn").std.data > 1.2 * held.valence("Mn").std.data


def test_labels_give_fractions_and_no_valence(oxide):
    named = dict(zip(("MnO", "Mn2O3", "MnO2"), oxide.standards.values(), strict=True))
    result = fit(oxide, named)
    found = result.fraction("Mn", "MnO").value.data
    np.testing.assert_allclose(found, oxide.fractions[..., 0], atol=0.04)
    with pytest.raises(ValueError, match="labels"):
        result.valence("Mn")
    with pytest.raises(ValueError, match="no standard 2"):
        result.fraction("Mn", 2)


def test_standards_that_are_alike_are_named(oxide):
    with pytest.warns(UserWarning, match="'Mn 3', 'Mn 3.5' cannot be told apart"):
        result = fit(oxide, oxide.standards | {3.5: oxide.standards[3]})
    assert np.median(result.fraction("Mn", 3).std.data) > 0.3


def test_a_missing_state_is_warned_of(oxide):
    with pytest.warns(UserWarning, match="do not explain Mn_L"):
        fit(oxide, {key: oxide.standards[key] for key in (3, 4)})


def test_pure_states_in_a_wedge_are_not_taken_for_drift(oxide, mixtures):
    fractions = np.broadcast_to(np.eye(3)[:, None], (3, 12, 3))
    core, low = mixtures.specimen(
        "Mn", oxide.edges, fractions, np.linspace(0.1, 1.2, 12), dose=2e10
    )
    result = fit(oxide, oxide.standards, core.isig[590.0:], low_loss=low, elements=["Mn"])
    assert not result.settings["aligned_by_edges"]
    np.testing.assert_allclose(result.valence("Mn").value.data.mean(axis=1), [2, 3, 4], atol=0.05)


def test_one_edge_alone_without_its_background_is_enough(oxide, mixtures):
    """It starts past the tabulated onset, since its axis is 11 eV high."""
    energy = np.arange(634, 668, 0.2)
    edges = [mixtures.per_atom("Mn", k, e, np.r_[energy, 670:680]) for k, e in oxide.edges.items()]
    counts = 100 * ([0.2, 0.5, 0.3] @ np.array(edges))[: energy.size]
    counts += np.random.default_rng(0).normal(0, 60, energy.size)
    with expecting("short_tail", "large_model_error"):
        result = hb.quantify(
            mixtures.signal(energy + 11, counts), ["Mn"], standards={"Mn": oxide.standards}
        )
    assert result.valence("Mn").value.data == pytest.approx(3.1, abs=0.05)
    assert any("background had been removed" in note for note in result.settings["notes"])


def test_an_absent_element_has_no_state(oxide):
    core, low, _ = hb.simulate({"O": 600}, energy_range=(450, 820))
    with pytest.warns(UserWarning, match="Mn shows no edge, so its standards are not fitted"):
        result = fit(oxide, oxide.standards, core, low_loss=low, exposure_ratio=None)
    with pytest.raises(ValueError, match="no edge"):
        result.valence("Mn")


@pytest.mark.parametrize(
    ("given", "message"),
    [
        (lambda s: {"standards": s}, "dict by element of dicts"),
        (lambda s: {"standards": {"Mn": {}}}, "0 standards"),
        (lambda s: {"standards": {"Mn": {None: s[2]}}}, "valence or a label"),
        (lambda s: {"standards": {"Mn": {2: s[2], "2": s[3]}}}, "same key"),
        (lambda s: {"standards": {"Mn": {2: s[2].data}}}, "signal, the name of a file or a result"),
        (lambda s: {"standards": {"Mn": {2: s[2] * 0 + 1}}}, "'Mn 2' holds no edge"),
        (lambda s: {"standards": {"Mn": {2: hs.signals.Signal1D(s[2].data)}}}, "no units"),
        (lambda s: {"standards": {"Mn": s | {3: s[3].isig[644.0:650.0]}}}, "'Mn 3' runs from 644"),
        (lambda s: {"standards": {"Fe": s}}, "no edge of Fe"),
        (lambda s: {"standards": {"O": s}}, "no edge of O"),
        (lambda s: {"standards": {"Mn": s}, "method": "conventional"}, "does not fit"),
        (lambda s: {"standards": {"Mn": s}, "standard_shift": "free"}, "number of eV"),
        (lambda s: {"standard_shift": 1.0}, "has no standards"),
    ],
)
def test_bad_standards_are_refused_with_the_cause(oxide, given, message):
    pixel = oxide.given | {"low_loss": oxide.low.inav[0, 0]}
    with pytest.raises((TypeError, ValueError), match=message):
        hb.quantify(oxide.core.inav[0, 0], **pixel, **given(oxide.standards))


@pytest.mark.expects("energy_unit_assumed", "large_model_error", "short_tail")
def test_real_manganites_with_standards_from_elsewhere(data_folder, mixtures):
    standards = {"Mn": {k: data_folder / "standards" / f"Mn{k}.csv" for k in (2, 3, 4)}}
    nominal = {
        "standards/LSMO_Mn2.3.msa": 2.3,
        "standards/LSMO_Mn3.3.msa": 3.3,
        "eelsdb/DspecrAr6wi.msa": 3.3,
    }
    for name, valence in nominal.items():
        spectrum = hb.read(data_folder / name)
        result = hb.quantify(spectrum, ["Mn"], standards=standards, **mixtures.MICROSCOPE)
        value, error = (signal.data.item() for signal in result.valence("Mn", systematic=True))
        assert abs(value - valence) < min(0.4, 2 * error)
        assert not any("standards" in text for text in result.settings["warnings"])


@pytest.mark.parametrize(("element", "dose"), [("Mn", 2e10), ("Ce", 2e9), ("Cu", 4e11)])
def test_mixtures_of_real_standards(data_folder, mixtures, element, dose):
    edges = mixtures.measured(element)
    fractions, thickness = mixtures.ramp(len(edges), (4, 8)), np.linspace(0.1, 1.2, 4)[:, None]
    core, low = mixtures.specimen(element, edges, fractions, thickness, 0.5, 1.2, dose)
    given = {key: mixtures.as_given(edge, 1.0, 0.8) for key, edge in edges.items()}
    elements = [element] + ["O"] * (element == "Mn")
    result = hb.quantify(core, elements, low_loss=low, standards={element: given})
    misses = result.valence(element).value.data - fractions @ list(edges)
    assert np.abs(misses.mean(axis=0)).max() < 0.05


def test_the_sharp_lines_of_a_thin_reduced_surface_are_no_spikes(oxide, mixtures):
    surface = np.exp(-np.arange(32) / 2.5) * np.ones((4, 1))
    fractions = np.stack([surface, 0 * surface, 1 - surface], axis=-1)
    core, low = mixtures.specimen(
        "Mn", oxide.edges, fractions, np.linspace(0.1, 1.1, 32), 0.5, 1.2, 1e9
    )
    result = fit(oxide, oxide.standards, core, low_loss=low)
    assert not np.any(result.flags.data & hb.Flag.SPIKE)
    np.testing.assert_allclose(result.valence("Mn").value.data[:, 0], 2, atol=0.15)


@pytest.mark.expects("standards_misfit")
def test_a_slight_drift_is_warned_of_unless_each_pixel_has_its_low_loss(oxide, mixtures):
    core, low = mixtures.specimen("Mn", oxide.edges, [0.3, 0.3, 0.4], dose=1e10, seed=None)
    moved = [np.roll(core.data, k % 4) for k in range(16)]  # By up to 0.75 eV.
    counts = np.random.default_rng(0).poisson(moved)
    drifting = mixtures.signal(core.axes_manager[-1].axis, counts).isig[8:]
    with pytest.warns(UserWarning, match="as they would with drift"):
        fit(oxide, oxide.standards, drifting, low_loss=low)
    own = mixtures.signal(
        low.axes_manager[-1].axis, np.array([np.roll(low.data, k % 4) for k in range(16)])
    )
    result = fit(oxide, oxide.standards, drifting, low_loss=own)
    assert not result.settings["warnings"]
    np.testing.assert_allclose(result.valence("Mn").value.data, 3.1, atol=0.04)


def test_a_state_that_could_be_the_next_one_moved_has_that_in_its_error(oxide, mixtures):
    energy, values = oxide.edges[3]
    twins = {3: (energy, values), 4: (energy + 1.5, values)}
    standards = {key: mixtures.as_given(edge) for key, edge in twins.items()}
    core, low = mixtures.specimen("Mn", twins, [0, 1], dispersion=0.5, width=1.2, dose=2e9)
    with pytest.warns(UserWarning, match="fit about as well at a shift"):
        result = fit(oxide, standards, core, low_loss=low)
    value, error = result.valence("Mn")
    assert abs(value.data - 4) < 2 * error.data and error.data > 0.3


def test_no_length_of_a_standard_is_refused_for_rounding(oxide, mixtures):
    energy, values = oxide.edges[3]
    for size in range(400, 420):
        standard = from_signal("It", mixtures.signal(energy[:size], values[:size]))
        assert first_rise(standard, "Mn_L", 640) == pytest.approx(641, abs=1)
