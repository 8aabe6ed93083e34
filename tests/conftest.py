import os
from pathlib import Path

import pytest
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
def compiled_solver():
    """Otherwise the last digits would change in mid-test, when the compiler is done."""
    from hyperspy_bethe._compiled.jit import solver_code

    def signatures():
        return [list(getattr(own, "signatures", ())) for own in solver_code.dispatchers.values()]

    solver_code.wait()
    rehearsed = signatures()
    yield
    assert signatures() == rehearsed, "A type that is not rehearsed is compiled in every process."
