"""Warn of counts that stop at the detector's ceiling."""

from collections.abc import Sequence

import numpy as np

from hyperspy_bethe._arrays import Bools
from hyperspy_bethe._detector.measurement import Measurement
from hyperspy_bethe._diagnostics.codes import Code
from hyperspy_bethe._diagnostics.record import Diagnostic
from hyperspy_bethe._spec.terms import Shell


def saturation_warnings(
    measurement: Measurement, fitted: Bools, shells: Sequence[Shell]
) -> list[Diagnostic]:
    """Warn if fitted channels of the sample are saturated, and name the edges that hold them."""
    ceilings = measurement.screen.ceilings if measurement.screen else None
    if ceilings is None or not measurement.saturated[fitted].any():
        return []
    grid = measurement.frame.grid
    energy = grid.energy[fitted & (measurement.saturated > 0)]
    spans = {shell.name: shell.span(grid) for shell in shells}
    edges = [n for n, s in spans.items() if s and np.any((energy > s[0]) & (energy < s[1]))]
    share = float(measurement.saturated[fitted].max())
    harm = "The abundances"
    if edges:
        harm = f"The abundance, white-line ratio and valence of {' and '.join(edges)}"
    return [
        Code.CORE_LOSS_SATURATED(
            f"The core loss is saturated between {energy[0]:.0f} and {energy[-1]:.0f} eV, where it "
            f"stops at {ceilings.max():.6g} counts. {harm} cannot be trusted in the pixels that "
            "have the flag SATURATED. Record it with a shorter exposure.",
            edges=edges,
            span=[energy[0], energy[-1]],
            share_of_pixels=share,
        )
    ]
