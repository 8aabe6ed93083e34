"""`read` from Python. The formats that it shares with the command line are tested there."""

import pickle

import h5py
import hyperspy.api as hs
import numpy as np
import pytest
from cli.velox_files import write_velox
from inputs.three_routes import assert_same, clean_result, oxide, plain, titanium

import hyperspy_bethe as hb


@pytest.fixture(autouse=True)
def in_an_empty_folder(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)


def test_the_low_loss_is_paired_and_gives_the_values_that_the_core_loss_lacks():
    core, low = oxide()
    plain(core.data, 380, 1).save("core.hspy")
    low.save("low.hspy")
    assert "beam energy unknown" in repr(hb.read("core.hspy"))
    assert hb.read("core.hspy").low_loss is None
    recording = hb.read("core.hspy", low_loss="low.hspy")
    for words in ("3 x 2 pixels, 380 to 729 eV [core loss]", "[low loss]", "beam energy 300 keV"):
        assert words in repr(recording)
    result = hb.quantify(recording, "Ti O")
    assert_same(result, clean_result())
    with pytest.raises(ValueError, match="would overwrite the input"):
        result.save("low.hspy", overwrite=True)


@pytest.mark.parametrize("name", ["spectrum.msa", "spectrum.dm3", "spectrum.001", "spectrum"])
def test_two_columns_under_any_name(name):
    table = np.c_[0.4 + np.arange(50) / 2000, 1000 - 3 * np.arange(50)]
    np.savetxt(name, table, header="Energy (keV)  Counts")
    signal = hb.read(name).core_loss
    np.testing.assert_array_equal(signal.data, table[:, 1])
    assert "400 to 424.5 eV" in repr(hb.read(name, lazy=True))


def test_emsa_without_a_unit_is_in_ev_unless_it_counts_channels():
    for name, offset in (("calibrated.msa", 400), ("channels.msa", 0)):
        signal = hs.signals.Signal1D(np.arange(30.0))
        signal.axes_manager[-1].offset = offset
        signal.save(name)
    with pytest.warns(UserWarning, match="eV is assumed"):
        assert "400 to 429 eV" in repr(hb.read("calibrated.msa"))
    assert "no uniform axis in eV" in repr(hb.read("channels.msa"))


def test_a_file_that_was_read_whole_is_closed_and_a_lazy_reading_of_it_is_not():
    core = oxide()[0]
    core.save("core.hspy")
    hb.read("core.hspy")
    core.save("core.hspy", overwrite=True)  # HDF5 refuses this for an open file.
    lazy = hb.read("core.hspy", lazy=True).core_loss
    hb.read("core.hspy")
    np.testing.assert_array_equal(lazy.data, core.data)


def test_hyperspys_former_suffix(tmp_path):
    core = oxide()[0]
    core.save("old.hspy")
    (tmp_path / "old.hspy").rename("old.hdf5")
    np.testing.assert_array_equal(hb.read("old.hdf5").core_loss.data, core.data)
    h5py.File("other.hdf5", "w").close()
    with pytest.raises(ValueError, match="not one that HyperSpy saved"):
        hb.read("other.hdf5")


@pytest.mark.parametrize("lazy", [False, True])
@pytest.mark.parametrize("shape", [(2, 3), (3,)])
def test_velox_gives_true_counts_and_conditions(shape, lazy):
    core, low = oxide(shape)
    scale = write_velox("scan.emd", [low, core])[1]
    recording = hb.read("scan.emd", lazy=lazy)
    found = recording.core_loss
    assert isinstance(found.data, np.ndarray) != lazy
    np.testing.assert_allclose(pickle.loads(pickle.dumps(found.data)), core.data, atol=0.51 * scale)
    np.testing.assert_allclose(found.inav[1].data, core.inav[1].data, atol=0.51 * scale)
    scales = [axis.scale for axis in found.axes_manager.navigation_axes]
    assert scales == pytest.approx([2, 3][: len(shape)])
    assert "300 keV, convergence angle 1 mrad, collection angle 50 mrad" in repr(recording)
    density = hb.quantify(recording, "Ti O").areal_density("Ti").value.data
    np.testing.assert_allclose(np.asarray(density), titanium(shape), rtol=0.04)


def test_velox_whose_calibration_changes_is_refused():
    write_velox("scan.emd", oxide())
    with h5py.File("scan.emd", "r+") as file:
        rows = file["Data/EelsSpectrumImage/0/AcquisitionMetadata"]
        rows[:, 1] = np.frombuffer(rows[:, 1].tobytes().replace(b"380.0", b"390.0"), np.uint8)
    with pytest.raises(ValueError, match="offset changes during the scan"):
        hb.read("scan.emd")


def test_which_signals_are_taken():
    core, low = oxide()
    write_velox("scan.emd", [core.isig[200:], low, core.isig[:200]])

    def starts(**options):
        found = hb.read("scan.emd", **options).core_loss
        return [s.axes_manager[-1].offset for s in (found if isinstance(found, list) else [found])]

    assert starts() == [380, 580]
    assert starts(signal=1) == [580]
    assert hb.read("scan.emd", low_loss=False).low_loss is None
    with pytest.raises(ValueError, match=r"with signal=N:\n  1: .* 580 to 729 eV"):
        hb.read("scan.emd", signal=4)
    with pytest.raises(TypeError, match="name of one file"):
        hb.read(["scan.emd"])


def test_a_real_velox_file_against_rosettasciio(data_folder):
    path = data_folder / "field/velox.emd"
    recording = hb.read(path)
    raw = {round(s.axes_manager[-1].offset): s for s in hs.load(path) if s.data.shape[-1] == 2048}
    for signal, start, exposure in zip(
        [*recording.core_loss, recording.low_loss], (480, 800, -22), (5e-3, 4e-3, 2e-6), strict=True
    ):
        np.testing.assert_allclose(signal.data, (raw[start].data - 100.0) * 0.0822874, atol=1e-4)
        assert signal.metadata.Acquisition_instrument.TEM.Detector.EELS.dwell_time == exposure
    assert "convergence angle 21.43 mrad, collection angle 3.344 mrad" in repr(recording)
