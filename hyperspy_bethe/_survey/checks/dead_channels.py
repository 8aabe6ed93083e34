"""Decide what becomes of channels between the ends that count wrongly in every pixel."""

from collections.abc import Sequence

import numpy as np

from hyperspy_bethe._arrays import Bools
from hyperspy_bethe._detector.measurement import Measurement
from hyperspy_bethe._diagnostics.codes import Code
from hyperspy_bethe._diagnostics.record import Diagnostic
from hyperspy_bethe._spec.design import runs_of
from hyperspy_bethe._spec.terms import Shell, Span
from hyperspy_bethe._survey.jobs import CLEAR, PEAKS, screen_for, zones

#: A bridge over more than this many eV can miss a peak, and over that many any structure.
_MAX_BRIDGE_IN_PEAKS, _MAX_BRIDGE_IN_WINDOW = 1.5, 15.0
#: A note names at most this many runs of dead channels.
_MAX_RUNS_NAMED = 4


def without_dead(
    fitted: Bools, shells: Sequence[Shell], measurement: Measurement, diagnostics: list[Diagnostic]
) -> Bools:
    """Return the fitted channels without the dead ones, and add diagnostics on those.

    Dead channels in a window or among an edge's first peaks stay, to be bridged.
    """
    screen = screen_for(shells, measurement)
    if not (screen and np.any(screen.faulty & fitted)):
        return fitted
    grid, kept = measurement.frame.grid, fitted.copy()
    zone, places, too_wide = zones(shells, grid), [], []
    for start, stop in runs_of(screen.faulty & fitted):
        places.append((float(grid.energy[start]), float(grid.energy[stop - 1])))
        deepest = zone[start:stop].max()
        if deepest == CLEAR:
            kept[start:stop] = False
        elif (stop - start) * grid.dispersion > (
            _MAX_BRIDGE_IN_PEAKS if deepest == PEAKS else _MAX_BRIDGE_IN_WINDOW
        ):
            too_wide.append(places[-1])
    diagnostics.append(
        Code.DEAD_CHANNELS(
            "Channels that count too little or too much in every pixel were left out, or bridged "
            f"in a window: {_listed(places)}.",
            spans=places,
        )
    )
    if too_wide:
        diagnostics.append(
            Code.DEAD_CHANNELS_IN_EDGE(
                f"Dead channels hide part of an edge's fine structure at {_listed(too_wide)}. The "
                "straight line that bridges them can put its abundance 10 % off. Record it on "
                "another part of the detector.",
                spans=too_wide,
            )
        )
    return kept


def _listed(places: list[Span]) -> str:
    more = len(places) - _MAX_RUNS_NAMED
    named = (f"{a:.1f}" + f" to {b:.1f}" * (a != b) + " eV" for a, b in places[:_MAX_RUNS_NAMED])
    return ", ".join(named) + f" and {more} more" * (more > 0)
