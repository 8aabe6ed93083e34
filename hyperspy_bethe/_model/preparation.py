"""Turn a model into a calibrated job, and keep that for as long as it holds."""

import warnings
import zlib
from dataclasses import dataclass, replace
from typing import Any

import numpy as np

from .._arrays import AnyArray, Bools, Floats
from .._fitting.job import Job
from .._fitting.noise import Noise
from .._inputs.spectra import Spectra
from .._mapping.chunks import is_lazy
from .._mapping.threads import one_blas_thread
from .._results.description import Description, describe
from .._setup.problem import Problem, make_frame, surveyed
from .linear import Linear, State, groups, linearise
from .table import signature


@dataclass(frozen=True, eq=False)
class Prepared:
    linear: Linear
    problem: Problem
    job: Job
    description: Description


class Preparer:
    """Fitting pixel after pixel then costs neither a new calibration nor a new read from disk."""

    def __init__(self, model: Any) -> None:
        self._model = model
        #: The mask of the last fit.
        self.last_skip: Bools | None = None
        self._last: tuple[Any, Prepared] | None = None
        self._surveyed: tuple[Any, Problem] | None = None

    @property
    def noise(self) -> Noise:
        """That of the last fit, or of counted electrons before any."""
        return self._last[1].job.noise if self._last else Noise(self._model._choices["gain"] or 1.0)

    def prepare(self, state: State, skip: Bools | None, warn: bool = True) -> Prepared:
        model = self._model
        spectra = model._spectra()
        with one_blas_thread():
            linear = linearise(model, state, make_frame(spectra))
            problem = self._problem(spectra, skip, linear.fixed_maps(spectra.shape))
            sample, design = problem.survey.sample, linear.design
            typical = linear.fixed_values()
            if sample.fixed is not None:
                typical = np.nan_to_num(sample.fixed).mean(axis=0)
            arrays = [*sample, problem.survey.mean, problem.low_loss, typical]
            arrays += [design.rows, design.limits, *vars(design.free).values()]
            key = signature(model), _checksums([*arrays, *vars(design.fixed).values()])
            if self._last and self._last[0] == key:
                return replace(self._last[1], linear=linear, problem=problem)
            job = problem.job(design, model._choices, typical)
            description = describe(
                model._current_choices(),
                problem,
                job,
                linear.roles,
                [edge._edge for edge in linear.edges],
                [reference.name for reference in linear.references],
                linear.in_range,
            )
        self._last = key, Prepared(linear, problem, job, description)
        for warning in description.settings["warnings"]:
            if warn and warning not in model._choices["warnings"]:
                warnings.warn(warning, stacklevel=4)
        return self._last[1]

    def whole_map(self) -> Prepared:
        """The set-up with every component that is on in any pixel."""
        model = self._model
        commonest = next(groups(model, list(model), model._channels.shape))[0]
        anywhere = tuple(
            c
            for c in model
            if (c._active_array.any() if c.active_is_multidimensional else c.active)
        )
        return self.prepare(State(anywhere, commonest.values), self.last_skip, warn=False)

    def _problem(self, spectra: Spectra, skip: Bools | None, fixed: Floats | None) -> Problem:
        """Only lazy data keep their survey: data in memory can change unnoticed."""
        if not is_lazy(spectra.counts):
            return surveyed(spectra, skip, fixed)
        model = self._model
        signals = [model.signal, model.low_loss, model.signal.get_noise_variance()]
        arrays = [s.data if hasattr(s, "axes_manager") else s for s in signals]
        key = signature(model), _checksums([*arrays, skip, fixed])
        if self._surveyed is None or self._surveyed[0] != key:
            self._surveyed = key, surveyed(spectra, skip, fixed)
        return self._surveyed[1]


def _checksums(arrays: list[AnyArray]) -> list[Any]:
    """A dask array's name stands for its values."""
    return [
        a if a is None else a.name if is_lazy(a) else zlib.crc32(np.ascontiguousarray(a).data)
        for a in arrays
    ]
