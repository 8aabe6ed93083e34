"""Noise is not taken for drift, and guarding against that loses no drift that is plain."""

import numpy as np
import pytest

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
