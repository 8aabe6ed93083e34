"""Check the elements that a user has named: which of them show, and what else does."""

from collections.abc import Container, Mapping, Sequence
from dataclasses import replace
from types import MappingProxyType
from typing import NamedTuple

from hyperspy_bethe._survey.model.axis import axis_of
from hyperspy_bethe._survey.model.evidence import Shape

from . import priors
from .candidates import Candidate, Match, tempered
from .model import Model
from .search import rivals_of, search

#: All scores are logarithms of odds. With more evidence than this, an element shows.
_SHOWN_EVIDENCE = 6.0
#: With this much, its evidence need not be measured again once its neighbours have adapted.
_PLAIN_EVIDENCE = 25.0
#: With less, it is not seen if the spectrum rules out this share of all atoms.
_SLIGHT_SHARE = 0.1
#: If not, the user's word stands unless its odds would be below this had it not been named.
_MIN_TRUSTED_ODDS = -3.0
#: An element that was not named must gain this much, and make up this share of the counts. Its
#: model must beat that of the named ones by this much.
_UNNAMED_MARGIN, _VISIBLE_SHARE, _MIN_MODEL_GAIN = 5.0, 0.03, 3.0
#: A detector may roll off at its start. So it must lie past that by this share of the energy there,
#: or of the spectrum's length if that is less.
_ROLL_OFF_SHARE = 0.05
#: Signs of such an element: an artefact with this much evidence, edges that each lose this much by
#: where they lie, or an addition or a rival that loses less than this.
_LARGE_ARTEFACT, _ASTRAY_LOSS, _PROMISING_LOSS = 30.0, 3.0, 2.5
#: An edge this many eV from where the others suggest may be misplaced.
_ASTRAY = 6.0


class Unnamed(NamedTuple):
    """An element that shows but was not named. Its `edge` starts at `onset` eV.

    `instead` are the named elements that show only without it.
    """

    element: str
    edge: str
    onset: float
    instead: tuple[str, ...]
    #: How much likelier it makes the spectrum, in the logarithm.
    margin: float


class Verdict(NamedTuple):
    """What a spectrum says of the named elements, and which `unnamed` ones it shows.

    The `unseen` elements come with the largest share of all atoms that each could have. The
    `doubtful` ones neither show nor are ruled out. Of those, the `trusted` ones are not worth a
    warning.

    By name, the edges that were met lie at `shifts` from the table, each with its error in eV, on
    an axis that is `displacement` eV too high.
    """

    unseen: Mapping[str, float] = MappingProxyType({})
    doubtful: tuple[str, ...] = ()
    unnamed: tuple[Unnamed, ...] = ()
    trusted: frozenset[str] = frozenset()
    shifts: Mapping[str, tuple[float, float]] = MappingProxyType({})
    displacement: float = 0.0

    def without(self, shown: Container[str]) -> "Verdict":
        """Return the verdict with the `shown` elements no longer unseen or doubtful."""
        return self._replace(
            unseen={element: most for element, most in self.unseen.items() if element not in shown},
            doubtful=tuple(element for element in self.doubtful if element not in shown),
        )

    def as_doubtful(self, elements: Container[str]) -> "Verdict":
        """Return the verdict with these elements moved from the unseen to the doubtful."""
        moved = [element for element in self.unseen if element in elements]
        return self.without(moved)._replace(doubtful=(*self.doubtful, *moved))


def with_named(model: Model) -> Model:
    """Return the model with every expected element that could show, and with its artefacts."""
    candidates = model.candidates
    shown = (e for e in candidates.expected if any(t.inside for t in candidates.templates(e)))
    model = _with_all(model, sorted(shown)).with_artefacts().refitted()
    model = model.reweighed(model.elements).refitted(2)
    for element in model.elements:
        model = _given_its_usual_place(_given_its_other_line(model, element), element)
    return model


def _given_its_other_line(model: Model, element: str) -> Model:
    """Move a doublet by its splitting, if that is better once the rest has adapted."""
    member = model.member(element)
    if not any(template.lines_apart for template in model.candidates.majors(element)):
        return model
    rest = model.without(member, *model.artefacts)
    here = rest.candidates.at(element, member.shifts, rest.residual, rest.placed)
    other = max(
        rest.candidates.at_other_lines(here, rest.residual, rest.placed),
        key=lambda c: c.score,
        default=None,
    )
    if other is None or other.score < here.score - _PLAIN_EVIDENCE:
        return model
    moved = rest.with_(other).refitted(2).reweighed([element]).with_artefacts().refitted(2)
    return max([model, moved], key=lambda m: m.score)


def _given_its_usual_place(model: Model, element: str) -> Model:
    """Move an element to where the others suggest, if it lies far from there and that is better.

    One line of a doublet can pass for the other, or for a neighbour's.
    """
    member = model.member(element)
    others = [own for m in model.members if m is not member for own in m.placed.values()]
    axis = axis_of(tuple(others))
    if all(abs(shift - axis.shift(e)) < _ASTRAY for e, shift in member.placed.values()):
        return model
    rest = model.without(member)
    moved = rest.with_(rest.candidates.at(element, {}, rest.residual, rest.placed))
    moved = moved.reweighed([*model.overlapping(member), element]).refitted(2)
    return max([model, moved], key=lambda m: m.score)


def _with_all(model: Model, elements: Sequence[str]) -> Model:
    """Return the model with all these elements added, the clearest first."""
    candidates, left = model.candidates, list(elements)
    while left:
        match = max(
            candidates.shortlist(left, model.residual, model.placed),
            key=lambda m: m.score + priors.of_element(m.element, True),
            default=Match(0.0, left[0], {}),
        )
        model = model.with_(candidates.near(match, model.residual, model.placed))
        left.remove(match.element)
    return model


def _given_first_choice(model: Model, element: str) -> Model:
    """Refit an element before its neighbours, one of which may have taken its edge.

    The model is returned as it is if that is better.
    """
    neighbours = model.overlapping(model.member(element))
    if not neighbours:
        return model
    own = [element, *neighbours]
    bare = model.without(*map(model.member, own), *model.artefacts)
    other = _with_all(_with_all(bare, [element]), neighbours).with_artefacts().refitted()
    return max([model, other.reweighed(own).refitted(2)], key=lambda m: m.score)


class _Support(NamedTuple):
    """How well a spectrum supports an element, beside the `rest` of the model.

    `most` is the largest share of all atoms that it could have at its likeliest onset.
    """

    evidence: float
    rest: Model
    most: float = 1.0


def _support(model: Model, element: str) -> _Support:
    """Measure the evidence for an element. Unless that is plain, its neighbours adapt first."""
    member = model.member(element)
    rest = model.without(member)
    alone = model.candidates.at(element, member.shifts, rest.residual, rest.placed)
    if alone.score > _PLAIN_EVIDENCE:
        return _Support(alone.score, rest)
    evidence = alone.score
    if neighbours := rest.overlapping(member):
        rest = rest.reweighed(neighbours).refitted()
        again = model.candidates.at(element, member.shifts, rest.residual, rest.placed)
        evidence = max(again.score, min(alone.score, model.score - rest.score))
    return _Support(evidence, rest, _largest_share(alone.part.shape, rest))


def _largest_share(shape: Shape, rest: Model) -> float:
    """Return the largest share of all atoms that a shape could have beside the `rest`."""
    most = rest.residual.most_allowed(shape)
    return most / (most + sum(m.part.amount for m in rest.members))


def sifted(
    model: Model, questioned: Sequence[str]
) -> tuple[Model, dict[str, float], dict[str, float]]:
    """Remove from the model the `questioned` elements that the spectrum does not show.

    Return that model, the most that each removed element can be as a share of all atoms, and the
    evidence for each one that stays but shows only weakly.
    """
    unseen: dict[str, float] = {}
    heard: set[str] = set()
    while True:
        found = {e: _support(model, e) for e in questioned if e in model.elements}
        weak = [element for element, own in found.items() if own.evidence < _SHOWN_EVIDENCE]
        before = model
        for element in (element for element in weak if element not in heard):
            model = _given_first_choice(model, element)
        heard.update(weak)
        if model.score > before.score + _SHOWN_EVIDENCE:
            continue
        model, slight = before, [element for element in weak if found[element].most < _SLIGHT_SHARE]
        if not slight:
            return model, unseen, {element: found[element].evidence for element in weak}
        # Of two that could each explain an edge, the rarer one goes.
        gone = min(slight, key=lambda e: found[e].evidence + priors.of_element(e, True))
        unseen[gone], member = found[gone].most, model.member(gone)
        model = model.without(member).adapted(member)


def verdict(empty: Model, questioned: Sequence[str], others: bool) -> Verdict:
    """Judge which of the named elements a spectrum shows, and whether it shows any others.

    `empty` expects the named elements. Only those `questioned` can be found unseen or doubtful, and
    unnamed ones are sought only with `others`.
    """
    model, unseen, weak = sifted(with_named(empty), questioned)
    trusted = (e for e in weak if weak[e] + priors.of_element(e, True) > _MIN_TRUSTED_ODDS)
    found = Verdict(unseen, tuple(weak), trusted=frozenset(trusted))
    if not (others and (unseen or weak or _is_suspect(model))):
        return found._replace(shifts=shifts_in(model))
    # A search that starts from the named elements would keep what they have wrongly taken.
    named, energy = empty.candidates.expected, empty.candidates.observed.energy
    whole, margins = search(replace(empty, candidates=empty.candidates.expecting(())))
    new = [
        member
        for member in whole.members
        if member.element not in named
        and margins[member.element][""] > _UNNAMED_MARGIN
        and member.part.counts.max() > _VISIBLE_SHARE
        and max(member.onsets)
        > energy[0] + _ROLL_OFF_SHARE * min(energy[0], energy[-1] - energy[0])
    ]
    if not new or replace(whole, candidates=empty.candidates).score < model.score + _MIN_MODEL_GAIN:
        return found._replace(shifts=shifts_in(model))
    lost = [m for m in model.members if m.element in questioned and m.element not in whole.elements]
    unnamed = tuple(_unnamed(member, margins[member.element][""], whole, lost) for member in new)
    replaced = [element for own in unnamed for element in own.instead]
    return found.without([*whole.elements, *replaced])._replace(
        unnamed=unnamed, shifts=shifts_in(model) | shifts_in(whole)
    )


def shifts_in(model: Model) -> dict[str, tuple[float, float]]:
    """Return by name how many eV above the table each major edge lies, and the error of that."""
    found: dict[str, tuple[float, float]] = {}
    for member in model.members:
        rest = model.without(member)
        found |= model.candidates.located(member, rest.residual)
    return found


def _is_suspect(model: Model) -> bool:
    """Say whether a search for other elements, which takes far longer, could find any."""
    if any(artefact.part.evidence > _LARGE_ARTEFACT for artefact in model.artefacts):
        return True
    if axis_of(model.placed).odds < -_ASTRAY_LOSS * len(model.placed):
        return True
    best = model.best_of(model.absent, lambda c: c.odds + float(tempered(c.part.evidence)), 2, 0)
    visible = (found for found in best if found.part.counts.max() > _VISIBLE_SHARE / 2)
    if any(found.score > -_PROMISING_LOSS for found in visible):
        return True
    for member in (member for member in model.members if priors.is_rare(member.element)):
        rivals = model.without(member).best_of(rivals_of(member, model), weighed=2, refined=0)
        if any(rival.score > member.score - _PROMISING_LOSS for rival in rivals):
            return True
    return False


def _unnamed(member: Candidate, margin: float, model: Model, lost: Sequence[Candidate]) -> Unnamed:
    """Describe an unnamed member by its deepest edge, and by the `lost` elements it overlaps."""
    edge, (onset, shift) = max(member.placed.items(), key=lambda item: item[1][0])
    instead = [other.element for other in lost if member.element in model.overlapping(other)]
    return Unnamed(member.element, edge, onset + shift, tuple(instead), float(margin))
