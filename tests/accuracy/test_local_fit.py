"""The default fit on spectra that its model does not describe."""

from contextlib import nullcontext

import hyperspy.api as hs
import numpy as np
import pytest
from samples import maps, titanate

import hyperspy_bethe as hb
from hyperspy_bethe._spec.bins import Bins, response
from hyperspy_bethe._spec.frame import Frame
from hyperspy_bethe._spec.grid import Grid

WIDE = {"energy_range": (280, 3200), "dispersion": 2, "zero_loss_width": 3, "beam_energy": 200}
MAGNESIA = {"Mg": 700, "O": 700}


def ratio(result, a="Mg", b="O"):
    return result.average().ratio(a, b).value.data.item()


def energy_of(signal):
    return signal.axes_manager[-1].axis


def step(energy, at, width):
    return 1 / (1 + np.exp((at - energy) / width))


#: Each leaves the edges' own strength alone. O K is at 532 eV and Mg K at 1305 eV.
FAULTS = {
    "steep background": lambda e, y: y + y[0] * (e / e[0]) ** -6.5,
    "stray light": lambda e, y: y + 3 * y[-1] * np.exp(-(((e - 2500) / 400) ** 2)),
    "response falls": lambda e, y: y * (1 - 0.3 * step(e, 2500, 150)),
    "roll-off at the start": lambda e, y: y * step(e, e[0] + 5, 10),
    "roll-off at the end": lambda e, y: y * step(-e, -e[-1] + 20, 30),
    "edge below the range": lambda e, y: y + 0.5 * y[0] * np.exp(-(((e - 250) / 90) ** 2)),
}


@pytest.mark.expects("misfit")
@pytest.mark.parametrize("fault", FAULTS)
def test_a_smooth_error_far_from_the_edges_does_not_reach_them(fault):
    core, low, _ = hb.simulate(MAGNESIA, noise=False, dose=1e11, signal_to_background=0.3, **WIDE)
    core.data = FAULTS[fault](energy_of(core), core.data)
    options = {"low_loss": low, "gain": 1, "correlation": 0, "dark_offset": False}
    assert ratio(hb.quantify(core, **options)) == pytest.approx(1, abs=0.02)


def test_phases_and_a_wedge_are_each_right_and_keep_the_global_fits_precision():
    thickness = np.tile(np.linspace(0.2, 1, 12)[:, None], (1, 60))
    phase = np.tile(np.repeat([0, 1, 2], 20), (12, 1))
    atoms = {"Mg": np.array([700, 200, 0])[phase], "O": np.array([700, 1100, 400])[phase]}
    atoms["Ni"] = np.array([0, 400, 900])[phase]
    core, low, _ = hb.simulate(
        {element: 2 * thickness * density for element, density in atoms.items()},
        thickness=thickness,
        phases=phase,
        dose=1e10,
        background_exponent=4.2,
        **WIDE,
    )
    core.data = FAULTS["response falls"](energy_of(core), core.data)
    result = hb.quantify(core, low_loss=low)
    with pytest.warns(UserWarning):
        paper = hb.quantify(core, low_loss=low, background="global")
    worst = {}
    for name, fit in (("local", result), ("global", paper)):
        off = [fit.areal_density(e).value.data / (2 * thickness) - atoms[e] for e in atoms]
        worst[name] = np.abs(np.reshape(off, (3, 3, 4, 3, 20)).mean(axis=(2, 4))).max()
    assert worst["local"] < 20 and worst["global"] > 35  # Of some 1400 atoms/nm².
    scatter = [np.diff(fit.areal_density("O").value.data[:, :20]).std() for fit in (result, paper)]
    assert scatter[0] < 1.3 * scatter[1]


@pytest.mark.parametrize("shape", [pytest.param((), marks=pytest.mark.slow), (12,)])
def test_noise_errors_match_the_scatter_of_whole_repeats(shape):
    """The discrepancy is measured anew each time, and averaging cannot remove its noise."""
    found = []
    for seed in range(150):
        core, low = hb.simulate(
            {"Ti": 300, "O": 600}, shape=shape, energy_range=(380, 760), low_loss="one", seed=seed
        )[:2]
        result = hb.quantify(core, low_loss=low, gain=1, correlation=0)
        found.append([s.data.flat[0] for r in (result, result.average()) for s in r.abundance("O")])
    found = np.array(found)
    # The scatter of 150 repeats is itself uncertain by 6 %.
    assert found[:, 1::2].mean(axis=0) == pytest.approx(found[:, ::2].std(axis=0), rel=0.15)


@pytest.mark.expects("short_tail")
@pytest.mark.parametrize(("dose", "span"), [(1e4, None), (1e9, (450, 600))])
def test_the_noise_of_a_mean_does_not_vanish(dose, span):
    core, low, _ = hb.simulate({"Ti": 300, "O": 600}, shape=(16, 16), dose=dose, low_loss="one")
    result = hb.quantify(core, low_loss=low, energy_range=span)
    errors = result.abundance("O").std.data
    assert result.average().abundance("O").std.data > 0.4 * np.linalg.norm(errors) / errors.size


def test_a_clean_wedge_and_a_pedestal_keep_the_ratio_and_a_small_error():
    t = np.tile(np.linspace(0.05, 1.5, 12), (4, 1))
    options = {"thickness": t, "dose": 1e10, "energy_range": (350, 900)}
    core, low, _ = hb.simulate({"Ti": 300 * t, "O": 600 * t}, **options)
    found = [hb.quantify(core + level, low_loss=low) for level in (0, 1e7)]
    for result in found:
        value, error = (
            s.data for s in result.average(np.tile(np.arange(12), (4, 1))).ratio("Ti", "O")
        )
        assert np.all(np.abs(value - 0.5) < 0.003 + 4 * error) and np.median(error) < 0.003
        assert result.settings["model_errors"]["O_K"] < 0.1


@pytest.mark.expects("exposure_contradicted")
def test_the_ratio_is_steady():
    core, low = titanate((), dispersion=0.5, dose=1e11, energy_range=(350, 900))
    core.axes_manager[-1].offset += 2.3
    whole = ratio(hb.quantify(core, low_loss=low), "Ti")
    changed = [
        *((core.isig[k:-k], low, 1e-3) for k in (1, 2, 3)),
        (core * 1e-9, low, 1e-6),
        (core * 1e9, low, 1e-6),
        (core.isig[400.0:760.0], low, 0.01),
        (core.isig[1:].rebin(scale=(2,)), low, 0.01),
    ]
    for signal, low_loss, tolerance in changed:
        found = ratio(hb.quantify(signal, low_loss=low_loss), "Ti")
        assert found == pytest.approx(whole, rel=tolerance)


def test_an_onset_follows_the_data_by_fractions_of_a_channel():
    found = []
    for shift in np.arange(4, 6, 0.25):
        core, low = titanate((), noise=False, energy_range=(380 - shift, 729 - shift))
        core.axes_manager[-1].offset = 380
        found.append(hb.quantify(core, low_loss=low).settings["edges"]["Ti_L"]["onset"] - shift)
    assert np.ptp(found) < 0.5  # Whole channels would give 0.75.


def with_sharp_lines():
    """La whose two lines are ten times its tail, and as narrow as the zero-loss peak."""
    options = {"energy_range": (700, 1100), "low_loss": "one", "noise": False, "dose": 1e10}
    core, low, _ = hb.simulate({"La": 300}, fine_structure_width=0, **options)
    energy, kernel = energy_of(core), low.data / low.data.sum()
    lines = sum(np.exp(-(((energy - centre) / 0.9) ** 2)) for centre in (835.3, 852.1))
    zero = low.axes_manager[-1].value2index(0.0)
    lines = np.convolve(lines, kernel)[zero : zero + energy.size]
    core.data = np.random.default_rng(0).poisson(core.data + 8 * core.data[200] * lines)
    return core, low


def test_hats_follow_a_white_line_and_its_onset_is_found():
    core, low = with_sharp_lines()
    swings = {}
    for step_ in ("auto", 2):
        result = hb.quantify(core, low_loss=low, fine_structure_step=step_, gain=1, correlation=0)
        near = np.abs(energy_of(core) - 845) < 20
        swings[step_] = np.nanmax(np.abs(result._panels()[0].residuals[near]))
        edge = result.settings["edges"]["La_M"]
        assert edge["onset_source"] == "estimated" and 830 < edge["onset"] < 836
    assert swings["auto"] < 5 and swings[2] > 20


@pytest.mark.parametrize("seed", range(12))
def test_clean_spectra_get_no_warning(seed):
    rng = np.random.default_rng(seed)
    atoms = [{"Ti": 300, "O": 600}, {"Fe": 400, "O": 600}, {"Cu": 400, "Al": 400}][seed % 3]
    dispersion = rng.choice([0.5, 1, 2])
    core, low, _ = hb.simulate(
        atoms,
        shape=(4,) if seed % 2 else (),
        energy_range=(350, 1900),
        dispersion=dispersion,
        zero_loss_width=2 * dispersion,
        thickness=rng.uniform(0.1, 1),
        dose=10 ** rng.uniform(8, 11),
        seed=seed,
    )
    mean = hb.quantify(core, low_loss=low).average()
    for element, density in atoms.items():
        value, error = (s.data.item() for s in mean.areal_density(element))
        assert abs(value - density) < 0.01 * density + 4 * error


def test_misfit_in_one_spectrum_is_not_taken_for_noise():
    core, low, _ = hb.simulate({"O": 600, "Ni": 200}, energy_range=(420, 1100), dose=1e10)
    with pytest.warns(UserWarning, match="Ni_L"):
        result = hb.quantify(core, "O", low_loss=low)
    assert result.settings["noise"]["gain"] == pytest.approx(1, abs=0.3)
    assert result.areal_density("O").value.data == pytest.approx(600, rel=0.03)


def test_the_response_of_bins_is_a_plain_convolution():
    rng = np.random.default_rng(0)
    frame, low_loss = Frame(Grid(300, 0.5, 400), 90, 17), rng.random(90)
    axis = frame.axis(True)
    used, reached = np.flatnonzero(rng.random(400) > 0.2), np.flatnonzero(axis > 320)
    bins = Bins.labelled(used, frame.grid.energy[used], used // 23)
    cells = Bins.labelled(reached, axis[reached], reached // 7)
    heights = rng.random(cells.sizes.size)
    source = np.zeros(axis.size)
    source[cells.channels] = np.repeat(heights, cells.sizes)
    expected = bins.mean(np.convolve(source, low_loss, "valid"))
    np.testing.assert_allclose(response(bins, cells, frame, low_loss) @ heights, expected, 1e-9)


def test_switching_the_discrepancy_off_gives_the_papers_fit():
    core, low = titanate()
    options = {"low_loss": low, "onsets": "tabulated", "fine_structure_step": 2}
    model = core.create_model(**options)
    for background in ("global", "local", "global"):
        model["smooth discrepancy"].active = background == "local"
        model.multifit()
        expected = hb.quantify(core, background=background, **options)
        assert model.get_result().settings["background"] == background
        np.testing.assert_allclose(maps(model.get_result()), maps(expected), rtol=1e-6)


def test_a_map_fitted_in_parts_has_one_discrepancy():
    core, low = titanate()
    model, left = core.create_model(low_loss=low), np.tile(np.arange(5) < 2, (3, 1))
    model.multifit(mask=left)
    model.multifit(mask=~left)
    expected = maps(hb.quantify(core, low_loss=low))
    np.testing.assert_allclose(maps(model.get_result()), expected, rtol=1e-6)
    core.data[left] *= 2
    model.multifit(mask=~left)
    np.testing.assert_allclose(maps(model.get_result())[:, ~left], expected[:, ~left], rtol=1e-6)


def test_a_file_of_parameters_holds_the_discrepancy(tmp_path):
    core, low = titanate()
    for background in ("local", "global"):
        options = {"low_loss": low, "onsets": "tabulated", "fine_structure_step": 2}
        model, other = (
            core.create_model(background=background, **options),
            core.create_model(**options),
        )
        model.multifit()
        model.save_parameters2file(tmp_path / background)
        with pytest.warns(UserWarning, match="global") if background == "global" else nullcontext():
            other.load_parameters_from_file(tmp_path / f"{background}.npz")
        np.testing.assert_allclose(other.as_signal().data, model.as_signal().data, rtol=1e-12)


@pytest.mark.expects("misfit")
def test_round_robin(data_folder):
    errors = []
    for name, a, b, true in [
        ("BN", "B", "N", 1),
        ("TiO2", "Ti", "O", 1 / 2),
        ("SrTiO3", "Ti", "O", 1 / 3),
    ]:
        folder = data_folder / "round_robin" / name
        core, low = hs.load(folder / "core_loss.dm3"), hs.load(folder / "low_loss.msa")
        core.set_microscope_parameters(300, 0.2, 4.12)
        local, paper = (
            hb.quantify(core, [a, b], low_loss=low, background=background).ratio(a, b)
            for background in ("local", "global")
        )
        errors.append(abs(local.value.data.mean() / true - 1))
        assert local.value.data.std() < 1.3 * paper.value.data.std()
        assert local.std.data.mean() == pytest.approx(local.value.data.std(ddof=1), rel=0.15)
    assert np.mean(errors) <= 0.05 and max(errors) <= 0.09
