"""Whatever happens to the cache of machine code costs only time.

A package of two tiny kernels stands in for the solver, which only the slow test compiles.
"""

import errno
import importlib
import json
import os
import shutil
import subprocess
import sys
import threading
import time
import uuid
from pathlib import Path
from unittest.mock import Mock

import numpy as np
import pytest

import hyperspy_bethe
from hyperspy_bethe._compiled import compiler_process, library, machine_code
from hyperspy_bethe._compiled.jit import solver_code

SOURCES = {
    "__init__": "",
    "jit": """
from hyperspy_bethe._compiled.library import Library
solver_code = Library(__package__, __package__ + ".rehearsal")
""",
    "inner": """
from hyperspy_bethe._compiled.jit import compiled
@compiled
def factor():
    return 2
""",
    "outer": """
from .inner import factor
from .jit import solver_code
@solver_code.entry_point
def scaled(x):
    return factor() * x
""",
    "rehearsal": """
from .outer import scaled
def rehearse():
    scaled(1.0)
""",
}


class Package:
    def __init__(self, parent):
        self.name = f"kernels_{uuid.uuid4().hex}"
        self.folder = parent / self.name
        self.folder.mkdir()
        for name, source in SOURCES.items():
            (self.folder / f"{name}.py").write_text(source)

    def imported(self):
        """Its library and entry point, as a new process would have them."""
        for name in [name for name in sys.modules if name.startswith(self.name)]:
            del sys.modules[name]
        importlib.invalidate_caches()
        outer = importlib.import_module(f"{self.name}.outer")
        return outer.solver_code, outer.scaled

    def run(self):
        """The result of the machine code, and whether that had to be compiled."""
        code, scaled = self.imported()
        with code.steady(compiled=True):
            found = scaled(10.0)
        (dispatcher,) = code.dispatchers.values()
        return found, bool(dispatcher.stats.cache_misses)


@pytest.fixture
def cache(tmp_path, monkeypatch):
    monkeypatch.setenv("HYPERSPY_BETHE_CACHE", str(tmp_path / "cache"))
    return tmp_path / "cache"


@pytest.fixture
def package(tmp_path, cache, monkeypatch):
    monkeypatch.syspath_prepend(tmp_path)
    monkeypatch.setattr(sys, "dont_write_bytecode", True)
    return Package(tmp_path)


def files_in(folder):
    return [path for path in folder.rglob("*") if path.is_file()]


def wait_for_the_compiler(cache):
    for _ in range(6000):
        if not list(cache.glob("solver/*.claim")):
            return
        time.sleep(0.05)
    pytest.fail("The compiler never finished.")


@pytest.mark.parametrize(
    "damage",
    [
        lambda path: path.write_bytes(b""),
        lambda path: path.write_bytes(path.read_bytes()[:-500]),
        lambda path: path.write_bytes(path.read_bytes().replace(b"scaled", b"scales")),
        lambda path: path.write_text("something else"),
        lambda path: np.savez(path, code=np.arange(99, dtype=np.uint8)),
    ],
    ids=["empty", "cut short", "changed", "foreign", "no pickle"],
)
def test_damaged_files_are_replaced(package, cache, damage):
    assert package.run() == (20, True)
    for path in files_in(cache):
        damage(path)
    assert package.run() == (20, True)
    assert package.run() == (20, False)


def test_a_change_in_another_file_than_the_entry_points_is_noticed(package):
    assert package.run() == (20, True)
    inner = package.folder / "inner.py"
    before = inner.stat()
    inner.write_text(inner.read_text().replace("2", "3"))
    os.utime(inner, ns=(before.st_atime_ns, before.st_mtime_ns))
    assert package.run() == (30, True)


def test_tools_settings_and_processor_are_in_the_name(monkeypatch):
    paths = [machine_code.code_path("")]
    for tool in (machine_code.numba, machine_code.llvmlite, np):
        monkeypatch.setattr(tool, "__version__", "other")
        paths.append(machine_code.code_path(""))
    monkeypatch.setenv("NUMBA_BOUNDSCHECK", "1")
    paths.append(machine_code.code_path(""))
    monkeypatch.setattr(machine_code.cpu_target.target_context.codegen(), "magic_tuple", tuple)
    assert len({*paths, machine_code.code_path("")}) == 6


def test_a_full_disk(package, cache, monkeypatch):
    monkeypatch.setattr(np, "savez", Mock(side_effect=OSError(errno.ENOSPC, "No space left")))
    assert package.run() == (20, True)
    assert not files_in(cache)


def test_without_a_writable_folder_a_long_run_compiles_for_itself(package, cache, monkeypatch):
    cache.touch()  # Nobody can write below a file, whatever their rights.
    monkeypatch.setattr(subprocess, "Popen", Mock(side_effect=AssertionError))
    code, scaled = package.imported()
    assert scaled(10.0) == 20 and not code.runs_compiled()
    monkeypatch.setattr(library, "COMPILE_TIME", -1.0)
    assert scaled(10.0) == 20 and code.runs_compiled()


def test_a_compiler_that_fails_is_made_up_for(package, monkeypatch):
    monkeypatch.setattr(compiler_process, "_SCRIPT", "raise SystemExit(1)")
    code, scaled = package.imported()
    assert scaled(10.0) == 20 and not code.runs_compiled()
    code.wait()
    assert scaled(10.0) == 20 and code.runs_compiled()


def test_one_compiler_at_a_time_unless_it_has_died(cache, monkeypatch):
    monkeypatch.setattr(subprocess, "Popen", Mock())
    path = cache / "solver" / "code.npz"
    assert compiler_process.start_compiler("any", path)
    assert not compiler_process.start_compiler("any", path)
    os.utime(*files_in(cache), (0, 0))
    assert compiler_process.start_compiler("any", path)


def test_a_claim_is_renewed_while_its_work_lasts(cache, monkeypatch):
    monkeypatch.setattr(compiler_process, "_RENEWED", 0.01)
    path = cache / "solver" / "code.npz"
    assert not compiler_process.is_left_to_another(path)
    (claim,) = files_in(cache)
    os.utime(claim, (0, 0))
    with compiler_process.holding_the_claim(path):
        for _ in range(6000):
            time.sleep(0.01 * (claim.stat().st_mtime == 0))
        assert compiler_process.is_left_to_another(path)
    assert not files_in(cache)


def test_the_compiler_of_another_process_is_waited_for(package, cache, monkeypatch):
    assert package.run() == (20, True)
    (path,) = files_in(cache)
    unfinished = path.rename(path.with_suffix(".claim"))
    monkeypatch.setattr(compiler_process, "_CLAIM_LASTS", np.inf)
    monkeypatch.setattr(library.time, "sleep", lambda seconds: unfinished.rename(path))
    assert package.run() == (20, False)


def test_a_compiler_that_is_stuck_is_not(package, monkeypatch):
    for name in ("is_left_to_another", "is_claimed"):
        monkeypatch.setattr(library, name, lambda path: True)
    monkeypatch.setattr(library, "_PATIENCE", 0.0)
    assert package.run() == (20, True)


def test_a_large_map_waits_where_ctrl_c_is_heard(monkeypatch):
    core, low, _ = hyperspy_bethe.simulate({"O": 600}, shape=(2,), GOS="hydrogenic", seed=0)
    result = hyperspy_bethe.quantify(core.as_lazy(), low_loss=low, GOS="hydrogenic")
    threads = []

    def interrupted():
        threads.append(threading.current_thread())
        raise KeyboardInterrupt

    monkeypatch.setattr(solver_code, "wait", interrupted)
    with pytest.raises(KeyboardInterrupt):
        result.compute()
    assert threads == [threading.current_thread()]


def test_code_that_holds_an_address_is_not_kept(package, cache):
    with (package.folder / "inner.py").open("w") as inner:
        inner.write("import numpy\nTABLE = numpy.full(10**6, 2)\n")
        inner.write(SOURCES["inner"].replace("return 2", "return TABLE[TABLE[0]]"))
    assert package.run() == (20, True)
    assert not files_in(cache)


TWO_PRECISIONS = """
import numba, numpy as np
from hyperspy_bethe._compiled.kernels import copy
both = numba.njit(lambda a, b, out: (copy(a, out), copy(b, out)))
out = np.zeros(4)
both(np.ones(4, np.float32), np.arange(4.0), out)
print(*out)
"""


def test_precisions_are_kept_apart_when_pointers_have_no_type():
    environment = os.environ | {"LLVMLITE_ENABLE_IR_LAYER_TYPED_POINTERS": "0"}
    printed = subprocess.check_output([sys.executable, "-c", TWO_PRECISIONS], env=environment)
    assert printed.split() == [b"0.0", b"1.0", b"2.0", b"3.0"]


def test_two_short_runs_at_once_do_not_wait_and_leave_the_code_behind(package, cache):
    script = f"from {package.name}.outer import *; print(scaled(10.0), solver_code.runs_compiled())"
    folders = package.folder.parent, Path(hyperspy_bethe.__file__).parents[1]
    environment = os.environ | {"PYTHONPATH": os.pathsep.join(map(str, folders))}
    options = {"env": environment, "stdout": subprocess.PIPE, "stderr": subprocess.STDOUT}
    # The compiler is held up for as long as this file exists, which the runs must not be.
    gate = package.folder / "gate"
    gate.touch()
    with (package.folder / "rehearsal.py").open("a") as rehearsal:
        rehearsal.write(f"    import os, time\n    while os.path.exists({str(gate)!r}):\n")
        rehearsal.write("        time.sleep(0.01)\n")
    try:
        runs = [subprocess.Popen([sys.executable, "-c", script], **options) for _ in range(2)]
        assert [run.communicate(timeout=300)[0].split() for run in runs] == 2 * [
            [b"20.0", b"False"]
        ]
    finally:
        gate.unlink()
    assert [run.returncode for run in runs] == [0, 0]
    wait_for_the_compiler(cache)
    assert package.run() == (20, False)
    assert len(files_in(cache)) == 1


FIT = """
import json, hyperspy_bethe as hb
from hyperspy_bethe._compiled.jit import solver_code
core, low, _ = hb.simulate({"Ti": 300, "O": 600}, shape=(2,), seed=0)
compiled = solver_code.runs_compiled()
found = hb.quantify(core, low_loss=low, background="global", show_progressbar=False).abundance("O")
print(json.dumps([compiled, hb.__file__, found.value.data[0], found.std.data[0]]))
"""


@pytest.mark.slow
def test_the_solver_itself_after_emptied_caches_and_an_upgrade(tmp_path, cache):
    copy = tmp_path / "hyperspy_bethe"
    shutil.copytree(Path(hyperspy_bethe.__file__).parent, copy)

    def fit(expect_compiled):
        command = [sys.executable, "-c", FIT]
        compiled, file, *found = json.loads(subprocess.check_output(command, cwd=tmp_path))
        assert compiled == expect_compiled and Path(file).parent.samefile(copy)
        wait_for_the_compiler(cache)
        return found

    value, error = fit(False)
    assert fit(True) == pytest.approx([value, error], rel=1e-9)
    for path in files_in(cache):
        path.write_bytes(b"")
    for compiled in (False, True):
        assert fit(compiled) == pytest.approx([value, error], rel=1e-9)
    kernel = copy / "_solver" / "factor.py"
    kernel.write_text(kernel.read_text().replace("return a * b\n", "return 4 * a * b\n"))
    for compiled in (False, True):
        assert fit(compiled) == pytest.approx([value, 2 * error], rel=1e-9)
