"""A ``.zspy`` folder whose paths are no longer while it is written than afterwards."""

from pathlib import Path
from typing import Any

from numcodecs.compat import ensure_contiguous_ndarray_like
from zarr.storage import DirectoryStore


class ZspyDraft(DirectoryStore):
    """A Zarr store that writes each file directly under its final name.

    Zarr itself writes it under a name 41 characters longer, so that nobody reads half of it. But
    nobody reads a draft, and Windows allows a path only 260 characters.
    """

    def __init__(self, path: Path) -> None:
        super().__init__(str(path), dimension_separator="/")

    def __setitem__(self, key: str, value: Any) -> None:
        path = Path(self.path, key)
        path.parent.mkdir(parents=True, exist_ok=True)
        path.write_bytes(ensure_contiguous_ndarray_like(value))
