"""Several energy ranges of the same pixels, against the spectrum that they were cut from."""

from functools import cache

import numpy as np
import pytest
from inputs.faulty import assert_near
from inputs.three_routes import assert_same, command

import hyperspy_bethe as hb

EXPOSURE = "Acquisition_instrument.TEM.Detector.EELS.dwell_time"


@cache
def whole():
    atoms = {"N": 500, "Fe": np.linspace(300, 500, 6).reshape(2, 3), "Mg": 400}
    core, low, _ = hb.simulate(atoms, energy_range=(320, 1700), dose=2e11, low_loss="one")
    return core, low, hb.quantify(core, low_loss=low)


def cut(end, start=None):
    """The first range has a tenth of the exposure, and so of the electrons."""
    core, low, _ = whole()
    first, second = core.isig[: float(end)].deepcopy(), core.isig[float(start or end) :].deepcopy()
    first.data = np.random.default_rng(0).binomial(first.data.astype(int), 0.1).astype(float)
    first.metadata.set_item(EXPOSURE, 0.001)
    return [first, second], low


def assert_like_the_whole(result):
    for element in ("Fe", "Mg"):
        found, uncut = (r.average().ratio(element, "N").value.data for r in (result, whole()[2]))
        assert_near(found, uncut, 0.02)
    assert_near(result.average().areal_density("N").value.data, 500, 0.02)


@pytest.mark.parametrize(("end", "start"), [(600, 600), (715, 715), (900, 620), (960, 1100)])
def test_a_cut_spectrum_gives_the_uncut_ratio(end, start):
    ranges, low = cut(end, start)
    assert_like_the_whole(hb.quantify(ranges, low_loss=low))


@pytest.mark.parametrize(("end", "start"), [(715, 715), (960, 1100)])
def test_lazy_equals_eager_and_a_store_and_a_file_keep_it(end, start, tmp_path):
    ranges, low = cut(end, start)
    eager = hb.quantify(ranges, low_loss=low)
    lazy = [signal.as_lazy() for signal in ranges]
    lazy[1].data = lazy[1].data.rechunk({1: 1})
    assert_same(hb.quantify(lazy, low_loss=low).compute(), eager)
    assert_same(hb.quantify(lazy, low_loss=low, store=tmp_path / "fit.zspy").compute(), eager)
    eager.save(tmp_path / "result.hspy")
    loaded = hb.load(tmp_path / "result.hspy")
    assert loaded.settings == eager.settings and "Range 2" in repr(loaded)
    np.testing.assert_array_equal(loaded.fine_structure("Mg").data, eager.fine_structure("Mg").data)
    for figure in (loaded.plot_fit(), eager.plot_fit((1, 1))):
        drawn = np.concatenate([line.get_xdata() for axes in figure.axes for line in axes.lines])
        assert drawn.max() > 1690 and np.any((drawn > 319) & (drawn < 330))


def test_the_command_line_takes_them(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    ranges, low = cut(960, 1100)
    for name, signal in zip(("a", "b", "low"), (*ranges, low), strict=True):
        signal.save(f"{name}.hspy")
    ran = command("quantify", "a.hspy", "b.hspy", "--low-loss", "low.hspy", "-o", "r.hspy")
    assert ran.status == 0, ran.err
    assert_like_the_whole(hb.load("r.hspy"))


def test_the_low_loss_may_be_one_of_the_ranges():
    ranges, low = cut(960, 1100)
    assert_like_the_whole(hb.quantify([low, *ranges]))


@pytest.mark.expects("ranges_disagree")
def test_a_wrong_exposure_shows_where_the_ranges_meet():
    ranges, low = cut(900, 620)
    ranges[1].metadata.set_item(EXPOSURE, 0.02)
    with pytest.warns(UserWarning, match="do not match where they meet: range 2 has 0.5 times"):
        hb.quantify(ranges, low_loss=low)


def test_ranges_that_cannot_be_compared_are_refused_with_the_cause():
    (first, second), low = cut(960, 1100)
    with pytest.raises(ValueError, match="not of the same pixels: range 1 has 3 x 2 pixels"):
        hb.quantify([first, second.inav[:2]], low_loss=low)
    with pytest.raises(ValueError, match="not of the same pixels: their axis x"):
        hb.quantify([first.inav[1:], second.inav[:2]], low_loss=low)
    second.metadata.set_item(EXPOSURE, None)
    with pytest.raises(ValueError, match="no exposure for range 2"):
        hb.quantify([first, second], low_loss=low)
    assert_like_the_whole(hb.quantify([first, second], low_loss=low, exposure_ratio=[10, 100]))
