"""Noise is not taken for drift, and guarding against that loses no drift that is plain."""

import numpy as np
import pytest
from scipy.ndimage import gaussian_filter1d, shift

import hyperspy_bethe as hb

pytestmark = pytest.mark.filterwarnings("ignore::hyperspy_bethe.BetheWarning")


def recorded(size, counts, low_loss_counts, interface=False, **options):
    """A map with so many `counts` in a channel, and so many in each whole low loss."""
    right = (np.mgrid[:size, :size][1] >= size // 2) * float(interface)
    amounts = {"Ti": 300 * (1 - 0.9 * right), "O": 600}
    core, low, _ = hb.simulate(amounts, energy_range=(380, 640), noise=False, **options)
    rng = np.random.default_rng(0)
    core.data = rng.poisson(core.data * counts / core.data.mean()).astype(float)
    low.data = rng.poisson(low.data * low_loss_counts / low.data.sum(-1).mean()).astype(float)
    return core, low


def has_drifted(result):
    return any("drifted" in text for text in result.settings["notes"])


@pytest.mark.parametrize(
    ("counts", "low_loss", "interface"),
    [(0.05, "none", False), (0.2, "one", False), (0.2, "none", True), (100, "sparse", False)],
)
def test_noise_is_no_drift(counts, low_loss, interface):
    core, low = recorded(16, counts, 8 if low_loss == "sparse" else 1e6, interface)
    low = {"none": None, "one": low.mean(), "sparse": low}[low_loss]
    assert not has_drifted(hb.quantify(core, "Ti O", low_loss=low))


@pytest.mark.parametrize(("dispersion", "width"), [(1.0, 0.3), (0.5, 4.0)], ids=["narrow", "wide"])
def test_zero_loss_peaks_show_drift_in_sparse_spectra(dispersion, width):
    core, low = recorded(4, 1, 1000, dispersion=dispersion, zero_loss_width=width)
    for signal in (core, low):
        signal.data[-1] = np.roll(signal.data[-1], round(3 / dispersion), axis=-1)
    assert has_drifted(hb.quantify(core, "Ti O", low_loss=low))


def blurred(counts, width, rolled=0):
    """A map from a detector that spreads each electron, with some rows `rolled` by that many eV."""
    amounts = {"Ti": 100 + np.zeros((32, 32)), "O": 300, "Mn": 100}
    options = {"energy_range": (400, 790), "dispersion": 0.5, "low_loss": "none"}
    core = hb.simulate(amounts, noise=False, **options).core_loss
    expected = core.data * counts / core.data.mean()
    expected[20:] = shift(expected[20:], (0, 0, 2 * rolled), order=0, mode="nearest")
    core.data = gaussian_filter1d(5.0 * np.random.default_rng(0).poisson(expected), width)
    return core


@pytest.mark.parametrize(("counts", "width"), [(0.05, 0.6), (0.03, 1.0)])
def test_noise_that_the_detector_spreads_is_no_drift(counts, width):
    assert not has_drifted(hb.quantify(blurred(counts, width), "Ti O Mn"))


@pytest.mark.parametrize(("counts", "rolled"), [(1000, 2), (100, 10)])
def test_such_a_detector_still_shows_drift(counts, rolled):
    assert has_drifted(hb.quantify(blurred(counts, 0.8, rolled), "Ti O Mn"))
