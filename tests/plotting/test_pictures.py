import itertools
import subprocess
import sys

import hyperspy.api as hs
import matplotlib.pyplot as plt
import numpy as np
import pytest
from matplotlib.colors import to_rgb
from matplotlib.offsetbox import AnchoredOffsetbox
from matplotlib.text import Text

import hyperspy_bethe as hb
from hyperspy_bethe._ui.plotting import save_picture


def simulated(shape=(), **options):
    ramp = np.linspace(100, 400, int(np.prod(shape))).reshape(shape)
    options = {"energy_range": (380, 780), "low_loss": "one"} | options
    return hb.simulate({"Ti": ramp, "O": 600, "Mn": 500 - ramp}, **options)


def fitted(made, **options):
    return hb.quantify(
        made.core_loss, ["Ti", "O", "Mn"], low_loss=made.low_loss, show_progressbar=False, **options
    )


@pytest.fixture(scope="module")
def mapped():
    made = simulated((4, 6))
    made.core_loss.data[1, 2] = np.nan
    return fitted(made)


def lines(panel):
    return {line.get_label(): line for line in panel.lines}


def images(figure):
    return [panel.images[0].get_array().filled(np.nan) for panel in figure.axes]


def texts(figure):
    return [text.get_text() for text in figure.findobj(Text)]


def assert_tidy(figure):
    """Nothing leaves the figure, and no two panels, titles or legends overlap."""
    figure.draw_without_rendering()
    parts = [*figure.axes, *figure.texts, *figure.legends]
    boxes = [part.get_tightbbox().padded(-1) for part in parts]
    for box in boxes:
        assert figure.bbox.contains(*box.min) and figure.bbox.contains(*box.max)
    assert not any(a.overlaps(b) for a, b in itertools.combinations(boxes, 2))


@pytest.mark.parametrize("quantity", [None, "abundance", "atomic_percent"])
def test_maps_show_the_result_with_units(mapped, quantity):
    figure = mapped.plot(quantity)
    units = {None: "atoms/nm²", "abundance": "arb. units", "atomic_percent": "at. %"}[quantity]
    assert [panel.get_title() for panel in figure.axes] == ["Ti", "O", "Mn"]
    for panel, image in zip(figure.axes, images(figure), strict=True):
        expected = getattr(mapped, quantity or "areal_density")(panel.get_title()).value.data
        np.testing.assert_array_equal(image, expected)
        assert units in panel.images[0].colorbar.ax.get_ylabel()
    assert_tidy(figure)


@pytest.mark.expects("large_model_error")
def test_vacuum_is_grey_and_sets_no_scale_and_a_bar_reads_nm():
    depth = np.tile(np.arange(12) > 3, (6, 1)) * 1.0
    atoms = {"Mn": 300 * depth, "O": 600 * depth}
    core = hb.simulate(
        atoms, thickness=0.3 * depth, energy_range=(450, 800), dose=1e8, low_loss="none"
    ).core_loss
    core.data = core.data + np.random.default_rng(0).normal(0, 3, core.data.shape)
    for axis in core.axes_manager.navigation_axes:
        axis.scale, axis.units = 0.002, "µm"
    result = hb.quantify(core, deconvolved=True)
    for quantity in ("atomic_percent", "white_line_ratio", result.ratio("Mn", "O")):
        figure = result.plot(quantity)
        assert np.array_equal(np.isnan(images(figure)[0]), depth == 0)
        assert figure.axes[0].images[0].get_clim()[1] < 1.5 * np.nanmedian(images(figure)[0])
        assert "10 nm" in texts(figure)


def test_an_element_keeps_its_colour_among_other_elements(mapped):
    other = hb.quantify(simulated((3,)).core_loss.isig[500.0:], ["Mn", "O"])
    colour = to_rgb(lines(other.plot().axes[0])["Mn"].get_color())
    assert to_rgb(lines(mapped.plot_fit().axes[0])["Mn L, atomic"].get_color()) == colour
    assert mapped.plot_overlay(["Mn"]).legends[0].legend_handles[0].get_facecolor()[:3] == colour
    assert mapped.plot().axes[2].images[0].cmap(0.75)[:3] == pytest.approx(colour, abs=0.01)


def test_the_scale_bar_is_as_long_as_it_says(mapped):
    figure = mapped.plot()
    figure.draw_without_rendering()
    panel = figure.axes[0]
    (bar,) = panel.findobj(AnchoredOffsetbox)
    length, units = bar.txt_label.get_text().split()
    share = bar.size_bar.get_children()[0].get_window_extent().width / panel.bbox.width
    assert units == "nm" and share * 6 * 0.1 == pytest.approx(float(length))


@pytest.mark.parametrize("shape", [(), (1,), (1, 1), (5, 1), (2, 40), (22, 2), (1, 2, 3)])
def test_every_shape_gets_a_tidy_picture_of_its_kind(shape):
    figure = fitted(simulated(shape)).plot()
    kind = sum(size > 1 for size in shape)
    assert len(figure.axes) == {0: 2, 1: 1, 2: 3}[kind]
    assert bool(figure.axes[0].images) == (kind == 2)
    assert_tidy(figure)


def test_a_third_axis_is_averaged_and_the_title_says_so():
    result = fitted(simulated((2, 3, 4)))
    figure = result.plot("abundance")
    np.testing.assert_allclose(images(figure)[0], result.abundance("Ti").value.data.mean(axis=0))
    assert "mean over z" in figure.get_suptitle()


def test_a_profile_has_its_positions_and_error_band():
    made = simulated((5,))
    axis = made.core_loss.axes_manager[0]
    axis.convert_to_non_uniform_axis()
    made.core_loss.axes_manager[0].axis = positions = np.array([0.0, 1, 3, 7, 15])
    result = fitted(made)
    panel = result.plot().axes[0]
    value, error = (signal.data for signal in result.areal_density("Ti"))
    np.testing.assert_array_equal(lines(panel)["Ti"].get_xydata().T, [positions, value])
    band = panel.collections[0].get_paths()[0].vertices[:, 1]
    np.testing.assert_allclose(np.unique(band), np.unique([value - error, value + error]))
    assert panel.get_xlabel() == "x (nm)"


def test_an_element_has_one_colour_in_its_profile_and_in_the_fit():
    result = hb.quantify(simulated((3,)).core_loss, ["O", "Mn", "Ti"], show_progressbar=False)
    profiles, fit = lines(result.plot().axes[0]), lines(result.plot_fit().axes[0])
    for edge in ("Ti L", "O K", "Mn L"):
        assert profiles[edge.split()[0]].get_color() == fit[f"{edge}, atomic"].get_color()


def test_maps_that_no_scale_bar_suits_get_labelled_axes():
    made = simulated((3, 4))
    made.core_loss.axes_manager[0].convert_to_non_uniform_axis()
    made.core_loss.axes_manager[0].axis = np.array([0.0, 1, 3, 7])
    made.core_loss.axes_manager[1].units, made.core_loss.axes_manager[1].scale = "", 1
    result = fitted(made)
    for figure in (result.plot(), result.plot_overlay()):
        panel = figure.axes[0]
        assert (panel.get_xlabel(), panel.get_ylabel()) == ("x (nm)", "y (pixels)")
        assert panel.yaxis_inverted() and not panel.findobj(AnchoredOffsetbox)
        assert_tidy(figure)


@pytest.mark.parametrize("labels", [[0, 0, 1, 1, 5, 5], [-1, -1, -1, 2, 2, 2]])
def test_regions_are_points_at_their_labels(mapped, labels):
    regions = mapped.average(np.tile(labels, (4, 1)))
    panel = regions.plot().axes[0]
    x, y = panel.containers[0][0].get_data()
    assert list(x) == sorted(set(labels) - {-1}) and panel.get_xlabel() == "Region"
    np.testing.assert_array_equal(y, regions.areal_density("Ti").value.data)


def test_a_reference_gets_a_panel_of_its_own():
    made = simulated((4,))
    pattern = made.core_loss.inav[0].deepcopy()
    pattern.data = np.exp(-(((np.arange(pattern.data.size) - 40) / 9) ** 2))
    result = fitted(made, references={r"_$\bad$": pattern})
    figure = result.plot()
    assert "reference" in figure.axes[1].get_ylabel()
    for drawn in (figure, result.plot_fit()):
        assert r"_\$\bad\$" in texts(drawn)
        assert_tidy(drawn)


@pytest.mark.parametrize("method", ["constrained", "unconstrained", "excluded", "conventional"])
def test_the_fit_shows_the_pixel_and_its_windows(method):
    made = simulated((2, 3))
    result = fitted(made, method=method)
    figure = result.plot_fit((2, 0))
    top, bottom = figure.axes
    energy, data = lines(top)["Data"].get_data()
    np.testing.assert_array_equal(data, made.core_loss.data[0, 2, (energy - 380).astype(int)])
    windows = [edge["window"] for edge in result.settings["edges"].values()]
    shaded = [(patch.get_x(), patch.get_x() + patch.get_width()) for patch in top.patches]
    np.testing.assert_allclose(shaded, windows, atol=1)
    residuals = lines(bottom)["Residual"].get_ydata()
    np.testing.assert_array_equal(np.sign(residuals), np.sign(data - lines(top)["Fit"].get_ydata()))
    assert ("Fine structure" in texts(figure)) == method.endswith("constrained")
    assert_tidy(figure)


def test_the_drawn_parts_add_up_to_the_drawn_fit(mapped):
    drawn = lines(mapped.plot_fit().axes[0])
    parts = [v.get_ydata() for k, v in drawn.items() if k.endswith(("structure", "Background"))]
    assert len(parts) == 4
    np.testing.assert_allclose(sum(parts), drawn["Fit"].get_ydata(), rtol=1e-5)


def test_a_pixel_that_was_not_fitted_says_so(mapped):
    assert "Not fitted" in texts(mapped.plot_fit((2, 1)))


def test_a_loaded_result_draws_the_same(mapped, tmp_path):
    mapped.save(tmp_path / "result.hspy")
    loaded = hb.load(tmp_path / "result.hspy", lazy=True)
    np.testing.assert_array_equal(images(loaded.plot()), images(mapped.plot()))
    ours, theirs = (lines(r.plot_fit().axes[0])["Fit"].get_ydata() for r in (mapped, loaded))
    np.testing.assert_allclose(ours, theirs)


def test_text_from_a_file_is_not_mathematics():
    made = simulated((3, 3))
    made.core_loss.metadata.General.title = "$\\bad{$ \x00\n" + "long title " * 40
    for axis in made.core_loss.axes_manager.navigation_axes:
        axis.units = r"$\oops$"
    result = fitted(made)
    for figure in (result.plot(), result.plot_fit(), result.plot_overlay(), result.plot_ternary()):
        assert "bad" in figure.get_suptitle()
        assert_tidy(figure)


def test_the_overlay_takes_each_element_s_colour_where_it_dominates(mapped):
    figure = mapped.plot_overlay(["Ti", "Mn"])
    image = images(figure)[0]
    keys = np.array([key.get_facecolor()[:3] for key in figure.legends[0].legend_handles])
    nearest = [np.linalg.norm(keys - image[pixel], axis=1).argmin() for pixel in [(3, 5), (0, 0)]]
    assert nearest == [0, 1]
    assert np.ptp(image[1, 2]) == 0 < image[1, 2, 0]  # The pixel without data is grey.
    assert_tidy(figure)


def test_the_ternary_plot_places_each_fitted_pixel(mapped):
    figure = mapped.plot_ternary(["Mn", "Ti", "O"])
    panel = figure.axes[0]
    shares = panel.transProjection.inverted().transform(panel.collections[0].get_offsets())
    expected = np.array([mapped.atomic_percent(e).value.data.ravel() for e in ("Mn", "Ti", "O")]).T
    np.testing.assert_allclose(
        100 * shares / shares.sum(axis=1, keepdims=True), expected[~np.isnan(expected[:, 0])]
    )
    assert panel.get_tlabel() == "Mn (at. %)" and "Pixels (23 of 24)" in texts(figure)


@pytest.mark.parametrize(
    ("call", "said"),
    [
        (lambda r: r.plot("colour"), "Choose from"),
        (lambda r: r.plot_overlay(["Ti", "Ti_L"]), "different"),
        (lambda r: r.plot_overlay([]), "one to three"),
        (lambda r: r.plot_overlay(["Fe"]), "not quantified"),
        (lambda r: r.average().plot_overlay(), "needs a map"),
        (lambda r: r.plot_ternary(["Ti", "O"]), "three different"),
    ],
)
def test_a_refusal_opens_no_window(mapped, call, said):
    with pytest.raises(ValueError, match=said):
        call(mapped)
    assert not plt.get_fignums()


def test_a_picture_is_saved_without_pyplot(mapped, tmp_path):
    mapped.save(tmp_path / "result.hspy")
    code = (
        "import hyperspy_bethe as hb; from hyperspy_bethe._ui.plotting import save_picture\n"
        "save_picture(hb.load('result.hspy'), 'picture.svg')"
    )
    # Any figure made by pyplot would need this backend.
    code = "import matplotlib; matplotlib.rcParams['backend'] = 'module://absent'\n" + code
    subprocess.run([sys.executable, "-c", code], cwd=tmp_path, check=True)
    picture = (tmp_path / "picture.svg").read_text("utf-8")
    assert "Mean spectrum" in picture and "Areal density" in picture


def test_real_data_are_drawn_tidily(data_folder, tmp_path):
    signal = hs.load(data_folder / "other" / "CuZn_EELS_mapping_tutorial.hspy")
    result = hb.quantify(signal, ["Cu", "Zn"], show_progressbar=False)
    for figure in (result.plot(), result.plot_fit((30, 12)), result.plot_overlay()):
        assert_tidy(figure)
    save_picture(result, tmp_path / "picture.png")
    assert plt.imread(tmp_path / "picture.png").std() > 0
