"""The proving ground's truth, against what can be known without the simulator."""

from importlib import import_module
from pathlib import Path

import numpy as np
import pytest

import hyperspy_bethe as hb

FOLDER = Path(__file__).parents[2] / "docs" / "examples" / "proving_ground"
OPTICS = {"beam_energy": 200, "convergence_angle": 0, "collection_angle": 20}
ENERGY = np.arange(0.25, 2000, 0.25)


@pytest.fixture(scope="module")
def script():
    with pytest.MonkeyPatch.context() as patch:
        patch.syspath_prepend(FOLDER)
        yield import_module


def test_a_seed_gives_one_specimen(script, data_folder):
    make = script("simulated").simulated_specimen
    first, other, again = (make(seed, data_folder) for seed in (16, 17, 16))
    assert np.array_equal(first.core_loss.data, again.core_loss.data)
    assert np.array_equal(first.options["low_loss"].data, again.options["low_loss"].data)
    assert not np.array_equal(first.core_loss.data, other.core_loss.data)
    assert set(first.elements) <= set(first.true_edges)


@pytest.mark.parametrize(("edge", "onset"), [("O_K", 532), ("Ti_L", 456), ("Si_K", 1839)])
def test_real_structure_keeps_the_atomic_strength(script, data_folder, edge, onset):
    solid_edge = script("edges").solid_edge
    atomic = hb.cross_section(edge, ENERGY, **OPTICS)
    # At 200 keV, gamma m v^2 is 343.7 keV.
    weight = ENERGY / np.log1p((20 / (ENERGY / 343.7)) ** 2) * (onset + 100 > ENERGY)
    solids = np.array(
        [solid_edge(edge, ENERGY, OPTICS, data_folder, np.random.default_rng(k)) for k in range(40)]
    )
    kept = solids @ weight / (atomic @ weight)
    assert kept.mean() == pytest.approx(1, abs=0.03)
    assert 0.01 < kept.std() < 0.045
    moved = np.abs(solids - atomic) @ weight / (atomic @ weight)
    assert moved.mean() > 0.1


@pytest.mark.parametrize("thickness", [0.1, 0.6, 1.5])
def test_the_log_ratio_gives_the_thickness(script, data_folder, thickness):
    scattering = script("scattering")
    single, cores = scattering.single_scattering(
        {"Ti": 1, "O": 2}, ENERGY, thickness, OPTICS, data_folder, np.random.default_rng(0)
    )
    energy, beam = scattering.plural_scattering(single, 0.25, 0.7)
    assert np.log(beam.sum() / beam[energy < 3].sum()) == pytest.approx(thickness, rel=0.02)
    atoms = [
        cores[edge][onset + 100 > ENERGY].sum()
        / hb.cross_section(edge, ENERGY[onset + 100 > ENERGY], **OPTICS).sum()
        for edge, onset in [("Ti_L", 456), ("O_K", 532)]
    ]
    assert atoms[0] / atoms[1] == pytest.approx(1 / 2, rel=0.1)


def test_real_specimens_state_their_source(script, data_folder):
    for specimen in script("real").real_specimens(data_folder):
        assert specimen.source
        assert specimen.formula_error > 0
        assert {specimen.numerator, specimen.denominator} <= set(specimen.elements)
