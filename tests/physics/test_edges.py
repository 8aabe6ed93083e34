import pytest
import xraydb
from exspy import material

from hyperspy_bethe._physics.configurations import capacity, ground_state, in_a_solid
from hyperspy_bethe._physics.edges import atomic_number, elements, named_subshells, subshells


def test_quantum_numbers():
    found = {s.name: (s.shell, s.n, s.l, s.kappa) for s in subshells("Pu")}
    assert found["M1"] == ("M", 3, 0, -1)
    assert found["M2"] == ("M", 3, 1, 1)
    assert found["M5"] == ("M", 3, 2, -3)
    assert found["N6"] == ("N", 4, 3, 3)
    assert found["O3"] == ("O", 5, 1, -2)


def test_odd_keys_count_each_electron_once():
    assert [(s.name, s.onset, s.major) for s in subshells("Al")] == [
        ("L3", 73, True),
        ("L2", 73, True),
        ("L1", 118, False),
        ("K", 1560, True),
    ]
    assert [s.name for s in subshells("K") if not s.added] == ["L3", "L2", "L1"]


def test_every_level_from_20_ev_to_10_kev_is_an_edge():
    assert (elements()[0], elements()[-1], len(elements())) == ("H", "Am", 95)
    for element in elements():
        levels = xraydb.xray_edges(element)
        wanted = {name for name, level in levels.items() if 20 <= level.energy <= 10_000}
        assert wanted <= {s.name for s in subshells(element)}, element


def test_exspys_onsets_are_kept():
    """All but the few that it files under another subshell's name."""
    changed = []
    for element in elements():
        table = material.elements[element].Atomic_properties.Binding_energies.as_dictionary()
        for s in subshells(element):
            if s.name in table and s.onset != table[s.name]["onset_energy (eV)"]:
                changed.append(s.label)
    assert set(changed) <= {"At_N4", "Ra_O2", "Pa_O1", "Pa_O2", "Np_O1"}


def test_every_edge_is_of_a_full_orbital_and_in_order():
    for element in elements()[1:]:
        onsets = [s.onset for s in subshells(element)]
        assert onsets == sorted(onsets)
        for electrons in (ground_state(atomic_number(element)), in_a_solid(atomic_number(element))):
            assert sum(electrons.values()) == atomic_number(element)
            assert all(electrons[s.n, s.l] == capacity(s.l) for s in subshells(element)), element


@pytest.mark.parametrize(
    ("edge", "names"),
    [("Ti_L3", "L3"), ("Ti_L23", "L3 L2"), ("Al_L2,3", "L3 L2"), ("Ti_L", "L3 L2 L1")],
)
def test_names(edge, names):
    assert [s.name for s in named_subshells(edge)] == names.split()


@pytest.mark.parametrize(
    ("edge", "message"),
    [
        ("Ti", "names no edge"),
        ("Xx_K", "not an element"),
        ("O_M", "Choose from .*O_K"),
        ("Ti_L34", "no edge Ti_L34"),
        ("Ti_", "no edge"),
        ("Au_L3", "lies at 11919 eV, outside.*Choose from Au_M3 .*Au_M1"),
        ("Mo_K", "lies at 20000 eV, outside.*Choose from Mo_L3"),
    ],
)
def test_bad_names(edge, message):
    with pytest.raises(ValueError, match=message):
        named_subshells(edge)
