"""The elements that a spectrum could hold, and how well each explains what a model leaves."""

from collections.abc import Iterable, Mapping, Sequence
from copy import copy
from dataclasses import dataclass
from functools import cached_property
from typing import NamedTuple

import numpy as np
from scipy.ndimage import gaussian_filter1d

from hyperspy_bethe._arrays import Floats
from hyperspy_bethe._survey.edges import table
from hyperspy_bethe._survey.edges.templates import Conditions, Template, is_deep, shells

from . import priors
from .evidence import Part, Residual, Shape
from .observed import Observed

#: An edge needs this many bins after its onset to be sought.
_FEWEST_BINS = 4
#: The structure of a shell counts if it starts at most this many eV before the spectrum.
_EARLIER = 100.0
#: An element alone cannot give more counts than there are, but the atom may be off by this factor.
_EXCESS = 2.5
#: That is judged on counts smoothed over this many bins, and this share of them may be exceeded.
_SMOOTHING, _EXCEEDED_SHARE = 3.0, 0.05
#: The relative uncertainty of one shell's strength against another's of the same element.
_SHELL_SIGMA = 0.3
#: While a model lacks strong edges, more evidence than this says little on which element is right.
_DECISIVE_EVIDENCE = 25.0
#: A rough match that gains less than this is chance, and its place says nothing.
_CHANCE_GAIN = 2.0
#: A match's variance changes slowly, so it is computed for one shift in this many.
_STRIDE = 6
#: A match this many steps from where it is expected may have locked on to a later peak.
_ASTRAY_STEPS = 2.5
#: The groups of features of two shells are numbered this far apart. It is even; see `Shape`.
_GROUPS_PER_SHELL = 100


def tempered(evidence: Floats | float) -> Floats:
    """Return the evidence with large values compressed, so that the priors still count."""
    return np.minimum(evidence, 0) + _DECISIVE_EVIDENCE * np.log1p(
        np.maximum(evidence, 0) / _DECISIVE_EVIDENCE
    )


@dataclass(frozen=True, eq=False)
class Candidate:
    """An element that was fitted to a residual, with its major edges `placed`, by name.

    `odds` is the log probability of that, before the spectrum is seen.
    """

    element: str
    placed: Mapping[str, priors.Placed]
    odds: float
    part: Part

    @property
    def shifts(self) -> dict[str, float]:
        return {name: shift for name, (_, shift) in self.placed.items()}

    @property
    def onsets(self) -> list[float]:
        return [onset + shift for onset, shift in self.placed.values()]

    @property
    def score(self) -> float:
        return self.odds + self.part.evidence


class Match(NamedTuple):
    """A quick match of an element: a rough score, and the `shifts` of the shells that show.

    The clearest shell comes first.
    """

    score: float
    element: str
    shifts: dict[str, float]


class Candidates:
    """The elements that one spectrum could show, with the means to match and weigh each.

    Those that are `expected`, because a user named them, are as likely as not. In the methods,
    `others` are the edges that a model has placed already, which tell how the axis is calibrated.
    """

    def __init__(
        self, observed: Observed, conditions: Conditions, expected: Iterable[str] = ()
    ) -> None:
        self.observed, self.conditions, self.expected = observed, conditions, frozenset(expected)
        self._templates: dict[str, list[Template]] = {}
        self._most: dict[str, float] = {}
        self._shifted: dict[str, tuple[Floats, Floats]] = {}
        self._shapes: dict[object, Shape] = {}

    def expecting(self, expected: Iterable[str]) -> "Candidates":
        """Return a copy that expects other elements, and shares the shapes drawn so far."""
        other = copy(self)
        other.expected = frozenset(expected)
        vars(other).pop("elements", None)
        return other

    def templates(self, element: str) -> list[Template]:
        """Return a template for each of the element's shells that starts below the last bin."""
        if element not in self._templates:
            self._templates[element] = [
                Template(members, self.observed, self.conditions)
                for members in shells(element)
                if members[0].onset < self.observed.upper[-1]
            ]
        return self._templates[element]

    def majors(self, element: str) -> list[Template]:
        """Return the shells by which the element can be found."""
        last = self.observed.lower[-_FEWEST_BINS]
        return [t for t in self.templates(element) if t.major and t.onset < last]

    @cached_property
    def elements(self) -> list[str]:
        """The elements that have a major edge in the spectrum's range."""
        known = dict.fromkeys([*table.elements(), *sorted(self.expected)])
        return [element for element in known if self.majors(element)]

    def shortlist(
        self, elements: Iterable[str], residual: Residual, others: Sequence[priors.Placed]
    ) -> list[Match]:
        """Return the elements whose usual shape matches something in the residual, best first."""
        axis, found = priors.axis_of(tuple(others)), []
        for element in elements:
            matches = [self._match(t, element, residual, axis) for t in self.majors(element)]
            if seen := sorted((match for match in matches if match), reverse=True):
                shifts = {name: shift for _, name, shift in seen}
                found.append(Match(seen[0][0] + self.odds(element), element, shifts))
        return sorted(found, key=lambda match: -match.score)

    def _match(
        self, template: Template, element: str, residual: Residual, axis: priors.Axis
    ) -> tuple[float, str, float] | None:
        """Return the score, name and shift of a shell's best match, or None if it is chance."""
        shifts, means = self._at_every_shift(template)
        pulls, rows = means @ residual.pull, means[::_STRIDE]
        own = np.sum(rows @ residual.precision * rows, axis=1)
        own = np.exp(np.interp(shifts, shifts[::_STRIDE], np.log(own.clip(1e-300))))
        amounts = (pulls / own).clip(0, self.most(element))
        gains = amounts * pulls - amounts**2 * own / 2
        if gains.max() < _CHANCE_GAIN:
            return None
        scores = tempered(gains) + priors.WEIGHT * axis.density(template.onset, shifts)
        k = int(np.argmax(np.where(gains < _CHANCE_GAIN, -np.inf, scores)))
        return float(scores[k]), template.name, float(shifts[k])

    def _at_every_shift(self, template: Template) -> tuple[Floats, Floats]:
        """Return the shifts in eV that are tried, and the shell's usual shape at each."""
        if template.name not in self._shifted:
            observed, step = self.observed, priors.shift_step(template.onset)
            count = priors.furthest_shift(template.onset) // step
            shifts = step * np.arange(-count, count + 1)
            shifts = shifts[template.onset + shifts < observed.lower[-_FEWEST_BINS]]
            self._shifted[template.name] = shifts, template.mean(shifts) / observed.level
        return self._shifted[template.name]

    def near(self, match: Match, residual: Residual, others: Sequence[priors.Placed]) -> Candidate:
        """Weigh a match in full, and return the best of up to three placings of its edges.

        They lie at the match, or else some or all of them lie where they are expected.
        """
        element, shifts = match.element, list(match.shifts.items())
        tried: list[dict[str, priors.Placed]] = []
        for count in dict.fromkeys((len(shifts), 1, 0)):
            placed = self._placed(element, dict(shifts[:count]), others)
            if all(_apart(placed, other) for other in tried):
                tried.append(placed)
        found = (
            self.at(element, {n: s for n, (_, s) in p.items()}, residual, others) for p in tried
        )
        return max(found, key=lambda candidate: candidate.score)

    def _placed(
        self, element: str, shifts: Mapping[str, float], others: Sequence[priors.Placed]
    ) -> dict[str, priors.Placed]:
        """Return the onset and the shift of each major shell of an element.

        Those without `shifts` lie where the given ones and the `others` suggest.
        """
        onsets = {t.name: t.onset for t in self.majors(element)}
        placed = {name: (onsets[name], shift) for name, shift in shifts.items()}
        axis = priors.axis_of((*others, *placed.values()))
        return {name: placed.get(name, (e, axis.expected(e))) for name, e in onsets.items()}

    def at(
        self,
        element: str,
        shifts: Mapping[str, float],
        residual: Residual,
        others: Sequence[priors.Placed],
    ) -> Candidate:
        """Weigh an element against the residual, with its edges at these shifts in eV."""
        placed = self._placed(element, shifts, others)
        axis = priors.axis_of((*others, *placed.values()))
        odds = self.odds(element) + priors.WEIGHT * (axis.odds - priors.axis_of(tuple(others)).odds)
        part = residual.weigh(self._shape_at(element, placed, axis))
        return Candidate(element, placed, odds + self.odds_of_height(element, part), part)

    def at_likely_onsets(self, element: str, others: Sequence[priors.Placed]) -> list[Shape]:
        """Return an element's shape at three likely places.

        They are where the `others` suggest, and as far to either side as chemistry usually moves an
        edge.
        """
        usual, axis = self._placed(element, {}, others), priors.axis_of(tuple(others))
        moved = (
            {name: (e, shift + k * priors.shift_step(e)) for name, (e, shift) in usual.items()}
            for k in (-2, 0, 2)
        )
        return [self._shape_at(element, placed, axis) for placed in moved]

    def _shape_at(
        self, element: str, placed: Mapping[str, priors.Placed], axis: priors.Axis
    ) -> Shape:
        shown = tuple(
            (t, placed[t.name][1] if t.name in placed else axis.expected(t.onset))
            for t in self.templates(element)
            if t.subshells[-1].onset > self.observed.lower[0] - _EARLIER
        )
        if shown not in self._shapes:
            self._shapes[shown] = self._shape(shown, self.most(element))
        return self._shapes[shown]

    def odds_of_height(self, element: str, part: Part) -> float:
        """Return the log prior of a part's height. It is zero for expected or ubiquitous ones."""
        if element in self.expected or element in priors.UBIQUITOUS:
            return 0.0
        return priors.of_height(element, float(part.counts.max()))

    def _shape(self, shown: Sequence[tuple[Template, float]], most: float) -> Shape:
        """Join an element's shells, each at its shift, into one shape."""
        level = self.observed.level
        means = np.array([template.mean(shift) for template, shift in shown])
        smooth, features, groups = zip(*(t.deviations(shift) for t, shift in shown), strict=True)
        # The amount is that of the deepest shell that shows well.
        leading = max(range(len(shown)), key=lambda k: (bool(shown[k][0].major), shown[k][0].onset))
        deviations = np.vstack([_SHELL_SIGMA * np.delete(means, leading, axis=0), *smooth])
        numbers = np.concatenate([own + _GROUPS_PER_SHELL * k for k, own in enumerate(groups)])
        return Shape(
            means.sum(axis=0) / level,
            deviations / level,
            np.vstack(features) / level,
            numbers,
            most,
        )

    def refined(
        self, best: Candidate, residual: Residual, others: Sequence[priors.Placed]
    ) -> Candidate:
        """Return the candidate with each edge moved for as long as that explains more."""
        for name, (onset, _) in best.placed.items():
            for step in priors.shift_step(onset) * np.array([-1, 1]):
                start = best
                while abs(best.shifts[name] + step) <= priors.furthest_shift(onset):
                    shifts = best.shifts | {name: best.shifts[name] + step}
                    moved = self.at(best.element, shifts, residual, others)
                    if moved.score <= best.score:
                        break
                    best = moved
                if best is not start:
                    break
        return best

    def odds(self, element: str) -> float:
        """Return the weighted log prior of an element, which is zero if it is expected."""
        if element in self.expected:
            return 0.0
        deep = any(t.major and is_deep(t.major) for t in self.majors(element))
        return priors.WEIGHT * priors.of_element(element, deep)

    def most(self, element: str) -> float:
        """Return the amount at which the element alone would give all the counts, and some more."""
        if element not in self._most:
            observed = self.observed
            whole = sum(
                t.mean(0.0) if observed.lift > 0 else t.whole() for t in self.templates(element)
            )
            shares = gaussian_filter1d(whole / observed.level, _SMOOTHING, mode="nearest")
            self._most[element] = _EXCESS / np.sort(shares)[
                -1 - int(_EXCEEDED_SHARE * shares.size)
            ].clip(0.1 * shares.max())
        return self._most[element]


def _apart(one: Mapping[str, priors.Placed], other: Mapping[str, priors.Placed]) -> bool:
    """Say whether two placings of an element differ by enough that both are worth weighing."""
    return any(
        abs(shift - other[name][1]) > _ASTRAY_STEPS * priors.shift_step(onset)
        for name, (onset, shift) in one.items()
    )
