"""Maps whose sample is unusual: vacuum first or nearly all over, a thin mask, no noise."""

import numpy as np
import pytest

import hyperspy_bethe as hb
from hyperspy_bethe._data.pixels import Pixels
from hyperspy_bethe._detector.noise.scatter import scatter_of
from hyperspy_bethe._detector.sample import read_patches
from hyperspy_bethe._detector.screen.channels import ceilings
from hyperspy_bethe._detector.screen.learning import learn_screen
from hyperspy_bethe._spec.grid import Grid
from hyperspy_bethe._spec.records import Flag

GRID = Grid(400.0, 0.25, 2048)


def oxide(height=1.0):
    return 5000 * (GRID.energy / 400) ** -3 * (1 + 0.3 * height * (GRID.energy > 532))


def test_a_scan_that_starts_in_vacuum_has_its_gain():
    rng = np.random.default_rng(0)
    inside = np.arange(200)[:, None] >= 70
    rows = 3.0 * rng.poisson(inside * oxide()) + rng.normal(0, 5, (200, GRID.size))
    assert scatter_of(rows).noise().gain == pytest.approx(3, rel=0.05)


def test_a_particle_in_vacuum_below_zero_is_sound():
    rng = np.random.default_rng(0)
    rows = rng.normal(-2, 5, (100, GRID.size))
    rows[50:53] += rng.poisson(oxide(), (3, GRID.size))
    assert not learn_screen(rows, GRID, None)(rows).garbled.any()


def test_a_spike_is_found_near_a_channel_that_is_never_recorded():
    rows = np.random.default_rng(0).poisson(oxide(), (100, GRID.size)).astype(float)
    rows[:, 258] = np.nan
    screen = learn_screen(rows, GRID, 2.0)
    rows[7, 300] += 1e6
    found = screen(rows[6:8])
    assert list(found.flags & Flag.SPIKE) == [0, Flag.SPIKE]
    assert found.counts[1, 300] == pytest.approx(oxide()[300], rel=0.05)


@pytest.mark.parametrize("width", [10, 100])
def test_a_thin_mask_keeps_all_its_pixels_in_the_sample(width):
    counts = np.random.default_rng(0).poisson(oxide()[::32], (100, 100, 64)).astype("f4")
    counts[50, 4:7] *= 1.5
    skip = np.ones((100, 100, 1), bool)
    skip[50:52, :width] = False
    patches = read_patches(Pixels(counts, skip=skip))
    assert sum(len(own.counts) for own in patches) == 2 * width


def test_spectra_without_noise_are_not_saturated():
    rows = np.array([oxide(height) for height in np.linspace(0.5, 1.5, 16)])
    screen = learn_screen(rows, GRID, None)
    assert ceilings([rows], screen.sigma_at, screen.electron) is None


@pytest.mark.expects("large_model_error")
def test_a_noisy_background_that_starts_low_is_no_zero_loss_peak():
    options = {"energy_range": (49, 350), "dispersion": 0.3, "low_loss": "none", "noise": False}
    core = hb.simulate({"Si": 500}, shape=(12, 12), **options).core_loss
    core.data = np.random.default_rng(0).poisson(core.data * 25 / core.data.max())
    assert hb.quantify(core).settings["low_loss"] == "none"
