"""Choose each edge's fine-structure window, or the conventional method's windows."""

from collections.abc import Mapping, Sequence
from dataclasses import replace
from itertools import zip_longest
from typing import Any

import numpy as np

from hyperspy_bethe._arrays import Bools
from hyperspy_bethe._checks import is_auto
from hyperspy_bethe._data.elements import by_edge
from hyperspy_bethe._data.options import Options
from hyperspy_bethe._diagnostics.codes import Code
from hyperspy_bethe._diagnostics.record import Diagnostic
from hyperspy_bethe._solver.job import Integration
from hyperspy_bethe._spec.edge import GAP, LEAD, WINDOW_WIDTH, Edge, LeadRule
from hyperspy_bethe._spec.grid import Grid
from hyperspy_bethe._spec.terms import Integrated

from .shells import is_major, is_minor, seen

#: Near-edge structure, and the least that a window leaves of the spectrum after it, in eV.
_NEAR_EDGE_WIDTH, _MIN_TAIL_LENGTH = 50.0, 25.0
#: The partner of a minor subshell shares its window only within this many eV.
_MAX_MINOR_SPLITTING = 100.0
#: Edges closer than this many eV share one window and one sum rule.
CLOSE = 15.0
#: A window that the next edge cuts to fewer eV than this is too short for the sum rule.
_MIN_SUM_RULE_WIDTH = 20.0
#: The automatic step is widened to keep a window to this many hats.
_MOST_AUTOMATIC_HATS = 500
#: The conventional method's automatic windows, in eV.
_BACKGROUND_WIDTH, _INTEGRATION_WIDTH = 100.0, 100.0


def _per_edge(name: str, options: Options, edges: Sequence[Edge]) -> dict[str, Any]:
    """Return the value of the option `name` for each edge, or "auto" where a dict gives none."""
    given = getattr(options, name)
    matched = by_edge(name, given, (edge.name for edge in edges))
    default = "auto" if isinstance(given, Mapping) else given
    return {edge.name: matched[edge.name][1] if edge.name in matched else default for edge in edges}


def room(edge: Edge, edges: Sequence[Edge], last: float) -> float:
    """Return the widest window in eV that ends before the next of `edges`, and by `last` eV."""
    later = [e for e in edges if e.onset > edge.onset]
    ends = [e.onset - GAP for e in later] + [e.onset - e.lead for e in later if e.lead <= GAP]
    return min([last, *ends]) - edge.onset


def automatic_width(method: str) -> float:
    """Return the default width of a window under this method, in eV.

    A window that is left out of the fit is kept short, since its channels are lost.
    """
    return _NEAR_EDGE_WIDTH if method == "excluded" else WINDOW_WIDTH


def edges_with_automatic_step(options: Options, edges: Sequence[Edge]) -> list[str]:
    """Return the names of the edges for which the user gave no step."""
    steps = _per_edge("fine_structure_step", options, edges)
    return [name for name, step in steps.items() if is_auto(step)]


def with_windows(
    edges: Sequence[Edge],
    unseen: Sequence[str],
    options: Options,
    grid: Grid,
    fitted: Bools,
    resolution: float,
    diagnostics: list[Diagnostic],
    narrowed: Sequence[str] = (),
) -> list[Edge]:
    """Return the edges with their fine-structure windows and steps, and warn of crowded ones.

    `edges` ascend in onset. `resolution` is the width of the zero-loss peak in eV. The automatic
    step of an edge is halved for each time that `narrowed` names it.
    """
    widths = _per_edge("fine_structure_width", options, edges)
    steps = _per_edge("fine_structure_step", options, edges)
    first, last = grid.bounds[:-1][fitted][0], grid.bounds[1:][fitted][-1]
    splittings = {edge.name: _splitting(edge, last, options.has_former_edges) for edge in edges}
    owners = _owners(seen(edges, unseen), widths, splittings)
    lead = min(max(LEAD, resolution), GAP)
    chosen, start, crowded = {}, None, False
    for edge, following in zip_longest(owners, owners[1:]):
        start = edge.onset if start is None else start
        if following and following.onset - edge.onset < CLOSE:
            diagnostics.append(
                Code.EDGES_SHARE_WINDOW(
                    f"{edge.name} and {following.name} start {following.onset - edge.onset:.3g} "
                    "eV apart, so their fine structure cannot be told apart. They share one "
                    "window, and their abundances rest on the shapes that such edges usually have. "
                    "Quote the systematic errors.",
                    edge.name,
                    other=following.name,
                    apart=following.onset - edge.onset,
                )
            )
            continue
        width = widths[edge.name]
        if is_auto(width):
            # A window that runs to the end leaves nothing to pin the background.
            available = last - edge.onset
            base = automatic_width(options.method)
            longest = max(
                available - _MIN_TAIL_LENGTH, 0.6 * available, splittings[edge.name] + GAP
            )
            width = min(base + splittings[edge.name], longest)
        width = min(float(width), room(edge, owners, last))
        after_short = crowded
        crowded = following is not None and following.onset - edge.onset - GAP < _MIN_SUM_RULE_WIDTH
        if following and crowded:
            diagnostics.append(
                Code.EDGES_CLOSE(
                    f"{following.name} starts only {following.onset - edge.onset:.3g} eV after "
                    f"{edge.name}, so their fine structure cannot be fully told apart, and both "
                    "may be biased.",
                    following.name,
                    other=edge.name,
                    apart=following.onset - edge.onset,
                )
            )
        step = steps[edge.name]
        if is_auto(step):
            # Rounded down: hats wider than the zero-loss peak cannot follow a white line.
            step = max(resolution - 0.4 * grid.dispersion, width / _MOST_AUTOMATIC_HATS)
            step = min(step, max(width / 4, grid.dispersion))
            for _ in range(narrowed.count(edge.name)):
                halved = (grid.channels(step) + 1) // 2 * grid.dispersion
                step = max(halved, width / _MOST_AUTOMATIC_HATS)
        step = grid.channels(step) * grid.dispersion
        # After a short window, this one takes up where that leaves off.
        shared = edge.onset - start
        rule = LeadRule(GAP if after_short else lead, shared, float(shared + (start - first) / 2))
        chosen[edge.name] = replace(
            edge,
            lead_rule=rule,
            width=max(width, 0.0),
            sum_rule=options.method != "unconstrained",
        ).with_step(step)
        start = None
    return [
        chosen.get(edge.name) or replace(edge, lead=lead, step=resolution, lead_rule=LeadRule(lead))
        for edge in edges
    ]


def _owners(
    edges: Sequence[Edge], widths: dict[str, Any], splittings: dict[str, float]
) -> list[Edge]:
    """Return the edges that get a window. A minor edge neither cuts one short nor shares one."""
    majors = [edge for edge in edges if not is_minor(edge)]
    owners, end = [], -np.inf
    for edge in edges:
        crowded = any(0 <= major.onset - edge.onset < CLOSE for major in majors)
        if edge in majors or (edge.onset - GAP >= end and not crowded):
            owners.append(edge)
            width = widths[edge.name]
            end = edge.onset + (WINDOW_WIDTH + splittings[edge.name] if is_auto(width) else width)
    return owners


def _splitting(edge: Edge, last: float, near_only: bool) -> float:
    """Return how many eV the partner of a doublet, such as L2 for L3, lies above the onset.

    It is 0 if there is no partner that the window should reach.
    """
    onsets = [curve.onset for curve in edge.curves.values()]
    if len(onsets) < 2 or edge.subshell[1:] not in ("3", "5", "7"):
        return 0.0
    splitting = onsets[1] - onsets[0]
    has_lines = is_major(edge) and edge.onset + splitting < last and not near_only
    return splitting if splitting < _MAX_MINOR_SPLITTING or has_lines else 0.0


def integrations(
    edges: Sequence[Edge], options: Options, grid: Grid, fitted: Bools
) -> dict[str, Integrated]:
    """Return by edge the conventional method's background and integration windows, in eV."""
    backgrounds = _per_edge("background_window", options, edges)
    signals = _per_edge("integration_window", options, edges)
    first, last = map(float, grid.energy[fitted][[0, -1]])
    windows, previous = {}, None
    for edge in edges:
        before, after, end = (
            backgrounds[edge.name],
            signals[edge.name],
            edge.onset - max(edge.lead, LEAD),
        )
        if is_auto(before):
            # Keep clear of the previous edge's fine structure, as far as the gap allows.
            gap = np.inf if previous is None else end - previous.onset
            before = min(_BACKGROUND_WIDTH, 0.3 * edge.onset, max(gap - _NEAR_EDGE_WIDTH, gap / 3))
        if is_auto(after):
            after = min(_INTEGRATION_WIDTH, room(edge, edges, last))
        before = (end - before, end) if np.ndim(before) == 0 else before
        after = (end, edge.onset + after) if np.ndim(after) == 0 else after
        windows[edge.name] = Integrated(
            (max(float(before[0]), first), float(before[1])),
            (float(after[0]), min(float(after[1]), last)),
        )
        previous = edge
    return windows


def integration_channels(
    name: str, unknown: int, windows: Integrated, onset: float, grid: Grid
) -> Integration:
    """Turn an edge's conventional windows into channels, and refuse those that cannot be used."""
    before, after = (slice(*map(int, np.searchsorted(grid.energy, w))) for w in windows)
    if (
        before.stop - before.start < 4
        or after.stop <= after.start
        or before.stop > after.start
        or windows[1][1] <= onset
    ):
        raise ValueError(
            f"The conventional method has no room for {name} at {onset:g} eV: its background "
            f"window is {windows[0][0]:g} to {windows[0][1]:g} eV and its integration window "
            f"{windows[1][0]:g} to {windows[1][1]:g} eV. Give a background_window of four "
            "channels or more before an integration_window on the edge, or use "
            "method='constrained'."
        )
    return Integration(unknown, before, after)
