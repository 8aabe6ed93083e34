"""Place the edges on the energy axis, where the model of the spectrum finds them likeliest."""

from collections.abc import Sequence
from dataclasses import replace

import numpy as np

from hyperspy_bethe._checks import is_auto
from hyperspy_bethe._data.elements import by_edge
from hyperspy_bethe._data.options import Options
from hyperspy_bethe._detector.measurement import Measurement
from hyperspy_bethe._spec.edge import Edge
from hyperspy_bethe._survey.model.axis import Axis
from hyperspy_bethe._survey.model.priors import PRIORS
from hyperspy_bethe._survey.search.naming import Verdict

from .rise import first_rise, is_sharp

#: No shape is so well known that it gives an onset to better than this many eV. Within that of the
#: table the table stands.
_LEAST_ERROR = 0.75
#: An onset that rests on the shape of a whole edge is this many times less sure than the model
#: says.
_SHAPE_DOUBT = 2.0
#: An edge's rise is sought within three errors of that onset, but between these many eV.
_REACHES = (6.0, 12.0)


def placed_edges(
    edges: Sequence[Edge], verdict: Verdict, options: Options, measurement: Measurement
) -> tuple[list[Edge], dict[str, str]]:
    """Return the edges moved to their onsets, and by name where each onset came from.

    An onset is given, tabulated, estimated, or moved with the estimated ones. One that is given
    moves no other.
    """
    offset = measurement.displacement
    shifts = {edge.name: offset for edge in edges}
    sources: dict[str, str] = {}
    if has_automatic_onsets(options):
        shifts, sources = _estimated(edges, verdict, measurement)
        if not options.is_local:  # The paper's fit moves edges by whole channels.
            step = measurement.frame.grid.dispersion
            shifts = {n: offset + step * round((s - offset) / step) for n, s in shifts.items()}
    given = by_edge("onsets", options.onsets, shifts) if has_automatic_onsets(options) else {}
    for edge in edges:
        if edge.name in given and not is_auto(given[edge.name][1]):
            name, onset = given[edge.name]
            named = edge.curves.get(name.subshell, edge.curves[edge.subshell])
            shifts[edge.name], sources[edge.name] = onset - named.onset, "given"
    moved = [replace(edge, onset=edge.onset + float(shifts[edge.name])) for edge in edges]
    moved.sort(key=lambda edge: edge.onset)
    return moved, {edge.name: sources.get(edge.name, "tabulated") for edge in moved}


def has_automatic_onsets(options: Options) -> bool:
    """Return whether any onset is to be found in the data."""
    return not (isinstance(options.onsets, str) and options.onsets == "tabulated")


def _estimated(
    edges: Sequence[Edge], verdict: Verdict, measurement: Measurement
) -> tuple[dict[str, float], dict[str, str]]:
    """Return by name how many eV each edge lies above the table, and where that came from."""
    origin = verdict.displacement
    met = [
        replace(edge, onset=edge.onset + origin + verdict.shifts[edge.name][0])
        for edge in edges
        if edge.name in verdict.shifts
    ]
    found: dict[str, tuple[float, float]] = {}
    for edge in met:
        shift, error = verdict.shifts[edge.name]
        rise, reach = None, float(np.clip(3 * error, *_REACHES))
        if is_sharp(edge) and _stands_alone(edge, met):
            rise = first_rise(edge, measurement.sample.mean, measurement, reach)
        if rise or error < np.inf:
            found[edge.name] = (shift + rise[0], rise[1]) if rise else (shift, _SHAPE_DOUBT * error)
    if not found:
        return dict.fromkeys((edge.name for edge in edges), origin), {}

    onsets, shifts, spread = {e.name: e.onset for e in edges}, {}, PRIORS.axis.chemical_spread
    for name, onset in onsets.items():
        shift, error = found.get(name, (0.0, np.inf))
        if others := [(onsets[other], *own) for other, own in found.items() if other != name]:
            expected = _expected(onset, others)
            # An edge that lies far from there is an exception, and is drawn to it the less.
            width = np.hypot(spread, (shift - expected) / 2)
            shift = expected + (shift - expected) / (1 + (error / width) ** 2)
        least = np.clip(error, _LEAST_ERROR, spread) if name in found else _LEAST_ERROR
        # A shift fades in between half its error and one and a half times that.
        shifts[name] = origin + shift * np.clip(abs(shift) / least - 0.5, 0, 1)
    return shifts, {n: "estimated" if n in found else "moved with the others" for n in onsets}


def _stands_alone(edge: Edge, edges: Sequence[Edge]) -> bool:
    """Return whether no strong subshell of another edge is so near as to lend it its rise."""
    others = (c.onset + e.shift for e in edges if e is not edge for c in [*e.curves.values()][:2])
    return all(abs(onset - edge.onset) > _REACHES[1] for onset in others)


def _expected(onset: float, others: Sequence[tuple[float, float, float]]) -> float:
    """Return the shift of an edge, given the onsets, shifts and errors of the `others`.

    It is their mean, and grows with the energy only if they show that the dispersion is off.
    """
    onsets, shifts, errors = np.transpose(others)
    weights = 1 / (errors**2 + PRIORS.axis.chemical_spread**2)
    middle, mean = (float(np.average(own, weights=weights)) for own in (onsets, shifts))
    axis = Axis(list(zip(onsets, shifts - mean, strict=True)), errors)
    return mean + axis.shift(onset) - axis.shift(middle)
