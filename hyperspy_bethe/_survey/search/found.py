"""Run the search on a spectrum, and report the credible elements in plain numbers."""

import math
from collections.abc import Callable, Mapping, Sequence

import numpy as np

from hyperspy_bethe._description.found_elements import FoundElement, FoundElements

from . import priors
from .candidates import Candidate
from .model import Model
from .naming import with_named
from .search import DOMINANT_SHARE, Margins, grown, search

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
#: A spectrum may well have no edge at all, so its only element needs this margin.
_ONLY_ELEMENT_MARGIN = 5.0
#: There are so many rare elements that one of them can gain this margin by chance. It can gain
#: the second by standing in for a background that bends, and then has most of the counts.
_RARE_MARGIN, _RARE_AND_LARGE_MARGIN = 3.0, 15.0


def found_elements(empty: Model, advance: Callable[[], object]) -> FoundElements:
    """Search a spectrum, starting from its `empty` model, and return the credible elements."""
    model, margins = search(empty, advance)
    return _summarised(model, model.elements, margins)


def further_elements(empty: Model, advance: Callable[[], object]) -> FoundElements | None:
    """Return the elements that a part of a map has and the whole lacks, or None if there are none.

    `empty` must expect the elements of the whole.
    """
    known = empty.candidates.expected
    model = grown(with_named(empty), advance)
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
    if len(model.members) == 1 and margin < _ONLY_ELEMENT_MARGIN:
        return False
    needed = _RARE_AND_LARGE_MARGIN if height > DOMINANT_SHARE else _RARE_MARGIN
    return margin > needed or not priors.is_rare(member.element)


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
