from concurrent.futures import ThreadPoolExecutor

import pytest
from threadpoolctl import threadpool_info

from hyperspy_bethe._chunks.threads import one_blas_thread


def blas_threads():
    return {lib["num_threads"] for lib in threadpool_info() if lib["user_api"] == "blas"}


def test_one_worker_sets_the_limit_and_another_lifts_it():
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
