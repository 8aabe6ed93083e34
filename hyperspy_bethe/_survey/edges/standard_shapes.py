"""Bring a set of standards onto one axis, free of background, and change them as a set."""

from collections.abc import Mapping
from dataclasses import dataclass
from functools import cached_property
from typing import NamedTuple

import numpy as np
import scipy  # Its `signal` is slow to import, and so is left until it is used.
from scipy import fft

from hyperspy_bethe._arrays import Bools, Floats
from hyperspy_bethe._data.standards import MeasuredStandard, evenly
from hyperspy_bethe._physics.configurations import holes_beyond_the_atom
from hyperspy_bethe._physics.edges import atomic_number
from hyperspy_bethe._spec.edge import Edge
from hyperspy_bethe._spec.grid import Grid
from hyperspy_bethe._spec.standards import Key
from hyperspy_bethe._survey.standards.rise import RISE, STEP, first_rise

#: The background is fitted up to `_FOOT` eV before the rise, over at most `_BACKGROUND_WIDTH` eV.
#: With less than `_MIN_SLOPE_WIDTH` eV of it, only its level is known.
_FOOT, _BACKGROUND_WIDTH, _MIN_SLOPE_WIDTH = 5.0, 35.0, 4.0
#: A slope is a background's, and not a trace of its removal, if a power law with such an exponent
#: has it, by this many errors.
_EXPONENTS, _SLOPE_SIGMAS = (0.5, 9.0), 3.0
#: A standard needs this many eV after its rise, and counts from this many before it.
_MIN_LENGTH, BEFORE = 6.0, 10.0
#: Standards serve up to this many eV past the last white line, and at least to `_NEAR_EDGE` eV past
#: the onset. Further out they say little of the state, and their own backgrounds are uncertain.
_PAST_THE_LINES, _NEAR_EDGE = 30.0, 40.0
#: The continuum is measured in the last quarter of a standard, past the satellites that reach this
#: many eV beyond its last line, and over no fewer eV than that.
_TAIL_SHARE, _SATELLITES, _MIN_TAIL_WIDTH = 0.25, 10.0, 3.0
#: X-ray absorption spectra often lack the continuum: they have less than this share of the atom's.
_MIN_CONTINUUM_SHARE = 0.3
#: Covalent bonds return this share of each electron that a higher valence takes.
_COVALENT = 0.3
#: The errors of a normalisation by the area, and by a continuum that lies `_TAIL_GAP` eV past the
#: lines. The latter grows by `_PER_PLASMON` times the t/lambda that was taken out.
_AREA_ERROR, _TAIL_ERROR, _TAIL_GAP, _PER_PLASMON = 0.25, 0.07, 15.0, 0.4
#: The error of the normalisation of a result's edge, whose abundance has been fitted.
_FITTED_ERROR = 0.04


class Changes(NamedTuple):
    """What is done to a set: a shift in eV, and a Gaussian blur of `variance` eV².

    A negative variance sharpens, up to a gain of half the root of 10**-`damping`. `tails` is
    the half width of a Lorentzian blur. To each member
    `continuum` adds that share of the atomic one, and `plural` is the t/lambda that is taken out.
    """

    shift: float
    variance: float
    damping: float
    tails: float
    continuum: Floats
    plural: Floats


@dataclass(frozen=True, eq=False)
class StandardShapes:
    """A set of standards on one fine `grid`, free of background, ready to take `Changes`.

    `scattered[n]` are the members after n plasmons, in about barn/eV. `steps` are continua of the
    atomic height, which rise at each member's own lines. The members are known up to `end` eV, and
    their edges `rise` at about that many.
    """

    keys: tuple[Key, ...]
    grid: Grid
    scattered: Floats
    steps: Floats
    lack_continuum: Bools
    per_atom: bool
    rise: float
    end: float
    #: Their continuum is measured from this energy on.
    tail: float
    #: What each would have per atom: its area up to `end`, and the level of its last part.
    areas: Floats
    level: float
    past_the_lines: float

    @cached_property
    def _waves(self) -> tuple[Floats, Floats, Floats]:
        """The cosine transforms of `scattered` and `steps`, and their wave numbers."""
        numbers = np.pi * np.arange(self.grid.size) / (self.grid.size * STEP)
        return fft.dct(self.scattered), fft.dct(self.steps), numbers

    def _mixed(self, changes: Changes, scattered: Floats, steps: Floats) -> Floats:
        """Return the members with plural scattering taken out, and with their continuum added."""
        mixed = scattered[3]
        for n in (3, 2, 1):
            mixed = scattered[n - 1] - (changes.plural / n)[:, None] * mixed
        return mixed + (self.lack_continuum + changes.continuum)[:, None] * steps

    def blurred(self, changes: Changes) -> Floats:
        """Return the members on `grid`, with all of the changes but the shift."""
        scattered, steps, waves = self._waves
        blur, floor = np.exp(-abs(changes.variance) * waves**2 / 2), 10.0**changes.damping
        gain = blur if changes.variance >= 0 else blur * (1 + floor) / (blur**2 + floor)
        return fft.idct(
            self._mixed(changes, scattered, steps) * gain * np.exp(-changes.tails * waves)
        )

    def in_channels(self, changes: Changes, bounds: Floats) -> Floats:
        """Return the members with all of the changes, as means between these `bounds` in eV."""
        return self.sampled(self.blurred(changes), bounds - changes.shift)

    def sampled(self, rows: Floats, bounds: Floats) -> Floats:
        """Return the means of `rows` between these `bounds` in eV. Past `grid` they stay level."""
        places = ((bounds - self.grid.offset) / STEP + 0.5).clip(0)
        whole = np.minimum(places.astype(int), self.grid.size - 1)
        below = np.cumsum(rows, axis=1)[:, whole] + rows[:, whole] * (places - whole - 1)
        return (below[..., 1:] - below[..., :-1]) * (STEP / (bounds[..., 1:] - bounds[..., :-1]))

    def scales(self, changes: Changes) -> tuple[Floats, float]:
        """Return the factors that make each member one atom's, and their relative error."""
        if self.per_atom:
            return np.ones(len(self.keys)), _FITTED_ERROR
        area, level = _area_and_level(
            self._mixed(changes, self.scattered, self.steps), self.grid, self.tail, self.end
        )
        by_area = self.areas / np.where(area > 0, area, self.areas)
        if self.lack_continuum.any() or self.past_the_lines <= 0 or np.any(level <= 0):
            return by_area, _AREA_ERROR
        tail_variance = _TAIL_ERROR**2 * max(_TAIL_GAP / self.past_the_lines, 1) ** 0.5
        tail_variance += (_PER_PLASMON * changes.plural.max().clip(0)) ** 2
        weight = _AREA_ERROR**2 / (_AREA_ERROR**2 + tail_variance)
        return by_area ** (1 - weight) * (self.level / level) ** weight, (
            weight * tail_variance
        ) ** 0.5


def reach(edge: Edge) -> float:
    """Return how many eV past the onset standards may serve."""
    return max(_lines_apart(edge) + _PAST_THE_LINES, _NEAR_EDGE)


def least_reach(edge: Edge) -> float:
    """Return how many eV past the onset standards must reach to hold the white lines."""
    return max(_lines_apart(edge) + _SATELLITES, _NEAR_EDGE / 2)


def _lines_apart(edge: Edge) -> float:
    """Return the spin-orbit splitting of the edge in eV, or 0 if it is no doublet."""
    onsets = [curve.onset for curve in edge.curves.values()]
    return (
        onsets[1] - onsets[0] if len(onsets) > 1 and edge.subshell[1:] in ("3", "5", "7") else 0.0
    )


def shapes_of(
    members: Mapping[Key, MeasuredStandard], edge: Edge, plasmons: Floats
) -> StandardShapes:
    """Put measured standards on one grid, without background and scaled to about one atom.

    `plasmons` is the chance of each loss in one inelastic event; see `plasmon_energies`.
    """
    tabulated = edge.onset - edge.shift
    rises = [first_rise(member, edge.name, tabulated) for member in members.values()]
    rise = float(np.mean(rises))
    end = min(rise + reach(edge), *(member.energy[-1] for member in members.values()))
    if end < max(rises) + _MIN_LENGTH:
        raise ValueError(
            f"The standards of {edge.element} rise at {min(rises):.0f} to {max(rises):.0f} eV, and "
            f"one ends at {end:.0f} eV. They need one energy scale, and {_MIN_LENGTH:g} eV more."
        )
    start = min(rises) - 2 * BEFORE
    grid = Grid(start, STEP, fft.next_fast_len(int((end + BEFORE - start) / STEP)))
    rows = np.array([_net(*pair, grid, end) for pair in zip(members.values(), rises, strict=True)])

    moved, lines_end = rise - edge.onset, rise + _lines_apart(edge) + _SATELLITES
    tail = min(max(end - _TAIL_SHARE * (end - rise), lines_end), end - _MIN_TAIL_WIDTH)
    level = float(edge.mean(*np.array([tail, end]) - moved))
    length = end - rise + BEFORE
    atomic = length * float(edge.mean(np.array(edge.onset - BEFORE), np.array(end - moved)))
    areas = atomic + np.array([_extra_line_area(edge, key) for key in members])
    area, own_level = _area_and_level(rows, grid, tail, end)
    for member, own in zip(members.values(), area, strict=True):
        if own <= 0:
            raise ValueError(f"{member.name} holds no edge above the background before it.")
    per_atom = all(member.per_atom for member in members.values())
    lacking = (own_level * areas / area < _MIN_CONTINUUM_SHARE * level) & (not per_atom)
    steps = level * _steps(rows * (grid.energy < end), grid, edge, np.array(rises))
    if not per_atom:
        left = np.maximum(areas - lacking * _area_and_level(steps, grid, tail, end)[0], areas / 10)
        rows *= (left / area)[:, None]
    scattered = [rows]
    for _ in range(3):
        scattered.append(
            scipy.signal.fftconvolve(scattered[-1], plasmons[None], axes=1)[:, : grid.size]
        )
    return StandardShapes(
        tuple(members),
        grid,
        np.array(scattered),
        steps,
        lacking,
        per_atom,
        rise,
        float(end),
        float(tail),
        areas,
        level,
        float(end - lines_end + _SATELLITES / 2),
    )


def plasmon_energies(edge: Edge) -> Floats:
    """Return the bounds in eV of the channels in which `shapes_of` takes its `plasmons`."""
    return STEP * (np.arange(int((reach(edge) + 3 * BEFORE) / STEP)) - 0.5)


def _steps(rows: Floats, grid: Grid, edge: Edge, rises: Floats) -> Floats:
    """Return for each member a continuum that rises from 0 to 1.

    Each subshell adds its share of the electrons, in a step at the middle of its line.
    """
    apart = _lines_apart(edge)
    second = grid.energy > rises[:, None] + apart - RISE
    parts = [(rows, 1.0)]
    if apart and np.all(np.sum(rows * second, axis=1) > 0):
        share = {"3": 2 / 3, "5": 3 / 5, "7": 4 / 7}[edge.subshell[1]]
        parts = [(rows * ~second, share), (rows * second, 1 - share)]
    steps = np.zeros(rows.shape)
    for own, share in parts:
        below = np.cumsum(own, axis=1)
        centres = grid.energy[np.argmax(below >= below[:, -1:] / 2, axis=1)]
        steps += share * (1 + np.tanh((grid.energy - centres[:, None]) / (RISE / 2))) / 2
    return steps


def _extra_line_area(edge: Edge, key: Key) -> float:
    """Return the area in barn by which the white lines of this valence exceed the atom's."""
    if isinstance(key, str) or edge.subshell not in ("L3", "M5"):
        return 0.0
    holes = holes_beyond_the_atom(atomic_number(edge.element), 2 + (edge.subshell == "M5"), key)
    return (1 - _COVALENT) * holes * sum(curve.per_hole for curve in edge.curves.values())


def _area_and_level(rows: Floats, grid: Grid, tail: float, end: float) -> tuple[Floats, Floats]:
    known = grid.energy < end
    return STEP * rows[:, known].sum(axis=1), rows[:, known & (grid.energy > tail)].mean(axis=1)


def _net(member: MeasuredStandard, rise: float, grid: Grid, end: float) -> Floats:
    """Return a member without its background, faded in before its rise, and level from `end` on."""
    values = evenly(member, grid.bounds)
    values = np.nan_to_num(values - (0.0 if member.per_atom else _background(member, rise, grid)))
    past = grid.energy > end - STEP
    values[past] = values[~past][-round(1 / STEP) :].mean()
    return values * ((grid.energy - rise + BEFORE) / (BEFORE - _FOOT - 1)).clip(0, 1)


def _background(member: MeasuredStandard, rise: float, grid: Grid) -> Floats:
    """Return a member's background on `grid`: a power law if it clearly falls, or else a level."""
    energy, values = member.energy, member.values
    foot = max(rise - _FOOT, energy[0] + (rise - energy[0]) / 3, energy[1])
    before = (energy <= foot) & (
        energy >= min(foot - _BACKGROUND_WIDTH, energy[energy <= foot][-2])
    )
    x, y = np.log(energy[before] / foot), values[before]
    if np.ptp(energy[before]) >= _MIN_SLOPE_WIDTH and x.size > 4 and y.min() > 0:
        (slope, level), errors = np.polyfit(x, np.log(y), 1, cov=True)
        if max(_EXPONENTS[0], _SLOPE_SIGMAS * errors[0, 0] ** 0.5) < -slope < _EXPONENTS[1]:
            return np.exp(level) * (grid.energy / foot) ** slope
    early, _, late = np.array_split(y, 3)
    if (
        late.size > 1
        and late.mean() - early.mean() > _SLOPE_SIGMAS * np.diff(y).std() / late.size**0.5
    ):
        return np.full(grid.size, early.mean())  # What rises is the foot of the first line.
    return np.full(grid.size, y[energy[before] >= energy[before][-1] - BEFORE].mean())
