"""All about a fit but its pixels: what was chosen, and how well it suits the mean spectrum."""

from collections.abc import Sequence
from dataclasses import asdict, dataclass, fields
from typing import Any

import numpy as np

from .._arrays import Bools, Floats
from .._fitting.job import Job, Pixels
from .._inputs.axes import Grid
from .._inputs.elements import Name
from .._inputs.options import Options
from .._inputs.spectra import Spectra
from .._physics.kinematics import Microscope
from .._setup.curves import Curves, Roles, fitted_curves
from .._setup.diagnosis import (
    gap_warnings,
    misfit_warnings,
    overlap_warnings,
    quantifying_edges,
    range_warnings,
    short_tail_remarks,
    variance_warnings,
)
from .._setup.edge import Edge
from .._setup.plan import Plan
from .._setup.problem import Problem
from .._version import __version__

_NO_LOW_LOSS = "There is no low loss, so plural scattering is uncorrected."


@dataclass(frozen=True, eq=False)
class Description:
    """`settings` is plain JSON data. `atomic` holds, for each edge with fine structure, its cross
    section in steps of one hat from the start of its window to the end of the fit."""

    settings: dict[str, Any]
    atomic: dict[str, Floats]
    mean: Curves


def given_choices(options: Options) -> dict[str, Any]:
    """What was asked for, as JSON data, with room for what setting up finds. A model keeps it."""

    def number(name: str) -> float | None:
        return None if getattr(options, name) is None else float(getattr(options, name))

    return {
        "named": [],
        "method": options.method,
        "loss_function": options.loss_function,
        "GOS": options.GOS,
        "gos_file_path": None if options.gos_file_path is None else str(options.gos_file_path),
        "bound_states": bool(options.bound_states) and options.GOS != "hydrogenic",
        "microscope": {field.name: number(field.name) for field in fields(Microscope)},
        "onsets": {},
        "onset_sources": {},
        "dark_offset": None,
        "gain": number("gain"),
        "correlation": options.correlation,
        "exposure_ratio": number("exposure_ratio"),
        "own_low_loss": False,
        "notes": [],
        "warnings": [],
    }


def choices_of(plan: Plan) -> dict[str, Any]:
    given = given_choices(plan.options)
    return given | {
        "named": [list(name) for name in plan.names],
        "microscope": asdict(plan.edges[0].microscope) if plan.edges else given["microscope"],
        "onsets": {edge.name: edge.onset for edge in plan.edges},
        "onset_sources": {edge.name: plan.onset_sources[edge.name] for edge in plan.edges},
        "dark_offset": plan.offset,
        "own_low_loss": bool(plan.own_low_loss),
        "notes": plan.remarks.notes,
        "warnings": plan.remarks.warnings,
    }


def describe(
    choices: dict[str, Any],
    problem: Problem,
    job: Job,
    roles: Roles,
    edges: Sequence[Edge],
    references: Sequence[str],
    in_range: Bools,
) -> Description:
    spectra, found, grid = problem.spectra, problem.survey, problem.frame.grid
    first, last = map(float, grid.energy[in_range][[0, -1]])
    mean, record = fitted_curves(
        job, roles, Pixels(found.mean, variance=found.variance), found.count
    )
    warnings = [*choices["warnings"], *gap_warnings(mean, job.design.fitted)]
    short_notes, short_warnings = short_tail_remarks(edges, last)
    warnings += short_warnings + variance_warnings(found.sample.variance, job.design.fitted)
    if not job.integrations:
        warnings += misfit_warnings(mean, job.noise, edges) + range_warnings(first, last)
    free = [edge for edge in edges if edge.name in roles.edges]
    unknowns = [roles.edges[edge.name] for edge in free]
    covariance = np.zeros((record["values"].size,) * 2)
    covariance[np.tril_indices(len(covariance))] = record["covariance"]
    covariance += np.tril(covariance, -1).T
    warnings += overlap_warnings(
        free, record["values"][unknowns], covariance[np.ix_(unknowns, unknowns)]
    )

    own_variance = spectra.variance is not None
    settings = {
        "version": __version__,
        "title": spectra.title,
        "elements": quantifying_edges(edges, [Name(*name) for name in choices["named"]]),
        "edges": {e.name: _edge_settings(e, grid, choices, roles) for e in edges},
        "references": list(references),
        **{
            key: choices[key]
            for key in ("method", "loss_function", "GOS", "gos_file_path", "bound_states")
        },
        **choices["microscope"],
        "dispersion": grid.dispersion,
        "energy_range": [first, last],
        "masked_ranges": _gaps(grid, in_range),
        "masked_pixels": 0 if problem.pixels.skip is None else int(problem.pixels.skip.sum()),
        "low_loss": _low_loss_kind(spectra, choices),
        "exposure_ratio": choices["exposure_ratio"]
        or (1.0 if choices["own_low_loss"] else spectra.exposure_ratio),
        "dark_offset": choices["dark_offset"],
        "noise": {
            "source": "variance" if own_variance else "given" if choices["gain"] else "estimated",
            "gain": None if own_variance else job.noise.gain,
            "correlation": list(job.noise.correlation),
            "dark_variance": job.noise.dark,
        },
        "surveyed_pixels": found.count,
        "notes": [*choices["notes"], *short_notes, *([] if spectra.low_loss else [_NO_LOW_LOSS])],
        "warnings": warnings,
    }
    structured = [edge for edge in edges if edge.name in roles.structured]
    windows = {edge.name: window for edge in structured if (window := edge.window(grid))}
    atomic = {}
    for edge in structured:
        window = windows[edge.name]
        count = max(window.count, int((last + grid.dispersion / 2 - window.start) / window.step))
        bounds = window.start + window.step * np.arange(count + 1)
        atomic[edge.name] = edge.mean(bounds[:-1], bounds[1:])
    return Description(settings, atomic, mean)


def _edge_settings(edge: Edge, grid: Grid, choices: dict[str, Any], roles: Roles) -> dict[str, Any]:
    window = edge.window(grid) if edge.name in roles.structured else None
    span = roles.windows.get(edge.name)
    return {
        "subshells": list(edge.curves),
        "tabulated_onset": edge.onset - edge.shift,
        "onset": edge.onset,
        "onset_source": choices["onset_sources"].get(edge.name, "given"),
        "window": None if span is None else list(span),
        "width": edge.width,
        "step": window.step if window else None,
        "hats": window.count if window else 0,
        "sum_rule": bool(window and edge.sum_rule),
    }


def _gaps(grid: Grid, fitted: Bools) -> list[list[float]]:
    changes = np.flatnonzero(np.diff(np.r_[False, fitted, False]))[1:-1].reshape(-1, 2)
    return [[float(grid.energy[start]), float(grid.energy[stop - 1])] for start, stop in changes]


def _low_loss_kind(spectra: Spectra, choices: dict[str, Any]) -> str:
    if spectra.low_loss is None:
        return "none"
    if choices["own_low_loss"]:
        return "from the signal"
    return "per pixel" if spectra.low_loss.per_pixel else "one"
