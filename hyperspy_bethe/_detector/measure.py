"""Find what the instrument added to one spectrum or map: low loss, dead ends, offset and drift."""

from dataclasses import replace

import numpy as np

from hyperspy_bethe._arrays import Bools
from hyperspy_bethe._data.elements import Name, parse_name
from hyperspy_bethe._data.named_edges import first_core_onset, major_onsets, no_edge_error
from hyperspy_bethe._data.ranges import Range
from hyperspy_bethe._data.spectra import with_low_loss
from hyperspy_bethe._detector.drift.detection import with_drift
from hyperspy_bethe._detector.drift.displacement import shares_offset
from hyperspy_bethe._detector.low_loss.sources import with_corrected_low_loss
from hyperspy_bethe._diagnostics.codes import Code

from .measurement import Measurement

#: In a spectrum that starts at the zero-loss peak, the fit starts at this share of the first onset.
_FIT_START_SHARE = 0.75
#: A fit needs this many channels.
_FEWEST_CHANNELS = 12


def measure(own: Range) -> Measurement:
    """Return the range's measurement, with the channels that a fit of its elements can use."""
    return _corrected(own).with_low_loss_noise()


def _corrected(own: Range) -> Measurement:
    """Return the measurement with its low loss corrected, its channels chosen and its drift."""
    spectra, names = with_low_loss(own.spectra, own.signal, own.low_loss), own.names
    chosen = chosen_losses(own)
    measurement = with_corrected_low_loss(spectra, own.skip, own.options, names)
    if own.grid.zero >= 0 or measurement.own_low_loss:
        chosen &= _past_the_plasmons(measurement, own)
    measurement = _with_live_channels(measurement, chosen)
    if not names:
        return measurement
    measurement = _with_displacement(measurement, names)
    if not own.options.follow_drift:
        return measurement
    states = {parse_name(name).element for name in own.options.standards}
    onsets, of_states = (
        [onset + measurement.displacement for onset in major_onsets(some)]
        for some in ([n for n in names if (n.element in states) == s] for s in (False, True))
    )
    return with_drift(measurement, onsets, own.unmasked & (own.grid.energy > 0), of_states)


def chosen_losses(own: Range) -> Bools:
    """Return the user's channels that lie above 0 eV. There must be some."""
    chosen, grid = own.chosen & (own.grid.energy > 0), own.grid
    if not chosen.any():
        raise ValueError(
            f"No channel is left to fit. The axis runs from {grid.offset:g} to {grid.last:g} eV; "
            "check it against energy_range, and signal_mask, in which True leaves a channel out."
        )
    return chosen


def _past_the_plasmons(measurement: Measurement, own: Range) -> Bools:
    """Return the channels to fit in a spectrum that starts at the zero-loss peak."""
    grid, limits = own.grid, own.options.energy_range
    onset = first_core_onset(own.names, grid.last)
    if own.names and not onset:
        raise no_edge_error(own.names, (grid.offset, grid.last))
    if limits is not None and np.isfinite(limits[0]):
        return measurement.channels
    offset = measurement.own_low_loss * measurement.zero_loss_offset
    return measurement.channels & (grid.energy >= _FIT_START_SHARE * (onset or 0.0) + offset)


def _with_live_channels(measurement: Measurement, chosen: Bools) -> Measurement:
    """Keep the `chosen` channels that hold data, and note any that do not. Refuse too few."""
    live, lost = chosen & measurement.live, int(np.sum(chosen & ~measurement.live))
    if live.sum() < _FEWEST_CHANNELS:
        raise ValueError(
            f"Only {live.sum()} channels in the chosen range hold data, too few for a "
            "fit. Widen energy_range, or check signal_mask and the data."
        )
    note = Code.DEAD_ENDS(f"Channels left out as dead or as padding: {lost}.", channels=lost)
    return replace(
        measurement, channels=live, diagnostics=measurement.diagnostics + (note,) * bool(lost)
    )


def _with_displacement(measurement: Measurement, names: tuple[Name, ...]) -> Measurement:
    """Add how many eV too high the core loss's axis is, if the zero-loss peak shows that."""
    offset, grid = measurement.zero_loss_offset, measurement.frame.grid
    mean = np.where(measurement.channels, measurement.sample.mean, np.nan)
    if not (offset and (measurement.own_low_loss or shares_offset(mean, grid, names, offset))):
        return measurement
    note = Code.EDGES_OFF_AXIS(
        f"The edges lie {offset:+.1f} eV off too. Their onsets are on the signal's own axis.",
        offset=offset,
    )
    return replace(measurement, displacement=offset).noting_on_low_loss(note)
