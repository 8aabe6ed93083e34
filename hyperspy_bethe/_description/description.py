"""All that is known about a fit, apart from its pixels."""

from dataclasses import dataclass

from hyperspy_bethe._arrays import Floats
from hyperspy_bethe._spec.shared_errors import SharedErrors

from .calibrated_shapes import CalibratedShapes
from .curves import Curves
from .settings import Settings
from .systematic import Systematic


@dataclass(frozen=True, eq=False)
class Description:
    """The `settings` of a fit, and the curves and errors that all of its pixels share.

    `atomic` holds, for each edge with fine structure, its cross section in steps of one hat from
    the start of its window to the end of the fit, and the shapes of standards; see `Cells`. `mean`
    is the fit of the mean spectrum. `shared` are the errors of the quantities that no averaging
    removes, if they are known.
    """

    settings: Settings
    atomic: dict[str, Floats]
    mean: Curves
    shared: SharedErrors | None
    #: For several energy ranges, the mean spectrum of each with its fit, ascending in energy.
    panels: tuple[Curves, ...] = ()
    #: What a calibration needs of the spectra. It is found when one is made, or the result saved.
    calibrated_shapes: CalibratedShapes | None = None

    @property
    def systematic(self) -> Systematic | None:
        """The errors of the model and the cross sections, or None without `shared` errors."""
        return Systematic.of(self.shared, self.settings)
