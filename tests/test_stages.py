"""The order of the stages, and the one record of the options."""

import dataclasses
import inspect
import os
import shutil
import subprocess
import sys
from pathlib import Path
from unittest import mock

import pytest
from samples import titanate

import hyperspy_bethe as hb
from hyperspy_bethe._data.options import Options
from hyperspy_bethe._ui.cli.arguments import make_parser

ROOT = Path(__file__).parents[1]
LINT = "from importlinter.cli import lint_imports_command as run; run(['--no-cache'])"


@pytest.mark.parametrize(
    ("module", "planted", "broken"),
    [
        ("_data/options.py", "", ""),
        ("_detector/sample.py", "from hyperspy_bethe._survey import phases", "a later one"),
        ("_io/text.py", "def late():\n    from .._results import result", "a later one"),
        ("_results/result.py", "from hyperspy_bethe._solver import block", "nothing itself"),
        ("_stageless.py", "", "a later one"),
    ],
    ids=["as it is", "upward", "upward and lazy", "a result that fits", "a module in no stage"],
)
def test_the_import_contract(tmp_path, module, planted, broken):
    ignored = shutil.ignore_patterns("__pycache__", "*.npz")
    shutil.copytree(ROOT / "hyperspy_bethe", tmp_path / "hyperspy_bethe", ignore=ignored)
    shutil.copy(ROOT / "pyproject.toml", tmp_path)
    with (tmp_path / "hyperspy_bethe" / module).open("a") as file:
        file.write(f"\n{planted}\n")
    ran = subprocess.run(
        [sys.executable, "-c", LINT],
        cwd=tmp_path,
        env=os.environ | {"PYTHONUTF8": "1"},
        capture_output=True,
        encoding="utf-8",
    )
    assert ran.returncode == bool(broken), ran.stdout
    assert (f"{broken} BROKEN" in ran.stdout) == bool(broken)


OPTIONS = [field.name for field in dataclasses.fields(Options)]
#: The conventional method has no model.
IN_A_MODEL = [name for name in OPTIONS if name not in ("background_window", "integration_window")]


def test_every_option_has_a_flag():
    flags = vars(make_parser().parse_args(["quantify", "file"]))
    assert {*OPTIONS} <= {*flags}


@pytest.mark.parametrize("route", ["quantify", "create_model"])
def test_every_option_reaches_the_record_and_has_its_default(route):
    core = titanate(())[0]
    call, names, home = {
        "quantify": (lambda **given: hb.quantify(core, **given), OPTIONS, "_api.quantify"),
        "create_model": (core.create_model, IN_A_MODEL, "_data.options"),
    }[route]
    signature = inspect.signature(hb.quantify if route == "quantify" else core.create_model)
    # These two are read from their files on the way.
    plain = [name for name in names if name not in ("standards", "calibration")]
    assert all(signature.parameters[name].default == getattr(Options(), name) for name in plain)
    given = {name: object() for name in plain}
    with (
        mock.patch(f"hyperspy_bethe.{home}.Options", side_effect=InterruptedError) as made,
        pytest.raises(InterruptedError),
    ):
        call(**given)
    assert made.call_args.kwargs == given | {"standards": {}, "calibration": None}
