import html
import re
import subprocess
import sys

import matplotlib.pyplot as plt
import numpy as np
import pytest

import hyperspy_bethe as hb
from hyperspy_bethe._results.summary import with_error


@pytest.fixture
def widgets(require):
    require("ipywidgets")
    import ipywidgets

    yield ipywidgets
    plt.close("all")


@pytest.fixture
def simulated():
    titanium = np.linspace(200, 400, 6).reshape(2, 3)
    return hb.simulate({"Ti": titanium, "O": 600}, energy_range=(380, 750))


@pytest.fixture
def model(simulated, widgets):
    return simulated.core_loss.create_model(low_loss=simulated.low_loss)


def controls(obj):
    return obj.gui(display=False)["ipywidgets"]["wdict"]


def text(widget):
    return html.unescape(re.sub("<[^>]*>", " ", widget.value))


def percent(model):
    index = model.axes_manager.indices[::-1]
    return with_error(*(s.data[index] for s in model.get_result().atomic_percent("Ti")))


def test_500_coefficients_take_under_200_widgets(widgets):
    composition = {"C": 200, "Ti": 300, "O": 600, "Mn": 300}
    signal = hb.simulate(composition, shape=(2, 2), energy_range=(230, 850), dispersion=0.5)[0]
    model = signal.create_model(fine_structure_step=0.5)
    assert sum(len(edge.fine_structure_coeff) for edge in model.edges) >= 500
    made = []
    widgets.Widget.on_widget_constructed(made.append)  # Layouts and styles count too.
    try:
        editor = controls(model)
        editor["fit"].click()
    finally:
        widgets.Widget.on_widget_constructed(None)
    assert "This pixel" in text(editor["composition"])
    assert 0 < len(made) < 200


def test_opening_an_editor_changes_nothing(model):
    model.fit()
    before = [p.value for c in model for p in c.parameters]
    for obj in (model, *model):
        controls(obj)
    assert [p.value for c in model for p in c.parameters] == before
    assert model.get_result().status.data[0, 0] == 0


def test_inputs_reach_the_model(model):
    editor, edge = controls(model), model["O_K"]
    row = editor["components"]["O_K"]
    row["onset_energy"].value, row["fine_structure_width"].value = 530, 40
    row["fine_structure_step"].value, row["sum_rule"].value = 4, False
    editor["fit"].click()
    chosen = model.get_result().settings["edges"]["O_K"]
    assert [chosen[k] for k in ("onset", "width", "step", "sum_rule")] == [530, 40, 4, False]
    row["intensity"].value, row["intensity_free"].value = 0.002, False
    editor["fit"].click()
    assert edge.intensity.value == 0.002 and row["intensity_error"].value == ""
    row["active"].value = False
    assert not edge.active
    editor["method"].value = "unconstrained"
    assert model.method == "unconstrained"
    assert not editor["components"]["Ti_L"]["sum_rule"].value


def test_the_editor_shows_what_the_model_made_of_a_value(model):
    row = controls(model)["components"]["Ti_L"]
    row["fine_structure_width"].value, row["fine_structure_step"].value = 500, 3.2
    room = model["O_K"].onset_energy.value - 10 - model["Ti_L"].onset_energy.value
    assert row["fine_structure_width"].value == pytest.approx(room, abs=1e-3)
    assert row["fine_structure_step"].value == 3


def test_the_editor_follows_code_and_the_navigator(model):
    editor = controls(model)
    row = editor["components"]["Ti_L"]
    assert "Not fitted" in text(editor["composition"])
    model.fit()
    first = percent(model)
    assert first in text(editor["composition"])
    model.axes_manager.indices = (2, 1)
    assert [index.value for index in editor["indices"]] == [2, 1]
    assert "not fitted" in text(editor["composition"]) and not row["intensity_error"].value
    model.multifit(show_progressbar=False)
    assert percent(model) in text(editor["composition"]) and percent(model) != first
    intensity = model["Ti_L"].intensity
    assert row["intensity"].value == pytest.approx(intensity.value, rel=1e-5)
    assert float(row["intensity_error"].value[2:]) == pytest.approx(intensity.std, rel=0.05)
    editor["indices"][0].value = 1
    assert model.axes_manager.indices == (1, 1)
    model["Ti_L"].fine_structure_width = 33
    assert row["fine_structure_width"].value == 33
    assert "changed" in text(editor["composition"]) and not row["intensity_error"].value


def test_the_editor_follows_added_and_removed_components(model):
    editor = controls(model)
    model.append(hb.components.BetheEdge("Mn_L"))
    assert "Mn_L" in editor["components"]
    model.remove("Ti_L")
    assert set(editor["components"]) == {"background", "smooth discrepancy", "O_K", "Mn_L"}


def test_fit_map_shows_progress_and_agrees_with_quantify(model, simulated):
    editor, steps = controls(model), []
    editor["progress"].observe(lambda change: steps.append(change.new), "value")
    editor["multifit"].click()
    assert steps[-1] == 1 and len(steps) > 1
    assert "Mean of 6 fitted pixels" in text(editor["composition"])
    direct = hb.quantify(simulated.core_loss, low_loss=simulated.low_loss, show_progressbar=False)
    np.testing.assert_allclose(
        model.get_result().abundance("Ti").value.data, direct.abundance("Ti").value.data, rtol=1e-6
    )


def test_the_range_keeps_masked_channels_masked(simulated, widgets):
    energy = simulated.core_loss.axes_manager[-1].axis
    masked = (energy >= 700) & (energy <= 705)
    model = simulated.core_loss.create_model(signal_mask=masked)
    editor = controls(model)
    editor["range_start"].value, editor["range_stop"].value = 400, 690
    editor["fit"].click()
    assert model.get_result().settings["energy_range"] == [400, 690]
    editor["range_stop"].value = 9999
    editor["fit"].click()
    assert editor["range_stop"].value == 750
    assert model.get_result().settings["masked_ranges"] == [[700, 705]]


@pytest.mark.parametrize(
    ("key", "value", "said"),
    [
        ("fine_structure_width", -1, "non-negative"),
        ("fine_structure_step", 0, "positive"),
        ("onset_energy", -5, "positive"),
        ("range_start", 5000, "nothing to fit"),
    ],
)
def test_a_bad_value_is_a_sentence_and_is_undone(model, key, value, said):
    editor = controls(model)
    widget = (editor | editor["components"]["O_K"])[key]
    before = widget.value
    widget.value = value
    assert said in text(editor["message"]) and widget.value == before
    editor["fit"].click()
    assert "failure" not in editor["message"].value and "This pixel" in text(editor["composition"])


def test_a_fit_that_fails_is_a_sentence(model):
    editor = controls(model)
    for row in editor["components"].values():
        row["active"].value = False
    editor["fit"].click()
    with pytest.raises(ValueError) as error:
        model.fit()
    assert str(error.value) in text(editor["message"])


def test_a_pixel_without_data_is_explained(simulated, widgets):
    simulated.core_loss.data[0, 0] = np.nan
    editor = controls(simulated.core_loss.create_model())
    editor["fit"].click()
    assert "NO_DATA" in text(editor["message"]) and "NO_DATA" in text(editor["composition"])
    assert editor["components"]["O_K"]["intensity_error"].value == "not fitted"


def test_an_open_plot_follows_the_editor(model):
    editor, figure = controls(model), model.plot_fit()
    editor["components"]["O_K"]["fine_structure_width"].value = 30
    editor["fit"].click()
    figure.draw_without_rendering()
    ends = [patch.get_x() + patch.get_width() for patch in figure.axes[0].patches]
    assert max(ends) == pytest.approx(model["O_K"].onset_energy.value + 30, abs=2)


def test_each_component_has_an_editor(simulated, widgets):
    pattern = simulated.core_loss.inav[0, 0].deepcopy()
    pattern.data = np.exp(-(((np.arange(pattern.data.size) - 40) / 9) ** 2))
    model = simulated.core_loss.create_model(references={"<b>": pattern})
    keys = {"background": "c2", "<b>": "amount", "Ti_L": "intensity"}
    editors = {name: controls(model[name]) for name in keys}
    whole = controls(model)
    model.fit()
    assert "&lt;b&gt;" in whole["composition"].value
    for name, key in keys.items():
        parameter = getattr(model[name], key)
        assert editors[name][key].value == pytest.approx(parameter.value, rel=1e-5)
        editors[name][key].value = 7
        assert parameter.value == 7


def test_a_component_needs_no_model(widgets):
    edge = hb.components.BetheEdge("O_K")
    controls(edge)["fine_structure_width"].value = 25
    assert edge.fine_structure_width == 25


def test_a_single_spectrum_has_no_map_to_fit(widgets):
    editor = controls(hb.simulate({"O": 600}, energy_range=(450, 750)).core_loss.create_model())
    editor["fit"].click()
    assert editor["multifit"].disabled and "O_K" in text(editor["composition"])


def test_a_closed_editor_lets_go_of_the_model(model):
    opened = model.gui(display=False)["ipywidgets"]
    opened["widget"].close()
    model["O_K"].intensity.value = 5
    assert not model._redrawers and opened["wdict"]["components"]["O_K"]["intensity"].value != 5


def test_other_toolkits_are_refused(model):
    with pytest.raises(ValueError, match="ipywidgets"):
        model.gui(toolkit="traitsui")


def test_without_the_extra_gui_says_what_to_install():
    code = (
        "import sys; sys.modules.update(ipywidgets=None, traitsui=None)\n"
        "from hyperspy_bethe._ui.editor import open_editor; open_editor(None, True, None)"
    )
    done = subprocess.run([sys.executable, "-c", code], capture_output=True, text=True)
    assert re.search(r"ImportError: .*hyperspy_bethe\[gui\]", done.stderr)


def test_a_button_proposes_the_elements_and_another_adds_them(simulated, widgets):
    model = simulated.core_loss.create_model(low_loss=simulated.low_loss, elements=["Ti"])
    editor = controls(model)
    assert editor["add_found"].layout.display == "none"
    editor["identify"].click()
    assert "O_K" in text(editor["proposal"]) and "O_K" not in editor["components"]
    assert editor["add_found"].layout.display is None
    editor["add_found"].click()
    assert "O_K" in editor["components"] and editor["add_found"].layout.display == "none"
    editor["multifit"].click()
    found = model.get_result().ratio("Ti", "O").value.data
    np.testing.assert_allclose(found, np.linspace(200, 400, 6).reshape(2, 3) / 600, rtol=0.1)
