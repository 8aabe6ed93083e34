"""Damage in some pixels must not pass for data, nor spoil what is made from the whole map."""

import numpy as np
import pytest
from samples import titanate

import hyperspy_bethe as hb


@pytest.mark.parametrize("dispersion", [1.0, 0.5])
def test_nan_in_the_zero_loss_peak(dispersion):
    core, low = titanate()[0], titanate(dispersion=dispersion)[1]
    low.data[0, 1, low.data[0, 1].argmax()] = np.nan
    low.data[0, 2, :3] = np.nan
    status = hb.quantify(core, low_loss=low).status.data
    assert status[0].tolist() == [0, hb.Status.NO_LOW_LOSS, 0, 0, 0]
    with pytest.raises(ValueError, match="NaN between its ends"):
        hb.quantify(core, low_loss=low.inav[1, 0])


def test_a_pixel_that_ends_before_an_edge_is_not_fitted():
    core, low = titanate((10, 10))
    core.data[0, 4, 140:] = np.nan
    result = hb.quantify(core, low_loss=low)
    assert result.status.data[0, 4] == hb.Status.NO_DATA
    assert result.average().ratio("Ti", "O").value.data == pytest.approx(3 / 7, rel=0.03)


def test_infinity_does_not_upset_the_noise_estimate():
    core, low = titanate((10, 10))
    core.data[0, 1, 50] = np.inf
    assert hb.quantify(core, low_loss=low).settings["noise"]["gain"] == pytest.approx(1, abs=0.05)


def test_a_particle_in_noisy_vacuum_gets_its_own_noise():
    particle, low = titanate(
        (10, 10), low_loss="one", thickness=0.3, gain=3, energy_range=(400, 660)
    )
    core = titanate(
        (160, 160), low_loss="one", thickness=0.3, energy_range=(400, 660), noise=False
    )[0]
    core.data = np.random.default_rng(0).normal(0, 3, core.data.shape)
    core.data[40:50, 40:50] += particle.data
    result = hb.quantify(core, low_loss=low)
    assert result.settings["surveyed_pixels"] <= 100
    assert result.settings["noise"]["gain"] == pytest.approx(3, rel=0.15)


def test_the_conventional_method_leaves_out_a_spike():
    core, low = titanate()
    clean = hb.quantify(core, low_loss=low, method="conventional").abundance("Ti")
    core.data[1, 1, 30] *= 20
    result = hb.quantify(core, low_loss=low, method="conventional")
    assert np.flatnonzero(result.flags.data & hb.Flag.SPIKE).tolist() == [6]
    assert (
        abs(result.abundance("Ti").value.data[1, 1] - clean.value.data[1, 1]) < clean.std.data[1, 1]
    )


def test_a_variance_that_follows_negative_counts_is_warned_of():
    core, low = titanate(dose=3e6)
    core.data = core.data + np.random.default_rng(0).normal(0, 5, core.data.shape)
    core.estimate_poissonian_noise_variance()
    with pytest.warns(UserWarning, match=r"set_noise_variance\(None\)"):
        hb.quantify(core, low_loss=low)


@pytest.mark.expects("large_model_error")
@pytest.mark.parametrize("seed", range(4))
def test_the_error_in_vacuum_is_a_detection_limit_and_not_rounding(seed):
    rng = np.random.default_rng(seed)
    edge = hb.simulate({"C": 100}, energy_range=(220, 900), low_loss="none").edges["C_K"].data
    core = titanate((), energy_range=(220, 900))[0]
    dark = rng.normal(-6, 50, edge.size)

    def carbon(counts):
        core.data = counts
        return [s.data.item() for s in hb.quantify(core, "C", dark_offset=False).abundance("C")]

    errors = [carbon(dark * (1 + 1e-12 * rng.standard_normal(dark.size)))[1] for _ in range(5)]
    assert errors == pytest.approx([errors[0]] * 5, rel=1e-6)
    # Eight errors of carbon show, and a tenth of one does not.
    assert carbon(dark + 8 * errors[0] * edge)[0] > 3 * errors[0]
    assert carbon(dark + 0.1 * errors[0] * edge)[0] < errors[0]
