"""Tell whether the core loss is as far off its axis as the zero-loss peak is off its own."""

import numpy as np

from hyperspy_bethe._arrays import Floats
from hyperspy_bethe._data.elements import Name
from hyperspy_bethe._data.named_edges import major_onsets
from hyperspy_bethe._spec.grid import Grid

#: An edge starts between these many eV from its tabulated onset: chemistry moves it up more.
_SHIFTS = np.arange(-4.0, 9.0)
#: Its jump is taken between this many eV after the onset and as many before, a little earlier.
_JUMP_SPAN, _GAP_BEFORE_ONSET = 10.0, 2.0


def shares_offset(mean: Floats, grid: Grid, names: tuple[Name, ...], offset: float) -> bool:
    """Return whether the edges lie `offset` eV off their axis, as the zero-loss peak does.

    DualEELS shifts both spectra alike, but a low loss that was recorded apart has its own offset.
    The edges decide, by where they jump. `mean` is NaN where it is not to be used.
    """
    usable = np.isfinite(mean)
    energy, running = grid.energy[usable], np.cumsum(mean[usable])
    span = max(_JUMP_SPAN, 2 * grid.dispersion)

    def jump(onset: float) -> float:
        bounds = (
            onset
            + _SHIFTS[:, None]
            + [
                -2 * span - _GAP_BEFORE_ONSET,
                -span - _GAP_BEFORE_ONSET,
                -_GAP_BEFORE_ONSET,
                0,
                span,
            ]
        )
        bounds = bounds[(bounds[:, 0] >= energy[0]) & (bounds[:, -1] <= energy[-1])]
        earlier, before, _, after = np.diff(np.interp(bounds, energy, running), axis=1).T
        # Without an edge the counts would go on as they did before.
        rise = after - before - (before - earlier)
        return float(np.max(rise / (np.abs(after) + np.abs(before) + 1e-300), initial=0))

    onsets = major_onsets(names)
    moved, unmoved = (sum(jump(o + shift) for o in onsets) for shift in (offset, 0.0))
    return moved >= unmoved
