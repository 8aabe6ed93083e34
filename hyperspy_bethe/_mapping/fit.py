"""The map fitter: a lazy array of records, and its computation."""

import math
import sys
import uuid
from collections.abc import Callable, Iterable
from typing import Any, NamedTuple

import dask
import dask.array as da
import dask.local
import dask.threaded
import numpy as np
from dask.system import CPU_COUNT
from tqdm.auto import tqdm

from .._arrays import AnyArray
from .._fitting.block import fit_block
from .._fitting.jit import solver_code
from .._fitting.job import Job, Pixels
from .._fitting.library import COMPILE_TIME
from .chunks import Chunks, in_chunks, is_lazy, pixel_chunks
from .threads import one_blas_thread

Index = tuple[slice, ...]

#: A task reads at most this many bytes, and at most this many pixels that each need their own
#: factorisation, so that it takes seconds and Ctrl-C is heard.
_TASK_BYTES = 32 * 2**20
_TASK_FACTORISATIONS = 512
#: Spectra in memory are not copied, so their tasks are this many times as large, to save set-up.
_MORE_IN_MEMORY = 3
#: Bytes of records fetched at a time from other processes.
_FETCHED = 256 * 2**20
#: Seconds that Python takes for a pixel with some faults to repair, for a factorisation, and for
#: each term of its Gram matrix.
_PER_PIXEL, _PER_FACTORISATION, _PER_TERM = 4e-3, 5e-3, 6e-11
#: The Poisson likelihood takes about this many factorisations.
_POISSON_STEPS = 5
_COMPILED_JOB = "compiled-job"


class Run(NamedTuple):
    """How to compute. `num_workers` is for dask's local schedulers."""

    show_progressbar: bool = False
    num_workers: int | None = None


def _factorisations(job: Job, pixels: Pixels) -> int:
    """About how many each pixel needs of its own."""
    return (
        pixels.low_loss is not None or pixels.variance is not None
    ) + _POISSON_STEPS * job.poisson


def _runs_compiled(job: Job, pixels: Pixels) -> bool:
    """A large map waits for the compiler, and a small one does without if it has to."""
    terms = job.design.hat_count**2 * job.design.energy.size
    each = _PER_PIXEL + _factorisations(job, pixels) * (_PER_FACTORISATION + _PER_TERM * terms)
    seconds = each * math.prod(pixels.counts.shape[:-1])
    return solver_code.runs_compiled() or seconds > COMPILE_TIME / 2


def task_chunks(job: Job, pixels: Pixels) -> Chunks:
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
        name=f"{_COMPILED_JOB if compiled else 'job'}-{uuid.uuid4().hex}",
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
    # The last axis is contracted, so each block arrives in a list of one.
    arrays = (np.asarray(block[0]) for block in blocks)
    pixels = Pixels(*(next(arrays) if given else None for given in call.present))
    with solver_code.steady(call.compiled), one_blas_thread():
        return call.function(tuple(map(int, next(arrays).ravel())), pixels, *call.arguments)


def _fit(block_id: tuple[int, ...], pixels: Pixels, job: Job) -> AnyArray:
    return fit_block(job, pixels)


def fit_map(job: Job, pixels: Pixels) -> da.Array:
    """The records of all pixels. Nothing is read until they are computed."""
    return over_blocks(_fit, pixels, task_chunks(job, pixels), job.record_type, job)


def computed(array: AnyArray, run: Run) -> AnyArray:
    if not is_lazy(array):
        return array
    out = np.empty(array.shape, array.dtype)
    stream(array, out.__setitem__, run)
    return out


def stream(
    array: da.Array,
    consume: Callable[[Index, AnyArray], None],
    run: Run,
    only: Iterable[tuple[int, ...]] | None = None,
) -> None:
    """Compute the blocks, all or `only` some, and hand each over without keeping it."""
    places = dict(
        zip(np.ndindex(array.numblocks), da.core.slices_from_chunks(array.chunks), strict=True)
    )
    wanted = list(places if only is None else only)
    if not wanted:
        return
    if any(str(name).startswith(_COMPILED_JOB) for name in array.dask.layers):
        solver_code.wait()  # Here, since Ctrl-C would leave dask's threads waiting.
    blocks = array.to_delayed()
    total = sum(math.prod(s.stop - s.start for s in places[key]) for key in wanted)
    options = {} if run.num_workers is None else {"num_workers": run.num_workers}
    scheduler = _scheduler(array)
    with tqdm(total=total, unit=" pixels", disable=not run.show_progressbar) as bar:

        def deliver(key: tuple[int, ...], block: AnyArray) -> None:
            consume(places[key], block)
            bar.update(block.size)

        if scheduler in (dask.threaded.get, dask.local.get_sync):
            graph = dict(blocks.flat[0].dask)
            keys = [("deliver", *key) for key in wanted]
            for name, key in zip(keys, wanted, strict=True):
                graph[name] = (_bound(deliver, key), blocks[key].key)
            with one_blas_thread():  # Once, rather than between tasks.
                scheduler(graph, keys, **options)
            return
        step = max(_FETCHED // int(math.prod(array.chunksize) * array.itemsize), 1)
        for start in range(0, len(wanted), step):
            batch = wanted[start : start + step]
            results = dask.compute(*(blocks[key] for key in batch), scheduler=scheduler, **options)
            for key, block in zip(batch, results, strict=True):
                deliver(key, block)


def _scheduler(array: da.Array) -> Any:
    """dask would import `distributed`, which is slow, to look for a client that cannot exist."""
    if "distributed" not in sys.modules and not dask.config.get("scheduler", None):
        return array.__dask_scheduler__
    return dask.base.get_scheduler(collections=[array])


def _bound(deliver: Callable[..., None], key: tuple[int, ...]) -> Callable[[AnyArray], None]:
    return lambda block: deliver(key, block)
