"""The generalized oscillator strength of one orbital of a free atom, to all final states."""

from dataclasses import dataclass

import numpy as np
from scipy.interpolate import CubicSpline

from .._arrays import Floats
from .atom import innermost_radius, neutral_atom
from .configurations import capacity, ground_state
from .constants import HARTREE
from .gos import Gos
from .multipoles import transition_probabilities
from .radial import Grid, bound_states, continuum_states, make_grid

_ENERGIES = 96
_MOMENTA = 192
# Bound states are solved for up to this l', and to this effective principal quantum number.
_HIGHEST_BOUND_L = 5
_LAST_RYDBERG_STATE = 7.0


@dataclass(frozen=True, eq=False)
class AtomicGos:
    """The GOS of all the electrons in an orbital, which is bound by `binding` eV.

    `lines` goes to every bound state, as if it were empty; `vacancy` is the share that is.
    """

    binding: float
    continuum: Gos
    lines: Gos
    vacancy: Floats


def atomic_gos(atomic_number: int, n: int, l: int, ionic_tail: bool) -> AtomicGos:
    """Compute the GOS from threshold to 4 keV above it, or to ten binding energies if more.

    The LDA potential dies exponentially, and so has no Rydberg series. `ionic_tail` gives it the
    -1/r of the ion left behind (Latter, Phys. Rev. 99, 510). Without it `lines` is empty, and
    the continuum is that of the published LDA tables.
    """
    atom = neutral_atom(atomic_number)

    def potential(r: Floats) -> Floats:
        return np.minimum(atom.potential(r), -1 / r) if ionic_tail else atom.potential(r)

    electrons = ground_state(atomic_number)
    depth = -atom.eigenvalues[n, l]
    highest = max(4000 / HARTREE, 10 * depth)
    # Steps of 0.2 eV at threshold resolve the shape resonances.
    free = np.geomspace(0.08, highest + 0.08, _ENERGIES) - 0.08
    fastest = np.sqrt(2 * highest)
    # The Bethe ridge is at q = fastest, and as wide as the orbital's own momentum.
    q = (1.5 * fastest + 6 * np.sqrt(2 * depth)) * (np.arange(1, _MOMENTA + 1) / _MOMENTA) ** 2

    first = innermost_radius(atomic_number)
    wide = make_grid(first, 200.0, log_step=0.02, widest_step=0.25)
    wide_potential = potential(wide.r)
    energies, waves = bound_states(wide, wide_potential, l, n - l)
    binding, initial = -energies[-1], waves[-1]

    grid = make_grid(first, 40.0, log_step=0.02, widest_step=0.4 / fastest)
    inside = slice(*np.searchsorted(grid.r, [1e4 * first, _radius(wide, initial, 1e-13)]))
    r, dr = grid.r[inside], grid.dr[inside]
    # An electron that leaves from radius r with wavenumber k has an l' of at most k r.
    ls = 8 + int(fastest * _radius(wide, initial, 1e-4))
    outgoing = continuum_states(grid, potential(grid.r), free, ls, inside.stop)
    bound_ls = range(_HIGHEST_BOUND_L + 1 if ionic_tail else 0)
    series = [_rydberg_series(wide, wide_potential, k) for k in bound_ls]
    finals = list(outgoing[:, :, inside])
    for k, (_, waves) in enumerate(series):
        finals[k] = np.vstack([finals[k], _resampled(wide, waves, r)])
    probabilities = transition_probabilities(_resampled(wide, initial, r), l, finals, r, dr, q)

    def strength(energy: Floats, probability: Floats) -> Floats:
        return (
            electrons[n, l]
            * 2
            * (energy + binding)[:, None]
            * probability.reshape(-1, q.size)
            / q**2
        )

    levels, lines, vacancy = [], [], []
    for k, (energies, _) in enumerate(series):
        # The rest of the series carries on the continuum's density at threshold, from half a
        # quantum number above the last state.
        rest = 0.5 / ((-2 * energies[-1]) ** -0.5 + 0.5) ** 2
        levels += [*energies, -rest / 2]
        lines += [*probabilities[k][free.size :], rest * probabilities[k][0]]
        ns = range(k + 1, k + 2 + energies.size)
        vacancy += [1 - electrons.get((final_n, k), 0) / capacity(k) for final_n in ns]
    density = strength(free, np.sum([p[: free.size] for p in probabilities], axis=0))
    return AtomicGos(
        binding=binding * HARTREE,
        continuum=Gos(free * HARTREE, q, density / HARTREE),
        lines=Gos(np.array(levels) * HARTREE, q, strength(np.array(levels), np.array(lines))),
        vacancy=np.array(vacancy),
    )


def _rydberg_series(grid: Grid, potential: Floats, l: int) -> tuple[Floats, Floats]:
    # No quantum defect reaches 6.
    energies, waves = bound_states(grid, potential, l, int(_LAST_RYDBERG_STATE) + 6 - l)
    fits = energies < -0.5 / (_LAST_RYDBERG_STATE + 0.1) ** 2
    return energies[fits], waves[fits]


def _radius(grid: Grid, wave: Floats, outside: float) -> float:
    """The radius beyond which the wave has the given probability."""
    tail = np.cumsum((wave**2 * grid.dr)[::-1])[::-1]
    return float(grid.r[np.argmax(tail < outside)])


def _resampled(grid: Grid, waves: Floats, r: Floats) -> Floats:
    return CubicSpline(grid.r, waves, axis=-1)(r)
