import pytest

from hyperspy_bethe._physics.configurations import capacity, ground_state
from hyperspy_bethe._physics.edges import atomic_number, elements, named_subshells, subshells


def test_quantum_numbers_and_shares():
    found = {s.label: (s.shell, s.n, s.l, s.fraction) for s in subshells("Pu")}
    assert found["Pu_L1"] == ("L", 2, 0, 1)
    assert found["Pu_L2"] == ("L", 2, 1, 2 / 6)
    assert found["Pu_M5"] == ("M", 3, 2, 6 / 10)
    assert found["Pu_N6"] == ("N", 4, 3, 6 / 14)
    assert found["Pu_O3"] == ("O", 5, 1, 4 / 6)


def test_odd_keys_count_each_electron_once():
    assert [(s.name, s.onset, s.major) for s in subshells("Al")] == [
        ("L3", 73, True),
        ("L2", 73, True),
        ("L1", 118, False),
        ("K", 1560, True),
    ]
    assert [s.name for s in subshells("K")] == ["L3", "L2", "L1"]


def test_every_edge_is_of_a_full_orbital_and_in_order():
    assert elements()[:3] == ("H", "He", "Li")
    for element in elements()[1:]:
        onsets = [s.onset for s in subshells(element)]
        assert onsets == sorted(onsets)
        electrons = ground_state(atomic_number(element))
        assert sum(electrons.values()) == atomic_number(element)
        assert all(electrons[s.n, s.l] == capacity(s.l) for s in subshells(element))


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
        ("O_L", "Choose from O_K"),
        ("Ti_L34", "no edge Ti_L34"),
        ("Ti_", "no edge"),
    ],
)
def test_bad_names(edge, message):
    with pytest.raises(ValueError, match=message):
        named_subshells(edge)
