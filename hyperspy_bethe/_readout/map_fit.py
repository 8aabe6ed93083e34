"""Fit a map block by block, as a lazy array of records."""

import math
import uuid
from collections.abc import Callable
from dataclasses import dataclass, replace
from functools import partial
from typing import Any, Protocol

import dask
import dask.array as da
import dask.local
import dask.threaded
import numpy as np
from dask.system import CPU_COUNT

from hyperspy_bethe._arrays import AnyArray
from hyperspy_bethe._chunks.arrays import Chunks, in_chunks, is_lazy, pixel_chunks
from hyperspy_bethe._chunks.threads import one_blas_thread
from hyperspy_bethe._data.pixels import Pixels
from hyperspy_bethe._solver.block import fit_block
from hyperspy_bethe._solver.job import Job

#: A task reads at most this many bytes, so that it takes seconds and Ctrl-C is heard.
_TASK_BYTES = 32 * 2**20
#: Spectra in memory are not copied, so their tasks are this many times as large, to save set-up.
_MORE_IN_MEMORY = 3
#: The most pixels in a task if each needs several factorisations of its own.
_POISSON_PIXELS = 128
#: Tasks are split for other cores down to this many pixels, or this many if pixels differ in class.
_FEWEST_PIXELS, _FEWEST_COSTLY_PIXELS = 256, 8


def task_chunks(job: Job, pixels: Pixels) -> Chunks:
    """Return the blocks of pixels that a map is fitted in, one for each task.

    They are small enough to take seconds, and to give every core several if the map allows.
    """
    given = [array for array in pixels if array is not None]
    size = _TASK_BYTES // (sum(a.shape[-1] * a.itemsize for a in given) + job.record_type.itemsize)
    size *= 1 if any(map(is_lazy, given)) else _MORE_IN_MEMORY
    size = min(size, _POISSON_PIXELS) if job.poisson else size
    costly = job.poisson or pixels.low_loss is not None or pixels.variance is not None
    smallest = _FEWEST_COSTLY_PIXELS if costly else _FEWEST_PIXELS
    shared_out = math.prod(pixels.counts.shape[:-1]) // (8 * CPU_COUNT)
    guide = next(filter(is_lazy, given), pixels.counts)
    return pixel_chunks(guide, max(min(size, max(shared_out, smallest)), 1))


class Blocks(Protocol):
    """A map's pixels, and the way to fit them block by block."""

    @property
    def pixels(self) -> Pixels: ...

    @property
    def record_type(self) -> np.dtype: ...

    @property
    def chunks(self) -> Chunks:
        """The blocks that suit it."""

    def over(
        self, function: Callable[..., AnyArray], chunks: Chunks, dtype: Any, *arguments: Any
    ) -> da.Array:
        """Lazily call `function(block_id, pixels, fit, *arguments)` for each block.

        It returns a value per pixel. `fit()` gives the block's records.
        """


@dataclass(frozen=True, eq=False)
class PlainBlocks:
    """The `Blocks` of pixels that are each fitted on their own."""

    job: Job
    pixels: Pixels

    @property
    def record_type(self) -> np.dtype:
        return self.job.record_type

    @property
    def chunks(self) -> Chunks:
        return task_chunks(self.job, self.pixels)

    def over(
        self, function: Callable[..., AnyArray], chunks: Chunks, dtype: Any, *arguments: Any
    ) -> da.Array:
        # The job is copied, so that the factors which it gathers go with the graph.
        present = tuple(array is not None for array in self.pixels)
        call = _Call(function, replace(self.job), present, arguments)
        return _over_blocks(call, self.pixels, chunks, dtype)


def _over_blocks(call: "_Call", pixels: Pixels, chunks: Chunks, dtype: Any) -> da.Array:
    arrays = [in_chunks(array, chunks) for array in pixels if array is not None]
    axes = tuple(range(len(chunks)))
    ids = np.moveaxis(np.indices(tuple(map(len, chunks))), 0, -1)
    arrays.append(in_chunks(ids, tuple((1,) * len(sizes) for sizes in chunks)))
    # One key for the whole graph, in place of a copy in every task.
    shared = dask.delayed(
        call,
        name=f"job-{uuid.uuid4().hex}",
        traverse=False,
    )
    indexed = [part for k, a in enumerate(arrays) for part in (a, (*axes, len(axes) + k))]
    return da.blockwise(
        _apply,
        axes,
        shared,
        None,
        *indexed,
        name=f"fit-{uuid.uuid4().hex}",
        align_arrays=False,
        adjust_chunks=dict(enumerate(chunks)),
        meta=np.empty((0,) * len(axes), dtype),
    )


@dataclass(eq=False)
class _Call:
    """What all tasks share. `present` says which arrays of `Pixels` exist."""

    function: Callable[..., AnyArray]
    job: Job
    present: tuple[bool, ...]
    arguments: tuple[Any, ...]


def _apply(call: _Call, *blocks: list[AnyArray]) -> AnyArray:
    """Rebuild one block's `Pixels` and index from dask's arguments, and call the function."""
    # The last axis is contracted, so each block arrives in a list of one.
    arrays = (np.asarray(block[0]) for block in blocks)
    pixels = Pixels(*(next(arrays) if given else None for given in call.present))
    block_id = tuple(map(int, next(arrays).ravel()))
    with one_blas_thread():
        return call.function(
            block_id, pixels, partial(fit_block, call.job, pixels), *call.arguments
        )


def _fit(block_id: tuple[int, ...], pixels: Pixels, fit: Callable[[], AnyArray]) -> AnyArray:
    return fit()


def records_of(blocks: Blocks) -> da.Array:
    """Return the records of all pixels. Nothing is read until they are computed."""
    return blocks.over(_fit, blocks.chunks, blocks.record_type)


def fit_map(job: Job, pixels: Pixels) -> da.Array:
    """Return the lazy records of a plain fit."""
    return records_of(PlainBlocks(job, pixels))
