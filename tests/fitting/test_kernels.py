"""The compiled loops: their cache, and what the package does without."""

import os
import re
import subprocess
import sys
from pathlib import Path

import hyperspy_bethe as hb

SCRIPT = """
import numpy as np
from hyperspy_bethe._solver.products import row_sums
print(row_sums(np.arange(6.0).reshape(2, 3)).tolist())
"""


def run(cache):
    environment = os.environ | {"NUMBA_CACHE_DIR": str(cache), "NUMBA_DEBUG_CACHE": "1"}
    output = subprocess.check_output([sys.executable, "-c", SCRIPT], env=environment, text=True)
    assert output.splitlines()[-1] == "[3.0, 12.0]"
    return "data loaded" in output


def test_a_damaged_cache_costs_only_time(tmp_path):
    assert not run(tmp_path) and run(tmp_path)
    for pattern, cut in (("*.nbc", False), ("*.nbi", True), ("*.checksums", True)):
        (path,) = tmp_path.rglob(pattern)
        whole = path.read_bytes()
        half = len(whole) // 2
        path.write_bytes(whole[:half] + (b"" if cut else bytes(64) + whole[half + 64 :]))
        assert not run(tmp_path)
    assert run(tmp_path)


def test_the_source_uses_only_public_names_of_numba_and_starts_no_process():
    for path in Path(hb.__file__).parent.rglob("*.py"):
        text = path.read_text("utf-8")
        assert not re.search(r"llvmlite|from numba|import numba\.", text), path
        assert {*re.findall(r"numba\.(\w+)", text)} <= {"njit", "typeof"}, path
        assert not re.search(r"^\s*(import|from) (subprocess|multiprocessing)", text, re.M), path


def test_a_kernel_called_with_two_types_is_compiled_only_once(tmp_path):
    script = tmp_path / "twice.py"
    script.write_text(
        "from hyperspy_bethe._jit import kernel\n"
        "@kernel\n"
        "def double(x):\n"
        "    return 2 * x\n"
        "assert (double(1), double(1.5)) == (2, 3)\n"
    )
    environment = os.environ | {"NUMBA_CACHE_DIR": str(tmp_path), "NUMBA_DEBUG_CACHE": "1"}
    command = [sys.executable, str(script)]
    first, second = (subprocess.check_output(command, env=environment, text=True) for _ in range(2))
    assert (first.count("data saved"), second.count("data saved")) == (2, 0)
