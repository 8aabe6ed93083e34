import os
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


@pytest.hookimpl(wrapper=True)
def pytest_runtest_call(item):
    """A BetheWarning is an error, unless a mark such as `expects("short_tail")` has its code."""
    codes = [code for mark in item.iter_markers("expects") for code in mark.args]
    with expecting(*codes) if codes else nullcontext():
        return (yield)
