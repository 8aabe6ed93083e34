"""A model that a user has changed is drawn, fitted and reported as it now is."""

import html
import re

import hyperspy.api as hs
import matplotlib.pyplot as plt
import numpy as np
import pytest
from samples import maps, titanate

import hyperspy_bethe as hb


def fitted(**options):
    core, low = titanate((2, 3))
    model = core.create_model(low_loss=low, **options)
    model.multifit()
    return model


def add_fixed_offset(model, level=0.0):
    offset = hs.model.components1D.Offset(level)
    offset.convolved = offset.offset.free = False
    model.append(offset)
    return offset


def add_peak(model):
    peak = hs.model.components1D.Gaussian(centre=680, sigma=25, A=0)
    peak.centre.free = peak.sigma.free = False
    model.append(peak)
    return peak


def twin(model):
    model["Ti_L"].intensity.twin_function_expr = "0.4 * x + 1e-7"
    model["Ti_L"].intensity.twin = model["O_K"].intensity


CHANGES = {
    "fixed intensity": lambda m: setattr(m["Ti_L"].intensity, "free", False),
    "fixed hats": lambda m: m.fix_fine_structure(["O_K"]),
    "fixed background": lambda m: m["background"].set_parameters_not_free(),
    "twin": twin,
    "bound": lambda m: setattr(m["Ti_L"].intensity, "bmax", 2.5e-6),
    "offset": lambda m: add_fixed_offset(m, 50.0),
    "peak": add_peak,
    "one sum rule": lambda m: setattr(m["O_K"], "sum_rule", False),
    "convolved background": lambda m: setattr(m["background"], "convolved", True),
}
REPEATABLE = {
    "nothing": lambda m: None,
    "method": lambda m: setattr(m, "method", "excluded"),
    "width": lambda m: setattr(m["O_K"], "fine_structure_width", 40),
    "step": lambda m: setattr(m["O_K"], "fine_structure_step", 4),
    "onset": lambda m: setattr(m["O_K"].onset_energy, "value", 533.5),
    "no fine structure": lambda m: m.disable_fine_structure(["O_K"]),
    "range": lambda m: m.set_signal_range(400.0, 700.0),
    "edge off": lambda m: setattr(m["O_K"], "active", False),
}


@pytest.mark.parametrize("change", CHANGES)
def test_every_term_is_drawn(change):
    model = fitted()
    CHANGES[change](model)
    model.multifit()
    result, whole = model.get_result(), model.as_signal().data
    figure = result.plot_fit((2, 1))
    lines = {line.get_label(): line.get_ydata() for line in figure.axes[0].lines}
    plt.close(figure)
    np.testing.assert_allclose(lines["Fit"], whole[1, 2], rtol=1e-8)
    for edge in ("Ti_L", "O_K"):
        own = model.as_signal([edge]).data[1, 2]
        np.testing.assert_allclose(lines[f"{edge} with fine structure"], own, atol=1e-6 * own.max())


def script_of(result, folder):
    result.to_html(folder / "report.html")
    page = (folder / "report.html").read_text("utf-8")
    found = re.search(r'<pre id="repeat">(.*?)</pre>', page, re.S)
    return found and html.unescape(found[1]), page


@pytest.mark.parametrize("change", CHANGES)
def test_a_report_says_why_no_call_repeats_it(change, tmp_path):
    model = fitted()
    CHANGES[change](model)
    model.multifit()
    model.get_result().save(tmp_path / "result.hspy")
    script, page = script_of(hb.load(tmp_path / "result.hspy"), tmp_path)
    (reason, *_) = model.get_result().settings["changed_by_hand"]
    assert not script and f"changed by hand: {reason}" in page


@pytest.mark.expects("element_unnamed", "large_model_error", "misfit")
@pytest.mark.parametrize("change", REPEATABLE)
def test_otherwise_its_script_repeats_it(change, tmp_path):
    model = fitted()
    REPEATABLE[change](model)
    model.multifit()
    scope = {"signal": model.signal, "low_loss": model.low_loss}
    exec(script_of(model.get_result(), tmp_path)[0], scope)
    np.testing.assert_allclose(maps(scope["result"]), maps(model.get_result()), rtol=1e-6)


@pytest.mark.parametrize(
    "change",
    [
        lambda m: m.set_parameters_value("offset", 300.0, ["Offset"]),
        lambda m: setattr(m["Offset"].offset, "value", 300.0),
        lambda m: m["Offset"].offset.map["values"].__setitem__((1, 2), 300.0),
        lambda m: m.set_parameters_value("centre", 650.0, ["Gaussian"]),
    ],
)
def test_a_changed_fixed_value_outdates_the_result_and_is_then_used(change):
    model = fitted()
    add_fixed_offset(model), add_peak(model)
    model.multifit()
    before = maps(model.get_result())
    change(model)
    with pytest.raises(ValueError, match="changed since"):
        model.get_result()
    model.multifit()
    assert np.all(maps(model.get_result())[:4:2, 1, 2] != before[:4:2, 1, 2])


def test_a_typed_value_does_not_replace_a_map_unasked():
    model = fitted()
    oxygen = model["O_K"].intensity
    before = oxygen.map["values"].copy()
    oxygen.free, oxygen.value = False, 1e-6
    with pytest.warns(UserWarning, match="assign_current_value_to_all"):
        model.multifit()
    np.testing.assert_array_equal(oxygen.map["values"], before)


def test_fitting_one_pixel_with_another_fixed_value_keeps_only_what_still_holds():
    model = fitted()
    offset = add_fixed_offset(model).offset
    model.multifit()
    offset.value = 20.0
    model.fit()
    assert not model.get_result().status.data.any()
    model.set_parameters_value("offset", 40.0, ["Offset"])
    model.fit()
    assert np.count_nonzero(model.get_result().status.data == hb.Status.SKIPPED) == 5


@pytest.mark.parametrize("options", [{}, {"fine_structure_width": {"O": 80}, "dark_offset": True}])
@pytest.mark.parametrize("first", ["constrained", "excluded"])
def test_setting_the_method_is_passing_it(first, options):
    model = fitted(method=first, **options)
    for method in ("excluded", "unconstrained", "excluded", "constrained"):
        model.method = method
        model.multifit()
        expected = hb.quantify(model.signal, low_loss=model.low_loss, method=method, **options)
        np.testing.assert_allclose(maps(model.get_result()), maps(expected), rtol=1e-7)
        assert model.get_result().settings["edges"] == expected.settings["edges"]
