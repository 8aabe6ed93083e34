import pickle
import subprocess
import sys
from pathlib import Path

import pytest

import hyperspy_bethe as hb


def imported_by(module):
    script = f"import sys, {module}; print(*{{name.split('.')[0] for name in sys.modules}})"
    return set(subprocess.check_output([sys.executable, "-c", script], text=True).split())


def test_importing_the_package_loads_nothing_heavy():
    assert not imported_by("hyperspy_bethe") & {"numpy", "numba", "hyperspy", "dask"}


@pytest.mark.parametrize("module", ["_solver.weighting", "_physics.cross_section"])
def test_the_numerics_know_nothing_of_hyperspy_or_dask(module):
    assert not imported_by(f"hyperspy_bethe.{module}") & {"hyperspy", "exspy", "dask"}


def test_a_new_process_unpickles_an_array_of_a_zspy_file(tmp_path):
    """As a dask worker does, which has not imported this package yet."""
    import zarr

    array = zarr.array([1, 2, 3], store=str(tmp_path / "array"))
    script = "import pickle, sys; print(pickle.load(sys.stdin.buffer)[:].sum())"
    printed = subprocess.check_output([sys.executable, "-c", script], input=pickle.dumps(array))
    assert printed.strip() == b"6"


def test_the_citation_names_this_version():
    citation = (Path(__file__).parents[1] / "CITATION.cff").read_text("utf-8")
    assert f"\nversion: {hb.__version__}\n" in citation
