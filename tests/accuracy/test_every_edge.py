"""Each edge can be computed, is chosen when it should be, and gives back its abundance."""

import hyperspy.api as hs
import numpy as np
import pytest

import hyperspy_bethe as hb
from hyperspy_bethe._physics.cross_section import shell_curves, subshell_curve
from hyperspy_bethe._physics.edges import elements, named_subshells, subshells
from hyperspy_bethe._physics.kinematics import Microscope

DENSITY = 500
#: These 4f edges rise over hundreds of eV, as a background could, and miss the 2 % of the others.
SLOW_RISES = {"Pt_N7", "Po_N7", "At_N7"}


def noiseless(composition, first, last, **options):
    step = (last - first) / 600
    return hb.simulate(
        composition,
        shape=(),
        energy_range=(first, last),
        dispersion=step,
        zero_loss_width=2 * step,
        noise=False,
        **options,
    )[:2]


def recovered(edge):
    """Found over true, from a spectrum that runs well past the partner of its first subshell."""
    members = named_subshells(edge)
    onset, partner = members[0].onset, members[:2][-1].onset
    last = 1.15 * partner + 200
    # An outer edge is followed by a stronger one, which also sets the simulated background.
    later = [s.onset + 200 for s in subshells(members[0].element) if s.major and s.onset < last]
    shell = [s.onset for s in named_subshells(f"{members[0].element}_{members[0].shell}")]
    first = 0.7 * onset if min(shell) >= 20 else 0.5 * min(shell)
    strength = 0.5 if onset > 50 else 100
    last = max([last, *later]) if onset <= 50 else last
    core, low = noiseless({edge: DENSITY}, first, last, signal_to_background=strength)
    result = hb.quantify(core, edge, low_loss=low)
    return result.areal_density(members[0].element).value.data.item() / DENSITY, result.settings


@pytest.mark.parametrize(("edge", "partner"), [("Ti_K", 4966), ("Ag_L", 3524), ("La_L", 5891)])
def test_deep_edges(edge, partner):
    found, settings = recovered(edge)
    assert found == pytest.approx(1, abs=0.02)
    assert settings["edges"][edge]["window"][1] > partner + 50


@pytest.mark.expects("misfit", "zero_loss_too_wide")
def test_an_added_edge_does_not_take_over():
    """Both are modelled, and the one that eXSpy knows still gives the abundance."""
    core, low = noiseless({"Ti": DENSITY}, 350, 5600)
    settings = hb.quantify(core, "Ti", low_loss=low).settings
    assert (list(settings["edges"]), settings["elements"]) == (["Ti_L", "Ti_K"], {"Ti": "Ti_L"})
    assert hb.quantify(core, "Ti_K", low_loss=low).settings["elements"] == {"Ti": "Ti_K"}
    former = hb.quantify(core, "Ti", low_loss=low, GOS="atomic-0.1")
    assert list(former.settings["edges"]) == ["Ti_L"]


@pytest.mark.expects("minor_edge_only", "misfit", "large_model_error")
def test_a_faint_edge_is_modelled_only_by_name():
    """Mn M1 is at 82 eV, and eXSpy has no such edge. The spectrum lacks it."""
    core, low = noiseless({"Mn": DENSITY}, 72, 900)
    assert list(hb.quantify(core, "Mn", low_loss=low).settings["edges"]) == ["Mn_L"]
    assert list(hb.quantify(core, "Mn_M", low_loss=low).settings["edges"]) == ["Mn_M", "Mn_L"]


@pytest.mark.parametrize("holes", [0, 1], ids=["Cu", "CuO"])
def test_the_data_say_how_strong_coppers_white_line_is(holes):
    """The atom has half a hole."""
    energy, edge = np.arange(800, 1300, 0.5), 0
    for curve in shell_curves("Cu", "L", Microscope(200, 0, 30)).values():
        line = np.exp(-((energy - curve.onset - 1.5) ** 2)) / np.sqrt(np.pi)
        gap = curve.energy[2]  # The atom spreads its own line over this many eV.
        own = (energy >= curve.onset) * (energy < curve.onset + gap) / gap
        edge += curve(energy) + curve.per_hole * (holes * line - 0.5 * own)
    counts = 1e4 * (edge + 3 * edge.max() * (energy / 931) ** -3) * 0.5
    axis = {"offset": 800, "scale": 0.5, "size": energy.size, "units": "eV"}
    signal = hs.signals.Signal1D(counts, axes=[axis])
    optics = {"beam_energy": 200, "convergence_angle": 0, "collection_angle": 30}
    result = hb.quantify(signal, "Cu", deconvolved=True, **optics)
    assert result.abundance("Cu").value.data.item() == pytest.approx(1e4, rel=0.02)


@pytest.mark.slow
@pytest.mark.parametrize("element", elements())
def test_every_edge(element):
    for subshell in subshells(element):
        for microscope in (Microscope(300, 0, 4), Microscope(60, 30, 100)):
            curve = subshell_curve(subshell, microscope)
            assert curve.energy[0] == 0
            assert (np.diff(curve.energy) > 0).all()
            assert np.isfinite(curve.sigma).all()
            assert curve.sigma.min() >= 0
            assert 0 < curve(2 * (subshell.onset + curve.energy[-1])) < curve.sigma[-1]
    firsts = {s.shell: s for s in reversed(subshells(element)) if s.onset >= 20}
    found = {s.label: recovered(s.label)[0] for s in firsts.values()}
    print(", ".join(f"{label} {ratio:.3f}" for label, ratio in found.items()))
    for label in found.keys() & SLOW_RISES:
        errors = recovered(label)[1]["model_errors"]
        assert abs(found.pop(label) - 1) < 2 * errors[f"{element}_N"]
    assert found == pytest.approx(dict.fromkeys(found, 1), abs=0.02)
