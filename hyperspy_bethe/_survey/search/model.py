"""One explanation of a spectrum: a background, elements and artefacts, and how probable it is."""

from collections.abc import Callable, Iterable, Sequence
from dataclasses import dataclass, replace
from functools import cached_property

from hyperspy_bethe._survey.model.axis import Placed, axis_of
from hyperspy_bethe._survey.model.background import Background
from hyperspy_bethe._survey.model.evidence import Residual
from hyperspy_bethe._survey.model.observed import Observed
from hyperspy_bethe._survey.model.priors import PRIORS

from . import priors
from .artefacts import Artefact, likeliest_artefact
from .candidates import Candidate, Candidates
from .templates import Conditions

#: This many of the best rough matches are weighed in full, and this many of those are refined,
#: if they score no less than this.
_MATCHES_WEIGHED, _MATCHES_REFINED, _WORTH_REFINING = 5, 2, -5.0
#: An edge's fine structure can stand in for that of one up to this many eV later.
_OVERLAP = 150.0
#: No spectrum that can be read has more artefacts than this.
_MOST_ARTEFACTS = 12


@dataclass(frozen=True, eq=False)
class Model:
    """A background with elements (its `members`) and artefacts on it, and the `residual` left.

    Every change returns a new model, so that alternatives can be compared by their `score`.
    """

    candidates: Candidates
    background: Background
    residual: Residual
    members: tuple[Candidate, ...] = ()
    artefacts: tuple[Artefact, ...] = ()

    @classmethod
    def empty(
        cls, observed: Observed, conditions: Conditions, expected: Iterable[str] = ()
    ) -> "Model":
        """Return a fitted background alone. `expected` elements are as likely present as not."""
        background, candidates = (
            Background(observed),
            Candidates(observed, conditions, expected),
        )
        return cls(candidates, background, background.residual([])).refitted(2)

    @property
    def elements(self) -> list[str]:
        return [member.element for member in self.members]

    @property
    def absent(self) -> list[str]:
        """The other elements that the spectrum could show."""
        present = self.elements
        return [element for element in self.candidates.elements if element not in present]

    @property
    def placed(self) -> tuple[Placed, ...]:
        """The tabulated onset and the shift of each major edge of the members."""
        return tuple(placed for member in self.members for placed in member.placed.values())

    @cached_property
    def score(self) -> float:
        """The logarithm of its probability, up to a constant."""
        odds = PRIORS.specimen.weight * axis_of(self.placed).odds
        odds += sum(map(self.candidates.odds, self.elements))
        odds += sum(self.candidates.odds_of_height(m.element, m.part) for m in self.members)
        usual = {*self.candidates.expected, *PRIORS.specimen.ubiquitous}
        odds += priors.of_amounts([m.part.amount for m in self.members if m.element not in usual])
        for member in (m for m in self.members if m.element not in usual):
            others = [onset for m in self.members if m is not member for onset in m.onsets]
            odds += priors.of_crowding(member.onsets, others)
        odds += sum(artefact.odds for artefact in self.artefacts)
        parts = [m.part for m in self.members] + [a.part for a in self.artefacts]
        return self.residual.likelihood + odds - self.background.cost - sum(p.cost for p in parts)

    def member(self, element: str) -> Candidate:
        return self.members[self.elements.index(element)]

    def with_(self, found: Candidate | Artefact) -> "Model":
        """Return the model with one more element or artefact. Nothing else is refitted."""
        model = replace(self, residual=self.residual.with_(found.part))
        if isinstance(found, Artefact):
            return replace(model, artefacts=(*self.artefacts, found))
        return replace(model, members=(*self.members, found))

    def without(self, *gone: Candidate | Artefact) -> "Model":
        """Return the model without these elements or artefacts.

        Undoing a part's update would lose too many digits, so the covariance is inverted anew.
        """
        members = tuple(m for m in self.members if not any(m is found for found in gone))
        artefacts = tuple(a for a in self.artefacts if not any(a is found for found in gone))
        return replace(self, members=members, artefacts=artefacts)._on(self.background)

    def with_artefacts(self, least: float = 0.0) -> "Model":
        """Return the model with all further artefacts that score more than `least`."""
        model = self
        while len(model.artefacts) < _MOST_ARTEFACTS:
            artefact = likeliest_artefact(model.candidates.observed, model.residual)
            if artefact is None or artefact.score <= least:
                break
            model = model.with_(artefact)
        return model

    def refitted(self, rounds: int = 1) -> "Model":
        """Return the model with its background moved towards what suits the other parts."""
        model = self
        for _ in range(rounds):
            model = model._on(model.background.settled(model.residual))
        return model

    def stiffened(self) -> "Model":
        """Return the model with a background that is no more pliant than a usual one."""
        return self._on(self.background.stiffened())

    def _on(self, background: Background) -> "Model":
        """Return the same parts on this background, with the residual computed anew."""
        parts = [m.part for m in self.members] + [a.part for a in self.artefacts]
        return replace(self, background=background, residual=background.residual(parts))

    def reweighed(self, elements: Sequence[str], moving: bool = True) -> "Model":
        """Return the model with the amounts of these members fitted anew, in turn.

        If they are `moving`, their onsets are refined too. If not, those that are neither expected
        nor worth their odds any more are dropped.
        """
        model = self
        for element in elements:
            model = model.without(member := model.member(element))
            again = model.candidates.at(element, member.shifts, model.residual, model.placed)
            if moving:
                again = model.candidates.refined(again, model.residual, model.placed)
            if moving or again.score > 0 or element in model.candidates.expected:
                model = model.with_(again)
        return model

    def adapted(self, changed: Candidate) -> "Model":
        """Refit the background and the overlapping members after an element has come or gone."""
        own = [changed.element] * (changed.element in self.elements)
        return (
            self.refitted().reweighed(self.overlapping(changed), False).reweighed(own).refitted(2)
        )

    def overlapping(self, found: Candidate) -> list[str]:
        """Return the other members with an edge so near that fine structure can confuse the two."""
        return [
            member.element
            for member in self.members
            if member.element != found.element
            if any(
                abs(sum(a) - sum(b)) < _OVERLAP
                for a in member.placed.values()
                for b in found.placed.values()
            )
        ]

    def best_of(
        self,
        elements: Sequence[str],
        rank: Callable[[Candidate], float] = lambda c: c.score,
        weighed: int = _MATCHES_WEIGHED,
        refined: int = _MATCHES_REFINED,
    ) -> list[Candidate]:
        """Return the few of these elements that are likeliest to improve the model, best first.

        The best `weighed` rough matches are weighed in full, and the best `refined` of those have
        their onsets refined.
        """
        candidates, residual, known = self.candidates, self.residual, self.placed
        matches = candidates.shortlist(elements, residual, known)[:weighed]
        found = sorted((candidates.near(m, residual, known) for m in matches), key=rank)[::-1]
        for k, candidate in enumerate(found[:refined]):
            if candidate.score > _WORTH_REFINING:
                found[k] = candidates.refined(candidate, residual, known)
        return sorted(found, key=rank, reverse=True)
