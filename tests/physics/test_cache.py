import errno
import re
from concurrent.futures import ThreadPoolExecutor
from pathlib import Path
from unittest.mock import Mock

import numpy as np
import pytest
import scipy

from hyperspy_bethe._physics import atomic_store
from hyperspy_bethe._physics.cache import cache_folder, cached
from hyperspy_bethe._physics.theories import Theory

VALUES = np.arange(20_000.0)


@pytest.fixture(autouse=True)
def folder(tmp_path, monkeypatch):
    monkeypatch.setenv("HYPERSPY_BETHE_CACHE", str(tmp_path))
    return tmp_path


@pytest.fixture
def compute():
    return Mock(return_value={"a": VALUES})


def fetch(compute):
    np.testing.assert_array_equal(cached("key", {"a"}, compute)["a"], VALUES)


def test_default_folder(monkeypatch):
    monkeypatch.delenv("HYPERSPY_BETHE_CACHE")
    assert "hyperspy_bethe" in cache_folder().parts


def flip_a_bit(path):
    content = bytearray(path.read_bytes())
    content[len(content) // 2] ^= 1
    path.write_bytes(content)


@pytest.mark.parametrize(
    "damage",
    [
        flip_a_bit,
        lambda path: path.write_bytes(b""),
        lambda path: path.write_bytes(path.read_bytes()[:5000]),
        lambda path: path.write_text("something else"),
        lambda path: np.savez(path, b=VALUES),
        lambda path: np.savez(path, a=np.array([None])),
    ],
    ids=["bit", "empty", "truncated", "foreign", "other names", "pickle"],
)
def test_damaged_file_is_replaced(folder, compute, damage):
    fetch(compute)
    damage(folder / "key.npz")
    fetch(compute)
    fetch(compute)
    assert compute.call_count == 2


def test_folder_that_cannot_be_made(folder, compute, monkeypatch):
    (folder / "file").touch()
    monkeypatch.setenv("HYPERSPY_BETHE_CACHE", str(folder / "file" / "cache"))
    fetch(compute)


def test_refused_rename_leaves_nothing_behind(folder, compute, monkeypatch):
    monkeypatch.setattr(Path, "replace", Mock(side_effect=PermissionError))
    fetch(compute)
    assert not list(folder.iterdir())


def test_concurrent_writers(folder, compute):
    with ThreadPoolExecutor(8) as pool:
        list(pool.map(fetch, 32 * [compute]))
    assert [path.name for path in folder.iterdir()] == ["key.npz"]
    fetch(Mock(side_effect=AssertionError))


def test_gos_is_computed_once_for_each_version_of_the_code(monkeypatch):
    spy = Mock(wraps=atomic_store.atomic_gos)
    monkeypatch.setattr(atomic_store, "atomic_gos", spy)
    from_disk = atomic_store._stored.__wrapped__
    first, second = (from_disk(10, 1, 0, Theory()) for _ in range(2))
    assert spy.call_count == 1
    np.testing.assert_array_equal(first["continuum-1"], second["continuum-1"])
    monkeypatch.setattr(atomic_store, "_version", lambda: "other")
    from_disk(10, 1, 0, Theory())
    assert spy.call_count == 2


def test_the_version_covers_the_tools_and_every_module_behind_the_gos(monkeypatch):
    folder = Path(atomic_store.__file__).parent
    # `gos` holds the result, and its own imports serve only to integrate that.
    for name in {*atomic_store._SOURCES} - {"atomic_store", "gos"}:
        imported = re.findall(r"from \.(\w+) import", (folder / f"{name}.py").read_text("utf-8"))
        assert {*imported} <= {*atomic_store._SOURCES}
    versions = {atomic_store._version()}
    for tool in (np, scipy):
        monkeypatch.setattr(tool, "__version__", "other")
        versions.add(atomic_store._version())
    assert len(versions) == 3


def test_full_disk(folder, compute, monkeypatch):
    monkeypatch.setattr(np, "savez", Mock(side_effect=OSError(errno.ENOSPC, "No space left")))
    fetch(compute)
    assert not list(folder.iterdir())
