"""Windows allows a path 259 characters, and a folder 247. Here its limit is put in by hand."""

import io
import os
from pathlib import Path

import numpy as np
import pytest
from samples import maps, titanate

import hyperspy_bethe as hb
from hyperspy_bethe._io import writing


@pytest.fixture(scope="module")
def spectra():
    return titanate((2,))


@pytest.fixture
def room(tmp_path, monkeypatch):
    """Allow this many characters after `tmp_path`, and fail beyond as Windows does."""

    def limit(characters):
        longest = len(str(tmp_path)) + characters
        monkeypatch.setattr(writing, "_longest_path", lambda: longest)

        def watch(module, name, spare):
            function = getattr(module, name)

            def watched(*arguments, **options):
                for path in map(str, arguments):
                    if path.startswith(str(tmp_path)) and len(path) + spare > longest:
                        raise FileNotFoundError(path)
                return function(*arguments, **options)

            monkeypatch.setattr(module, name, watched)

        for module, name, spare in ((os, "mkdir", 12), (os, "replace", 0), (io, "open", 0)):
            watch(module, name, spare)

    return limit


def test_a_store_needs_97_characters(spectra, tmp_path, room, monkeypatch):
    core, low = spectra
    room(len("/fit.zspy") + 97)
    ranges = [core.isig[:505.0], core.isig[470.0:]]
    stored = hb.quantify(ranges, low_loss=low, store=tmp_path / "fit.zspy")
    assert (tmp_path / "fit.zspy" / "1.zspy").is_dir()
    np.testing.assert_array_equal(maps(hb.load(tmp_path / "fit.zspy")), maps(stored))

    monkeypatch.setattr("hyperspy_bethe._api.quantify.detect", None)
    with pytest.raises(ValueError, match=r"Windows leaves room for \d+ here. Choose a folder"):
        hb.quantify(core, low_loss=low, store=tmp_path / "fit2.zspy")
    assert [path.name for path in tmp_path.iterdir()] == ["fit.zspy"]


@pytest.mark.parametrize(("suffix", "inside"), [(".zspy", 66), (".hspy", 0)])
def test_a_result_with_a_long_name_needs_no_room_for_its_draft(tmp_path, room, suffix, inside):
    result = hb.load(Path(__file__).parent / "format_2" / "result.hspy")
    name = 25 * "x" + suffix
    room(1 + len(name) + inside)
    for _ in range(2):
        result.save(tmp_path / name, overwrite=True)
    np.testing.assert_array_equal(maps(hb.load(tmp_path / name)), maps(result))
    with pytest.raises(ValueError, match="Windows leaves room"):
        result.save(tmp_path / f"x{name}")
    assert [path.name for path in tmp_path.iterdir()] == [name]
