"""Spikes at the ends and in the low loss, channels with another gain, and saturation."""

import numpy as np
import pytest
from expected import codes_of
from inputs.faulty import assert_near, densities, fitted, fluoride, ratios

import hyperspy_bethe as hb


def flagged(result, flag):
    return (result.flags.data & flag > 0).tolist()


@pytest.mark.parametrize("channels", [[0], [1], [-2, -1]])
def test_a_spike_in_the_end_channels(channels):
    core, low = fluoride()
    errors = fitted("quantify", core, low)[0].ratio("V", "F").std.data
    core.data[1, 0, channels] += 3e8
    result = fitted("quantify", core, low)[0]
    assert flagged(result, hb.Flag.SPIKE) == [[0, 0, 0], [1, 0, 0]]
    assert_near(ratios(result), 1, 0.02)
    assert_near(result.ratio("V", "F").std.data, errors, 0.03)


@pytest.mark.parametrize("pedestal", [0, 0.002])
@pytest.mark.parametrize("kind", ["per pixel", "one"])
def test_a_spike_in_the_low_loss(kind, pedestal):
    core, low = fluoride(low_loss=kind)
    low.data += pedestal * low.data.max()
    low.data.reshape(-1, low.data.shape[-1])[0, 250:252] += low.data.max()
    result = fitted("quantify", core, low)[0]
    assert_near(densities(result), 1, 0.02)
    assert ("low_loss_spike" in codes_of(result, "note")) == (kind == "one")


@pytest.mark.parametrize("dispersion", [0.5, 2])
@pytest.mark.parametrize(
    ("energy", "factors"),
    [(470, [2.5, 2.5]), (590, [1.15, 1.2, 1.2, 1.15]), (640, [0.85]), (770, [1.4] * 7)],
)
def test_channels_with_another_gain_in_every_pixel(energy, factors, dispersion):
    core, low = fluoride(dispersion=dispersion, zero_loss_width=2.4)
    clean, start = ratios(fitted("quantify", core, low)[0]), int((energy - 440) / dispersion)
    core.data[..., start : start + len(factors)] *= np.float32(factors)
    result = fitted("quantify", core, low)[0]
    assert f"{energy}.0" in next(d.message for d in result.diagnostics if d.code == "dead_channels")
    assert not np.any(flagged(result, hb.Flag.SPIKE))
    assert_near(ratios(result), clean, 0.01)


@pytest.mark.expects("core_loss_saturated")
@pytest.mark.parametrize("uneven", [0, 0.02])
def test_white_lines_that_are_saturated_in_the_thick_pixels(uneven):
    atoms = np.linspace(200, 700, 12)
    options = {"energy_range": (480, 839), "dispersion": 0.5, "low_loss": "one", "dose": 1e10}
    core, low, _ = hb.simulate({"V": atoms, "F": 500}, signal_to_background=3, **options)
    ceiling = core.data[7].max() * 0.99
    reached = (core.data >= ceiling).any(axis=1)
    gains = np.random.default_rng(0).normal(1, uneven / 4, core.data.shape[-1])
    core.data = np.minimum(core.data, ceiling) * gains
    result, warnings = fitted("quantify", core, low)
    assert "white-line ratio and valence of V_L" in warnings
    assert 2 < reached.sum() < 8 and flagged(result, hb.Flag.SATURATED) == reached.tolist()


@pytest.mark.expects("core_loss_saturated")
def test_one_saturated_spectrum():
    core, low = fluoride(shape=(), signal_to_background=4)
    core.data = np.minimum(core.data, 0.7 * core.data.max())
    assert "saturated between 52" in fitted("quantify", core, low)[1]


@pytest.mark.parametrize("binning", [1, 2, 5])
def test_a_round_peak_on_a_high_pedestal_at_any_binning(binning):
    options = {"energy_range": (480, 800), "dispersion": 0.1, "zero_loss_width": 1.5}
    core, low = fluoride(shape=(), **options)
    low = (low.isig[:70.0] + 3 * low.data.max()).rebin(scale=(binning,))
    result, warnings = fitted("quantify", core, low)
    assert "saturated" not in warnings
    assert result.t_over_lambda.data == pytest.approx(0.6, abs=0.03)


@pytest.mark.expects("misfit", "element_unnamed", "large_model_error")
@pytest.mark.parametrize(("height", "width"), [(0.1, 2.0), (4.0, 3.0)])
def test_a_lone_round_peak_is_no_spike(height, width):
    core, low, _ = hb.simulate({"N": 500}, energy_range=(300, 800), dose=1e12)
    energy = core.axes_manager[-1].axis
    core.data = core.data * (1 + height * np.exp(-(((energy - 735) / width) ** 2) / 2))
    assert not hb.quantify(core, low_loss=low, background="global").flags.data.any()
