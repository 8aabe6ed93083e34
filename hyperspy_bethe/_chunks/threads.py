"""Hold BLAS to one thread while ours run: its threads would only fight them for the cores.

Some libraries have one limit for the whole process, such as the OpenBLAS in NumPy's wheels. Others
keep one for each thread: MKL, and OpenBLAS built with OpenMP. We set the first kind, and then give
each thread a limit of its own in any library that it still finds unlimited.

Importing this module also makes threads safe to use in a forked child: see `_after_fork`.
"""

import os
import sys
import threading
from collections import Counter, defaultdict
from collections.abc import Callable, Iterator
from concurrent.futures import ThreadPoolExecutor
from contextlib import ExitStack, contextmanager
from functools import cache, cached_property
from typing import Any

import scipy.linalg  # noqa: F401  (its BLAS must be loaded before it can be found)
from threadpoolctl import ThreadpoolController

_lock = threading.Lock()
#: The limit of the whole process, while it is set.
_limit: Any = None
#: For each thread that is inside: how many blocks it is in, and what lifts its own limits.
_depths: Counter[int] = Counter()
_own_limits: dict[int, ExitStack] = {}


@cache
def _controller() -> ThreadpoolController:
    return ThreadpoolController().select(user_api="blas")


def _in_passing_thread(function: Callable[[], Any]) -> Any:
    """Call the function in a thread that then ends, and return its result.

    For a limit of the whole process, threadpoolctl obeys only the thread that last set it, for as
    long as that lives. Ours is set by one worker and lifted by another, so neither may do it in its
    own thread.
    """
    with ThreadPoolExecutor(1) as thread:
        return thread.submit(function).result()


def _limit_this_thread() -> ExitStack:
    """Limit the libraries that the process's limit has not reached. Closing the stack undoes it."""
    undo = ExitStack()
    for library in _controller().lib_controllers:
        if (before := library.num_threads) == 1:
            continue
        if library.internal_api == "mkl":
            # This returns the thread's previous limit, or 0 if it followed the process's. Putting
            # back `before` would leave the thread deaf to a later `mkl.set_num_threads`.
            set_limit = library.dynlib.MKL_Set_Num_Threads_Local
            undo.callback(set_limit, set_limit(1))
        else:
            library.set_num_threads(1)
            undo.callback(library.set_num_threads, before)
    return undo


@contextmanager
def one_blas_thread() -> Iterator[None]:
    """Limit BLAS to one thread inside the `with` block.

    Every thread that calls BLAS must enter for itself, so a dask task does so too. A thread lifts
    its own limits as it leaves, and the last one to leave lifts the process's.
    """
    global _limit
    thread = threading.get_ident()
    with _lock:
        if _limit is None:
            _limit = _in_passing_thread(lambda: _controller().limit(limits=1))
        if thread not in _own_limits:
            _own_limits[thread] = _limit_this_thread()
        _depths[thread] += 1
    try:
        yield
    finally:
        with _lock:
            _depths[thread] -= 1
            if not _depths[thread]:
                del _depths[thread]
                _own_limits.pop(thread).close()
            if not _depths:
                lifted, _limit = _limit, None
                _in_passing_thread(lifted.restore_original_limits)


def _after_fork() -> None:
    """In a forked child, forget the parent's other threads, which do not exist there.

    dask would hand its tasks to them and wait for ever, and a lock that one of them held would
    never be released. A limit of the process that they leave behind is lifted after the next block.
    """
    global _lock
    _lock = threading.Lock()
    for thread in (_depths.keys() | _own_limits.keys()) - {threading.get_ident()}:
        _depths.pop(thread, None)
        _own_limits.pop(thread, None)
    if scheduler := sys.modules.get("dask.threaded"):
        vars(scheduler).update(
            default_pool=None, pools=defaultdict(dict), pools_lock=threading.Lock()
        )
    if sys.version_info < (3, 12):
        _unlock_cached_properties()


def _unlock_cached_properties() -> None:
    """Give our cached properties new locks. Before Python 3.12, all instances share one."""
    package = __name__.partition(".")[0]
    modules = [m for name, m in list(sys.modules.items()) if name.partition(".")[0] == package]
    classes = {c for m in modules if m for c in vars(m).values() if isinstance(c, type)}
    for member in (member for cls in classes for member in vars(cls).values()):
        if isinstance(member, cached_property):
            vars(member)["lock"] = threading.RLock()


if hasattr(os, "register_at_fork"):
    os.register_at_fork(after_in_child=_after_fork)
