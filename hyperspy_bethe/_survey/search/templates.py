"""Every shell that a spectrum could show, in the bins of that spectrum."""

from dataclasses import dataclass
from functools import cache

import numpy as np

from hyperspy_bethe._arrays import Bools, Floats, Ints
from hyperspy_bethe._physics.accuracy import kind_of
from hyperspy_bethe._physics.edges import Subshell
from hyperspy_bethe._physics.kinematics import Microscope
from hyperspy_bethe._survey.edges import table
from hyperspy_bethe._survey.model.axis import shift_step
from hyperspy_bethe._survey.model.edge import prior_for
from hyperspy_bethe._survey.model.observed import Observed
from hyperspy_bethe._survey.model.priors import PRIORS
from hyperspy_bethe._survey.model.scattering import LowLoss, Plasmons, Scattering

#: A subshell that starts up to this many eV before the spectrum is part of the model, and one
#: further back is left to the background.
_JUST_BEFORE = 10.0
#: A deviation that stays under this share of the edge is left out.
_UNSEEN_SHARE = 1e-4
#: Losses up to this many eV before the spectrum are scattered into it.
_SCATTERED_FROM = 100.0


@dataclass(frozen=True, eq=False)
class Conditions:
    """The microscope and the low loss with which a spectrum was recorded.

    Without a low loss a usual one is assumed.
    """

    microscope: Microscope
    low_loss: LowLoss | None = None

    def scattering(self, observed: Observed) -> Scattering:
        low_loss = self.low_loss or Plasmons().low_loss(observed.grid.dispersion)
        lowest = observed.lower[0] - _SCATTERED_FROM
        return Scattering(observed.grid, observed.bins, low_loss, lowest)


@cache
def shells(element: str) -> list[list[Subshell]]:
    """Return the element's subshells, grouped by shell, in ascending order."""
    found: dict[str, list[Subshell]] = {}
    for subshell in table.subshells_of(element):
        found.setdefault(subshell.shell, []).append(subshell)
    return list(found.values())


class Template:
    """A shell as one spectrum would show it, in barn per channel."""

    def __init__(
        self,
        shell: list[Subshell],
        observed: Observed,
        conditions: Conditions,
        scattering: Scattering,
    ) -> None:
        self.name = f"{shell[0].element}_{shell[0].shell}"
        self._observed, self._scattering = observed, scattering
        self._has_low_loss = conditions.low_loss is not None
        first, last = observed.lower[0], observed.upper[-1]
        self.subshells = [s for s in shell if s.onset < last]
        self.inside = [s for s in self.subshells if s.onset > first - _JUST_BEFORE]
        self.major = next((s for s in self.inside if s.major), None)
        #: That of the first subshell that shows.
        self.onset = (self.major or (self.inside or self.subshells)[0]).onset
        self._members = tuple((s, table.curve(s, conditions.microscope)) for s in self.subshells)
        hidden = len(self.subshells) - len(self.inside)
        self._prior = prior_for(self._members, conditions.microscope, hidden)
        self._rows: dict[float, tuple[Floats, Floats, Ints]] = {}

    @property
    def lines_apart(self) -> list[float]:
        """How many eV apart its two white lines are, in steps that are tried, if it has any."""
        majors = [s for s in self.inside if s.major]
        if len(majors) < 2 or "white lines" not in kind_of(majors[0].element, majors[0].name):
            return []
        step = shift_step(self.onset)
        return [step * round((majors[1].onset - majors[0].onset) / step)]

    def mean(self, shifts: Floats | float) -> Floats:
        """Return the usual shape in the spectrum's bins for shifts in eV, as [shift, bin]."""
        rows = self._scattering.shifted(self._prior.usual, self._prior.nodes, np.atleast_1d(shifts))
        return rows if np.ndim(shifts) else rows[0]

    def whole(self) -> Floats:
        """Return the atom, with the tails of the subshells that start before the spectrum."""
        observed = self._observed
        areas = [c.integral(observed.upper) - c.integral(observed.lower) for _, c in self._members]
        return np.sum(areas, axis=0) / observed.bins.sizes

    def deviations(self, shift: float) -> tuple[Floats, Floats, Ints]:
        """Return rows of one standard deviation each by which a real edge may differ.

        First come those of known size, then its features, and last the group of each of the latter.
        """
        if shift not in self._rows:
            own, nodes = self._prior.deviations, self._prior.nodes + shift
            known = np.vstack([own.structure, own.violations, own.cross_section])
            smooth, features = (self._scattering.binned(r, nodes) for r in (known, own.features))
            before, here, after = self.mean(shift + shift_step(self.onset) * np.array([-1, 0, 1]))
            priors = PRIORS.scattering
            more = priors.missed if self._has_low_loss else priors.thickness_spread
            plural = more * (
                self._scattering.with_plasmon(self._prior.usual, nodes, Plasmons()) - here
            )
            smooth = np.vstack([smooth, (after - before) / 4, plural])
            shown, seen = (self._is_seen(rows, here) for rows in (smooth, features))
            self._rows[shift] = smooth[shown], features[seen], own.groups[seen]
        return self._rows[shift]

    @staticmethod
    def _is_seen(rows: Floats, mean: Floats) -> Bools:
        return np.abs(rows).max(axis=1) > _UNSEEN_SHARE * mean.max()
