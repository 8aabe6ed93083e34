import json
import os
import subprocess
import sys
from pathlib import Path

import pytest


def test_hyperspyui_fits_a_model_and_edits_an_edge(require, tmp_path):
    require("hyperspyui", "PyQt5")
    environment = os.environ | {
        "QT_QPA_PLATFORM": "offscreen",
        "QT_API": "pyqt5",
        "IPYTHONDIR": str(tmp_path / "ipython"),
        "XDG_RUNTIME_DIR": str(tmp_path),
        "XDG_CONFIG_HOME": str(tmp_path),
    }
    environment.pop("MPLBACKEND", None)
    done = subprocess.run(
        [sys.executable, Path(__file__).with_name("drive_hyperspyui.py")],
        env=environment,
        cwd=tmp_path,
        capture_output=True,
        text=True,
        timeout=600,
    )
    assert done.returncode == 0, done.stderr
    seen = json.loads((tmp_path / "seen.json").read_text())
    assert seen["plugins"] and not {"Version selector", "EELSDB Plugin"} & set(seen["plugins"])
    # The noise of one pixel is about 1 %, and the automatic onsets add as much.
    assert seen["ratio"] == pytest.approx(300 / 600, rel=0.05)
    assert seen["status"] == [0] * 6
    assert seen["background"] == [f"c{k} (counts/eV)" for k in (1, 2, 3, 4)]
    # The editor was opened before the last fit, and has followed it.
    shown, fitted = seen["abundance"]
    assert shown == pytest.approx(fitted, rel=1e-5)
    # 42 is taken, and the two bad entries after it change nothing.
    assert seen["widths"][0] != 42 and seen["widths"][1:] == [42, 42, 42]
    assert seen["red"] == [False, True, True]
    assert seen["refitted_width"] == 42
    assert seen["listeners"] == 1  # The background's editor was closed for the edge's.
