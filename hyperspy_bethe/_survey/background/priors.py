"""How far a real background, as a detector records it, may differ from a power law.

Its logarithm is a straight line in that of the energy, plus bends, kinks and steps at random
places. Each has a usual size, which grows where the spectrum shows that it must. What lies beyond
a well-measured stretch then tells nothing more about this side of it, which makes the fit local.
"""

from collections.abc import Sequence
from dataclasses import dataclass
from itertools import pairwise

import numpy as np

from hyperspy_bethe._arrays import Floats
from hyperspy_bethe._spec.bins import BIN_WIDTH, Bins
from hyperspy_bethe._spec.grid import Grid
from hyperspy_bethe._spec.terms import Shell

#: The curvature of the log-log plot: that of the whole, and its change over a factor of e.
_CURVATURE, _CURVATURE_CHANGE = 0.6, 1.6
#: Sudden changes of the exponent and of the level over a factor of e, as at an edge nobody named.
_KINKS, _STEPS = 0.04, 0.003
#: Below this many eV the outer shells make all three larger.
_LOW_ENERGY = 150.0
#: A detector's response may fall by this share at either end, over these shares of its length.
_ROLL_OFF, _ROLL_OFF_REACHES = 0.1, (0.005, 0.02)
#: Most detectors have none, so it is taken to be this share of that until the spectrum shows more.
_UNSEEN_ROLL_OFF = 0.1
#: One that is less likely than this to start at a bin is not allowed for.
_MIN_ROLL_OFF_PROBABILITY = 1e-3
#: The weight of a usual size against the spectrum's evidence, in degrees of freedom.
_TRUST, _TRUST_IN_ROLL_OFF = 0.7, 0.3
#: Evidence on bends and kinks is pooled over this distance in the logarithm of the energy.
_POOLING_DISTANCE = 0.15
#: The detector's pattern, as shares of the counts: in one bin, and in ripples of this length.
_PATTERN, _RIPPLES, _RIPPLE_LENGTH = 0.002, 0.002, 0.05
#: Channels count for ever less from this far, in the logarithm, before an onset or past a window.
_BEFORE, _PAST = 0.3, 0.2
#: A step is drawn over this distance, so that an edge nobody named still shows in the residuals.
_DRAWN_STEP = 0.2


@dataclass(frozen=True, eq=False)
class BackgroundPrior:
    """The local fit's prior on the background, as changes to its logarithm.

    The changes are `rows` over the bins, each with a `usual` variance. `drawn` are the rows as the
    discrepancy is to show them.

    Row j of `pools` says whose evidence counts for row j's size, which without any is `unseen`
    times the usual, with the weight `trust`.
    """

    rows: Floats
    drawn: Floats
    usual: Floats
    pools: Floats
    unseen: Floats
    trust: Floats

    def updated(self, found: Floats, determined: Floats) -> Floats:
        """Return new variances for the rows, from the amounts that a fit `found`.

        `determined` is the share of each amount that the data determine.
        """
        evidence = self.trust * self.unseen + self.pools @ (found**2 / self.usual)
        return self.usual * evidence / (self.trust + self.pools @ determined)


def background_prior(bins: Bins, grid: Grid) -> BackgroundPrior:
    """Return the prior over these bins: bends, kinks, steps, and a roll-off at either end."""
    x = np.log(bins.energy)
    knots = (x[1:] + x[:-1]) / 2
    # Each change acts away from the middle, which keeps the numbers small.
    outward = (x - knots[:, None]) * np.where(knots > x.mean(), 1, -1)[:, None]
    ramps = outward.clip(0)
    length = np.diff(x) * (1 + (_LOW_ENERGY / np.exp(knots)) ** 2)
    gentle_steps = 0.5 + 0.5 * np.sin(np.pi * (outward / _DRAWN_STEP).clip(-0.5, 0.5))
    smooth = [(ramps**2 / 2, _CURVATURE_CHANGE**2 * length), (ramps, _KINKS**2 * length)]
    single = [
        (1.0 * (outward > 0), _STEPS**2 * length),
        ((x - x.mean())[None] ** 2 / 2, np.array([_CURVATURE**2])),
    ]
    ends = [_roll_off(bins, grid, reach, end) for reach in _ROLL_OFF_REACHES for end in (-1, 1)]
    parts = [*smooth, *single, *ends]
    rows, usual = np.vstack([rows for rows, _ in parts]), np.hstack([size for _, size in parts])
    stops = np.cumsum([size.size for _, size in parts])

    pools, drawn = np.eye(usual.size), rows.copy()
    pooled = np.exp(-0.5 * ((knots[:, None] - knots) / _POOLING_DISTANCE) ** 2)
    pools[: stops[1], : stops[1]] = np.tile(pooled, (2, 2))
    drawn[stops[1] : stops[2]] = gentle_steps
    for start, stop in pairwise(stops[3:]):
        pools[start:stop, start:stop] = 1
    at_an_end = np.arange(usual.size) >= stops[3]
    return BackgroundPrior(
        rows,
        drawn,
        usual,
        pools,
        unseen=np.where(at_an_end, _UNSEEN_ROLL_OFF**2, 1.0),
        trust=np.where(at_an_end, _TRUST_IN_ROLL_OFF, _TRUST),
    )


def _roll_off(bins: Bins, grid: Grid, share: float, end: int) -> tuple[Floats, Floats]:
    """Return ramps towards one `end` of the axis (-1 or 1), and their usual variances.

    They are likelier the nearer to it they start, on a scale of this `share` of the axis.
    """
    energy, reach = bins.energy, share * grid.size * grid.dispersion
    # A ramp from a bin stands for all that start between it and its neighbour nearer the end.
    knots = energy[1:] if end < 0 else energy[:-1]
    fading = np.exp(-np.abs(energy - (grid.last if end > 0 else grid.offset)) / reach)
    likelihood = np.abs(np.diff(fading))
    near = likelihood > _MIN_ROLL_OFF_PROBABILITY
    lengths = np.maximum(reach, np.diff(energy)[near, None])
    return (end * (energy - knots[near, None])).clip(0) / lengths, _ROLL_OFF**2 * likelihood[near]


def nearness(bins: Bins, grid: Grid, shells: Sequence[Shell]) -> Floats:
    """Return a weight for each bin: 1 at an edge, and falling steeply away from the nearest."""
    x = np.log(bins.energy)
    ends = np.log([(s.edge.onset, max(s.span(grid) or [s.edge.onset])) for s in shells])
    outside = np.maximum((ends[:, :1] - x) / _BEFORE, (x - ends[:, 1:]) / _PAST)
    return 1 / (1 + np.min(outside, axis=0).clip(0) ** 4)


def pattern(bins: Bins, grid: Grid, near: Floats) -> Floats:
    """Return each bin's relative variance that no smooth curve follows and no dose removes.

    It is made so large far from the edges that those channels have no say.
    """
    narrowness = np.maximum(BIN_WIDTH * bins.energy / (bins.sizes * grid.dispersion), 1)
    return (_PATTERN / near) ** 2 * narrowness


def ripples(bins: Bins) -> Floats:
    """Return the relative covariance between bins of the ripples in the detector's response."""
    x = np.log(bins.energy)
    return _RIPPLES**2 * np.exp(-0.5 * ((x[:, None] - x) / _RIPPLE_LENGTH) ** 2)


def first_background(x: Floats, level: Floats) -> Floats:
    """Return the logarithm of a smooth curve near the running minimum, past any roll-off."""
    top = int(np.argmax(level[: max(level.size // 10, 3)]))
    lowest = np.r_[np.full(top, level[top]), np.minimum.accumulate(level[top:])]
    return np.polyval(np.polyfit(x - x.mean(), np.log(lowest), 2), x - x.mean())
