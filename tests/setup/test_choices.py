import hyperspy.api as hs
import numpy as np
import pytest
from samples import titanate

import hyperspy_bethe as hb


def simulated(composition, energy_range, **kwargs):
    options = {"low_loss": "one", "dose": 1e11, "background_exponent": 7 / 3} | kwargs
    return hb.simulate(composition, energy_range=energy_range, **options)[:2]


def densities(result):
    return {element: result.areal_density(element).value.data.item() for element in result.elements}


@pytest.mark.parametrize("shift", [-15, -6, 0, 7, 15])
@pytest.mark.parametrize(
    ("composition", "energy_range"),
    [
        ({"Ti": 300, "O": 600}, (380, 900)),
        ({"B": 300, "N": 300}, (130, 640)),
        ({"Cu": 300, "Zn": 200}, (700, 1500)),
        ({"O": 600, "Mn": 200, "La": 200}, (430, 1100)),
        ({"Fe": 200, "Ni": 200, "Al": 200}, (600, 1900)),
    ],
)
def test_onsets_follow_the_calibration(composition, energy_range, shift, request):
    core, low = simulated(composition, energy_range)
    core.axes_manager[-1].offset += shift
    result = hb.quantify(core, low_loss=low)
    for edge in result.settings["edges"].values():
        assert edge["onset_source"] != "tabulated"
        assert edge["onset"] - edge["tabulated_onset"] == pytest.approx(shift, abs=1.01)
    if "Zn" in composition and shift == 0:
        request.applymarker(pytest.mark.xfail(strict=True, reason="Zn comes out 3.04 % low."))
    assert densities(result) == pytest.approx(composition, rel=0.03)


def test_each_edge_has_its_own_chemical_shift():
    titanium, low = simulated({"Ti": 300}, (373, 893))
    oxygen, _ = simulated({"O": 600}, (383, 903), background_exponent=11 / 3)
    oxygen.axes_manager[-1].offset = 380
    oxygen.data += titanium.data
    edges = hb.quantify(oxygen, "Ti O", low_loss=low).settings["edges"]
    assert [e["onset"] - e["tabulated_onset"] for e in edges.values()] == pytest.approx(
        [7, -3], abs=1.01
    )


def test_an_absent_edge_moves_with_the_others():
    core, low = simulated({"Ti": 300, "O": 600}, (380, 900))
    core.axes_manager[-1].offset += 9
    result = hb.quantify(core, "Ti, O, Fe", low_loss=low)
    iron = result.settings["edges"]["Fe_L"]
    assert iron["onset_source"] == "moved with the others"
    assert iron["onset"] - iron["tabulated_onset"] == pytest.approx(9, abs=1.01)
    assert densities(result)["Fe"] < 1


def test_given_and_tabulated_onsets():
    core, low = titanate(())
    edges = hb.quantify(core, low_loss=low, onsets={"Ti_L2": 463.5}).settings["edges"]
    assert (edges["Ti_L"]["onset"], edges["Ti_L"]["onset_source"]) == (457.5, "given")
    assert edges["O_K"]["onset_source"] == "estimated"
    edges = hb.quantify(core, low_loss=low, onsets="tabulated").settings["edges"]
    assert [edge["onset"] for edge in edges.values()] == [456, 532]


def test_the_papers_window_rule():
    core, low = simulated({"Sc": 200, "O": 600, "Mg": 200}, (300, 2299), zero_loss_width=4)
    edges = hb.quantify(core, low_loss=low, fine_structure_width=500, onsets="tabulated").settings[
        "edges"
    ]
    assert [edge["step"] for edge in edges.values()] == [4, 4, 4]
    for edge, end in zip(edges.values(), [532 - 10, 532 + 500, 1305 + 500], strict=True):
        assert end - 4 < edge["window"][1] <= end


def test_a_minor_edge_under_a_window_does_not_cut_it():
    core, low = simulated({"Ti": 300, "O": 600}, (380, 900))
    edges = hb.quantify(core, low_loss=low).settings["edges"]
    assert edges["Ti_L"]["subshells"] == ["L3", "L2", "L1"]
    assert edges["O_K"]["window"][1] > 625


@pytest.mark.expects("element_doubtful", "large_model_error")
def test_edges_too_close_share_a_window_and_say_so():
    core, low = simulated({"Sc": 200, "N": 200}, (300, 800))
    with pytest.warns(UserWarning, match="N_K and Sc_L .* cannot be told apart"):
        result = hb.quantify(core, low_loss=low)
    assert [bool(edge["hats"]) for edge in result.settings["edges"].values()] == [False, True]
    assert (
        abs(densities(result)["N"] - 200) < 2 * result.areal_density("N", systematic=True).std.data
    )


def test_strontium_m_before_carbon_k():
    core, low = simulated({"Sr": 200, "C": 300}, (200, 700))
    with pytest.warns(UserWarning) as caught:
        result = hb.quantify(core, low_loss=low, onsets="tabulated")
    assert any("told apart" in str(warning.message) for warning in caught)
    assert result.settings["edges"]["Sr_M"]["subshells"] == ["M3", "M2", "M1"]
    assert densities(result) == pytest.approx({"Sr": 200, "C": 300}, rel=0.1)


@pytest.mark.expects("large_model_error")
def test_single_electrons_do_not_pass_for_ringing():
    atoms = {"Ti": 300, "O": 600}
    core, low, _ = hb.simulate(atoms, shape=(8, 8), dispersion=0.5, dose=1e4, low_loss="one")
    assert core.data.mean() < 1
    edges = hb.quantify(core, low_loss=low).settings["edges"]
    assert [edge["step"] for edge in edges.values()] == [2, 2]


@pytest.mark.expects("misfit", "edges_disagree")
def test_an_element_with_two_shells():
    core, low = simulated({"Zr": 300}, (120, 2600), dispersion=2, zero_loss_width=4)
    with pytest.warns(UserWarning, match="so wide a range"):
        hb.quantify(core, low_loss=low, background="global")
    result = hb.quantify(core, low_loss=low)
    named = hb.quantify(core, "Zr_M", low_loss=low)
    assert list(result.settings["edges"]) == list(named.settings["edges"]) == ["Zr_M", "Zr_L"]
    assert (result.settings["elements"], named.settings["elements"]) == (
        {"Zr": "Zr_L"},
        {"Zr": "Zr_M"},
    )
    for edge in ("Zr_L", "Zr_M"):
        assert result.areal_density(edge).value.data == pytest.approx(300, rel=0.05)
    assert result.atomic_percent("Zr").value.data == 100


@pytest.mark.parametrize(
    ("kept", "message", "element"),
    [
        ((454.0, None), "Ti_L .* no background before it", "O"),
        ((None, 538.0), "O_K .* too near the end", "Ti"),
    ],
)
@pytest.mark.parametrize("background", ["local", "global"])
def test_an_edge_at_an_end_is_left_out(kept, message, element, background):
    core, low = simulated({"Ti": 300, "O": 600}, (330, 900), fine_structure_width=30)
    with pytest.warns(UserWarning) as caught:
        result = hb.quantify(core.isig[slice(*kept)], low_loss=low, background=background)
    assert caught.pop(UserWarning).message.args[0].startswith(message[:4])
    assert result.elements == [element]
    # Ti L1 is then left to the background, and a short spectrum pins the tail poorly.
    truth = {"Ti": 300, "O": 600}[element]
    error = result.areal_density(element, systematic=True).std.data.item()
    allowed = 2 * error if background == "local" else 0.15 * truth
    assert densities(result)[element] == pytest.approx(truth, abs=allowed)


def test_a_power_law_between_the_models_is_no_dark_offset():
    core, low = simulated({"C": 500}, (200, 1400), background_exponent=3)
    assert hb.quantify(core, low_loss=low).settings["dark_offset"] is None


def test_a_masked_window_is_warned_of():
    core, low = titanate(())
    energy = core.axes_manager[-1].axis
    with pytest.warns(UserWarning, match="of the window of Ti_L is masked"):
        hb.quantify(
            core, low_loss=low, signal_mask=(energy > 455) & (energy < 475), onsets="tabulated"
        )


@pytest.mark.parametrize(("low_loss", "step"), [("one", 8), ("one", "auto"), ("none", "auto")])
def test_white_lines_are_not_spikes(low_loss, step):
    core, low = simulated(
        {"La": 300}, (750, 1100), low_loss=low_loss, shape=(20,), signal_to_background=20, dose=1e8
    )
    assert not hb.quantify(core, low_loss=low, fine_structure_step=step).flags.data.any()


@pytest.mark.expects("exposure_contradicted")
def test_weights_follow_the_phases_of_a_map():
    """Each half is as precise in the joint map as alone, though their spectra differ tenfold."""
    options = {"low_loss": "one", "dose": 1e9, "signal_to_background": 10}
    density = np.repeat([1000, 30], 100)
    core, low = simulated({"C": density}, (200, 700), **options)
    both = hb.quantify(core, low_loss=low, gain=1).abundance("C").std.data
    for half in (slice(0, 100), slice(100, 200)):
        alone = hb.quantify(core.inav[half], low_loss=low, gain=1).abundance("C").std.data
        assert both[half].mean() == pytest.approx(alone.mean(), rel=0.03)


ROUND_ROBIN = {"BN": ("B", "N", 1), "TiO2": ("Ti", "O", 1 / 2), "SrTiO3": ("Ti", "O", 1 / 3)}


@pytest.mark.expects("misfit")
def test_round_robin_ratios_and_their_stability(data_folder):
    errors = []
    for compound, (a, b, true) in ROUND_ROBIN.items():
        folder = data_folder / "round_robin" / compound
        core, low = hs.load(folder / "core_loss.dm3"), hs.load(folder / "low_loss.msa")
        core.set_microscope_parameters(300, 0.2, 4.12)
        ratios, offset = [], core.axes_manager[-1].offset
        for shift in (0, -8, 8):
            core.axes_manager[-1].offset = offset + shift
            ratios.append(hb.quantify(core, [a, b], low_loss=low).ratio(a, b).value.data.mean())
        assert ratios[1:] == pytest.approx([ratios[0]] * 2, rel=0.03)
        errors.append(abs(ratios[0] / true - 1))
    assert np.mean(errors) <= 0.10 and max(errors) <= 0.18


@pytest.mark.expects("short_tail")
def test_the_line_scan_shows_its_interface(data_folder):
    core, low = (
        hs.load(data_folder / f"other/LSMO_STO_linescan{end}.hspy") for end in ("", "_low_loss")
    )
    result = hb.quantify(core, "Ti, O, Mn, La", low_loss=low)
    titanium, manganese, lanthanum = (result.ratio(e, "O").value.data for e in ("Ti", "Mn", "La"))
    assert titanium[:3].min() > 0.25 > 0.06 > titanium[-3:].max()
    for profile in (manganese, lanthanum):
        assert profile[-3:].min() > 0.15 > 0.05 > profile[:3].max()


@pytest.mark.parametrize("background", ["local", "global"])
def test_copper_and_zinc_are_separated(data_folder, background):
    core = hs.load(data_folder / "other/CuZn_EELS_mapping_tutorial.hspy")
    result = hb.quantify(core, "Cu, Zn", background=background)
    copper, zinc = (result.abundance(element).value.data for element in ("Cu", "Zn"))
    # Particles of copper lie on a zinc oxide support, whose upper rim is bare.
    for y, x in [(26, 22), (38, 18), (23, 9)]:
        particle, around = np.s_[y - 1 : y + 2, x - 1 : x + 2], np.s_[y - 4 : y + 5, x - 4 : x + 5]
        assert copper[particle].mean() > 1.4 * np.median(copper[around])
        assert zinc[particle].mean() == pytest.approx(np.median(zinc[around]), rel=0.25)
    rim = np.s_[3:6, 12:20]
    # Cu/Zn of the whole map is not known, and the two fits differ in it, so it is the yardstick.
    assert copper[rim].mean() / zinc[rim].mean() < 0.42 * copper.mean() / zinc.mean()
