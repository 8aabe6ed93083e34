import warnings

import numpy as np
import pytest
from scipy.special import erf

import hyperspy_bethe as hb


def doublet(areas, shift=0.0):
    """Two lines 11 eV apart, on steps of 2 to 1 at their centres."""
    energy, centres = np.arange(620, 690, 0.05), np.array([642.0, 653.0]) + shift
    x = energy[:, None] - centres
    lines = np.exp(-0.5 * (x / 1.1) ** 2) / (1.1 * np.sqrt(2 * np.pi)) @ areas
    return energy, lines + (1 + erf(x)) / 2 @ [2 / 3, 1 / 3]


@pytest.mark.parametrize("ratio", [1.8, 4.0])
def test_the_ratio_is_that_of_the_areas_at_any_thickness(mixtures, ratio):
    edge = {2: doublet(np.array([ratio, 1]) * 25 / (ratio + 1))}
    core, low = mixtures.specimen("Mn", edge, np.ones((6, 1)), np.linspace(0.1, 1.2, 6), seed=None)
    result = hb.quantify(core, ["Mn", "O"], low_loss=low)
    np.testing.assert_allclose(result.white_line_ratio("Mn").value.data, ratio, rtol=0.03)
    np.testing.assert_allclose(result.chemical_shift("Mn").value.data, 642 - 640, atol=0.1)


def test_real_manganese_edges_are_in_the_published_order(data_folder, mixtures):
    fractions = np.broadcast_to(np.eye(3)[:, None], (3, 4, 3))
    thickness = np.linspace(0.1, 1.2, 4)
    core, low = mixtures.specimen("Mn", mixtures.measured("Mn"), fractions, thickness, dose=2e12)
    result = hb.quantify(core, ["Mn", "O"], low_loss=low)
    ratios = result.white_line_ratio("Mn").value.data
    assert np.all(np.diff(ratios, axis=0) < -0.3)
    assert np.all(np.ptp(ratios, axis=1) < 0.03 * ratios.mean(axis=1))
    assert np.all(np.diff(result.chemical_shift("Mn").value.data, axis=0) > 0.3)


def test_a_shift_of_a_channel_or_so_is_found_in_its_own_edge_alone(oxide, mixtures):
    pairs = [
        mixtures.specimen("Mn", oxide.edges, [0, 1, 0], dose=2e10, moved=moved, seed=k)
        for k, moved in enumerate((0.0, 0.3))
    ]
    apart = [hb.quantify(core, ["Mn", "O"], low_loss=low) for core, low in pairs]
    both = mixtures.signal(pairs[0][0].axes_manager[-1].axis, np.array([c.data for c, _ in pairs]))
    together = hb.quantify(both, ["Mn", "O"], low_loss=pairs[0][1])
    for element, moved in (("Mn", 0.3), ("O", 0.0)):
        singly = np.hstack([result.chemical_shift(element).value.data for result in apart])
        for found in (singly, together.chemical_shift(element).value.data):
            assert np.diff(found) == pytest.approx(moved, abs=0.05)


def test_errors_match_the_scatter_and_shrink_in_a_mean(oxide, mixtures):
    fractions = np.broadcast_to([0, 1, 0], (2, 200, 3))
    thickness = np.array([[0.15], [1.1]])
    core, low = mixtures.specimen("Mn", oxide.edges, fractions, thickness, 0.5, 1.2, 5e8)
    result = hb.quantify(core, ["Mn", "O"], low_loss=low)
    estimates = result.white_line_ratio("Mn"), *map(result.chemical_shift, ("Mn", "O"))
    for value, error in estimates:
        np.testing.assert_allclose(value.data.std(axis=1), np.median(error.data, axis=1), rtol=0.2)
    means = result.average(np.indices((2, 200))[0]).white_line_ratio("Mn").std.data
    np.testing.assert_allclose(means, np.median(estimates[0].std.data, axis=1) / 200**0.5, rtol=0.1)


def test_they_do_not_depend_on_whether_the_hats_were_kept(oxide):
    again = hb.quantify(oxide.core, **oxide.given, keep_fine_structure=False)
    labels = np.indices((4, 8))[1] // 4
    for kept, refitted in (
        (oxide.plain, again),
        (oxide.plain.average(labels), again.average(labels)),
    ):
        for ours, theirs in zip(
            kept.white_line_ratio("Mn"), refitted.white_line_ratio("Mn"), strict=True
        ):
            np.testing.assert_allclose(ours.data, theirs.data, rtol=1e-6)


def test_an_edge_without_lines_has_no_ratio(oxide):
    with pytest.raises(ValueError, match="O_K has no pair of white lines"):
        oxide.plain.white_line_ratio("O")
    with pytest.raises(ValueError, match="without standards"):
        oxide.plain.valence("O")


def test_a_shift_warns_once_drift_has_been_taken_out_by_the_edges():
    core, low, _ = hb.simulate({"Ti": 300, "O": 600}, shape=(24,), low_loss="one", dose=1e10)
    core.data = np.array([np.roll(row, k % 6 - 3) for k, row in enumerate(core.data)])
    result = hb.quantify(core.isig[5:-5], low_loss=low)
    with pytest.warns(UserWarning, match="aligned by their edges"):
        result.chemical_shift("Ti")


@pytest.mark.parametrize(("thickness", "warns"), [(1e-4, False), (0.4, True)])
def test_plural_scattering_without_a_low_loss_is_warned_of(oxide, mixtures, thickness, warns):
    core, _ = mixtures.specimen("Mn", oxide.edges, [0, 1, 0], thickness, dose=1e10 / thickness)
    result = hb.quantify(core, ["Mn", "O"])
    with warnings.catch_warnings(record=True) as caught:
        warnings.simplefilter("always")
        result.white_line_ratio("Mn")
    assert any("too high" in str(warning.message) for warning in caught) == warns


@pytest.mark.expects("short_tail")
def test_a_short_spectrum_gives_nearly_the_ratio_of_a_long_one(mixtures):
    core, low = mixtures.specimen("Mn", {2: doublet(np.array([32, 8]))}, [1], seed=None)
    result = hb.quantify(core.isig[590.0:695.0], ["Mn"], low_loss=low)
    assert result.white_line_ratio("Mn").value.data == pytest.approx(4, rel=0.08)


def test_phases_whose_onsets_lie_far_apart_are_both_located(mixtures):
    energy = np.arange(620, 690, 0.05)
    steps = {k: (energy, 1 + erf(energy - at)) for k, at in enumerate((640.0, 646.0))}
    core, low = mixtures.specimen("Mn", steps, np.eye(2), dose=2e10)
    core.axes_manager[-1].offset -= 640 - 532
    result = hb.quantify(core.isig[490.0:], ["O"], low_loss=low)
    assert np.diff(result.chemical_shift("O").value.data) == pytest.approx(6, abs=0.15)
