"""One shell of one element in the model: its atomic shape and its fine-structure window."""

import math
from collections.abc import Sequence
from dataclasses import dataclass, replace
from typing import NamedTuple

import numpy as np

from hyperspy_bethe._arrays import Floats, Ints
from hyperspy_bethe._physics.cross_section import Curve
from hyperspy_bethe._physics.kinematics import Microscope, sum_rule_weights

from .design import Hats
from .grid import Grid

#: A window ends this many eV before the next edge.
GAP = 10.0
#: Keeps a window that ends on a channel's boundary from losing the channel to rounding.
_ROUNDING_SLACK = 1e-6
#: A window starts this many eV early, for weak pre-peaks and the error of the onset.
LEAD = 4.0
#: And this many hats early: they ring before a sharp onset, which would pull the background.
_LEADING_HATS = 2
#: Past the standards the structure is broad, and hats of up to this many eV follow it.
PAST_STANDARDS = 4.0
#: About ten times a generous real model's hats. The solver's matrices then take 200 MB a worker.
MOST_HATS = 5000
#: How far from the table an edge is sought, in eV.
ONSET_REACH = 18.0
#: The automatic window, in eV past the last white line. docs/accuracy.md compares it with others.
WINDOW_WIDTH = 100.0


@dataclass(frozen=True)
class Window:
    """The fine-structure window of the edge `owner`: `count` hats of `step` eV from `start` eV."""

    owner: str
    start: float
    step: float
    count: int

    @property
    def stop(self) -> float:
        return self.start + self.step * self.count

    def index(self, energy: Floats) -> Ints:
        """Return the hat that each energy falls in, or `count` for none."""
        index = np.floor((energy - self.start) / self.step).astype(int)
        return np.where((index >= 0) & (index < self.count), index, self.count)

    def spread(self, heights: Floats, energy: Floats) -> Floats:
        """Return the height of the hat at each energy, or 0. `heights` lie along the last axis."""
        padded = np.concatenate([heights, np.zeros_like(heights[..., :1])], axis=-1)
        return padded[..., self.index(energy)]


def check_hat_count(windows: Sequence[Window | None]) -> None:
    """Refuse windows that together have more hats than the solver can hold."""
    count = sum(window.count for window in windows if window)
    if count > MOST_HATS:
        raise ValueError(
            f"The fine structure has {count} unknowns, and the limit is {MOST_HATS}. Use a "
            "larger fine_structure_step or a shorter fine_structure_width."
        )


class LeadRule(NamedTuple):
    """The rule for how many eV before its onset a window starts, for any step.

    It starts at least `least` eV before an onset that lies `shared` eV earlier if two edges share
    the window, and in all no more than `most` eV early.
    """

    least: float = LEAD
    shared: float = 0.0
    most: float = math.inf

    def lead(self, step: float) -> float:
        """Return how many eV before the onset a window with hats of `step` eV starts."""
        return min(self.shared + max(self.least, min(_LEADING_HATS * step, GAP)), self.most)


_USUAL_LEAD = LeadRule()


@dataclass(frozen=True, eq=False)
class Edge:
    """An edge's cross sections and the extent of its fine-structure window.

    The `curves` of the subshells in range are moved so that the first begins at `onset` eV.

    They are moved without being recomputed, as is right for an error of calibration; a chemical
    shift is too small for the difference to matter. The window runs from `lead` eV before the onset
    to `width` eV after it, in hats of about `step` eV. If standards have `covered` it up to some
    energy, the hats start there.
    """

    element: str
    curves: dict[str, Curve]
    microscope: Microscope
    onset: float
    lead: float = 0.0
    width: float = 0.0
    step: float = 1.0
    sum_rule: bool = True
    covered: float | None = None
    #: Whether the curves hold bound states.
    bound_states: bool = False
    lead_rule: LeadRule = _USUAL_LEAD
    #: For the local fit: whether a calibration cancels the errors in the curves' shapes.
    calibrated: bool = False

    def with_step(self, step: float) -> "Edge":
        """Return the edge with hats of about `step` eV, and the lead that goes with them."""
        return replace(self, step=step, lead=self.lead_rule.lead(step))

    @property
    def subshell(self) -> str:
        return next(iter(self.curves))

    @property
    def name(self) -> str:
        return f"{self.element}_{self.subshell[0]}"

    @property
    def shift(self) -> float:
        """How many eV the onset lies above that of the first curve."""
        return self.onset - self.curves[self.subshell].onset

    def window(self, grid: Grid) -> Window | None:
        """Return the window on this grid, in hats of whole channels.

        It is None if there is no room for two hats, since one alone could not obey the sum rule.
        """
        channels = grid.channels(self.step)
        first = math.ceil(
            (self.onset - self.lead - grid.offset) / grid.dispersion - _ROUNDING_SLACK
        )
        end = math.floor(
            (self.onset + self.width - grid.offset) / grid.dispersion + 0.5 + _ROUNDING_SLACK
        )
        count = (end - first) // channels
        if self.covered is not None and count >= 2:
            end = first + count * channels
            first = round((self.covered - grid.offset) / grid.dispersion + 0.5)
            # The solver is quickest if these hats are a whole multiple of the other edges'.
            channels *= max(grid.channels(PAST_STANDARDS) // channels, 1)
            channels = max(min(channels, (end - first) // 2), 1)
            count = (end - first) // channels
        if self.width <= 0 or count < 2:
            return None
        start = grid.offset + (first - 0.5) * grid.dispersion
        return Window(self.name, start, channels * grid.dispersion, count)

    def uncovered(self) -> "Edge":
        """Return the edge with hats over its whole window, as if it had no standards."""
        return self if self.covered is None else replace(self, covered=None)

    def hats(self, grid: Grid) -> Hats | None:
        """Return the window in channels, with its sum rule, or None if there is no window."""
        window = self.window(grid)
        if window is None:
            return None
        centres = window.start + window.step * (np.arange(window.count) + 0.5)
        rule = sum_rule_weights(centres - self.shift, self.microscope) if self.sum_rule else None
        start = round((window.start - grid.offset) / grid.dispersion + 0.5)
        return Hats(start, grid.channels(window.step), window.count, rule)

    def mean(self, lower: Floats, upper: Floats) -> Floats:
        """Return the mean atomic cross section between two energies, in barn/eV."""
        areas = [
            c.integral(upper - self.shift) - c.integral(lower - self.shift)
            for c in self.curves.values()
        ]
        return np.sum(areas, axis=0) / (upper - lower)

    def atomic(self, energy: Floats, dispersion: float, windows: Sequence[Window]) -> Floats:
        """Return the cross section in channels centred on `energy`, in barn/eV.

        Where a solid puts its bound strength is for the hats to say. So under them the shape is one
        that they can cancel, and only its weighted integral counts.
        """
        lower, upper = energy - dispersion / 2, energy + dispersion / 2
        for window in windows if self.bound_states else ():
            index = window.index(energy)
            inside = index < window.count
            lower = np.where(inside, window.start + window.step * index, lower)
            upper = np.where(inside, window.start + window.step * (index + 1), upper)
        return self.mean(lower, upper)
