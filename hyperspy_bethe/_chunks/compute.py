"""Compute a dask array block by block, with a progress bar and in bounded memory."""

import math
import sys
from collections.abc import Callable, Iterable
from typing import Any, NamedTuple

import dask
import dask.array as da
import dask.local
import dask.threaded
import numpy as np
from tqdm.auto import tqdm

from hyperspy_bethe._arrays import AnyArray
from hyperspy_bethe._printing import has_console

from .arrays import is_lazy
from .progress import current_progress
from .threads import one_blas_thread

Index = tuple[slice, ...]
#: Bytes of records fetched at a time from other processes.
_FETCHED_BYTES = 256 * 2**20


class Run(NamedTuple):
    """The user's options for computing. `num_workers` is for dask's local schedulers."""

    show_progressbar: bool = False
    num_workers: int | None = None
    #: For work within a task, which must not go back to the user's scheduler.
    in_threads: bool = False


def computed(array: AnyArray, run: Run) -> AnyArray:
    """Return the array in memory, computing it block by block if it is lazy."""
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
    """Compute the blocks, all or `only` some, and pass each to `consume` without keeping it.

    `consume` gets the block's slices in the array, and the block.
    """
    places = dict(
        zip(np.ndindex(array.numblocks), da.core.slices_from_chunks(array.chunks), strict=True)
    )
    wanted = list(places if only is None else only)
    if not wanted:
        return
    blocks = array.to_delayed()
    total = sum(math.prod(s.stop - s.start for s in places[key]) for key in wanted)
    options = {} if run.num_workers is None else {"num_workers": run.num_workers}
    scheduler = dask.threaded.get if run.in_threads else _scheduler(array)
    progress, done = current_progress(), []
    with tqdm(total=total, unit=" pixels", disable=not run.show_progressbar) as bar:

        def deliver(key: tuple[int, ...], block: AnyArray) -> None:
            progress.check()
            consume(places[key], block)
            bar.update(math.prod(s.stop - s.start for s in places[key]))
            done.append(key)
            progress.report(len(done) / len(wanted))

        if scheduler in (dask.threaded.get, dask.local.get_sync):
            graph = dict(blocks.flat[0].dask)
            keys = [("deliver", *key) for key in wanted]
            for name, key in zip(keys, wanted, strict=True):
                graph[name] = (_bound(deliver, key), blocks[key].key)
            with one_blas_thread():  # Once, rather than between tasks.
                scheduler(graph, keys, **options)
            return
        step = max(_FETCHED_BYTES // int(math.prod(array.chunksize) * array.itemsize), 1)
        for start in range(0, len(wanted), step):
            batch = wanted[start : start + step]
            results = dask.compute(*(blocks[key] for key in batch), scheduler=scheduler, **options)
            for key, block in zip(batch, results, strict=True):
                deliver(key, block)


def _scheduler(array: da.Array) -> Any:
    """Return the scheduler that dask would use for the array.

    Left to itself, dask would import `distributed`, which is slow, to look for a client that cannot
    exist.
    """
    if "distributed" not in sys.modules and not dask.config.get("scheduler", None):
        return array.__dask_scheduler__
    return dask.base.get_scheduler(collections=[array])


def _bound(deliver: Callable[..., None], key: tuple[int, ...]) -> Callable[[AnyArray], None]:
    return lambda block: deliver(key, block)


def checked_run(show_progressbar: bool | None, num_workers: int | None) -> Run:
    """Check the user's options for computing.

    The progress bar's default is HyperSpy's. Without a console there is none.
    """
    from hyperspy.defaults_parser import preferences

    if num_workers is not None and not (
        isinstance(num_workers, int | np.integer) and num_workers > 0
    ):
        raise ValueError(f"num_workers must be a whole number of at least 1, not {num_workers!r}.")
    if show_progressbar is None:
        show_progressbar = preferences.General.show_progressbar
    shown = bool(show_progressbar) and has_console()
    return Run(shown, None if num_workers is None else int(num_workers))
