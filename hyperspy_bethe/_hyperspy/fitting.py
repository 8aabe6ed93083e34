"""Fit a model's pixels, one or all, and fit again the hats that were not kept."""

from dataclasses import replace
from pathlib import Path
from typing import TYPE_CHECKING

import numpy as np

from hyperspy_bethe._arrays import AnyArray, Bools
from hyperspy_bethe._chunks.compute import Index, Run, stream
from hyperspy_bethe._chunks.threads import one_blas_thread
from hyperspy_bethe._readout.map_fit import fit_map, records_of
from hyperspy_bethe._readout.readout import blocks_of
from hyperspy_bethe._solver.block import fit_block
from hyperspy_bethe._spec.assembly import Assembly, assemble
from hyperspy_bethe._spec.records import Status
from hyperspy_bethe._spec.terms import Amount
from hyperspy_bethe._survey.fit_setup import FitSetup

from . import table
from .adapter import Reading, read_for_fit
from .base import Coefficients, bounding_box, current_box, stored_values
from .edge import BetheEdge
from .states import current_state, groups
from .storing import keep_maps, write

if TYPE_CHECKING:
    from .model import BetheModel


def fit_pixel(model: "BetheModel") -> Status:
    """Fit the current pixel, with the fixed parameters at their current values."""
    others = table.standing(model)
    others[current_box(model)] = False
    if not others.any():  # Otherwise they need the discrepancy to stay as it is.
        model._preparer.measure(model._skip)
    reading, setup = model._preparer.prepare(current_state(model), model._skip)
    assembly, records = setup.assembly, _current_records(model, setup)
    table.make_current(model)
    model._preparer.last_skip = model._skip
    known = assembly.known_values()
    write(model, reading, assembly, current_box(model), records, known, current=True)
    model.fetch_stored_values()
    return Status(records["status"].item())


def _current_records(model: "BetheModel", setup: FitSetup) -> AnyArray:
    """Fit the current pixel, and return its record with the hats and their errors."""
    pixel = setup.measurement.spectra.pixels().at(current_box(model)).loaded()
    known = setup.assembly.known_values()
    job = replace(setup.job, fixed=known, keep_hats=True, keep_hat_errors=True)
    with one_blas_thread():
        return fit_block(job, pixel)


def free_hats(reading: Reading, assembly: Assembly) -> dict[Amount, Coefficients]:
    """Return the coefficients of each edge whose hats are fitted, by their amount."""
    parameters = ((amount, reading.parameters[amount]) for amount in assembly.hats)
    return {amount: p for amount, p in parameters if isinstance(p, Coefficients)}


def _not_kept(edges: list[BetheEdge]) -> bool:
    """Return whether any of these edges has free coefficients without a map."""
    return any(e.fine_structure_coeff.map is None and e.fine_structure_coeff.free for e in edges)


def _check_hats_known(model: "BetheModel", edges: list[BetheEdge]) -> None:
    """Raise if the hats of one of these edges are needed in every pixel, but have no map.

    Coefficients without a map hold those of the current pixel, which suit no other.
    """
    for edge in edges:
        hats = edge.fine_structure_coeff
        used = edge.active and edge._window and np.any(hats.value)
        if used and hats.map is None and model._channels.size > 1:
            raise ValueError(
                f"This needs the fine structure of {edge.name} in every pixel, which was not kept. "
                "With it free, call multifit(keep_fine_structure=True) first."
            )


def recall_hats(model: "BetheModel") -> None:
    """Fit the current pixel's hats again if their map was not kept."""
    if not (_not_kept(model._bethe_edges) and table.is_current(model)):
        return
    reading, setup = model._preparer.prepare(current_state(model), model._skip, raising=False)
    records = _current_records(model, setup)
    for amount, coefficients in free_hats(reading, setup.assembly).items():
        if coefficients.map is None:
            place = setup.assembly.hats[amount]
            coefficients.std = tuple(records["hat_errors"].ravel()[place])
            coefficients.value = tuple(records["hats"].ravel()[place])


def hats_of(model: "BetheModel", edges: list[BetheEdge]) -> dict[Coefficients, AnyArray]:
    """Return each edge's coefficients in every pixel, fitted again lazily if they were not kept."""
    again = {}
    if _not_kept(edges) and table.is_current(model, ()):
        reading, setup = model._preparer.whole_map()
        hats = fit_map(replace(setup.job, keep_hats=True), setup.measurement.pixels)["hats"]
        again = {
            coefficients: hats[..., setup.assembly.hats[amount]]
            for amount, coefficients in free_hats(reading, setup.assembly).items()
            if coefficients.map is None
        }
    _check_hats_known(model, [e for e in edges if e.fine_structure_coeff not in again])
    return {
        p: again[p] if p in again else stored_values(p, np.nan if p.free else None)
        for p in (edge.fine_structure_coeff for edge in edges)
    }


def fit_all(model: "BetheModel", skip: Bools | None, keep: bool | Path | None, run: Run) -> None:
    """Fit every pixel that `skip` does not mask, and write the results into the model's maps.

    Pixels are fitted in groups that share a `State`. `keep` says where the hats go, as in
    `keep_maps`.
    """
    _check_hats_known(model, [e for e in model._bethe_edges if not e.fine_structure_coeff.free])
    shape = model._channels.shape
    wanted = _with_discrepancy_for(model, np.ones(shape, bool) if skip is None else ~skip)
    model._preparer.last_skip = None if wanted.all() else ~wanted
    found = [(state, members & wanted) for state, members in groups(list(model), shape)]
    found = [(state, members) for state, members in found if members.any()] or found[:1]
    # Weights and noise are the detector's, so the largest group settles them for all.
    state, members = found[0]
    reading, first = model._preparer.prepare(state, None if members.all() else ~members)
    assembled = [(reading, first.assembly)]
    for state, _ in found[1:]:
        reading = read_for_fit(model, state)
        assembled.append((reading, assemble(reading.spec)))
    for reading, assembly in assembled:
        keep_maps({a.term: p for a, p in free_hats(reading, assembly).items()}, keep, shape)
    table.make_current(model)
    run = run._replace(show_progressbar=False) if len(found) > 1 else run
    for (reading, assembly), (_, members) in zip(assembled, found, strict=True):
        _fit_group(model, first, reading, assembly, members, run)
    model.fetch_stored_values()


def _with_discrepancy_for(model: "BetheModel", wanted: Bools) -> Bools:
    """Measure the discrepancy for the `wanted` pixels, and return those that must then be fitted.

    All fitted pixels share it, so it stays as it is if only some of them are fitted again, and they
    are all fitted again if others join them.
    """
    if not model._preparer.discrepancies:
        return wanted
    standing = np.zeros_like(wanted) if wanted.all() else table.standing(model)
    if (standing & ~wanted).any() and not (wanted & ~standing).any():
        return wanted
    wanted = wanted | standing
    model._preparer.measure(None if wanted.all() else ~wanted)
    return wanted


def _fit_group(
    model: "BetheModel",
    first: FitSetup,
    reading: Reading,
    assembly: Assembly,
    members: Bools,
    run: Run,
) -> None:
    """Fit and store the pixels `members`, with their own design and the noise of `first`."""
    kept = any(p.map is not None for p in free_hats(reading, assembly).values())
    job = replace(
        first.job,
        design=assembly.design,
        fixed=assembly.known_values(),
        sharing=assembly.sharing(),
        keep_hats=kept,
        keep_hat_errors=kept,
    ).reporting_all()
    known, box = reading.known_maps(assembly, members.shape), bounding_box(members)
    pixels = first.measurement.spectra.pixels(None if members.all() else ~members)._replace(
        fixed=known
    )

    def consume(index: Index, records: AnyArray) -> None:
        place = tuple(
            slice(b.start + i.start, b.start + i.stop) for b, i in zip(box, index, strict=True)
        )
        here = job.fixed if known is None else known[place]
        write(model, reading, assembly, place, records, here)

    blocks = blocks_of(replace(first, assembly=assembly), job, pixels.at(box), run.num_workers)
    stream(records_of(blocks), consume, run)
