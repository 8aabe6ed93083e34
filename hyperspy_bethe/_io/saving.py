"""Save a signal in one of HyperSpy's two formats, at a path where nobody reads it yet."""

import io
from pathlib import Path
from typing import Any

from hyperspy.misc.utils import get_object_package_info
from rsciio.hspy import file_writer

from hyperspy_bethe._chunks.arrays import is_lazy


class _InMemory(io.BytesIO):
    """A file in memory, with the path that it is meant for, which RosettaSciIO asks for."""

    def __init__(self, path: Path) -> None:
        super().__init__()
        self._path = path

    def __fspath__(self) -> str:
        return str(self._path)


def save_signal(signal: Any, draft: Path) -> None:
    """Write a ``.zspy`` folder with its checksums, or a ``.hspy`` file of data in memory."""
    if draft.suffix == ".zspy":
        from .zspy import ZspyDraft, write_checksums

        chunks = signal.data.chunksize if is_lazy(signal.data) else None
        options = {"chunks": chunks, "show_progressbar": False, "consolidate": False}
        signal.save(ZspyDraft(draft), overwrite=True, **options)
        write_checksums(draft)
    else:
        # HDF5 ends the whole process if the disk is full, so it never gets to see the disk.
        file, content = _InMemory(draft), signal._to_dictionary(add_models=True)
        file_writer(file, content | {"package_info": get_object_package_info(signal)})
        draft.write_bytes(file.getbuffer())
