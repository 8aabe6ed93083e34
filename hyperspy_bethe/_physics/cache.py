"""A per-user store of computed arrays. Whatever goes wrong with it only costs time."""

import contextlib
import logging
import os
import uuid
from collections.abc import Callable
from pathlib import Path

import numpy as np
import platformdirs

from .._arrays import AnyArray

_logger = logging.getLogger(__name__)

Arrays = dict[str, AnyArray]


def cache_folder() -> Path:
    chosen = os.environ.get("HYPERSPY_BETHE_CACHE")
    if chosen:
        return Path(chosen).expanduser()
    return platformdirs.user_cache_path("hyperspy_bethe", appauthor=False)


def cached(key: str, names: set[str], compute: Callable[[], Arrays]) -> Arrays:
    """The arrays of these `names` stored under `key`; else those of `compute`, which are stored."""
    path = cache_folder() / f"{key}.npz"
    arrays = fetch(path, names)
    if arrays is None:
        arrays = compute()
        store(path, arrays)
    return arrays


def fetch(path: Path, names: set[str]) -> Arrays | None:
    try:
        # NumPy would leave a file open that it fails to parse, and Windows could not replace it.
        with path.open("rb") as file, np.load(file, allow_pickle=False) as archive:
            return {name: archive[name] for name in names}
    except Exception as error:  # A damaged archive raises almost anything; its CRC sees bit rot.
        _logger.debug("%s could not be read: %r", path, error)
        return None


def store(path: Path, arrays: Arrays) -> None:
    """Write under a unique name and then rename, so that no reader sees half a file."""
    draft = path.with_suffix(f".{uuid.uuid4().hex}.tmp")
    try:
        path.parent.mkdir(parents=True, exist_ok=True)
        with draft.open("wb") as file:
            np.savez(file, **arrays)
        # On Windows this fails while another process reads the file, which then is there already.
        draft.replace(path)
    except OSError as error:
        _logger.info("Could not cache %s (%s). HYPERSPY_BETHE_CACHE moves the cache.", path, error)
    finally:
        with contextlib.suppress(OSError):
            draft.unlink()
