"""Spoilt pixels must be right or marked, and move no other. `-s` prints the figures."""

from functools import cache

import numpy as np
import pytest
from detector.spoiling import WAYS, spoil
from expected import expecting
from scipy.interpolate import CubicSpline

import hyperspy_bethe as hb
from hyperspy_bethe._diagnostics.codes import Code

SIDE = 14


def interface(seed):
    """A titanate beside a manganite, on a wedge if each pixel has a low loss."""
    rng, low_loss = np.random.default_rng(seed), ("per pixel", "one", "none")[seed % 3]
    thickness = np.linspace(0.2, 0.6, SIDE) if low_loss == "per pixel" else 0.4
    atoms, upper = 700 * thickness * np.ones((SIDE, SIDE)), np.arange(SIDE)[:, None] < 9
    dispersion = rng.choice([0.5, 1, 2])
    return hb.simulate(
        {"Ti": atoms * upper, "Mn": atoms * ~upper, "O": 2.5 * atoms},
        thickness=thickness,
        energy_range=(380, 850),
        dispersion=dispersion,
        zero_loss_width=max(1.2, 1.5 * dispersion),
        dose=10 ** rng.uniform(8, 9.5) / dispersion,
        low_loss=low_loss,
        gain=rng.choice([1, 4]),
        blur=rng.choice([0, 0.7]),
        seed=seed,
    )[:2]


def marked(result):
    return (result.status.data > 0) | (result.flags.data & ~np.uint8(hb.Flag.AT_BOUND) > 0)


def compare(seed, background, codes=(Code.PIXELS_GARBLED,)):
    """For each sound pixel, its move in errors and the change of its error. Then the spoilt pixels
    that are wrong and not marked, and the count of sound ones that are marked.
    """
    rng, (core, low) = np.random.default_rng(seed), interface(seed)
    clean = hb.quantify(core, low_loss=low, background=background)
    how = spoil(core, low, rng, 0.2 if seed % 4 else rng.uniform(0, 0.2))
    with expecting(*codes):
        result = hb.quantify(core, low_loss=low, background=background)
    sound, moves, changes = how == "", 0, 0
    for element in clean.elements:
        (was, error), (now, new) = ([s.data for s in r.abundance(element)] for r in (clean, result))
        moves = np.maximum(moves, np.abs(now - was) / error)
        changes = np.maximum(changes, np.abs(new / error - 1))
    silent = list(how[~sound & (moves > 1) & ~marked(result)])
    return moves[sound], changes[sound], silent, np.sum(marked(result) & sound)


OTHER_WEIGHTS = pytest.mark.xfail(strict=True, reason="Other weights move a pixel by 0.59 errors.")


@pytest.mark.parametrize("seed", [0, 1, pytest.param(2, marks=OTHER_WEIGHTS), *range(3, 8)])
def test_up_to_a_fifth_spoilt(seed):
    moves, changes, silent, accused = compare(seed, "local" if seed < 2 else "global")
    assert (silent, accused) == ([], 0)
    # An error jumps where a condition of the background starts to hold, as it does in a few pixels.
    assert moves.max() < 0.5 and np.mean(changes > 0.1) < 0.02


@pytest.mark.slow
def test_sixty_maps_with_the_default_fit():
    """A spoilt pixel that passes for sound may raise any warning."""
    moves, changes, silent, accused = zip(
        *(compare(k, "local", Code) for k in range(200, 260)), strict=True
    )
    for name, own, limit in (("values", moves, 0.5), ("errors", changes, 0.1)):
        share = np.mean(np.concatenate(own) < limit)
        maps, worst = sum(each.max() < limit for each in own), max(each.max() for each in own)
        print(
            f"\nSound {name} within {limit}: {share:.2%}, all in {maps} maps, {worst:.2f} at worst"
        )
        assert share > 0.98
    silent = [way for own in silent for way in own]
    spoilt = sum(SIDE**2 - own.size for own in moves)
    print(f"Wrong and not marked, of {spoilt} spoilt: {silent}. Sound but marked: {sum(accused)}")
    assert len(silent) < 0.005 * spoilt and not any(accused)


@cache
def _fluoride():
    options = {"energy_range": (440, 839), "dose": 1e10, "thickness": 0.6, "shape": (8, 9)}
    return hb.simulate({"V": 400, "F": 500}, **options)[:2]


@pytest.mark.expects("pixels_garbled")
@pytest.mark.parametrize("route", ["model", "lazy"])
def test_every_route_gives_the_same_verdict(route):
    core, low = (signal.deepcopy() for signal in _fluoride())
    spoil(core, low, np.random.default_rng(1), 0.2)
    expected = hb.quantify(core, low_loss=low, background="global")
    if route == "lazy":
        core, low = core.as_lazy(), low.as_lazy()
        core.data = core.data.rechunk((3, 2, -1))
        result = hb.quantify(core, low_loss=low, background="global").compute()
    else:
        model = core.create_model(low_loss=low, background="global")
        model.multifit()
        result = model.get_result()
    assert {0, hb.Status.GARBLED, hb.Status.NO_LOW_LOSS} <= {*expected.status.data.ravel()}
    np.testing.assert_array_equal(result.status.data, expected.status.data)
    np.testing.assert_array_equal(result.flags.data, expected.flags.data)
    np.testing.assert_allclose(*(r.ratio("V", "F").value.data for r in (result, expected)), 1e-6)


@pytest.mark.expects("pixels_garbled")
def test_a_garbled_pixel_is_neither_an_element_nor_changed_in_the_signal():
    core, low = (signal.deepcopy() for signal in _fluoride())
    rng = np.random.default_rng(2)
    for k, way in enumerate(["garbage", "part scaled", "spike", "scaled up"]):
        core.data[k, k] = WAYS[way](core.data[k, k], 1e5, rng)
    before = core.data.copy()
    assert sorted(hb.identify(core, low_loss=low).elements) == ["F", "V"]
    hb.quantify(core, low_loss=low, background="global")
    np.testing.assert_array_equal(core.data, before)


@pytest.mark.parametrize("dark", [slice(0, 1), slice(2, 7)])
def test_rows_with_the_beam_blanked(dark):
    core, low = (signal.deepcopy() for signal in _fluoride())
    for signal in (core, low):
        signal.data[dark] = np.random.default_rng(3).normal(0, 12, signal.data[dark].shape)
    result = hb.quantify(core, low_loss=low, background="global")
    blanked = np.zeros((8, 9), bool)
    blanked[dark] = True
    np.testing.assert_array_equal(result.status.data, blanked * hb.Status.NO_LOW_LOSS)
    assert result.settings["energy_range"] == [440, 839]
    assert result.average().areal_density("F").value.data == pytest.approx(500, rel=0.02)


def test_without_a_low_loss_a_blanked_pixel_is_empty():
    core = _fluoride()[0].deepcopy()
    core.data[3] = np.random.default_rng(3).normal(0, 12, core.data[3].shape)
    empty = hb.quantify(core, background="global").flags.data & hb.Flag.EMPTY > 0
    assert empty[3].all() and empty.sum() == 9


@pytest.mark.expects(*Code)
@pytest.mark.parametrize(("dispersion", "dose"), [(0.5, 1e9), (3, 1e12)])
def test_a_bright_particle_of_other_elements_is_sound(dispersion, dose):
    options = {"energy_range": (230, 1000), "dispersion": dispersion, "low_loss": "none"}
    core = hb.simulate({"C": 30}, shape=(12, 12), dose=dose / 100, **options)[0]
    particle = hb.simulate({"La": 900, "O": 1400}, dose=dose, signal_to_background=9, **options)[0]
    core.data[4, 5] = particle.data
    result = hb.quantify(core, "C La O", background="global")
    assert not result.status.data.any() and not np.any(result.flags.data & hb.Flag.SPIKE)


def test_a_low_loss_that_was_shifted_with_a_spline_is_sound():
    """In wide channels the spline rings before the zero-loss peak."""
    options = {"dispersion": 4, "zero_loss_width": 8, "noise": False, "thickness": 0.5}
    core, low, _ = hb.simulate({"O": 600}, shape=(60,), energy_range=(330, 880), **options)
    bounds = np.arange(low.data.shape[1] + 1)
    running = CubicSpline(bounds, np.r_[0, np.cumsum(low.data[0])])
    places = np.clip(bounds - np.linspace(-1.5, 1.5, 60)[:, None], 0, bounds[-1])
    low.data = np.diff(running(places)).clip(0)
    core.data = np.random.default_rng(0).poisson(core.data).astype(float)
    assert not hb.quantify(core, low_loss=low, background="global").status.data.any()
