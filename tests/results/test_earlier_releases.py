"""The warnings and the stores of versions 0.1 and 0.2, in files that those versions wrote."""

import json
import shutil
from pathlib import Path

import hyperspy.api as hs
import numpy as np
import pytest
from expected import codes_of, expecting, warning_of
from samples import maps

import hyperspy_bethe as hb
from hyperspy_bethe._diagnostics.earlier_releases import from_sentences

HERE = Path(__file__).parent


def released(number, key):
    return json.loads((HERE / f"format_{number}/warned.json").read_text())[key]


def numbers(result):
    return [[s.data for s in result.abundance(element)] for element in ("Ti", "O")]


@pytest.fixture
def spectra():
    return [hs.load(HERE / f"format_1/store_{name}_loss.hspy") for name in ("core", "low")]


@pytest.mark.parametrize(
    ("number", "notes"),
    [(1, ["short_tail"]), (2, ["deconvolved", "low_loss_dark_level", "short_tail"])],
)
def test_saved_sentences_become_records(number, notes, tmp_path):
    expected, result = released(number, "result"), hb.load(HERE / f"format_{number}/warned.hspy")
    np.testing.assert_array_equal(numbers(result), expected["numbers"])
    assert [result.settings[key] for key in ("notes", "warnings")] == [
        expected[key] for key in ("notes", "warnings")
    ]
    assert codes_of(result, "note") == notes
    assert ("no_edge_in_range", "Fe") in [(own.code, own.subject) for own in result.diagnostics]
    assert "unknown" not in codes_of(result)
    assert bool(result.settings["deconvolved"]) == (number == 2)
    result.save(tmp_path / "again.hspy")
    assert hb.load(tmp_path / "again.hspy").diagnostics == result.diagnostics


@pytest.mark.parametrize("number", [1, 2])
def test_a_stored_models_sentences_become_records(number, spectra):
    model = hs.load(HERE / f"format_{number}/warned_model.hspy").models.restore("a")
    result = model.get_result()
    np.testing.assert_allclose(numbers(result), released(number, "model"), rtol=1e-12)
    assert ("no_edge_in_range", "Fe") in [(own.code, own.subject) for own in result.diagnostics]
    assert ("low_loss_dark_level" in codes_of(result, "note")) == (number == 2)
    # Version 0.2 took that from the title, and the model must go on as it was fitted.
    assert bool(result.settings["deconvolved"]) == (number == 2)
    model.low_loss = spectra[1].inav[:2, 0]
    with expecting("short_tail", "misfit", "large_model_error"):
        model.multifit()
    assert "low_loss_dark_level" not in codes_of(model.get_result(), "note")


@pytest.mark.parametrize(
    ("sentence", "code", "subject"),
    [
        (
            "Ranges 1 and 2: The model's error in O_K is 31 %,",
            "large_model_error",
            "O_K",
        ),
        ("Ti_L and Ti_K disagree on the abundance of Ti: 1 and 2.", "edges_disagree", "Ti_L"),
        ("O_K in range 1 and O_K in range 2 disagree on the abundance", "ranges_disagree", "O_K"),
        ("The standards of Mn do not explain Mn_L: they leave 20 %", "standards_misfit", "Mn"),
        ("A dark offset of about 3 counts is fitted.", "dark_offset", ""),
        ("Words that no release wrote.", "unknown", ""),
    ],
)
def test_the_code_and_subject_of_a_sentence(sentence, code, subject):
    assert from_sentences([], [sentence]) == (hb.Diagnostic(code, "warning", subject, sentence),)


def contents(folder):
    return {p.relative_to(folder): p.read_bytes() for p in folder.rglob("*") if p.is_file()}


def test_an_unfinished_store_is_started_again_and_nothing_is_lost(tmp_path, spectra):
    core, low = spectra
    path = shutil.copytree(HERE / "format_1/unfinished.zspy", tmp_path / "fit.zspy")
    before = contents(path)
    with pytest.raises(ValueError, match="other data"):
        hb.quantify(core * 2, low_loss=low, store=path, exposure_ratio=200)
    assert contents(path) == before

    with warning_of("store_restarted"):
        result = hb.quantify(core, low_loss=low, store=path)
    np.testing.assert_allclose(maps(result), maps(hb.quantify(core, low_loss=low)), rtol=1e-9)
    assert contents(tmp_path / "fit-old.zspy") == before
    assert codes_of(hb.load(path)) == ["store_restarted"]
    np.testing.assert_array_equal(maps(hb.quantify(core, low_loss=low, store=path)), maps(result))


@pytest.mark.parametrize("number", [1, 2])
def test_a_finished_store_keeps_its_numbers(number, tmp_path, spectra):
    (core, low), path = spectra, tmp_path / "fit.zspy"
    shutil.unpack_archive(HERE / f"format_{number}/finished_store.zip", path)
    before = contents(path)
    with expecting("store_of_earlier_release") as raised:
        result = hb.quantify(core, low_loss=low, store=path)
    assert raised
    for found in (result, hb.load(path)):
        np.testing.assert_array_equal(numbers(found), released(number, "store"))

    for other in ({"fine_structure_width": 40}, {"method": "excluded"}, {"onsets": {"O": 529}}):
        with pytest.raises(ValueError, match="other settings"):
            hb.quantify(core, low_loss=low, store=path, **other)
    core.data[0, 0, 100] += 1
    with pytest.raises(ValueError, match="other data"):
        hb.quantify(core, low_loss=low, store=path)
    assert contents(path) == before
