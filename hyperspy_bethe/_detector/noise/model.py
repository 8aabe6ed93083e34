"""The detector's noise: its variance at given counts, and its correlation between channels."""

from dataclasses import dataclass

import numpy as np

from hyperspy_bethe._arrays import Floats

#: Choices that a slight misfit must not sway are made with this many times the noise's variance.
GENEROUS = 2.0


@dataclass(frozen=True)
class Noise:
    """The noise of a detector: a channel has the variance `slope * (counts - offset) + dark`.

    `gain` is in counts per electron: variance over mean for a sum of many channels. `correlation`
    is that between channels 1, 2, ... apart. `offset` is what the counts hold besides electrons: a
    dark level, or channel by channel less a background that was removed.
    """

    gain: float
    correlation: tuple[float, ...] = ()
    dark: float = 0.0
    offset: float | Floats = 0.0

    @property
    def slope(self) -> float:
        """One channel's variance per count. Positive correlation makes it less than the gain."""
        return self.gain / (1 + 2 * sum(self.correlation))

    def variance(self, counts: Floats) -> Floats:
        """Return the variance of channels that are expected to hold these counts."""
        return self.slope * np.maximum(counts - self.offset, 0) + self.dark

    def variance_in_sums(self, counts: Floats) -> Floats:
        """Return the variance that each of these channels adds to a sum of many."""
        return self.variance(counts) * self.gain / self.slope


def correlated(rows: Floats, correlation: tuple[float, ...]) -> Floats:
    """Return rows of channels times the matrix of their correlations, which are given by lag."""
    spread = np.array(rows)
    for lag, share in enumerate(correlation[: rows.shape[1] - 1], start=1):
        spread[:, :-lag] += share * rows[:, lag:]
        spread[:, lag:] += share * rows[:, :-lag]
    return spread
