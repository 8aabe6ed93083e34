"""The energy axes on which a model's terms are evaluated."""

from dataclasses import dataclass

from hyperspy_bethe._arrays import Floats

from .grid import Grid


@dataclass(frozen=True)
class Frame:
    """The core loss's `grid`, and a low loss of `length` channels of which `zero` is at 0 eV."""

    grid: Grid
    length: int
    zero: int

    def axis(self, convolved: bool) -> Floats:
        """Return the energies at which a term is evaluated.

        A convolved term is needed at every energy that the low loss scatters into the grid.
        """
        return self.grid.extended(self.length, self.zero) if convolved else self.grid.energy
