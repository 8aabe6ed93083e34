"""The energy axes on which a model's terms are evaluated."""

from dataclasses import dataclass

from .._arrays import Floats
from .._inputs.axes import Grid
from .._inputs.spectra import Spectra


@dataclass(frozen=True)
class Frame:
    """The core loss's `grid`, and a low loss of `length` channels of which `zero` is at 0 eV."""

    grid: Grid
    length: int
    zero: int

    @classmethod
    def of(cls, spectra: Spectra) -> "Frame":
        low_loss = spectra.low_loss
        length, zero = (low_loss.counts.shape[-1], low_loss.zero) if low_loss else (1, 0)
        return cls(spectra.grid, length, zero)

    def axis(self, convolved: bool) -> Floats:
        """A convolved term is needed at every energy that the low loss scatters into the grid."""
        return self.grid.extended(self.length, self.zero) if convolved else self.grid.energy
