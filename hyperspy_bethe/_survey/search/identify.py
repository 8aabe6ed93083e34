"""Search the mean of each energy range, and the particles in it, for the edges of any element."""

from collections.abc import Callable, Iterator, Sequence
from typing import NamedTuple

import numpy as np
from tqdm.auto import tqdm

from hyperspy_bethe._arrays import Floats
from hyperspy_bethe._chunks.threads import one_blas_thread
from hyperspy_bethe._data.ranges import Range
from hyperspy_bethe._description.found_elements import FoundElements, SearchedSpectrum
from hyperspy_bethe._diagnostics.record import Diagnostic
from hyperspy_bethe._survey.model.observed import observe

from .found import found_elements, further_elements
from .model import Model
from .particles import Particle
from .presence import ONLY_SAMPLE_SEARCHED, is_searched_whole, particles_of
from .ranges import SearchedRange, searched_ranges


class Search(NamedTuple):
    """The spectra that were searched, each with its elements, and the search's diagnostics."""

    spectra: list[SearchedSpectrum]
    diagnostics: list[Diagnostic]


def search_ranges(ranges: Sequence[Range], show_progressbar: bool) -> Search:
    """Search each range for elements, in its mean spectrum and in its particles."""
    search = Search([], [])
    bar = tqdm(desc="Identifying", unit=" steps", disable=not show_progressbar)
    with one_blas_thread(), np.errstate(all="ignore"), bar:
        for searched in [each for own in ranges for each in searched_ranges(own)]:
            search.spectra.extend(_spectra(searched, bar.update))
            search.diagnostics.extend(searched.notes)
            if not is_searched_whole(searched.measurement):
                search.diagnostics.append(ONLY_SAMPLE_SEARCHED)
    return search


def _spectra(searched: SearchedRange, advance: Callable[[], object]) -> Iterator[SearchedSpectrum]:
    """Yield the mean spectrum with its elements, then each particle that has further ones."""
    measurement, grid, used = searched.measurement, searched.grid, searched.used

    def empty(spectrum: Floats) -> Model:
        return Model.empty(observe(spectrum, grid, used), searched.conditions, known)

    def spectrum_with(spectrum: Floats, found: FoundElements, where: str = "") -> SearchedSpectrum:
        known.extend(own.element for own in found.found)
        return SearchedSpectrum(grid.energy, np.where(used, spectrum, np.nan), found, where)

    known: list[str] = []
    yield spectrum_with(
        measurement.sample.mean, found_elements(empty(measurement.sample.mean), advance)
    )
    for particle in particles_of(measurement, used, whole=True):
        if further := further_elements(empty(particle.mean), advance):
            yield spectrum_with(
                particle.mean, further, _where(particle, is_searched_whole(measurement))
            )


def _where(particle: Particle, placed: bool) -> str:
    """Describe a particle by its share of the pixels, and by its position if it is `placed`."""
    share = f"{float(f'{100 * particle.share:.2g}'):g} % of the pixels"
    return f"{share}, at {', '.join(map(str, particle.place[::-1]))}" if placed else share
