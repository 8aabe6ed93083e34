import subprocess
import sys

import pytest


def imported_by(module):
    script = f"import sys, {module}; print(*{{name.split('.')[0] for name in sys.modules}})"
    return set(subprocess.check_output([sys.executable, "-c", script], text=True).split())


def test_importing_the_package_loads_nothing_heavy():
    assert not imported_by("hyperspy_bethe") & {"numpy", "numba", "hyperspy", "dask"}


@pytest.mark.parametrize("module", ["_fitting.calibrate", "_physics.cross_section"])
def test_the_numerics_know_nothing_of_hyperspy_or_dask(module):
    assert not imported_by(f"hyperspy_bethe.{module}") & {"hyperspy", "exspy", "dask"}
