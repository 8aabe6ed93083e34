"""The formats that RosettaSciIO reads as they are."""

from pathlib import Path
from typing import Any

import h5py
import hyperspy.api as hs
from rsciio import IO_PLUGINS

from .hdf5_checks import check_links
from .lazy import source_of


def formats_of(path: Path) -> list[str]:
    """Return the names of the readers that claim the file's suffix."""
    suffix = path.suffix[1:].lower()
    return [own["name"] for own in IO_PLUGINS if suffix in map(str.lower, own["file_extensions"])]


def load(path: Path, lazy: bool, file_format: str | None = None, **options: Any) -> list[Any]:
    """Return a file's signals. Without a `file_format`, each reader of its suffix is tried."""
    # HyperSpy takes a Path literally, and a string as a pattern.
    source: Any = path
    if path.is_dir():
        from .zspy import CheckedZspy

        source = CheckedZspy(path)
    elif h5py.is_hdf5(path):
        check_links(path)
    failures = []
    for name in [file_format] if file_format else formats_of(path):
        try:
            loaded = hs.load(source, lazy=lazy, file_format=name, **options)
        except Exception as error:  # Each reader fails in its own way.
            failures.append(error)
        else:
            return loaded if isinstance(loaded, list) else [loaded]
    raise failures[0]


def close(signals: list[Any]) -> None:
    """Close the HDF5 files of lazy signals. Windows can neither move nor delete an open one."""
    for signal in signals:
        for name, layer in getattr(getattr(signal.data, "dask", None), "layers", {}).items():
            source = source_of(name, layer)
            if isinstance(source, h5py.Dataset) and source:  # It is false once it is closed.
                source.file.close()
