"""Find where the edge of a measured standard starts."""

import numpy as np
import scipy  # Its `signal` is slow to import, and so is left until it is used.
from scipy.ndimage import uniform_filter1d

from hyperspy_bethe._data.standards import MeasuredStandard, evenly

#: Standards are held in channels of this many eV.
STEP = 0.1
#: An edge is sought this many eV from its tabulated onset. Its rise is the first one over `RISE`
#: eV that is this share of the steepest.
SOUGHT, RISE, _FIRST_RISE_SHARE = 25.0, 2.0, 0.35


def first_rise(member: MeasuredStandard, name: str, tabulated: float) -> float:
    """Return the energy in eV at which a standard's edge first climbs steeply.

    It is sought near the `tabulated` onset of the edge `name`. If it is not there, that is an
    error.
    """
    first, last = member.energy[[0, -1]]
    bounds = np.arange(max(first, tabulated - 2 * SOUGHT), min(last, tabulated + 2 * SOUGHT), STEP)
    size = round(RISE / STEP)
    if bounds.size > 3 * size:
        smooth = np.pad(
            uniform_filter1d(evenly(member, bounds), size, mode="nearest"), size, "edge"
        )
        climb = (smooth[size:] - smooth[:-size])[size // 2 : size // 2 + bounds.size - 1]
        climb = (climb - min(np.median(climb), 0)) * (np.abs(bounds[1:] - tabulated) < SOUGHT)
        peaks = scipy.signal.find_peaks(
            climb, height=_FIRST_RISE_SHARE * climb.max(), distance=size
        )[0]
        if peaks.size and climb.max() > 0 and bounds[peaks[0]] > first + RISE / 2:
            return float(bounds[peaks[0]])
    raise ValueError(
        f"{member.name} runs from {first:g} to {last:g} eV, and does not show {name} rising within "
        f"{SOUGHT:g} eV of {tabulated:g} eV. It must start before the edge. Check its axis."
    )
