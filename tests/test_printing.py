"""Windows encodes what is printed to a file or a pipe in a code page that lacks most symbols."""

import io
import sys
import warnings
from functools import partial

import pytest
from samples import titanate

import hyperspy_bethe as hb

TITLE = "λ-TiO₂ à 5 µm 試料"


@pytest.fixture(scope="module")
def printers(tmp_path_factory):
    core, low = titanate(())
    core.metadata.General.title = TITLE
    path = tmp_path_factory.mktemp("printing") / "試料 é.hspy"
    core.save(path)
    model = core.create_model(low_loss=low)
    model.fit()
    return {
        "result": partial(print, hb.quantify(core, low_loss=low)),
        "identification": partial(print, hb.identify(core, low)),
        "recording": partial(print, hb.read(path)),
        "model": model.quantify,
    }


def printed(printer, encoding, name="stdout"):
    stream = io.TextIOWrapper(io.BytesIO(), encoding, newline="", write_through=True)
    with pytest.MonkeyPatch.context() as patch:
        patch.setattr(sys, name, stream)
        printer()
    return stream.buffer.getvalue().decode(encoding)


@pytest.mark.parametrize("encoding", ["cp932", "cp1252", "cp437", "ascii"])
def test_everything_prints_and_tables_stay_aligned(printers, encoding):
    texts = {name: printed(printer, encoding) for name, printer in printers.items()}
    assert all("-TiO2 " in texts[name] for name in ("result", "identification", "recording"))
    for name in ("result", "model"):
        lines = texts[name].splitlines()
        header, row = (next(s for s in lines if s.startswith(w)) for w in ("Element", "Ti "))
        start = header.index("Atoms/nm")
        assert row[start - 2 : start] == "  " and row[start].isdigit()
        assert ("+/-" if encoding == "ascii" else "±") in row


def test_nothing_is_spelled_out_in_utf_8(printers):
    texts = {name: printed(printer, "utf-8") for name, printer in printers.items()}
    assert all(TITLE in texts[name] for name in ("result", "identification", "recording"))
    assert all("±" in texts[name] and "Atoms/nm²" in texts[name] for name in ("result", "model"))


@pytest.mark.parametrize("encoding", ["cp932", "cp1252", "cp437", "ascii"])
def test_the_command_line_spells_out_its_warnings(encoding):
    from hyperspy_bethe._ui.cli.console import plain_warnings

    def warn():
        with plain_warnings():
            warnings.warn(f"{TITLE} has 3 atoms/nm²", stacklevel=1)

    text = printed(warn, encoding, "stderr")
    assert "-TiO2 " in text and text.endswith(("nm²\n", "nm^2\n"))
