"""`explore`, driven through its widgets. Every number is compared with a call of `quantify`."""

import asyncio
import csv
import html
import runpy

import hyperspy.api as hs
import numpy as np
import pytest
from exploring import controls, curves, maps, oxide, percents, percents_of, send, text, typed

import hyperspy_bethe as hb
from hyperspy_bethe._diagnostics.record import collecting

pytestmark = pytest.mark.usefixtures("libraries")
ELEMENTS = ["Ti", "O", "Mn"]
TEM = "Acquisition_instrument.TEM"


@pytest.fixture(scope="module")
def data():
    return oxide()


@pytest.fixture(scope="module")
def usual(data):
    return fresh(data)


@pytest.fixture
def explorer(data, libraries):
    return hb.explore(data.core_loss, ELEMENTS, low_loss=data.low_loss)


@pytest.fixture
def files(data, tmp_path):
    """A core loss that names no element, and its low loss beside it."""
    core = data.core_loss.deepcopy()
    del core.metadata.Sample
    core.save(tmp_path / "film.hspy")
    data.low_loss.save(tmp_path / "film_low_loss.hspy")
    return tmp_path / "film.hspy"


def fresh(data, elements=ELEMENTS, **options):
    return hb.quantify(data.core_loss, elements, low_loss=data.low_loss, **options)


def assert_same(result, other):
    assert result.elements == other.elements
    for name in result.elements:
        for own, theirs in zip(result.abundance(name), other.abundance(name), strict=True):
            np.testing.assert_allclose(own.data, theirs.data, rtol=1e-9)


def test_a_file_is_paired_searched_and_mapped(files, data):
    explorer = hb.explore(files)
    widgets, expected = controls(explorer), fresh(data, "auto")
    assert widgets["elements"].value == "O, Ti, Mn" and "sure" in text(widgets["proposal"])
    assert "film_low_loss.hspy" in widgets["low_loss"].value
    assert_same(explorer.result, expected)
    assert explorer.result.diagnostics == expected.diagnostics
    np.testing.assert_allclose(maps(widgets)["Ti"], expected.areal_density("Ti")[0].data, rtol=1e-6)
    assert percents(widgets) == percents_of(expected.average())
    widgets["drop_low_loss"].click()
    assert "no low loss" in text(widgets["composition"])


@pytest.mark.parametrize("angles", [{}, {"convergence": 0, "collection": 100}])
def test_it_asks_only_for_what_the_metadata_lack(data, usual, angles):
    core, given = data.core_loss.deepcopy(), usual.settings
    del core.metadata.get_item(TEM).convergence_angle
    del core.metadata.get_item(f"{TEM}.Detector.EELS").collection_angle
    core.set_microscope_parameters(
        **{f"{name}_angle": value for name, value in angles.items()}
        or {"beam_energy": given["beam_energy"]}
    )
    explorer = hb.explore(core, ELEMENTS, low_loss=data.low_loss)
    widgets = controls(explorer)
    assert "convergence semi-angle, the collection" in text(widgets["composition"])
    assert "beam" not in text(widgets["composition"]) and widgets["tabs"].selected_index == 1
    assert list(curves(widgets)) == ["Data"]
    with pytest.raises(ValueError, match="no result"):
        _ = explorer.result
    for name in ("convergence_angle", "collection_angle"):
        typed(widgets[name], str(given[name]))
    assert_same(explorer.result, usual)


def test_the_numbers_and_the_fit_follow_a_click_a_box_and_a_line(explorer, usual, data):
    widgets = controls(explorer)
    send(widgets, spot=[[2, 1], [2, 1]])
    assert percents(widgets) == percents_of(usual, (2, 1))
    assert [box.value for box in widgets["indices"]] == [1, 2]
    np.testing.assert_allclose(curves(widgets)["Data"], data.core_loss.data[2, 1])

    send(widgets, spot=[[2, 3], [1, 1]])
    labels = np.full((3, 4), -1)
    labels[1:, 1:] = 0
    assert percents(widgets) == percents_of(usual.average(labels))
    mean = data.core_loss.data[1:, 1:].mean(axis=(0, 1))
    np.testing.assert_allclose(curves(widgets)["Data"], mean, rtol=1e-6)

    widgets["tool"].value, widgets["quantity"].value = "line", "Atomic %"
    send(widgets, spot=[[1, 0], [1, 3]])
    titanium = next(t for t in widgets["plots"].profile["panels"][0]["traces"] if t["name"] == "Ti")
    row = usual.atomic_percent("Ti").value.data[1]
    np.testing.assert_allclose(np.frombuffer(titanium["y"], "<f4"), row, rtol=1e-6)
    widgets["whole"].click()
    assert percents(widgets) == percents_of(usual.average()) and not widgets["plots"].profile


def test_the_maps_show_every_quantity_that_is_offered(explorer, usual):
    widgets = controls(explorer)
    expected = {
        "Ratio to O": usual.ratio("Ti", "O").value,
        "White-line ratio": usual.white_line_ratio("Ti").value,
        "Thickness": usual.thickness().value,
        "Reduced chi-squared": usual.red_chisq,
    }
    assert {*expected} < {*widgets["quantity"].options}
    for label in widgets["quantity"].options:
        widgets["quantity"].value = label
        assert maps(widgets) and "failure" not in widgets["message"].value, label
        if label in expected:
            first = next(iter(maps(widgets).values()))
            np.testing.assert_allclose(first, expected[label].data, rtol=1e-6)
    widgets["quantity"].value, widgets["errors"].value = "Abundance", True
    np.testing.assert_allclose(maps(widgets)["O, noise"], usual.abundance("O").std.data, rtol=1e-6)


def test_denoised_maps_and_pixels_are_those_of_quantify(explorer, data):
    widgets, expected = controls(explorer), fresh(data, denoise=True)
    widgets["denoise"].value = True
    send(widgets, spot=[[1, 1], [1, 1]])
    np.testing.assert_allclose(maps(widgets)["O"], expected.areal_density("O")[0].data, rtol=1e-6)
    assert percents(widgets) == percents_of(expected, (1, 1))


def test_drags_are_arguments_and_can_be_taken_back(explorer, data, usual):
    widgets = controls(explorer)
    send(widgets, handle=["O_K", "onset_energy", 529.5])
    send(widgets, handle=["O_K", "fine_structure_width", 569.5])
    send(widgets, handle=["", "range_start", 400])
    options = {"onsets": {"O_K": 529.5}, "fine_structure_width": {"O_K": 40}}
    assert_same(explorer.result, fresh(data, **options, energy_range=(400, None)))
    widgets["automatic"].click()
    assert_same(explorer.result, usual)
    widgets["undo"].click()
    widgets["undo"].click()
    assert_same(explorer.result, fresh(data, **options))
    typed(widgets["components"]["O_K"]["onset_energy"], "")
    assert explorer.result.settings["edges"]["O_K"]["onset_source"] == "estimated"


@pytest.mark.expects("no_edge_in_range", "short_tail")
def test_an_edge_that_is_cropped_or_off_is_left_out_with_its_choices(explorer, data):
    widgets = controls(explorer)
    typed(widgets["components"]["Mn_L"]["fine_structure_width"], "30")
    typed(widgets["range_stop"], "630")
    assert text(widgets["components"]["Mn"]["remark"]) == "left out"
    assert_same(explorer.result, fresh(data, energy_range=(None, 630)))
    assert "Mn_L" not in explorer.script
    typed(widgets["range_stop"], "")
    assert explorer.result.settings["edges"]["Mn_L"]["width"] == 30
    widgets["components"]["Mn_L"]["active"].value = False
    assert text(widgets["components"]["Mn"]["remark"]) == "left out"
    assert list(percents(widgets)) == ["Ti", "O"] and "Mn" in text(widgets["composition"])


def test_what_is_refused_changes_nothing(explorer, usual):
    widgets = controls(explorer)
    boxes = widgets | widgets["components"]["O_K"] | {"x": widgets["indices"][0]}
    for key, words, said in [
        (
            "onset_energy",
            "5300",
            "Onset (eV) of O_K must lie inside the fitted range, from 385 to 770",
        ),
        ("fine_structure_width", "4o", "Window (eV) must be a number, not '4o'"),
        ("fine_structure_step", "0", "Step (eV) must be a positive number"),
        ("x", "4", "Pixel x must be a whole number from 0 to 3, not 4"),
        ("range_start", "5000", "nothing to fit"),
        ("beam_energy", "-200", "Beam energy (keV) must be a positive number"),
        ("elements", "Ti, Oo", "'Oo' is not an element"),
        ("elements", "Si", "No edge lies far enough inside"),
    ]:
        before = boxes[key].get_state("value")
        typed(boxes[key], words)
        assert said in text(widgets["message"]) and boxes[key].get_state("value") == before
        assert percents(widgets) == percents_of(usual.average()) and widgets["undo"].disabled


def test_standards_and_a_calibration_come_from_files(explorer, data, usual, tmp_path):
    widgets, energy = controls(explorer), np.arange(630, 670, 0.5)
    standards = {}
    for valence, peak in {2: 641, 4: 644}.items():
        lines = sum(h * np.exp(-(((energy - peak - d) / 2) ** 2)) for h, d in ((4, 0), (2, 11)))
        standards[valence] = tmp_path / f"Mn{valence}.csv"
        np.savetxt(standards[valence], np.c_[energy, lines + (energy > peak)], delimiter=",")
        typed(widgets["path"], str(standards[valence]))
        typed(widgets["standard_key"], f"Mn {valence}+")
        widgets["as_standard"].click()
    typed(widgets["compound"], "TiMnO4")
    typed(widgets["folder"], str(tmp_path / "known"))
    with collecting():
        assert_same(explorer.result, fresh(data, standards={"Mn": standards}))
    assert "Mn valence" in text(widgets["composition"])
    widgets["drop_standard"].click()
    widgets["save"].click()
    typed(widgets["path"], str(tmp_path / "known" / "calibration.json"))
    widgets["as_calibration"].click()
    assert_same(explorer.result, fresh(data, calibration=usual.calibration("TiMnO4")))


def test_what_is_saved_is_whole_and_its_script_repeats_it(files):
    explorer = hb.explore(files, ELEMENTS, dark_offset=False, energy_range=(390, np.inf))
    widgets = controls(explorer)
    typed(widgets["components"]["O_K"]["onset_energy"], "530.123456789")
    send(widgets, spot=[[0, 1], [2, 2]])
    widgets["save"].click()
    folder = files.with_name("film_results")
    names = [
        "fit.png",
        "maps.png",
        "region.csv",
        "report.html",
        "result.hspy",
        "script.py",
        "table.csv",
    ]
    assert sorted(path.name for path in folder.iterdir()) == names
    repeated = runpy.run_path(folder / "script.py")
    assert_same(repeated["result"], hb.load(folder / "result.hspy"))
    assert repeated["result"].settings["edges"]["O_K"]["onset"] == 530.123456789
    assert percents(widgets) == percents_of(repeated["region"])
    written = {path: path.read_bytes() for path in folder.iterdir()}

    widgets["tool"].value = "line"
    send(widgets, spot=[[0, 0], [2, 3]])
    widgets["save"].click()
    assert written == {path: path.read_bytes() for path in folder.iterdir()}
    second = files.with_name("film_results-2")
    profile = runpy.run_path(second / "script.py")["profile"]
    with open(second / "profile.csv", encoding="utf-8-sig") as stream:
        rows = list(csv.DictReader(stream))
    key = next(key for key in rows[0] if key.startswith("Ti") and "percent" in key)
    expected = profile.atomic_percent("Ti").value.data
    np.testing.assert_allclose([float(row[key]) for row in rows], expected, rtol=1e-5)


def test_a_script_names_what_was_given_as_objects(data):
    mask = np.eye(3, 4, dtype=bool)
    explorer = hb.explore(data.core_loss, "Ti O Mn", low_loss=data.low_loss, navigation_mask=mask)
    scope = {"signal": data.core_loss, "low_loss": data.low_loss, "navigation_mask": mask}
    exec(explorer.script, scope)
    assert_same(explorer.result, scope["result"])
    send(controls(explorer), spot=[[1, 1], [1, 1]])
    assert "This pixel is not fitted" in text(controls(explorer)["composition"])
    assert list(curves(controls(explorer))) == ["Data"]


def test_names_from_files_stay_text(data):
    markup = '<a href="x"><img src=x onerror=alert(1)>'
    core = data.core_loss.deepcopy()
    core.metadata.General.title = markup
    for axis in core.axes_manager.navigation_axes:
        axis.name, axis.units = markup, "<b>"
    pattern = core.inav[0, 0].deepcopy()
    pattern.data = np.exp(-(((np.arange(pattern.data.size) - 40) / 9) ** 2))
    widgets = controls(hb.explore(core, ELEMENTS, references={markup: pattern}))
    widgets["identify"].click()
    widgets["tool"].value = "line"
    send(widgets, spot=[[0, 0], [2, 3]])
    plots = widgets["plots"]
    shown = [widgets[key].value for key in ("title", "composition", "proposal")]
    assert all(html.escape(markup) in own and "<img" not in own for own in shown)

    def strings(figure):
        if isinstance(figure, dict | list):
            parts = figure.values() if isinstance(figure, dict) else figure
            return [own for part in parts for own in strings(part)]
        return [figure] if isinstance(figure, str) else []

    for figure in (plots.maps, plots.fit, plots.profile):
        assert any("&lt;" in own for own in strings(figure))
        assert not any("<" in own for own in strings(figure))


@pytest.mark.parametrize("shape", [(), (7,), (1, 5), (2, 3, 4)])
def test_any_shape_of_navigation(shape):
    data = oxide(shape)
    explorer = hb.explore(data.core_loss, ELEMENTS, low_loss=data.low_loss)
    widgets, result = controls(explorer), explorer.result
    for box in widgets["indices"]:
        typed(box, "1")
    index = tuple(min(size - 1, 1) for size in shape) or 0
    assert percents(widgets) == percents_of(result, index)
    np.testing.assert_allclose(
        curves(widgets)["Data"], data.core_loss.data[index if shape else ...]
    )
    if len(shape) == 3:
        plane = result.areal_density("Ti").value.data[1]
        np.testing.assert_allclose(maps(widgets)["Ti"], plane, rtol=1e-6)
        widgets["quantity"].value = "White-line ratio"
        assert maps(widgets)
    elif shape:
        positions = data.core_loss.axes_manager[0].axis
        send(widgets, spot=[[positions[4]], [positions[2]]])
        assert "Mean of 3 fitted pixels" in text(widgets["composition"])


def test_a_file_that_cannot_be_read_leaves_the_last_one_open(files, tmp_path):
    (tmp_path / "broken.dm4").write_bytes(b"no such format")
    explorer = hb.explore(tmp_path / "broken.dm4", ELEMENTS)
    widgets = controls(explorer)
    assert "broken.dm4" in text(widgets["message"])
    for name in ("film.hspy", "broken.dm4"):
        widgets["listing"].label = name
        widgets["open"].click()
    assert "broken.dm4" in text(widgets["message"]) and "film" in text(widgets["title"])
    assert list(percents(widgets)) == ELEMENTS


def test_a_file_without_an_energy_axis_is_given_one(data, tmp_path):
    plain = hs.signals.Signal1D(data.core_loss.data)
    plain.save(tmp_path / "bare.hspy")
    optics = {"beam_energy": 200, "convergence_angle": 10, "collection_angle": 30}
    explorer = hb.explore(tmp_path / "bare.hspy", ELEMENTS, **optics)
    typed(controls(explorer)["energy_axis"], "380, 1")
    assert_same(explorer.result, hb.quantify(data.core_loss, ELEMENTS, **optics))


def test_wrong_arguments_are_refused_at_once(data):
    with pytest.raises(TypeError, match="no argument store"):
        hb.explore(data.core_loss, store="a.zspy")
    with pytest.raises(ValueError, match="method='best' is unknown"):
        hb.explore(data.core_loss, method="best")


@pytest.mark.parametrize("lazy", [False, True])
def test_a_large_map_shows_a_preview_and_its_fit_can_be_stopped(lazy, monkeypatch):
    from hyperspy_bethe._readout import preview

    data = oxide((70, 64), low_loss="none", dispersion=2)
    signal = data.core_loss
    if lazy:
        signal = signal.as_lazy()
        signal.data = signal.data.rechunk((7, 8, -1))
        monkeypatch.setattr(preview, "_BYTES", signal.data.nbytes // 4)
    truth = np.linspace(0.2, 0.8, 70 * 64).reshape(70, 64)

    async def use():
        explorer = hb.explore(signal, ELEMENTS)
        widgets = controls(explorer)
        while len(widgets["plots"].maps.get("maps", ())) < 3:
            await asyncio.sleep(0.001)
        rough = widgets["plots"].maps
        assert rough["rough"] and not percents(widgets) and not widgets["stop"].disabled
        titanium = np.frombuffer(rough["maps"][0]["values"], "<f4")
        assert np.corrcoef(titanium, truth.ravel())[0, 1] > 0.95
        widgets["stop"].click()
        assert "stopped" in text(widgets["composition"]) and not maps(widgets)
        shares = []
        widgets["progress"].observe(lambda change: shares.append(change.new), "value")
        widgets["fit"].click()
        assert shares[-1] == 1 and any(0.1 < share < 0.9 for share in shares)
        assert_same(explorer.result, hb.quantify(signal, ELEMENTS).compute())

    asyncio.run(use())


def test_stop_leaves_the_spectrum_of_the_chosen_pixel(data):
    async def use():
        explorer = hb.explore(data.core_loss, ELEMENTS, low_loss=data.low_loss)
        widgets, _ = controls(explorer), explorer.result
        widgets["quantity"].value = "Chemical shift"
        send(widgets, spot=[[1, 2], [1, 2]])
        widgets["stop"].click()
        np.testing.assert_allclose(curves(widgets)["Data"], data.core_loss.data[1, 2])

    asyncio.run(use())


def test_references_can_be_fitted_without_elements(data):
    given = {"references": {"all": data.core_loss.mean()}, "energy_range": np.array([400, 750])}
    with collecting():
        expected = hb.quantify(data.core_loss, [], **given).abundance("all").value.data
    result = hb.explore(data.core_loss, (), **given).result
    assert result.elements == []
    np.testing.assert_allclose(result.abundance("all").value.data, expected, rtol=1e-9)


def test_a_script_names_files_in_full(data, files, usual, monkeypatch):
    monkeypatch.chdir(files.parent)
    usual.calibration("TiMnO4").save("known.json")
    explorer = hb.explore(data.core_loss, low_loss="film_low_loss.hspy", calibration="known.json")
    monkeypatch.chdir(files.parent.parent)
    exec(explorer.script, scope := {"signal": data.core_loss})
    assert_same(explorer.result, scope["result"])


def test_naming_the_elements_that_were_found_drops_the_note_on_them(files):
    explorer = hb.explore(files)
    typed(controls(explorer)["elements"], "O Ti Mn")
    assert "identified" not in text(controls(explorer)["composition"])


def test_a_file_that_has_no_fit_yet_gets_a_map_of_its_own_shape(tmp_path):
    for name, shape in {"a.hspy": (4, 5), "b.hspy": (2, 3)}.items():
        signal = oxide(shape).core_loss
        del signal.metadata.Acquisition_instrument
        signal.save(tmp_path / name)
    widgets = controls(hb.explore(tmp_path / "a.hspy"))
    widgets["listing"].label = "b.hspy"
    widgets["open"].click()
    assert widgets["plots"].maps["shape"] == [2, 3]
