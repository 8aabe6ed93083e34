"""An energy axis that the user gives, or has resampled."""

import pickle

import hyperspy.api as hs
import numpy as np
import pytest
import tifffile
from inputs.three_routes import (
    MICROSCOPE_FLAGS,
    assert_same,
    clean_result,
    command,
    oxide,
    refusal,
)

import hyperspy_bethe as hb


@pytest.fixture(autouse=True)
def in_an_empty_folder(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)


def save_stack(name, signal):
    """Write one image for each channel, and return the energy axis as words."""
    tifffile.imwrite(name, np.moveaxis(signal.data, -1, 0), imagej=True, metadata={"axes": "ZYX"})
    return signal.axes_manager[-1].offset, signal.axes_manager[-1].scale


def test_stacks_of_filtered_images_from_the_command_line():
    core, low = map(save_stack, ("core.tif", "low.tif"), oxide())
    words = "quantify", "core.tif", "--elements", "Ti", "O", *MICROSCOPE_FLAGS
    assert "--energy-axis FIRST STEP" in refusal(command(*words))
    axes = "--energy-axis", *core, "--low-loss-energy-axis", *low
    assert "but no file" in refusal(command(*words, *axes))
    ran = command(*words, "--low-loss", "low.tif", *axes, "-o", "result.hspy", "--lazy")
    assert ran.status == 0, ran.err
    assert_same(hb.load("result.hspy"), clean_result())
    ran = command(*words, "--energy-axis", *core, "--csv", "core.tif", "--overwrite")
    assert "overwrite the input" in refusal(ran)


def test_a_lazy_stack_can_be_sent_to_a_worker():
    core = oxide()[0]
    signal = hb.read("core.tif", energy_axis=save_stack("core.tif", core), lazy=True).core_loss
    np.testing.assert_array_equal(pickle.loads(pickle.dumps(signal.data)), core.data)


@pytest.mark.parametrize(
    ("given", "message"),
    [
        ((400, 0), "not zero"),
        (400, "first energy"),
        ("400 1", "first energy"),
        ((400, 410, 405), "in order"),
        ((400, 410, 420), "3 energies, but there are 350 images"),
    ],
)
def test_axes_that_are_refused(given, message):
    save_stack("core.tif", oxide()[0])
    with pytest.raises(ValueError, match=message):
        hb.read("core.tif", energy_axis=given)


def test_a_real_stack_with_the_energy_of_each_image(data_folder):
    path, energies = data_folder / "formats/EFTEM-Stack_Fe_50counts.tif", [617, 672, 694, 717]
    signal = hb.read(path, energy_axis=energies).core_loss
    np.testing.assert_array_equal(signal.data, np.moveaxis(tifffile.imread(path), 0, -1))
    assert signal.axes_manager[-1].axis.tolist() == energies


@pytest.mark.parametrize(("name", "lazy"), [("a.csv", False), ("a.hspy", False), ("a.hspy", True)])
@pytest.mark.parametrize("direction", [1, -1])
def test_resampling_keeps_a_line_and_leaves_a_gap_out(name, lazy, direction):
    energy = np.r_[400:420:0.5, 420.2:429.5:0.7, 435.8, 436:450:0.5][::direction]
    np.savetxt("a.csv", np.c_[energy, 3 * energy], delimiter=",", header="Energy (eV),Counts")
    axes = [{"size": 2}, {"axis": energy, "units": "eV"}]
    hs.signals.Signal1D(np.array([3 * energy] * 2), axes=axes).save("a.hspy")
    signal = hb.read(name, resample=True, lazy=lazy).core_loss
    new = np.r_[400:450:0.5]
    np.testing.assert_allclose(signal.axes_manager[-1].axis, new)
    expected = np.where((new > 430.3) & (new < 434.8), np.nan, 3 * new)
    np.testing.assert_allclose(np.atleast_2d(signal.data)[-1], expected)
    assert signal._lazy == lazy and "400 to 449.5 eV" in repr(hb.read(name, resample=True))


def test_the_standards_own_uneven_example(data_folder):
    paths = list((data_folder / "formats").glob("ISO_22029*.msa"))
    assert paths
    for path in paths:
        assert "add --resample" in refusal(command("quantify", path))
        assert "--elements" in refusal(command("quantify", path, "--resample"))
        signal = hb.read(path, resample=True).core_loss
        assert signal.axes_manager[-1].scale == pytest.approx(3.1, abs=0.01)
        np.testing.assert_allclose(signal.data[[0, 7]], [4066, 7809], rtol=0.01)
