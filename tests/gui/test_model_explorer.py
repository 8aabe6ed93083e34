"""`model.gui`: what must not go wrong when a model is changed between fits."""

import asyncio
import runpy

import numpy as np
import pytest
from exploring import controls, curves, maps, oxide, percents, percents_of, send, text, typed

from hyperspy_bethe._diagnostics.record import collecting

pytestmark = pytest.mark.usefixtures("libraries")
ELEMENTS = ["Ti", "O", "Mn"]


@pytest.fixture(scope="module")
def data():
    return oxide(zero_loss_width=2.5)


@pytest.fixture
def model(data):
    return made(data)


def made(data, elements=ELEMENTS, **options):
    data.core_loss.axes_manager.indices = (0, 0)  # A signal's models share its navigator.
    return data.core_loss.create_model(low_loss=data.low_loss, elements=elements, **options)


def assert_same_fit(model, other):
    other.multifit()
    result, expected = model.get_result(), other.get_result()
    assert result.settings["edges"].keys() == expected.settings["edges"].keys()
    for name, edge in result.settings["edges"].items():
        theirs = expected.settings["edges"][name]
        assert [edge[k] for k in ("onset", "window", "step")] == [
            theirs[k] for k in ("onset", "window", "step")
        ]
        np.testing.assert_allclose(
            result.abundance(name)[0].data, expected.abundance(name)[0].data, rtol=1e-7
        )
    np.testing.assert_allclose(result.red_chisq.data, expected.red_chisq.data, rtol=1e-7)
    assert {own.code for own in result.diagnostics} == {own.code for own in expected.diagnostics}


def test_an_onset_outside_the_range_is_refused_with_the_range(model):
    widgets, edge = controls(model), model["O_K"]
    box, width = widgets["components"]["O_K"]["onset_energy"], edge.fine_structure_width
    typed(box, "5300")
    assert "from 385 to 770 eV" in text(widgets["message"]) and box.value < 540
    widgets["fit"].click()
    assert "O" in percents(widgets)
    typed(box, "530")
    widgets["fit"].click()
    assert edge.onset_energy.value == 530 and edge.fine_structure_width == width


@pytest.mark.parametrize("order", [1, -1])
def test_a_value_that_is_held_after_a_fit_is_held_in_every_pixel(model, order):
    widgets = controls(model)
    row = widgets["components"]["O_K"]
    widgets["multifit"].click()
    for key, value in [("intensity", 0.002), ("intensity_free", False)][::order]:
        row[key].value = value
    assert not percents(widgets) and not maps(widgets)
    widgets["multifit"].click()
    assert not widgets["message"].value.count("assign_current_value_to_all")
    np.testing.assert_array_equal(model.get_result().abundance("O").value.data, 0.002)
    assert row["intensity"].value == 0.002


def test_a_pixel_of_an_earlier_set_up_shows_no_numbers(model):
    widgets = controls(model)
    row = widgets["components"]["O_K"]
    widgets["multifit"].click()
    typed(row["fine_structure_width"], "30")
    widgets["fit"].click()
    assert percents(widgets) and row["intensity_error"].value and "Fit" in curves(widgets)
    send(widgets, spot=[[1, 2], [1, 2]])
    assert model.axes_manager.indices == (2, 1)
    assert not percents(widgets) and not row["intensity_error"].value
    assert row["intensity"].get_state("value") == {"value": ""}
    assert list(curves(widgets)) == ["Data"] and np.isnan(model._curves().model).all()
    assert np.isfinite(maps(widgets)["O"]).sum() == 1
    model.axes_manager.indices = (3, 2)
    assert np.isnan(row["intensity"].value)


@pytest.mark.parametrize(
    ("key", "away", "back"), [("range_stop", 630, 700), ("active", False, True)]
)
def test_an_edge_that_is_cropped_or_off_is_left_out_with_its_warning(key, away, back):
    data = oxide(energy_range=(380, 700))
    with collecting():
        model = made(data)
    widgets = controls(model)
    row = widgets["components"]["Mn_L"]
    widgets["multifit"].click()
    (warning,) = (own.message for own in model.get_result().diagnostics if own.subject == "Mn_L")
    assert warning in text(widgets["composition"])
    (widgets | row)[key].value = away
    widgets["multifit"].click()
    assert np.isnan(row["intensity"].value) and row["intensity_error"].value == "left out"
    assert list(percents(widgets)) == ["Ti", "O"]
    assert warning not in text(widgets["composition"]) + text(widgets["message"])
    (widgets | row)[key].value = back
    widgets["multifit"].click()
    assert "Mn" in percents(widgets) and warning in text(widgets["composition"])


@pytest.mark.parametrize("named", [["Ti"], []])
def test_edges_that_were_found_give_the_fit_of_naming_them(data, named):
    model = made(data, named or None, auto_add_edges=bool(named))
    widgets, edges = controls(model), list(model.edges)
    widgets["identify"].click()
    widgets["add_found"].click()
    widgets["multifit"].click()
    assert_same_fit(model, made(data))
    assert all(edge in model for edge in edges)


def test_new_elements_keep_what_was_set_by_hand(data):
    model = made(data, ["Ti", "O"])
    widgets = controls(model)
    typed(widgets["components"]["Ti_L"]["fine_structure_width"], "30")
    model["O_K"].onset_energy.value = 530
    typed(widgets["range_start"], "400")
    typed(widgets["elements"], "Ti O Mn")
    widgets["multifit"].click()
    by_hand = {
        "fine_structure_width": {"Ti": 30},
        "onsets": {"O": 530},
        "energy_range": (400, None),
    }
    assert_same_fit(model, made(data, **by_hand))
    widgets["automatic"].click()
    widgets["multifit"].click()
    assert_same_fit(model, made(data))
    widgets["undo"].click()
    widgets["multifit"].click()
    assert_same_fit(model, made(data, **by_hand))
    widgets["undo"].click()
    assert [edge.name for edge in model.edges] == ["Ti_L", "O_K"]


def test_bad_entries_are_refused_in_the_words_of_their_control(model):
    widgets = controls(model)
    boxes = widgets["components"]["O_K"] | {"x": widgets["indices"][0]}
    widgets["fit"].click()
    before = percents(widgets)
    for key, words, said in [
        ("intensity", "-1", "Abundance cannot be below 0"),
        ("fine_structure_width", "4o", "Window (eV) must be a number, not '4o'"),
        ("fine_structure_width", "", "Window (eV) must be a number"),
        ("x", "99", "Pixel x must be a whole number from 0 to 3, not 99"),
        ("x", "1.5", "Pixel x must be a whole number"),
    ]:
        shown = boxes[key].get_state("value")
        typed(boxes[key], words)
        assert said in text(widgets["message"]) and boxes[key].get_state("value") == shown
        assert percents(widgets) == before and widgets["undo"].disabled


def test_the_script_of_a_model_repeats_it(model, data, tmp_path):
    widgets = controls(model)
    typed(widgets["components"]["O_K"]["onset_energy"], "530")
    widgets["components"]["O_K"]["sum_rule"].value = False
    widgets["multifit"].click()
    typed(widgets["folder"], str(tmp_path))
    widgets["save"].click()
    repeated = runpy.run_path(str(tmp_path / "script.py"))["result"]
    for name in ELEMENTS:
        expected = model.get_result().abundance(name).value.data
        np.testing.assert_allclose(repeated.abundance(name).value.data, expected, rtol=1e-9)
    assert not len(data.core_loss.models)


def test_a_model_is_locked_while_it_is_fitted_and_the_fit_can_be_stopped(model):
    async def use():
        widgets = controls(model)
        width = model["O_K"].fine_structure_width
        widgets["multifit"]._handle_custom_msg({"event": "click"}, [])
        typed(widgets["components"]["O_K"]["fine_structure_width"], "30")
        assert "being fitted" in text(widgets["message"]) and not widgets["stop"].disabled
        widgets["stop"].click()
        assert widgets["components"]["O_K"]["fine_structure_width"].value == pytest.approx(width)
        assert not percents(widgets)
        widgets["multifit"].click()
        assert percents(widgets) == percents_of(model.get_result(), (0, 0))

    asyncio.run(use())


def test_an_edge_comes_back_with_the_range_although_a_survey_has_dropped_it(model, data):
    widgets = controls(model)
    for key, words in [("range_stop", "630"), ("beam_energy", "200"), ("range_stop", "780")]:
        typed(widgets[key], words)
    widgets["multifit"].click()
    assert_same_fit(model, made(data, beam_energy=200))


def test_undo_never_takes_what_code_has_done(model):
    widgets, manganese = controls(model), model["Mn_L"]
    typed(widgets["components"]["O_K"]["onset_energy"], "530")
    model["Ti_L"].fine_structure_width = 20
    assert widgets["undo"].disabled
    manganese.active_is_multidimensional = True
    manganese._active_array[0, 1] = False
    typed(widgets["components"]["O_K"]["onset_energy"], "529")
    send(widgets, spot=[[0, 1], [0, 1]])
    widgets["undo"].click()
    assert model["O_K"].onset_energy.value == 530 and model["Ti_L"].fine_structure_width == 20
    assert np.argwhere(~manganese._active_array).tolist() == [[0, 1]] and widgets["undo"].disabled


def test_automatic_keeps_masked_channels_and_an_unconvolved_model(model):
    model.remove_signal_range(700, 710)
    model.convolved, fitted = False, model._channel_switches.copy()
    widgets = controls(model)
    typed(widgets["range_stop"], "750")
    widgets["automatic"].click()
    assert not model.convolved and (model._channel_switches == fitted).all()


def test_the_warnings_of_a_fit_go_with_it(model):
    model.set_signal_range(400, 700)
    widgets = controls(model)
    widgets["multifit"].click()
    assert "The fit ends only" in text(widgets["composition"])
    model["O_K"].fine_structure_width = 20
    assert not widgets["message"].value


def test_the_script_of_a_partial_fit_gives_those_pixels(model, tmp_path):
    model.multifit(mask=np.eye(3, 4, dtype=bool))
    widgets = controls(model)
    (tmp_path / "notes.txt").touch()
    typed(widgets["folder"], str(tmp_path))
    widgets["save"].click()
    repeated = runpy.run_path(str(tmp_path / "results" / "script.py"))["result"]
    expected = model.get_result().abundance("O").value.data
    np.testing.assert_array_equal(repeated.abundance("O").value.data, expected)
