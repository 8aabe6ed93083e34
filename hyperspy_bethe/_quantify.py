"""Quantify a spectrum or a map in one call."""

import math
import warnings
from dataclasses import replace
from typing import Any

from ._inputs.options import checked_run, options_from
from ._io.unpacking import core_and_low_loss, reference_signals
from ._mapping.chunks import is_lazy
from ._mapping.fit import fit_map
from ._mapping.store import is_of_format_1
from ._mapping.threads import one_blas_thread
from ._physics.cross_section import FORMER_SOURCE
from ._preparation import prepare, with_discrepancy
from ._results.file import FilePath
from ._results.result import Result
from ._results.source import Source
from ._results.writing import origins
from ._setup.plan import make_plan
from ._storing import store_path, stored_records

#: Unless asked to, coefficients are kept only while they take fewer bytes than this.
_FEW_COEFFICIENTS = 32 * 2**20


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
    navigation_mask: Any = None,
    signal_mask: Any = None,
    dark_offset: bool | str = "auto",
    follow_drift: bool = True,
    gain: float | None = None,
    correlation: Any = None,
    loss_function: str = "ls",
    exposure_ratio: float | None = None,
    background_window: Any = "auto",
    integration_window: Any = "auto",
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
        zero-loss peak, it serves as its own low loss.
    elements
        Symbols (``["Ti", "O"]`` or ``"Ti, O"``), edges (``"Ti_L"``) or a formula (``"SrTiO3"``).
        By default those of the metadata. All of an element's shells in range are modelled; naming
        one makes it the one that is reported.
    low_loss
        One spectrum for the whole map, or one per pixel.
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
    navigation_mask, signal_mask
        True for the pixels, and for the channels, to leave out.
    dark_offset
        Whether to fit a constant. By default only if the mean spectrum needs one.
    follow_drift
        Whether to look for drift along the energy axis, and move each spectrum back by its own.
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
        from the metadata.
    background_window, integration_window
        For the conventional method: a width in eV, or a dict by edge of widths or of
        (start, stop) in eV.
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
    signal, low_loss = core_and_low_loss(signal, low_loss)
    signal = signal[0] if isinstance(signal, list) and len(signal) == 1 else signal
    references = reference_signals(references)
    options = options_from(locals())
    run = checked_run(show_progressbar, num_workers)
    inputs = origins(signal, low_loss, references)
    path = None if store is None else store_path(store, inputs)
    older = path is not None and is_of_format_1(path)
    if older:
        GOS = FORMER_SOURCE if GOS == "atomic" else GOS
        options = replace(options, background="global", GOS=GOS, as_recorded=True)
    with one_blas_thread():
        plan = make_plan(signal, low_loss, options)
        spec = plan.spec
        if options.is_local:
            spec = with_discrepancy(spec, plan.problem, plan.choices)
        prepared = prepare(spec, plan.problem, plan.choices)
    for warning in prepared.description.settings.warnings:
        warnings.warn(warning, stacklevel=2)

    assembly, spectra, pixels = prepared.assembly, plan.problem.spectra, plan.problem.pixels
    lazy = is_lazy(spectra.counts)
    if keep_fine_structure is None:
        few = 8 * assembly.design.hat_count * math.prod(spectra.shape) < _FEW_COEFFICIENTS
        keep_fine_structure = few and not lazy and path is None
    reported = assembly.places(assembly.spec.quantities)
    job = replace(prepared.job, reported=reported, keep_hats=bool(keep_fine_structure))
    if path is None:
        records = fit_map(job, pixels)
    else:
        records = stored_records(prepared, job, path, run)
        inputs = (*inputs, path.absolute())
        if older:
            warnings.warn(
                f"{path.name} was begun by version 0.1, so it has that version's fit, "
                "background='global', its cross sections, and none of the later corrections of the "
                "data. For the present fit, name a new store.",
                stacklevel=2,
            )
    source = Source(assembly, job, pixels)
    result = Result(records, prepared.description, spectra.axes, source, inputs, run)
    return result if lazy else result.compute()
