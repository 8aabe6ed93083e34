"""Quantify a spectrum or a map in one call."""

import hashlib
import json
import math
import warnings
from dataclasses import replace
from pathlib import Path
from typing import Any

import numpy as np

from ._fitting.job import Job
from ._inputs.options import checked_run, options_from
from ._mapping.chunks import is_lazy
from ._mapping.fit import Run, fit_map
from ._mapping.store import fit_to_store
from ._mapping.threads import one_blas_thread
from ._results import file
from ._results.description import Description, choices_of, describe
from ._results.result import FilePath, Result
from ._results.source import Source
from ._results.writing import Origin, check_target, origins
from ._setup.curves import Roles
from ._setup.plan import Plan, make_plan
from ._setup.windows import integration_channels, integrations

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
    GOS
        The cross sections: the built-in ``"atomic"``, or eXSpy's ``"hydrogenic"``, ``"dft"``,
        ``"dirac"`` or ``"Hartree-Slater"``.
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
    options = options_from(locals())
    run = checked_run(show_progressbar, num_workers)
    inputs = origins(signal, low_loss, references)
    path = None if store is None else _store_path(store, inputs)
    with one_blas_thread():
        plan = make_plan(signal, low_loss, options)
        job, roles, description = _prepare(plan)
    for warning in description.settings["warnings"]:
        warnings.warn(warning, stacklevel=2)

    spectra, pixels = plan.problem.spectra, plan.problem.pixels
    lazy = is_lazy(spectra.counts)
    if keep_fine_structure is None:
        few = 8 * job.design.hat_count * math.prod(spectra.shape) < _FEW_COEFFICIENTS
        keep_fine_structure = few and not lazy and path is None
    job = replace(job, keep_hats=bool(keep_fine_structure))
    if path is None:
        records = fit_map(job, pixels)
    else:
        records = _stored_records(plan, job, description, path, run)
        inputs = (*inputs, path.absolute())
    result = Result(
        records,
        description,
        spectra.axes,
        Source(job, roles, pixels, file.quantities(description.settings)),
        inputs,
        run,
    )
    return result if lazy else result.compute()


def _prepare(plan: Plan) -> tuple[Job, Roles, Description]:
    options, grid, choices = plan.options, plan.problem.frame.grid, choices_of(plan)
    reported = len(plan.edges) + len(plan.references)
    windows = {e.name: (w.start, w.stop) for e in plan.edges if (w := e.window(grid))}
    conventional = options.method == "conventional"
    # The conventional method has no model of the whole spectrum, so it borrows the noise of one.
    model = (
        replace(
            plan,
            options=replace(
                options, method="constrained", background_window="auto", integration_window="auto"
            ),
        )
        if conventional
        else plan
    )
    job = replace(plan.problem.job(model.design(), choices), reported=tuple(range(reported)))
    spans = integrations(plan.edges, options, grid, plan.in_range) if conventional else {}
    if conventional:
        channels = [
            integration_channels(e.name, k, spans[e.name], e.onset, grid)
            for k, e in enumerate(plan.edges)
        ]
        job = replace(job, design=plan.design(), integrations=tuple(channels))
        windows = {name: span[1] for name, span in spans.items()}
    roles = Roles(
        edges={edge.name: k for k, edge in enumerate(plan.edges)},
        background=tuple(range(reported, reported + 4)),
        structured=tuple(edge.name for edge in plan.structured),
        windows=windows,
    )
    description = describe(
        choices, plan.problem, job, roles, plan.edges, list(plan.references), plan.in_range
    )
    for name, span in spans.items():
        description.settings["edges"][name]["background_window"] = list(span[0])
    return job, roles, description


def _store_path(store: FilePath, inputs: tuple[Origin, ...]) -> Path:
    path = Path(store).expanduser().absolute()
    if path.suffix != ".zspy":
        raise ValueError(f"store must be a path that ends in .zspy, not {path.name!r}.")
    # Whether a folder that exists may be resumed is for the store to say.
    check_target(path / "result" if path.is_dir() else path, False, inputs)
    return path


def _stored_records(plan: Plan, job: Job, description: Description, path: Path, run: Run) -> Any:
    spectra = plan.problem.spectra
    # Another machine's BLAS may round the estimated noise differently.
    settings = json.loads(json.dumps(description.settings), parse_float=lambda x: f"{float(x):.6g}")
    identity = hashlib.sha256(repr((settings, spectra.shape, job.keep_hats)).encode())
    for array in (job.design.fitted, job.low_loss, *plan.references.values()):
        identity.update(np.asarray(array, np.float32).tobytes())

    def write(records: Any, draft: Path) -> None:
        file.write(draft, records, description, spectra.axes)

    fit_to_store(job, plan.problem.pixels, path, identity.hexdigest(), write, run)
    return file.read(path, lazy=True)[0]
