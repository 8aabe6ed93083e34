"""Decide what becomes of channels between the ends that no pixel has recorded."""

from collections.abc import Sequence

import numpy as np

from hyperspy_bethe._arrays import Bools
from hyperspy_bethe._detector.measurement import Measurement, zones
from hyperspy_bethe._detector.spikes.repair import CLEAR, PEAKS
from hyperspy_bethe._diagnostics.remarks import Remarks
from hyperspy_bethe._spec.design import runs_of
from hyperspy_bethe._spec.terms import Shell

#: A bridge over more than this many eV can miss a peak, and one over the second many anything.
_A_PEAK, _ANY_STRUCTURE = 1.5, 15.0
#: A note names at most this many runs of dead channels.
_NAMED = 4


def without_dead(
    fitted: Bools, shells: Sequence[Shell], measurement: Measurement, remarks: Remarks
) -> Bools:
    """Dead channels between the ends are masked. Those in a window stay, to be bridged."""
    if measurement.dead is None or not np.any(measurement.dead & fitted):
        return fitted
    grid, kept = measurement.frame.grid, fitted.copy()
    zone, places, doubtful = zones(shells, grid), [], []
    for start, stop in runs_of(measurement.dead & fitted):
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
