"""Find the channels that hold no data."""

from collections.abc import Sequence

import numpy as np

from .._arrays import Bools, Floats
from .._fitting.repair import CLEAR, PEAKS, runs_of
from .._inputs.remarks import Remarks
from .._spec.terms import Shell
from .problem import Problem, zones

#: Channels that fade out are sought among this many at each end, against a trend of twice as many.
_END = 12
#: A bridge over more than this many eV can miss a peak, and one over the second many anything.
_A_PEAK, _ANY_STRUCTURE = 1.5, 15.0
#: A note names at most this many runs of dead channels.
_NAMED = 4


def live_channels(mean: Floats, sample: Floats) -> Bools:
    """False for padding, dead channels and those that fade out, at both ends."""
    live = np.isfinite(mean)
    # Padding that many pixels have is cut from all, which keeps them on the fast path.
    padded = np.mean(~np.isfinite(sample), axis=0) > 0.05
    for order in (slice(None), slice(None, None, -1)):
        if (run := _leading(padded[order])) < mean.size // 10:
            live[order][:run] = False
        start = _leading(~live[order])
        live[order][: start + _dead(np.nan_to_num(mean[order][start:]))] = False
    return live


def without_dead(
    fitted: Bools, shells: Sequence[Shell], problem: Problem, remarks: Remarks
) -> Bools:
    """Dead channels between the ends are masked. Those in a window stay, to be bridged."""
    if problem.dead is None or not np.any(problem.dead & fitted):
        return fitted
    grid, kept = problem.frame.grid, fitted.copy()
    zone, places, doubtful = zones(shells, grid), [], []
    for start, stop in runs_of(problem.dead & fitted):
        last = f" to {grid.energy[stop - 1]:.1f}" * (stop - start > 1)
        places.append(f"{grid.energy[start]:.1f}{last} eV")
        deepest = zone[start:stop].max()
        if deepest == CLEAR:
            kept[start:stop] = False
        elif (stop - start) * grid.dispersion > (_A_PEAK if deepest == PEAKS else _ANY_STRUCTURE):
            doubtful.append(places[-1])
    remarks.notes.append(
        f"Channels that are dead in every pixel were left out, or bridged in a window: "
        f"{_listed(places)}."
    )
    if doubtful:
        remarks.warnings.append(
            f"Dead channels hide part of an edge's fine structure at {_listed(doubtful)}. The "
            "straight line that bridges them can put its abundance 10 % off. Record it on "
            "another part of the detector."
        )
    return kept


def _listed(places: list[str]) -> str:
    more = len(places) - _NAMED
    return ", ".join(places[:_NAMED]) + f" and {more} more" * (more > 0)


def _leading(flags: Bools) -> int:
    return int(flags.size if flags.all() else np.argmin(flags))


def _dead(spectrum: Floats) -> int:
    if spectrum.size < 8 * _END:
        return 0
    stuck = _leading(spectrum == spectrum[0])
    after = spectrum[stuck : stuck + _END]
    # At low dose an end can be empty by chance, but then so are channels next to it.
    if stuck < 2 or stuck > spectrum.size - 4 * _END or np.any(after == spectrum[0]):
        stuck = 0
    spectrum = spectrum[stuck:]
    inner = np.arange(_END, 3 * _END)
    trend = np.polyval(np.polyfit(inner, spectrum[inner], 1), np.arange(3 * _END))
    scatter = np.std(spectrum[inner] - trend[inner])
    low = (trend - spectrum[: 3 * _END] > np.maximum(6 * scatter, 0.02 * np.abs(trend)))[:_END]
    faded = _leading(low)
    # The channel next to a dead one has lost some of its counts too.
    return stuck + faded + (stuck + faded > 0)
