"""Place a sharp edge to a fraction of a channel, once the model has said which rise is its own.

The model's bins are a few eV wide, and its onsets no better. The same measure is taken of the
atomic edge, convolved with the low loss, so that the resolution and an off-centre zero-loss peak
cancel.
"""

import numpy as np
from scipy.ndimage import median_filter, minimum_filter1d

from hyperspy_bethe._arrays import Bools, Floats
from hyperspy_bethe._detector.measurement import Measurement
from hyperspy_bethe._detector.noise.roughness import MEDIAN_SQUARE
from hyperspy_bethe._spec.design import convolve
from hyperspy_bethe._spec.edge import Edge

#: A rise is taken over the resolution, but over no fewer and no more eV than these.
_SCALES = (1.5, 8.0)
#: This many eV before where it is sought show the noise.
_BEFORE = 30.0
#: The steepest must be this many times the noise. The first is one with that share of it.
_RISE_SIGMAS, _FIRST_RISE_SHARE = 8.0, 0.2
#: A rise sets in where it reaches this share of its peak.
_FLANK_SHARE = 0.4
#: Fine structure alone moves that place by this share of the scale.
_STRUCTURE_SHARE = 0.25
#: An edge is sharp if its first `_START` eV have this share of its height over `_PLATEAU` eV.
_START, _SHARP_SHARE, _PLATEAU = 4.0, 0.6, 50.0


def is_sharp(edge: Edge) -> bool:
    """Return whether the edge rises at once."""
    first, plateau = edge.mean(np.full(2, edge.onset), edge.onset + np.array([_START, _PLATEAU]))
    return bool(first >= _SHARP_SHARE * plateau)


def first_rise(
    edge: Edge, mean: Floats, measurement: Measurement, reach: float
) -> tuple[float, float] | None:
    """Return how many eV above its onset an edge first rises in the `mean`, and the error.

    It is sought within `reach` eV, and is None if no rise stands out.
    """
    frame, grid = measurement.frame, measurement.frame.grid
    usable = measurement.channels & np.isfinite(mean)
    half = grid.channels(float(np.clip(measurement.resolution, *_SCALES)))
    past, scale = grid.bounds[:-1] - edge.onset, half * grid.dispersion
    whole = minimum_filter1d(usable, 2 * half, mode="constant")
    sought = whole & (np.abs(past) <= reach + scale / 2)
    before = whole & ~sought & (past < 0) & (past > -reach - _BEFORE - 3 * scale)
    if sought.sum() < 3:
        return None
    rise = _rise_of(np.interp(grid.energy, grid.energy[usable], mean[usable]), half)
    noise = 0.0
    if before.any():
        rise -= np.median(rise[before])
        noise = np.sqrt(np.median(rise[before] ** 2) / MEDIAN_SQUARE)
    steepest = rise[sought].max()
    if steepest <= _RISE_SIGMAS * noise:
        return None
    found = _flank(rise, sought, max(_FIRST_RISE_SHARE, _RISE_SIGMAS / 2 * noise / steepest))
    shift = 0.0
    for _ in range(2):  # The second time, the atom lies within its channel as the edge does.
        atom = edge.atomic(frame.axis(True) - shift, grid.dispersion, ())
        near = np.abs(past - shift) <= reach + scale / 2
        expected = _flank(
            _rise_of(convolve(atom, measurement.low_loss), half), near, _FIRST_RISE_SHARE
        )
        if found is None or expected is None:
            return None
        shift += (found - expected) * grid.dispersion
    return shift, scale * (_STRUCTURE_SHARE + 2 * noise / steepest)


def _rise_of(spectrum: Floats, half: int) -> Floats:
    """Return the mean of the `half` channels above each channel's start, less that of those below.

    Spikes are levelled first.
    """
    total = np.cumsum(np.pad(median_filter(spectrum, 3), (half + 1, half), mode="edge"))
    n = spectrum.size
    return (total[2 * half : n + 2 * half] - 2 * total[half : n + half] + total[:n]) / half


def _flank(rise: Floats, sought: Bools, share: float) -> float | None:
    """Return the channel at which the first peak above a `share` of the highest sets in.

    A flank moves less than a top when the fine structure goes on rising after the onset.
    """
    is_top = (rise >= np.roll(rise, 1)) & (rise > np.roll(rise, -1))
    for top in np.flatnonzero(sought & is_top & (rise > share * rise[sought].max()))[:1]:
        level = _FLANK_SHARE * rise[top]
        for k in np.flatnonzero(rise[:top] < level)[-1:]:
            return float(k + (level - rise[k]) / (rise[k + 1] - rise[k]))
    return None
