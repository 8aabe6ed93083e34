"""States are estimates like the others, on every route and in every file."""

import csv

import hyperspy.api as hs
import matplotlib.pyplot as plt
import numpy as np
import pytest
from inputs.three_routes import command, refusal

import hyperspy_bethe as hb
from hyperspy_bethe._results.summary import with_error


def states(result):
    estimates = [
        result.valence("Mn"),
        result.valence("Mn", systematic=True),
        result.fraction("Mn", 4),
        result.white_line_ratio("Mn"),
        result.chemical_shift("O"),
        result.thickness(),
        result.number_density("Mn"),
    ]
    return np.array([np.asarray(signal.data) for estimate in estimates for signal in estimate])


def assert_same(result, expected):
    np.testing.assert_allclose(states(result), states(expected), rtol=1e-5)


def test_the_edge_is_the_mixture_of_the_standards(oxide, mixtures):
    edge = oxide.result.fine_structure("Mn", "edge").inav[2, 1].isig[630.0:700.0]
    fine = (edge.axes_manager[-1].axis[:, None] + np.linspace(-0.24, 0.24, 9)).ravel()
    truth = oxide.fractions[1, 2] @ [mixtures.per_atom("Mn", *e, fine) for e in oxide.edges.items()]
    truth = truth.reshape(-1, 9).mean(axis=1) * 1e-10 * 400 * 20 * oxide.thickness[1, 2] / 0.3
    np.testing.assert_allclose(edge.data, truth, atol=0.03 * truth.max())
    curves = oxide.result._panels((2, 1))[0]
    parts = curves.background + sum(curves.edges.values()) + sum(curves.fine_structure.values())
    np.testing.assert_allclose(parts[10:-10], curves.model[10:-10], rtol=1e-6)


def test_lazy_saved_and_stored_results_are_the_same(oxide, tmp_path):
    given = oxide.given | {"standards": {"Mn": oxide.standards}}
    lazy = hb.quantify(oxide.core.as_lazy(), **given)
    assert lazy.valence("Mn").value._lazy and lazy.white_line_ratio("Mn").std._lazy
    oxide.result.save(tmp_path / "saved.hspy")
    hb.quantify(oxide.core, **given, store=tmp_path / "store.zspy", keep_fine_structure=True)
    for other in (lazy, hb.load(tmp_path / "saved.hspy"), hb.load(tmp_path / "store.zspy", True)):
        assert_same(other, oxide.result)
        assert other.settings["standards"] == oxide.result.settings["standards"]


def test_the_model_holds_the_standards_and_keeps_them_in_its_file(oxide, tmp_path):
    signal = oxide.core.deepcopy()
    model = signal.create_model(**oxide.given, standards={"Mn": oxide.standards})
    model.multifit()
    assert_same(model.get_result(), oxide.result)
    assert not model.get_result().settings["changed_by_hand"]
    misfit = (model.as_signal().data - signal.data) / np.sqrt(signal.data)
    assert np.nanstd(misfit) < 1.2
    model.save(tmp_path / "model.hspy", "a")
    restored = hs.load(tmp_path / "model.hspy").models.restore("a")
    assert_same(restored.get_result(), oxide.result)
    part = restored.inav[:4, :2]
    part.multifit()
    np.testing.assert_allclose(
        part.get_result().valence("Mn").value.data, oxide.valence[:2, :4], atol=0.03
    )

    absent = restored["Mn standards"].amounts[2]
    absent.value, absent.free = 0.0, False
    absent.assign_current_value_to_all()
    restored.multifit()
    assert not restored.get_result().fraction("Mn", 2).value.data.any()
    restored["Mn standards"].active = False
    restored.multifit()
    assert "standards were switched off" in restored.get_result().settings["changed_by_hand"]
    found, plain = (r.ratio("Mn", "O").value.data for r in (restored.get_result(), oxide.plain))
    np.testing.assert_allclose(found, plain, rtol=1e-6)
    model["Mn_L"].fine_structure_width = 20
    with pytest.raises(ValueError, match="past the window of Mn_L"):
        model.fit()
    model.remove("Mn standards")
    model.method = "excluded"


def test_standards_serve_in_one_of_several_ranges(oxide):
    ranges = [oxide.core.isig[:600.0], oxide.core.isig[603.0:].rebin(scale=(1, 1, 1))]
    given = oxide.given | {"exposure_ratio": [20, 20], "standards": {"Mn": oxide.standards}}
    result = hb.quantify(ranges, **given)
    np.testing.assert_allclose(result.valence("Mn").value.data, oxide.valence, atol=0.04)
    np.testing.assert_allclose(states(result)[6], states(oxide.result)[6], rtol=0.05)


def test_the_command_line_prints_and_exports_them(oxide, tmp_path):
    for name, signal in {"core": oxide.core, "low": oxide.low, **oxide.standards}.items():
        signal.deepcopy().save(tmp_path / f"{name}.hspy")
    words = ["quantify", tmp_path / "core.hspy", "--low-loss", tmp_path / "low.hspy"]
    words += ["--elements", "Mn", "O", "--exposure-ratio", 20, "--standards"]
    assert "ELEMENT:KEY=FILE" in refusal(command(*words, tmp_path / "2.hspy"))
    outputs = "--csv", tmp_path / "a.csv", "--tiff", tmp_path / "a", "--report", tmp_path / "a.html"
    ran = command(*words, *(f"Mn:{k}+={tmp_path}/{k}.hspy" for k in (2, 3, 4)), *outputs)
    for text in ("Mn valence", "Mn L3/L2 of the standards", "Thickness (nm)", "moved by -1.00 eV"):
        assert text in ran.out and text in (tmp_path / "a.html").read_text(encoding="utf-8")
    with (tmp_path / "a.csv").open() as file:
        rows = list(csv.DictReader(file))
    names = {"Mn_valence": 0, "Mn_4_fraction_std": 5, "Mn_white_line_ratio": 6, "thickness_nm": 10}
    for name, k in names.items():
        expected = states(oxide.result)[k]
        np.testing.assert_allclose([float(row[name]) for row in rows], expected.ravel(), rtol=1e-5)
        np.testing.assert_allclose(
            hs.load(tmp_path / "a" / f"{name}.tif").data, expected, rtol=1e-5
        )


@pytest.mark.parametrize("quantity", ["valence", "white_line_ratio", "thickness"])
def test_a_map_shows_the_estimate(oxide, quantity):
    figure = oxide.result.plot(quantity)
    names = () if quantity == "thickness" else ("Mn",)
    expected = getattr(oxide.result, quantity)(*names).value.data
    np.testing.assert_allclose(figure.axes[0].images[0].get_array(), expected)
    plt.close(figure)


def test_the_editor_shows_both_errors_the_valence_and_the_warnings(oxide):
    pytest.importorskip("ipywidgets")
    given = oxide.given | {"elements": "Mn O Cu", "standards": {"Mn": oxide.standards}}
    with pytest.warns(UserWarning, match="Cu has no edge"):
        model = oxide.core.create_model(**given)
    controls = model.gui(display=False)["ipywidgets"]["wdict"]
    controls["fit"].click()
    shown = controls["composition"].value
    value, error = (signal.data[0, 0] for signal in oxide.result.valence("Mn"))
    for text in (with_error(value, error), "± in all", "Cu has no edge"):
        assert text in shown
    assert not controls["message"].value
    plt.close("all")
