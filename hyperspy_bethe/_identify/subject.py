"""From a user's signal to what the search needs: a mean spectrum, its channels and its conditions."""

from dataclasses import dataclass, replace
from typing import Any

import numpy as np

from .._arrays import Bools, Floats
from .._inputs import masks
from .._inputs.axes import Grid, rebinned
from .._inputs.elements import Name
from .._inputs.options import Options
from .._inputs.spectra import checked_spectra
from .._physics.kinematics import Microscope
from .._setup.channels import live_channels
from .._setup.intake import take_in
from .._setup.plan import chosen_channels
from .._setup.problem import Problem
from . import table
from .templates import LOW_LOSS_BOUNDS, Conditions

#: What is assumed of a microscope that is not described, in keV and mrad.
_USUAL = {"beam_energy": 200.0, "convergence_angle": 20.0, "collection_angle": 40.0}
_UNITS = {"beam_energy": "keV", "convergence_angle": "mrad", "collection_angle": "mrad"}
#: A trace with a zero-loss peak is its own low loss up to this element's first edge. The plasmons
#: lie before it.
_END_OF_THE_LOW_LOSS = Name("Si")
#: With fewer channels than this, no edge can be told from its background.
_FEWEST_CHANNELS = 12


@dataclass(frozen=True, eq=False)
class Subject:
    """The channels of `grid` that are `used`. It is the signal's, less a known error of its zero."""

    problem: Problem
    grid: Grid
    used: Bools
    conditions: Conditions
    notes: tuple[str, ...] = ()


def subject_of(signal: Any, low_loss: Any, options: Options) -> Subject:
    spectra = checked_spectra(signal, low_loss, use_variance=False)
    grid, skip = spectra.grid, None
    microscope, notes = _microscope(signal.metadata, options)
    if options.navigation_mask is not None:
        skip = masks.navigation_mask(options.navigation_mask, spectra.shape, grid.size)
    used = chosen_channels(spectra, options)
    intake = take_in(spectra, skip, [_END_OF_THE_LOW_LOSS], options.exposure_ratio)
    problem = intake.problem
    if intake.own:
        grid = replace(grid, offset=grid.offset - intake.offset)
    used &= live_channels(problem.survey.mean, problem.survey.sample.counts)
    used &= (grid.energy >= table.LOWEST) & (np.arange(grid.size) >= intake.first)
    if used.sum() < _FEWEST_CHANNELS:
        raise ValueError(
            f"Only {used.sum()} channels above {table.LOWEST:g} eV hold data, too few to show an "
            f"edge. The axis runs from {grid.offset:g} to {grid.last:g} eV. Pass the core loss."
        )
    return Subject(problem, grid, used, conditions_of(problem, microscope), notes)


def conditions_of(problem: Problem, microscope: Microscope) -> Conditions:
    if problem.spectra.low_loss is None:
        return Conditions(microscope)
    return Conditions(microscope, _kernel(problem))


def _kernel(problem: Problem) -> Floats:
    """The low loss about its own peak: the axis's error is left to the search."""
    counts = np.nan_to_num(problem.low_loss)
    dispersion = problem.frame.grid.dispersion
    bounds = dispersion * (np.arange(counts.size + 1) - 0.5 - problem.frame.zero)
    kernel = rebinned(counts, bounds, LOW_LOSS_BOUNDS - 0.5).clip(0)
    return kernel / kernel.sum()


def _microscope(metadata: Any, options: Options) -> tuple[Microscope, tuple[str, ...]]:
    missing = {name: _USUAL[name] for name, v in options.optics(metadata).items() if v is None}
    assumed = [f"{name} = {value:g} {_UNITS[name]}" for name, value in missing.items()]
    notes = (f"Assumed, since the metadata lack them: {', '.join(assumed)}.",) if missing else ()
    return replace(options, **missing).microscope(metadata), notes
