import gc
import os
from concurrent.futures import ThreadPoolExecutor
from contextlib import nullcontext
from pathlib import Path

import pytest
from expected import expecting
from hypothesis import HealthCheck, settings

os.environ.setdefault("MPLBACKEND", "Agg")

settings.register_profile(
    "seeded",
    derandomize=True,
    deadline=None,
    database=None,
    max_examples=25,
    suppress_health_check=list(HealthCheck),
)
settings.load_profile("seeded")


@pytest.fixture(scope="session")
def data_folder():
    """Other people's spectra and tables, which the repository does not hold."""
    folder = os.environ.get("HYPERSPY_BETHE_DATA")
    if not folder:
        pytest.skip("HYPERSPY_BETHE_DATA does not name the folder of reference data")
    return Path(folder)


@pytest.fixture(scope="session", autouse=True)
def no_progress_bars():
    from hyperspy.defaults_parser import preferences

    preferences.General.show_progressbar = False


@pytest.fixture(scope="session", autouse=True)
def thrifty_process():
    """The workers of xdist share the cores, and what has been imported is no garbage."""
    import scipy.linalg  # noqa: F401
    from threadpoolctl import threadpool_limits

    gc.freeze()
    gc.set_threshold(50_000)
    if "PYTEST_XDIST_WORKER" in os.environ:
        with ThreadPoolExecutor(1) as thread:  # Set here, it would hold against any later limit.
            thread.submit(threadpool_limits, 1, "blas").result()


@pytest.hookimpl(wrapper=True)
def pytest_runtest_call(item):
    """A BetheWarning is an error, unless a mark such as `expects("short_tail")` has its code."""
    codes = [code for mark in item.iter_markers("expects") for code in mark.args]
    with expecting(*codes) if codes else nullcontext():
        return (yield)
