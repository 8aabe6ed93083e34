"""A saved result or a store that is damaged gives its true numbers, or none."""

import json
import shutil
import subprocess
import sys
from pathlib import Path

import h5py
import numpy as np
import pytest
from expected import codes_of
from full_disk import room_for
from hyperspy.misc.utils import DictionaryTreeBrowser
from samples import maps, titanate

import hyperspy_bethe as hb
from hyperspy_bethe._io import stores
from hyperspy_bethe._results.file import _checksum

HERE = Path(__file__).parent
FAULTS = {
    "deleted": None,
    "emptied": lambda content: b"",
    "cut short": lambda content: content[:-1] if len(content) % 2 else content[: len(content) // 2],
    "changed": lambda content: content[:-9] + bytes([content[-9] ^ 1]) + content[-8:],
}


def spoil(path, fault):
    """Damage a file, and return what it held."""
    content = path.read_bytes()
    path.write_bytes(FAULTS[fault](content)) if FAULTS[fault] else path.unlink()
    return content


def chunks_in(folder):
    return sorted(path for path in folder.glob("Experiments/**/[0-9]*") if path.is_file())


@pytest.fixture(scope="module")
def fit(tmp_path_factory):
    """A finished store, the call that made it, and its numbers."""
    (core, low), path = titanate((4, 5)), tmp_path_factory.mktemp("store") / "fit.zspy"

    def call(store):
        return hb.quantify(core, low_loss=low, store=store, method="conventional")

    return path, call, maps(call(path))


@pytest.fixture
def store(fit, tmp_path):
    return shutil.copytree(fit[0], tmp_path / "fit.zspy")


@pytest.mark.parametrize("fault", FAULTS)
def test_any_one_file_of_a_result(fit, tmp_path, fault):
    folder = tmp_path / "result.zspy"
    hb.load(fit[0]).save(folder)
    files = [path for path in folder.rglob("*") if path.is_file() and path.stat().st_size > 9]
    # A changed byte shows only when its file is read, which takes longer.
    for k, path in enumerate(chunks_in(folder) if fault == "changed" else files):
        content = spoil(path, fault)
        if (path.name, fault) == ("checksums.json", "deleted"):
            np.testing.assert_array_equal(maps(hb.load(folder)), fit[2])
        else:
            with pytest.raises(ValueError, match=f"result.zspy is damaged: .*{path.name}"):
                hb.load(folder, lazy=k % 2).compute()
        path.write_bytes(content)
    assert len(files) > 20


@pytest.mark.parametrize("fault", ["deleted", "emptied", "cut short"])
@pytest.mark.parametrize("number", [1, 2])
def test_a_chunk_of_an_earlier_release(tmp_path, number, fault):
    folder = tmp_path / "old.zspy"
    shutil.unpack_archive(HERE / f"format_{number}/finished_store.zip", folder)
    chunks = chunks_in(folder)
    for path in (chunks[0], chunks[-1]):  # One of the maps, and one of the mean fit.
        content = spoil(path, fault)
        with pytest.raises(ValueError, match=r"old.zspy is (damaged|truncated)"):
            hb.load(folder, lazy=number == 2).compute()
        path.write_bytes(content)


def test_a_lazy_result_that_is_replaced_is_not_mixed_with_the_new_one(fit, tmp_path):
    path, result = tmp_path / "result.zspy", hb.load(fit[0])
    result.save(path)
    lazy = hb.load(path, lazy=True)
    hb.Result(result._records[::-1], result._description, result._axes).save(path, overwrite=True)
    with pytest.raises(ValueError, match="not as it was saved"):
        lazy.compute()


@pytest.mark.parametrize("lazy", [False, True])
def test_a_changed_number_in_an_hspy_file(fit, tmp_path, lazy):
    path = tmp_path / "result.hspy"
    hb.load(fit[0]).save(path)
    np.testing.assert_array_equal(maps(hb.load(path, lazy=lazy)), fit[2])
    whole = path.read_bytes()
    (tmp_path / "text.hspy").write_bytes(whole.replace(b'"beam_energy": 3', b'"beam_energy": 2'))
    with h5py.File(shutil.copy(path, tmp_path / "maps.hspy"), "r+") as file:
        file["Experiments/Quantification/data"][0, 1, 2] *= 1.01
    for name in ("text.hspy", "maps.hspy"):
        with pytest.raises(ValueError, match=f"{name} .* checksum"):
            hb.load(tmp_path / name, lazy=lazy)


def test_an_hspy_file_of_an_earlier_release_that_lacks_a_chunk(tmp_path):
    with h5py.File(shutil.copy(HERE / "format_2/result.hspy", tmp_path), "r+") as file:
        group = file["Experiments/Quantification"]
        layers = group.pop("data")[()]
        group.create_dataset("data", layers.shape, float, chunks=(1, *layers.shape[1:]))
        group["data"][1:] = layers[1:]
    with pytest.raises(ValueError, match=r"result.hspy is damaged: chunks of .*data are missing"):
        hb.load(tmp_path / "result.hspy")


def test_a_damaged_store_is_made_again_even_after_a_full_disk(fit, store):
    spoil(chunks_in(store)[0], "changed")
    with pytest.raises(OSError, match=r"no room .*fit.zspy .*resumes"), room_for(500):
        fit[1](store)
    result = fit[1](store)
    assert "store_repaired" in codes_of(result, "note")
    for found in (result, hb.load(store)):
        np.testing.assert_array_equal(maps(found), fit[2])


def test_a_store_without_its_manifest_still_loads(fit, store):
    spoil(store / "job.json", "cut short")
    np.testing.assert_array_equal(maps(hb.load(store)), fit[2])
    with pytest.raises(ValueError, match=r"fit.zspy has lost its file job.json"):
        fit[1](store)


HOLDER = (
    "import sys, locket; lock = locket.lock_file(sys.argv[1]); lock.acquire(); "
    "print(flush=True); sys.stdin.read()"
)


def test_two_processes_on_one_store(fit, store):
    command = [sys.executable, "-c", HOLDER, store / stores.LOCK]
    with subprocess.Popen(command, stdin=subprocess.PIPE, stdout=subprocess.PIPE) as other:
        other.stdout.readline()
        with pytest.raises(ValueError, match=r"fit.zspy is in use: another process"):
            fit[1](store)
        other.kill()
    with stores.holding(store), pytest.raises(ValueError, match="in use"), stores.holding(store):
        pass


def test_a_drive_without_locks_stops_no_fit(fit, store, monkeypatch):
    def unsupported(file):
        raise OSError("No locks available")

    monkeypatch.setattr("locket._lock_file_non_blocking", unsupported)
    np.testing.assert_array_equal(maps(fit[1](store)), fit[2])


def test_a_calibration_whose_factors_were_put_in_another_order(tmp_path):
    calibration, path = hb.load(HERE / "format_2/calibration.json"), tmp_path / "edited.json"
    calibration.save(path)
    stored = json.loads(path.read_text())
    path.write_text(json.dumps(stored | {"factors": dict(reversed(stored["factors"].items()))}))
    assert list(hb.load(path).factors.items()) == list(calibration.factors.items())


@pytest.mark.parametrize("edit", [lambda maps: 2 * maps, lambda maps: maps[::-1]])
def test_maps_that_were_scaled_or_swapped_change_the_checksum(edit):
    stored, maps = DictionaryTreeBrowser(), np.random.default_rng(0).random((2, 64, 64))
    assert _checksum(edit(maps), stored) != _checksum(maps, stored)
