"""A process that is forked after a fit can fit and compute as well."""

import os
import signal
import subprocess
import sys

import pytest

SCRIPT = """
import multiprocessing, threading, warnings
import dask.array as da, dask.threaded, numpy as np
import hyperspy_bethe as hb
from hyperspy_bethe._chunks import threads
from hyperspy_bethe._detector.drift.correction import DriftCorrector

warnings.simplefilter("ignore")
core, low, _ = hb.simulate({"Ti": 300, "O": 600}, shape=(3, 3), energy_range=(400, 600))

def fit(workers):
    result = hb.quantify(core.as_lazy(), low_loss=low, num_workers=workers).compute()
    return result.ratio("Ti", "O").value.data.mean() + np.asarray(da.ones(8, chunks=1)).sum()

def hold_locks():
    of_property = getattr(DriftCorrector._filters, "lock", threading.Lock())
    with threads.one_blas_thread(), threads._lock, dask.threaded.pools_lock, of_property:
        held.set()
        forked.wait()

expected = [fit(None), fit(2)]
held, forked = threading.Event(), threading.Event()
threading.Thread(target=hold_locks, daemon=True).start()
held.wait()
with multiprocessing.get_context("fork").Pool(1) as pool:
    forked.set()
    np.testing.assert_allclose(pool.map_async(fit, [None, 2]).get(60), expected)
"""


@pytest.mark.skipif(not hasattr(os, "fork"), reason="there is no fork")
def test_a_pool_that_is_forked_after_a_fit_does_not_hang():
    with subprocess.Popen([sys.executable, "-c", SCRIPT], start_new_session=True) as process:
        try:
            assert process.wait(timeout=300) == 0
        finally:
            if process.poll() is None:
                os.killpg(process.pid, signal.SIGKILL)
