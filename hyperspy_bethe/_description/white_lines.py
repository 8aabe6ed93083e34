"""Where an edge lies, and the areas of its white lines.

The areas follow Pearson, Ahn and Fultz, Phys. Rev. B 47 (1993) 8471: the continuum is level after
the second line, and rises in two steps at the centres of the lines, in the ratio of the subshells'
electrons. All that is needed are sums over the edge with smooth weights, which move with the edge.
"""

import math
from dataclasses import dataclass
from typing import NamedTuple

import numpy as np
from scipy.special import expit

from hyperspy_bethe._arrays import AnyArray, Bools, Floats
from hyperspy_bethe._physics.accuracy import kind_of
from hyperspy_bethe._physics.edges import subshells
from hyperspy_bethe._spec.records import square

from .fine_structure import Cells
from .settings import EdgeSettings, Settings

#: By subshell: its partner, its share of the continuum, and how many eV a line reaches at most to
#: either side of its centre. Those of M edges have satellites.
_DOUBLETS = {"L3": ("L2", 2 / 3, 5.0), "M5": ("M4", 3 / 5, 7.5)}
#: Lines that lie closer than this many eV merge.
_MIN_SEPARATION = 2.5
#: The continuum is measured over this many eV after the second line, and over no fewer than that.
_CONTINUUM_WIDTH, _MIN_CONTINUUM_WIDTH = 10.0, 2.0
#: The weights change over this many eV, or two cells. Sharp ends would pick up the hats' ringing.
_TAPER_WIDTH = 2.0
#: An onset is where an edge has half of its mean over the next `_ONSET_WIDTH` eV. It is the first
#: one with this share of the highest such mean.
_ONSET_WIDTH, _MIN_HEIGHT_SHARE = 6.0, 0.3
#: That share is uncertain by this much, and a rise counts in full if it has that of the steepest.
_HEIGHT_DOUBT, _STEEP_SHARE = 0.03, 0.5
#: Copper has lines only as a cation, so it is placed by its onset. They lie this many eV above it.
_BY_ONSET, _PAST_THE_ONSET = ("Cu",), 1.0
#: A pixel's edge is sought this many eV from the mean's, and the mean's that many from the onset
#: that the fit has, each in such steps.
_PIXEL_REACH, _PIXEL_STEP, _MEAN_REACH, _MEAN_STEP = 10.0, 0.125, 8.0, 0.5
#: A continuum that rises by this share within its stretch, or is twice that much too high, holds a
#: plasmon.
_PLASMON_RISE = 0.07
#: A cell's weight is the mean over points that lie this many eV apart, or over so many.
_POINT_SPACING, _MAX_POINTS = 0.3, 4


class Measured(NamedTuple):
    """What `Lines.measure` finds of each edge."""

    position: Floats
    slope: Floats
    rivals: Floats
    sums: Floats


@dataclass(frozen=True, eq=False)
class Lines:
    """How the position and the white lines of one edge are measured.

    `apart` is the distance of its lines in eV, or 0 if it has none. `share` is the first line's
    share of the continuum, and a line extends `reach` eV to either side of its centre. An edge is
    placed `by_onset`, or else by the centre of its first line. Lines that touch are located
    `together`, since the first one's centre would slide into the second.
    """

    cells: Cells
    apart: float
    share: float
    reach: float
    by_onset: bool
    together: bool = False

    @property
    def length(self) -> float:
        """How many eV past the first line the sums reach."""
        return self.apart + self.reach + _CONTINUUM_WIDTH

    @property
    def touch(self) -> bool:
        """Whether the two lines have no continuum between them."""
        return 0 < self.apart <= 2 * self.reach

    def edges(self, records: AnyArray) -> Floats:
        """Return each record's edge in its cells, with the part that the background holds."""
        cells, values = self.cells, records["values"]
        edges = cells.whole(values, records["hats"])
        if cells.arch is not None:
            edges[..., : cells.arch.size] += values[..., cells.place, None] * cells.arch
        return edges

    def has_plasmon(self, edge: Floats, abundance: float, position: float) -> bool:
        """Return whether the continuum rises where it is measured, or lies above the atom's."""
        past = self.cells.bounds[:-1] + self.cells.step / 2 - position - self.apart - self.reach
        near, far = (
            edge[(past > a) & (past < a + _CONTINUUM_WIDTH / 2)] for a in (0, _CONTINUUM_WIDTH / 2)
        )
        if not (near.size and far.size):
            return False
        atomic = abundance * self.cells.atomic[(past > 0) & (past < _CONTINUUM_WIDTH)].mean()
        level = (near.mean() + far.mean()) / 2
        return bool(
            far.mean() > (1 + _PLASMON_RISE) * near.mean()
            or level > (1 + 2 * _PLASMON_RISE) * atomic
        )

    def weights(self, positions: Floats) -> Floats:
        """Return the weights of the sums over an edge at each position, as [sum, position, cell].

        The first sum falls through zero at the edge's position. Then come the areas of its lines,
        if it has any, and last one that says how high the edge is.
        """
        cells, soft = self.cells, max(_TAPER_WIDTH, 2 * self.cells.step)
        each = min(math.ceil(cells.step / _POINT_SPACING), _MAX_POINTS)
        size = int(np.searchsorted(cells.bounds, positions.max() + self.length + soft))
        size = min(size, cells.atomic.size)
        points = cells.start + cells.step * (np.arange(size * each) + 0.5) / each
        x = points - positions[:, None]

        def step(at: float) -> Floats:
            return 0.5 + 0.5 * np.sin(np.pi * ((x - at) / soft).clip(-0.5, 0.5))

        def mean(weights: Floats) -> Floats:
            return weights / weights.sum(axis=1, keepdims=True).clip(1e-9)

        here = (step(-soft / 2) - step(soft / 2)) * cells.step / (each * soft)
        ahead = mean(step(soft / 2) - step(soft / 2 + _ONSET_WIDTH))
        sums = [ahead / 2 - here, ahead]
        if self.apart:
            first = _PAST_THE_ONSET * self.by_onset
            second = first + self.apart
            level = mean(step(second + self.reach) - step(second + self.reach + _CONTINUUM_WIDTH))
            continuum = self.share * step(first) + (1 - self.share) * step(second)
            lines = [
                step(centre - self.reach) - step(centre + self.reach) for centre in (first, second)
            ]
            moments = x * lines[0] + self.together * (x - self.apart) * lines[1]
            net = [
                (own - level * np.sum(own * continuum, axis=1, keepdims=True)) * cells.step / each
                for own in (moments, *lines)
            ]
            sums = [sums[0], *net[1:], ahead] if self.by_onset else [*net, net[1]]
        return np.array(sums).reshape(len(sums), positions.size, size, each).sum(axis=-1)

    def locate(self, edge: Floats, onset: float) -> float | None:
        """Return the position in eV of the mean spectrum's `edge` near `onset`, if it has one."""
        trials = onset + np.arange(-_MEAN_REACH, _MEAN_REACH + self.reach, _MEAN_STEP)
        weights = self.weights(trials)
        sums = weights @ edge[: weights.shape[-1]]
        falls = np.flatnonzero(_falls(sums, _MIN_HEIGHT_SHARE))
        if not falls.size:
            return None
        k = falls[0]
        return float(trials[k] + _MEAN_STEP * sums[0, k] / (sums[0, k] - sums[0, k + 1]))

    def measure(self, edges: Floats, position: float) -> Measured:
        """Locate each of the `edges` near the mean's `position`.

        Where the first sum falls through zero more than once, each fall is weighed as the true one.
        Return the position of the likeliest in eV, how steeply it falls, how far in eV the others
        lie from it, and the sums there. All are NaN for an edge that is not found.
        """
        near = _PIXEL_REACH if self.by_onset else max(self.apart / 2, _PIXEL_REACH / 3)
        trials = position + np.arange(-near, near + _PIXEL_STEP / 2, _PIXEL_STEP)
        weights = self.weights(trials)
        sums = np.tensordot(edges[..., : weights.shape[-1]], weights, (-1, -1))
        falls = _falls(sums, _MIN_HEIGHT_SHARE / (1 + self.by_onset))
        odds = np.where(falls, np.diff(sums[..., 0, :]) ** 2, 0)
        if self.by_onset:
            odds = _odds_of_being_first(odds, sums[..., -1, :-1])
        else:
            odds *= np.exp(-(((trials[:-1] - position) / near) ** 2) * 2)
        k = odds.argmax(axis=-1)
        squares = np.sum(odds * (trials[:-1] - trials[k][..., None]) ** 2, axis=-1)
        before, after = (
            np.take_along_axis(sums, (k + j)[..., None, None], axis=-1)[..., 0] for j in (0, 1)
        )
        fall = np.where(falls.any(axis=-1), before[..., 0] - after[..., 0], np.nan)
        part = before[..., 0] / fall
        return Measured(
            trials[k] + _PIXEL_STEP * part,
            fall / _PIXEL_STEP,
            np.sqrt(squares / np.where(falls.any(axis=-1), odds.sum(axis=-1), np.nan)),
            before + part[..., None] * (after - before),
        )


def _odds_of_being_first(steepness: Floats, heights: Floats) -> Floats:
    """Return the odds that each fall is the first that is both steep and high enough.

    `steepness` is the square of the slope at a fall, and zero elsewhere.
    """
    tops = (a.max(axis=-1, keepdims=True).clip(1e-300) for a in (steepness, heights))
    counts = np.minimum(steepness / next(tops) / _STEEP_SHARE**2, 1)
    counts *= expit((heights.clip(0) / next(tops) - _MIN_HEIGHT_SHARE) / _HEIGHT_DOUBT)
    passed = np.cumprod(1 - counts, axis=-1)
    return counts * np.concatenate([np.ones_like(passed[..., :1]), passed[..., :-1]], axis=-1)


def _falls(sums: Floats, share: float) -> Bools:
    """Mark the trials after which the first sum falls through zero, if the edge is high enough."""
    heights = sums[..., -1, :-1]
    high = heights > np.maximum(share * heights.max(axis=-1, keepdims=True), 0)
    return (sums[..., 0, :-1] > 0) & (sums[..., 0, 1:] <= 0) & high


def has_doublet(name: str, edge: EdgeSettings) -> bool:
    """Return whether an edge is of a kind that has two white lines, both of them in range."""
    element, first = name.split("_")[0], edge.subshells[0]
    has_lines = "white lines" in kind_of(element, first) or element in _BY_ONSET
    return has_lines and _DOUBLETS.get(first, [""])[0] in edge.subshells


def lines_of(name: str, edge: EdgeSettings, cells: Cells) -> Lines:
    """Return how to measure an edge.

    It counts as having no white lines if they are not resolved, or its window is too short for
    them.
    """
    element, first = name.split("_")[0], edge.subshells[0]
    partner, share, reach = _DOUBLETS.get(first, ("", 1.0, 0.0))
    onsets = {subshell.name: subshell.onset for subshell in subshells(element)}
    apart = onsets[partner] - onsets[first] if has_doublet(name, edge) else 0.0
    reach = min(reach, apart / 2)
    needed = edge.onset + apart + reach + _MIN_CONTINUUM_WIDTH
    if (
        apart < max(_MIN_SEPARATION, 2 * cells.step)
        or cells.bounds[cells.size] < needed - reach / 2
    ):
        return Lines(cells, 0.0, 1.0, 0.0, True)
    return Lines(cells, apart, share, reach, element in _BY_ONSET, edge.lines_touch)


def probe_places(settings: Settings) -> dict[str, slice]:
    """Return, by edge, where a record's `probes` hold the covariance of its sums."""
    places, first = {}, 0
    for name, edge in settings.edges.items():
        if edge.position is not None:
            places[name] = slice(first, first + (6 if edge.white_lines else 1))
            first = places[name].stop
    return places


def chemical_shift(
    records: AnyArray, lines: Lines, edge: EdgeSettings, place: slice
) -> tuple[Floats, Floats]:
    """Return how many eV each record's edge lies above the tabulated onset, and the error."""
    position, slope, rivals, _ = _measured(records, lines, edge)
    variance = records["probes"][..., place.start].clip(0)
    return position - edge.tabulated_onset, np.hypot(np.sqrt(variance) / slope, rivals)


def white_line_ratio(
    records: AnyArray, lines: Lines, edge: EdgeSettings, place: slice
) -> tuple[Floats, Floats]:
    """Return the area of the first white line over the second's in each record, and the error.

    Both are NaN unless both areas are positive.
    """
    first, second = np.moveaxis(_measured(records, lines, edge).sums[..., 1:3], -1, 0)
    second = np.where((first > 0) & (second > 0), second, np.nan)
    ratio, covariance = first / second, square(records["probes"][..., place])
    variance = covariance[..., 1, 1] - 2 * ratio * covariance[..., 1, 2]
    return ratio, np.sqrt((variance + ratio**2 * covariance[..., 2, 2]).clip(0)) / second


def _measured(records: AnyArray, lines: Lines, edge: EdgeSettings) -> Measured:
    assert edge.position is not None
    return lines.measure(lines.edges(records), edge.position)
