"""Edges that overlap, are weak, or are cut short."""

import hyperspy.api as hs
import numpy as np
import pytest

import hyperspy_bethe as hb
from hyperspy_bethe._physics.cross_section import shell_curves
from hyperspy_bethe._physics.kinematics import Microscope
from hyperspy_bethe._spec.edge import Edge
from hyperspy_bethe._survey.model.drawn import prior_of

CROWDED = ("edges_close", "edges_share_window", "edges_correlated", "large_model_error")


def numbers(estimate):
    return (signal.data.item() for signal in estimate)


@pytest.mark.parametrize("edge", ["O_K", "Si_L", "Ti_L", "Cu_L", "La_M", "Sn_M"])
def test_the_usual_shape_and_all_fine_structure_have_the_atoms_strength(edge):
    microscope = Microscope(200, 0, 20)
    curves = shell_curves(*edge.split("_"), microscope)
    majors = dict(list(curves.items())[: 1 + (edge != "O_K")])
    onset = next(iter(majors.values())).onset
    prior = prior_of(Edge(edge.split("_")[0], majors, microscope, onset))
    energy = (prior.nodes[1:] + prior.nodes[:-1]) / 2
    # At 200 keV, gamma m v^2 is 343.7 keV.
    weights = energy / np.log1p((20 / (energy / 343.7)) ** 2)
    first = np.diff(prior.atom) @ (weights * (energy < onset + 100))
    rows = np.vstack([prior.usual - prior.atom, *prior.deviations[:2]])
    assert np.abs(np.diff(rows) @ weights).max() < 0.002 * first
    assert (np.abs(np.diff(rows)) @ weights).max() > 0.03 * first


@pytest.mark.expects(*CROWDED)
@pytest.mark.parametrize(
    ("atoms", "energy_range"),
    [
        ({"K": 200, "C": 900}, (210, 650)),
        ({"Ni": 100, "La": 200}, (700, 1200)),
        ({"Co": 200, "Ba": 200}, (650, 1200)),
        ({"V": 200, "O": 500}, (420, 900)),
        ({"Fe": 200, "F": 500}, (580, 1000)),
    ],
)
def test_a_pair_is_separated_within_its_errors_and_named(atoms, energy_range):
    core, low, _ = hb.simulate(atoms, energy_range=energy_range, dose=1e11)
    result = hb.quantify(core, low_loss=low)
    (a, first), (b, second) = atoms.items()
    value, error = numbers(result.ratio(a, b, systematic=True))
    assert abs(value - first / second) < min(2 * error, 0.3 * first / second)
    named = [{d.subject, d.values.get("other")} for d in result.diagnostics if "other" in d.values]
    assert set(result.settings["edges"]) in named


@pytest.mark.expects(*CROWDED, "short_tail", "energy_unit_assumed", "element_doubtful")
def test_nickel_under_lanthanum(data_folder):
    optics = {"beam_energy": 200, "convergence_angle": 16, "collection_angle": 34}
    result = hb.quantify(hb.read(data_folder / "field/La2NiO4.msa"), "La Ni O", **optics)
    assert result.ratio("Ni", "O").value.data == pytest.approx(1 / 4, rel=0.4)
    with pytest.raises(ValueError, match="starts under a line of La_M"):
        result.white_line_ratio("Ni")


@pytest.mark.expects(*CROWDED, "short_tail")
def test_a_spectrum_of_a_hundred_ev(data_folder):
    optics = {"beam_energy": 197, "convergence_angle": 0.1, "collection_angle": 5.9}
    result = hb.quantify(hb.read(data_folder / "field/Cr2O3.msa"), "Cr O", **optics)
    value, error = numbers(result.ratio("Cr", "O", systematic=True))
    assert abs(value - 2 / 3) < min(2 * error, 0.17)


@pytest.mark.expects("large_model_error", "element_doubtful")
@pytest.mark.parametrize("trace", [0, 4, 25])
def test_the_upper_limit_holds_a_delayed_edge_that_hardly_shows(trace):
    atoms = {"S": trace, "C": 2000, "O": 500}
    options = {"energy_range": (120, 650), "dose": 1e10, "signal_to_background": 0.2}
    core, low, _ = hb.simulate({"C": 2000, "O": 500}, **options)
    pure = hb.quantify(core, low_loss=low).ratio("C", "O").value.data
    if trace:
        alone = hb.simulate({"S": trace}, **options | {"signal_to_background": 1e9})[0]
        core.data = core.data + alone.data
    result = hb.quantify(core, list(atoms), low_loss=low)
    true = 100 * trace / sum(atoms.values())
    assert true < result.upper_limit("S").data.item() < true + 4
    assert result.ratio("C", "O").value.data == pytest.approx(pure, rel=0.01)


@pytest.mark.xfail(strict=True, reason="It comes out 3.4 % high.")
def test_edges_without_fine_structure_on_a_high_background():
    options = {"energy_range": (120, 650), "dose": 1e10, "signal_to_background": 0.2}
    core, low, _ = hb.simulate({"C": 2000, "O": 500}, **options)
    assert hb.quantify(core, low_loss=low).ratio("C", "O").value.data == pytest.approx(4, rel=0.03)


def test_an_upper_limit_is_a_map_and_that_of_the_mean_is_the_notes():
    core, low, _ = hb.simulate({"Ti": 300, "O": 600}, shape=(3, 4), energy_range=(380, 850))
    result = hb.quantify(core, "Ti O Fe", low_loss=low)
    limits, mean = result.upper_limit("Fe"), result.average().upper_limit("Fe").data.item()
    assert limits.data.shape == (3, 4) and np.all(
        limits.data > result.atomic_percent("Fe").value.data
    )
    (note,) = (own for own in result.diagnostics if own.code == "element_unseen")
    assert mean < limits.data.mean() and note.values["upper_limit"] == pytest.approx(mean, rel=0.3)


def test_an_onset_that_is_given_moves_no_other():
    core, low, _ = hb.simulate({"Ti": 300, "O": 600}, energy_range=(380, 850), dose=1e11)
    plain, given = (
        hb.quantify(core, "Ti O Fe", low_loss=low, onsets=onsets).settings["edges"]
        for onsets in ("auto", {"Ti": 453})
    )
    assert given["Ti_L"]["onset"] == 453
    assert [given[e]["onset"] for e in ("O_K", "Fe_L")] == [
        plain[e]["onset"] for e in ("O_K", "Fe_L")
    ]


def test_a_thin_layer_gives_its_element_its_onset():
    iron = np.zeros((40, 20))
    iron[19] = 150
    options = {"energy_range": (450, 850), "dose": 3e8, "low_loss": "one"}
    core, low, _ = hb.simulate({"O": 600}, shape=iron.shape, **options)
    layer = hb.simulate({"Fe": iron}, signal_to_background=1e9, **options)[0]
    core.data = core.data + np.roll(layer.data, 7, axis=-1) * (np.arange(401) > 7)
    edges = hb.quantify(core, "O Fe", low_loss=low).settings["edges"]
    assert edges["Fe_L"]["onset"] == pytest.approx(708 + 7, abs=3)


@pytest.mark.expects("misfit")
@pytest.mark.parametrize("name", ["TiO2", "SrTiO3"])
def test_the_second_line_of_titanium_does_not_pass_for_the_first(data_folder, name):
    core, low = (
        hs.load(data_folder / "round_robin" / name / f) for f in ("core_loss.dm3", "low_loss.msa")
    )
    core.set_microscope_parameters(300, 0.2, 4.12)
    ratios = hb.quantify(core, "Ti O", low_loss=low).white_line_ratio("Ti").value.data
    assert np.all((ratios > 0.6) & (ratios < 1))


@pytest.mark.parametrize(("element", "start"), [("Th", 480), ("U", 300), ("U", 450)])
def test_an_actinide_is_identified_by_its_n_edges(element, start):
    core, low, _ = hb.simulate({element: 300, "O": 600}, energy_range=(start, 950), dose=1e10)
    assert set(hb.identify(core, low).elements) == {element, "O"}
