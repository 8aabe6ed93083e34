"""Fit a model with the map fitter, and write what it finds into the parameters' maps."""

import json
import warnings
import zlib
from dataclasses import dataclass, replace
from pathlib import Path
from typing import Any

import numpy as np

from .._arrays import AnyArray, Bools, Floats
from .._fitting.block import fit_block
from .._fitting.job import Job, Pixels
from .._fitting.noise import Noise
from .._fitting.records import Flag, Status, blank, record_type
from .._inputs.spectra import Spectra
from .._mapping.chunks import is_lazy
from .._mapping.fit import Index, Run, fit_map, stream
from .._mapping.threads import one_blas_thread
from .._results.description import Description, describe
from .._results.result import Result
from .._results.source import Source
from .._results.table import table_width, to_records, to_table
from .._setup.problem import Problem, surveyed
from .base import stored_values
from .edge import BetheEdge
from .linear import Linear, State, current_state, groups, linearise
from .smooth import BetheReference


@dataclass(frozen=True, eq=False)
class Prepared:
    linear: Linear
    problem: Problem
    job: Job
    description: Description
    #: Differs if the job would.
    key: Any


class Fitter:
    """The model's `_table` holds a result's records, for the set-up that `_fitted_as` describes."""

    def __init__(self, model: Any) -> None:
        self.model = model
        self._last: Prepared | None = None
        self._surveyed: tuple[Any, Problem] | None = None

    @property
    def noise(self) -> Noise:
        """That of the last fit, or of counted electrons before any."""
        return self._last.job.noise if self._last else Noise(self.model._choices["gain"] or 1.0)

    def prepare(self, state: State, skip: Bools | None, warn: bool = True) -> Prepared:
        model = self.model
        spectra = model._spectra()
        with one_blas_thread():
            linear = linearise(model, state, model._frame())
            fixed = linear.fixed_values(spectra.shape) if self._varies(linear) else None
            problem = self._problem(spectra, skip, fixed)
            sample, design = problem.survey.sample, linear.design
            typical = (
                linear.fixed_values() if fixed is None else np.nan_to_num(sample.fixed).mean(axis=0)
            )
            arrays = [
                *sample,
                problem.survey.mean,
                problem.low_loss,
                typical,
                design.rows,
                design.limits,
            ]
            arrays += [
                design.free.plain,
                design.free.scattered,
                design.fixed.plain,
                design.fixed.scattered,
            ]
            key = (
                self.signature(),
                [zlib.crc32(np.ascontiguousarray(a)) for a in arrays if a is not None],
            )
            if self._last and self._last.key == key:
                return replace(self._last, linear=linear, problem=problem)
            job = problem.job(design, model._choices, typical)
            edges = [edge._edge for edge in linear.edges]
            names = [reference.name for reference in linear.references]
            description = describe(
                model._current_choices(), problem, job, linear.roles, edges, names, linear.in_range
            )
        self._last = Prepared(linear, problem, job, description, key)
        for warning in (
            description.settings["warnings"][len(model._choices["warnings"]) :] if warn else ()
        ):
            warnings.warn(warning, stacklevel=4)
        return self._last

    @staticmethod
    def _varies(linear: Linear) -> bool:
        stored = [stored_values(slot.parameter) for slot, value in linear.known if value is None]
        current = [slot.parameter.value for slot, value in linear.known if value is None]
        return any(np.any(values != value) for values, value in zip(stored, current, strict=True))

    def _problem(self, spectra: Spectra, skip: Bools | None, fixed: Floats | None) -> Problem:
        """Data in memory can change unnoticed, and are quick to survey again; lazy data are neither."""
        arrays = [a for a in spectra.pixels(skip)._replace(fixed=fixed) if a is not None]
        if not is_lazy(spectra.counts):
            return surveyed(spectra, skip, fixed)
        arrays += [spectra.low_loss.counts] if spectra.low_loss else []
        signals = [self.model.signal, self.model.low_loss, self.model.signal.get_noise_variance()]
        key = [s.data.name for s in signals if is_lazy(getattr(s, "data", None))]
        key += [
            zlib.crc32(np.ascontiguousarray(a)) if not is_lazy(a) and all(a.strides) else a.shape
            for a in arrays
        ]
        key += [signals[2]] if np.isscalar(signals[2]) else []
        if self._surveyed is None or self._surveyed[0] != key:
            self._surveyed = key, surveyed(spectra, skip, fixed)
        return self._surveyed[1]

    def signature(self) -> str:
        """Changes whenever earlier pixels' fits stop belonging with new ones."""
        model = self.model
        components = [
            [c.name, c.convolved, [bool(p.free) for p in c.parameters], getattr(c, "_state", "")]
            for c in model
            if c.active_is_multidimensional or c.active
        ]
        choices = [
            model._choices[key] for key in ("method", "loss_function", "gain", "correlation")
        ]
        tables = [
            zlib.crc32(c._whitelist["_tables"][1].tobytes())
            for c in model
            if isinstance(c, BetheEdge)
        ]
        return json.dumps(
            [
                components,
                choices,
                tables,
                model.convolved,
                zlib.crc32(model._channel_switches.tobytes()),
            ]
        )

    def _reported(self) -> list[Any]:
        """The parameters in the table: the abundances of edges, then the amounts of references."""
        edges = [edge.intensity for edge in self.model.edges if isinstance(edge, BetheEdge)]
        return edges + [c.amount for c in self.model if isinstance(c, BetheReference)]

    def _start(self, shape: tuple[int, ...]) -> None:
        model, dtype = self.model, record_type(len(self._reported()))
        size = (*shape, table_width(dtype))
        if model._fitted_as != self.signature() or model._table.size != np.prod(size):
            empty = np.zeros(1, dtype)
            blank(empty, slice(None), Status.SKIPPED)
            model._table, model._fitted_as = (
                np.broadcast_to(to_table(empty)[0], size),
                self.signature(),
            )

    def is_current(self) -> bool:
        return bool(self.model._fitted_as == self.signature())

    def fit_pixel(self) -> AnyArray:
        """Fit the current pixel with the current fixed values, and return its record."""
        model = self.model
        prepared = self.prepare(current_state(model), model._skip)
        box = _box_at(model.axes_manager.indices[::-1] or (0,))
        records, fixed = self._refit(prepared, box)
        self._start(prepared.problem.spectra.shape)
        self._write(prepared.linear, box, records, fixed)
        model.fetch_stored_values()
        self._show_hats(prepared.linear, records)
        return records.ravel()[0]

    def _refit(self, prepared: Prepared, box: Index) -> tuple[AnyArray, Floats]:
        pixel = Pixels(
            *(a if a is None else np.asarray(a) for a in prepared.problem.pixels.at(box)[:3])
        )
        fixed = prepared.linear.fixed_values()
        with one_blas_thread():
            return fit_block(
                replace(prepared.job, fixed=fixed, keep_hats=True, keep_hat_errors=True), pixel
            ), fixed

    def recall_hats(self) -> None:
        """Fit the current pixel's hats again if their map was not kept."""
        model = self.model
        if all(
            e.fine_structure_coeff.map is not None or not e.fine_structure_coeff.free
            for e in model._bethe_edges
        ):
            return
        if self.is_current():
            prepared = self.prepare(current_state(model), model._skip, warn=False)
            self._show_hats(
                prepared.linear,
                self._refit(prepared, _box_at(model.axes_manager.indices[::-1] or (0,)))[0],
            )

    @staticmethod
    def _show_hats(linear: Linear, records: AnyArray) -> None:
        for coefficients, hats in _hat_slices(linear):
            if coefficients.map is None:
                coefficients.std = tuple(records["hat_errors"].ravel()[hats])
                coefficients.value = tuple(records["hats"].ravel()[hats])

    def fit_map(self, skip: Bools | None, keep: bool | Path | None, run: Run) -> None:
        model = self.model
        shape = model.axes_manager._navigation_shape_in_array or (1,)
        wanted = np.ones(shape, bool) if skip is None else ~skip
        found = [(state, members & wanted) for state, members in groups(model, list(model), shape)]
        found = [(state, members) for state, members in found if members.any()] or found[:1]
        # Weights and noise are the detector's, so the largest group settles them for all.
        first = self.prepare(found[0][0], None if found[0][1].all() else ~found[0][1])
        linears = [
            first.linear,
            *(linearise(model, state, model._frame()) for state, _ in found[1:]),
        ]
        for linear in linears:
            _keep_maps(linear, keep, shape)
        self._start(shape)
        for linear, (_, members) in zip(linears, found, strict=True):
            self._fit_group(
                first,
                linear,
                members,
                run if len(found) == 1 else run._replace(show_progressbar=False),
            )
        model.fetch_stored_values()

    def _fit_group(self, first: Prepared, linear: Linear, members: Bools, run: Run) -> None:
        kept = any(coefficients.map is not None for coefficients, _ in _hat_slices(linear))
        job = replace(
            first.job,
            design=linear.design,
            fixed=linear.fixed_values(),
            reported=tuple(range(len(linear.design.free))),
            keep_hats=kept,
            keep_hat_errors=kept,
        )
        fixed = linear.fixed_values(members.shape) if self._varies(linear) else None
        pixels = first.problem.spectra.pixels(None if members.all() else ~members)._replace(
            fixed=fixed
        )
        box = tuple(slice(int(i.min()), int(i.max()) + 1) for i in np.nonzero(members))

        def write(index: Index, records: AnyArray) -> None:
            place = tuple(
                slice(b.start + i.start, b.start + i.stop) for b, i in zip(box, index, strict=True)
            )
            self._write(linear, place, records, job.fixed if fixed is None else fixed[place])

        stream(fit_map(job, pixels.at(box)), write, run)

    def _write(self, linear: Linear, box: Index, records: AnyArray, fixed: Floats) -> None:
        model, ties = self.model, linear.ties
        done = records["status"] != Status.SKIPPED
        # Slices are views and quick; a mask is needed only where pixels were skipped.
        where: Any = ... if done.all() else done
        amounts = records["values"] @ ties.matrix.T
        amounts[..., list(ties.fixed)] += fixed
        q = ties.matrix.shape[1]
        square = np.zeros((q, q), int)
        square[np.tril_indices(q)] = np.arange(q * (q + 1) // 2)
        # Each term follows at most one unknown.
        unknown, slope = np.abs(ties.matrix).argmax(axis=1), ties.matrix.sum(axis=1)

        def covariance(a: AnyArray, b: AnyArray) -> Floats:
            return (
                slope[a]
                * slope[b]
                * records["covariance"][..., np.maximum(square, square.T)[unknown[a], unknown[b]]]
            )

        def put(parameter: Any, values: AnyArray, errors: AnyArray) -> None:
            if parameter.map is not None:
                block = parameter.map[box]
                block["values"][where], block["std"][where] = values[where], errors[where]
                block["is_set"][where] = True

        fitted = set()
        for slot in linear.slots:
            if slot.parameter and slope[slot.first]:
                terms = np.arange(slot.first, slot.stop) if len(slot.parameter) > 1 else slot.first
                put(slot.parameter, amounts[..., terms], np.sqrt(covariance(terms, terms)))
                fitted.add(slot.parameter)
        for coefficients, hats in _hat_slices(linear):
            if coefficients.map is not None:
                put(coefficients, records["hats"][..., hats], records["hat_errors"][..., hats])
            fitted.add(coefficients)
        for parameter in (p for slot in linear.slots for p in slot.component.parameters):
            if parameter not in fitted and parameter.map is not None:
                fitted.add(parameter)
                block = parameter.map[box]
                new = (
                    done
                    if records.size == 1
                    and box == _box_at(model.axes_manager.indices[::-1] or (0,))
                    else done & ~block["is_set"]
                )
                block["values"][new], block["is_set"][new] = parameter.value, True
                block["std"][where] = np.nan

        terms = {slot.parameter: slot.first for slot in linear.slots}
        chosen = np.array([terms.get(parameter, -1) for parameter in self._reported()], int)
        a, b = np.tril_indices(chosen.size)
        summary = np.zeros(records.shape, record_type(chosen.size))
        for name in ("chisq", "thickness", "channels", "parameters", "status"):
            summary[name] = records[name]
        summary["values"] = amounts[..., chosen] * (chosen >= 0)
        summary["covariance"] = covariance(chosen[a], chosen[b]) * (
            (chosen[a] >= 0) & (chosen[b] >= 0)
        )
        at_bound = np.any((summary["values"] == 0) & (chosen >= 0) & (slope[chosen] != 0), axis=-1)
        summary["flags"] = records["flags"] & ~np.uint8(Flag.AT_BOUND) | at_bound * np.uint8(
            Flag.AT_BOUND
        )
        model._table.reshape((*model._channels.shape, -1))[box][where] = to_table(summary)[where]
        for target, name in (
            (model.chisq.data, "chisq"),
            (model.dof.data, "parameters"),
            (model._channels, "channels"),
        ):
            target[box][where] = records[name][where]

    def hats(self, edges: list[BetheEdge]) -> list[AnyArray]:
        """Each edge's coefficients for every pixel, fitted again, lazily, if they were not kept."""
        again: dict[Any, AnyArray] = {}
        if (
            any(e.fine_structure_coeff.map is None and e.fine_structure_coeff.free for e in edges)
            and self.is_current()
        ):
            prepared = self._whole()
            hats = fit_map(replace(prepared.job, keep_hats=True), prepared.problem.pixels)["hats"]
            again = {
                c: hats[..., part] for c, part in _hat_slices(prepared.linear) if c.map is None
            }
        parameters = [edge.fine_structure_coeff for edge in edges]
        return [
            again[p] if p in again else stored_values(p, np.nan if p.free else None)
            for p in parameters
        ]

    def _whole(self) -> Prepared:
        """The set-up of the pixels that were fitted, with every component that is on in any."""
        model = self.model
        shape = model._channels.shape
        state = next(groups(model, list(model), shape))[0]
        anywhere = tuple(
            c
            for c in model
            if (c._active_array.any() if c.active_is_multidimensional else c.active)
        )
        return self.prepare(State(anywhere, state.values), model._skip, warn=False)

    def result(self) -> Result:
        model = self.model
        if not model._fitted_as:
            raise ValueError("The model has not been fitted. Call fit or multifit first.")
        if not self.is_current():
            raise ValueError(
                "The model has changed since it was fitted. Call fit or multifit again."
            )
        prepared, shape = self._whole(), model._channels.shape
        linear, reported = prepared.linear, self._reported()
        stored = to_records(model._table.reshape((*shape, -1)), record_type(len(reported)))
        present = [edge.intensity for edge in linear.edges] + [c.amount for c in linear.references]
        chosen = np.array([reported.index(parameter) for parameter in present], int)
        maps = [coefficients.map for coefficients, _ in _hat_slices(linear)]
        in_memory = all(m is not None and not isinstance(m, np.memmap) for m in maps)
        records = np.zeros(shape, record_type(chosen.size, linear.design.hat_count * in_memory))
        for name in ("chisq", "thickness", "channels", "parameters", "status", "flags"):
            records[name] = stored[name]
        a, b = (chosen[k] for k in np.tril_indices(chosen.size))
        records["values"] = stored["values"][..., chosen]
        records["covariance"] = stored["covariance"][..., a * (a + 1) // 2 + b]
        if maps and in_memory:
            records["hats"] = np.concatenate([m["values"] for m in maps], axis=-1)
            records["hats"][stored["status"] != Status.FITTED] = np.nan
        source = None
        if len(list(groups(model, list(model), shape))) == 1:
            skipped = stored["status"] == Status.SKIPPED
            source = Source(
                prepared.job,
                linear.roles,
                prepared.problem.pixels._replace(skip=skipped[..., None]),
            )
        return Result(
            records, prepared.description, prepared.problem.spectra.axes, source, model._inputs
        )


def _box_at(index: tuple[int, ...]) -> Index:
    return tuple(slice(i, i + 1) for i in index)


def _hat_slices(linear: Linear) -> list[tuple[Any, slice]]:
    stops = np.cumsum([hats.count for hats in linear.design.hats], dtype=int)
    return [
        (edge.fine_structure_coeff, slice(stop - hats.count, stop))
        for edge, hats, stop in zip(linear.structured, linear.design.hats, stops, strict=True)
    ]


def _keep_maps(linear: Linear, keep: bool | Path | None, shape: tuple[int, ...]) -> None:
    """Allocate, drop or move to disk the maps of the coefficients; None leaves them as they are."""
    for edge in linear.structured if keep is not None else ():
        coefficients = edge.fine_structure_coeff
        coefficients.kept = bool(keep)
        if not isinstance(keep, Path):
            coefficients._create_array()
            continue
        path = (keep / f"{edge._edge.name}.npy").absolute()
        size = (len(coefficients),)
        dtype = np.dtype([("values", float, size), ("std", float, size), ("is_set", bool)])
        if str(getattr(coefficients.map, "filename", "")) != str(path):
            if path.exists():
                raise FileExistsError(
                    f"{path} exists. Name another folder for keep_fine_structure, or empty it."
                )
            keep.mkdir(parents=True, exist_ok=True)
            coefficients.map = np.lib.format.open_memmap(path, "w+", dtype, shape)
