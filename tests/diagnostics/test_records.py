import dataclasses
import pickle
import runpy
from pathlib import Path

import numpy as np
import pytest
from expected import codes_of, expecting, warning_of
from inputs.three_routes import ROUTES, fit
from samples import maps, titanate

import hyperspy_bethe as hb
from hyperspy_bethe._diagnostics.codes import Code

ROOT = Path(__file__).parents[2]


def troubled():
    """O K has 68 eV after it, Fe no edge in range, and the low loss a dark level."""
    core, low = titanate((2, 3), energy_range=(380, 600))
    low.data += 500
    return core, {"elements": ["Ti", "O", "Fe"], "low_loss": low}


@pytest.mark.expects("no_edge_in_range", "short_tail")
@pytest.mark.parametrize("route", ROUTES)
def test_each_warning_is_a_record_and_is_shown_once(route):
    core, options = troubled()
    result, shown = fit(route, core, **options)
    found = {own.code: own for own in result.diagnostics}
    assert isinstance(result.diagnostics, tuple) and len(found) == len(result.diagnostics)
    assert sorted(codes_of(result)) == ["no_edge_in_range", "short_tail"]
    assert found["no_edge_in_range"].subject == "Fe"
    assert found["short_tail"].subject == "O_K"
    assert found["short_tail"].values["length"] == pytest.approx(68, abs=2)
    assert found["low_loss_dark_level"].severity == "note"
    assert found["low_loss_dark_level"].values["counts"] == pytest.approx(500, rel=0.02)
    for severity in ("note", "warning"):
        own = [each.message for each in result.diagnostics if each.severity == severity]
        assert result.settings[f"{severity}s"] == own
        assert [shown.count(message) for message in own] == [severity == "warning"] * len(own)


def test_a_warning_carries_its_record_and_points_at_the_callers_line():
    core, options = troubled()
    with pytest.warns(hb.BetheWarning) as caught:
        result = hb.quantify(core, **options)
    expected = [own for own in result.diagnostics if own.severity == "warning"]
    assert [own.message.diagnostic for own in caught] == expected
    assert [str(own.message) for own in caught] == result.settings["warnings"]
    assert {own.filename for own in caught} == {__file__}
    assert issubclass(hb.BetheWarning, UserWarning)
    assert pickle.loads(pickle.dumps(caught[0].message)).diagnostic == expected[0]
    with pytest.raises(dataclasses.FrozenInstanceError):
        expected[0].code = "other"


def test_a_model_warns_when_a_fault_arises_and_not_with_every_fit():
    core, low = titanate((2, 3))
    model = core.create_model(low_loss=low)
    model.multifit()
    for _ in range(2):
        model.set_signal_range(380, 600)
        with warning_of("short_tail") as raised:
            model.fit()
            model.multifit()
            model["Ti_L"].fine_structure_width -= 5
            model.multifit()
            assert codes_of(model.get_result()) == ["short_tail"]
        assert len(raised) == 1
        model.reset_signal_range()
        model.multifit()
        assert codes_of(model.get_result()) == []


@pytest.mark.expects("no_edge_in_range", "short_tail")
def test_records_are_saved_with_results_and_models(tmp_path):
    core, options = troubled()
    result = hb.quantify(core, **options, store=tmp_path / "store.zspy")
    result.save(tmp_path / "result.hspy")
    model = core.create_model(**options)
    model.multifit()
    model.store("a")
    for name in ("store.zspy", "result.hspy"):
        assert hb.load(tmp_path / name).diagnostics == result.diagnostics
    assert core.models.restore("a").get_result().diagnostics == model.get_result().diagnostics
    assert result.average().diagnostics == result.diagnostics


def two_ranges():
    """Both hold O K, which the second gives. The first ends too soon after it."""
    core, low = titanate((2, 3), energy_range=(380, 829), low_loss="one")
    core.data[..., 40] = 0
    first, second = core.isig[:170], core.isig[110:].rebin(scale=(1, 1, 2))
    second.data = second.data * 1.3
    return [first, second], {"elements": ["Ti", "O", "Cu"], "low_loss": low}


def unnamed_element():
    core, low = titanate((2, 3))
    return core, {"elements": ["O"], "low_loss": low}


@pytest.mark.parametrize("case", [troubled, two_ranges, unnamed_element])
def test_rewording_every_message_changes_nothing_else(case, monkeypatch):
    signal, options = case()

    def outcomes():
        with expecting(*Code) as raised:
            results = [hb.quantify(signal, **options)]
            if not isinstance(signal, list):
                model = signal.create_model(**options)
                model.low_loss = options["low_loss"]
                model.multifit()
                results.append(model.get_result())
        records = [own for result in results for own in result.diagnostics]
        wordless = [dataclasses.replace(own, message="") for own in (*records, *raised)]
        return wordless, [maps(result) for result in results], records

    before = outcomes()
    make = Code.__call__
    monkeypatch.setattr(Code, "__call__", lambda code, _, *a, **k: make(code, "Words.", *a, **k))
    after = outcomes()
    assert any(own.severity == "warning" for own in before[0])
    assert any("Words." in own.message for own in after[2])
    assert after[0] == before[0]
    np.testing.assert_allclose(after[1], before[1], rtol=1e-9)


def test_of_several_ranges_a_record_says_which_it_concerns():
    signal, options = two_ranges()
    with expecting(*Code):
        found = hb.quantify(signal, **options).diagnostics
    (dead,) = [own for own in found if own.code == "dead_channels"]
    assert dead.values["ranges"] == [1] and dead.message.startswith("Range 1: ")
    assert [own.subject for own in found if own.code == "no_edge_in_range"] == ["Cu"]


def test_an_unexpected_warning_fails_a_test():
    core, options = troubled()
    with pytest.raises(hb.BetheWarning):
        hb.quantify(core, **options)
    with pytest.raises(pytest.fail.Exception, match="no_edge_in_range"), expecting("short_tail"):
        hb.quantify(core, **options)


def test_every_warning_of_the_package_comes_from_a_record():
    texts = {path: path.read_text("utf-8") for path in (ROOT / "hyperspy_bethe").rglob("*.py")}
    assert [path.name for path, text in texts.items() if "warnings.warn(" in text] == ["record.py"]
    raising = [text for path, text in texts.items() if path.parent.name != "_diagnostics"]
    unused = [c for c in Code if not any(f"Code.{c.name}" in text for text in raising)]
    assert unused == ["unknown"]


def test_the_manual_has_the_table_of_the_codes():
    script = runpy.run_path(str(ROOT / "docs/examples/diagnostics.py"))
    assert script["PAGE"].read_text("utf-8") == script["page"](), "Run that script."
