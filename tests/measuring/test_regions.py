"""Profiles, ROIs, sums and tables, against the truth of simulated maps."""

import csv
from functools import cache

import hyperspy.api as hs
import numpy as np
import pytest

import hyperspy_bethe as hb

pytestmark = pytest.mark.expects("large_model_error")
Y, X = 0.5 * np.indices((24, 32))
#: The interface runs at 30 degrees through (8, 6) nm.
NORMAL = np.array([np.cos(0.52), np.sin(0.52)])
FINE = np.linspace(-0.225, 0.225, 10)
SHARE = np.mean(
    [(X + a - 8) * NORMAL[0] + (Y + b - 6) * NORMAL[1] > 0 for a in FINE for b in FINE], axis=0
)
ATOMS = {"Ti": 50 + 300 * (1 - SHARE), "Mn": 50 + 300 * SHARE, "O": 900 + 0 * SHARE}


@cache
def spectra():
    options = {"energy_range": (380, 780), "low_loss": "one", "pixel_size": 0.5, "dose": 3e7}
    return hb.simulate(ATOMS, **options)[:2]


@cache
def fitted(lazy=False, denoise=False):
    core, low = spectra()
    return hb.quantify(core.as_lazy() if lazy else core, low_loss=low, denoise=denoise)


def scores(estimate, truth):
    return (estimate.value.data - truth) / estimate.std.data


def test_an_oblique_profile_puts_the_interface_within_half_a_pixel():
    profile = fitted().profile((8, 6) - 5 * NORMAL, (8, 6) + 5 * NORMAL, width=3)
    value = profile.areal_density("Mn").value
    axis = value.axes_manager[0]
    assert (axis.name, axis.units, axis.offset, axis.scale) == ("distance", "nm", 0, 0.5)
    assert np.interp(200, value.data[8:13], axis.axis[8:13]) == pytest.approx(5, abs=0.1)
    far = np.abs(axis.axis - 5) > 1
    assert np.abs(scores(profile.areal_density("Mn"), 50 + 300 * (axis.axis > 5))[far]).max() < 3.5


def test_errors_of_oblique_profiles_match_their_scatter():
    lines = (((x, 0.5), (x + 2.5, 11)) for x in np.arange(0.5, 13, 1.2))
    found = np.hstack(
        [scores(fitted().profile(*own, 0.7).areal_density("O"), 900) for own in lines]
    )
    assert np.std(found) == pytest.approx(1, abs=0.15)


def test_a_profile_along_a_row_is_that_row():
    roi = hs.roi.Line2DROI(x1=15.5, y1=2, x2=0, y2=2)
    for profile, whole in zip(
        fitted().profile(roi).ratio("Ti", "O"), fitted().ratio("Ti", "O"), strict=True
    ):
        np.testing.assert_allclose(profile.data, whole.data[4, ::-1])


@pytest.mark.parametrize(
    ("roi", "inside"),
    [
        (hs.roi.RectangularROI(1, 2, 4, 5), (X >= 1) & (X < 4) & (Y >= 2) & (Y < 5)),
        (hs.roi.SpanROI(3, 6), (X >= 3) & (X < 6)),
        (hs.roi.Point2DROI(3, 4), (X == 3) & (Y == 4)),
        (hs.roi.Line2DROI(2, 1, 2, 6, linewidth=1.5), (abs(X - 2) < 0.6) & (Y >= 1) & (Y <= 6)),
    ],
)
def test_an_roi_gives_the_mean_of_its_pixels(roi, inside):
    by_roi, by_mask = (fitted().average(own).ratio("Ti", "O") for own in (roi, inside))
    for ours, theirs in zip(by_roi, by_mask, strict=True):
        assert ours.data == pytest.approx(theirs.data[1:])


def test_regions_may_overlap_and_print_a_row_each():
    rois = [hs.roi.CircleROI(3, 3, 2), hs.roi.CircleROI(3, 3, 2), hs.roi.CircleROI(13, 9, 2)]
    regions = fitted().average(rois)
    assert np.abs(scores(regions.areal_density("Mn"), [50, 50, 350])).max() < 3
    rows = [line.split() for line in repr(regions).splitlines() if line[:2] in ("0 ", "1 ", "2 ")]
    assert [float(row[1]) for row in rows] == pytest.approx([3.85, 3.85, 26.9], abs=0.6)
    twice, once = fitted().average(rois[:2]).average(), fitted().average(rois[0])
    assert twice.abundance("O").std.data == pytest.approx(once.abundance("O").std.data)


@pytest.mark.parametrize("lazy", [False, True])
def test_the_fit_behind_a_region_is_that_of_its_mean_spectrum(lazy):
    figure = fitted(lazy).average(X > 11).plot_fit(1)
    lines = {line.get_label(): line.get_ydata() for panel in figure.axes for line in panel.lines}
    np.testing.assert_allclose(lines["Data"], spectra()[0].data[X > 11].mean(axis=0), rtol=1e-5)
    assert np.std(lines["Residual"]) == pytest.approx(1, abs=0.25)


def test_a_ratio_of_sums_carries_the_covariances():
    found = fitted().ratio(["Ti", "Mn"], ["Ti", "Mn", "O"])
    assert found.value.metadata.General.title == "(Ti+Mn)/(Ti+Mn+O)"
    assert np.mean(np.abs(scores(found, 400 / 1300)) < 1) == pytest.approx(0.68, abs=0.06)
    assert np.mean(
        np.abs(scores(fitted().ratio("Mn", ["Ti", "Mn"]), ATOMS["Mn"] / 400)) < 1
    ) == pytest.approx(0.68, abs=0.06)
    np.testing.assert_allclose(fitted().ratio(["Ti", "O"], ["O", "Ti"]).std.data, 0, atol=1e-9)


def test_a_table_holds_the_error_to_quote_as_the_file_does(tmp_path):
    regions = fitted().average(X > 8)
    rows = regions.table()
    whole = regions.atomic_percent("Ti", systematic=True).std.data
    assert [(row["region"], row["Ti_atomic_percent_std_systematic"]) for row in rows] == [
        *enumerate(whole)
    ]
    regions.to_csv(tmp_path / "a.csv")
    with (tmp_path / "a.csv").open(encoding="utf-8-sig") as file:
        written = [
            {key: float(value) for key, value in row.items()} for row in csv.DictReader(file)
        ]
    assert written[1] == pytest.approx(rows[1])


def test_denoised_and_loaded_results_give_the_same_profile(tmp_path):
    fitted().save(tmp_path / "a.hspy")
    results = fitted(), fitted(denoise=True), hb.load(tmp_path / "a.hspy", lazy=True)
    first, *others = (r.profile((1, 1), (14, 9), 2).areal_density("O").value.data for r in results)
    np.testing.assert_allclose(others, [first] * 2, rtol=1e-6)


@pytest.mark.parametrize(
    ("call", "said"),
    [
        (lambda r: r.profile((0, 0), (31, 23)), "leaves the map.*x = 0 to 15.5"),
        (lambda r: r.profile((1, 1), (1, 1)), "two different"),
        (lambda r: r.profile((1, 1), (5, 1), width=-1), "width"),
        (lambda r: r.average(X > 8).profile((0, 0), (1, 1)), "needs a map"),
        (lambda r: r.average(hs.roi.CircleROI(50, 50, 1)), "holds no pixel"),
        (lambda r: r.ratio("Ti", ["Mn", "Mn_L"]), "each of them once"),
        (lambda r: r.ratio([], "O"), "one name or more"),
    ],
)
def test_refusals(call, said):
    with pytest.raises(ValueError, match=said):
        call(fitted())
