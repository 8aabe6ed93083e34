"""Elements that are named and absent, or present and not named."""

import re
from importlib import import_module
from pathlib import Path

import hyperspy.api as hs
import numpy as np
import pytest
from inputs.three_routes import ROUTES, fit, oxide

import hyperspy_bethe as hb


def ratio(result):
    return result.ratio("Ti", "O").value.data


@pytest.mark.parametrize("route", ROUTES)
def test_an_absent_element_is_zero_with_an_upper_limit_and_moves_no_other(route):
    core, low = oxide()
    result, warnings = fit(route, core, elements=["Ti", "O", "Cr"], low_loss=low)
    assert not warnings and list(result.settings["unseen"]) == ["Cr"]
    chromium = result.atomic_percent("Cr")
    assert np.all(chromium.value.data <= chromium.std.data) and np.all(chromium.std.data > 0)
    limit = re.search(r"Cr shows no edge.* is ([\d.]+) at", " ".join(result.settings["notes"]))
    assert 0 < float(limit[1]) < 2
    without = hb.quantify(core, low_loss=low)
    assert ratio(result.average()) == pytest.approx(ratio(without.average()), rel=0.01)
    assert np.all(np.abs(ratio(result) - ratio(without)) < 2 * result.ratio("Ti", "O").std.data)
    assert not result.fine_structure("Cr").data.any()


def test_a_neighbours_fine_structure_is_no_element(data_folder):
    folder = data_folder / "round_robin" / "TiO2"
    core = hs.load(folder / "core_loss.dm3")
    options = {"beam_energy": 300, "convergence_angle": 0.2, "collection_angle": 4.12}
    options["low_loss"] = hs.load(folder / "low_loss.msa")
    pure = hb.quantify(core, "Ti O", **options)
    for element in ("V", "Mn", "Sn"):
        result = hb.quantify(core, ["Ti", "O", element], **options)
        assert result.atomic_percent(element).value.data.mean() < 1
        assert ratio(result).mean() == pytest.approx(ratio(pure).mean(), rel=0.02)


@pytest.mark.parametrize("trace", ["Mn", "Fe", "La"])
def test_a_trace_of_one_per_cent_is_recovered(trace, request):
    atoms = {"Ti": 330, "O": 660, trace: 10}
    core, low, _ = hb.simulate(atoms, energy_range=(380, 1000), dose=1e12)
    result = hb.quantify(core, low_loss=low)
    value, error = (s.data.item() for s in result.atomic_percent(trace, systematic=True))
    assert not result.settings["unseen"]
    assert abs(value - 1) < error
    if trace == "Mn":
        request.applymarker(pytest.mark.xfail(strict=True, reason="It comes out as 0.77 at. %."))
    assert abs(value - 1) < 0.1


@pytest.mark.expects("misfit", "short_tail")
@pytest.mark.parametrize("edge", ["Ca_L", "Cr_L"])
def test_a_trace_with_the_shape_of_a_real_edge_is_right_to_a_tenth(data_folder, monkeypatch, edge):
    monkeypatch.syspath_prepend(Path(__file__).parents[2] / "docs" / "examples" / "proving_ground")
    nitride = import_module("real").real_specimens(data_folder)[0]
    core = import_module("identification").with_trace(nitride, edge, data_folder)
    result = hb.quantify(core, ["B", "N", edge], **nitride.options)
    assert result.atomic_percent(edge).value.data == pytest.approx(1, abs=0.1)


def test_a_trace_that_does_not_show_is_within_its_upper_limit():
    """Cr L lies in the fine structure of O K."""
    core, low, _ = hb.simulate({"Ti": 330, "O": 660, "Cr": 10}, energy_range=(380, 800), dose=1e10)
    value, error = (s.data.item() for s in hb.quantify(core, low_loss=low).atomic_percent("Cr"))
    assert value + 2 * error > 1


@pytest.mark.expects("zero_loss_too_wide")
def test_oxygen_that_barely_shows_in_a_thick_oxide_is_not_doubted():
    options = {"energy_range": (350, 900), "dispersion": 4, "zero_loss_width": 12, "dose": 1e10}
    core, low, _ = hb.simulate({"Ti": 2000, "O": 4000}, thickness=1.4, **options)
    assert ratio(hb.quantify(core, low_loss=low)) == pytest.approx(0.5, rel=0.05)


def test_an_element_of_one_particle_is_not_taken_for_absent():
    iron = np.zeros((40, 40))
    iron[3:6, 20:23] = 200
    core, low, _ = hb.simulate({"O": 600, "Fe": iron}, energy_range=(450, 850), low_loss="one")
    result = hb.quantify(core, low_loss=low)
    assert not result.settings["unseen"]
    assert result.areal_density("Fe").value.data[iron > 0].mean() == pytest.approx(200, rel=0.1)


@pytest.mark.expects("element_unnamed")
@pytest.mark.parametrize("route", ROUTES)
def test_an_edge_that_the_model_lacks_is_named(route):
    core, low, _ = hb.simulate({"Ti": 300, "O": 900, "Fe": 300}, energy_range=(380, 900))
    assert "Fe_L" in fit(route, core, elements=["Ti", "O"], low_loss=low).warnings


@pytest.mark.expects("element_misnamed", "large_model_error")
def test_an_element_that_another_explains_better_is_named():
    core, low, _ = hb.simulate({"O": 600, "La": 300}, energy_range=(450, 1100), dose=1e11)
    warnings = fit("quantify", core, elements=["O", "Ni"], low_loss=low).warnings
    assert re.search("fitted as Ni is better explained by La_M", warnings)


@pytest.mark.expects("edges_close", "edges_correlated", "large_model_error")
def test_vanadium_is_not_lost_when_its_lines_lie_high_before_oxygen():
    """As in V2O5, whose L3 line is 6 eV above the table, and only 11 eV before O K."""
    core, _, _ = hb.simulate({"O": 600}, energy_range=(440, 720), dispersion=0.25, low_loss="none")
    energy = core.axes_manager[-1].axis
    lines = sum(a * np.exp(-0.5 * ((energy - at) / 1.2) ** 2) for at, a in ((518, 5), (525, 4)))
    steps = (2 * (energy > 518) + (energy > 525)) / 3 * (energy / 518) ** -2.5
    level = core.data[np.searchsorted(energy, 510)]
    core.data = np.random.default_rng(0).poisson(
        np.roll(core.data, -6) + 0.3 * level * (lines + steps)
    )
    result = hb.quantify(core.isig[:-8], ["V", "O"])
    assert not result.settings["unseen"]
    assert result.settings["edges"]["O_K"]["onset"] > 525
    assert result.atomic_percent("V").value.data > 10
