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
    """`variance @ pairs` are covariances of the sums, if the zero-loss peak holds `zero_loss`."""

    pairs: Floats
    zero_loss: float

    def covariance(
        self, counts: Floats, variance: Floats | None, noise: Noise, zero_loss: Floats | None
    ) -> Floats:
        """For each row. `zero_loss` are the rows' own peaks, if they have any."""
        rows = counts if variance is None else variance
        found = self._sums(rows)
        gaps = ~np.isfinite(found[:, 0])
        found[gaps] = self._sums(np.nan_to_num(rows[gaps], posinf=0, neginf=0))
        if variance is None:
            constant = np.broadcast_to(noise.dark - noise.slope * noise.offset, len(self.pairs))
            found = noise.slope * found + constant @ self.pairs
        return found if zero_loss is None else found * (self.zero_loss / zero_loss[:, None]) ** 2

    def _sums(self, rows: Floats) -> Floats:
        """Row by row, so that the last digits do not depend on a pixel's company."""
        return (rows[:, None] @ self.pairs)[:, 0]


def zero_loss_counts(low_losses: Floats, thickness: Floats) -> Floats:
    return low_losses.sum(axis=-1) * np.exp(-np.nan_to_num(thickness))
