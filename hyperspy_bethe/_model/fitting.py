"""Fit a model's pixels with the map fitter, and make a result of them."""

from dataclasses import replace
from pathlib import Path
from typing import Any

import numpy as np

from .._arrays import AnyArray, Bools
from .._fitting.block import fit_block
from .._fitting.job import Pixels
from .._fitting.records import Status, selected
from .._mapping.fit import Index, Run, fit_map, stream
from .._mapping.threads import one_blas_thread
from .._results.file import quantities
from .._results.result import Result
from .._results.source import Source
from . import table
from .base import stored_values
from .edge import BetheEdge
from .linear import Linear, current_state, groups, linearise
from .preparation import Prepared
from .storing import keep_maps, write

_CHANGED = "The model has changed since it was fitted. Call fit or multifit again."


def fit_pixel(model: Any) -> Status:
    """Fit the current pixel, with the fixed parameters at their current values."""
    prepared = model._preparer.prepare(current_state(model), model._skip)
    linear, records = prepared.linear, _current_records(model, prepared)
    table.make_current(model)
    model._preparer.last_skip = model._skip
    write(model, linear, table.current_box(model), records, linear.fixed_values(), current=True)
    model.fetch_stored_values()
    return Status(records["status"].item())


def _current_records(model: Any, prepared: Prepared) -> AnyArray:
    given = prepared.problem.spectra.pixels().at(table.current_box(model))
    fixed = prepared.linear.fixed_values()
    job = replace(prepared.job, fixed=fixed, keep_hats=True, keep_hat_errors=True)
    with one_blas_thread():
        return fit_block(job, Pixels(*(None if a is None else np.asarray(a) for a in given)))


def _not_kept(edges: list[BetheEdge]) -> bool:
    return any(e.fine_structure_coeff.map is None and e.fine_structure_coeff.free for e in edges)


def _check_hats_known(model: Any, edges: list[BetheEdge]) -> None:
    """Coefficients without a map hold those of the current pixel, which suit no other."""
    for edge in edges:
        hats = edge.fine_structure_coeff
        if (
            edge.active
            and edge._window
            and hats.map is None
            and np.any(hats.value)
            and model._channels.size > 1
        ):
            raise ValueError(
                f"This needs the fine structure of {edge.name} in every pixel, which was not kept. "
                "With it free, call multifit(keep_fine_structure=True) first."
            )


def recall_hats(model: Any) -> None:
    """Fit the current pixel's hats again if their map was not kept."""
    if not (_not_kept(model._bethe_edges) and table.is_current(model)):
        return
    prepared = model._preparer.prepare(current_state(model), model._skip, warn=False)
    records = _current_records(model, prepared)
    for coefficients, hats in prepared.linear.hat_slices:
        if coefficients.map is None:
            coefficients.std = tuple(records["hat_errors"].ravel()[hats])
            coefficients.value = tuple(records["hats"].ravel()[hats])


def hats_of(model: Any, edges: list[BetheEdge]) -> list[AnyArray]:
    """Each edge's coefficients for every pixel, fitted again, lazily, if they were not kept."""
    again = {}
    if _not_kept(edges) and table.is_current(model):
        prepared = model._preparer.whole_map()
        hats = fit_map(replace(prepared.job, keep_hats=True), prepared.problem.pixels)["hats"]
        again = {c: hats[..., part] for c, part in prepared.linear.hat_slices if c.map is None}
    _check_hats_known(model, [e for e in edges if e.fine_structure_coeff not in again])
    parameters = [edge.fine_structure_coeff for edge in edges]
    return [
        again[p] if p in again else stored_values(p, np.nan if p.free else None) for p in parameters
    ]


def fit_all(model: Any, skip: Bools | None, keep: bool | Path | None, run: Run) -> None:
    _check_hats_known(model, [e for e in model._bethe_edges if not e.fine_structure_coeff.free])
    model._preparer.last_skip, shape = skip, model._channels.shape
    wanted = np.ones(shape, bool) if skip is None else ~skip
    found = [(state, members & wanted) for state, members in groups(model, list(model), shape)]
    found = [(state, members) for state, members in found if members.any()] or found[:1]
    # Weights and noise are the detector's, so the largest group settles them for all.
    state, members = found[0]
    first = model._preparer.prepare(state, None if members.all() else ~members)
    others = [linearise(model, state, first.problem.frame) for state, _ in found[1:]]
    for linear in (first.linear, *others):
        keep_maps(linear, keep, shape)
    table.make_current(model)
    for linear, (_, members) in zip((first.linear, *others), found, strict=True):
        _fit_group(
            model, first, linear, members, run._replace(show_progressbar=False) if others else run
        )
    model.fetch_stored_values()


def _fit_group(model: Any, first: Prepared, linear: Linear, members: Bools, run: Run) -> None:
    kept = any(coefficients.map is not None for coefficients, _ in linear.hat_slices)
    job = replace(
        first.job,
        design=linear.design,
        fixed=linear.fixed_values(),
        reported=tuple(range(len(linear.design.free))),
        keep_hats=kept,
        keep_hat_errors=kept,
    )
    fixed, box = linear.fixed_maps(members.shape), table.bounding_box(members)
    pixels = first.problem.spectra.pixels(None if members.all() else ~members)._replace(fixed=fixed)

    def consume(index: Index, records: AnyArray) -> None:
        place = tuple(
            slice(b.start + i.start, b.start + i.stop) for b, i in zip(box, index, strict=True)
        )
        write(model, linear, place, records, job.fixed if fixed is None else fixed[place])

    stream(fit_map(job, pixels.at(box)), consume, run)


def result_of(model: Any, only_current: bool = False) -> Result:
    """Of the whole map, or of the current pixel alone, which costs no copy of the maps."""
    if not model._fitted_as:
        raise ValueError("The model has not been fitted. Call fit or multifit first.")
    if not table.is_current(model):
        raise ValueError(_CHANGED)
    prepared, box = model._preparer.whole_map(), table.current_box(model) if only_current else ()
    linear = prepared.linear
    present = [edge.intensity for edge in linear.edges] + [c.amount for c in linear.references]
    chosen = np.array([table.tabled(model).index(parameter) for parameter in present], int)
    maps = [coefficients.map for coefficients, _ in linear.hat_slices]
    in_memory = all(m is not None and not isinstance(m, np.memmap) for m in maps)
    records = selected(table.read(model, box), chosen, 1.0, linear.design.hat_count * in_memory)
    for k, parameter in enumerate(present):
        found, stored = records["values"][..., k], stored_values(parameter)[box]
        # An edge that is off in a pixel has 0 in the table, whatever its map holds.
        if np.any((found != 0) & (np.abs(stored - found) > 1e-9 * np.abs(found))):
            raise ValueError(_CHANGED)
    if maps and in_memory:
        records["hats"] = np.concatenate(
            [np.where(m["is_set"][box][..., None], m["values"][box], np.nan) for m in maps], axis=-1
        )
        records["hats"][records["status"] != Status.FITTED] = np.nan
    if only_current:
        return Result(records.ravel(), prepared.description, [], inputs=model._inputs)
    source = None
    if len(list(groups(model, list(model), records.shape))) == 1:
        skipped = records["status"][..., None] == Status.SKIPPED
        source = Source(
            prepared.job,
            linear.roles,
            prepared.problem.pixels._replace(skip=skipped),
            quantities(prepared.description.settings),
        )
    return Result(
        records, prepared.description, prepared.problem.spectra.axes, source, model._inputs
    )
