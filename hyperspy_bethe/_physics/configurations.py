"""Electron configurations of the neutral atoms, free and in solids."""

from functools import cache

#: (n, l)
Orbital = tuple[int, int]

_MADELUNG_ORDER = sorted(
    ((n, l) for n in range(1, 8) for l in range(min(n, 4))), key=lambda o: (sum(o), o[0])
)

# Where the observed ground state departs from that order, by atomic number.
_OBSERVED = {
    24: "3d5 4s1",
    29: "3d10 4s1",
    41: "4d4 5s1",
    42: "4d5 5s1",
    44: "4d7 5s1",
    45: "4d8 5s1",
    46: "4d10 5s0",
    47: "4d10 5s1",
    57: "4f0 5d1",
    58: "4f1 5d1",
    64: "4f7 5d1",
    78: "5d9 6s1",
    79: "5d10 6s1",
    89: "5f0 6d1",
    90: "5f0 6d2",
    91: "5f2 6d1",
    92: "5f3 6d1",
    93: "5f4 6d1",
}
_LANTHANUM, _OFTEN_DIVALENT = 57, (63, 70)
#: By the n of their d shell, the atomic number at which the transition metals start.
_D_ROWS = {3: 21, 4: 39, 5: 71}
_VANADIUM_GROUP, _IRON_GROUP = 5, 8


def capacity(l: int) -> int:
    """The number of electrons in a full orbital."""
    return 4 * l + 2


def ground_state(atomic_number: int) -> dict[Orbital, float]:
    """The number of electrons in each occupied orbital, ordered by n and then l."""
    return dict(_ground_state(atomic_number))


@cache
def _ground_state(atomic_number: int) -> dict[Orbital, float]:
    electrons: dict[Orbital, float] = {}
    for n, l in _MADELUNG_ORDER:
        electrons[n, l] = min(capacity(l), atomic_number - sum(electrons.values()))
    for term in _OBSERVED.get(atomic_number, "").split():
        electrons[int(term[0]), "spdf".index(term[1])] = int(term[2:])
    return {orbital: count for orbital, count in sorted(electrons.items()) if count}


def in_a_solid(atomic_number: int) -> dict[Orbital, float]:
    """The configuration with the count of d and f electrons that is usual in solids.

    - Lanthanides are trivalent in nearly all solids, with one 4f electron fewer than most of
      the free atoms. Europium and ytterbium are as often divalent, and get the mean.
    - A transition metal has about 1.5 electrons outside its d band as a metal, and more as a
      cation. Up to the iron group, which is mostly met oxidised, it gets 2. The nobler ones get
      1.5, so that copper has the half hole that lies between those of Cu and CuO.
    - Up to the vanadium group the usual cation has no d electrons at all, so these get the mean
      of that and the metal.
    """
    electrons = ground_state(atomic_number)
    if _LANTHANUM <= atomic_number < _LANTHANUM + 15:
        third = 0.5 if atomic_number in _OFTEN_DIVALENT else 1.0
        electrons |= {(4, 3): atomic_number - _LANTHANUM + 1 - third, (5, 2): third}
    for n, first in _D_ROWS.items():
        group = atomic_number - first + 3
        if 3 <= group <= 11:
            outside = 2.0 if group <= _IRON_GROUP else 1.5
            outside = (1.5 + group) / 2 if group <= _VANADIUM_GROUP else outside
            s = min(outside, capacity(0))
            electrons |= {(n, 2): group - outside, (n + 1, 0): s, (n + 1, 1): outside - s}
    return {orbital: count for orbital, count in sorted(electrons.items()) if count}


def holes_beyond_the_atom(atomic_number: int, l: int, valence: float) -> float:
    """How many more holes an ion has in its outer d or f orbital than `in_a_solid` gives it."""
    atom = ground_state(atomic_number)
    rows = {2: [(n, first, 9) for n, first in _D_ROWS.items()], 3: [(4, _LANTHANUM, 15)]}[l]
    for n, first, length in rows:
        if first <= atomic_number < first + length:
            outer = atomic_number - first + 3
            left = min(max(outer - valence, 0), max(atom.get((n, l), 0), outer - 2))
            return in_a_solid(atomic_number).get((n, l), 0.0) - left
    return 0.0


def half_excited(atomic_number: int, orbital: Orbital) -> dict[Orbital, float]:
    """Slater's transition state: half an electron moved to the first orbital that has room.

    Its eigenvalues include the relaxation around the hole, and it stays neutral as an atom in a
    solid does.
    """
    electrons = ground_state(atomic_number)
    target = next(o for o in _MADELUNG_ORDER if electrons.get(o, 0) < capacity(o[1]))
    electrons[orbital] -= 0.5
    electrons[target] = electrons.get(target, 0) + 0.5
    return electrons
