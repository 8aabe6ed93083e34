"""Run the search on a spectrum, and report the credible elements in plain numbers."""

import math
from collections.abc import Callable, Mapping, Sequence

import numpy as np

from hyperspy_bethe._description.found_elements import FoundElement, FoundElements
from hyperspy_bethe._survey.model.priors import PRIORS

from . import priors
from .candidates import Candidate
from .model import Model
from .naming import with_named
from .search import DOMINANT_SHARE, Margins, artefacts_reviewed, grown, search

#: Real spectra differ from every model, so a margin in the logarithm counts this many times less.
_OVERSTATED = 3.0
#: A rival is named if it has this much of an element's probability.
_WORTH_NAMING = 0.01
#: A particle was picked for standing out, so an element of its own needs this margin.
_PARTICLE_MARGIN = 10.0
#: An edge rises for this many eV past its onset.
_RISE_WIDTH = 6.0
#: With no background before it and less than this share of the counts, it may be a roll-off.
_ROLL_OFF_SHARE = 0.25
#: A spectrum may well have no edge at all, and a rare or minor element can gain a little by chance.
#: So those need the first margin. A rare one can gain the second by standing in for a background
#: that bends, and is then alone, with most of the counts.
_CHANCE_MARGIN, _RARE_AND_LARGE_MARGIN = 5.0, 15.0


def found_elements(empty: Model, advance: Callable[[], object]) -> FoundElements:
    """Search a spectrum, starting from its `empty` model, and return the credible elements."""
    model, margins = search(empty, advance)
    return _summarised(model, model.elements, margins)


def further_elements(empty: Model, advance: Callable[[], object]) -> FoundElements | None:
    """Return the elements that a part of a map has and the whole lacks, or None if there are none.

    `empty` must expect the elements of the whole.
    """
    known = empty.candidates.expected
    model = grown(artefacts_reviewed(with_named(empty)), advance)
    if known.issuperset(model.elements):
        return None
    model, margins = search(model, advance, settled=known)
    new = [e for e in model.elements if e not in known and margins[e][""] > _PARTICLE_MARGIN]
    return _summarised(model, new, margins) if new else None


def _is_credible(member: Candidate, margin: float, model: Model) -> bool:
    """Say whether an element is worth reporting. `margin` is its lead over no edge at all."""
    observed = model.candidates.observed
    before, height = max(member.onsets) - observed.lower[0], member.part.counts.max()
    if before < -_RISE_WIDTH and observed.lift <= 0:
        return False  # Without its rise, an edge's tail could be anything's.
    if before < _RISE_WIDTH and height < _ROLL_OFF_SHARE:
        return False
    if priors.is_rare(member.element):
        is_all = height > DOMINANT_SHARE and len(model.members) == 1
        return margin > (_RARE_AND_LARGE_MARGIN if is_all else _CHANCE_MARGIN)
    is_minor = member.part.amount < PRIORS.specimen.minor_share * max(
        m.part.amount for m in model.members
    )
    return margin > _CHANCE_MARGIN or not (is_minor or len(model.members) == 1)


def _summarised(
    model: Model, elements: Sequence[str], margins: Mapping[str, Margins]
) -> FoundElements:
    """Return the credible ones of the `elements`, each with its onsets, probability and rivals."""
    found, observed = [], model.candidates.observed
    for member in map(model.member, elements):
        if not _is_credible(member, margins[member.element][""], model):
            continue
        own = sorted(margins[member.element].items(), key=lambda item: item[1])
        odds = {
            rival: math.exp(-max(margin, 0) / _OVERSTATED)
            for rival, margin in own
            if rival not in model.elements
        }
        rivals = tuple(rival for rival in odds if odds[rival] > _WORTH_NAMING)
        edges = dict(sorted(zip(member.placed, member.onsets, strict=True), key=lambda e: e[1]))
        found.append(FoundElement(member.element, edges, 1 / (1 + sum(odds.values())), rivals))
    return FoundElements(found, observed.energy, np.exp(model.background.logarithm) - observed.lift)
