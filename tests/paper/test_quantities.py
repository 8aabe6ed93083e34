"""Absolute numbers, fine structure and averages against the simulator's truth."""

import numpy as np
import pytest

import hyperspy_bethe as hb

#: With these the truth lies within the model, so a fit without noise is exact.
SAMPLE = {"energy_range": (420, 800), "background_exponent": 7 / 3}
EXACT = {"onsets": "tabulated", "fine_structure_step": 1}


def fit(simulation, **options):
    return hb.quantify(simulation.core_loss, low_loss=simulation.low_loss, **EXACT | options)


def test_t_over_lambda_is_a_map():
    thickness = np.linspace(0.1, 1.5, 12).reshape(3, 4)
    result = fit(hb.simulate({"O": 600}, thickness=thickness, **SAMPLE))
    np.testing.assert_allclose(result.t_over_lambda.data, thickness, atol=0.005)


@pytest.mark.parametrize(("ratio", "dispersion"), [(1, 1.0), (250, 0.25)])
def test_exposure_ratio_comes_from_the_metadata(ratio, dispersion):
    sample = SAMPLE | {"exposure_ratio": ratio, "dispersion": dispersion, "noise": False}
    result = fit(hb.simulate({"O": 600}, **sample))
    assert result.areal_density("O").value.data == pytest.approx(600, rel=0.005)


def test_an_unknown_exposure_ratio_is_not_guessed():
    simulation = hb.simulate({"O": 600}, exposure_ratio=40, noise=False, **SAMPLE)
    del simulation.low_loss.metadata.Acquisition_instrument.TEM.Detector.EELS.dwell_time
    result = fit(simulation, background="global")
    with pytest.raises(ValueError, match="exposure ratio is unknown"):
        result.areal_density("O")
    for found in (
        result.areal_density("O", 40),
        fit(simulation, exposure_ratio=40, background="global").areal_density("O"),
    ):
        assert found.value.data == pytest.approx(600, rel=1e-4)


def test_absolute_numbers_need_a_low_loss():
    result = fit(hb.simulate({"O": 600}, low_loss="none", **SAMPLE))
    with pytest.raises(ValueError, match="needs the low loss"):
        result.areal_density("O", 1)
    with pytest.raises(ValueError, match="needs the low loss"):
        result.t_over_lambda  # noqa: B018


@pytest.mark.parametrize("kind", ["additive", "multiplicative", "edge"])
@pytest.mark.parametrize("lazy", [False, True])
def test_fine_structure_is_free_of_plural_scattering(kind, lazy):
    thickness = np.array([0.1, 0.7, 1.5])
    simulation = hb.simulate({"O": 600}, thickness=thickness, noise=False, lazy=lazy, **SAMPLE)
    atom = hb.simulate({"O": 600}, fine_structure_width=0, **SAMPLE).edges["O_K"]
    result = fit(simulation, background="global")
    found = result.fine_structure("O", kind, smooth=False)
    energy = found.axes_manager[-1].axis
    solid, atom = (
        np.interp(energy, edge.axes_manager[-1].axis, edge.data)
        for edge in (simulation.edges["O_K"], atom)
    )
    values = np.asarray(found.data)
    if kind == "multiplicative":
        truth = solid / np.where(atom > 0, atom, np.nan)
    else:
        truth = solid - atom if kind == "additive" else solid
        values = values / np.asarray(result.abundance("O").value.data)[:, None]
    assert np.abs(solid - atom).max() > 0.1 * atom.max()
    np.testing.assert_allclose(values, np.tile(truth, (3, 1)), atol=1e-3 * np.nanmax(truth))


def test_phases_leave_out_pixels_without_the_element():
    phase = np.repeat([0, 0, 0, 1, 1, 2, 0], 20)
    oxygen = np.r_[np.linspace(300, 900, 120), np.zeros(20)]
    result = fit(hb.simulate({"O": oxygen}, phases=phase, dose=1e11, **SAMPLE))
    np.testing.assert_array_equal(result.phases("O", 3).labels.data, np.where(oxygen, phase, -1))
    with pytest.raises(ValueError, match="count must be"):
        result.phases("O", 0)


@pytest.fixture(scope="module")
def oxide_map():
    titanium = np.linspace(200, 400, 24 * 40).reshape(24, 40)
    mask = np.zeros(titanium.shape, bool)
    mask[5, 5] = True
    sample = {"energy_range": (380, 800), "low_loss": "one", "pixel_size": 0.5}
    return fit(
        hb.simulate({"Ti": titanium, "O": 600}, **sample), navigation_mask=mask, background="global"
    )


def test_region_averages_against_numpy(oxide_map):
    labels = np.tile(np.repeat([7, -1, 2, 3], 10), (24, 1))
    means = oxide_map.average(labels)
    (titanium, error), (oxygen, _) = (
        [signal.data for signal in oxide_map.abundance(name)] for name in ("Ti", "O")
    )
    np.testing.assert_array_equal(means.status.axes_manager[0].axis, [2, 3, 7])
    for k, label in enumerate([2, 3, 7]):
        inside = (labels == label) & np.isfinite(titanium)
        a, b = titanium[inside].mean(), oxygen[inside].mean()
        assert means.abundance("Ti").value.data[k] == pytest.approx(a)
        assert means.atomic_percent("Ti").value.data[k] == pytest.approx(100 * a / (a + b))
        expected = np.linalg.norm(error[inside]) / inside.sum()
        assert means.abundance("Ti").std.data[k] == pytest.approx(expected)
    assert oxide_map.average().abundance("O").value.data == pytest.approx(np.nanmean(oxygen))


def test_errors_of_averages_match_their_scatter(oxide_map):
    means = oxide_map.average(np.arange(24 * 40).reshape(24, 40) // 4).abundance("O")
    # The scatter of 240 means is known to 4.6 %.
    assert means.std.data.mean() == pytest.approx(means.value.data.std(), rel=0.15)


def test_voronoi_cells_of_a_lattice_are_its_rectangles(oxide_map):
    """The cells are 8 pixels wide and 6 high, so that swapping x and y would show."""
    row, column = np.indices((4, 5)).reshape(2, -1)
    positions = 0.5 * np.column_stack([8 * column + 3.5, 6 * row + 2.5])
    cells = oxide_map.abundance("Ti").value.data.reshape(4, 6, 5, 8)
    expected = np.nanmean(cells, axis=(1, 3))
    every, whole = (oxide_map.average_cells(positions, border) for border in (True, False))
    np.testing.assert_allclose(every.abundance("Ti").value.data, expected.ravel())
    np.testing.assert_allclose(whole.abundance("Ti").value.data, expected[1:-1, 1:-1].ravel())


def test_regions_are_checked(oxide_map):
    with pytest.raises(ValueError, match="ordered"):
        oxide_map.average(np.zeros((40, 24), int))
    with pytest.raises(TypeError, match="whole numbers"):
        oxide_map.average(np.zeros((24, 40)))
    with pytest.raises(ValueError, match="units of the axes"):
        oxide_map.average_cells([[30, 20], [35, 10]])
