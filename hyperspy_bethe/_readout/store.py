"""Keep a long job's finished blocks on disk, so that it can resume.

Each block is a file that appears in one step, with a checksum of the data it was fitted to. A job
that is killed at any moment therefore leaves only whole blocks.
"""

import json
import os
import shutil
import uuid
import zipfile
import zlib
from collections.abc import Callable, Iterator
from contextlib import AbstractContextManager, contextmanager, suppress
from functools import partial
from pathlib import Path
from typing import Any

import dask.array as da
import numpy as np

from hyperspy_bethe._arrays import AnyArray
from hyperspy_bethe._chunks.arrays import Chunks, is_lazy
from hyperspy_bethe._chunks.compute import Run, stream
from hyperspy_bethe._data.pixels import Pixels
from hyperspy_bethe._io.stores import (
    LOCK,
    MANIFEST,
    UNFINISHED,
    holding,
    is_damaged,
    is_unfinished,
    manifest_of,
)
from hyperspy_bethe._io.versions import FORMAT
from hyperspy_bethe._io.writing import needing_room

from .map_fit import Blocks

#: How many characters below a store its result is drafted.
DRAFT_DEPTH = len(f"/{UNFINISHED}/123456.zspy")

BlockId = tuple[int, ...]
Fit = Callable[[], AnyArray]


def fit_to_store(
    blocks: Blocks,
    store: Path,
    identity: str,
    write: Callable[[da.Array, Path], None],
    run: Run,
) -> None:
    """Check the blocks that the store has, fit those it lacks, and turn it into the result.

    The `identity` must differ between jobs that differ in anything but the per-pixel data.
    `write(records, path)` saves the result as a folder.
    """
    _open(store, identity, blocks.chunks)
    with _writing(store):
        if not is_of_these_pixels(store, blocks, run):
            raise other_store_error(store, "data")
        if _is_done(store):
            return
        chunks: Chunks = tuple(map(tuple, manifest_of(store)["chunks"]))
        checksums = _fit_missing(blocks, chunks, store / UNFINISHED, run)
        meta = np.empty((0,) * len(chunks), blocks.record_type)
        records = da.map_blocks(
            _load,
            store / UNFINISHED,
            chunks=chunks,
            dtype=meta.dtype,
            meta=meta,
            name=uuid.uuid4().hex,
        )
        _finish(store, checksums, partial(write, records))


def gather_in_store(
    store: Path, identity: str, fit: Callable[[], AnyArray], write: Callable[[da.Array, Path], None]
) -> None:
    """Run `fit`, which keeps several jobs in stores inside this one, and write their result."""
    _open(store, identity, ())
    with _writing(store):
        records = fit()
        if not _is_done(store):
            _finish(store, [], partial(write, records))


def _no_room(store: Path) -> AbstractContextManager[None]:
    return needing_room(store, "Make room, and the same call resumes the fit.")


@contextmanager
def _writing(store: Path) -> Iterator[None]:
    with _no_room(store), holding(store):
        yield


def _is_done(store: Path) -> bool:
    """Return whether the store has its result. One that is damaged has to be made again."""
    return not (is_unfinished(store) or is_damaged(store))


def _fit_missing(work: Blocks, chunks: Chunks, folder: Path, run: Run) -> list[int]:
    """Fit the blocks that are not whole in `folder`, and return the checksums of all."""
    folder.mkdir(exist_ok=True)
    blocks = list(np.ndindex(*map(len, chunks)))
    done = _checksums(folder, blocks)
    missing = [block for block in blocks if block not in done]
    stream(work.over(_fit_and_keep, chunks, bool, folder), lambda *_: None, run, missing)
    done = _checksums(folder, blocks)
    if len(done) < len(blocks):
        raise _unseen(folder)
    return list(done.values())


def _unseen(folder: Path) -> OSError:
    return OSError(
        f"A worker cannot write to {folder.parent}. Every worker must see that folder, and it must "
        "stay where it is."
    )


def _finish(store: Path, checksums: list[int], write: Callable[[Path], None]) -> None:
    """Write the result as a draft, move it into the store, and delete the blocks."""
    folder = store / UNFINISHED
    draft = folder / f"{uuid.uuid4().hex[:6]}.zspy"
    try:
        write(draft)
    except BaseException:
        shutil.rmtree(draft, ignore_errors=True)
        raise
    # The manifest moves last: until it has, the store is unfinished and keeps all its blocks.
    parts = sorted(draft.iterdir(), reverse=True)
    (draft / MANIFEST).write_text(json.dumps(manifest_of(store) | {"checksums": checksums}))
    for part in [*parts, draft / MANIFEST]:
        shutil.rmtree(store / part.name, ignore_errors=True)
        os.replace(part, store / part.name)
    shutil.rmtree(folder, ignore_errors=True)


def is_of_these_pixels(store: Path, work: Blocks, run: Run) -> bool:
    """Return whether the store's blocks were fitted to these data. That reads those pixels."""
    manifest, same = manifest_of(store), []
    chunks: Chunks = tuple(map(tuple, manifest.get("chunks", ())))
    if tuple(map(sum, chunks)) != work.pixels.counts.shape[:-1]:
        return False
    blocks = list(np.ndindex(*map(len, chunks)))
    if "checksums" in manifest:
        done = dict(zip(blocks, manifest["checksums"], strict=True))
    else:
        done = _checksums(store / UNFINISHED, blocks)
    matches = work.over(_matches, chunks, bool, done)
    stream(matches, lambda _, block: same.append(block.all()), run, done)
    return all(same)


def other_store_error(store: Path, what: str) -> ValueError:
    """Return the error for a store that was made from other data or settings, as `what` says."""
    return ValueError(
        f"{store} was made from other {what}, and is left as it is. Name a new store, or delete it."
    )


def _open(store: Path, identity: str, chunks: Chunks) -> None:
    """Create the store if need be. One that is another job's, or no store, is refused."""
    if not store.exists() or (store.is_dir() and not any(store.iterdir())):
        with _no_room(store):
            _create(store, {"format": FORMAT, "identity": identity, "chunks": chunks})
    if not (manifest := manifest_of(store)):
        lost = any((store / name).exists() for name in (MANIFEST, UNFINISHED, LOCK))
        fault = f"has lost its file {MANIFEST}" if lost else "exists and is not the store of a fit"
        raise ValueError(f"{store} {fault}, so it is left as it is. Name a new store.")
    if manifest["identity"] != identity:
        raise other_store_error(store, "data or settings, or by another version")


def _create(store: Path, manifest: dict[str, Any]) -> None:
    """Make a store appear in one step, unless another process is quicker."""
    draft = store.with_name(f".draft-{uuid.uuid4().hex[:12]}")
    try:
        (draft / UNFINISHED).mkdir(parents=True)
        (draft / MANIFEST).write_text(json.dumps(manifest))
        with suppress(FileNotFoundError):
            store.rmdir()
        draft.rename(store)
    except OSError:
        if not manifest_of(store):
            raise
    finally:
        shutil.rmtree(draft, ignore_errors=True)


def _path(folder: Path, block_id: BlockId) -> Path:
    return folder / f"{'-'.join(map(str, block_id))}.npz"


def _checksums(folder: Path, blocks: list[BlockId]) -> dict[BlockId, int]:
    """Return, for each block whose file is whole, the checksum of the data it was fitted to."""
    found = {}
    for block in blocks:
        # One that is missing is fitted again, as is one that is damaged in any of ZIP's many ways.
        with (
            suppress(Exception),
            zipfile.ZipFile(_path(folder, block)) as archive,
            archive.open("checksum.npy") as file,
        ):
            if "records.npy" in archive.namelist() and archive.testzip() is None:
                found[block] = int(np.load(file))
    return found


def _checksum(pixels: Pixels) -> int:
    total = 0
    for array in (own for own in pixels if own is not None):
        for slab in _slabs(array):
            total = zlib.crc32(np.ascontiguousarray(slab).data, total)
    return total


def _slabs(array: AnyArray) -> Iterator[AnyArray]:
    """Yield an array in parts along its first axis, since a tile may not fit in memory."""
    if not is_lazy(array):
        yield from array if array.ndim > 2 else [array]
        return
    for k in range(array.numblocks[0]):
        yield array.blocks[k].compute(scheduler="synchronous")


def _matches(block_id: BlockId, pixels: Pixels, fit: Fit, done: dict[BlockId, int]) -> AnyArray:
    return np.full((1,) * len(block_id), _checksum(pixels) == done[block_id])


def _fit_and_keep(block_id: BlockId, pixels: Pixels, fit: Fit, folder: Path) -> AnyArray:
    if not folder.is_dir():
        raise _unseen(folder)
    draft, records = folder / f"{uuid.uuid4().hex}.draft.npz", fit()
    try:
        np.savez(draft, records=records, checksum=_checksum(pixels))
        os.replace(draft, _path(folder, block_id))
    finally:
        draft.unlink(missing_ok=True)
    return np.ones(records.shape, bool)


def _load(folder: Path, block_id: BlockId = ()) -> AnyArray:
    with np.load(_path(folder, block_id)) as file:
        return file["records"]
