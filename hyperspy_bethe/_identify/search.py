"""Search for the set of elements that explains a spectrum best.

The likeliest element is added for as long as one is worth its odds. Then each must defend its place
against its rivals, and against being left out. A change is judged once the rest has adapted to it.
"""

from collections.abc import Sequence

from .candidates import Candidate, tempered
from .model import Model

#: A change that loses less than this, in the logarithm, may gain once the rest has adapted.
_PROMISING_ADDITION, _PROMISING_RIVAL = 7.0, 12.0
#: So may a rival that lacks this share of an element's evidence, up to this much more.
_LACKING, _MOST_LACKING = 0.12, 60.0
#: This many additions are tried before the search gives up.
_TRIED = 2
#: A rival's edge starts within this many eV, plus this share, of one of the element's subshells.
_NEAR, _NEAR_SHARE = 35.0, 0.03
#: No spectrum that can be read has more elements than this.
_MOST_ELEMENTS = 12
#: An artefact is taken before an element only if it explains this many times more.
_AHEAD = 2.0
#: How often all elements are reviewed at most.
_REVIEWS = 3
DEBUG = False


def search(model: Model) -> Model:
    reviewed: set[str] = set()
    model = grown(model)
    for _ in range(_REVIEWS):
        before = set(model.elements)
        model = _artefacts_reviewed(model)
        for member in sorted(model.members, key=lambda member: member.score):
            if member.element not in reviewed and member.element in model.elements:
                model = _reviewed(model, member.element)
        if set(model.elements) == before:
            break
        reviewed = set(model.elements)
        model = grown(model)
        changed = [member for member in model.members if member.element not in before]
        reviewed &= before - {e for member in changed for e in model.overlapping(member)}
    return model


def grown(model: Model) -> Model:
    while len(model.members) < _MOST_ELEMENTS:
        best = model.best_of(model.absent, lambda c: c.odds + float(tempered(c.part.evidence)))
        mended = model.with_artefacts(max(_AHEAD * best[0].score, 0.0) if best else 0.0)
        if mended is not model:
            model = mended.refitted()
            continue
        larger = _with_one_more(model, best) or _with_a_hidden_one(model)
        if DEBUG:
            print("add", larger, "from", round(model.score, 1))
        if larger is None:
            break
        model = larger
    return model


def _with_one_more(model: Model, best: Sequence[Candidate]) -> Model | None:
    for found in (c for c in best[:_TRIED] if c.score > -_PROMISING_ADDITION):
        larger = model.with_(found).adapted(found)
        # Adapting alone gains something, which is not the new element's doing.
        if larger.score > model.score and (
            found.score > _PROMISING_RIVAL or larger.score > model.adapted(found).score
        ):
            return larger
    return None


def _with_a_hidden_one(model: Model) -> Model | None:
    """A backdrop that has grown pliant to follow a delayed edge no longer shows it."""
    if not model.backdrop.is_pliant:
        return None
    stiff = model.stiffened()
    best = stiff.best_of(model.absent)
    if not best or best[0].score < -_PROMISING_ADDITION:
        return None
    larger = stiff.with_(best[0]).reweighed(model.overlapping(best[0])).adapted(best[0])
    if DEBUG:
        print("  hidden", larger)
    return (
        larger
        if larger.score > model.score and larger.score > model.adapted(best[0]).score
        else None
    )


def _artefacts_reviewed(model: Model) -> Model:
    """Those that were taken early may have been an edge."""
    if not model.artefacts:
        return model
    bare = model.without(*model.artefacts)
    best = [c for c in bare.best_of(model.absent)[:1] if c.score > 0]
    trials = [bare.with_(c).with_artefacts().adapted(c) for c in best]
    return max([bare.with_artefacts().refitted(2), *trials], key=lambda m: m.score)


def _reviewed(model: Model, element: str) -> Model:
    model = model.reweighed([element])
    member = model.member(element)
    others = alternatives(model, member, 1)
    if DEBUG:
        print("  review", element, round(member.score, 1), model, "\n     tried", *others)
    if not others or max(other.score for other in others) <= model.score:
        return model
    return max([model.adapted(member), *others], key=lambda m: m.score)


def alternatives(model: Model, member: Candidate, rivals: int) -> list[Model]:
    """The promising models that have nothing in a member's place, or one of its best `rivals`."""
    rest = model.without(member)
    least = member.score - min(_LACKING * member.score, _MOST_LACKING)
    best = rest.best_of(rivals_of(member, model))
    # The backdrop suits the member, so a rival that is common is worth a trial even if it lags.
    best = [*best[:rivals], *(c for c in best[rivals:] if c.odds > max(member.odds, best[0].odds))][: rivals + 1]
    trials = [
        (rest.with_(rival), rival)
        for rival in best
        # One element with two shells may stand in for two elements.
        if rival.score > least - _PROMISING_RIVAL * len(rival.placed)
    ]
    alone = rest.reweighed(rest.overlapping(member)).with_artefacts()
    if len(alone.artefacts) > len(rest.artefacts):
        # The member may have been an artefact, with another element in its fine structure.
        others = [element for element in alone.absent if element != member.element]
        for hidden in alone.best_of(others, weighed=2)[:1]:
            alone = alone.with_(hidden) if hidden.score > 0 else alone
    if alone.score > model.score - _PROMISING_RIVAL:
        trials.append((alone, member))
    return [trial.adapted(changed) for trial, changed in trials]


def rivals_of(member: Candidate, model: Model) -> list[str]:
    """The absent elements that have an edge where this one has."""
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
            abs(template.onset - onset) < _NEAR + _NEAR_SHARE * onset
            for template in candidates.majors(element)
            for onset in onsets
        )
    ]
