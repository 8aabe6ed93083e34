"""Files of each format, of several signals, and damaged ones."""

import hyperspy.api as hs
import numpy as np
import pytest
from inputs.three_routes import (
    MICROSCOPE_FLAGS,
    assert_same,
    clean_result,
    command,
    oxide,
    plain,
    refusal,
)

import hyperspy_bethe as hb
from hyperspy_bethe._io import formats

OPTIONS = ("--elements", "Ti", "O", *MICROSCOPE_FLAGS)


@pytest.fixture(autouse=True)
def in_an_empty_folder(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)


def quantified(*words):
    ran = command("quantify", *words, *OPTIONS, "-o", "result.hspy", "--overwrite")
    assert ran.status == 0, ran.err
    return hb.load("result.hspy"), ran.out


def save(signal, name):
    if name.endswith(".csv"):
        table = np.c_[signal.axes_manager[-1].axis, signal.data]
        np.savetxt(name, table, delimiter=",", header="Energy (eV),Counts")
    else:
        plain(signal.data, signal.axes_manager[-1].offset, 1).save(name)
    return name


@pytest.mark.parametrize("suffix", [".hspy", ".zspy", ".emd", ".rpl", ".msa", ".csv"])
def test_formats_and_names_that_look_like_patterns(suffix):
    shape = () if suffix in (".msa", ".csv") else (2, 3)
    core, low = oxide(shape)
    save(low, f"core 1 µ{suffix}")  # What the name would match as a pattern.
    words = save(core, f"core [1] µ{suffix}"), "--low-loss", f"core 1 µ{suffix}"
    assert_same(quantified(*words)[0], clean_result(shape))
    assert_same(quantified(*words, "--lazy")[0], clean_result(shape))


@pytest.mark.parametrize("suffix", [".hspy", ".emd", ".rpl"])
def test_truncated_files(tmp_path, suffix):
    name = save(oxide()[0], f"core{suffix}")
    data = tmp_path / name.replace(".rpl", ".raw")
    data.write_bytes(data.read_bytes()[:-2000])
    assert "truncated" in refusal(command("quantify", name, *OPTIONS))


@pytest.mark.parametrize(
    "suffix", [".dm3", ".dm4", ".hspy", ".zspy", ".emd", ".rpl", ".msa", ".csv"]
)
def test_foreign_empty_and_missing_files(tmp_path, suffix):
    path = tmp_path / f"core{suffix}"
    assert "There is no file" in refusal(command("quantify", path, *OPTIONS))
    path.touch()
    assert "is empty" in refusal(command("quantify", path, *OPTIONS))
    for content in (b"<html>Not found</html>\n", np.random.default_rng(0).bytes(4000)):
        path.write_bytes(content)
        ran = command("quantify", path, *OPTIONS)
        assert refusal(ran) == ran.err and ran.err.startswith(f"Error: {path}")


def test_a_zspy_folder_that_lacks_a_chunk(tmp_path):
    core = oxide()[0]
    core.data[0] = 0
    core.save("core.zspy", chunks=(1, 3, 200))
    assert command("quantify", "core.zspy").status == 0
    max(path for path in tmp_path.rglob("data/**/[0-9]*") if path.is_file()).unlink()
    assert "truncated: it holds 3 of its 4 chunks" in refusal(command("quantify", "core.zspy"))


def test_files_that_hold_no_spectrum(tmp_path):
    (tmp_path / "notes.docx").write_text("notes")
    hs.signals.Signal2D(np.ones((4, 4))).save("image.hspy")
    clean_result().save("result.hspy")
    for name, message in {
        "notes.docx": "not of a known format",
        "image.hspy": "2 signal axes",
        "result.hspy": "is the result of a fit",
        ".": "is a folder",
        "*.hspy": "Wildcards are not expanded",
    }.items():
        assert message in refusal(command("quantify", name, *OPTIONS))


def test_a_large_file_stays_on_disk(tmp_path, monkeypatch):
    path = tmp_path / save(oxide()[0], "core.hspy")
    assert isinstance(hb.read(path).core_loss.data, np.ndarray)
    monkeypatch.setattr(formats, "LARGE", 1000)
    assert not isinstance(hb.read(path).core_loss.data, np.ndarray)
    assert isinstance(hb.read(path, lazy=False).core_loss.data, np.ndarray)


@pytest.fixture
def dual(tmp_path, monkeypatch):
    """RosettaSciIO writes no DualEELS file, so its reader is made to find these signals in one."""
    core, low = oxide()
    signals = [
        hs.signals.Signal2D(np.ones((4, 4)), metadata={"General": {"title": "ADF"}}),
        low,
        core,
    ]
    (tmp_path / "dual.dm4").write_text("stand-in")
    monkeypatch.setattr(
        "rsciio.digitalmicrograph.file_reader",
        lambda *args, **kwargs: [signal._to_dictionary() for signal in signals],
    )
    return signals


def test_dual_eels_is_picked_and_named(dual):
    result, out = quantified("dual.dm4")
    assert_same(result, clean_result())
    assert "The core loss is signal 3 of dual.dm4: 'Simulated core loss', 3 x 2 pixels" in out
    assert "The low loss is signal 2" in out


def test_dual_eels_with_another_low_loss_or_none(dual):
    assert quantified("dual.dm4", "--low-loss", "none")[0].settings["low_loss"] == "none"
    other = save(dual[1].mean(), "mean.hspy")
    assert quantified("dual.dm4", "--low-loss", other)[0].settings["low_loss"] == "one"
    assert_same(quantified(save(dual[2], "core.hspy"), "--low-loss", "dual.dm4")[0], clean_result())


def test_several_candidates_are_listed(dual):
    dual += [dual[2] * 2, dual[1] * 3]
    message = refusal(command("quantify", "dual.dm4"))
    assert "--signal N" in message
    assert "1: 'ADF', not an energy-loss spectrum" in message and "380 to 729 eV" in message
    assert "--signal N" in refusal(command("quantify", "dual.dm4", "--signal", 0))
    assert "--low-loss-signal N" in refusal(command("quantify", "dual.dm4", "--signal", 3))
    assert_same(quantified("dual.dm4", "--signal", 3, "--low-loss-signal", 2)[0], clean_result())


def test_a_mask_from_imagej():
    mask = np.eye(2, 3, dtype=np.uint8)
    hs.signals.Signal2D(255 * mask).save("mask.tif")
    result, _ = quantified(save(oxide()[0], "core.hspy"), "--navigation-mask", "mask.tif")
    np.testing.assert_array_equal(result.status.data, mask * hb.Status.SKIPPED)
