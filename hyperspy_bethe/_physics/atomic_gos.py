"""The generalized oscillator strength of one orbital of an atom, to all final states."""

from collections.abc import Iterator
from dataclasses import dataclass
from typing import NamedTuple

import numpy as np

from .._arrays import Floats
from .atom import Atom, self_consistent_atom
from .constants import HARTREE
from .gos import Gos
from .multipoles import Channel, couplings, radial_integrals
from .radial import kappas, l_of, share_of
from .screening import interaction, screened
from .theories import Theory
from .transitions import Transitions, spacing, transitions

_ENERGIES = 100
_MOMENTA = 192
# The cut in the continuum distorts the screening of the last energies, so they are dropped.
_SPARE_ENERGIES = 4
# Higher multipoles hardly interact, and matter only on the Bethe ridge.
_HIGHEST_SCREENED_ORDER = 2
# In hartree, about 1 eV. Screening can push a line into the continuum, where it must not be sharp.
_RESONANCE_WIDTH = 0.04


@dataclass(frozen=True, eq=False)
class AtomicGos:
    """The GOS of all the electrons in a subshell.

    `lines` go to empty bound states, the lowest of which is `gap` eV below the continuum.
    `blocked` [q] is what the exclusion principle forbids; it completes the sum rule. `per_hole` [q]
    is the strength of the white line for each empty state of the d or f shell that gives it.
    """

    continuum: Gos
    lines: Gos
    gap: float
    blocked: Floats
    per_hole: Floats


class _Excitations(NamedTuple):
    """Of one subshell and one multipole: final energies, and their strengths [state, q]."""

    kappa: int
    energy: Floats
    strength: Floats


def atomic_gos(atomic_number: int, n: int, l: int, theory: Theory) -> dict[int, AtomicGos]:
    """By kappa, the GOS to at least 3 keV above threshold."""
    electrons = theory.electrons(atomic_number)
    atom = self_consistent_atom(theory.potential_of(atomic_number, (n, l)), theory.alpha)
    depth = -atom.eigenvalues[n, kappas(l)[0]]
    highest = max(5000 / HARTREE, theory.reach * depth)
    # Steps of 0.2 eV at threshold resolve the shape resonances.
    free = np.geomspace(0.08, highest + 0.08, _ENERGIES)
    free -= free[0]
    # The Bethe ridge is at the ejected electron's momentum, and as wide as the orbital's own.
    widest = 1.5 * np.sqrt(2 * highest) + 6 * np.sqrt(2 * depth)
    q = widest * (np.arange(1, _MOMENTA + 1) / _MOMENTA) ** 2
    states = transitions(atom, (n, l), electrons, free, ionic_tail=theory.lines)
    orbital = _Orbital(states, electrons[n, l], q)

    # A lone electron has no other to screen it.
    screening = atom if theory.screened and electrons[n, l] > 1 else None
    excited = list(orbital.excitations(screening))
    gap = -min(f.energy[f.vacancy > 0].min() for f in states.finals.values()) * HARTREE
    found, kept = {}, slice(-_SPARE_ENERGIES)
    for kappa in kappas(l):
        own = [e for e in excited if e.kappa == kappa]
        continuum = sum(
            _nearest_two(free, e.energy[e.energy >= 0]) @ e.strength[e.energy >= 0] for e in own
        )
        density = (_blur(free) @ continuum if screening else continuum) / spacing(free)[:, None]
        found[kappa] = AtomicGos(
            continuum=Gos(free[kept] * HARTREE, q, density[kept].clip(0) / HARTREE),
            lines=Gos(
                np.concatenate([e.energy[e.energy < 0] for e in own]) * HARTREE,
                q,
                np.vstack([e.strength[e.energy < 0] for e in own]),
            ),
            gap=gap,
            blocked=orbital.blocked(kappa),
            per_hole=orbital.per_hole(kappa),
        )
    return found


class _Orbital:
    """The transitions of an orbital's electrons, channel by channel."""

    def __init__(self, states: Transitions, electrons: float, q: Floats) -> None:
        self.states, self.q = states, q
        self.amplitudes = radial_integrals(states, q)
        #: How many electrons can take each channel, were its final states empty.
        self.takers: dict[Channel, float] = {}
        for channel, amplitudes in self.amplitudes.items():
            kappa, final, order = channel
            share = dict(couplings(kappa, order, states.ls))[final]
            self.takers[channel] = electrons * share_of(kappa) * share
            amplitudes *= np.sqrt(2 * order + 1) / q

    def _weights(self, channel: Channel) -> Floats:
        """What turns each squared amplitude into a strength, for an empty final state."""
        loss = self.states.finals[channel.final].energy + self.states.initial[channel.kappa].binding
        return 2 * loss * self.takers[channel]

    def blocked(self, kappa: int) -> Floats:
        total = np.zeros(self.q.size)
        for channel, amplitudes in self.amplitudes.items():
            filled = 1 - self.states.finals[channel.final].vacancy
            if channel.kappa == kappa and filled.any():
                total += (self._weights(channel) * filled) @ amplitudes**2
        return total

    def per_hole(self, kappa: int) -> Floats:
        """The lowest d or f level with room is the valence shell, or else too wide to matter."""
        total, l = np.zeros(self.q.size), l_of(kappa) + 1
        for channel, amplitudes in self.amplitudes.items():
            finals = self.states.finals[channel.final]
            open_levels = np.flatnonzero((finals.energy < 0) & (finals.vacancy > 0))
            if channel.kappa == kappa and l_of(channel.final) == l > 1 and open_levels.size:
                total += self._weights(channel)[open_levels[0]] * amplitudes[open_levels[0]] ** 2
        return total / (4 * l + 2)

    def excitations(self, screening: Atom | None) -> Iterator[_Excitations]:
        by_order: dict[int, list[Channel]] = {}
        for channel in self.amplitudes:
            by_order.setdefault(channel.order, []).append(channel)
        for order, channels in by_order.items():
            finals = [self.states.finals[c.final] for c in channels]
            weights = np.concatenate([self._weights(c) for c in channels])
            weights *= np.concatenate([f.vacancy for f in finals])
            allowed = weights > 0
            scale = np.sqrt(weights[allowed])[:, None]
            energy = np.concatenate([f.energy for f in finals])[allowed]
            origin = np.repeat([c.kappa for c in channels], [f.energy.size for f in finals])[
                allowed
            ]
            amplitudes = scale * np.vstack([self.amplitudes[c] for c in channels])[allowed]
            if screening and order <= _HIGHEST_SCREENED_ORDER:
                moved = np.vstack([self.states.density(c.kappa, c.final) for c in channels])
                densities = scale * moved[allowed]
                yield from self._screened(screening, order, origin, energy, densities, amplitudes)
            else:
                for kappa in self.states.initial:
                    own = origin == kappa
                    yield _Excitations(kappa, energy[own], amplitudes[own] ** 2)

    def _screened(
        self,
        atom: Atom,
        order: int,
        origin: Floats,
        energy: Floats,
        densities: Floats,
        amplitudes: Floats,
    ) -> Iterator[_Excitations]:
        """Both subshells screen each other, as if they had their mean binding energy.

        Their splitting would only move strength from one line to the other, which the fit's fine
        structure does anyway. Each has the share of a mode's strength that it has of its amplitude,
        which stays smooth where modes are degenerate and mix at will.
        """
        states = self.states
        binding = sum(share_of(kappa) * own.binding for kappa, own in states.initial.items())
        kernel = interaction(states.r, states.dr, atom.density(states.r), order)
        losses, modes = screened(energy + binding, densities, kernel)
        parts = {k: modes[origin == k].T @ amplitudes[origin == k] for k in states.initial}
        whole = sum(parts.values())
        for kappa, part in parts.items():
            yield _Excitations(kappa, losses - binding, part * whole)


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
