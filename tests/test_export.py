"""CSV and TIFF hold the result's numbers, and nothing that a user's file could steer."""

import csv

import hyperspy.api as hs
import numpy as np
import pytest
import tifffile
from full_disk import room_for
from inputs.three_routes import clean_result, oxide, plain

import hyperspy_bethe as hb
from hyperspy_bethe._io.tiff import save_map


def read_csv(path):
    with path.open(encoding="utf-8-sig", newline="") as file:
        return {column[0]: column[1:] for column in zip(*csv.reader(file), strict=True)}


def calibrated_result(x, y):
    core, low = oxide()
    for axis, (scale, units) in zip(core.axes_manager.navigation_axes, (x, y), strict=True):
        axis.scale, axis.offset, axis.units = scale, 4 * scale, units
    return hb.quantify(core, low_loss=low)


def test_csv_has_a_row_per_pixel(tmp_path):
    core, low = oxide()
    result = hb.quantify(core.as_lazy(), low_loss=low, navigation_mask=np.eye(2, 3, 1))
    result.to_csv(tmp_path / "a.csv")
    table = read_csv(tmp_path / "a.csv")
    assert table["x (nm)"] == ("0", "0.1", "0.2") * 2
    assert table["y (nm)"] == ("0",) * 3 + ("0.1",) * 3
    assert table["status"] == tuple("010001")
    for quantity in ("abundance", "atomic_percent", "areal_density"):
        for ending, expected in zip(("", "_std"), getattr(result, quantity)("O"), strict=True):
            found = [float(cell or "nan") for cell in table[f"O_{quantity}{ending}"]]
            np.testing.assert_allclose(found, expected.data.ravel(), rtol=1e-9)


@pytest.mark.parametrize("shape", [(), (4,), (2, 3), (2, 1, 3)], ids=str)
def test_every_shape_is_exported(tmp_path, shape):
    result = clean_result(shape)
    result.to_csv(tmp_path / "a.csv")
    assert len(read_csv(tmp_path / "a.csv")["status"]) == np.prod(shape)
    assert sorted(result.to_tiff(tmp_path / "maps")) == sorted((tmp_path / "maps").iterdir())
    image = tifffile.imread(tmp_path / "maps/Ti_atomic_percent_std.tif")
    assert image.dtype == np.float32
    np.testing.assert_allclose(image.ravel(), result.atomic_percent("Ti").std.data.ravel(), 1e-6)


def test_regions_keep_their_labels(tmp_path):
    regions = clean_result().average(np.array([[1, 1, 2], [7, 7, 7]]))
    regions.to_csv(tmp_path / "a.csv")
    assert read_csv(tmp_path / "a.csv")["region"] == ("1", "2", "7")
    assert tifffile.imread(regions.to_tiff(tmp_path)[0]).size == 3


@pytest.mark.expects("low_loss_of_other_pixels")
@pytest.mark.parametrize(
    ("x", "y", "scales", "units", "imagej"),
    [
        ((0.25, "nm"), (80, "nm"), (0.25, 80), "nm", "nm"),
        ((0.02, "µm"), (0.02, "µm"), (0.02, 0.02), "µm", "micron"),
        ((2e-10, "m"), (3e-10, "m"), (0.2, 0.3), "nm", "nm"),
        ((5, "nm"), (0.1, "µm"), (5, 100), "nm", "nm"),
    ],
)
def test_tiff_calibration(tmp_path, x, y, scales, units, imagej):
    path = calibrated_result(x, y).to_tiff(tmp_path)[0]
    for axis, scale in zip(hs.load(path).axes_manager.signal_axes, scales, strict=True):
        assert (axis.scale, axis.offset) == pytest.approx((scale, 4 * scale))
        assert axis.units == units
    with tifffile.TiffFile(path) as file:
        assert file.imagej_metadata["unit"] == imagej
        np.testing.assert_allclose(file.pages[0].resolution, np.divide(1, scales), rtol=1e-6)


@pytest.mark.expects("low_loss_of_other_pixels")
def test_a_descending_axis_keeps_each_pixel_at_its_position(tmp_path):
    result = calibrated_result((-1, "nm"), (1, "nm"))
    result.to_tiff(tmp_path)
    image = hs.load(tmp_path / "Ti_abundance.tif")
    assert image.axes_manager[0].axis.tolist() == [-6, -5, -4]
    np.testing.assert_allclose(image.data[:, ::-1], result.abundance("Ti").value.data, rtol=1e-6)


def with_axes(shape, **calibration):
    """The usual result, with its six pixels laid out in this shape."""
    result = clean_result()
    axes = [{"size": size, "offset": 0.0, "scale": 1.0} | calibration for size in shape]
    return hb.Result(result._records.reshape(shape), result._description, axes)


@pytest.mark.parametrize(
    ("scale", "units", "expected", "imagej"),
    [
        (0.7, "\N{ANGSTROM SIGN}", (0.7, "\xc5"), "angstrom"),
        (3, "\N{GREEK SMALL LETTER MU}m", (3, "\N{MICRO SIGN}m"), "micron"),
        (0.5, "°C", (0.5, "°C"), r"\u00B0C"),
        (2, "秒\n=", (2, "秒\n="), r"\u79D2\u000A\u003D"),
        (2.5e-9, "s", (2.5, "1e-9 s"), "1e-9 s"),
        (4e12, "Hz", (4, "1e12 Hz"), "1e12 Hz"),
        (0.3, "", (0.3, ""), None),
        (0, "nm", (1, ""), None),
    ],
)
def test_a_tiff_in_any_unit(tmp_path, scale, units, expected, imagej):
    save_map(tmp_path / "a.tif", np.ones((2, 3)), [{"scale": scale, "units": units}] * 2)
    for axis in hs.load(tmp_path / "a.tif").axes_manager.signal_axes:
        assert (axis.scale, axis.units or "") == pytest.approx(expected)
    with tifffile.TiffFile(tmp_path / "a.tif") as file:
        assert file.imagej_metadata.get("unit") == imagej
        np.testing.assert_allclose(file.pages[0].resolution, 1 / expected[0], rtol=1e-6)


def test_axes_of_a_stack_keep_their_own_units(tmp_path):
    axes = [
        {"scale": -5.0, "units": "s"},
        {"scale": 2.0, "units": "K"},
        {"scale": 3.0, "units": "µm"},
    ]
    values = np.arange(24.0).reshape(4, 2, 3)
    save_map(tmp_path / "a.tif", values, axes)
    image = hs.load(tmp_path / "a.tif")
    np.testing.assert_array_equal(image.data, values[::-1])
    found = [(axis.offset, axis.scale, axis.units) for axis in image.axes_manager._axes]
    assert found == [(-15, 5, "s"), (0, 2, "K"), (0, 3, "µm")]


def test_many_axes_in_odd_units_are_exported_or_refused(tmp_path):
    result = with_axes((2, 1, 1, 3), units="$\\秒 \N{ANGSTROM SIGN}$", name="a$_$")
    values = result.abundance("Ti").value.data
    result.to_tiff(tmp_path)
    stack = tifffile.imread(tmp_path / "Ti_abundance.tif")
    np.testing.assert_allclose(stack.ravel(), values.ravel(), rtol=1e-6)
    result.to_csv(tmp_path / "a.csv")
    assert len(read_csv(tmp_path / "a.csv")["status"]) == 6
    result.to_html(tmp_path / "a.html")
    assert "Distribution" in (tmp_path / "a.html").read_text("utf-8")
    with pytest.raises(ValueError, match="6 navigation axes, and TIFF holds 5"):
        with_axes((1, 1, 1, 1, 2, 3)).to_tiff(tmp_path / "more")
    assert not (tmp_path / "more").exists()


@pytest.mark.parametrize(("export", "name"), [("to_csv", "a.csv"), ("to_tiff", "maps")])
def test_a_full_disk_gives_one_line_and_leaves_the_old_files(tmp_path, export, name):
    write = getattr(clean_result(), export)
    write(tmp_path / name)
    before = {path: path.is_file() and path.read_bytes() for path in tmp_path.rglob("*")}
    once = r"^There is no room on the disk for [^(]*\([^(]*$"
    with pytest.raises(OSError, match=once) as error, room_for(100):
        write(tmp_path / name, overwrite=True)
    assert ".draft" not in str(error.value)
    assert {path: path.is_file() and path.read_bytes() for path in tmp_path.rglob("*")} == before


def test_titles_stay_text_and_steer_no_file_name(tmp_path):
    titles = ["=1+1", "../../up", "..\\..\\UP", "a;@SUM(1)\n-2 é"]
    core, low = oxide()
    core.axes_manager[0].name = "+x"
    patterns = [
        plain(np.exp(-(((np.arange(350) - 260 - 20 * k) / 4) ** 2)), 380, 1) for k in range(4)
    ]
    for pattern, title in zip(patterns, titles, strict=True):
        pattern.metadata.General.title = title
    result = hb.quantify(core, low_loss=low, references=patterns)
    folder = tmp_path / "a/b/maps"
    folder.parent.mkdir(parents=True)
    files = result.to_tiff(folder)
    assert sorted(tmp_path.rglob("*.tif")) == sorted(folder.iterdir())
    assert len({path.name.lower() for path in files if "reference" in path.name}) == 8
    result.to_csv(tmp_path / "a.csv")
    headings = list(read_csv(tmp_path / "a.csv"))
    assert {"'=1+1_abundance", "'+x (nm)", "a @SUM(1) -2 é_abundance"} <= {*headings}


def test_nothing_is_written_unless_all_targets_are_free(tmp_path):
    mine = tmp_path / "red_chisq.tif"
    mine.write_text("mine")
    for export, target in ((clean_result().to_tiff, tmp_path), (clean_result().to_csv, mine)):
        with pytest.raises(FileExistsError):
            export(target)
    assert [*tmp_path.iterdir()] == [mine] and mine.read_text() == "mine"
    clean_result().to_tiff(tmp_path, overwrite=True)
    assert tifffile.imread(mine).shape == (2, 3)


def test_an_input_is_never_overwritten(tmp_path):
    oxide()[0].save(tmp_path / "core.hspy")
    result = hb.quantify(hs.load(tmp_path / "core.hspy"))
    with pytest.raises(ValueError, match="overwrite the input"):
        result.to_csv(tmp_path / "core.hspy", overwrite=True)
