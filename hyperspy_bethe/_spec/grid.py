"""The uniform energy axis that spectra and terms are sampled on."""

from dataclasses import dataclass

import numpy as np

from hyperspy_bethe._arrays import AnyArray, Floats


@dataclass(frozen=True)
class Grid:
    """An energy axis of `size` channels, `dispersion` eV wide, the first centred on `offset` eV."""

    offset: float
    dispersion: float
    size: int

    @property
    def energy(self) -> Floats:
        return self.offset + self.dispersion * np.arange(self.size)

    @property
    def last(self) -> float:
        return self.offset + self.dispersion * (self.size - 1)

    @property
    def bounds(self) -> Floats:
        """The `size + 1` energies at which the channels begin and end."""
        return self.offset + self.dispersion * (np.arange(self.size + 1) - 0.5)

    @property
    def zero(self) -> int:
        """The channel nearest to 0 eV, which need not exist."""
        return round(-self.offset / self.dispersion)

    def channels(self, energy: float) -> int:
        """Return how many channels make up an energy interval; at least one."""
        return max(round(energy / self.dispersion), 1)

    def extended(self, length: int, zero: int) -> Floats:
        """Return the energies that a low loss of this `length` scatters into the grid."""
        channels = np.arange(self.size + length - 1) - (length - 1 - zero)
        return self.offset + self.dispersion * channels


def rebinned(counts: AnyArray, old: Floats, new: Floats) -> Floats:
    """Move counts from channels with the `old` bounds to ones with the `new`, conserving them."""
    place = np.interp(new, old, np.arange(old.size))
    whole = np.minimum(place.astype(int), old.size - 2)
    below = np.cumsum(counts, axis=-1, dtype=float)[..., whole] - counts[..., whole] * (
        1 + whole - place
    )
    return np.diff(below, axis=-1)
