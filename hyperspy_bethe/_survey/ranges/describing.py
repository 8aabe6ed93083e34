"""Make one description of a fit of several energy ranges, from those of its parts."""

from collections.abc import Mapping, Sequence
from dataclasses import replace
from itertools import combinations
from typing import Any

import numpy as np
from scipy.linalg import block_diag

from hyperspy_bethe._checks import is_auto
from hyperspy_bethe._data.options import BY_EDGE
from hyperspy_bethe._data.ranges import range_names
from hyperspy_bethe._description.curves import Curves
from hyperspy_bethe._description.description import Description
from hyperspy_bethe._description.fine_structure import arch_name, replaced_name
from hyperspy_bethe._description.ranges import RangeSettings
from hyperspy_bethe._description.settings import NoiseSettings, Settings
from hyperspy_bethe._description.white_lines import probe_places
from hyperspy_bethe._detector.ranges.sampled import SampledRange
from hyperspy_bethe._detector.ranges.seam import mismatch_warnings, ranges_meet
from hyperspy_bethe._diagnostics.codes import Code
from hyperspy_bethe._diagnostics.record import Diagnostic, unique
from hyperspy_bethe._printing import phrased
from hyperspy_bethe._spec.shared_errors import SharedErrors
from hyperspy_bethe._survey.describing import with_window_warnings
from hyperspy_bethe._survey.edges.calibration import unused_warnings
from hyperspy_bethe._survey.edges.shells import quantifying_edges

from .combination import Combination, Share
from .parts import Part
from .weighing import PartValue, Weights, disagreements

#: These are made anew for all ranges together.
_OF_THE_WHOLE = (Code.NO_EDGE_IN_RANGE, Code.CALIBRATION_UNUSED, Code.CALIBRATION_OTHER_WINDOWS)

#: Ranges have one axis if their ends differ by less than this share of it, as drift makes them.
_SAME_AXIS = 0.04


def panels_of(ranges: Sequence[SampledRange], parts: Sequence[Part]) -> list[Part | SampledRange]:
    """Return what is drawn, ascending in energy: the parts, and the ranges that were not fitted."""
    idle = [r for r in ranges if not any(r in part.ranges for part in parts)]
    panels: list[Part | SampledRange] = [*parts, *idle]
    return sorted(panels, key=lambda p: (p.ranges[0] if isinstance(p, Part) else p).grid.offset)


def _settings(part: Part) -> Settings:
    return part.setup.description.settings


def _for_fine_structure(own: list[tuple[PartValue, float]]) -> PartValue:
    """Return the value whose part gives an edge's fine structure.

    That is the one with the narrowest hats, or else the one that counts most.
    """
    return min(own, key=lambda p: (_settings(p[0].part).edges[p[0].name].step or np.inf, -p[1]))[0]


def with_whole_sets(weights: Weights) -> Weights:
    """Return the weights with each element's standards last, and all taken from one part.

    That is the part that gives the element's fine structure.
    """
    every = {n for own in weights.values() for m, _ in own for n in _of_standards(m.part)}
    kept = {name: own for name, own in weights.items() if name not in every}
    for name, own in list(kept.items()):
        shown = _for_fine_structure(own) if own[0][0].edge else None
        for fit in _settings(shown.part).standards.values() if shown else ():
            if shown and fit.edge == name:
                for standard in fit.quantities:
                    place = _settings(shown.part).quantities.index(standard)
                    kept[standard] = [(shown._replace(name=standard, place=place, edge=None), 1.0)]
    return kept


def _of_standards(part: Part) -> list[str]:
    return [name for fit in _settings(part).standards.values() for name in fit.quantities]


def combination_of(parts: Sequence[Part], weights: Weights) -> Combination:
    """Return the recipe that combines the parts' records with these weights."""
    slopes = {part: np.zeros((len(_settings(part).quantities), len(weights))) for part in parts}
    hats, probes = [], []
    for column, own in enumerate(weights.values()):
        for measured, weight in own:
            slopes[measured.part][measured.place, column] = weight * measured.scale
        if own[0][0].edge:
            shown = _for_fine_structure(own)
            counts = _settings(shown.part).hat_counts
            if shown.name in counts:
                first = sum(list(counts.values())[: list(counts).index(shown.name)])
                place = slice(first, first + counts[shown.name])
                hats.append(Share(parts.index(shown.part), place, shown.scale))
            if own_probes := probe_places(_settings(shown.part)).get(shown.name):
                probes.append(Share(parts.index(shown.part), own_probes, shown.scale**2))
    has_shared = all(part.setup.description.shared for part in parts)
    return Combination(list(slopes.values()), hats, probes, has_shared)


def _on_one_axis(ranges: Sequence[SampledRange]) -> list[Diagnostic]:
    """Warn of ranges that cover nearly the same energies, as spectra of separate places do."""
    alike = {
        own.number
        for a, b in combinations(ranges, 2)
        if abs(a.grid.offset - b.grid.offset) + abs(a.grid.last - b.grid.last)
        < _SAME_AXIS * (a.grid.last - a.grid.offset)
        for own in (a, b)
    }
    if not alike:
        return []
    message = (
        f"{range_names(alike).capitalize()} have one energy axis, and were merged into one "
        "result as recordings of the same place. For a result of each, use "
        + phrased("hyperspy_bethe.batch.", "hyperspy-bethe batch.")
    )
    return [Code.RANGES_ON_ONE_AXIS(message, ranges=sorted(alike))]


def _shared_errors(parts: Sequence[Part], combination: Combination) -> SharedErrors | None:
    """Return the result's shared errors over all parts' phases, or None if a part has none.

    Ranges that hold the same edge err alike, so they share the cause of its error.
    """
    names = list(dict.fromkeys(name for part in parts for name in _settings(part).quantities))
    found, models = [], []
    for k, (part, slopes) in enumerate(zip(parts, combination.slopes, strict=True)):
        if (shared := part.setup.description.shared) is None:
            return None
        found.append(shared.mapped(slopes))
        # A fit that is not local has one more cause: its distance from the local one.
        causes = [*map(names.index, _settings(part).quantities), len(names) + k]
        models.append(
            found[-1].model @ np.eye(len(names) + len(parts))[causes[: shared.model.shape[-1]]]
        )
    return SharedErrors(
        block_diag(*(own.weights for own in found)),
        np.concatenate([own.local_noise for own in found]),
        np.concatenate([own.noise for own in found]),
        np.concatenate(models),
    )


def described(
    ranges: Sequence[SampledRange],
    parts: Sequence[Part],
    unit: SampledRange,
    weights: Weights,
    mix: Combination,
) -> Description:
    """Return the description of all ranges together, in the counts of the range `unit`."""
    panels, names = panels_of(ranges, parts), ranges[0].names
    shown = {name: _for_fine_structure(own) for name, own in weights.items() if own[0][0].edge}
    elements = quantifying_edges([m.edge for m in shown.values() if m.edge], names)
    diagnostics = _on_one_axis(ranges) + _mismatches(parts)
    diagnostics += _part_diagnostics(parts, weights, elements)
    diagnostics += [_why_idle(panel, ranges) for panel in panels if isinstance(panel, SampledRange)]
    diagnostics += [
        Code.NO_EDGE_IN_RANGE(
            f"{name.label} has no edge in any range, so it is not quantified.",
            name.label,
        )
        for name in names
        if not any(edge.startswith(name.edge) for edge in shown)
    ]
    standards = {
        element: fit
        for name, m in shown.items()
        for element, fit in _settings(m.part).standards.items()
        if fit.edge == name
    }
    of_standards = {name: shown[fit.edge] for fit in standards.values() for name in fit.quantities}
    of_standards |= {replaced_name(fit.edge): shown[fit.edge] for fit in standards.values()}
    arches = {arch_name(name): m for name, m in shown.items()}
    diagnostics += unused_warnings(ranges[0].options.calibration, list(elements.values()))
    own = _settings(parts[0])
    is_absolute = all(_settings(part).exposure_ratio for part in parts)
    ratio = (own.exposure_ratio or 0.0) * unit.over(parts[0].leader)
    settings = replace(
        own,
        elements=elements,
        edges={name: _settings(m.part).edges[name] for name, m in shown.items()},
        references=tuple(name for name in weights if name not in shown | of_standards),
        standards=standards,
        energy_range=(
            min(_settings(part).energy_range[0] for part in parts),
            max(_settings(part).energy_range[1] for part in parts),
        ),
        masked_ranges=tuple(gap for part in parts for gap in _settings(part).masked_ranges),
        exposure_ratio=ratio if is_absolute else None,
        exposure_contradicted=any(_settings(part).exposure_contradicted for part in parts),
        noise=_noise(parts[0]),
        diagnostics=unique([*diagnostics, *disagreements(weights)]),
        unseen=tuple(e for e, name in elements.items() if e in _settings(shown[name].part).unseen),
        model_errors={name: _model_error(weights[name]) for name in shown},
        cross_section_errors={
            name: _settings(m.part).cross_section_errors[name] for name, m in shown.items()
        },
        ranges=tuple(_range_settings(r, unit, panels, weights) for r in ranges),
        given_for_ranges=_as_given(ranges),
    )
    return replace(
        parts[0].setup.description,
        settings=with_window_warnings(settings),
        atomic={
            name: atomic[name]
            for name, m in (shown | of_standards | arches).items()
            if name in (atomic := m.part.setup.description.atomic)
        },
        shared=_shared_errors(parts, mix),
        panels=tuple(
            p.setup.description.mean
            if isinstance(p, Part)
            else Curves.unfitted(p.grid.energy, p.mean)
            for p in panels
        ),
    )


def _noise(part: Part) -> NoiseSettings:
    own = _settings(part).noise
    if part.noise is None:
        return own
    source: Any = "given" if part.leader.options.gain else "estimated"
    return NoiseSettings(source, part.noise.gain, own.correlation, part.noise.dark)


def _as_given(ranges: Sequence[SampledRange]) -> dict[str, Any]:
    """Return the options that each range resolves for itself, as the user gave them."""
    options = ranges[0].options
    names = (*BY_EDGE, "energy_range", "dark_offset", "gain", "correlation")
    given = {name: _plain(getattr(options, name)) for name in names}
    given["correlation"] = 0 if options.correlation == () else given["correlation"]
    ratios = [own.options.exposure_ratio for own in ranges]
    return given | {"exposure_ratio": _plain([r or 1 for r in ratios]) if any(ratios) else None}


def _plain(value: Any) -> Any:
    """Return an option's value as JSON can hold it, with None for "auto" and for infinities."""
    if isinstance(value, Mapping):
        return {str(key): _plain(item) for key, item in value.items() if not is_auto(item)}
    if isinstance(value, list | tuple):
        return tuple(map(_plain, value))
    value = value.item() if isinstance(value, np.generic) else value
    return None if value in ("auto", np.inf, -np.inf) else value


def _mismatches(parts: Sequence[Part]) -> list[Diagnostic]:
    """Warn of fitted ranges that do not match where they meet."""
    used = sorted((own for part in parts for own in part.ranges), key=lambda own: own.span)
    pairs = [pair for pair in combinations(used, 2) if ranges_meet(*pair)]
    return [text for pair in pairs for text in mismatch_warnings(*pair)]


def _model_error(own: list[tuple[PartValue, float]]) -> float | None:
    """Return the relative model's error of a weighted mean, whose parts are taken to err alike."""
    value = sum(weight * m.value for m, weight in own)
    error = sum(weight * np.sqrt(m.model) for m, weight in own)
    return float(error / value) if value > 0 and error else None


def _part_diagnostics(
    parts: Sequence[Part], weights: Weights, elements: dict[str, str]
) -> list[Diagnostic]:
    """Return the parts' diagnostics, each with its ranges unless all parts have it.

    Those on an edge or an element that another part gives are left out.
    """
    givers = {name: {m.part for m, _ in own} for name, own in weights.items()}
    givers |= {element: givers[edge] for element, edge in elements.items()}
    kept = {
        part: [
            own
            for own in _settings(part).diagnostics
            if part in givers.get(own.subject, {part}) and own.code not in _OF_THE_WHOLE
        ]
        for part in parts
    }
    found = [note for part in parts if part.segment.joined for note in part.segment.joined.notes]
    for part, diagnostics in kept.items():
        numbers = [own.number for own in part.ranges]
        for own in diagnostics:
            if not all(own in theirs for theirs in kept.values()):
                message = f"{range_names(numbers).capitalize()}: {own.message}"
                own = replace(own, message=message, values={**own.values, "ranges": numbers})
            found.append(own)
    return found


def _why_idle(own: SampledRange, ranges: Sequence[SampledRange]) -> Diagnostic:
    """Return a diagnostic that says why a range is not fitted."""
    start = f"Range {own.number}, {own.grid.offset:g} to {own.grid.last:g} eV,"
    if any(other.low_loss is own.signal for other in ranges):
        return Code.RANGE_NOT_FITTED(
            f"{start} is the low loss.", ranges=[own.number], is_low_loss=True
        )
    return Code.RANGE_NOT_FITTED(
        f"{start} adds no edge of the elements, and is not fitted.",
        ranges=[own.number],
        is_low_loss=False,
    )


def _range_settings(
    own: SampledRange, unit: SampledRange, panels: list[Part | SampledRange], weights: Weights
) -> RangeSettings:
    part = next((p for p in panels if isinstance(p, Part) and own in p.ranges), None)
    plain = RangeSettings(
        title=own.spectra.title,
        axis=(own.grid.offset, own.grid.last),
        dispersion=own.grid.dispersion,
        exposure=own.over(unit) if own is unit or (own.exposure and unit.exposure) else None,
        masked=own.options.signal_mask is not None,
        is_low_loss=own.low_loss is own.signal,
        panel=panels.index(part or own),
    )
    if part is None:
        return plain
    fit, (first, last) = _settings(part), part.segment.spans[part.ranges.index(own)]
    shares = {
        name: weight
        for name, measured in weights.items()
        for m, weight in measured
        if m.part is part
        and (not m.edge or len(part.ranges) == 1 or _range_of_onset(part, m.edge.onset) is own)
    }
    used = max(first, fit.energy_range[0]), min(last, fit.energy_range[1])
    return replace(plain, fitted=used, shares=shares, dark_offset=fit.dark_offset)


def _range_of_onset(part: Part, onset: float) -> SampledRange:
    """Return the one of a part's joined ranges in which an edge starts."""
    return part.ranges[max(sum(first <= onset for first, _ in part.segment.spans) - 1, 0)]
