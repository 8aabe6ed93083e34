"""An edge whose onset and cross sections are known, as the bins of one spectrum show it."""

from dataclasses import dataclass
from functools import cached_property
from typing import NamedTuple

import numpy as np

from hyperspy_bethe._arrays import Floats
from hyperspy_bethe._physics.edges import subshells
from hyperspy_bethe._spec.edge import Edge

from .edge import EdgePrior, prior_for
from .evidence import Shape
from .observed import Observed
from .priors import PRIORS
from .scattering import Plasmons, Scattering


class KnownEdge(NamedTuple):
    """An `edge` at its onset, which is `convolved` with the low loss or not."""

    edge: Edge
    convolved: bool = True


def prior_of(edge: Edge) -> EdgePrior:
    """Return the prior of an edge, with its own cross sections."""
    known = {subshell.name: subshell for subshell in subshells(edge.element)}
    return prior_for(
        tuple((known[name], curve) for name, curve in edge.curves.items()), edge.microscope
    )


@dataclass(frozen=True, eq=False)
class DrawnEdge:
    """A known edge as the spectrum shows it, for an amount of 1.

    Its rows are in units of the spectrum's level.
    """

    known: KnownEdge
    observed: Observed
    scattering: Scattering
    plasmons: Plasmons

    @cached_property
    def prior(self) -> EdgePrior:
        return prior_of(self.known.edge)

    @property
    def nodes(self) -> Floats:
        return self.prior.nodes + self.known.edge.shift

    @cached_property
    def mean(self) -> Floats:
        """The usual shape. It is drawn in channels, since cells would make steps in its tail."""
        counts = self.scattering.in_channels(self.prior.usual, self.nodes)
        return self.observed.bins.mean(counts) / self.observed.level

    @cached_property
    def by_cause(self) -> dict[str, Floats]:
        """The deviations of known size, summed up to the nodes."""
        own, edge = self.prior.deviations, self.known.edge
        share = PRIORS.edge.uncancelled if edge.calibrated else 1.0
        loose = 1.0 if edge.sum_rule else 1 / PRIORS.edge.violation
        early, late = (np.interp(self.nodes + k, self.nodes, self.prior.usual) for k in (0.5, -0.5))
        return {
            "structure": np.vstack(
                [own.structure, PRIORS.edge.onset * (late - early), self._free()]
            ),
            "violation": own.violations * np.c_[[loose, 1.0]],
            "shape": share * own.cross_section,
        }

    def _free(self) -> Floats:
        """Return rows that let the edge take any shape in its window that obeys the sum rule.

        They are left out where the window, or the tail after it, is too short to give the amount.
        """
        edge, priors = self.known.edge, PRIORS.edge
        tail = self.observed.upper[-1] - edge.onset - edge.width
        room = np.interp(edge.width, priors.free_windows, [0, 1])
        room *= np.interp(tail, priors.free_tails, [0, 1])
        if not room:
            return np.zeros((0, self.nodes.size))
        return room * priors.free * self.prior.free(edge.width)

    @cached_property
    def rows(self) -> dict[str, Floats]:
        """The deviations in the bins, by cause, and the features."""
        summed = self.by_cause | {"features": self.prior.deviations.features}
        rows = self.scattering.binned(np.vstack(list(summed.values())), self.nodes)
        stops = np.cumsum([len(own) for own in summed.values()])
        return dict(zip(summed, np.split(rows / self.observed.level, stops[:-1]), strict=True))

    @cached_property
    def plural_slopes(self) -> Floats:
        """How the mean changes with each t/lambda, and with each eV of the plasmons' energy."""
        (thickness, energy), usual, nodes = self.plasmons, self.prior.usual, self.nodes
        early, late = (
            self.scattering.with_plasmon(usual, nodes, Plasmons(energy=energy + k)) for k in (-1, 1)
        )
        more = (early + late) / 2 - self.scattering.binned(usual, nodes)
        return np.array([more, thickness * (late - early) / 2]) / self.observed.level

    def shape(self) -> Shape:
        """Return it with every deviation at its usual size."""
        *known, features = self.rows.values()
        return Shape(self.mean, np.vstack(known), features, self.prior.deviations.groups, np.inf)
