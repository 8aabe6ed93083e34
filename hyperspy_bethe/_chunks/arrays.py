"""Cut arrays into chunks of whole spectra, without holding more than a few in memory."""

import math
import uuid
from typing import Any

import dask.array as da
import numpy as np

from hyperspy_bethe._arrays import AnyArray

Chunks = tuple[tuple[int, ...], ...]

#: The most bytes that rechunking may have to hold at once.
_HELD = 160 * 2**20
#: The size of the pieces that a larger block is read in.
_PIECE = 64 * 2**20


def is_lazy(array: AnyArray) -> bool:
    return isinstance(array, da.Array)


def whole_spectra(array: AnyArray) -> AnyArray:
    """Return a lazy array with one chunk along energy. One in memory is returned as it is."""
    if not is_lazy(array):
        return array
    spectrum = array.shape[-1] * array.itemsize
    if array.numblocks[-1] == 1 or math.prod(array.chunksize[:-1]) * spectrum <= _HELD:
        return array.rechunk({-1: -1})
    return _reread(array, pixel_chunks(array, max(_PIECE // spectrum, 1)))


def chunked_like(array: AnyArray, other: AnyArray) -> AnyArray:
    """Return the array in chunks of whole spectra, to be read together with `other`.

    If both are lazy, and their chunks cross so that pairing them would take too much memory, it is
    cut like `other`.
    """
    array = whole_spectra(array)
    if not (is_lazy(array) and is_lazy(other)) or array.ndim != other.ndim:
        return array
    both = np.maximum(array.chunksize[:-1], other.chunksize[:-1])
    spectrum = max(a.shape[-1] * a.itemsize for a in (array, other))
    if math.prod(map(int, both)) * spectrum <= max(
        _HELD, math.prod(other.chunksize) * other.itemsize
    ):
        return array
    return _reread(array, pixel_chunks(other, max(_PIECE // spectrum, 1)))


def pixel_chunks(array: AnyArray, pixels: int) -> Chunks:
    """Return navigation chunks of at most `pixels` pixels.

    Each is made of whole chunks of the array, or is one of the equal parts of a chunk.
    """
    shape = array.shape[:-1]
    own = array.chunks[:-1] if is_lazy(array) else tuple((size,) for size in shape)
    sizes = [max(chunks) for chunks in own]
    chunks = list(own)
    if math.prod(sizes) > pixels:
        for axis in range(len(shape)):
            longest = max(pixels // math.prod(sizes[axis + 1 :]), 1)
            chunks[axis] = tuple(part for size in own[axis] for part in equal_parts(size, longest))
            sizes[axis] = max(chunks[axis])
            if math.prod(sizes) <= pixels:
                break
    else:
        for axis in reversed(range(len(shape))):
            merged = pixels // math.prod(sizes)
            chunks[axis] = tuple(
                sum(own[axis][i : i + merged]) for i in range(0, len(own[axis]), merged)
            )
            sizes[axis] = max(chunks[axis])
    return tuple(chunks)


def equal_parts(size: int, longest: int) -> list[int]:
    """Split `size` into the fewest nearly equal lengths that do not exceed `longest`."""
    count = -(-size // longest)
    return [size // count + (i < size % count) for i in range(count)]


def in_chunks(array: AnyArray, chunks: Chunks) -> da.Array:
    """Return a dask array of whole spectra with these navigation chunks.

    Unlike `dask.array.from_array`, it does not copy a NumPy array.
    """
    chunks = (*chunks, (array.shape[-1],))
    if is_lazy(array):
        return array.rechunk(chunks)
    name = f"spectra-{uuid.uuid4().hex}"
    keys = np.ndindex(*map(len, chunks))
    slices = da.core.slices_from_chunks(chunks)
    graph = {(name, *key): array[index] for key, index in zip(keys, slices, strict=True)}
    return da.Array(graph, name, chunks, dtype=array.dtype)


class Source:
    """What `dask.array.from_array` needs to know of an array."""

    def __init__(self, array: AnyArray) -> None:
        self.array = array
        self.shape, self.dtype, self.ndim = array.shape, array.dtype, array.ndim

    def lazy(self, chunks: Any) -> da.Array:
        """Return a dask array that reads this one by slices."""
        meta = np.empty((0,) * self.ndim, self.dtype)
        return da.from_array(self, chunks, name=False, fancy=False, meta=meta)


class _Recomputed(Source):
    """A lazy array that computes each piece anew when it is read.

    So the chunks that a piece crosses need not be kept for other pieces.
    """

    def __getitem__(self, index: Any) -> AnyArray:
        return self.array[index].compute(scheduler="synchronous")


def _reread(array: da.Array, chunks: Chunks) -> da.Array:
    """Rechunk a lazy array in little memory, at the cost of reading its chunks repeatedly."""
    return _Recomputed(array).lazy((*chunks, -1))
