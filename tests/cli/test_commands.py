"""The two commands: their flags, what they write, and how they end."""

import inspect
import os
import re
import subprocess
import sys
from pathlib import Path

import numpy as np
import pytest
from inputs.three_routes import assert_same, clean_result, command, oxide, refusal

import hyperspy_bethe as hb

FIT = ("quantify", "core.hspy", "--low-loss", "low_loss.hspy")


@pytest.fixture(autouse=True)
def files(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    for signal, name in zip(oxide(), ("core.hspy", "low_loss.hspy"), strict=True):
        signal.metadata.General.title = "λ-TiO₂ \x1b[31m"
        signal.save(name)


@pytest.fixture
def failing_fit(monkeypatch):
    def install(error):
        def fail(*args):
            raise error

        monkeypatch.setattr("hyperspy_bethe._api.quantify.detect", fail)

    return install


def contents():
    return {path: path.read_bytes() for path in Path().rglob("*") if path.is_file()}


def test_demo_finds_the_truth_and_overwrites_nothing():
    Path("demo.png").write_text("mine")
    ran = command("demo")
    assert (ran.status, ran.err) == (0, "")
    table = np.array(re.findall(r"([\d.]+) ± ([\d.]+) +([\d.]+)", ran.out), float)
    assert table.shape == (6, 3)
    assert np.all(np.abs(table[:, 0] - table[:, 2]) < np.minimum(table[:, 1], 1.5))
    assert Path("demo.png").read_text() == "mine"
    assert Path("demo-2.png").read_bytes().startswith(b"\x89PNG")
    assert "add --overwrite" in refusal(command("demo", "--picture", "demo.png"))


@pytest.mark.xfail(strict=True, reason="The fit expects more fine structure than is simulated.")
def test_demo_is_right_to_half_an_atomic_per_cent():
    table = np.array(re.findall(r"([\d.]+) ± [\d.]+ +([\d.]+)", command("demo").out), float)
    np.testing.assert_allclose(table[:, 0], table[:, 1], atol=0.5)


def test_every_option_of_quantify_has_a_flag():
    flags = re.findall(r"--[\w-]+", command("quantify", "--help").out)
    for name in list(inspect.signature(hb.quantify).parameters)[1:]:
        assert "--" + name.replace("_", "-") in flags


@pytest.mark.expects("large_model_error")
@pytest.mark.parametrize(
    ("flags", "options"),
    [
        (
            "--gos hydrogenic --energy-range 400 none --onsets tabulated --fine-structure-step 3",
            {
                "GOS": "hydrogenic",
                "energy_range": (400, None),
                "onsets": "tabulated",
                "fine_structure_step": 3,
            },
        ),
        (
            "--fine-structure-width Ti=50 O=40 --no-bound-states --gain 2 --correlation 0.3 -0.1",
            {
                "fine_structure_width": {"Ti": 50, "O": 40},
                "bound_states": False,
                "gain": 2,
                "correlation": (0.3, -0.1),
            },
        ),
        (
            "--method conventional --background-window Ti=400:440 --integration-window 40",
            {
                "method": "conventional",
                "background_window": {"Ti": (400, 440)},
                "integration_window": 40,
            },
        ),
    ],
)
def test_flags_mean_what_the_options_do(flags, options):
    assert command(*FIT, *flags.split(), "-o", "result").status == 0
    core, low = oxide()
    assert_same(hb.load("result.hspy"), hb.quantify(core, low_loss=low, **options))


def test_all_outputs():
    before = contents()
    assert "Atomic %" in command(*FIT).out
    assert contents() == before
    words = "-o r.zspy --csv r.csv --tiff maps --report r.html --picture r.svg --store s.zspy"
    ran = command(*FIT, *words.split(), "--lazy", "--keep-fine-structure")
    assert (ran.status, ran.err) == (0, "")
    for name in ("r.zspy", "s.zspy"):
        assert_same(hb.load(name), clean_result())
    assert hb.load("r.zspy").fine_structure("Ti").data.any()
    assert len(Path("r.csv").read_text().splitlines()) == 7
    assert Path("maps/Ti_atomic_percent.tif").exists()
    assert "<html" in Path("r.html").read_text("utf-8")
    assert "<svg" in Path("r.svg").read_text("utf-8")
    assert not list(Path().rglob(".draft*"))


@pytest.mark.parametrize(
    ("words", "message"),
    [
        ("-o core.hspy --overwrite", "overwrite the input core.hspy"),
        ("-o low_loss --overwrite", "overwrite the input low_loss.hspy"),
        ("--references a=old.csv --csv ./old.csv --overwrite", "overwrite the input old.csv"),
        ("--navigation-mask maps/status.tif --tiff maps --overwrite", "the input status.tif"),
        ("--references old.rpl --csv old.raw --overwrite", "overwrite the input old.raw"),
        ("--csv old.csv", "exists.*--overwrite"),
        ("--tiff maps", "exists.*--overwrite"),
        ("--tiff old.csv --overwrite", "need a folder"),
        ("--report maps --overwrite", "is a folder"),
        ("--report nowhere/r.html", "no folder nowhere"),
        ("--picture r.doc", r"\.png"),
        ("-o r.csv", r"\.hspy or \.zspy"),
        ("--csv same --report same", "both write"),
        ("-o r.zspy --store r.zspy", "both write"),
    ],
)
def test_targets_are_checked_before_the_fit(failing_fit, words, message):
    Path("maps").mkdir()
    for name in ("old.csv", "old.raw", "maps/status.tif"):
        Path(name).write_text("mine")
    before = contents()
    failing_fit(AssertionError("the fit was started"))
    assert re.search(message, refusal(command(*FIT, *words.split())))
    assert contents() == before


def test_a_failed_write_keeps_the_old_file(monkeypatch):
    def full_disk(result, path):
        path.write_text("half")
        raise OSError("No space left on device")

    monkeypatch.setattr("hyperspy_bethe._ui.plotting.save_picture", full_disk)
    Path("old.png").write_text("mine")
    before = contents()
    assert "No space" in refusal(command(*FIT, "--picture", "old.png", "--overwrite"))
    assert contents() == before


@pytest.mark.parametrize(
    ("error", "status", "message"),
    [
        (KeyboardInterrupt(), 130, "Interrupted."),
        (MemoryError(), 1, "--lazy"),
        (KeyError("k"), 3, "Please report"),
    ],
)
def test_other_endings(failing_fit, error, status, message):
    failing_fit(error)
    ran = command(*FIT)
    assert ran.status == status and message in ran.err


@pytest.mark.parametrize(
    ("words", "message"),
    [
        ("--beam-energy 300kV", "no unit"),
        ("--onsets Ti=456 532", "one per edge"),
        ("--onsets Ti=456 --onsets Ti=457", "twice"),
        ("--low core.hspy", "unrecognized"),
    ],
)
def test_mistyped_flags(words, message):
    ran = command(*FIT, *words.split())
    assert ran.status == 2 and message in ran.err


def test_messages_name_flags_but_leave_file_names_alone():
    ran = command("quantify", "low_loss.hspy", "--low-loss", "core.hspy")
    assert "--low-loss starts at 380 eV" in refusal(ran)
    assert "no file low_loss.msa." in refusal(command("quantify", "low_loss.msa"))


def run_python(*words, **environment):
    return subprocess.run(
        [sys.executable, *words], capture_output=True, env=os.environ | environment, check=False
    )


def test_help_imports_nothing_heavy():
    ran = run_python("-X", "importtime", "-m", "hyperspy_bethe", "--version")
    assert ran.returncode == 0 and hb.__version__.encode() in ran.stdout
    assert b"argparse" in ran.stderr and b"numpy" not in ran.stderr


def test_a_real_process_on_an_ascii_pipe():
    ran = run_python("-m", "hyperspy_bethe", *FIT, "--elements", "SrTiO3", PYTHONIOENCODING="ascii")
    assert ran.returncode == 0, ran.stderr
    out, err = ran.stdout.decode("ascii"), ran.stderr.decode("ascii")
    assert "lambda-TiO" in out and "+/-" in out and "\x1b" not in out
    assert err.startswith("Warning: Sr has no edge") and len(err.splitlines()) == 1
    assert "Sr has no edge" not in out


def test_a_real_process_refuses_in_one_line():
    Path("core.dm4").write_text("not a spectrum")
    ran = run_python("-m", "hyperspy_bethe", "quantify", "core.dm4")
    assert ran.returncode == 1
    assert ran.stderr.startswith(b"Error: core.dm4") and len(ran.stderr.splitlines()) == 1
