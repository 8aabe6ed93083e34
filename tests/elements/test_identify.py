"""`identify`, on simulated specimens and on other people's spectra."""

import matplotlib.pyplot as plt
import numpy as np
import pytest
from inputs.three_routes import ROUTES, command, fit, oxide, plain, refusal
from scipy.ndimage import gaussian_filter1d

import hyperspy_bethe as hb
from hyperspy_bethe._physics.edges import named_subshells
from hyperspy_bethe._physics.kinematics import Microscope
from hyperspy_bethe._survey.edges import table


def background(seed=0, counts=1e5):
    energy = np.arange(300.0, 1100)
    mean = counts * ((energy / 300) ** -3.3 + 0.2 * (energy / 300) ** -2)
    return plain(np.random.default_rng(seed).poisson(mean).astype(float), 300, 1, like=oxide()[0])


@pytest.mark.parametrize(
    ("composition", "energy_range", "dispersion"),
    [
        ({"B": 500, "N": 500}, (130, 640), 0.5),
        ({"O": 600, "Ti": 300}, (350, 900), 1),
        ({"O": 600, "Mn": 200, "La": 200}, (430, 1100), 1),
        ({"Al": 500, "Ni": 500}, (700, 1900), 2),
        ({"O": 1000, "Si": 500}, (400, 2400), 4),
    ],
)
@pytest.mark.parametrize("with_low_loss", [True, False])
def test_compounds(composition, energy_range, dispersion, with_low_loss):
    core, low, _ = hb.simulate(
        composition,
        energy_range=energy_range,
        dispersion=dispersion,
        zero_loss_width=2 * dispersion,
        thickness=0.5,
        dose=1e11,
    )
    core.metadata.Sample.elements = ["Au"]
    assert hb.identify(core, low if with_low_loss else None).elements == tuple(composition)


@pytest.mark.parametrize(("shift", "stretch"), [(18, 1), (-18, 1), (0, 1.025)])
def test_an_axis_that_is_off(shift, stretch):
    core = hb.simulate({"O": 600, "Mn": 200, "La": 200}, energy_range=(430, 1100), dose=1e11)[0]
    axis = core.axes_manager[-1]
    axis.offset, axis.scale = stretch * axis.offset + shift, stretch * axis.scale
    found = hb.identify(core)
    assert found.elements == ("O", "Mn", "La")
    assert found.edges["Mn"]["Mn_L"] == pytest.approx(640 * stretch + shift, abs=4)


@pytest.mark.parametrize("first", [200.0, 456.0, 738.0])
def test_a_roll_off_at_an_elements_onset_is_no_edge(first):
    energy = first + 0.1 * np.arange(1024)
    mean = 2000 * (energy / first) ** -3 * (1 - 0.25 * np.exp(-(((energy - first) / 2) ** 2)))
    counts = np.random.default_rng(0).poisson(mean).astype(float)
    assert hb.identify(plain(counts, first, 0.1)).elements == ()


def test_a_dark_level_hides_no_edge():
    core = oxide(())[0]
    assert hb.identify(core + 30 * core.data.max()).elements == ("O", "Ti")


def test_an_edge_cut_out_from_its_onset_without_its_background():
    energy = np.arange(850, 1200, 0.5)
    edge = hb.cross_section("Ni_L", energy, beam_energy=200, collection_angle=30)
    assert hb.identify(plain(gaussian_filter1d(edge, 3), 850, 0.5)).elements == ("Ni",)


def test_it_says_what_it_saw_and_what_it_assumed():
    core = oxide()[0]
    assert "Assumed" not in repr(hb.identify(core))
    found = hb.identify(plain(core.data, 380, 1))
    assert "Assumed" in repr(found) and "Ti_L" in repr(found) and "Ti_L" in found._repr_html_()
    assert found.confidence["Ti"] > 0.99 and found.alternatives["Ti"] == ()
    labels = " ".join(text.get_text() for axes in found.plot().axes for text in axes.texts)
    plt.close("all")
    assert "Ti" in labels and "O" in labels


@pytest.mark.parametrize("lazy", [False, True])
def test_a_particle_of_nine_pixels(lazy):
    iron = np.zeros((48, 48))
    iron[30:33, 7:10] = 100
    core = hb.simulate({"O": 600, "Fe": iron}, energy_range=(450, 850), dose=1e8, low_loss="one")[0]
    outside = hb.identify(core, navigation_mask=iron > 0)
    assert outside.elements == ("O",)
    found = hb.identify(core.as_lazy() if lazy else core)
    assert found.elements == ("O", "Fe")
    assert "of the pixels" in repr(found)


def test_several_ranges():
    whole, low, _ = hb.simulate({"O": 600, "Si": 300}, energy_range=(400, 2200), dose=1e11)
    ranges = [whole.isig[:900.0], whole.isig[1500.0:]]
    assert hb.identify(ranges, low).elements == ("O", "Si")
    assert set(hb.quantify(ranges, "auto", low_loss=low).elements) == {"O", "Si"}


def test_one_trace_whose_second_exposure_is_higher_than_the_zero_loss_peak():
    core, low, _ = hb.simulate({"O": 600, "Ti": 300}, energy_range=(200, 800), dose=1e11)
    start = low.isig[:200.0]
    counts = np.r_[start.data, core.data * 2 * start.data.max() / core.data.max()]
    trace = plain(counts, start.axes_manager[-1].offset, 1, like=core)
    assert hb.identify(trace).elements == ("O", "Ti")


@pytest.mark.parametrize("counts", [30, 1e4, 1e8])
def test_a_background_has_no_elements(counts):
    found = hb.identify(background(counts=counts))
    assert found.elements == ()
    assert "No edge" in repr(found)


@pytest.mark.parametrize("route", ROUTES)
def test_auto_fits_what_was_found_or_refuses(route):
    core, low = oxide()
    named = hb.quantify(core, ["O", "Ti"], low_loss=low)
    core.metadata.Sample.elements = ["Fe"]
    result, warnings = fit(route, core, elements="auto", low_loss=low)
    np.testing.assert_allclose(*(r.ratio("Ti", "O").value.data for r in (result, named)), rtol=1e-6)
    assert "identified" in " ".join(result.settings["notes"]) and not warnings
    with pytest.raises(ValueError, match="no edge stands out"):
        fit(route, background(), elements="auto")


def test_the_command_prints_the_list(tmp_path):
    oxide()[0].save(tmp_path / "core.hspy")
    ran = command("identify", tmp_path / "core.hspy", "--picture", tmp_path / "edges.png")
    assert ran.status == 0 and "Ti_L" in ran.out and "O_K" in ran.out
    assert (tmp_path / "edges.png").read_bytes().startswith(b"\x89PNG")
    ran = command("identify", tmp_path / "core.hspy", "--energy-range", 380, 520)
    assert "Ti_L" in ran.out and "O_K" not in ran.out
    oxide()[1].isig[:40.0].save(tmp_path / "low.hspy")
    assert "core loss" in refusal(command("identify", tmp_path / "low.hspy"))


@pytest.mark.parametrize("edge", ["O_K", "Ti_L3", "La_M5"])
def test_the_table_of_shapes_is_that_of_the_present_atom(edge):
    microscope = Microscope(table.BEAM_ENERGY, 0, table.ANGLES[1])
    (subshell,) = named_subshells(edge)
    row = table.computed_row(subshell, microscope)
    curve = table.curve(subshell, microscope)
    middles = curve.onset + (table.BOUNDS[1:] + table.BOUNDS[:-1]) / 2
    np.testing.assert_allclose(curve(middles[:-1]), row[:-2], rtol=0.011)


@pytest.mark.parametrize(
    ("file", "elements"),
    [
        ("round_robin/BN/core_loss.dm3", {"B", "N"}),
        ("field/TiNiSn.dm3", {"Ti", "Ni", "Sn"}),
        ("field/FeCrO.dm3", {"O", "Cr", "Fe"}),
        ("other/CuZn_EELS_mapping_tutorial.hspy", {"Cu", "Zn"}),
    ],
)
def test_real_spectra(data_folder, file, elements):
    assert set(hb.identify(hb.read(data_folder / file)).elements) - {"C"} == elements
