"""The noise of a low loss per pixel: what the filter takes off, what it keeps, and its errors."""

import json
from dataclasses import asdict

import numpy as np
import pytest
from scipy.ndimage import convolve1d

from hyperspy_bethe._data.pixels import Pixels
from hyperspy_bethe._detector.low_loss.filter import LowLossNoise
from hyperspy_bethe._detector.low_loss.noise import low_loss_noise

DISPERSION = 0.5
LOSS = DISPERSION * (np.arange(700) - 40)
#: Like an abundance's sensitivities: one at the peak, and swinging widely along the tail.
SENSITIVITIES = np.array([np.cos(LOSS / 40), 1 + 3 * np.sin(LOSS / 25) * (LOSS > 50)])
SCENES = ["even", "wedge", "interface", "lattice"]


def scene(name, count=1024, dose=1e5):
    """Low losses without noise, whose current and peak jitter, and a mask of half of them."""
    rng, pixel = np.random.default_rng(0), np.arange(count)[:, None]
    half = pixel % 2 == 1 if name == "lattice" else pixel % 64 >= 32
    thickness = {"wedge": 0.2 + pixel % 64 / 64, "lattice": 0.4 + 0.2 * half}.get(name, 0.5)
    other = half * {"interface": 1.0, "lattice": 0.3}.get(name, 0.0)
    loss = LOSS.clip(0)
    first, second = (
        loss * width / ((loss**2 - plasmon**2) ** 2 + (loss * width) ** 2)
        for plasmon, width in ((22, 12), (16, 8))
    )
    second += 2e-4 * (loss > 100) * (loss.clip(1) / 100) ** -3
    single = (1 - other) * first / first.sum() + other * second / second.sum()
    single = np.fft.rfft(single[:, 40:], 2048)
    peak = np.exp(-(((LOSS - rng.normal(0, 0.2, (count, 1))) / 0.8) ** 2))
    peak *= dose * rng.normal(1, 0.05, (count, 1)) / peak.sum(axis=1, keepdims=True)
    rows = np.fft.irfft(np.fft.rfft(peak, 2048) * np.exp(thickness * (single - 1)))
    return rows[:, : LOSS.size].clip(0), half[:, 0]


def recorded(true, detector, seed=1):
    rng = np.random.default_rng(seed)
    rows = rng.poisson(true).astype(float)
    if detector == "blurred":
        rows = true + 5 * convolve1d(rows - true, [0.2, 0.6, 0.2])
    if detector != "counting":
        rows += rng.normal(0, 10, rows.shape)
    if detector in ("wandering", "two halves"):
        rows += rng.normal(0, 4, (len(rows), 1))
    if detector == "two halves":
        rows[:, 350:] += rng.normal(0, 4, (len(rows), 1))
    return rows


def noise_of(rows):
    return low_loss_noise([Pixels(part, part) for part in np.array_split(rows, 2)], DISPERSION)


def scatter(errors):
    return np.sqrt(np.mean((errors @ SENSITIVITIES.T) ** 2, axis=0))


def stated(noise, true):
    return np.sqrt(np.diag(sum(noise.covariances(SENSITIVITIES, true.mean(axis=0)))))


@pytest.mark.parametrize("name", SCENES)
@pytest.mark.parametrize("detector", ["counting", "blurred", "read out", "wandering", "two halves"])
def test_errors_match_the_scatter_and_regions_keep_their_means(name, detector):
    true, half = scene(name)
    rows = recorded(true, detector)
    noise = noise_of(rows)
    errors = noise.filtered(rows.copy()) - true
    np.testing.assert_allclose(scatter(errors), stated(noise, true), rtol=0.15)
    bias = SENSITIVITIES @ errors[half].mean(axis=0)
    assert np.all(np.abs(bias) < 3 * scatter(rows - true) / np.sqrt(half.sum()))


@pytest.mark.parametrize(("detector", "factor"), [("read out", 1.5), ("two halves", 4)])
def test_the_noise_of_the_far_tail_is_taken_off(detector, factor):
    true, _ = scene("wedge")
    rows = recorded(true, detector)
    assert (
        scatter(noise_of(rows).filtered(rows.copy()) - true)[1] < scatter(rows - true)[1] / factor
    )


@pytest.mark.parametrize("name", SCENES)
@pytest.mark.parametrize("count", [2, 7, 200])
def test_low_losses_without_noise_stay_as_they_are(name, count):
    true, _ = scene(name, count)
    np.testing.assert_allclose(noise_of(true).filtered(true.copy()), true, atol=1e-6 * true.max())


def test_the_filter_fades_in_a_small_map():
    rows = recorded(scene("even", 64)[0], "read out")
    changes = [
        scatter(noise_of(rows[:count]).filtered(rows[:count].copy()) - rows[:count])[1]
        for count in (2, 8, 16, 64)
    ]
    assert changes == sorted(changes)
    assert changes[0] < 0.05 * changes[-1]


def test_a_row_does_not_depend_on_the_others_and_zeros_stay():
    rows = recorded(scene("wedge", 100)[0], "wandering")
    noise = noise_of(rows)
    rows[3] = 0
    together = noise.filtered(rows.copy())
    alone = [noise.filtered(row[None].copy())[0] for row in rows]
    np.testing.assert_array_equal(together, alone)
    assert not together[3].any()


def test_a_material_that_the_sample_missed_is_kept():
    noise = noise_of(recorded(scene("even", dose=1e6)[0], "read out"))
    particle = scene("interface", 64, dose=1e6)[0][32:]
    assert np.all(scatter(noise.filtered(particle.copy()) - particle) < stated(noise, particle))


def test_padding_and_vacuum_do_not_spoil_it():
    true, _ = scene("wedge")
    true[:100] = scene("even", 100)[0] * (np.abs(LOSS) < 2)
    rows = recorded(true, "read out")
    sample = rows.copy()
    sample[::3, -2:] = np.nan
    sample[200, 300] = np.inf
    noise = noise_of(sample)
    np.testing.assert_allclose(scatter(noise.filtered(rows) - true), stated(noise, true), rtol=0.15)


def test_the_noise_of_a_computed_tail_is_counted():
    true, _ = scene("even", dose=1e6)
    rows = recorded(true, "read out")
    for some in (true, rows):
        some[:, 300:] = some[:, 260:300].mean(axis=1, keepdims=True) * (LOSS[300:] / 120) ** -3
    noise = noise_of(rows)
    assert abs(noise.recorded - 300) <= 4
    np.testing.assert_allclose(scatter(noise.filtered(rows) - true), stated(noise, true), rtol=0.15)


@pytest.mark.parametrize("channels", [slice(38, 43), slice(30, 52), slice(40, 70), slice(0, 90)])
@pytest.mark.parametrize("count", [2, 3, 50])
def test_short_low_losses_give_finite_results(channels, count):
    rows = recorded(scene("even", count, dose=1e3)[0], "counting")[:, channels]
    noise = noise_of(rows)
    assert np.isfinite(noise.filtered(rows)).all()
    assert np.isfinite(noise.covariances(SENSITIVITIES[:, channels], rows[0])).all()


def test_it_survives_json():
    noise = noise_of(recorded(scene("wedge", 100)[0], "two halves"))
    text = json.dumps(asdict(noise), allow_nan=False)
    assert LowLossNoise.from_json(json.loads(text)) == noise
    assert len(text) < 50_000


def test_there_is_none_without_several_low_losses():
    rows = scene("even", 4)[0]
    assert low_loss_noise([Pixels(rows)], DISPERSION) is None
    assert low_loss_noise([Pixels(rows[:1], rows[:1])], DISPERSION) is None
