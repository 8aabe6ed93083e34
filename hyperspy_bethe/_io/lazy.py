"""Tie lazy data to the file that they were opened from, in any folder and in any process.

A lazy signal reads its file later, and perhaps elsewhere. Left to itself it would read whatever has
that name by then, and a worker that finds nothing would die before it could say so.
"""

import copy
import os
import pickle
import zlib
from collections.abc import Callable, Iterator
from contextlib import contextmanager, suppress
from dataclasses import dataclass
from pathlib import Path
from typing import Any

import dask.array as da
import h5py
from dask.highlevelgraph import HighLevelGraph

from hyperspy_bethe._arrays import AnyArray
from hyperspy_bethe._chunks.arrays import Source, is_lazy

#: A file's fingerprint is of its size, and of this many evenly spread pieces of this many bytes.
_PIECES, _PIECE_BYTES = 5, 4096
#: The fingerprint of a file that is open, but whose path is not known. No file has it.
_ELSEWHERE = -1


@dataclass(frozen=True)
class OpenedFile:
    """An absolute path, and a fingerprint of what was there when it was opened, if it is known."""

    path: Path
    fingerprint: int | None

    @classmethod
    def at(cls, path: Path) -> "OpenedFile":
        try:
            return cls(path.absolute(), _fingerprint(path))
        except OSError:  # Windows lets nobody else read an HDF5 file that is open for writing.
            return cls(path.absolute(), None)

    def check(self) -> None:
        """Raise unless the same file is still there."""
        try:
            found = _fingerprint(self.path)
        except OSError as error:
            raise _unreachable(self.path, error.strerror) from None
        if self.fingerprint not in (None, found):
            raise OSError(
                f"{self.path} is not the file that was opened: it has changed since, or a worker "
                "has another one there. Open it again."
            )


def _fingerprint(path: Path) -> int:
    with path.open("rb") as file:
        total = size = os.fstat(file.fileno()).st_size
        for k in range(_PIECES):
            file.seek(max(size - _PIECE_BYTES, 0) * k // (_PIECES - 1))
            total = zlib.crc32(file.read(_PIECE_BYTES), total % 2**32)
    return total


def _unreachable(path: Path, reason: object) -> OSError:
    return OSError(
        f"{path} cannot be opened ({reason}). A file that is read lazily must stay where it is, "
        "and every worker must see it under that path."
    )


@contextmanager
def _naming(path: Path) -> Iterator[None]:
    """Say which file it is whose chunk cannot be decoded."""
    try:
        yield
    except (OSError, RuntimeError, ValueError) as error:
        if str(path) in str(error):
            raise
        raise ValueError(f"{path} is damaged ({error}). Copy it again.") from error


class HDF5Array(Source):
    """An HDF5 dataset that any process can read.

    While the dataset's own file is open it is read from there. Otherwise, and in other processes,
    the file is opened for each read.
    """

    def __init__(self, dataset: h5py.Dataset, file: OpenedFile | None = None) -> None:
        super().__init__(dataset)
        self.name, self._file = dataset.name, file or OpenedFile.at(Path(dataset.file.filename))

    @property
    def file(self) -> h5py.File:
        """The open file, which HyperSpy's `close_file` asks for."""
        return self.array.file

    def __getstate__(self) -> dict[str, Any]:
        return vars(self) | {"array": None}

    def __getitem__(self, index: Any) -> AnyArray:
        path = self._file.path
        with _naming(path):
            if self.array:  # A dataset is false once its file is closed.
                return self.array[index]
            self._file.check()
            try:
                file = h5py.File(path, "r", locking=False)
            except OSError:  # This process has it open already, and then the flags must match.
                file = h5py.File(path, "r")
            with file:
                return file[self.name][index]


class _ZarrArray(Source):
    """A Zarr array that a worker opens when it reads it, and not while it receives its task."""

    def __init__(self, array: Any) -> None:
        super().__init__(array)
        self._path, self._pickled = Path(array.store.path), pickle.dumps(array)
        self._description = self._path / array.path / ".zarray"
        chunks = (own for own in self._description.parent.rglob("[0-9]*") if own.is_file())
        #: It tells another folder of the same name from this one.
        self._one_chunk = next(map(OpenedFile.at, chunks), None)

    def __getstate__(self) -> dict[str, Any]:
        return vars(self) | {"array": None}

    def __getitem__(self, index: Any) -> AnyArray:
        # Zarr would take the chunks of a folder that is gone for empty ones.
        if not (self._description.exists() or self._path.is_file()):
            raise _unreachable(self._path, "No such file or directory")
        with _naming(self._path):
            if self.array is None:
                self.array = pickle.loads(self._pickled)
            values = self.array[index]
        if self._one_chunk:  # After the read, so that a damaged folder is called that.
            self._one_chunk.check()
        return values


@dataclass(frozen=True)
class _MappedRead:
    """RosettaSciIO's `read` of one chunk of a raw file, which it opens by name each time."""

    read: Callable[..., AnyArray]
    opened: OpenedFile

    def __call__(self, *arguments: Any, **options: Any) -> AnyArray:
        self.opened.check()
        with _naming(self.opened.path):
            return self.read(*arguments, **options | {"file": self.opened.path})


def data_of(signal: Any) -> AnyArray:
    """Return a signal's data. Lazy ones are tied to their files, and can be sent to any worker."""
    data = signal.data
    if not is_lazy(data):
        return data
    layers = {name: _tied(name, layer, signal) for name, layer in data.dask.layers.items()}
    graph = HighLevelGraph(layers, data.dask.dependencies)
    return da.Array(graph, data.name, data.chunks, meta=data._meta)


def without_open_files(data: AnyArray) -> AnyArray:
    """Return the data, read now if their reader can only read them whole, as that of TIFF does.

    It would keep the file open until then, and an open file cannot be sent to a worker.
    """
    whole = is_lazy(data) and any(str(name).startswith("from-value") for name in data.dask.layers)
    return data.persist(scheduler="synchronous") if whole else data


def source_of(name: Any, layer: Any) -> Any:
    """Return the array that `dask.array.from_array` put in this layer of a graph, or None."""
    return layer.get(name) if str(name).startswith("original-") else None


def _tied(name: Any, layer: Any, signal: Any) -> Any:
    """Return a layer of the signal's graph, made safe if it is one that reads a file."""
    source, task = source_of(name, layer), getattr(layer, "task", None)
    if isinstance(source, h5py.Dataset) and source:
        return {name: HDF5Array(source, _file_of(source, signal))}
    if type(source).__module__ == "zarr.core" and _is_local(source.store):
        return {name: _ZarrArray(source)}
    if task and getattr(getattr(task, "func", None), "__name__", "") == "slice_memmap":
        read = _MappedRead(task.func, OpenedFile.at(_located(task.kwargs["file"], signal)))
        layer = copy.copy(layer)
        layer.task = type(task)(task.key, read, *task.args, **task.kwargs)
        vars(layer).pop("_cached_dict", None)  # It holds the former tasks, if they were ever run.
    return layer


def _is_local(store: Any) -> bool:
    from zarr.storage import DirectoryStore, ZipStore

    return isinstance(store, DirectoryStore | ZipStore)


def _located(name: str | os.PathLike[str], signal: Any) -> Path:
    """Return where a file is. HyperSpy keeps its name as it was typed, but notes the folder."""
    path, noted = Path(name), signal.tmp_parameters
    if not path.is_absolute() and noted.get_item("original_filename") == path.stem:
        folder = Path(noted.original_folder)
        typed = [part for part in path.parent.parts if part != ".."]
        if not typed or list(folder.parts[-len(typed) :]) == typed:
            return folder / path.name
    return path.absolute()


def _file_of(dataset: h5py.Dataset, signal: Any) -> OpenedFile:
    """Return the file of an open dataset. A relative name may by now be that of another file."""
    name = dataset.file.filename
    path = _located(name, signal)
    if not os.path.isabs(name):
        with suppress(OSError, NotImplementedError):
            if not os.path.samestat(os.fstat(dataset.file.id.get_vfd_handle()), path.stat()):
                return OpenedFile(path, _ELSEWHERE)
    return OpenedFile.at(path)
