"""Take the noise off each pixel's low loss where the map knows better, and say what is left.

A low loss is summed into some tens of bins. Over a map, those sums differ in only a few real ways:
current, thickness, material. What a pixel's sums hold besides is noise, and is subtracted. The real
ways are kept whole, not shrunk towards the mean, so that a region's mean stays what it was.
"""

from collections.abc import Mapping
from dataclasses import dataclass
from functools import cached_property
from typing import Any

import numpy as np

from hyperspy_bethe._arrays import AnyArray, Floats, Ints
from hyperspy_bethe._jit import kernel

Matrix = tuple[tuple[float, ...], ...]


@dataclass(frozen=True)
class LowLossNoise:
    """The noise of a map's low losses, and the filter that takes most of it off."""

    #: A sum of recorded channels has the variance `dark` per channel plus `gain` per count.
    dark: float
    gain: float
    #: The channels from this one on are a tail that was computed.
    recorded: int
    #: The bins' first channels, and the end of the last. Empty if there is nothing to filter.
    edges: tuple[int, ...] = ()
    #: A row of sums over the bins, times this matrix, is the noise in those sums.
    to_noise: Matrix = ()
    #: The share of that noise which is taken off. It is small in a small map.
    trust: float = 0.0
    #: The share of its variance that is left, for lack of trust or because it passed for real.
    left: float = 1.0
    #: Each bin's unit of noise. A row whose noise is longer than one in these units is suspect.
    units: tuple[float, ...] = ()
    #: Independent patterns over the bins, each one standard deviation in size, of the noise that
    #: many channels share: a dark level that wanders, and the error of a computed tail.
    wander: Matrix = ()

    @classmethod
    def from_json(cls, stored: Mapping[str, Any]) -> "LowLossNoise":
        """Rebuild it from what `dataclasses.asdict` gave, in which tuples may now be lists."""
        return cls(**{name: as_tuples(value) for name, value in stored.items()})

    def filtered(self, low_losses: Floats) -> Floats:
        """Take the noise off these low losses, one per row, **in place**, and return them.

        This is linear, but for a row that is unlike any in the sample, such as a small particle's.
        What would be taken off that is too large to be noise, so it is largely left alone.
        """
        if not self.edges:
            return low_losses
        edges, to_noise, units = self._arrays
        sums = np.add.reduceat(low_losses, edges[:-1], axis=1).astype(float)
        # One product per row, whose digits do not depend on the number of rows.
        noise = (sums[:, None] @ to_noise)[:, 0]
        noise *= self.trust / np.maximum(np.sum((noise / units) ** 2, axis=1, keepdims=True), 1)
        widths = np.diff(edges)
        noise /= widths
        _subtract(low_losses, edges, noise)
        return low_losses

    def covariances(self, sensitivities: Floats, low_loss: Floats) -> tuple[Floats, Floats]:
        """Return two covariances of `sensitivities @ error`, for a filtered low loss's error.

        The first does not depend on a pixel's counts. The second is that of the counted noise in
        this `low_loss`, and grows in proportion to the counts.

        They are one pixel's. The filter leaves the map's mean as it is, and so its error too.
        """
        removed, wander = np.zeros_like(sensitivities), np.zeros((len(sensitivities), 0))
        counts = np.maximum(low_loss, 0)
        if self.edges:
            edges, to_noise, _ = self._arrays
            widths = np.diff(edges)
            binned = np.add.reduceat(sensitivities, edges[:-1], axis=1) / widths
            removed = np.repeat(binned @ to_noise.T, widths, axis=1)
            wander = binned @ np.reshape(self.wander, (-1, widths.size)).T
            # Clipping single channels would take read-out noise for counts.
            sums, clipped = (np.add.reduceat(a, edges[:-1]) for a in (low_loss, counts))
            counts = counts * np.repeat(sums.clip(0) / np.where(clipped, clipped, 1), widths)
        kept, whole = (a[:, : self.recorded] for a in (sensitivities - removed, sensitivities))

        def spread(variance: float | Floats) -> Floats:
            filtered, plain = ((a * variance) @ a.T for a in (kept, whole))
            return (1 - self.left) * filtered + self.left * plain

        steady = spread(self.dark) + self.left * wander @ wander.T
        return steady, spread(self.gain * counts[: self.recorded])

    @cached_property
    def _arrays(self) -> tuple[Ints, Floats, Floats]:
        return np.array(self.edges), np.array(self.to_noise), np.array(self.units)


@kernel
def _subtract(rows: AnyArray, edges: Ints, levels: Floats) -> None:
    """Take a level off each bin of each row."""
    for p in range(len(rows)):
        for k in range(edges.size - 1):
            own, level = rows[p, edges[k] : edges[k + 1]], levels[p, k]
            for i in range(own.size):
                own[i] -= level


def as_tuples(value: Any) -> Any:
    """Return nested lists as nested tuples."""
    return tuple(map(as_tuples, value)) if isinstance(value, list | tuple) else value
