"""Files of Nion Swift, DM5, pyEELSMODEL, NeXus and plain HDF5."""

import pickle
import shutil
import struct
import zipfile
from pathlib import Path

import h5py
import hyperspy.api as hs
import numpy as np
import pytest
from cli.nion_files import AXES, FOLDER
from inputs.three_routes import oxide

import hyperspy_bethe as hb
from hyperspy_bethe._io import building
from hyperspy_bethe._io.hdf5_checks import check_heaps

# As they were written: the last bit of their formula differs between processors.
with h5py.File(FOLDER / "map.h5") as file:
    COUNTS = file["data"][()]
either_way = pytest.mark.parametrize("lazy", [False, True], ids=["whole", "lazy"])


@pytest.fixture(autouse=True)
def small_chunks_in_an_empty_folder(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    monkeypatch.setattr(building, "CHUNK_BYTES", 150)


def calibration(signal):
    return [(axis.offset, axis.scale, axis.units) for axis in signal.axes_manager._axes]


def assert_same_axes(found, expected):
    for ours, theirs in zip(calibration(found), calibration(expected), strict=True):
        assert ours == pytest.approx(theirs)


def assert_counts(signal, counts, lazy):
    assert signal._lazy == lazy and signal.axes_manager.signal_dimension == 1
    np.testing.assert_array_equal(pickle.loads(pickle.dumps(signal.data)), counts)


@either_way
@pytest.mark.parametrize("name", sorted(path.name for path in FOLDER.iterdir()))
def test_what_nions_packages_wrote(name, lazy):
    recording = hb.read(FOLDER / name, lazy=lazy)
    signal, dropped = recording.core_loss, {"line.dm5": 1, "spectrum.dm5": 2}.get(name, 0)
    assert_counts(signal, COUNTS[(0,) * dropped], lazy)
    assert calibration(signal) == AXES[dropped:]
    assert "60 keV, convergence angle 33 mrad, collection angle 45 mrad" in repr(recording)
    assert "440 to 470 eV, 0.02 s" in repr(recording)
    if lazy and not dropped:
        assert signal.data.npartitions > 1 and signal.data.numblocks[-1] == 1
    if name == "dual.nhdf":
        assert_counts(recording.low_loss, 2 * COUNTS, lazy)
        assert recording.low_loss.metadata.General.title == "Low"


def test_an_ndata_file_that_was_zipped_again_or_has_a_wrong_byte(tmp_path):
    with (
        zipfile.ZipFile(FOLDER / "map.ndata") as old,
        zipfile.ZipFile("packed.ndata", "w", zipfile.ZIP_DEFLATED) as new,
    ):
        for name in old.namelist():
            new.writestr(name, old.read(name))
    np.testing.assert_array_equal(hb.read("packed.ndata", lazy=True).core_loss.data, COUNTS)
    whole = (FOLDER / "map.ndata").read_bytes()
    (tmp_path / "bad.ndata").write_bytes(whole.replace(COUNTS[1, 1].tobytes(), bytes(64)))
    with pytest.raises(ValueError, match=r"bad.ndata .*checksum"):
        hb.read("bad.ndata")


@pytest.mark.parametrize("name", ["map.dm5", "map.ndata", "map.h5", "dual.nhdf"])
def test_a_file_that_is_cut_short_is_called_truncated(tmp_path, name):
    (tmp_path / name).write_bytes((FOLDER / name).read_bytes()[:-300])
    with pytest.raises(ValueError, match=f"{name} is damaged: it is truncated"):
        hb.read(name)


def test_damage_that_would_never_end(tmp_path):
    whole = (FOLDER / "dual.nhdf").read_bytes()
    text = whole.index(b"GCOL") + 16
    (tmp_path / "zeros.nhdf").write_bytes(whole[:text] + bytes(99) + whole[text + 99 :])
    with pytest.raises(ValueError, match=r"zeros.nhdf is damaged: some of its metadata"):
        hb.read("zeros.nhdf")
    with h5py.File(shutil.copy(FOLDER / "map.dm5", "circle.dm5"), "r+") as file:
        file["ImageList/[0]/ImageTags"].update(a=h5py.SoftLink("/"), b=h5py.SoftLink("/"))
    assert_counts(hb.read("circle.dm5").core_loss, COUNTS, False)
    oxide()[0].save("circle.hspy")
    with h5py.File("circle.hspy", "r+") as file:
        file["Experiments/Simulated core loss/metadata/Link"] = h5py.SoftLink("/Experiments")
    with pytest.raises(ValueError, match="holds itself"):
        hb.read("circle.hspy")


def test_a_dm5_file_with_gatans_tags_and_a_thumbnail():
    with h5py.File(shutil.copy(FOLDER / "map.dm5", "gatan.dm5"), "r+") as file:
        file.move("ImageList/[0]", "ImageList/[1]")
        file.create_group("ImageList/[0]")
        file.create_group("Thumbnails/[0]").attrs["ImageIndex"] = 0
        for name, values in {
            "Microscope Info": {"Voltage": 2e5},
            "EELS/Acquisition": {"Exposure (s)": 0.1, "Number of frames": 5},
            "EELS/Experimental Conditions": {
                "Convergence semi-angle (mrad)": 0.0,
                "Collection semi-angle (mrad)": 12.0,
            },
        }.items():
            file.create_group(f"ImageList/[1]/ImageTags/{name}").attrs.update(values)
        stored = file["ImageList/[1]/ImageData"]
        stored["Data"] = stored.pop("Data")[()].reshape(3, 2, 16)
    for lazy in (False, True):
        recording = hb.read("gatan.dm5", lazy=lazy)
        assert_counts(*recording.signals, COUNTS, lazy)
    assert "200 keV, convergence angle 0 mrad, collection angle 12 mrad" in repr(recording)
    assert "eV, 0.5 s" in repr(recording)


@either_way
def test_a_real_dm5_file_against_its_dm4(data_folder, lazy):
    (found,) = hb.read(data_folder / "formats/ref_F_2_1.dm5", lazy=lazy).signals
    expected = hs.load(data_folder / "formats/ref_F_2_1.dm4")
    assert_counts(found, expected.data, lazy)
    assert_same_axes(found, expected)


@pytest.mark.parametrize(
    ("name", "axis"), [("formats/pyEELSMODEL", (100, 1)), ("other/ce3_edge", (860, 0.05))]
)
def test_real_files_of_pyeelsmodel(data_folder, name, axis):
    signal = hb.read(data_folder / f"{name}.hdf5", lazy=True).core_loss
    with h5py.File(data_folder / f"{name}.hdf5") as file:
        assert_counts(signal, file["Data"][()], True)
    assert calibration(signal)[-1] == pytest.approx((*axis, "eV"))


def test_the_conditions_of_pyeelsmodel():
    with h5py.File("line.hdf5", "w") as file:
        file["Data"] = COUNTS[:, :1]
        tags = {"Offset": 440, "Dispersion": 2, "E0": 3e5, "alpha": 0.01, "beta": 0.02}
        file.create_group("Energy_axis").attrs.update(tags | {"elements": ["Ti", "O"]})
    recording = hb.read("line.hdf5")
    assert_counts(recording.core_loss, COUNTS[:, 0], False)
    assert "300 keV, convergence angle 10 mrad, collection angle 20 mrad" in repr(recording)
    assert sorted(recording.core_loss.metadata.Sample.elements) == ["O", "Ti"]


@either_way
def test_nexus_as_hyperspy_saves_it(lazy):
    core = oxide()[0]
    core.save("core.nxs")
    found = hb.read(shutil.copy("core.nxs", "core.h5"), lazy=lazy).core_loss
    assert_counts(found, core.data, lazy)
    assert_same_axes(found, core)
    assert sorted(found.metadata.Sample.elements) == ["O", "Ti"]
    instruments = (own.metadata.Acquisition_instrument.as_dictionary() for own in (found, core))
    assert next(instruments) == next(instruments)


BENT = np.float32(2100 + 0.05 * np.arange(16) + 2e-5 * np.arange(16) ** 2)


@pytest.mark.parametrize(
    ("stored", "energy"),
    [
        (np.linspace(470, 440, 16), np.linspace(470, 440, 16)),
        (np.linspace(439, 471, 17), np.linspace(440, 470, 16)),
        (np.geomspace(440, 470, 16), np.geomspace(440, 470, 16)),
        (np.linspace(440, 440.15, 16, dtype="f4"), np.linspace(440, 440.15, 16)),
        (BENT, BENT),
    ],
    ids=["descending", "bounds", "uneven", "single precision", "bent by less than rounding"],
)
def test_the_axes_of_a_nexus_file(stored, energy):
    with h5py.File("scan.nxs", "w") as file:
        group = file.create_group("entry/eels")
        group.attrs.update(NX_class=["NXdata"], signal="counts", axes=["loss", ".", "."])
        group.update(counts=np.moveaxis(COUNTS, -1, 0), loss=stored, counts_scaling_factor=2.0)
        group["loss"].attrs["units"] = "eV"
    signal = hb.read("scan.nxs").core_loss
    assert_counts(signal, 2 * COUNTS, False)
    np.testing.assert_allclose(signal.axes_manager[-1].axis, energy, rtol=1e-7)
    assert signal.axes_manager[-1].is_uniform == (np.ptp(np.diff(energy)) < 1e-9)


def test_any_hdf5_file_gives_its_arrays_and_a_sound_one_is_not_called_truncated():
    with h5py.File("own.h5", "w") as file:
        file.update({"run/counts": COUNTS, "run/dark": COUNTS[0, 0], "note": "text"})
    assert "1: 'run/counts', not an energy-loss spectrum" in repr(hb.read("own.h5"))
    signal = hb.read("own.h5", signal=1, energy_axis=(440, 2), lazy=True).core_loss
    assert_counts(signal, COUNTS, True)
    with open("other.xml", "w") as file:
        file.write("<notes/>")
    for name in (shutil.copy("own.h5", "own.emd"), "other.xml"):
        with pytest.raises(ValueError, match=name) as refusal:
            hb.read(name)
        assert "truncated" not in str(refusal.value)


def test_a_real_dm_file_that_is_cut_short(data_folder, tmp_path):
    for source in (data_folder / "field/TiNiSn.dm3", data_folder / "formats/ref_F_2_1.dm4"):
        (tmp_path / source.name).write_bytes(source.read_bytes()[: source.stat().st_size // 2])
        with pytest.raises(ValueError, match="truncated"):
            hb.read(source.name)


@pytest.mark.parametrize("userblock", [0, 512])
def test_zeros_in_a_heap_of_names_are_refused(userblock):
    with h5py.File("core.h5", "w", libver="earliest", userblock_size=userblock) as file:
        file["counts"] = np.ones((2, 30))
    check_heaps(path := Path("core.h5"))
    data = bytearray(path.read_bytes())
    length, _, address = struct.unpack_from("<8xQQQ", data, data.index(b"HEAP"))
    data[userblock + address : userblock + address + length] = bytes(length)
    path.write_bytes(data)
    with pytest.raises(ValueError, match="damaged"):
        hb.read(path)
