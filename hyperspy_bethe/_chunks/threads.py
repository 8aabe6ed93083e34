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
    """threadpoolctl obeys only the thread that last set a limit, for as long as that lives. Ours is
    set by one worker and lifted by another, so each does it through a thread that then ends."""
    with ThreadPoolExecutor(1) as thread:
        return thread.submit(function).result()


@contextmanager
def one_blas_thread() -> Iterator[None]:
    """The limit is the whole process's, so the last to leave lifts it."""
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
