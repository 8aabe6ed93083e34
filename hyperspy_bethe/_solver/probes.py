"""The noise of weighted sums over the fine structure, such as the area of a white line.

Neighbouring hats err in opposite directions, so their own errors say little about such a sum. But
the sum is linear in the counts, with weights that differ from pixel to pixel mainly by the strength
of the zero-loss peak.
"""

from dataclasses import dataclass

import numpy as np

from hyperspy_bethe._arrays import Floats
from hyperspy_bethe._detector.noise.model import Noise


@dataclass(frozen=True, eq=False)
class Probes:
    """The weights that turn the variance of the counts into covariances of the sums.

    These are `variance @ pairs`, if the zero-loss peak holds `zero_loss` counts.
    """

    pairs: Floats
    zero_loss: float
    #: Each group of sums, as rows of weights on the unknowns and then on the hats.
    sums: list[Floats]

    def covariance(
        self, counts: Floats, variance: Floats | None, noise: Noise, zero_loss: Floats | None
    ) -> Floats:
        """Return the covariances of the sums for each row of `counts`.

        `zero_loss` are the counts in the rows' own zero-loss peaks, if they have any.
        """
        rows = np.asarray(counts if variance is None else variance, float)
        found = self._sums(rows)
        gaps = ~np.isfinite(found[:, 0])
        found[gaps] = self._sums(np.nan_to_num(rows[gaps], posinf=0, neginf=0))
        if variance is None:
            constant = np.broadcast_to(noise.dark - noise.slope * noise.offset, len(self.pairs))
            found = noise.slope * found + constant @ self.pairs
        return found if zero_loss is None else found * (self.zero_loss / zero_loss[:, None]) ** 2

    def _sums(self, rows: Floats) -> Floats:
        """Return `rows @ pairs` row by row, so that no last digit depends on the other pixels."""
        return (rows[:, None] @ self.pairs)[:, 0]


def zero_loss_counts(low_losses: Floats, thickness: Floats) -> Floats:
    """Return the counts in each zero-loss peak, from the low loss's total and its t/lambda."""
    return low_losses.sum(axis=-1) * np.exp(-np.nan_to_num(thickness))
