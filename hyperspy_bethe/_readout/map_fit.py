"""Fit a map block by block, as a lazy array of records."""

import math
import uuid
from collections.abc import Callable
from typing import Any

import dask
import dask.array as da
import dask.local
import dask.threaded
import numpy as np
from dask.system import CPU_COUNT

from hyperspy_bethe._arrays import AnyArray
from hyperspy_bethe._chunks.arrays import Chunks, in_chunks, is_lazy, pixel_chunks
from hyperspy_bethe._chunks.compute import COMPILED_JOB
from hyperspy_bethe._chunks.threads import one_blas_thread
from hyperspy_bethe._compiled.jit import solver_code
from hyperspy_bethe._compiled.library import COMPILE_TIME
from hyperspy_bethe._data.pixels import Pixels
from hyperspy_bethe._solver.block import fit_block
from hyperspy_bethe._solver.job import Job

#: A task reads at most this many bytes, and at most this many pixels that each need their own
#: factorisation, so that it takes seconds and Ctrl-C is heard.
_TASK_BYTES = 32 * 2**20
_TASK_FACTORISATIONS = 512
#: Spectra in memory are not copied, so their tasks are this many times as large, to save set-up.
_MORE_IN_MEMORY = 3
#: Seconds that Python takes for a pixel with some faults to repair, for a factorisation, and for
#: each term of its Gram matrix.
_PER_PIXEL, _PER_FACTORISATION, _PER_TERM = 4e-3, 5e-3, 6e-11
#: The Poisson likelihood takes about this many factorisations.
_POISSON_STEPS = 5


def _factorisations(job: Job, pixels: Pixels) -> int:
    """Return about how many factorisations of its own each pixel needs."""
    return (
        pixels.low_loss is not None or pixels.variance is not None
    ) + _POISSON_STEPS * job.poisson


def _runs_compiled(job: Job, pixels: Pixels) -> bool:
    """Return whether the job is to run as machine code.

    A large map waits for the compiler, and a small one does without if it has to.
    """
    terms = job.design.hat_count**2 * job.design.energy.size
    each = _PER_PIXEL + _factorisations(job, pixels) * (_PER_FACTORISATION + _PER_TERM * terms)
    seconds = each * math.prod(pixels.counts.shape[:-1])
    return solver_code.runs_compiled() or seconds > COMPILE_TIME / 2


def task_chunks(job: Job, pixels: Pixels) -> Chunks:
    """Return the blocks of pixels that a map is fitted in, one for each task.

    They are small enough to take seconds, and to give every core several if the map allows.
    """
    given = [array for array in pixels if array is not None]
    size = _TASK_BYTES // (sum(a.shape[-1] * a.itemsize for a in given) + job.record_type.itemsize)
    size *= 1 if any(map(is_lazy, given)) else _MORE_IN_MEMORY
    smallest = 256
    if _factorisations(job, pixels):
        size, smallest = min(size, _TASK_FACTORISATIONS), 8
    shared_out = math.prod(pixels.counts.shape[:-1]) // (8 * CPU_COUNT)
    guide = next(filter(is_lazy, given), pixels.counts)
    return pixel_chunks(guide, max(min(size, max(shared_out, smallest)), 1))


def over_blocks(
    function: Callable[..., AnyArray], pixels: Pixels, chunks: Chunks, dtype: Any, *arguments: Any
) -> da.Array:
    """Lazily call `function(block_id, block, *arguments)`, which returns a value per pixel.

    If a job is among the arguments, all blocks run its solver the same way, to the last digit.
    """
    compiled = any(_runs_compiled(job, pixels) for job in arguments if isinstance(job, Job))
    present = tuple(array is not None for array in pixels)
    arrays = [in_chunks(array, chunks) for array in pixels if array is not None]
    axes = tuple(range(len(chunks)))
    ids = np.moveaxis(np.indices(tuple(map(len, chunks))), 0, -1)
    arrays.append(in_chunks(ids, tuple((1,) * len(sizes) for sizes in chunks)))
    # One key for the whole graph, in place of a copy in every task.
    shared = dask.delayed(
        _Call(function, present, arguments, compiled),
        name=f"{COMPILED_JOB if compiled else 'job'}-{uuid.uuid4().hex}",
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
        self,
        function: Callable[..., AnyArray],
        present: tuple[bool, ...],
        arguments: Any,
        compiled: bool,
    ) -> None:
        self.function, self.present, self.arguments = function, present, arguments
        self.compiled = compiled


def _apply(call: _Call, *blocks: list[AnyArray]) -> AnyArray:
    """Rebuild one block's `Pixels` and index from dask's arguments, and call the function."""
    # The last axis is contracted, so each block arrives in a list of one.
    arrays = (np.asarray(block[0]) for block in blocks)
    pixels = Pixels(*(next(arrays) if given else None for given in call.present))
    with solver_code.steady(call.compiled), one_blas_thread():
        return call.function(tuple(map(int, next(arrays).ravel())), pixels, *call.arguments)


def _fit(block_id: tuple[int, ...], pixels: Pixels, job: Job) -> AnyArray:
    return fit_block(job, pixels)


def fit_map(job: Job, pixels: Pixels) -> da.Array:
    """Return the records of all pixels. Nothing is read until they are computed."""
    return over_blocks(_fit, pixels, task_chunks(job, pixels), job.record_type, job)
