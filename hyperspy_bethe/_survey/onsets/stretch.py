"""Notice an energy axis whose dispersion is a few per cent off, and say where the edges then lie.

The search for onsets looks only near the table's values. An axis that is 3 % too long puts an edge
at 900 eV beyond its reach, so the edges are first sought all together, along a straight line.
"""

from collections.abc import Mapping, Sequence
from itertools import combinations
from typing import NamedTuple

import numpy as np
from scipy.ndimage import maximum_filter1d, median_filter, uniform_filter1d

from hyperspy_bethe._arrays import Floats
from hyperspy_bethe._diagnostics.codes import Code
from hyperspy_bethe._diagnostics.record import Diagnostic
from hyperspy_bethe._spec.edge import ONSET_REACH, Edge
from hyperspy_bethe._spec.grid import Grid

from .rises import rise_of

#: The most that the dispersion may be off. More would let one element pass for its neighbour.
_MAX_STRETCH = 0.055
#: Rises are taken over this many eV, and matched from and to so many eV around an onset.
_SCALE, _BEFORE, _AFTER = 4.0, 15.0, 10.0
#: Chemistry moves an edge by up to this many eV from where the others would put it.
_CHEMICAL_SHIFT = 4.0
#: An edge shows if its match is this many times the usual one near it.
_MIN_MATCH_RATIO = 8.0
#: The line must match by this many edges more than any shift that the usual search would reach.
_MIN_MATCH_GAIN = 0.5
#: An edge is sharp if its first `_SCALE` eV have this share of its height over `_PLATEAU` eV.
_SHARP_SHARE, _PLATEAU = 0.6, 50.0
#: Two sharp edges whose shifts differ by this many eV, and by this share of their distance, cannot
#: be blamed on chemistry: Si K moves by 8 eV from the element to its oxide.
_MAX_SHIFT_SPREAD, _MIN_STRETCH = 9.0, 0.01
#: A dispersion that drifts along the detector is this many times as far off at the end as on
#: average. It takes three edges to tell that from a misnamed one.
_BEND_FACTOR = 2.0


class Stretched(NamedTuple):
    """A shift that grows linearly with energy: its `offset` in eV at zero, and its `slope`.

    `seen` holds by name the onsets that were found near that line.
    """

    offset: float
    slope: float
    seen: dict[str, float]

    def onset(self, edge: Edge) -> float:
        """Return where the edge was seen, or else where the line puts it, in eV."""
        return self.seen.get(edge.name, edge.onset * (1 + self.slope) + self.offset)


def stretched_axis(edges: Sequence[Edge], mean: Floats, grid: Grid) -> Stretched | None:
    """Return the line along which the edges lie, or None if a common shift matches as well.

    `edges` are major and ascend in onset. `mean` is NaN where it is not to be used.
    """
    if len(edges) < 2:
        return None
    usable = np.isfinite(mean)
    counts = median_filter(np.interp(grid.energy, grid.energy[usable], mean[usable]), 3)
    half = grid.channels(_SCALE)
    rise = rise_of(counts, half)
    rise -= median_filter(rise, 4 * grid.channels(_BEFORE) + 1, mode="nearest")
    rise *= ~maximum_filter1d(~usable, 2 * half + 1, mode="constant", cval=True)
    shown = {e.onset: m for e in edges if (m := _match(e, rise, grid, half)) is not None}
    if len(shown) < 2:
        return None
    onsets = np.array(list(shown))
    slopes = np.linspace(-_MAX_STRETCH, _MAX_STRETCH, 2 * round(_MAX_STRETCH * onsets[-1] / 2) + 1)[
        :, None
    ]
    offsets = np.arange(-ONSET_REACH, ONSET_REACH + 1)

    def score(slopes: Floats, slack: float) -> Floats:
        """Return the match of each line, by [slope, offset], if edges may be `slack` eV off it.

        The axis may be right at zero or at the first edge, or in between.
        """
        size = 2 * round(slack / grid.dispersion) + 1
        return sum(
            np.interp(o * (1 + slopes) + offsets, grid.energy, maximum_filter1d(m, size), 0, 0)
            for o, m in shown.items()
        ) + np.zeros(1)

    found = score(slopes, _CHEMICAL_SHIFT)
    if found.max() - score(np.zeros(1), 2 * _CHEMICAL_SHIFT).max() < _MIN_MATCH_GAIN:
        return None
    # Of the lines that chemistry allows, the one that needs least of it.
    found = found + score(slopes, 0) / onsets.size
    slope, offset = np.unravel_index(found.argmax(), found.shape)
    line, seen = Stretched(float(offsets[offset]), float(slopes[slope, 0]), {}), {}
    for edge in (edge for edge in edges if edge.onset in shown):
        match = shown[edge.onset] * (np.abs(grid.energy - line.onset(edge)) <= 2 * _CHEMICAL_SHIFT)
        if match.max() > _MIN_MATCH_GAIN:
            seen[edge.name] = float(grid.energy[match.argmax()])
    return line._replace(seen=seen)


def between_the_seen(edges: Sequence[Edge], shifts: Mapping[str, float | None]) -> dict[str, float]:
    """Interpolate shifts for the edges that have none, and lie among three or more that do.

    A dispersion that is off often drifts along the detector too, so they are put on a parabola.
    """
    seen = [(e.onset, e.shift + s) for e in edges if (s := shifts.get(e.name)) is not None]
    if len(seen) < 3:
        return {}
    onsets, moves = np.transpose(seen)
    curve = np.polynomial.Polynomial.fit(onsets, moves, 2)
    return {
        edge.name: float(
            np.clip(curve(edge.onset) - edge.shift, -_MAX_SHIFT_SPREAD, _MAX_SHIFT_SPREAD)
        )
        for edge in edges
        if shifts.get(edge.name) is None and onsets.min() < edge.onset < onsets.max()
    }


def _match(edge: Edge, rise: Floats, grid: Grid, half: int) -> Floats | None:
    """Return for each channel how well the rises match the edge's own, if it started there.

    The best match is 1. An edge that is not sharp, or does not show, gives None.
    """
    steps = np.arange(-grid.channels(_BEFORE), grid.channels(_AFTER) + 1)
    atomic = rise_of(edge.atomic(edge.onset + steps * grid.dispersion, grid.dispersion, ()), half)
    padded = np.pad(rise, (-steps[0], steps[-1]))
    match = uniform_filter1d(np.correlate(padded, atomic.clip(0), "valid"), half)
    distance, reach = np.abs(grid.energy - edge.onset), ONSET_REACH + _MAX_STRETCH * edge.onset
    near = (distance <= reach) & (rise != 0)
    if not (_is_sharp(edge) and near.any()):
        return None
    best = match[near].max()
    usual = np.median(np.abs(match[(distance <= 2 * reach) & (rise != 0)]))
    return np.clip(match / best, 0, 1) * near if best > _MIN_MATCH_RATIO * usual else None


def _is_sharp(edge: Edge) -> bool:
    """Return whether the edge rises at once. A delayed onset is too uncertain to judge an axis."""
    first, plateau = edge.mean(np.full(2, edge.onset), edge.onset + np.array([_SCALE, _PLATEAU]))
    return bool(first >= _SHARP_SHARE * plateau)


def dispersion_warnings(estimated: Sequence[Edge]) -> list[Diagnostic]:
    """Warn if the edges' shifts grow with their energy, as they do when the dispersion is off.

    `estimated` are the edges whose onsets were found in the data, in ascending order.
    """
    sharp = [edge for edge in estimated if _is_sharp(edge)]
    onsets, shifts = (
        np.array([e.onset - e.shift for e in sharp]),
        np.array([e.shift for e in sharp]),
    )
    if not any(abs(a - b) > _MAX_SHIFT_SPREAD for a, b in combinations(shifts, 2)):
        return []
    slope, offset = np.polyfit(onsets, shifts, 1)
    on_a_line = np.abs(shifts - slope * onsets - offset).max() <= _CHEMICAL_SHIFT
    steepest = _MAX_STRETCH * (_BEND_FACTOR if len(sharp) > 2 else 1.2)
    if not (
        on_a_line
        and _MIN_STRETCH < abs(slope) < steepest
        and abs(slope) * np.ptp(onsets) > _MAX_SHIFT_SPREAD
    ):
        return []
    listed = ", ".join(f"{edge.name} {edge.shift:+.0f}" for edge in sharp)
    return [
        Code.DISPERSION_OFF(
            f"The edges are off by more the higher they lie ({listed} eV), as if the dispersion "
            f"were {100 * abs(slope):.1f} % too {'large' if slope > 0 else 'small'}. They are "
            "fitted where they lie, so ratios hardly suffer. For true energies and areal "
            f"densities, divide the axis's scale by {1 + slope:.3f}. If the axis is right, an "
            "element is misnamed.",
            factor=1 + slope,
            shifts={edge.name: edge.shift for edge in sharp},
        )
    ]
