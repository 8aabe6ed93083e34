"""The elements that a spectrum could hold, and how well each explains what a model leaves."""

from collections.abc import Iterable, Iterator, Mapping, Sequence
from copy import copy
from dataclasses import dataclass
from functools import cached_property
from typing import NamedTuple

import numpy as np
from scipy.interpolate import make_interp_spline
from scipy.ndimage import gaussian_filter1d
from scipy.special import softmax

from hyperspy_bethe._arrays import Floats
from hyperspy_bethe._survey.edges import table
from hyperspy_bethe._survey.model.axis import Axis, Placed, axis_of, furthest_shift, shift_step
from hyperspy_bethe._survey.model.evidence import Part, Residual, Shape
from hyperspy_bethe._survey.model.observed import Observed
from hyperspy_bethe._survey.model.priors import PRIORS

from . import priors
from .templates import Conditions, Template, shells

#: An edge needs this many bins after its onset to be sought.
_FEWEST_BINS = 4
#: The structure of a shell counts if it starts at most this many eV before the spectrum.
_EARLIER = 100.0
#: An element alone cannot give more counts than there are, but the atom may be off by this factor.
_EXCESS = 2.5
#: That is judged on counts smoothed over this many bins, and this share of them may be exceeded.
_SMOOTHING, _EXCEEDED_SHARE = 3.0, 0.05
#: While a model lacks strong edges, more evidence than this says little on which element is right.
_DECISIVE_EVIDENCE = 25.0
#: A rough match that gains less than this is chance, and its place says nothing.
_CHANCE_GAIN = 2.0
#: A match's variance changes slowly, so it is computed for one shift in this many.
_STRIDE = 6
#: A match this many steps from where it is expected may have locked on to a later peak.
_ASTRAY_STEPS = 2.5
#: An edge is tried at further shifts until that loses this much. If those that are likely spread
#: over this many steps, it could be anywhere.
_LOCATED_LOSS, _ANYWHERE = 5.0, 2.2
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
    placed: Mapping[str, Placed]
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
        self._scattering = conditions.scattering(observed)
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
                Template(members, self.observed, self.conditions, self._scattering)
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
        self, elements: Iterable[str], residual: Residual, others: Sequence[Placed]
    ) -> list[Match]:
        """Return the elements whose usual shape matches something in the residual, best first."""
        axis, found = axis_of(tuple(others)), []
        for element in elements:
            matches = [self._match(t, element, residual, axis) for t in self.majors(element)]
            if seen := sorted((match for match in matches if match), reverse=True):
                shifts = {name: shift for _, name, shift in seen}
                found.append(Match(seen[0][0] + self.odds(element), element, shifts))
        return sorted(found, key=lambda match: -match.score)

    def _match(
        self, template: Template, element: str, residual: Residual, axis: Axis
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
        scores = tempered(gains) + PRIORS.specimen.weight * axis.density(template.onset, shifts)
        k = int(np.argmax(np.where(gains < _CHANCE_GAIN, -np.inf, scores)))
        return float(scores[k]), template.name, float(shifts[k])

    def _at_every_shift(self, template: Template) -> tuple[Floats, Floats]:
        """Return the shifts in eV that are tried, and the shell's usual shape at each."""
        if template.name not in self._shifted:
            observed, step = self.observed, shift_step(template.onset)
            count = furthest_shift(template.onset) // step
            shifts = step * np.arange(-count, count + 1)
            shifts = shifts[template.onset + shifts < observed.lower[-_FEWEST_BINS]]
            self._shifted[template.name] = shifts, template.mean(shifts) / observed.level
        return self._shifted[template.name]

    def near(self, match: Match, residual: Residual, others: Sequence[Placed]) -> Candidate:
        """Weigh a match in full, and return the best of up to three placings of its edges.

        They lie at the match, or else some or all of them lie where they are expected.
        """
        element, shifts = match.element, list(match.shifts.items())
        tried: list[dict[str, Placed]] = []
        for count in dict.fromkeys((len(shifts), 1, 0)):
            placed = self._placed(element, dict(shifts[:count]), others)
            if all(_apart(placed, other) for other in tried):
                tried.append(placed)
        found = (
            self.at(element, {n: s for n, (_, s) in p.items()}, residual, others) for p in tried
        )
        return max(found, key=lambda candidate: candidate.score)

    def _placed(
        self, element: str, shifts: Mapping[str, float], others: Sequence[Placed]
    ) -> dict[str, Placed]:
        """Return the onset and the shift of each major shell of an element.

        Those without `shifts` lie where the given ones and the `others` suggest.
        """
        onsets = {t.name: t.onset for t in self.majors(element)}
        placed = {name: (onsets[name], shift) for name, shift in shifts.items()}
        axis = axis_of((*others, *placed.values()))
        return {name: placed.get(name, (e, axis.expected(e))) for name, e in onsets.items()}

    def at(
        self,
        element: str,
        shifts: Mapping[str, float],
        residual: Residual,
        others: Sequence[Placed],
    ) -> Candidate:
        """Weigh an element against the residual, with its edges at these shifts in eV."""
        placed = self._placed(element, shifts, others)
        axis = axis_of((*others, *placed.values()))
        odds = self.odds(element) + PRIORS.specimen.weight * (
            axis.odds - axis_of(tuple(others)).odds
        )
        part = residual.weigh(self._shape_at(element, placed, axis))
        return Candidate(element, placed, odds + self.odds_of_height(element, part), part)

    def _shape_at(self, element: str, placed: Mapping[str, Placed], axis: Axis) -> Shape:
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
        if element in self.expected or element in PRIORS.specimen.ubiquitous:
            return 0.0
        return priors.of_height(element, float(part.counts.max()))

    def _shape(self, shown: Sequence[tuple[Template, float]], most: float) -> Shape:
        """Join an element's shells, each at its shift, into one shape."""
        level = self.observed.level
        means = np.array([template.mean(shift) for template, shift in shown])
        smooth, features, groups = zip(*(t.deviations(shift) for t, shift in shown), strict=True)
        # The amount is that of the deepest shell that shows well.
        leading = max(range(len(shown)), key=lambda k: (bool(shown[k][0].major), shown[k][0].onset))
        deviations = np.vstack([PRIORS.edge.shell * np.delete(means, leading, axis=0), *smooth])
        numbers = np.concatenate([own + _GROUPS_PER_SHELL * k for k, own in enumerate(groups)])
        return Shape(
            means.sum(axis=0) / level,
            deviations / level,
            np.vstack(features) / level,
            numbers,
            most,
        )

    def at_other_lines(
        self, found: Candidate, residual: Residual, others: Sequence[Placed]
    ) -> Iterator[Candidate]:
        """Yield it with a doublet a whole splitting away, since one line can pass for the other."""
        for template in self.majors(found.element):
            for apart in (sign * own for own in template.lines_apart for sign in (-1, 1)):
                shifts = found.shifts | {template.name: found.shifts[template.name] + apart}
                if abs(shifts[template.name]) <= furthest_shift(template.onset):
                    yield self.at(found.element, shifts, residual, others)

    def refined(self, best: Candidate, residual: Residual, others: Sequence[Placed]) -> Candidate:
        """Return the candidate with each edge moved for as long as that explains more."""
        best = max([best, *self.at_other_lines(best, residual, others)], key=lambda c: c.score)
        for name, (onset, _) in best.placed.items():
            for step in shift_step(onset) * np.array([-1, 1]):
                start = best
                while abs(best.shifts[name] + step) <= furthest_shift(onset):
                    shifts = best.shifts | {name: best.shifts[name] + step}
                    moved = self.at(best.element, shifts, residual, others)
                    if moved.score <= best.score:
                        break
                    best = moved
                if best is not start:
                    break
        return best

    def located(self, found: Candidate, residual: Residual) -> dict[str, tuple[float, float]]:
        """Return by name the mean and the spread in eV of the shifts that the spectrum allows.

        The spread is infinite for an edge that could lie anywhere near its place.
        """
        axis, located = axis_of(tuple(found.placed.values())), {}
        for name, (onset, shift) in found.placed.items():
            step = shift_step(onset)
            evidence: dict[int, float] = {}
            for k in (0, 1, -1, 2, -2, 3, -3, 4, -4):
                nearer = evidence.get(k - np.sign(k), -np.inf)
                if not k or nearer > max(evidence.values()) - _LOCATED_LOSS:
                    placed = {**found.placed, name: (onset, shift + k * step)}
                    evidence[k] = residual.weigh(
                        self._shape_at(found.element, placed, axis)
                    ).evidence
            steps, odds = np.transpose(sorted(evidence.items()))
            fine = np.arange(steps[0], steps[-1] + 0.01, 0.125)
            weights = softmax(make_interp_spline(steps, odds, k=2)(fine) / PRIORS.specimen.weight)
            mean = weights @ fine
            spread = np.sqrt(weights @ (fine - mean) ** 2)
            located[name] = shift + step * mean, step * spread if spread < _ANYWHERE else np.inf
        return located

    def odds(self, element: str) -> float:
        """Return the weighted log prior of an element, which is zero if it is expected."""
        if element in self.expected:
            return 0.0
        deep = any(t.major and priors.is_usual_edge(t.major) for t in self.majors(element))
        return PRIORS.specimen.weight * priors.of_element(element, deep)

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


def _apart(one: Mapping[str, Placed], other: Mapping[str, Placed]) -> bool:
    """Say whether two placings of an element differ by enough that both are worth weighing."""
    return any(
        abs(shift - other[name][1]) > _ASTRAY_STEPS * shift_step(onset)
        for name, (onset, shift) in one.items()
    )
