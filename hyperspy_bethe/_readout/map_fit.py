"""Fit a map block by block, as a lazy array of records."""

import math
import uuid
from collections.abc import Callable
from dataclasses import replace
from typing import Any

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


def over_blocks(
    function: Callable[..., AnyArray], pixels: Pixels, chunks: Chunks, dtype: Any, *arguments: Any
) -> da.Array:
    """Lazily call `function(block_id, block, *arguments)`, which returns a value per pixel.

    A job among the arguments is copied, so that the factors which it gathers go with the graph.
    """
    arguments = tuple(replace(own) if isinstance(own, Job) else own for own in arguments)
    present = tuple(array is not None for array in pixels)
    arrays = [in_chunks(array, chunks) for array in pixels if array is not None]
    axes = tuple(range(len(chunks)))
    ids = np.moveaxis(np.indices(tuple(map(len, chunks))), 0, -1)
    arrays.append(in_chunks(ids, tuple((1,) * len(sizes) for sizes in chunks)))
    # One key for the whole graph, in place of a copy in every task.
    shared = dask.delayed(
        _Call(function, present, arguments),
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


class _Call:
    """What all tasks share: the function, its arguments, and which arrays of `Pixels` exist."""

    def __init__(
        self, function: Callable[..., AnyArray], present: tuple[bool, ...], arguments: Any
    ) -> None:
        self.function, self.present, self.arguments = function, present, arguments


def _apply(call: _Call, *blocks: list[AnyArray]) -> AnyArray:
    """Rebuild one block's `Pixels` and index from dask's arguments, and call the function."""
    # The last axis is contracted, so each block arrives in a list of one.
    arrays = (np.asarray(block[0]) for block in blocks)
    pixels = Pixels(*(next(arrays) if given else None for given in call.present))
    with one_blas_thread():
        return call.function(tuple(map(int, next(arrays).ravel())), pixels, *call.arguments)


def _fit(block_id: tuple[int, ...], pixels: Pixels, job: Job) -> AnyArray:
    return fit_block(job, pixels)


def fit_map(job: Job, pixels: Pixels) -> da.Array:
    """Return the records of all pixels. Nothing is read until they are computed."""
    return over_blocks(_fit, pixels, task_chunks(job, pixels), job.record_type, job)
