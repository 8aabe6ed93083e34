"""The small steps that turn what is typed or measured into plain values."""

import numpy as np
import pytest

from hyperspy_bethe._data.elements import parse_elements
from hyperspy_bethe._spec.grid import Grid, rebinned


@pytest.mark.parametrize(
    ("typed", "meant"),
    [
        ("La0.7Sr0.3MnO3", "La Sr Mn O"),
        ("Ca10(PO4)6(OH)2", "Ca P O H"),
        ("SrTiO₃", "Sr Ti O"),
        ("TiO2-x", "Ti O"),
        ("Ti L2,3, O K", "Ti_L O_K"),
        ("Nb M K O", "Nb_M K O"),
        ("Ti L, O, K", "Ti_L O K"),
        ("Ti\u2013L23 aluminium", "Ti_L Al"),
        ("Ti K O", "Ti K O"),
        ("Ti_L2,3;o-k", "Ti_L O_K"),
        ("Ti4+ O2-", "Ti O"),
        ("titanium/TI/Oxygen", "Ti O"),
        ("BN", "B N"),
        (np.array(["Ti", "O"]), "Ti O"),
    ],
)
def test_names(typed, meant):
    assert [name.edge.rstrip("_") for name in parse_elements(typed)] == meant.split()


@pytest.mark.parametrize("dispersion", [0.07, 0.5, 3.3])
def test_rebinning_conserves_counts_and_their_mean_energy(dispersion):
    old, new = Grid(-10, 0.3, 200), Grid(-15, dispersion, round(75 / dispersion))
    counts = np.exp(-(((old.energy - 12) / 6) ** 2))
    moved = rebinned(counts, old.bounds, new.bounds)
    assert moved.sum() == pytest.approx(counts.sum(), rel=1e-12)
    assert np.average(new.energy, weights=moved) == pytest.approx(12, abs=0.01)
