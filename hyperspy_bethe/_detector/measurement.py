"""What the detector stage gives: the spectra, a clean sample of them, and the instrument's part."""

from dataclasses import dataclass, replace
from functools import cached_property

import numpy as np

from hyperspy_bethe._arrays import AnyArray, Bools, Floats
from hyperspy_bethe._data.pixels import Pixels
from hyperspy_bethe._data.spectra import Spectra
from hyperspy_bethe._detector.drift.correction import Drift, DriftCorrector
from hyperspy_bethe._detector.ends.dead import live_channels
from hyperspy_bethe._detector.low_loss.filter import LowLossNoise
from hyperspy_bethe._detector.low_loss.noise import low_loss_noise
from hyperspy_bethe._detector.low_loss.peak import check_zero_loss_peak, zero_loss_width
from hyperspy_bethe._detector.noise.model import Noise
from hyperspy_bethe._detector.noise.scatter import Scatter, scatter_of
from hyperspy_bethe._detector.screen.screen import Screen
from hyperspy_bethe._diagnostics.record import Diagnostic
from hyperspy_bethe._spec.frame import Frame

from .processing import removed_background
from .sample import Sample, sample_from
from .soundness import SoundSample

#: Stands in for the width of the zero-loss peak, in eV, when there is no low loss.
_DEFAULT_RESOLUTION = 1.0
#: A zero-loss peak that is wider than this many eV runs into the plasmons.
_MAX_PEAK_WIDTH = 12.0


@dataclass(frozen=True, eq=False)
class Measurement:
    """The spectra of one fit, with all that is known of what the instrument did to them."""

    #: With the corrected low loss.
    spectra: Spectra
    pixels: Pixels
    #: The same pixels with the low loss as it was recorded.
    recorded: Pixels
    #: It is free of faults and of drift, which the `pixels` are not.
    sample: Sample
    #: The common low loss or the sample's mean, and a lone 1 if there is none.
    low_loss: Floats
    #: What each pixel passes through before it is fitted; see `SoundSample`.
    screen: Screen | None
    low_loss_screen: Screen | None
    #: The one measurement of the noise.
    scatter: Scatter
    #: By channel, the share of the sample that is saturated there.
    saturated: Floats
    #: The channels that can be fitted.
    channels: Bools
    #: Whether the user says that plural scattering was taken out of the spectra.
    deconvolved: bool = False
    drift: Drift | None = None
    #: How many eV too high the low loss's axis is, and the core loss's.
    zero_loss_offset: float = 0.0
    displacement: float = 0.0
    #: Whether the spectra start at the zero-loss peak, and so are their own low loss.
    own_low_loss: bool = False
    #: The step in such a trace where two exposures were joined.
    joint_ratio: float | None = None
    diagnostics: tuple[Diagnostic, ...] = ()
    #: These stand apart, since they go when a model gets another low loss.
    low_loss_diagnostics: tuple[Diagnostic, ...] = ()
    #: The noise of the pixels' own low losses, if several pixels have one.
    low_loss_noise: LowLossNoise | None = None

    @cached_property
    def frame(self) -> Frame:
        return self.spectra.frame

    @cached_property
    def drift_corrector(self) -> DriftCorrector | None:
        """What measures and undoes each pixel's drift, if a drift was found."""
        return DriftCorrector(self.drift, self.frame.grid.energy) if self.drift else None

    @property
    def low_losses(self) -> Floats:
        """The low losses of the sample's subset, one per row, or the common one as a single row."""
        sampled = self.sample.subset.low_loss
        return self.low_loss[None] if sampled is None else np.asarray(sampled, float)

    @cached_property
    def zero_loss_width_in_channels(self) -> float | None:
        """The width of the zero-loss peak in channels, if there is one."""
        if self.spectra.low_loss is None:
            return None
        return zero_loss_width(self.low_losses, self.frame.grid.dispersion)

    @property
    def resolution(self) -> float:
        """The width of the zero-loss peak in eV."""
        width = self.zero_loss_width_in_channels
        return _DEFAULT_RESOLUTION if width is None else width * self.frame.grid.dispersion

    @property
    def hides_plasmons(self) -> bool:
        """Whether the zero-loss peak is so wide that t/lambda cannot be measured."""
        return self.spectra.low_loss is not None and self.resolution > _MAX_PEAK_WIDTH

    @cached_property
    def live(self) -> Bools:
        """A mask that is False for padding, and for dead or fading channels at the ends."""
        return live_channels(self.sample.mean, self.sample.subset.counts)

    @cached_property
    def removed(self) -> Floats | None:
        """The background that an earlier step has subtracted, if one has."""
        sample = self.sample
        return removed_background(sample.mean, sample.subset.counts, self.live, self.frame.grid)

    def offset(self, dark: float | None) -> float | Floats:
        """Return what the counts hold besides electrons, given the dark offset that is fitted."""
        return (dark or 0.0) if self.removed is None else -self.removed

    def noise(self, dark: float | None, within: Bools) -> Noise:
        """Return the noise of the channels `within`, given the dark offset that is fitted."""
        return self.scatter.noise(self.offset(dark), within)

    def noting_on_low_loss(self, *more: Diagnostic) -> "Measurement":
        """Return a copy with more diagnostics about the low loss."""
        return replace(self, low_loss_diagnostics=(*self.low_loss_diagnostics, *more))

    def with_low_loss_noise(self) -> "Measurement":
        """Return a copy with the noise of the sample's low losses, once corrected and aligned."""
        noise = low_loss_noise(self.sample.patches, self.frame.grid.dispersion)
        return replace(self, low_loss_noise=noise)

    def following(self, drift: Drift | None) -> "Measurement":
        """Return a copy that has this drift, with the sample aligned if the drift `moves`."""
        drifting = replace(self, drift=drift)
        if not (drifting.drift_corrector and drifting.drift_corrector.drift.moves):
            return drifting
        sample = sample_from([drifting.drift_corrector.aligned(p)[0] for p in self.sample.patches])
        low_loss = self.low_loss if sample.low_loss is None else sample.low_loss
        return replace(drifting, sample=sample, low_loss=low_loss)


def as_measured(counts: AnyArray, screen: Screen | None) -> Floats:
    """Return spectra with NaN in bridged and saturated channels, which have too little noise."""
    rows = np.array(counts, float)
    if screen:
        rows[:, screen.faulty] = np.nan
    if screen and screen.ceilings is not None:
        rows[rows >= screen.ceilings] = np.nan
    return rows


def measurement_of(spectra: Spectra, pixels: Pixels, sound: SoundSample) -> Measurement:
    """Average the `sound` sample of the `pixels`, and measure its noise.

    The low loss must need no correction, or have had it.
    """
    sample, given, screen = sample_from(sound.patches), spectra.low_loss, sound.screen
    low_loss, saturated = np.ones(1), np.zeros(spectra.grid.size)
    if given:
        low_loss = given.counts if sample.low_loss is None else sample.low_loss
    if screen and screen.ceilings is not None:
        reached = (np.sum(own.counts >= screen.ceilings, axis=0) for own in sample.patches)
        saturated = sum(reached, saturated) / sample.count
    measurement = Measurement(
        spectra=spectra,
        pixels=pixels,
        recorded=pixels,
        sample=sample,
        low_loss=low_loss,
        screen=screen,
        low_loss_screen=sound.low_loss_screen if sample.low_loss is not None else None,
        scatter=scatter_of(as_measured(sample.subset.counts, screen), sample.subset.variance),
        saturated=saturated,
        channels=np.ones(spectra.grid.size, bool),
        diagnostics=sound.diagnostics,
    )
    if given:
        check_zero_loss_peak(measurement.low_losses, given.zero, spectra.grid.dispersion)
    return measurement
