"""Find the elements of a spectrum or a map in one call."""

from collections.abc import Sequence
from dataclasses import replace
from typing import Any

from hyperspy_bethe._checks import is_auto
from hyperspy_bethe._chunks.compute import Run, checked_run
from hyperspy_bethe._data.options import Options
from hyperspy_bethe._data.ranges import Range, checked_ranges, only
from hyperspy_bethe._detector.detect import core_losses
from hyperspy_bethe._results.identification import Identification
from hyperspy_bethe._survey.search.identify import search_ranges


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
    deconvolved: bool | None = None,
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
    energy_range, navigation_mask, signal_mask, deconvolved, show_progressbar
        As in :func:`quantify`.

    Examples
    --------
    >>> found = identify(core_loss)
    >>> print(found)
    >>> result = quantify(core_loss, found.elements)
    """
    options = Options(
        elements="auto",
        beam_energy=beam_energy,
        convergence_angle=convergence_angle,
        collection_angle=collection_angle,
        energy_range=energy_range,
        navigation_mask=navigation_mask,
        signal_mask=signal_mask,
        deconvolved=deconvolved,
    )
    ranges = checked_ranges(signal, low_loss, options, use_variance=False)
    return _search_for_elements(ranges, checked_run(show_progressbar, None))


def with_identified_elements(ranges: Sequence[Range], run: Run) -> list[Range]:
    """Return the ranges with ``elements="auto"`` replaced by the elements that are found.

    Ranges whose elements were named come back unchanged. Finding no element is an error.
    """
    if not is_auto(only(ranges[0].options.elements)):
        return list(ranges)
    found = _search_for_elements(ranges, run)
    if not found.elements:
        raise no_element_error()
    said = found._diagnostics_of_a_fit()
    return [replace(own, diagnostics=said).with_options(elements=found.elements) for own in ranges]


def no_element_error() -> ValueError:
    return ValueError(
        "No element was identified: no edge stands out from the background. Check the energy "
        "range and its calibration, or name the elements to get their upper limits."
    )


def _search_for_elements(ranges: Sequence[Range], run: Run) -> Identification:
    ranges = core_losses(ranges)
    search = search_ranges(ranges, run.show_progressbar)
    return Identification(search.spectra, ranges[0].spectra.title, search.diagnostics)
