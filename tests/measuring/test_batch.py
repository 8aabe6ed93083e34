"""Many files, one table."""

import csv
from pathlib import Path

import numpy as np
import pytest

import hyperspy_bethe as hb
from hyperspy_bethe._io.pairing import LowLossFiles
from hyperspy_bethe._ui.cli import main

NAMES = {"=a_core": "=a_low_loss", "b 2": "b 2 LL", "c": None}


@pytest.fixture
def folder(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    for k, (name, low_name) in enumerate(NAMES.items(), start=1):
        atoms, shape = {"Ti": 100 * k, "O": 600}, (2, 2) * (k == 2)
        kind = "per pixel" if low_name else "none"
        core, low, _ = hb.simulate(atoms, shape=shape, energy_range=(380, 720), low_loss=kind)
        core.save(f"{name}.hspy")
        if low_name:
            low.save(f"{low_name}.hspy")
    Path("broken.hspy").write_bytes(b"not a spectrum")


def test_each_file_gets_a_row_with_its_own_low_loss(folder):
    rows = hb.batch("*.hspy", "Ti O Cu", csv="all.csv", results="out")
    assert [Path(row["file"]).stem for row in rows] == ["=a_core", "b 2", "broken", "c"]
    assert [row["low_loss"] for row in rows] == ["=a_low_loss.hspy", "b 2 LL.hspy", "", "none"]
    bad = rows.pop(2)
    assert "broken.hspy" in bad["error"] and np.isnan(bad["Ti_atomic_percent"])
    for k, row in enumerate(rows, start=1):
        assert row["Ti_atomic_percent"] == pytest.approx(100 * k / (k + 6), abs=0.5)
        assert row["Ti_atomic_percent_std_systematic"] > 3 * row["Ti_atomic_percent_std"] > 0
        assert "Cu has no edge" in row["warnings"] and not row["error"]
    saved = hb.load("out/b 2.hspy").average().atomic_percent("Ti").value.data
    assert (saved, rows[1]["pixels"]) == (pytest.approx(rows[1]["Ti_atomic_percent"]), 4)
    with open("all.csv", encoding="utf-8-sig") as file:
        written = list(csv.DictReader(file))
    assert [row["file"] for row in written[:2]] == ["'=a_core.hspy", "b 2.hspy"]
    assert written[2]["Ti_atomic_percent"] == ""
    with pytest.raises(FileExistsError, match=r"all\.csv"):
        hb.batch("*.hspy", "Ti O", csv="all.csv")


def test_the_command(folder, capsys):
    words = ["c.hspy", "broken.hspy", "absent.hspy", "--csv", "a.csv", "--reports", "pages"]
    assert main(["batch", *words, "--low-loss", "none"]) == 0
    printed = capsys.readouterr()
    assert next(line for line in printed.out.splitlines() if "c.hspy" in line).count("±") == 2
    assert printed.err.count("Not done") == 2
    assert [path.name for path in Path("pages").iterdir()] == ["c.html"]
    assert main(["batch", "broken.hspy"]) == 1


@pytest.mark.expects("ranges_disagree", "ranges_mismatch")
def test_spectra_on_one_axis_point_to_batch():
    options = {"energy_range": (380, 720), "low_loss": "none"}
    spectra = [hb.simulate({"Ti": 300, "O": 600}, seed=k, **options).core_loss for k in (0, 1)]
    with pytest.warns(hb.BetheWarning, match="hyperspy_bethe.batch"):
        hb.quantify(spectra)


@pytest.mark.parametrize(
    ("core", "low", "paired"),
    [
        ("SI 3 (high-loss).dm4", "SI 3 (low-loss).dm4", True),
        ("s1_HL.dm3", "s1_ll.dm3", True),
        ("core_loss.msa", "low_loss.msa", True),
        ("s1.dm3", "s10_ll.dm3", False),
        ("she.dm3", "shell.dm3", False),
        ("a.msa", "a_low.dm3", False),
        ("film_high_dose.dm3", "film_low_dose.dm3", False),
        ("a_core.dm4", "a_core_low_loss.dm4", True),
    ],
)
def test_names_that_pair(core, low, paired, tmp_path):
    (tmp_path / low).touch()
    assert LowLossFiles().of(tmp_path / core) == [tmp_path / low] * paired


def test_a_wrong_option_is_refused_before_any_fit(folder):
    with pytest.raises(ValueError, match="method='best'"):
        hb.batch("*.hspy", method="best")
    with pytest.raises(TypeError, match="no argument store"):
        hb.batch("*.hspy", store="a.zspy")
    with pytest.raises(ValueError, match="must list one"):
        hb.batch("*.hspy", low_loss=["a", "b"])


def test_a_pattern_without_files_says_so(folder):
    assert "No file matches" in hb.batch("*.dm4")[0]["error"]
