"""Take the data in: read the survey's pixels once, and mend the low loss by what they show."""

import math
from collections.abc import Sequence
from dataclasses import dataclass, field, replace

import numpy as np

from hyperspy_bethe._arrays import AnyArray, Bools, Floats
from hyperspy_bethe._data.elements import Name
from hyperspy_bethe._data.low_loss import LowLoss
from hyperspy_bethe._data.named_edges import first_core_onset
from hyperspy_bethe._data.pixels import Pixels
from hyperspy_bethe._data.spectra import Spectra
from hyperspy_bethe._detector.measurement import Measurement, measurement_of
from hyperspy_bethe._detector.processing import DECONVOLVED, SHARPENED, is_deconvolved, is_sharpened
from hyperspy_bethe._detector.sample import read_patches, subset_of
from hyperspy_bethe._diagnostics.remarks import Remarks
from hyperspy_bethe._physics.edges import subshells
from hyperspy_bethe._spec.edge import GAP

from .correction import LowLossCorrection, find_correction
from .joint import Joint, find_joints
from .peak import has_zero_loss_peak, is_on_its_axis, zero_loss_reach, zero_loss_width
from .zero_loss import zero_loss_channels

RESAMPLED = "The low loss was resampled to the dispersion of the core loss."
#: A trace that starts further up than this many eV is not searched for a zero-loss peak.
_LATEST_START = 50.0
#: Exposures are joined past this many eV. A peak is sought in at least this many channels.
_BEFORE_ANY_JOINT, _FEWEST = 35.0, 8
#: A step up by this factor is a longer exposure. A smaller one could be many things.
_LONGER_EXPOSURE = 4.0
#: A joint may have disturbed this many channels after it.
_PAST_THE_JOINT = 2


@dataclass(frozen=True, eq=False)
class Intake:
    """`offset` is how many eV off its axis the zero-loss peak lay, if it was moved back.

    A signal that is its `own` low loss can be fitted from the channel `first`, and has an
    `exposure_ratio` if it was joined from two. The `remarks` are all on the low loss.
    """

    measurement: Measurement
    remarks: Remarks = field(default_factory=Remarks)
    offset: float = 0.0
    own: bool = False
    first: int = 0
    exposure_ratio: float | None = None


def take_in(
    spectra: Spectra,
    skip: Bools | None,
    names: Sequence[Name] = (),
    exposure_ratio: float | None = None,
    as_recorded: bool = False,
) -> Intake:
    """A signal can serve as its own low loss only with `names`, which say where that ends."""
    parts = read_patches(spectra.pixels(skip))
    if spectra.low_loss is None:
        own = _own_low_loss(spectra, parts, skip, names, exposure_ratio, as_recorded)
        return own or Intake(measurement_of(spectra, skip, parts, as_recorded=as_recorded))
    remarks = Remarks([RESAMPLED] * spectra.low_loss.resampled)
    if as_recorded:
        return _corrected(spectra, parts, skip, None, remarks)
    single = is_deconvolved(spectra.title)
    remarks.notes += [DECONVOLVED] * single
    remarks.warnings += [SHARPENED] * is_sharpened(spectra.title)
    start = LowLossCorrection(spectra.grid.dispersion, spectra.low_loss.zero, peak_only=single)
    return _corrected(spectra, parts, skip, start, remarks)


def _corrected(
    spectra: Spectra,
    parts: list[Pixels],
    skip: Bools | None,
    start: LowLossCorrection | None,
    remarks: Remarks,
) -> Intake:
    low_loss = spectra.low_loss
    if start is None or low_loss is None:
        return Intake(measurement_of(spectra, skip, parts, as_recorded=True), remarks)
    sample = subset_of(parts).low_loss if low_loss.per_pixel else low_loss.counts[None]
    correction = find_correction(sample, start, remarks)
    if low_loss.per_pixel and correction.changes_counts:
        parts = [part._replace(low_loss=correction.counts(part.low_loss)) for part in parts]
    if correction.changes_counts or correction.zero != low_loss.zero:
        spectra = replace(spectra, low_loss=correction.of(low_loss))
    offset = (correction.zero - correction.lead - low_loss.zero) * correction.dispersion
    return Intake(measurement_of(spectra, skip, parts), remarks, offset)


def _own_low_loss(
    spectra: Spectra,
    parts: list[Pixels],
    skip: Bools | None,
    names: Sequence[Name],
    exposure_ratio: float | None,
    as_recorded: bool,
) -> Intake | None:
    """For spectra that start at the zero-loss peak: their first channels are their low loss."""
    grid = spectra.grid
    onset = first_core_onset(names, grid.last)
    if not onset or grid.offset > (grid.dispersion / 2 if as_recorded else _LATEST_START):
        return None
    traces = np.nan_to_num(np.asarray(subset_of(parts).counts, float))
    # After a joint the counts can be higher than the peak, so that is sought near the start.
    for end in (max(onset / 2, 2 * _LATEST_START), 2 * _LATEST_START, _BEFORE_ANY_JOINT):
        early = traces[:, : max(np.searchsorted(grid.energy, end), _FEWEST)]
        early = early - min(np.quantile(early.mean(axis=0), 0.02), early[:, 0].mean())
        on_axis = end != _BEFORE_ANY_JOINT or grid.offset < 0
        if on_axis and has_zero_loss_peak(early, grid.zero, grid.dispersion):
            break
    else:
        return None
    top = round(float(np.median(zero_loss_channels(early, grid.dispersion))))
    zero = grid.zero if is_on_its_axis(top, grid.zero, grid.dispersion) else top
    loss = grid.dispersion * (np.arange(grid.size, dtype=float) - zero)
    channels = int(
        np.searchsorted(grid.energy - (zero - grid.zero) * grid.dispersion, onset - 2 * GAP)
    )

    remarks, start, first, ratio = Remarks(), None, 0, None
    if not as_recorded:
        start = LowLossCorrection(grid.dispersion, grid.zero)
        onsets = [s.onset for name in names for s in subshells(name.element) if s.major]
        clear = max(top, zero) + zero_loss_reach(early, grid.dispersion) + 1
        width = zero_loss_width(early, grid.dispersion)
        joints = find_joints(traces.mean(axis=0), loss, clear, width, onsets)
        undone = _undone(joints, channels, grid.energy, exposure_ratio, remarks)
        first = max([0, *(j.channel + _PAST_THE_JOINT for j in joints if j.channel <= channels)])
        ratio = math.prod(joint.factor for joint in undone) if undone else None
        start = replace(start, joints=undone)

    low_loss = LowLoss(_leading(spectra.counts, channels), grid.zero)
    if low_loss.per_pixel:
        parts = [part._replace(low_loss=part.counts[:, :channels]) for part in parts]
    intake = _corrected(replace(spectra, low_loss=low_loss), parts, skip, start, remarks)
    return replace(intake, own=True, first=first, exposure_ratio=ratio)


def _leading(counts: AnyArray, channels: int) -> AnyArray:
    counts = counts[..., :channels]
    if counts.size > channels:
        return counts
    return np.nan_to_num(np.asarray(counts, float).ravel(), posinf=0, neginf=0)


def _undone(
    joints: list[Joint], channels: int, energy: Floats, given: float | None, remarks: Remarks
) -> tuple[Joint, ...]:
    """The joints to undo in the first `channels`, which are the low loss."""
    undone = []
    alone = sum(joint.channel <= channels for joint in joints) == 1
    for joint in joints:
        step = (
            f"The counts step by a factor of {joint.factor:.3g} at {energy[joint.channel]:.0f} eV, "
            "as where two exposures were joined."
        )
        if joint.channel > channels:
            remarks.warnings.append(
                f"{step} The edges on either side of it cannot be compared. Divide the counts "
                "after it by the ratio of the exposures, or leave it out with energy_range."
            )
        elif given and alone:
            remarks.notes.append(f"{step} The exposure ratio given was used for it.")
            undone.append(joint._replace(factor=given))
        elif joint.smooth and joint.factor >= _LONGER_EXPOSURE:
            remarks.warnings.append(
                f"{step} That was taken as their ratio, and areal densities rest on it. Pass "
                "exposure_ratio if it is known."
            )
            undone.append(joint)
        else:
            remarks.warnings.append(
                f"{step} It is no plain change of exposure and was left, so areal densities may be "
                "off by as much. If the exposures differ, pass their ratio as exposure_ratio."
            )
    return tuple(undone)
