"""What the search for elements needs of a signal: its mean, its channels and its conditions."""

from dataclasses import dataclass, replace
from typing import Any

import numpy as np

from .._arrays import Bools
from .._identify import table
from .._identify.observed import FEWEST_CHANNELS
from .._identify.templates import Conditions
from .._inputs import masks
from .._inputs.axes import Grid
from .._inputs.elements import Name
from .._inputs.options import Options
from .._inputs.spectra import checked_spectra
from .._physics.kinematics import Microscope
from .channels import live_channels
from .intake import take_in
from .plan import chosen_channels
from .presence import conditions_of
from .problem import Problem

#: What is assumed of a microscope that is not described, in keV and mrad.
_USUAL = {"beam_energy": 200.0, "convergence_angle": 20.0, "collection_angle": 40.0}
_UNITS = {"beam_energy": "keV", "convergence_angle": "mrad", "collection_angle": "mrad"}
#: A trace with a zero-loss peak is its own low loss up to this element's first edge. The plasmons
#: lie before it.
_END_OF_THE_LOW_LOSS = Name("Si")


@dataclass(frozen=True, eq=False)
class Subject:
    """The channels of `grid` that are `used`. That is the signal's, less any known offset."""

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
    if used.sum() < FEWEST_CHANNELS:
        raise ValueError(
            f"Only {used.sum()} channels above {table.LOWEST:g} eV hold data, too few to show an "
            f"edge. The axis runs from {grid.offset:g} to {grid.last:g} eV. Pass the core loss."
        )
    return Subject(problem, grid, used, conditions_of(problem, microscope), notes)


def _microscope(metadata: Any, options: Options) -> tuple[Microscope, tuple[str, ...]]:
    optics = options.optics(metadata)
    missing: dict[str, Any] = {name: _USUAL[name] for name, v in optics.items() if v is None}
    assumed = [f"{name} = {value:g} {_UNITS[name]}" for name, value in missing.items()]
    notes = (f"Assumed, since the metadata lack them: {', '.join(assumed)}.",) if missing else ()
    return replace(options, **missing).microscope(metadata), notes
