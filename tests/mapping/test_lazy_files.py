"""A lazy signal reads the file that it was opened from, wherever it is read, or names that file."""

import pickle
import shutil
from pathlib import Path

import cloudpickle
import hyperspy.api as hs
import numpy as np
import pytest
from distributed import Client, LocalCluster
from inputs.three_routes import MICROSCOPE, assert_same, clean_result, oxide, plain

import hyperspy_bethe as hb
from hyperspy_bethe._data.spectra import checked_spectra

SUFFIXES = [".hspy", ".zspy", ".rpl", ".nxs", ".emd"]
OPENERS = {
    "read": lambda name: hb.read(name, lazy=True).core_loss,
    "load": lambda name: hs.load(name, lazy=True),
}


@pytest.fixture(scope="module")
def specimens(tmp_path_factory):
    """Two folders with files of the same names, of which the second has twice the counts."""
    root = tmp_path_factory.mktemp("specimens")
    for factor, folder in enumerate(("first", "second"), start=1):
        signal = plain(factor * oxide()[0].data, 380, 1)
        signal.axes_manager[-1].name = "Energy"  # NeXus keeps no axis that has no name.
        for suffix in SUFFIXES:
            signal.save(root / folder / f"core{suffix}")
    return root


@pytest.fixture(autouse=True)
def in_the_first_folder(specimens, tmp_path, monkeypatch):
    shutil.copytree(specimens, tmp_path, dirs_exist_ok=True)
    monkeypatch.chdir(tmp_path / "first")


def as_a_worker_gets_it(signal):
    return pickle.dumps(checked_spectra(signal).counts)


@pytest.mark.parametrize(
    ("opener", "suffix"),
    [*(("read", suffix) for suffix in SUFFIXES), *(("load", suffix) for suffix in SUFFIXES[:3])],
)
def test_another_folder_another_process_and_no_file(tmp_path, monkeypatch, opener, suffix):
    signal = OPENERS[opener](f"core{suffix}")
    monkeypatch.chdir("../second")
    sent = as_a_worker_gets_it(signal)
    for counts in (checked_spectra(signal).counts, pickle.loads(sent)):
        np.testing.assert_array_equal(counts, oxide()[0].data)
    (tmp_path / "first").rename(tmp_path / "moved")
    received = pickle.loads(sent)  # A worker that failed here could not tell its client.
    with pytest.raises(OSError, match=r"first.core\.\w+ cannot be opened"):
        received.compute()


@pytest.mark.parametrize("name", ["core.hspy", "core.raw"])
def test_another_file_in_its_place(name):
    sent = as_a_worker_gets_it(OPENERS["read"](name.replace(".raw", ".rpl")))
    Path("../second", name).replace(name)
    with pytest.raises(OSError, match=f"{name} is not the file that was opened"):
        pickle.loads(sent).compute()


def test_another_folder_in_its_place():
    signal = OPENERS["read"]("core.zspy")
    shutil.rmtree("core.zspy")
    Path("../second/core.zspy").rename("core.zspy")
    with pytest.raises((OSError, ValueError), match=r"core\.zspy"):
        signal.data.compute()


def test_a_slice_that_has_forgotten_its_folder_reads_no_other_file(monkeypatch):
    signal = hs.load("core.hspy", lazy=True).inav[1:]
    monkeypatch.chdir("../second")
    np.testing.assert_array_equal(checked_spectra(signal).counts, oxide()[0].data[:, 1:])
    with pytest.raises(OSError, match="is not the file that was opened"):
        pickle.loads(as_a_worker_gets_it(signal)).compute()


def test_a_chunk_that_goes_after_the_file_was_opened():
    signal = OPENERS["read"]("core.zspy")
    next(path for path in Path("core.zspy").rglob("[0-9]") if path.is_file()).unlink()
    with pytest.raises(ValueError, match=r"core.zspy is damaged: its file .* is missing"):
        signal.data.compute()


@pytest.mark.parametrize("suffix", [".hspy", ".zspy"])
def test_a_lazy_result_in_another_folder(monkeypatch, suffix):
    clean_result().save(f"result{suffix}")
    lazy = hb.load(f"result{suffix}", lazy=True)
    monkeypatch.chdir("../second")
    lazy._records = pickle.loads(cloudpickle.dumps(lazy._records))
    assert_same(lazy.compute(), clean_result())


def test_a_worker_that_finds_no_file_says_so(tmp_path):
    result = hb.quantify(OPENERS["read"]("core.nxs"), "Ti O", method="conventional", **MICROSCOPE)
    Path("core.nxs").unlink()
    local = {"processes": False, "n_workers": 1, "dashboard_address": None, "silence_logs": 50}
    with (
        LocalCluster(host="127.0.0.1", protocol="tcp://", **local) as cluster,
        Client(cluster),
        pytest.raises(OSError, match=r"core.nxs cannot be opened"),
    ):
        result.compute()
