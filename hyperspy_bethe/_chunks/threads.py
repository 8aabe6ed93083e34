"""Hold BLAS to one thread while ours run: its threads would only fight them for the cores."""

import threading
from collections.abc import Callable, Iterator
from concurrent.futures import ThreadPoolExecutor
from contextlib import contextmanager
from functools import cache
from typing import Any

import scipy.linalg  # noqa: F401  (its BLAS must be loaded before it can be found)
from threadpoolctl import ThreadpoolController

_lock = threading.Lock()
_limit: Any = None
_users = 0


@cache
def _controller() -> ThreadpoolController:
    return ThreadpoolController()


def _in_passing_thread(function: Callable[[], Any]) -> Any:
    """Call the function in a thread that then ends, and return its result.

    threadpoolctl obeys only the thread that last set a limit, for as long as that lives. Ours is
    set by one worker and lifted by another, so neither may do it in its own thread.
    """
    with ThreadPoolExecutor(1) as thread:
        return thread.submit(function).result()


@contextmanager
def one_blas_thread() -> Iterator[None]:
    """Limit BLAS to one thread inside the `with` block.

    The limit is the whole process's, so the last thread to leave lifts it.
    """
    global _limit, _users
    with _lock:
        if _users == 0:
            _limit = _in_passing_thread(lambda: _controller().limit(limits=1, user_api="blas"))
        _users += 1
    try:
        yield
    finally:
        with _lock:
            _users -= 1
            if _users == 0:
                _in_passing_thread(_limit.restore_original_limits)
