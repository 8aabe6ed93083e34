"""Prepare a model's spec for fitting, and keep that for as long as it holds."""

import zlib
from collections.abc import Iterator
from dataclasses import replace
from typing import TYPE_CHECKING

import numpy as np

from hyperspy_bethe._arrays import AnyArray, Bools, Floats
from hyperspy_bethe._chunks.arrays import is_lazy
from hyperspy_bethe._chunks.threads import one_blas_thread
from hyperspy_bethe._data.spectra import Spectra
from hyperspy_bethe._detector.measurement import Measurement, measurement_of
from hyperspy_bethe._detector.noise.model import Noise
from hyperspy_bethe._detector.soundness import sound_sample
from hyperspy_bethe._diagnostics.record import warn
from hyperspy_bethe._spec.assembly import Assembly, assemble
from hyperspy_bethe._spec.discrepancy import Discrepancy
from hyperspy_bethe._survey.findings import Findings
from hyperspy_bethe._survey.fit_setup import FitSetup, prepare
from hyperspy_bethe._survey.local_fit.discrepancy import measure_discrepancy
from hyperspy_bethe._survey.local_fit.fits import with_free_terms

from .adapter import Reading, read_for_fit
from .departures import departures
from .discrepancy import BetheDiscrepancy
from .states import State, active_anywhere, groups

if TYPE_CHECKING:
    from .model import BetheModel


class Preparer:
    """Makes a model's `FitSetup`, and keeps it until the model or its data change.

    Fitting pixel after pixel then costs neither a new set-up nor a new read from disk.
    """

    def __init__(self, model: "BetheModel") -> None:
        self._model = model
        #: The mask of the last fit.
        self.last_skip: Bools | None = None
        self._last: tuple[object, FitSetup] | None = None
        #: The code and the subject of each diagnostic of the last fit.
        self._raised: set[tuple[str, str]] = set()
        self._cached_discrepancy: tuple[object, Discrepancy | None] | None = None
        self._cached_measurement: tuple[object, Measurement] | None = None

    @property
    def noise(self) -> Noise:
        """The noise of the last fit, or that of counted electrons before any."""
        return (
            self._last[1].job.noise
            if self._last
            else Noise(self._model._findings.options.gain or 1.0)
        )

    @property
    def findings_to_store(self) -> Findings:
        """The model's findings, with the noise of its fit if it has one."""
        if not (self._last and self._model._fitted_as):
            return self._model._findings
        noise = self.noise.gain, self.noise.correlation, self.noise.dark
        return replace(self._model._findings, stored_noise=noise, has_earlier_noise=False)

    @property
    def discrepancies(self) -> list[BetheDiscrepancy]:
        """The model's discrepancy components that are on in any pixel."""
        return [c for c in active_anywhere(self._model) if isinstance(c, BetheDiscrepancy)]

    def measure(self, skip: Bools | None) -> None:
        """Measure the curves of the model's discrepancy on the pixels that `skip` does not mask."""
        self._forget_stored_noise()
        for component in self.discrepancies:
            if component.active_is_multidimensional and not component._active_array.all():
                raise ValueError(f"{component.name!r} must be on in every pixel, or in none.")
            state, alike = self._whole_state()
            reading = read_for_fit(self._model, state)
            if not alike.all() and (skip is None or (alike & ~skip).any()):
                skip = ~alike if skip is None else skip | ~alike
            with one_blas_thread():
                assembly = assemble(with_free_terms(reading.spec))
                measurement, key = self._measurement_and_key(reading, assembly, skip)
                if self._cached_discrepancy is None or self._cached_discrepancy[0] != key:
                    findings = self._model._current_findings()
                    self._cached_discrepancy = (
                        key,
                        measure_discrepancy(assembly.spec, measurement, findings),
                    )
            component._adopt(self._cached_discrepancy[1])

    def prepare(
        self, state: State, skip: Bools | None, raising: bool = True
    ) -> tuple[Reading, FitSetup]:
        """Return the model in `state` as a spec, and the set-up to fit the unmasked pixels with.

        `raising` is for a new fit. The diagnostics that are new since the last one are then issued
        as warnings, and the model keeps the filter of its low losses, to be drawn with.
        """
        model = self._model
        if raising:
            self._forget_stored_noise()
        findings, by_hand = model._current_findings(), list(_changes_beyond_the_spec(model))
        with one_blas_thread():
            reading = read_for_fit(model, state)
            assembly = assemble(reading.spec)
            measurement, key = self._measurement_and_key(reading, assembly, skip)
            if not (self._last and self._last[0] == (key, by_hand)):
                changes = departures(reading.spec, findings, measurement) + by_hand
                self._last = (key, by_hand), prepare(reading.spec, measurement, findings, changes)
        setup = replace(self._last[1], assembly=assembly, measurement=measurement)
        if raising:
            model._findings = replace(model._findings, low_loss_noise=measurement.low_loss_noise)
            found = setup.description.settings.diagnostics
            # Those that stand were raised when the model was made. The others are raised when they
            # arise, and not again with every fit while they last.
            shown, self._raised = self._raised, {(own.code, own.subject) for own in found}
            new = [own for own in found if (own.code, own.subject) not in shown]
            warn(*(own for own in new if own not in findings.standing_diagnostics))
        return reading, setup

    def whole_map(self) -> tuple[Reading, FitSetup]:
        """Return the reading and the set-up with every component that is on in any pixel."""
        return self.prepare(self._whole_state()[0], self.last_skip, raising=False)

    def _forget_stored_noise(self) -> None:
        """Have the noise measured anew, as every new fit does."""
        model = self._model
        model._findings = replace(model._findings, stored_noise=None, has_earlier_noise=False)

    def _whole_state(self) -> tuple[State, Bools]:
        """Return one state for the whole map, and the pixels that have its non-linear values.

        It has every component that is on anywhere, and the values of the largest group of pixels.
        """
        found = list(groups(list(self._model), self._model._channels.shape))
        values = found[0][0].values
        alike = np.any([members for state, members in found if state.values == values], axis=0)
        return State(active_anywhere(self._model), values), alike | found[0][1]

    def _measurement_and_key(
        self, reading: Reading, assembly: Assembly, skip: Bools | None
    ) -> tuple[Measurement, object]:
        """Return the measurement, and a key that changes with any input of the set-up."""
        spectra = self._model._spectra()
        known = reading.known_maps(assembly, spectra.shape)
        measurement = self._measurement(spectra, skip, known)
        design, sample = assembly.design, measurement.sample
        arrays = [*sample.subset, sample.mean, measurement.low_loss, skip]
        arrays += [*vars(design.free).values(), *vars(design.fixed).values()]
        arrays += [assembly.known_values() if known is None else None]
        findings = replace(self._model._current_findings(), low_loss_noise=None)
        key = assembly.spec.structure, findings, _checksums(arrays)
        return measurement, key

    def _measurement(
        self, spectra: Spectra, skip: Bools | None, known: Floats | None
    ) -> Measurement:
        """Return the measurement of the model's spectra.

        It is cached only for lazy data, since data in memory can change unnoticed.
        """
        if not is_lazy(spectra.counts):
            return _measured(spectra, skip, known, self._model._findings)
        model = self._model
        signals = [model.signal, model.low_loss, model.signal.get_noise_variance()]
        arrays = [s.data if hasattr(s, "axes_manager") else s for s in signals]
        key = (
            model.convolved,
            model._findings.options.loss_function,
            _checksums([*arrays, skip, known]),
        )
        if self._cached_measurement is None or self._cached_measurement[0] != key:
            self._cached_measurement = key, _measured(spectra, skip, known, model._findings)
        return self._cached_measurement[1]


def _changes_beyond_the_spec(model: "BetheModel") -> Iterator[str]:
    """Yield a clause for each departure from `quantify` that the spec does not show."""
    for component in active_anywhere(model):
        if component.active_is_multidimensional and not component._active_array.all():
            yield f"{component.name} is off in some pixels"
    edges = model._bethe_edges
    if len({(e.GOS, e._gos_file_path, e._bound_states, e._microscope) for e in edges}) > 1:
        yield "its edges differ in their cross sections or microscope values"


def _checksums(arrays: list[AnyArray]) -> list[object]:
    """Return a checksum of each array. For a dask array, its name stands for its values."""
    return [
        a if a is None else a.name if is_lazy(a) else zlib.crc32(np.ascontiguousarray(a).data)
        for a in arrays
    ]


def _measured(
    spectra: Spectra, skip: Bools | None, known: Floats | None, findings: Findings
) -> Measurement:
    """Sample a model's spectra again. Its low loss is corrected, and its drift known, already."""
    pixels = spectra.pixels(skip)._replace(fixed=known)
    measurement = measurement_of(spectra, pixels, sound_sample(spectra, pixels))
    deconvolved = bool(findings.options.deconvolved)
    measurement = replace(measurement, deconvolved=deconvolved).following(findings.drift)
    return measurement.with_low_loss_noise()
