"""Search for the set of elements that explains a spectrum best.

The likeliest element is added for as long as one is worth its odds. Then each must defend its place
against its rivals, and against being left out. A change is judged once the rest has adapted to it.
"""

from collections.abc import Callable, Iterable, Sequence
from typing import NamedTuple

from .candidates import Candidate, tempered
from .model import Model

#: A change that loses less than this, in the logarithm, may gain once the rest has adapted.
_PROMISING_ADDITION, _PROMISING_RIVAL = 7.0, 12.0
#: So may a rival that lacks this share of an element's evidence, up to this much more.
_LACKING_SHARE, _MOST_LACKING = 0.12, 60.0
#: This many additions are tried before the search gives up.
_ADDITIONS_TRIED = 2
#: A rival's edge starts within this many eV, plus this share, of one of the element's subshells.
_RIVAL_DISTANCE, _RIVAL_DISTANCE_SHARE = 35.0, 0.03
#: No spectrum that can be read has more elements than this.
_MOST_ELEMENTS = 12
#: An artefact is taken before an element only if it explains this many times more.
_ARTEFACT_LEAD = 2.0
#: Under an element with this share of the counts, the background takes this many rounds to recover.
DOMINANT_SHARE, _RECOVERY_ROUNDS = 0.5, 5
#: How often all elements are reviewed at most.
_MOST_REVIEWS = 3

#: For an element, how much less probable the model is with each rival in its place, in the
#: logarithm. The rival "" is nothing at all.
Margins = dict[str, float]


class Alternative(NamedTuple):
    """A `model` with `rival` in an element's place, and the `loss` of score that this brings.

    The model is None if the rival lost too much to be tried.
    """

    rival: str
    loss: float
    model: Model | None = None


def search(
    model: Model, advance: Callable[[], object] = lambda: None, settled: Iterable[str] = ()
) -> tuple[Model, dict[str, Margins]]:
    """Return the most probable model that is found from this one, and each element's margins.

    `advance` is called after each step. The `settled` elements are reviewed only if a new element
    overlaps them.
    """
    margins = {e: {"": model.member(e).score} for e in settled if e in model.elements}
    model = grown(model, advance)
    for _ in range(_MOST_REVIEWS):
        before = set(model.elements)
        model = artefacts_reviewed(model)
        for member in sorted(model.members, key=lambda member: member.score):
            if member.element not in margins and member.element in model.elements:
                model = _reviewed(model, member.element, margins)
                advance()
        if set(model.elements) == before:
            break
        model = grown(model, advance)
        for member in (member for member in model.members if member.element not in before):
            for element in (member.element, *model.overlapping(member)):
                margins.pop(element, None)
    return model, {m.element: margins.get(m.element, {"": m.score}) for m in model.members}


def grown(model: Model, advance: Callable[[], object] = lambda: None) -> Model:
    """Return the model with elements and artefacts added for as long as they raise its score."""
    while len(model.members) < _MOST_ELEMENTS:
        best = model.best_of(model.absent, lambda c: c.odds + float(tempered(c.part.evidence)))
        corrected = model.with_artefacts(max(_ARTEFACT_LEAD * best[0].score, 0.0) if best else 0.0)
        if corrected is not model:
            model = corrected.refitted()
            continue
        larger = _with_one_more(model, best) or _with_a_hidden_one(model)
        advance()
        if larger is None:
            break
        model = larger
    return model


def _with_one_more(model: Model, best: Sequence[Candidate]) -> Model | None:
    """Return the model with the first of the `best` candidates that improves it, or None."""
    for found in (c for c in best[:_ADDITIONS_TRIED] if c.score > -_PROMISING_ADDITION):
        larger = model.with_(found).adapted(found)
        # Adapting alone gains something, which is not the new element's doing.
        if larger.score > model.score and (
            found.score > _PROMISING_RIVAL or larger.score > model.adapted(found).score
        ):
            return larger
    return None


def _with_a_hidden_one(model: Model) -> Model | None:
    """Return the model with an element that shows only on a stiff background, or None.

    A background that has grown pliant to follow a delayed edge no longer shows that edge.
    """
    if not model.background.is_pliant:
        return None
    stiff = model.stiffened()
    best = stiff.best_of(model.absent)
    if not best or best[0].score < -_PROMISING_ADDITION:
        return None
    larger = stiff.with_(best[0]).reweighed(model.overlapping(best[0])).adapted(best[0])
    better = larger.score > model.score and larger.score > model.adapted(best[0]).score
    return larger if better else None


def artefacts_reviewed(model: Model) -> Model:
    """Return the model with its artefacts chosen anew, since an early one may have been an edge."""
    if not model.artefacts:
        return model
    bare = model.without(*model.artefacts)
    best = [c for c in bare.best_of(model.absent)[:1] if c.score > 0]
    trials = [bare.with_(c).with_artefacts().adapted(c) for c in best]
    return max([bare.with_artefacts().refitted(2), *trials], key=lambda m: m.score)


def _reviewed(model: Model, element: str, margins: dict[str, Margins]) -> Model:
    """Return the best of the model and its alternatives to an element, and record the `margins`."""
    model = model.reweighed([element])
    member = model.member(element)
    others = alternatives(model, member)
    if any(other.model and other.loss < 0 for other in others):
        model = model.adapted(member)
    tried = [other.model for other in others if other.model]
    margins[element] = {
        other.rival: model.score - other.model.score if other.model else max(other.loss, 0.0)
        for other in others
    }
    return max([model, *tried], key=lambda m: m.score)


def alternatives(model: Model, member: Candidate) -> list[Alternative]:
    """Return the models that have nothing in a member's place, or one of its likeliest rivals."""
    rest = model.without(member)
    # An artefact beside the member may stand for the part of a rival that the member lacks.
    beside = [
        a
        for a in model.artefacts
        if any(abs(a.energy - e) < _RIVAL_DISTANCE for e in member.onsets)
    ]
    bare = rest.without(*beside) if beside else rest
    best = bare.best_of(rivals_of(member, model))
    # The background suits the member, so a rival that is common is worth a trial even if it lags.
    common = [c for c in best[1:] if c.odds > max(member.odds, best[0].odds)]
    least = member.score - min(_LACKING_SHARE * member.score, _MOST_LACKING)
    found = []
    for rival in best:
        # One element with two shells may stand in for two elements.
        promising = rival.score > least - _PROMISING_RIVAL * len(rival.placed)
        if promising and any(rival is other for other in (best[0], *common[:1])):
            trial = bare.with_(rival)
            trial = (trial.with_artefacts() if beside else trial).adapted(rival)
            found.append(Alternative(rival.element, model.score - trial.score, trial))
        else:
            found.append(Alternative(rival.element, member.score - rival.score))
    alone = rest.reweighed(rest.overlapping(member))
    if member.part.counts.max() > DOMINANT_SHARE:
        alone = alone.refitted(_RECOVERY_ROUNDS)
    if alone.score > model.score - _MOST_LACKING - _PROMISING_RIVAL:
        alone = alone.with_artefacts()
    if len(alone.artefacts) > len(rest.artefacts):
        # The member may have been an artefact, with another element in its fine structure.
        others = [element for element in alone.absent if element != member.element]
        for hidden in alone.best_of(others, weighed=2)[:1]:
            alone = alone.with_(hidden) if hidden.score > 0 else alone
    if alone.score <= model.score - _PROMISING_RIVAL:
        return [*found, Alternative("", model.score - alone.score)]
    alone = alone.adapted(member)
    return [*found, Alternative("", model.score - alone.score, alone)]


def rivals_of(member: Candidate, model: Model) -> list[str]:
    """Return the absent elements that have an edge where this member has one."""
    candidates = model.candidates
    onsets = [
        subshell.onset + member.shifts[template.name]
        for template in candidates.majors(member.element)
        for subshell in template.inside
        if subshell.major
    ]
    return [
        element
        for element in model.absent
        if any(
            abs(template.onset - onset) < _RIVAL_DISTANCE + _RIVAL_DISTANCE_SHARE * onset
            for template in candidates.majors(element)
            for onset in onsets
        )
    ]
