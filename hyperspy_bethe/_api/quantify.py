"""Quantify a spectrum or a map in one call."""

from collections.abc import Mapping, Sequence
from dataclasses import fields
from typing import Any

from hyperspy_bethe._chunks.compute import Run, checked_run
from hyperspy_bethe._chunks.threads import one_blas_thread
from hyperspy_bethe._data.options import Options
from hyperspy_bethe._data.ranges import Range, check_can_be_quantified, checked_ranges
from hyperspy_bethe._detector.detect import detect
from hyperspy_bethe._diagnostics.record import warn
from hyperspy_bethe._io.writing import Origin, origins
from hyperspy_bethe._readout.readout import Readout
from hyperspy_bethe._results.file import FilePath
from hyperspy_bethe._results.result import Result
from hyperspy_bethe._survey.survey import survey

from .identify import with_identified_elements
from .standards import checked_calibration, origins_of, standard_sets
from .storing import store_path, stored_result


def quantify(
    signal: Any,
    elements: Any = None,
    *,
    low_loss: Any = None,
    beam_energy: float | None = None,
    convergence_angle: float | None = None,
    collection_angle: float | None = None,
    method: str = "constrained",
    background: str = "local",
    GOS: str = "atomic",
    gos_file_path: FilePath | None = None,
    bound_states: bool = True,
    fine_structure_width: Any = "auto",
    fine_structure_step: Any = "auto",
    onsets: Any = "auto",
    energy_range: tuple[float | None, float | None] | None = None,
    references: Any = None,
    standards: Any = None,
    standard_shift: Any = "auto",
    calibration: Any = None,
    navigation_mask: Any = None,
    signal_mask: Any = None,
    dark_offset: bool | str = "auto",
    follow_drift: bool = True,
    deconvolved: bool | None = None,
    gain: float | None = None,
    correlation: Any = None,
    loss_function: str = "ls",
    exposure_ratio: float | Sequence[float] | None = None,
    background_window: Any = "auto",
    integration_window: Any = "auto",
    denoise: bool | str = False,
    keep_fine_structure: bool | None = None,
    store: FilePath | None = None,
    show_progressbar: bool | None = None,
    num_workers: int | None = None,
) -> Result:
    """Find the abundance of each element in every pixel, with errors and fine structure.

    Parameters
    ----------
    signal
        A core-loss spectrum or map, eager or lazy. It is never modified. If it starts at the
        zero-loss peak, it serves as its own low loss. A list holds several energy ranges of the
        same pixels, of which one may be the low loss. What :func:`read` returns is taken as it is.
    elements
        Symbols (``["Ti", "O"]`` or ``"Ti, O"``), edges (``"Ti_L"``) or a formula (``"SrTiO3"``).
        By default those of the metadata, and with ``"auto"`` those that :func:`identify` finds.
        All of an element's shells in range are modelled; naming one makes it the one that is
        reported. An element that shows no edge comes out as zero, with an upper limit.
    low_loss
        One spectrum for the whole map, or one per pixel. For several ranges also a list, with
        one such for each.
    beam_energy, convergence_angle, collection_angle
        In keV, and semi-angles in mrad. By default those of the metadata.
    method
        ``"constrained"`` fits the fine structure under the Bethe sum rule, ``"unconstrained"``
        without it, ``"excluded"`` leaves its window out, and ``"conventional"`` integrates each
        edge above an extrapolated power law.
    background
        ``"local"`` takes each abundance from the channels near its edge, so that a smooth error
        elsewhere cannot reach it. ``"global"`` is the paper's fit, in which four power laws span
        the whole range, with the automatic choices of version 0.1.
    GOS
        The cross sections: ``"atomic"``, the built-in Dirac atom; ``"atomic-0.1"``, the atom and
        the edges of version 0.1; or eXSpy's ``"hydrogenic"``, ``"dft"``, ``"dirac"`` or
        ``"Hartree-Slater"``.
    gos_file_path
        A GOSH file to read in place of the one that ``"dft"`` or ``"dirac"`` downloads.
    bound_states
        Whether the cross sections include transitions to empty bound states, as the sum rule
        requires. Ignored by ``"hydrogenic"``.
    fine_structure_width
        How many eV past its onset an edge's window ends, or a dict of that by edge. A window
        always ends 10 eV before the next edge, and 0 gives none.
    fine_structure_step
        The width of a hat in eV, rounded to whole channels, or a dict of that by edge. By default
        the width of the zero-loss peak.
    onsets
        ``"auto"`` estimates them from the mean spectrum, ``"tabulated"`` takes eXSpy's, and a dict
        gives some in eV.
    energy_range
        The first and last energy to fit, in eV.
    references
        Measured patterns to fit as further non-negative, unconvolved terms: a signal, a list of
        signals, or a dict of them by name.
    standards
        By element, a dict of its edge in known states: ``{"Mn": {2: mn2, 3: mn3, 4: mn4}}``. A key
        is a valence or a label. A standard is a signal, the name of a file, or a result. The set is
        moved, blurred or sharpened, and normalised per atom to suit the spectra.
    standard_shift
        The eV by which to move the standards up, or a dict of that by element. By default one
        shift for each set is fitted.
    calibration
        What :meth:`Result.calibration` returned, or the file that it was saved in.
    navigation_mask, signal_mask
        True for the pixels, and for the channels, to leave out. Several ranges take a list of
        signal masks.
    dark_offset
        Whether to fit a constant. By default only if the mean spectrum needs one.
    follow_drift
        Whether to look for drift along the energy axis, and move each spectrum back by its own.
    deconvolved
        Whether plural scattering was taken out of the spectra. Then only the zero-loss peak of a
        low loss is used. By default it was not, with a warning if the title says otherwise.
    gain
        Counts per electron. By default estimated from the residuals. Not used if the signal has
        its own noise variance.
    correlation
        The noise's correlation between channels 1, 2, ... apart, or 0 for none. By default
        estimated from the residuals.
    loss_function
        ``"ls"`` for weighted least squares, or ``"ML-poisson"`` for the maximum likelihood of a
        counting detector, which is slower and takes no noise variance from the signal.
    exposure_ratio
        The exposure of the core loss over that of the low loss, for areal densities. By default
        from the metadata. Several ranges take a list, in any unit if there is no low loss.
    background_window, integration_window
        For the conventional method: a width in eV, or a dict by edge of widths or of
        (start, stop) in eV.
    denoise
        For a noisy map, line scan or series. With ``"spectra"`` a pixel pays only for the shapes of
        fine structure and background that the map shows, and is never mixed with its neighbours.
        True also pools pixels that are near or alike. Means of regions stay those of the plain fit.
    keep_fine_structure
        Whether the result keeps the fine-structure coefficients, and saves them. By default only
        for a small map in memory; otherwise they are fitted again when asked for.
    store
        A ``.zspy`` path to write to as the fit goes, which starts it at once. If it is interrupted,
        the same call resumes it.
    show_progressbar
        By default HyperSpy's preference.
    num_workers
        How many threads or processes dask's local scheduler uses. By default one per core.

    Returns
    -------
    Result
        Lazy if the signal is.

    Raises
    ------
    ValueError, TypeError
        For input that is ambiguous or cannot be fitted. A single bad pixel gets a status instead.

    Examples
    --------
    >>> result = quantify(core_loss, ["Ti", "O"], low_loss=low_loss)
    >>> result.ratio("Ti", "O").value.plot()
    """
    options = Options(
        elements=elements,
        beam_energy=beam_energy,
        convergence_angle=convergence_angle,
        collection_angle=collection_angle,
        method=method,
        background=background,
        GOS=GOS,
        gos_file_path=gos_file_path,
        bound_states=bound_states,
        fine_structure_width=fine_structure_width,
        fine_structure_step=fine_structure_step,
        onsets=onsets,
        energy_range=energy_range,
        references=references,
        standard_shift=standard_shift,
        navigation_mask=navigation_mask,
        signal_mask=signal_mask,
        dark_offset=dark_offset,
        follow_drift=follow_drift,
        deconvolved=deconvolved,
        gain=gain,
        correlation=correlation,
        loss_function=loss_function,
        exposure_ratio=exposure_ratio,
        denoise=denoise,
        background_window=background_window,
        integration_window=integration_window,
        standards=standard_sets(standards),
        calibration=checked_calibration(calibration),
    )
    run = checked_run(show_progressbar, num_workers)
    ranges = checked_ranges(signal, low_loss, options)
    inputs = inputs_of(ranges, standards, calibration)
    path = None if store is None else store_path(store, inputs)

    ranges = with_identified_elements(ranges, run)
    check_can_be_quantified(ranges)
    with one_blas_thread():
        surveyed = survey(detect(ranges))
    readout = Readout.of(surveyed, ranges, keep_fine_structure, stored=path is not None)
    if path is None:
        result = lazy_result(readout, inputs, run)
    else:
        result = stored_result(readout, options, path, inputs, run)
    return result if readout.is_lazy else result.compute()


def inputs_of(ranges: Sequence[Range], standards: Any, calibration: Any) -> tuple[Origin, ...]:
    """Return the files that a fit comes from, so that its result overwrites none."""
    signals = origins([[own.signal, own.low_loss, own.options.references] for own in ranges])
    return signals + origins_of(standards, calibration)


def lazy_result(readout: Readout, inputs: tuple[Origin, ...], run: Run) -> Result:
    """Issue the survey's warnings, and return its result with no pixel fitted yet."""
    description = readout.survey.description
    warn(*description.settings.diagnostics)
    records = readout.records(run.num_workers)
    return Result(records, description, readout.axes, readout, inputs, run)


def options_of(given: Mapping[str, Any]) -> Options:
    """Return arguments of `quantify` as options, and refuse those that no spectra could suit."""
    known = {own.name: given[own.name] for own in fields(Options) if own.name in given}
    known["standards"] = standard_sets(given.get("standards"))
    known["calibration"] = checked_calibration(given.get("calibration"))
    return Options(**known)
