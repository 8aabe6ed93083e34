import os
import subprocess
import sys
from pathlib import Path

import hyperspy.api as hs
import numpy as np
import pytest
from distributed import Client, LocalCluster, WorkerPlugin
from samples import maps, titanate

import hyperspy_bethe as hb
from hyperspy_bethe._readout import map_fit

SHAPE = (12, 8)


@pytest.fixture
def job():
    core, low = titanate(SHAPE)
    return core, low, maps(hb.quantify(core, low_loss=low))


@pytest.fixture
def fitted_pixels(monkeypatch):
    """Counts the pixels fitted for a store, and presses Ctrl-C when `limit` are."""
    state = {"count": 0, "limit": np.inf}
    fit_block = map_fit.fit_block

    def counting(job, pixels):
        if state["count"] >= state["limit"]:
            raise KeyboardInterrupt
        state["count"] += pixels.counts[..., 0].size
        return fit_block(job, pixels)

    monkeypatch.setattr(map_fit, "fit_block", counting)
    return state


def interrupted(core, low, path, state):
    state["limit"] = 40
    with pytest.raises(KeyboardInterrupt):
        hb.quantify(core, low_loss=low, store=path, num_workers=1)
    state["limit"] = np.inf


def test_resumes_with_only_what_is_missing(job, tmp_path, fitted_pixels):
    core, low, expected = job
    path = tmp_path / "fit.zspy"
    interrupted(core, low, path, fitted_pixels)
    assert 0 < fitted_pixels["count"] < 96
    with pytest.raises(ValueError, match="unfinished"):
        hb.load(path)
    with pytest.raises(Exception, match=r"(?i)not|valid|path"):
        hs.load(path)

    chunked = core.as_lazy()
    chunked.data = chunked.data.rechunk((5, 3, 100))
    result = hb.quantify(chunked, low_loss=low, store=path)
    assert fitted_pixels["count"] == 96
    for found in (result, hb.load(path), hb.quantify(core, low_loss=low, store=path)):
        np.testing.assert_array_equal(maps(found), expected)
    assert fitted_pixels["count"] == 96


def test_a_damaged_block_is_fitted_again(job, tmp_path, fitted_pixels):
    core, low, expected = job
    interrupted(core, low, tmp_path / "fit.zspy", fitted_pixels)
    block = next((tmp_path / "fit.zspy" / "unfinished").glob("*.npz"))
    block.write_bytes(block.read_bytes()[:300])
    result = hb.quantify(core, low_loss=low, store=tmp_path / "fit.zspy")
    assert fitted_pixels["count"] > 96
    np.testing.assert_array_equal(maps(result), expected)


@pytest.mark.parametrize("finished", [False, True])
def test_refuses_other_data_and_settings(job, tmp_path, fitted_pixels, finished):
    core, low, _ = job
    path = tmp_path / "fit.zspy"
    interrupted(core, low, path, fitted_pixels)
    if finished:
        hb.quantify(core, low_loss=low, store=path)
    before = {p: p.read_bytes() for p in path.rglob("*") if p.is_file()}
    with pytest.raises(ValueError, match="other data or settings"):
        hb.quantify(core, low_loss=low, store=path, fine_structure_width=40)
    # With a given noise, unfitted channels change no setting, so only the checksums can tell.
    options = {"low_loss": low, "store": tmp_path / "range.zspy", "energy_range": (420, 700)}
    options |= {"gain": 1, "correlation": 0}
    hb.quantify(core, **options)
    changed = core.deepcopy()
    changed.data[3, 3, -15] += 1
    with pytest.raises(ValueError, match="other data, and"):
        hb.quantify(changed, **options)
    assert before == {p: p.read_bytes() for p in path.rglob("*") if p.is_file()}


def test_never_writes_into_what_is_not_its_own(job, tmp_path):
    core, low, _ = job
    core.save(tmp_path / "core.zspy")
    with pytest.raises(ValueError, match="input"):
        hb.quantify(hs.load(tmp_path / "core.zspy"), low_loss=low, store=tmp_path / "core.zspy")
    with pytest.raises(ValueError, match="not the store of a fit"):
        hb.quantify(titanate()[0], store=tmp_path / "core.zspy")
    np.testing.assert_array_equal(hs.load(tmp_path / "core.zspy").data, core.data)


def test_coefficients_stream_to_the_store_when_asked_for(job, tmp_path):
    core, low, _ = job
    hb.quantify(core.as_lazy(), low_loss=low, store=tmp_path / "a.zspy", keep_fine_structure=True)
    structure = hb.load(tmp_path / "a.zspy", lazy=True).fine_structure("Ti")
    assert structure._lazy
    expected = hb.quantify(core, low_loss=low).fine_structure("Ti").data
    np.testing.assert_array_equal(structure.data, expected)
    hb.quantify(core.as_lazy(), low_loss=low, store=tmp_path / "b.zspy")
    with pytest.raises(ValueError, match="keep_fine_structure"):
        hb.load(tmp_path / "b.zspy").fine_structure("Ti")


KILLED = """
import sys, time
from samples import titanate
import hyperspy_bethe as hb
from hyperspy_bethe._readout import map_fit

fit_block, calls = map_fit.fit_block, []
def hanging(*arguments):
    calls.append(1)
    if len(calls) > 4:
        print("midway", flush=True)
        time.sleep(120)
    return fit_block(*arguments)
map_fit.fit_block = hanging
core, low = titanate((12, 8))
hb.quantify(core, low_loss=low, store=sys.argv[1], num_workers=1, show_progressbar=False)
"""


def test_a_killed_job_resumes(job, tmp_path, fitted_pixels):
    core, low, expected = job
    path = tmp_path / "fit.zspy"
    folders = filter(None, [str(Path(__file__).parents[1]), os.environ.get("PYTHONPATH")])
    environment = os.environ | {"PYTHONPATH": os.pathsep.join(folders)}
    command = [sys.executable, "-c", KILLED, path]
    with subprocess.Popen(command, env=environment, stdout=subprocess.PIPE, text=True) as process:
        assert process.stdout.readline() == "midway\n"
        process.kill()
    np.testing.assert_allclose(maps(hb.quantify(core, low_loss=low, store=path)), expected, 1e-9)
    assert 0 < fitted_pixels["count"] < 96


def test_a_killed_worker_changes_nothing(job, tmp_path):
    core, low, expected = job
    path, mark = tmp_path / "fit.zspy", tmp_path / "died"

    class DieMidway(WorkerPlugin):
        def transition(self, *_, **__):
            if len(list(path.glob("unfinished/*.npz"))) >= 3 and not mark.exists():
                mark.touch()
                os._exit(1)

    chunked = core.as_lazy()
    chunked.data = chunked.data.rechunk((1, -1, -1))
    options = {"threads_per_worker": 1, "host": "127.0.0.1", "dashboard_address": None}
    with LocalCluster(n_workers=2, silence_logs=50, **options) as cluster, Client(cluster) as own:
        own.register_plugin(DieMidway())
        result = hb.quantify(chunked, low_loss=low, store=path).compute()
    assert mark.exists()
    np.testing.assert_allclose(maps(result), expected, rtol=1e-9)
