import numpy as np
import pytest

import hyperspy_bethe as hb

SAMPLE = {"energy_range": (420, 800)}


def oxygen(**changes):
    return hb.simulate({"O": 600}, **SAMPLE | changes)


def test_fine_structure_obeys_the_sum_rule():
    solid, atom = oxygen(phases=np.arange(3)), oxygen(fine_structure_width=0)
    energy = atom.core_loss.axes_manager[-1].axis
    # Equation 1 of the paper at 300 keV, where gamma m v^2 is 489 keV, and 50 mrad.
    weights = energy / np.log1p((50 / (energy / 489.0)) ** 2)
    added = solid.edges["O_K"].data - atom.edges["O_K"].data
    assert np.all(np.abs(added @ weights) < 1e-4 * (np.abs(added) @ weights))
    assert not added[:, energy > 532 + 60].any()
    assert solid.edges["O_K"].data.min() >= 0
    assert np.abs(np.diff(added, axis=0)).max(axis=1).min() > 0.05 * atom.edges["O_K"].data.max()


def test_counts_are_dose_times_density_times_cross_section():
    sample = {"fine_structure_width": 0, "low_loss": "none", "noise": False, "dispersion": 0.5}
    core_loss = oxygen(dose=1e8, signal_to_background=0.25, **sample).core_loss
    energy = core_loss.axes_manager[-1].axis
    background = core_loss.data[0] * (energy / energy[0]) ** -3
    sigma = hb.cross_section("O_K", energy, beam_energy=300, collection_angle=50)
    edge, tail = core_loss.data - background, energy > 560
    np.testing.assert_allclose(edge[tail], 1e8 * 600 * 1e-10 * 0.5 * sigma[tail], rtol=2e-3)
    assert (edge / background)[energy == 582] == pytest.approx(0.25, rel=0.01)


def test_low_loss_follows_poissons_law():
    low_loss = oxygen(thickness=0.8, dose=1e9, exposure_ratio=50, noise=False).low_loss
    energy = low_loss.axes_manager[-1].axis
    assert low_loss.data.sum() == pytest.approx(1e9 / 50, rel=1e-3)
    assert low_loss.data[energy < 3.5].sum() == pytest.approx(1e9 / 50 * np.exp(-0.8), rel=1e-3)
    assert low_loss.data[energy == 1] == pytest.approx(low_loss.data.max() / 2, rel=1e-3)


def test_the_seed_sets_the_noise_alone():
    first, again, other = (oxygen(shape=(4,), seed=seed) for seed in (1, 1, 2))
    np.testing.assert_array_equal(first.core_loss.data, again.core_loss.data)
    np.testing.assert_array_equal(first.edges["O_K"].data, other.edges["O_K"].data)
    assert np.mean(first.core_loss.data == other.core_loss.data) < 0.1


def test_lazy_equals_eager_and_chunks_have_their_own_noise():
    eager, lazy = (oxygen(shape=(2, 3000), lazy=lazy) for lazy in (False, True))
    assert lazy.core_loss.data.numblocks[0] == 2
    for computed, delayed in zip(eager[:2], lazy[:2], strict=True):
        np.testing.assert_array_equal(delayed.data.compute(), computed.data)
    assert np.mean(eager.core_loss.data[0] == eager.core_loss.data[1]) < 0.1


@pytest.mark.parametrize(("gain", "blur"), [(1, 0), (3, 0), (3, 0.8)])
def test_gain_and_blur(gain, blur):
    inner = slice(10, -10)
    expected = oxygen(gain=gain, blur=blur, noise=False).core_loss.data[inner]
    counts = oxygen(gain=gain, blur=blur, shape=(2000,), low_loss="one").core_loss.data[:, inner]
    assert counts.mean() == pytest.approx(gain * oxygen().core_loss.data[inner].mean(), rel=0.005)
    noise = (counts - expected) / np.sqrt(expected)
    covariance = np.array([np.mean(noise[:, lag : lag - 5] * noise[:, :-5]) for lag in range(5)])
    assert 2 * covariance.sum() - covariance[0] == pytest.approx(gain, rel=0.02)
    neighbours = np.exp(-1 / (4 * blur**2)) if blur else 0
    assert covariance[1] / covariance[0] == pytest.approx(neighbours, abs=0.01)


def test_a_map_is_calibrated():
    axes = oxygen(shape=(2, 3), pixel_size=0.25).core_loss.axes_manager.navigation_axes
    assert [(a.name, a.size, a.scale) for a in axes] == [("x", 3, 0.25), ("y", 2, 0.25)]


@pytest.mark.parametrize(
    ("changes", "message"),
    [
        ({"thickness": -1}, "must not be negative"),
        ({"thickness": np.ones(3), "shape": (4,)}, "one shape"),
        ({"dose": 0}, "dose must be"),
        ({"low_loss": "two"}, "Choose from"),
        ({"energy_range": (1000, 1100)}, "edge"),
    ],
)
def test_bad_input(changes, message):
    with pytest.raises(ValueError, match=message):
        oxygen(**changes)
