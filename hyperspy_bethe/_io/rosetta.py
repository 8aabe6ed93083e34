"""The formats that RosettaSciIO reads as they are."""

from contextlib import suppress
from pathlib import Path
from typing import Any

import h5py
import hyperspy.api as hs
from rsciio import IO_PLUGINS

from .lazy import source_of


def formats_of(path: Path) -> list[str]:
    """Return the names of the readers that claim the file's suffix."""
    suffix = path.suffix[1:].lower()
    return [own["name"] for own in IO_PLUGINS if suffix in map(str.lower, own["file_extensions"])]


def load(path: Path, lazy: bool, file_format: str | None = None, **options: Any) -> list[Any]:
    """Return a file's signals. Without a `file_format`, each reader of its suffix is tried."""
    *others, last = [file_format] if file_format else formats_of(path)
    for other in others:
        with suppress(Exception):  # Each reader fails in its own way.
            return load(path, lazy, other, **options)
    # HyperSpy takes a Path literally, and a string as a pattern.
    source: Any = path
    if path.is_dir():
        from .zspy import CheckedZspy

        source = CheckedZspy(path)
    loaded = hs.load(source, lazy=lazy, file_format=last, **options)
    return loaded if isinstance(loaded, list) else [loaded]


def open_datasets(signals: list[Any]) -> list[h5py.Dataset]:
    """Return the HDF5 datasets that these signals have yet to read, as they were loaded."""
    graphs = [getattr(getattr(signal.data, "dask", None), "layers", {}) for signal in signals]
    sources = (source_of(name, layer) for graph in graphs for name, layer in graph.items())
    return [source for source in sources if isinstance(source, h5py.Dataset)]


def close(signals: list[Any]) -> None:
    """Close the HDF5 files of lazy signals. Windows can neither move nor delete an open one."""
    for dataset in open_datasets(signals):
        if dataset:  # It is false once it is closed.
            dataset.file.close()
