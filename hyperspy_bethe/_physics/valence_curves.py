"""How the heights of an edge's two white lines go with the valence.

docs/examples/valence_curves.py measures the ratios on the standards that docs/valence.md credits.
"""

from typing import NamedTuple

from hyperspy_bethe._arrays import Floats


class Curve(NamedTuple):
    """A straight line from the lowest valence to the highest.

    `ratios` are the second white line's height over the first's at those `valences`. `error` is how
    far a valence from it can be off in another compound, or on another spectrometer.
    """

    subshell: str
    valences: tuple[float, float]
    ratios: tuple[float, float]
    error: float

    @property
    def slope(self) -> float:
        """The valence per unit of the ratio."""
        return (self.valences[1] - self.valences[0]) / (self.ratios[1] - self.ratios[0])

    def at(self, ratio: Floats) -> Floats:
        """Return the valence on the line, which goes on past its ends."""
        return self.valences[0] + self.slope * (ratio - self.ratios[0])


CURVES = {
    "Mn": Curve("L3", (2, 4), (0.276, 0.506), 0.35),
    "Fe": Curve("L3", (2, 3), (0.235, 0.173), 0.45),
    "Ce": Curve("M5", (3, 4), (0.836, 1.154), 0.25),
}
