import threading
from concurrent.futures import ThreadPoolExecutor
from itertools import permutations
from types import SimpleNamespace

import pytest
from threadpoolctl import ThreadpoolController, threadpool_info, threadpool_limits

from hyperspy_bethe._chunks import threads
from hyperspy_bethe._chunks.threads import one_blas_thread


def blas_threads():
    return {lib["num_threads"] for lib in threadpool_info() if lib["user_api"] == "blas"}


@pytest.fixture
def two_blas_threads():
    # A thread that has set the limit would have the last word on it for as long as it lives.
    with ThreadPoolExecutor(1) as thread:
        limits = thread.submit(threadpool_limits, 2, "blas").result()
    yield
    with ThreadPoolExecutor(1) as thread:
        thread.submit(limits.restore_original_limits).result()


def test_one_worker_sets_the_limit_and_another_lifts_it(two_blas_threads):
    before = blas_threads()
    if before <= {1}:
        pytest.skip("BLAS has one thread already")
    with ThreadPoolExecutor(1) as one, ThreadPoolExecutor(1) as other:
        for first, last in ((one, other), (other, one)):
            early, late = one_blas_thread(), one_blas_thread()
            first.submit(early.__enter__).result()
            last.submit(late.__enter__).result()
            first.submit(early.__exit__, None, None, None).result()
            assert blas_threads() == {1}
            last.submit(late.__exit__, None, None, None).result()
            assert blas_threads() == before


class Library:
    """A BLAS that keeps its limit in `state`, and has 8 threads until one is set."""

    user_api, internal_api, prefix, filepath = "blas", "fake", "libfake", "libfake.so"

    def __init__(self, state):
        self.state = state

    @property
    def num_threads(self):
        return getattr(self.state, "limit", 8)

    def set_num_threads(self, limit):
        self.state.limit = limit

    def info(self, **_):
        names = ("user_api", "internal_api", "prefix", "filepath", "num_threads")
        return {name: getattr(self, name) for name in names}


@pytest.mark.parametrize("leaving", list(permutations(range(3))), ids=str)
def test_limits_of_a_thread_and_of_the_process_are_set_and_lifted(monkeypatch, leaving):
    per_thread, shared = Library(threading.local()), Library(SimpleNamespace())
    controller = ThreadpoolController()
    controller.lib_controllers = [per_thread, shared]
    monkeypatch.setattr(threads, "_controller", lambda: controller)

    def limits(worker):
        return worker.submit(lambda: (per_thread.num_threads, shared.num_threads)).result()

    with ThreadPoolExecutor(1) as one, ThreadPoolExecutor(1) as other:
        other.submit(per_thread.set_num_threads, 3).result()
        inside = {k: (worker, one_blas_thread()) for k, worker in enumerate((one, other, one))}
        for worker, block in inside.values():
            worker.submit(block.__enter__).result()
        seen = []
        for k in leaving:
            seen += [limits(worker) for worker, _ in inside.values()]
            worker, block = inside.pop(k)
            worker.submit(block.__exit__, None, None, None).result()
        assert set(seen) == {(1, 1)}
        assert (limits(one), limits(other)) == ((8, 8), (3, 8))
