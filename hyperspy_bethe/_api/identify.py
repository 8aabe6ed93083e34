"""Find the elements of a spectrum or a map in one call."""

from collections.abc import Callable, Iterator
from dataclasses import replace
from typing import Any

import numpy as np
from tqdm.auto import tqdm

from hyperspy_bethe._arrays import Floats
from hyperspy_bethe._checks import is_auto
from hyperspy_bethe._chunks.compute import Run, checked_run
from hyperspy_bethe._chunks.threads import one_blas_thread
from hyperspy_bethe._data.options import Options, options_from
from hyperspy_bethe._data.recordings import core_and_low_loss
from hyperspy_bethe._description.found_elements import FoundElements, SearchedSpectrum
from hyperspy_bethe._detector.ranges.sampled import checked_ranges, only
from hyperspy_bethe._results.identification import Identification
from hyperspy_bethe._survey.search.found import found_elements, further_elements
from hyperspy_bethe._survey.search.model import Model
from hyperspy_bethe._survey.search.observed import observe
from hyperspy_bethe._survey.search.particles import Particle
from hyperspy_bethe._survey.search.presence import ONLY_SURVEYED, is_searched_whole, particles_of
from hyperspy_bethe._survey.search.ranges import Subject, subjects_of

#: A signal, its low loss, and its own options.
_Input = tuple[Any, Any, Options]


def identify(
    signal: Any,
    low_loss: Any = None,
    beam_energy: float | None = None,
    convergence_angle: float | None = None,
    collection_angle: float | None = None,
    *,
    energy_range: tuple[float | None, float | None] | None = None,
    navigation_mask: Any = None,
    signal_mask: Any = None,
    show_progressbar: bool | None = None,
) -> Identification:
    """Find which elements have an edge in a spectrum, or anywhere in a map.

    Models with different elements are compared, on the mean spectrum and on any particles that
    differ from it. The elements in the metadata play no part.

    Parameters
    ----------
    signal, low_loss
        As in :func:`quantify`. A low loss helps in a thick specimen.
    beam_energy, convergence_angle, collection_angle
        In keV, and semi-angles in mrad. By default those of the metadata, or else usual ones.
    energy_range, navigation_mask, signal_mask, show_progressbar
        As in :func:`quantify`.

    Examples
    --------
    >>> found = identify(core_loss)
    >>> print(found)
    >>> result = quantify(core_loss, found.elements)
    """
    options = options_from(locals() | {"signal_mask": None})
    signal, low_loss = core_and_low_loss(signal, low_loss)
    per_range = {"signal_mask": signal_mask, "exposure_ratio": None}
    inputs = list(_inputs(signal, low_loss, options, per_range))
    return _identified(inputs, checked_run(show_progressbar, None))


def with_elements(
    signal: Any, low_loss: Any, options: Options, run: Run, per_range: dict[str, Any] | None = None
) -> Options:
    """With the elements that are found in place of "auto"."""
    if not is_auto(only(options.elements)):
        return options
    inputs = _inputs(signal, low_loss, options, per_range) if per_range else None
    found = _identified(list(inputs or [(signal, low_loss, options)]), run)
    if not found.elements:
        raise ValueError(
            "No element was identified: no edge stands out from the background. Check the energy "
            "range and its calibration, or name the elements to get their upper limits."
        )
    return replace(options, elements=found.elements, on_elements=found._remarks())


def _inputs(
    signal: Any, low_loss: Any, options: Options, per_range: dict[str, Any]
) -> Iterator[_Input]:
    if not isinstance(signal, list) or len(signal) == 1:
        own = {name: only(value) for name, value in per_range.items()}
        yield only(signal), only(low_loss), replace(options, **own)
        return
    ranges = checked_ranges(signal, low_loss, options, per_range)
    for one in [r for r in ranges if r.usable.any() and not r.has_zero_loss] or ranges:
        yield one.signal, None if one.low_loss is one.signal else one.low_loss, one.options


def _identified(inputs: list[_Input], run: Run) -> Identification:
    views: list[SearchedSpectrum] = []
    notes: list[str] = []
    bar = tqdm(desc="Identifying", unit=" steps", disable=not run.show_progressbar)
    with one_blas_thread(), np.errstate(all="ignore"), bar:
        subjects = [subject for own in inputs for subject in subjects_of(*own)]
        for subject in subjects:
            views += _views(subject, bar.update)
            notes += [
                *subject.notes,
                *[ONLY_SURVEYED] * (not is_searched_whole(subject.measurement)),
            ]
    return Identification(views, subjects[0].measurement.spectra.title, notes)


def _views(subject: Subject, advance: Callable[[], object]) -> Iterator[SearchedSpectrum]:
    measurement, grid, used = subject.measurement, subject.grid, subject.used

    def empty(spectrum: Floats) -> Model:
        return Model.empty(observe(spectrum, grid, used), subject.conditions, known)

    def view(spectrum: Floats, found: FoundElements, where: str = "") -> SearchedSpectrum:
        known.extend(own.element for own in found.found)
        return SearchedSpectrum(grid.energy, np.where(used, spectrum, np.nan), found, where)

    known: list[str] = []
    yield view(measurement.sample.mean, found_elements(empty(measurement.sample.mean), advance))
    for particle in particles_of(measurement, used, whole=True):
        if further := further_elements(empty(particle.mean), advance):
            yield view(particle.mean, further, _where(particle, is_searched_whole(measurement)))


def _where(particle: Particle, placed: bool) -> str:
    share = f"{float(f'{100 * particle.share:.2g}'):g} % of the pixels"
    return f"{share}, at {', '.join(map(str, particle.place[::-1]))}" if placed else share
