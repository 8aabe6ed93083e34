"""Ask the spectra whether they hold the elements that were named, and no others."""

import math
from collections.abc import Mapping, Sequence
from dataclasses import dataclass, replace

import numpy as np

from hyperspy_bethe._arrays import Bools, Floats
from hyperspy_bethe._checks import is_auto
from hyperspy_bethe._data.elements import by_edge
from hyperspy_bethe._data.options import Options
from hyperspy_bethe._detector.measurement import Measurement
from hyperspy_bethe._diagnostics.codes import Code
from hyperspy_bethe._diagnostics.record import Diagnostic
from hyperspy_bethe._physics.kinematics import Microscope
from hyperspy_bethe._spec.edge import Edge
from hyperspy_bethe._spec.grid import Grid
from hyperspy_bethe._spec.terms import checksum
from hyperspy_bethe._survey.edges import table
from hyperspy_bethe._survey.edges.shells import is_major
from hyperspy_bethe._survey.model.observed import FEWEST_CHANNELS, observe
from hyperspy_bethe._survey.model.scattering import LowLoss

from .model import Model
from .naming import Unnamed, Verdict, verdict
from .particles import Particle, particles
from .templates import Conditions

#: An edge that the search cannot model disturbs this many eV.
_DISTURBED_WIDTH = 120.0
#: Onsets that are given further than this many eV from the table's say that the axis is off.
_FAR_SHIFT = 15.0
#: The verdicts on this many spectra are kept, since people fit the same ones again and again.
_KEPT_VERDICTS = 32
_verdicts: dict[object, Verdict] = {}
#: A map of up to this many values is searched in full for particles, which takes a few seconds.
_MOST_VALUES_SEARCHED = 2**28

ONLY_SAMPLE_SEARCHED = Code.ONLY_SAMPLE_SEARCHED(
    "The map is so large that only a sample of it was searched for edges, which can miss a small "
    "particle. Crop the map around one to have it searched."
)


def conditions_of(measurement: Measurement, microscope: Microscope) -> Conditions:
    """Return the microscope and the low loss in the form that the search's templates take.

    The low loss is taken about its axis's zero: an error of that is left to the search.
    """
    if measurement.spectra.low_loss is None:
        return Conditions(microscope)
    counts = np.nan_to_num(measurement.low_loss)
    low_loss = LowLoss(counts / counts.sum(), measurement.frame.zero) if counts.sum() > 0 else None
    return Conditions(microscope, low_loss)


def is_searched_whole(measurement: Measurement) -> bool:
    """Say whether the map is small enough for all its pixels to be searched for particles."""
    return math.prod(measurement.pixels.counts.shape) <= _MOST_VALUES_SEARCHED


def particles_of(measurement: Measurement, used: Bools, whole: bool) -> list[Particle]:
    """Return the particles in the sample's patches, or in the `whole` map if not too large."""
    counts, skip = measurement.pixels.counts, measurement.pixels.skip
    screen = measurement.screen
    if screen and measurement.pixels.variance is not None:  # Its limits need that variance.
        screen = screen.for_means()
    if not (whole and is_searched_whole(measurement)):
        screen = None
        counts, skip = np.concatenate([part.counts for part in measurement.sample.patches]), None
    skip = None if skip is None else np.asarray(skip[..., 0])
    found = particles(counts, measurement.frame.grid.energy, used, skip, screen)
    return [particle for particle in found if np.isfinite(particle.mean[used]).all()]


@dataclass(frozen=True, eq=False)
class _Judge:
    """Gives verdicts on spectra that share their channels, conditions and named elements."""

    grid: Grid
    used: Bools
    conditions: Conditions
    named: frozenset[str]

    def of(self, spectrum: Floats, questioned: Sequence[str], others: bool) -> Verdict:
        """Return a spectrum's verdict, from a cache if possible. It is empty if the fit fails."""
        low_loss = self.conditions.low_loss and self.conditions.low_loss.counts
        arrays = spectrum[self.used], self.grid.energy[self.used], low_loss
        sums = tuple(None if array is None else checksum(array) for array in arrays)
        key = sums, self.conditions.microscope, self.named, tuple(questioned), others
        if (found := _verdicts.get(key)) is None:
            try:
                with np.errstate(all="ignore"):
                    observed = observe(spectrum, self.grid, self.used)
                    empty = Model.empty(observed, self.conditions, self.named)
                    found = verdict(empty, questioned, others)
            except (np.linalg.LinAlgError, ValueError):  # Such as vacuum. The fit will say so.
                return Verdict()
            if len(_verdicts) >= _KEPT_VERDICTS:
                _verdicts.clear()
            _verdicts[key] = found
        return found


def check_named_elements(
    edges: Sequence[Edge],
    measurement: Measurement,
    fitted: Bools,
    options: Options,
    displacement: float,
) -> Verdict:
    """Return which named elements the data do not show, and which unnamed ones they do.

    An element that the mean lacks still counts as shown if a particle shows it. The `edges` are at
    their tabulated onsets, and the axis is `displacement` eV too high.
    """
    displacement = _given_displacement(edges, options, displacement)
    grid, sample = measurement.frame.grid, measurement.sample
    grid = replace(grid, offset=grid.offset - displacement)
    used = fitted & (grid.energy >= table.LOWEST) & (grid.energy <= table.HIGHEST)
    sought = [edge for edge in edges if _can_be_sought(edge, grid.energy[used])]
    if not sought:
        return Verdict(displacement=displacement)
    named, questioned = (
        frozenset(e.element for e in edges),
        sorted({e.element for e in sought if e.onset > grid.energy[used][0]}),
    )
    judge = _Judge(grid, used, conditions_of(measurement, edges[0].microscope), named)
    if not (options.is_local and questioned):  # The other fits take every named element on trust.
        return judge.of(sample.mean, [], False)._replace(displacement=displacement)

    found = judge.of(sample.mean, questioned, options.references is None)
    if found.unseen and (rest := named - {*found.unseen}) and not found.unnamed:
        # The others then lie exactly where they would if those had not been named.
        found = found._replace(shifts=replace(judge, named=rest).of(sample.mean, [], False).shifts)
    if (found.unseen or found.doubtful) and sample.count > 1:
        for particle in particles_of(measurement, used, whole=bool(found.unseen)):
            if wanting := [*found.unseen, *found.doubtful]:
                own = judge.of(particle.mean, wanting, False)
                shown = set(wanting) - {*own.unseen, *own.doubtful}
                shifts = {name: s for name, s in own.shifts.items() if name.split("_")[0] in shown}
                found = found.without(shown)._replace(shifts={**found.shifts, **shifts})
    # With no edge at all, there is nothing that they could move.
    found = found.as_doubtful(_insisted_on(edges, options) if named - {*found.unseen} else named)
    others = [edge.onset for edge in edges if edge.element not in questioned]
    unnamed = [
        own._replace(onset=own.onset + displacement)
        for own in found.unnamed
        if all(abs(own.onset - onset) > _DISTURBED_WIDTH for onset in others)
    ]
    return found._replace(unnamed=tuple(unnamed), displacement=displacement)


def _given_displacement(edges: Sequence[Edge], options: Options, known: float) -> float:
    """Return the median shift in eV of the user's onsets if far from `known`, or else `known`."""
    given = by_edge("onsets", options.onsets, (edge.name for edge in edges))
    shifts = [
        given[edge.name][1] - edge.onset
        for edge in edges
        if edge.name in given and not is_auto(given[edge.name][1])
    ]
    return (
        float(np.median(shifts))
        if shifts and abs(np.median(shifts) - known) > _FAR_SHIFT
        else known
    )


def _can_be_sought(edge: Edge, energy: Floats) -> bool:
    """Say whether an edge is major, is in the table, and starts well before `energy` ends."""
    listed = edge.subshell in {s.name for s in table.subshells_of(edge.element)}
    covered = np.sum(energy > edge.onset) >= FEWEST_CHANNELS
    return bool(is_major(edge) and listed and covered)


def _insisted_on(edges: Sequence[Edge], options: Options) -> set[str]:
    """Return the elements for which the user gave an onset, a step or a window by name.

    A window of no width does not count.
    """

    def given(name: str) -> Mapping[str, object]:
        matched = by_edge(name, getattr(options, name), (edge.name for edge in edges))
        return {edge: value for edge, (_, value) in matched.items() if not is_auto(value)}

    widths = given("fine_structure_width")
    names = (*given("onsets"), *given("fine_structure_step"), *widths)
    return {name.split("_")[0] for name in names if widths.get(name) != 0}


def unnamed_warning(found: Unnamed, axis_uncertain: bool) -> Diagnostic:
    """Return the warning that an element was not named, or that another was named in its place."""
    edge = f"{found.edge} at {found.onset:.0f} eV"
    if not found.instead:
        return Code.ELEMENT_UNNAMED(
            f"The spectra hold an edge that the model lacks, most likely {edge}. It can bias the "
            f"edges near it. Add {found.element} to the elements.",
            found.element,
            edge=found.edge,
            onset=found.onset,
            margin=found.margin,
        )
    wrong = " and ".join(found.instead)
    start = "If the axis is right, what" if axis_uncertain else "What"
    return Code.ELEMENT_MISNAMED(
        f"{start} was fitted as {wrong} is better explained by {edge}, so that abundance is wrong. "
        f"Name {found.element} in place of {wrong}, or see what identify finds.",
        found.element,
        edge=found.edge,
        onset=found.onset,
        instead_of=list(found.instead),
    )
