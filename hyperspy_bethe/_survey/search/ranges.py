"""What the search for elements needs of a signal: its mean, its channels and its conditions."""

from dataclasses import dataclass, replace
from typing import Any

import numpy as np

from hyperspy_bethe._arrays import Bools
from hyperspy_bethe._data.elements import Name
from hyperspy_bethe._data.options import Options
from hyperspy_bethe._data.ranges import Range
from hyperspy_bethe._data.spectra import with_low_loss
from hyperspy_bethe._detector.low_loss.joint import SHARP_EDGES, find_joints
from hyperspy_bethe._detector.low_loss.sources import with_corrected_low_loss
from hyperspy_bethe._detector.measure import chosen_losses
from hyperspy_bethe._detector.measurement import Measurement
from hyperspy_bethe._diagnostics.codes import Code
from hyperspy_bethe._diagnostics.record import Diagnostic
from hyperspy_bethe._physics.kinematics import Microscope
from hyperspy_bethe._spec.grid import Grid
from hyperspy_bethe._survey.edges import table
from hyperspy_bethe._survey.model.observed import FEWEST_CHANNELS

from .presence import conditions_of
from .templates import Conditions

#: What is assumed of a microscope that is not described, in keV and mrad.
_USUAL_MICROSCOPE = {"beam_energy": 200.0, "convergence_angle": 20.0, "collection_angle": 40.0}
_UNITS = {"beam_energy": "keV", "convergence_angle": "mrad", "collection_angle": "mrad"}
#: A trace with a zero-loss peak is its own low loss up to this element's first edge. The plasmons
#: lie before it.
_END_OF_THE_LOW_LOSS = Name("Si", "L")
#: In such a trace, a peak below this many eV is more likely a second plasmon than an edge.
_SECOND_PLASMON = 62.0
#: A joint disturbs this many channels, and what lies between two is searched from this many eV.
_BESIDE_A_JOINT, _SHORTEST_RANGE = 5, 50.0


@dataclass(frozen=True, eq=False)
class SearchedRange:
    """A stretch of a spectrum to search for elements: the channels of `grid` that are `used`.

    The grid is the signal's, less any known offset.
    """

    measurement: Measurement
    grid: Grid
    used: Bools
    conditions: Conditions
    notes: tuple[Diagnostic, ...] = ()


def searched_ranges(own: Range) -> list[SearchedRange]:
    """Return the stretches of a range to search, one for each exposure that it was joined from."""
    spectra = replace(with_low_loss(own.spectra, own.signal, own.low_loss), variance=None)
    grid, options = own.grid, own.options
    microscope, notes = _microscope(own.signal.metadata, options)
    used = chosen_losses(own)
    measurement = with_corrected_low_loss(spectra, own.skip, options, [_END_OF_THE_LOW_LOSS])
    used &= measurement.live
    conditions, parts = conditions_of(measurement, microscope), [used]
    if measurement.own_low_loss:
        grid = replace(grid, offset=grid.offset - measurement.zero_loss_offset)
        used &= (grid.energy > _SECOND_PLASMON) | (options.energy_range is not None)
        parts = _between_joints(measurement, grid, used)
        peak = grid.energy[np.nanargmax(measurement.sample.mean)]
        if len(parts) > 1 or peak > table.LOWEST:  # Then its low loss is unreliable.
            conditions = Conditions(microscope)
    parts = [part & (grid.energy >= table.LOWEST) for part in parts]
    most = max(part.sum() for part in parts)
    if most < FEWEST_CHANNELS:
        raise ValueError(
            f"Only {most} channels above {table.LOWEST:g} eV hold data, too few to show an "
            f"edge. The axis runs from {grid.offset:g} to {grid.last:g} eV. Pass the core loss."
        )
    least = min(max(FEWEST_CHANNELS, _SHORTEST_RANGE / grid.dispersion), most)
    return [
        SearchedRange(measurement, grid, p, conditions, notes) for p in parts if p.sum() >= least
    ]


def _between_joints(measurement: Measurement, grid: Grid, used: Bools) -> list[Bools]:
    """Return the used channels of each exposure, without those beside a joint.

    A trace that starts at the zero-loss peak may have been joined from several exposures.
    """
    channels, width = np.arange(grid.size), measurement.resolution / grid.dispersion
    first = int(grid.zero + 2 * width)
    joints = find_joints(measurement.sample.mean, grid.energy, first, width, SHARP_EDGES)
    # A joint among the first few channels would go unnoticed.
    starts = [
        first + 2 * _BESIDE_A_JOINT,
        *(joint.channel + _BESIDE_A_JOINT // 2 for joint in joints),
    ]
    stops = [*(joint.channel - _BESIDE_A_JOINT for joint in joints), grid.size]
    return [used & (channels >= a) & (channels < b) for a, b in zip(starts, stops, strict=True)]


def _microscope(metadata: Any, options: Options) -> tuple[Microscope, tuple[Diagnostic, ...]]:
    """Return the microscope, with usual values for those not given, and a note that lists them."""
    optics = options.optics(metadata)
    missing: dict[str, Any] = {
        name: _USUAL_MICROSCOPE[name] for name, v in optics.items() if v is None
    }
    assumed = [f"{name} = {value:g} {_UNITS[name]}" for name, value in missing.items()]
    notes = (
        (
            Code.MICROSCOPE_ASSUMED(
                f"Assumed, since the metadata lack them: {', '.join(assumed)}.", **missing
            ),
        )
        if missing
        else ()
    )
    return replace(options, **missing).microscope(metadata), notes
