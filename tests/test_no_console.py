"""Under pythonw, and in some programs that embed Python, there is nothing to print to."""

import sys

from inputs.three_routes import assert_same, clean_result, oxide

import hyperspy_bethe as hb
from hyperspy_bethe._ui.cli import main


def test_the_command_and_a_progress_bar_need_no_console(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    for signal, name in zip(oxide(), ("core.hspy", "low.hspy"), strict=True):
        signal.save(name)
    monkeypatch.setattr("hyperspy.api.preferences.General.show_progressbar", True)
    for stream in ("stdin", "stdout", "stderr"):
        monkeypatch.setattr(sys, stream, None)
    words = "quantify core.hspy --low-loss low.hspy --lazy -o result.zspy --show-progressbar"
    assert main(words.split()) == 0
    assert main(["quantify", "missing.hspy"]) == 1
    assert_same(hb.load("result.zspy", lazy=True).compute(), clean_result())
