"""Channels that are dead, and spikes of several channels."""

import numpy as np
import pytest
from inputs.faulty import ALL_ROUTES, assert_near, fitted, fluoride, ratios

import hyperspy_bethe as hb


def flagged(result, flag):
    return (result.flags.data & flag) > 0


@pytest.mark.parametrize("route", ALL_ROUTES)
@pytest.mark.parametrize(("start", "left"), [(25, 0), (130, 0), (130, 0.5), (370, 0.1)])
def test_dead_channels(route, start, left):
    core, low = fluoride()
    core.data[..., start : start + 5] *= left
    result, warnings = fitted(route, core, low)
    assert not warnings and f"{440 + start}.0 to {444 + start}.0 eV" in result.settings["notes"][0]
    assert flagged(result, hb.Flag.MISSING_CHANNELS).all()
    assert_near(ratios(result), 1, 0.02)


@pytest.mark.expects("dead_channels_in_edge")
def test_dead_channels_on_a_white_line_are_warned_of():
    core, low = fluoride()
    core.data[..., 74:79] = 0
    assert "Dead channels hide" in fitted("quantify", core, low)[1]


def test_channels_that_one_pixel_lost():
    core, low = fluoride()
    core.data[1, 2, 200:207] = 0
    result = fitted("quantify", core, low)[0]
    assert flagged(result, hb.Flag.MISSING_CHANNELS).tolist() == [[0, 0, 0], [0, 0, 1]]
    assert_near(ratios(result), 1, 0.02)


@pytest.mark.parametrize("route", ALL_ROUTES)
@pytest.mark.parametrize("start", [30, 120, 290])
def test_a_spike_of_several_channels(route, start):
    core, low = fluoride()
    core.data[0, 1, start : start + 4] *= [2, 6, 5, 1.5]
    result = fitted(route, core, low, background="local")[0]
    assert flagged(result, hb.Flag.SPIKE).tolist() == [[0, 1, 0], [0, 0, 0]]
    assert_near(ratios(result), 1, 0.02)


def test_a_wide_spike_in_one_spectrum_without_a_low_loss():
    core, _ = fluoride(shape=(), low_loss="none")
    core.data[150:153] *= 3
    result = fitted("quantify", core, background="local")[0]
    assert flagged(result, hb.Flag.SPIKE).all()
    assert_near(ratios(result), 1, 0.02)


def test_dead_channels_do_not_move_with_the_drift():
    core, low = fluoride(shape=(12,), low_loss="one")
    for row, shift in zip(core.data, np.arange(12) - 6, strict=True):
        row[:] = np.roll(row, shift)
    core = core.isig[8:-8]
    core.data[:, 120:124] *= 0.3
    result = fitted("quantify", core, low)[0]
    assert np.ptp(result.energy_shift.data) == pytest.approx(11, abs=0.3)
    assert_near(ratios(result), 1, 0.03)
