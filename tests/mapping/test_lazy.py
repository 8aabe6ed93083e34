from concurrent.futures import ProcessPoolExecutor

import dask
import dask.array as da
import hyperspy.api as hs
import numpy as np
import pytest
from distributed import Client, LocalCluster
from hypothesis import given
from hypothesis import strategies as st
from samples import maps, titanate

import hyperspy_bethe as hb
from hyperspy_bethe._chunks import arrays as chunks


def lazy(signal, size):
    signal = signal.as_lazy()
    signal.data = signal.data.rechunk(size)
    return signal


def counted(signal, size):
    """A lazy signal, and the list of the chunks that have been read from it."""
    reads, signal = [], lazy(signal, size)

    def read(block, block_id=None):
        reads.append(block_id)
        return block

    signal.data = signal.data.map_blocks(read, meta=signal.data._meta)
    return signal, reads


@pytest.mark.expects("thickness_varies")
@given(st.data(), st.sampled_from(["per pixel", "one", "none"]))
def test_lazy_equals_eager_for_any_chunking(data, low_loss):
    shape = tuple(data.draw(st.lists(st.integers(1, 5), max_size=3)))
    core, low = titanate(shape, low_loss=low_loss)

    def any_chunks(signal):
        *navigation, size = signal.data.shape
        sizes = [data.draw(st.integers(1, n)) for n in navigation]
        return lazy(signal, (*sizes, data.draw(st.integers(size // 4, size))))

    eager = hb.quantify(core, low_loss=low)
    result = hb.quantify(any_chunks(core), low_loss=low and any_chunks(low))
    assert result.ratio("Ti", "O").value._lazy
    assert result.settings == eager.settings
    np.testing.assert_allclose(maps(result.compute()), maps(eager), rtol=1e-11)


@pytest.mark.expects("short_tail")
def test_a_large_map_is_surveyed_in_part_and_then_read_once():
    core, low = titanate((150, 130), low_loss="one", thickness=0.3, energy_range=(420, 620))
    signal, reads = counted(core, (5, 10, -1))
    result = hb.quantify(signal, low_loss=low)
    assert len(reads) == len(set(reads)) < signal.data.npartitions / 2
    reads.clear()
    repr(result), result.ratio("Ti", "O"), result.status, result.fine_structure("O", "edge")
    assert not reads
    result.compute()
    assert len(reads) == len(set(reads)) == signal.data.npartitions
    np.testing.assert_allclose(maps(result), maps(hb.quantify(core, low_loss=low)), rtol=1e-11)
    assert len(reads) == signal.data.npartitions


@pytest.mark.expects("short_tail")
def test_the_survey_finds_a_small_specimen_in_vacuum():
    core, low = titanate((100, 100), low_loss="one", thickness=0.3, energy_range=(420, 620))
    specimen = core.data[97, 3].copy()
    core.data[:] = 0
    core.data[97, 3] = specimen
    result = hb.quantify(core, low_loss=low)
    assert np.flatnonzero(result.status.data == 0).tolist() == [9703]


def test_crossed_chunks_are_read_again_rather_than_held(monkeypatch):
    core, low = titanate((12, 10))
    expected = maps(hb.quantify(core, low_loss=low))
    monkeypatch.setattr(chunks, "_HELD", 40_000)
    monkeypatch.setattr(chunks, "_PIECE", 30_000)
    slabs, columns = lazy(core, (12, 10, 50)), lazy(low, (12, 1, -1))
    whole = chunks.whole_spectra(slabs.data)
    for array in (whole, chunks.chunked_like(columns.data, whole)):
        assert np.prod(array.chunksize) * array.itemsize <= 30_000
        assert not any(array.dask.dependencies[array.name] & {slabs.data.name, columns.data.name})
    np.testing.assert_allclose(
        maps(hb.quantify(slabs, low_loss=columns).compute()), expected, 1e-11
    )


@given(
    st.lists(st.tuples(st.integers(1, 40), st.integers(1, 40)), min_size=1, max_size=3),
    st.integers(1, 3000),
)
def test_chunks_cover_the_map_within_the_limit(sizes, pixels):
    shape, native = zip(*sizes, strict=True)
    found = chunks.pixel_chunks(da.zeros((*shape, 2), chunks=(*native, 2)), pixels)
    assert tuple(map(sum, found)) == shape
    assert np.prod([max(c) for c in found]) <= pixels


def test_workers_make_no_difference():
    core, low = titanate((9, 11))
    one, many = (hb.quantify(core, low_loss=low, num_workers=n) for n in (1, 3))
    np.testing.assert_array_equal(maps(one), maps(many))


def test_progress_is_shown_only_when_asked_for(capsys):
    core, low = titanate()
    hb.quantify(core, low_loss=low, show_progressbar=False)
    assert capsys.readouterr() == ("", "")
    hb.quantify(core, low_loss=low, show_progressbar=True)
    assert "15/15" in capsys.readouterr().err


@pytest.fixture(scope="module")
def files(tmp_path_factory):
    folder = tmp_path_factory.mktemp("files")
    core, low = titanate((6, 7))
    for suffix in ("hspy", "zspy"):
        core.save(folder / f"core.{suffix}", chunks=(2, 3, 100))
        low.save(folder / f"low.{suffix}", chunks=(3, 2, 350))
    return folder, maps(hb.quantify(core, low_loss=low))


def check_files(folder, expected):
    for suffix in ("hspy", "zspy"):
        core, low = (hs.load(folder / f"{name}.{suffix}", lazy=True) for name in ("core", "low"))
        # Code that another process loads from Numba's cache sums in another order than fresh code.
        np.testing.assert_allclose(maps(hb.quantify(core, low_loss=low).compute()), expected, 1e-9)
    model = core.create_model(low_loss=low)
    model.multifit()
    np.testing.assert_allclose(maps(model.get_result()), expected, rtol=1e-7)


def test_threads_from_files(files):
    check_files(*files)


def test_processes_from_files(files):
    pool = ProcessPoolExecutor(1, dask.multiprocessing.get_context())
    with pool, dask.config.set(scheduler="processes", pool=pool):
        check_files(*files)


def test_distributed_from_files(files, tmp_path):
    options = {"n_workers": 1, "host": "127.0.0.1", "dashboard_address": None}
    with LocalCluster(**options) as cluster, Client(cluster):
        check_files(*files)
        core, low = (hs.load(files[0] / f"{name}.hspy", lazy=True) for name in ("core", "low"))
        hb.quantify(core, low_loss=low).save(tmp_path / "result.hspy")
    np.testing.assert_allclose(maps(hb.load(tmp_path / "result.hspy")), files[1], rtol=1e-9)
