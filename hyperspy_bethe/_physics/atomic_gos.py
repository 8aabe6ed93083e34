"""The generalized oscillator strength of one orbital of a free atom, to all final states."""

from collections.abc import Iterator
from dataclasses import dataclass
from enum import Enum

import numpy as np

from .._arrays import Floats
from .atom import Atom, neutral_atom, self_consistent_atom
from .configurations import ground_state, half_excited
from .constants import HARTREE
from .gos import Gos
from .multipoles import couplings, radial_integrals
from .screening import interaction, screened
from .transitions import Transitions, spacing, transitions

_ENERGIES = 100
_MOMENTA = 192
# The cut in the continuum distorts the screening of the last energies, so they are dropped.
_SPARE_ENERGIES = 4
# Higher multipoles hardly interact, and matter only on the Bethe ridge.
_HIGHEST_SCREENED_ORDER = 2
# In hartree, about 1 eV. Screening can push a line into the continuum, where it must not be sharp.
_RESONANCE_WIDTH = 0.04


class Theory(Enum):
    #: Independent electrons in the neutral atom, and no lines: the published LDA tables.
    CONTINUUM = "continuum"
    #: The same with the tail of the ion, and its lines: what those tables leave out.
    INDEPENDENT = "independent"
    #: With the relaxation around the core hole, and screening.
    SCREENED = "screened"


@dataclass(frozen=True, eq=False)
class AtomicGos:
    """The GOS of all the electrons in an orbital.

    `lines` go to empty bound states, the lowest of which is `gap` eV below the continuum.
    `blocked` [q] is what the exclusion principle forbids; it completes the sum rule.
    """

    continuum: Gos
    lines: Gos
    gap: float
    blocked: Floats


def atomic_gos(atomic_number: int, n: int, l: int, theory: Theory) -> AtomicGos:
    """Compute the GOS to about 4 keV above threshold, or to ten binding energies if more."""
    electrons = ground_state(atomic_number)
    if theory is Theory.SCREENED:
        atom = self_consistent_atom(atomic_number, half_excited(atomic_number, (n, l)))
    else:
        atom = neutral_atom(atomic_number)
    depth = -atom.eigenvalues[n, l]
    highest = max(5000 / HARTREE, 13 * depth)
    # Steps of 0.2 eV at threshold resolve the shape resonances.
    free = np.geomspace(0.08, highest + 0.08, _ENERGIES)
    free -= free[0]
    # The Bethe ridge is at the ejected electron's momentum, and as wide as the orbital's own.
    widest = 1.5 * np.sqrt(2 * highest) + 6 * np.sqrt(2 * depth)
    q = widest * (np.arange(1, _MOMENTA + 1) / _MOMENTA) ** 2
    states = transitions(atom, (n, l), electrons, free, ionic_tail=theory is not Theory.CONTINUUM)

    # A lone electron has no other to screen it.
    screening = atom if theory is Theory.SCREENED and electrons[n, l] > 1 else None
    continuum, blocked = np.zeros((free.size, q.size)), np.zeros(q.size)
    levels, lines = [], []
    for energy, strength, forbidden in _multipoles(states, l, electrons[n, l], q, screening):
        bound = energy < 0
        continuum += _nearest_two(free, energy[~bound]) @ strength[~bound]
        levels.append(energy[bound])
        lines.append(strength[bound])
        blocked += forbidden
    if screening:
        continuum = _blur(free) @ continuum
    density = continuum / spacing(free)[:, None]
    kept = slice(-_SPARE_ENERGIES)
    return AtomicGos(
        continuum=Gos(free[kept] * HARTREE, q, density[kept] / HARTREE),
        lines=Gos(np.concatenate(levels) * HARTREE, q, np.vstack(lines)),
        gap=-min(finals.energy[finals.vacancy > 0].min() for finals in states.finals) * HARTREE,
        blocked=blocked,
    )


def _multipoles(
    states: Transitions, l: int, electrons: int, q: Floats, screening: Atom | None
) -> Iterator[tuple[Floats, Floats, Floats]]:
    """For each order: final energies, their strengths [state, q], and the blocked strength [q]."""
    waves = [finals.waves for finals in states.finals]
    integrals = radial_integrals(states.initial, l, waves, states.r, states.dr, q)
    for order, channels in enumerate(integrals):
        shares = dict(couplings(l, order, len(waves)))
        energy = np.concatenate([states.finals[k].energy for k in shares])
        vacancy = np.concatenate([states.finals[k].vacancy for k in shares])
        share = np.concatenate([np.full(len(waves[k]), value) for k, value in shares.items()])
        amplitudes = np.sqrt(2 * order + 1) / q * np.vstack([channels[k] for k in shares])
        weight = 2 * (energy + states.binding) * electrons * share
        blocked = (weight * (1 - vacancy)) @ amplitudes**2

        allowed = (vacancy > 0) & (weight > 0)
        scale = np.sqrt((weight * vacancy)[allowed])[:, None]
        energy, amplitudes = energy[allowed], scale * amplitudes[allowed]
        if screening and order <= _HIGHEST_SCREENED_ORDER:
            densities = scale * np.vstack([waves[k] for k in shares])[allowed] * states.initial
            kernel = interaction(states.r, states.dr, screening.density(states.r), order)
            losses, amplitudes = screened(energy + states.binding, densities, amplitudes, kernel)
            energy = losses - states.binding
        yield energy, amplitudes**2, blocked


def _nearest_two(nodes: Floats, energy: Floats) -> Floats:
    """The matrix [node, state] that shares each state between the nodes on either side of it."""
    position = np.interp(energy, nodes, np.arange(nodes.size))
    return np.maximum(1 - np.abs(np.arange(nodes.size)[:, None] - position), 0)


def _blur(nodes: Floats) -> Floats:
    """The matrix that spreads each node's strength by a Gaussian, reflected at threshold."""
    kernel = spacing(nodes)[:, None] * sum(
        np.exp(-(((nodes[:, None] - image) / _RESONANCE_WIDTH) ** 2) / 2)
        for image in (nodes, -nodes)
    )
    return kernel / kernel.sum(axis=0)
