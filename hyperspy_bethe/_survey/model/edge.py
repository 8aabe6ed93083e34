"""The prior of an edge: its usual shape in a solid, and the ways in which a real one differs."""

import math
from collections.abc import Sequence
from functools import cached_property, lru_cache
from typing import NamedTuple

import numpy as np
from scipy.special import eval_hermitenorm

from hyperspy_bethe._arrays import Floats, Ints
from hyperspy_bethe._physics.cross_section import Curve
from hyperspy_bethe._physics.edges import Subshell, atomic_number
from hyperspy_bethe._physics.kinematics import Microscope, sum_rule_weights

from .priors import PRIORS
from .usual import ARGON, holes, is_deep, rearranged

#: An edge may leave a trace this many eV before its onset.
BEFORE = 40.0
#: Features are followed for this many eV past a leading subshell, past its partner as its own, and
#: past a minor one.
_REACH, _PARTNER_REACH, _MINOR_REACH = 300.0, 30.0, 50.0
#: Narrow ones are followed for this many at most.
_NARROW_REACH = 120.0
#: A free shape has features this many eV apart.
_FREE_SPACING = 5.0
#: The first stretch of an edge, in eV, to which the cross section's errors refer.
_FIRST_STRETCH = 100.0
#: Past the features the nodes lie this share further apart each, up to this many eV.
_GROWTH, _FURTHEST = 0.01, 10_000.0
#: Oxygen's cage gives a broad peak, of this standard deviation, about these many eV past the onset.
_RESONANCE_WIDTH, _RESONANCES = 4.0, (20.0, 25.0, 30.0)
#: The priors of this many edges are kept, which are about those that one spectrum could show.
_KEPT_PRIORS = 128

Member = tuple[Subshell, Curve]


class Deviations(NamedTuple):
    """Rows of one standard deviation each, summed up to the nodes, of independent causes.

    `structure` and `features` obey the sum rule. The size of the features is itself uncertain, and
    is the same within each of their `groups`; narrow ones are in groups of even number.
    `violations` break the rule near the onset, and `cross_section` are the atom's own errors.
    """

    structure: Floats
    features: Floats
    groups: Ints
    violations: Floats
    cross_section: Floats


class _Part(NamedTuple):
    """One subshell between the nodes, in barn/eV. Its `line` has unit area, and usually `area`."""

    subshell: Subshell
    past: Floats
    atom: Floats
    continuum: Floats
    line: Floats
    area: float
    per_hole: float


class EdgePrior:
    """One shell of one element, at its curves' own onsets and before plural scattering.

    Shapes are in barn per atom, summed up to each of the `nodes`, which are energies. The first
    `hidden` members start before the spectrum: their tails are left to the background, and only
    their features count.
    """

    def __init__(self, members: Sequence[Member], microscope: Microscope, hidden: int = 0) -> None:
        self._members, self._microscope, self._hidden = members, microscope, hidden
        first, last = members[0][1].onset, members[-1][1].onset
        self._step = max(1.0, first / 1000)
        even = np.arange(-BEFORE, last - first + _REACH, self._step)
        far = np.exp(np.arange(np.log(even[-1]), np.log(_FURTHEST), _GROWTH))
        self.nodes = first + np.r_[even, far[1:]]
        self._widths = np.diff(self.nodes)
        self._energy = self.nodes[1:] - self._widths / 2

    @cached_property
    def atom(self) -> Floats:
        """The free atom's cross section."""
        return self._summed(self._total([part.atom for part in self._shown]))

    @cached_property
    def usual(self) -> Floats:
        """The usual shape, which has the atom's strength."""
        return self.atom + self._summed(self._rearrangement)

    @cached_property
    def deviations(self) -> Deviations:
        features, groups = self._features()
        rows = self._obeying(self._structure()), features, self._violations(), self._errors()
        structure, features, violations, errors = (self._summed(own) for own in rows)
        return Deviations(structure, features, groups, violations, errors)

    def free(self, width: float) -> Floats:
        """Return rows for any shape in the first `width` eV that has the atom's strength."""
        past = self._energy - self._members[0][1].onset
        inside, atom = (past > -1) & (past < width), np.diff(self.atom) / self._widths
        # Without this the few channels before the next edge would decide both amounts.
        fading = PRIORS.edge.free_past * np.exp(-(past - width).clip(0) / PRIORS.edge.near_fade)
        heights = np.where(inside, np.maximum(atom, atom[inside].mean()), fading * atom)
        places = past / max(_FREE_SPACING, self._step)
        rows = heights * _bumps(places, np.arange(places[inside][-1] + 10), 0)
        balance = heights**2 / (heights**2 @ self._weights)
        return self._summed(rows - (rows @ self._weights)[:, None] * balance)

    def _summed(self, rows: Floats) -> Floats:
        summed = np.zeros((*rows.shape[:-1], self.nodes.size))
        np.cumsum(rows * self._widths, axis=-1, out=summed[..., 1:])
        return summed

    def _total(self, rows: Sequence[Floats]) -> Floats:
        return sum(rows, np.zeros(self._energy.size))

    @cached_property
    def _parts(self) -> list[_Part]:
        parts = []
        for subshell, curve in self._members:
            change, past = rearranged(subshell, curve), self._energy - curve.onset
            atom = np.diff(curve.integral(self.nodes)) / self._widths
            added, line = change.between(self.nodes - curve.onset)
            parts.append(
                _Part(subshell, past, atom, atom + added, line, change.area, curve.per_hole)
            )
        return parts

    @property
    def _shown(self) -> list[_Part]:
        return self._parts[self._hidden :]

    @cached_property
    def _leading(self) -> list[_Part]:
        """The major subshells that show, or else the first that does."""
        return [part for part in self._shown if part.subshell.major] or self._shown[:1]

    @property
    def _minor(self) -> list[_Part]:
        return [part for part in self._parts if not any(part is own for own in self._leading)]

    @cached_property
    def _rearrangement(self) -> Floats:
        changes = [p.continuum - p.atom + p.area * p.line for p in self._shown]
        return self._obeying(self._total(changes))

    @cached_property
    def _weights(self) -> Floats:
        """The sum rule's weight of each stretch between two nodes."""
        few = self.nodes[0] + BEFORE + np.array([0, 0.1, 0.3, 0.6, 1, 2]) * _REACH
        logarithms = np.log(sum_rule_weights(few, self._microscope))
        return self._widths * np.exp(
            np.interp(np.log(self._energy.clip(1)), np.log(few), logarithms)
        )

    @cached_property
    def _balance(self) -> Floats:
        """Where an edge most easily gains or loses strength, as a shape of unit strength."""
        shape = self._total(
            [
                self._body(p) * np.exp(-p.past.clip(0) / PRIORS.edge.balance_fade)
                for p in self._leading
            ]
        )
        shape *= self._energy < self._members[-1][1].onset + _REACH
        return shape / (shape @ self._weights or np.inf)

    def _obeying(self, rows: Floats) -> Floats:
        """Return the rows with their strength taken back, so that they obey the sum rule."""
        return rows - (rows @ self._weights)[..., None] * self._balance

    def _heights(self, part: _Part) -> Floats:
        """Return the size of a subshell's features, but for those of its line."""
        priors, past = PRIORS.edge, part.past
        caged = part.subshell.shell == "L" and atomic_number(part.subshell.element) <= ARGON
        fade = priors.caged_fade if caged else priors.near_fade
        share = priors.near * np.exp(-past.clip(0) / fade)
        return self._body(part) * (
            share + priors.extended * np.exp(-past.clip(0) / priors.extended_fade)
        )

    def _body(self, part: _Part) -> Floats:
        """Return the continuum, raised where a delayed edge has yet to rise."""
        first = part.past < _FIRST_STRETCH
        least = PRIORS.edge.early[part.subshell.shell != "L"] * part.continuum[first].max()
        return np.interp(part.past, [-4, 0], [0, 1]) * np.maximum(part.continuum, first * least)

    def _features(self) -> tuple[Floats, Ints]:
        """Return rows of narrow and broad features, and their groups by width and zone."""
        leading = self._leading
        apart = [p for p in leading[1:] if leading[0].past[0] - p.past[0] > PRIORS.edge.spacing]
        rows, groups = [], []
        sets = [(leading, _REACH, 1.0, True)] * bool(leading)
        sets += [([part], _PARTNER_REACH, PRIORS.edge.partner, True) for part in apart]
        sets += [
            ([p], _REACH if p.subshell.major else _MINOR_REACH, 1.0, False) for p in self._minor
        ]
        for parts, reach, size, ruled in sets:
            for layer in range(len(PRIORS.edge.layers)):
                own, pasts = self._layer(
                    parts, layer, reach if layer else min(reach, _NARROW_REACH)
                )
                rows.append(size * (self._obeying(own) if ruled else own))
                groups.append(2 * np.searchsorted(PRIORS.sizes.zones, pasts) + layer)
        if leading:
            own, pasts = self._swells()
            rows.append(own)
            groups.append(2 * np.searchsorted(PRIORS.sizes.zones, pasts) + 1)
        for part in (part for part in leading if part.area):
            rows.append(self._profiles(part))
            groups.append(np.full(len(rows[-1]), 2 * len(PRIORS.sizes.zones) + 2))
        return np.vstack(rows), np.concatenate(groups)

    def _layer(self, parts: Sequence[_Part], layer: int, reach: float) -> tuple[Floats, Floats]:
        """Return features of one width, which all `parts` repeat, and how far past the onset each
        lies.
        """
        priors, lead = PRIORS.edge, parts[0].subshell
        broader, share = priors.layers[layer]
        past = np.arange(-3 * priors.tail_fade, reach + 1)
        natural = broader * np.hypot(priors.spacing, priors.spacing_growth * np.sqrt(np.abs(past)))
        natural *= 1 if is_deep(lead) else PRIORS.usual.faster
        # Features that the hole's short life blurs are merged, and average out.
        spacing = np.maximum(natural, 3 * PRIORS.usual.lifetime * lead.onset)
        places = np.cumsum(1 / spacing)
        centres = np.arange(np.ceil(places[-1]))
        rows = np.zeros((centres.size, self._energy.size))
        for part in parts:
            near = slice(*np.searchsorted(part.past, past[[0, -1]]))
            at = part.past[near]
            heights = self._all_heights(part)[near] * np.interp(at, past, natural / spacing) ** 0.5
            rows[:, near] += share * heights * _bumps(np.interp(at, past, places), centres, layer)
        return rows, np.interp(centres, places, past)

    def _all_heights(self, part: _Part) -> Floats:
        """Return the size of all of a subshell's features, with those before its onset."""
        priors, past = PRIORS.edge, part.past
        top = (part.continuum + part.area * part.line)[past < 20].max()
        tail = priors.tail * top * (past < 0) * np.exp(past.clip(max=0) / priors.tail_fade)
        return self._heights(part) + tail

    def _profiles(self, part: _Part) -> Floats:
        """Return the ways in which multiplets, fields and tails reshape a line of fixed area."""
        width, rows = 1 / (np.sqrt(2 * np.pi) * part.line.max()), []
        for broader, orders, share in PRIORS.edge.profiles:
            x = ((part.past - PRIORS.usual.line_delay) / (broader * width)).clip(-9, 9)
            bell = np.exp(-(x**2) / 2)
            bell /= bell @ self._widths
            for order in range(1, orders + 1):
                row = eval_hermitenorm(order, x) * bell / math.sqrt(math.factorial(order))
                rows.append(share * part.area * (row - (row @ self._widths) * bell))
        return np.array(rows)

    def _structure(self) -> Floats:
        """Return rows for the uncertain rearrangement, lines, rise, sharpness and resonances."""
        priors, leading = PRIORS.edge, self._leading
        if not leading:
            return np.zeros((0, self._energy.size))
        past, lead = leading[0].past, leading[0].subshell
        usual, apart = np.diff(self.usual) / self._widths, max(1.5, lead.onset / 400)
        beside = [np.interp(self._energy + k * apart, self._energy, usual) for k in (-1, 1)]
        near = past < self._members[-1][1].onset - self._members[0][1].onset + _MINOR_REACH
        rows = [
            priors.rearrangement * self._rearrangement,
            priors.sharpness * near * (sum(beside) - 2 * usual),
            priors.delay * self._total([self._stretched(part) for part in leading]),
            priors.lines_together * self._total([part.area * part.line for part in leading]),
            *(priors.line[lead.l > 1] * part.area * part.line for part in leading if part.area),
        ]
        body = self._total([self._body(part) for part in leading])
        if lead.shell == "L" and atomic_number(lead.element) <= ARGON:
            distances = (past - np.array(_RESONANCES)[:, None]) / _RESONANCE_WIDTH
            rows += list(priors.near * body * np.exp(-0.5 * distances.clip(-9, 9) ** 2))
        return np.array(rows)

    def _swells(self) -> tuple[Floats, Floats]:
        """Return features an octave wide, and how far past the onset each lies."""
        priors, past, first = PRIORS.edge, self._leading[0].past.clip(0), PRIORS.sizes.zones[0]
        body, centres = self._total([self._body(part) for part in self._leading]), np.arange(7.0)
        heights = priors.swells * body * np.exp(-past / priors.swell_fade)
        rows = heights * _bumps(1.5 * np.log2(1 + past / first), centres, 1)
        return self._obeying(rows), first * (2 ** (centres / 1.5) - 1)

    def _stretched(self, part: _Part) -> Floats:
        """Return how the continuum changes if its rise takes longer."""
        before, after = (np.interp(part.past + k, part.past, part.continuum) for k in (-3, 3))
        past = part.past.clip(0)
        rising = (after - before).clip(0) * (part.past > PRIORS.usual.line_reach) * (not part.area)
        return rising / 6 * past * np.exp(-past / (2 * PRIORS.usual.rise))

    def _violations(self) -> Floats:
        """Return rows for the strength that escapes the sum rule, and for more or fewer holes."""
        priors, leading = PRIORS.edge, self._leading
        first = self._total([p.atom * (p.past < _FIRST_STRETCH) for p in leading]) @ self._weights
        lines = self._total(
            [
                p.per_hole * p.line * (1 if holes(p.subshell) > 1 else priors.absent_line)
                for p in leading
            ]
        )
        return np.array([priors.violation * first * self._balance, priors.holes * lines])

    def _errors(self) -> Floats:
        """Return rows for the errors of the cross section: near the onset, in its tail, and in each
        minor subshell.
        """
        priors, usual = PRIORS.edge, np.diff(self.usual) / self._widths
        lead = (self._leading or self._parts)[0]
        past = lead.past.clip(0)
        screening = priors.screening[min(lead.subshell.n, 3) - 1] * np.exp(-past / _FIRST_STRETCH)
        tilt = priors.tilt * np.log1p(past / lead.subshell.onset)
        distance = 2 * np.log1p(past / (1.5 * _FIRST_STRETCH))
        bends = priors.bend * _bumps(distance, np.arange(-1, 8.0), 2)
        minor = [p.continuum for p in self._minor if any(p is own for own in self._shown)]
        return np.vstack(
            [np.vstack([screening, tilt, bends]) * usual, *priors.minor * np.array(minor)]
        )


@lru_cache(maxsize=_KEPT_PRIORS)
def prior_for(members: tuple[Member, ...], microscope: Microscope, hidden: int = 0) -> EdgePrior:
    """Return an `EdgePrior`, from a cache."""
    return EdgePrior(members, microscope, hidden)


def _bumps(places: Floats, centres: Floats, smoothness: int) -> Floats:
    """Return Gaussians at `centres` one unit apart, whose squares add up to about one."""
    sharpness = (1.5, 1.0, 0.5)[smoothness]
    squares = np.minimum((places - centres[:, None]) ** 2 * sharpness, 12)
    return (2 * sharpness / np.pi) ** 0.25 * (np.exp(-squares) - np.exp(-12))
