"""Read the sample of a map once, and correct the low loss by what it shows.

The low loss is a signal of its own, or the start of a trace that begins at the zero-loss peak.
"""

import math
from collections.abc import Sequence
from dataclasses import replace
from typing import Any

import numpy as np

from hyperspy_bethe._arrays import AnyArray, Bools, Floats
from hyperspy_bethe._data.elements import Name
from hyperspy_bethe._data.low_loss import LowLoss
from hyperspy_bethe._data.named_edges import first_core_onset
from hyperspy_bethe._data.options import Options
from hyperspy_bethe._data.spectra import Spectra
from hyperspy_bethe._detector.measurement import Measurement, measurement_of
from hyperspy_bethe._detector.processing import deconvolution_diagnostics
from hyperspy_bethe._detector.sample import subset_of
from hyperspy_bethe._detector.soundness import SoundSample, sound_sample
from hyperspy_bethe._diagnostics.codes import Code
from hyperspy_bethe._diagnostics.record import Diagnostic
from hyperspy_bethe._physics.edges import subshells
from hyperspy_bethe._spec.edge import GAP

from .correction import LowLossCorrection, find_correction
from .joint import Joint, find_joints
from .peak import has_zero_loss_peak, is_on_its_axis, zero_loss_reach, zero_loss_width
from .zero_loss import zero_loss_channels

#: A trace that starts further up than this many eV is not searched for a zero-loss peak.
_LATEST_START = 50.0
#: A peak that the axis does not vouch for must be this many times its noise. At a low dose the
#: highest channel of a falling background is narrow too.
_PEAK_SIGMAS = 15.0
#: Exposures are joined past this many eV. A peak is sought in at least this many channels.
_BEFORE_ANY_JOINT, _MIN_PEAK_CHANNELS = 35.0, 8
#: A step up by this factor is a longer exposure. A smaller one could be many things.
_MIN_EXPOSURE_STEP = 4.0
#: A joint may have disturbed this many channels after it.
_PAST_THE_JOINT = 2


def with_corrected_low_loss(
    spectra: Spectra, skip: Bools | None, options: Options, names: Sequence[Name] = ()
) -> Measurement:
    """Return the measurement, with nothing yet said of its channels or its drift.

    A signal can serve as its own low loss only with `names`, whose edges say where that ends.
    """
    pixels = spectra.pixels(skip)
    sound, given = sound_sample(spectra, pixels), spectra.low_loss
    if given is None:
        own = _own_low_loss(spectra, sound, skip, names, options)
        plain = own or measurement_of(spectra, pixels, sound)
        return replace(plain, deconvolved=bool(options.deconvolved))
    resampled = Code.LOW_LOSS_RESAMPLED(
        "The low loss was resampled to the dispersion of the core loss."
    )
    diagnostics = [*sound.low_loss_diagnostics, *[resampled] * given.resampled]
    if sound.low_loss_screen and not given.per_pixel:
        counts, flags, *_ = sound.low_loss_screen(given.counts[None])
        if flags.any():
            spectra = replace(spectra, low_loss=replace(given, counts=counts[0], corrected=True))
            diagnostics.append(Code.LOW_LOSS_SPIKE("A spike in the low loss was bridged."))
    start = LowLossCorrection(spectra.grid.dispersion, given.zero)
    return _corrected(spectra, sound, skip, start, options, diagnostics)


def _corrected(
    spectra: Spectra,
    sound: SoundSample,
    skip: Bools | None,
    start: LowLossCorrection,
    options: Options,
    diagnostics: list[Diagnostic],
) -> Measurement:
    """Return the measurement of spectra that have a low loss, with that corrected."""
    low_loss, recorded, patches = spectra.low_loss, spectra.pixels(skip), sound.patches
    assert low_loss is not None
    diagnostics += deconvolution_diagnostics(options.deconvolved, spectra.title)
    sample = subset_of(patches).low_loss if low_loss.per_pixel else low_loss.counts[None]
    start = replace(start, peak_only=bool(options.deconvolved))
    correction = find_correction(sample, start, diagnostics)
    if low_loss.per_pixel and correction.changes_counts:
        patches = [own._replace(low_loss=correction.counts(own.low_loss)) for own in patches]
        # A fault must go before a level or a tail is made of it.
        correction = replace(correction, screen=sound.low_loss_screen)
        sound = replace(sound, patches=patches, low_loss_screen=None)
    if correction.changes_counts or correction.zero != low_loss.zero:
        spectra = replace(spectra, low_loss=correction.of(low_loss))
    moved = correction.zero - correction.lead - low_loss.zero
    return replace(
        measurement_of(spectra, spectra.pixels(skip), sound),
        recorded=recorded,
        deconvolved=bool(options.deconvolved),
        zero_loss_offset=moved * correction.dispersion,
        low_loss_diagnostics=tuple(diagnostics),
    )


def _own_low_loss(
    spectra: Spectra,
    sound: SoundSample,
    skip: Bools | None,
    names: Sequence[Name],
    options: Options,
) -> Measurement | None:
    """Return the measurement of spectra whose first channels serve as their low loss.

    Return None unless they start at the zero-loss peak and hold a core edge of `names`.
    """
    grid = spectra.grid
    onset = first_core_onset(names, grid.last)
    if not onset or grid.offset > _LATEST_START:
        return None
    traces = np.nan_to_num(np.asarray(subset_of(sound.patches).counts, float))
    # After a joint the counts can be higher than the peak, so that is sought near the start.
    for end in (max(onset / 2, 2 * _LATEST_START), 2 * _LATEST_START, _BEFORE_ANY_JOINT):
        early = traces[:, : max(np.searchsorted(grid.energy, end), _MIN_PEAK_CHANNELS)]
        early = early - min(np.quantile(early.mean(axis=0), 0.02), early[:, 0].mean())
        on_axis = end != _BEFORE_ANY_JOINT or grid.offset < 0
        height = float(np.median(early.max(axis=1)))
        noise = sound.screen.sigma_at(height) if sound.screen and grid.zero < 0 else 0.0
        if (
            on_axis
            and height > _PEAK_SIGMAS * noise
            and has_zero_loss_peak(early, grid.zero, grid.dispersion)
        ):
            break
    else:
        return None
    top = round(float(np.median(zero_loss_channels(early, grid.dispersion))))
    zero = grid.zero if is_on_its_axis(top, grid.zero, grid.dispersion) else top
    loss = grid.dispersion * (np.arange(grid.size, dtype=float) - zero)
    channels = int(
        np.searchsorted(grid.energy - (zero - grid.zero) * grid.dispersion, onset - 2 * GAP)
    )

    onsets = [s.onset for name in names for s in subshells(name.element) if s.major]
    clear = max(top, zero) + zero_loss_reach(early, grid.dispersion) + 1
    width = zero_loss_width(early, grid.dispersion)
    joints = find_joints(traces.mean(axis=0), loss, clear, width, onsets)
    diagnostics: list[Diagnostic] = []
    undone = _joints_to_undo(joints, channels, grid.energy, options.exposure_ratio, diagnostics)
    first = max([0, *(j.channel + _PAST_THE_JOINT for j in joints if j.channel <= channels)])

    low_loss = LowLoss(_leading(spectra.counts, channels), grid.zero)
    if low_loss.per_pixel:
        patches = [own._replace(low_loss=own.counts[:, :channels]) for own in sound.patches]
        sound = replace(sound, patches=patches)
    start = LowLossCorrection(grid.dispersion, grid.zero, joints=undone)
    return replace(
        _corrected(replace(spectra, low_loss=low_loss), sound, skip, start, options, diagnostics),
        channels=np.arange(grid.size) >= first,
        own_low_loss=True,
        joint_ratio=math.prod(joint.factor for joint in undone) if undone else None,
    )


def _leading(counts: AnyArray, channels: int) -> AnyArray:
    """Return the first channels of each spectrum. One spectrum alone is made flat and finite."""
    counts = counts[..., :channels]
    if counts.size > channels:
        return counts
    return np.nan_to_num(np.asarray(counts, float).ravel(), posinf=0, neginf=0)


def _joints_to_undo(
    joints: list[Joint],
    channels: int,
    energy: Floats,
    given: float | None,
    diagnostics: list[Diagnostic],
) -> tuple[Joint, ...]:
    """Return the joints to undo in the first `channels`, which are the low loss.

    `given` is the user's exposure ratio. Every joint, undone or not, adds to `diagnostics`.
    """
    undone = []
    alone = sum(joint.channel <= channels for joint in joints) == 1
    for joint in joints:
        step = (
            f"The counts step by a factor of {joint.factor:.3g} at {energy[joint.channel]:.0f} eV, "
            "as where two exposures were joined."
        )
        values: dict[str, Any] = {"energy": energy[joint.channel], "factor": joint.factor}
        if joint.channel > channels:
            diagnostics.append(
                Code.EXPOSURE_STEP_AMONG_EDGES(
                    f"{step} The edges on either side of it cannot be compared. Divide the counts "
                    "after it by the ratio of the exposures, or leave it out with energy_range.",
                    **values,
                )
            )
        elif given and alone:
            diagnostics.append(
                Code.EXPOSURE_STEP_GIVEN(
                    f"{step} The exposure ratio given was used for it.", **values
                )
            )
            undone.append(joint._replace(factor=given))
        elif joint.smooth and joint.factor >= _MIN_EXPOSURE_STEP:
            diagnostics.append(
                Code.EXPOSURE_STEP_MEASURED(
                    f"{step} That was taken as their ratio, and areal densities rest on it. Pass "
                    "exposure_ratio if it is known.",
                    **values,
                )
            )
            undone.append(joint)
        else:
            diagnostics.append(
                Code.EXPOSURE_STEP_LEFT(
                    f"{step} It is no plain change of exposure and was left, so areal densities "
                    "may be off by as much. If the exposures differ, pass their ratio as "
                    "exposure_ratio.",
                    **values,
                )
            )
    return tuple(undone)
