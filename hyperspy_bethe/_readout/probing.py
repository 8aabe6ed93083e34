"""Find how sums over an edge depend on the counts, to give each pixel their noise."""

import numpy as np
from scipy.linalg import block_diag

from hyperspy_bethe._arrays import Floats
from hyperspy_bethe._description.description import Description
from hyperspy_bethe._description.fine_structure import cells_of
from hyperspy_bethe._description.sums import Sums
from hyperspy_bethe._description.white_lines import lines_of, probe_places
from hyperspy_bethe._detector.low_loss.zero_loss import relative_thickness
from hyperspy_bethe._detector.noise.model import correlated
from hyperspy_bethe._solver.job import Job
from hyperspy_bethe._solver.probes import Probes, zero_loss_counts
from hyperspy_bethe._spec.assembly import Assembly
from hyperspy_bethe._spec.design import convolve

#: Hats that lie this many past the last that a sum holds are merged, into about so many.
_SPARE_HATS, _MERGED_HATS = 12, 10
#: Hats under a mask, or far narrower than the zero-loss peak, are held by this much.
_RIDGE = 1e-11


def probes_for(
    assembly: Assembly, job: Job, description: Description, asked: Sums | None = None
) -> Probes | None:
    """Return the probes that give the noise of the sums that are `asked` for.

    By default those are behind the edges' positions and white-line areas. There are none if no edge
    has a position, or the model has no hats.
    """
    wanted = [asked] if asked else _line_sums(description)
    if not (wanted and job.design.hat_count):
        return None
    sums = [rows for own in wanted for rows in _on_the_unknowns(own, assembly, description)]
    influences = _influences(np.vstack(sums), assembly, job)
    spread = correlated(influences, job.noise.correlation)
    pairs, first = [], 0
    for own in sums:
        a, b = first + np.array(np.tril_indices(len(own)))
        pairs.append((influences[a] * spread[b] + influences[b] * spread[a]) / 2)
        first += len(own)
    thickness, low_loss = np.zeros(1), job.low_loss[None]
    if job.zero_loss_reach is not None:
        thickness = relative_thickness(low_loss, job.design.hat_height, job.zero_loss_reach)
    peak = float(zero_loss_counts(low_loss, thickness)[0])
    return Probes(np.ascontiguousarray(np.vstack(pairs).T), peak, sums)


def _line_sums(description: Description) -> list[Sums]:
    settings, found = description.settings, []
    for name in probe_places(settings):
        edge, cells = settings.edges[name], cells_of(settings, description.atomic, name)
        weights = lines_of(name, edge, cells).weights(np.array([edge.position]))[:, 0]
        found.append(Sums.over_cells(name, weights[: 3 if edge.white_lines else 1]))
    return found


def _on_the_unknowns(sums: Sums, assembly: Assembly, description: Description) -> list[Floats]:
    """Return the weights of each group of sums on the design's unknowns, and then on its hats."""
    cells = cells_of(description.settings, description.atomic, sums.edge)
    to_values = np.hstack([assembly.slopes[amount] for amount in assembly.spec.quantities])
    hats = assembly.design.hat_count
    values, units = np.pad(to_values, ((0, hats), (0, 0))), np.eye(len(to_values) + hats)[:, -hats:]
    each = np.column_stack([values[:, cells.place], cells.whole(values, units)])
    return [group @ each[:, : group.shape[1]].T for group in sums.groups]


def _influences(sums: Floats, assembly: Assembly, job: Job) -> Floats:
    """Return the weights on the counts that give these sums, in a fit without its inequalities."""
    design, spec, count = job.design, assembly.spec, len(job.design.free)
    columns, merges, rules = [design.free.measured(job.low_loss)], [np.eye(count)], []
    for (amount, place), hats in zip(assembly.hats.items(), design.hats, strict=True):
        used = np.flatnonzero(sums[:, count:][:, place].any(axis=0))
        kept = min(used.max(initial=-1) + _SPARE_HATS, hats.count)
        labels = np.arange(hats.count)
        labels[kept:] = kept + (labels[kept:] - kept) // max((hats.count - kept) // _MERGED_HATS, 1)
        merge = np.equal.outer(np.arange(labels[-1] + 1), labels) * 1.0
        rows = spec.before_scattering(amount, merge)
        columns.append(convolve(rows, job.low_loss) if spec.term(amount.term).convolved else rows)
        merges.append(merge)
        rules.append(np.zeros((0, len(merge))) if hats.rule is None else (merge @ hats.rule)[None])
    weights = job.weights.stairs[0]
    matrix = np.vstack(columns)
    lengths = np.sqrt(matrix**2 @ weights)
    lengths[lengths == 0] = lengths.max()
    matrix /= lengths[:, None]
    rule = block_diag(np.zeros((0, count)), *rules) / lengths
    rule /= np.linalg.norm(rule, axis=1, keepdims=True)
    normal = matrix * weights @ matrix.T + _RIDGE * np.eye(len(matrix))
    system = np.block([[normal, rule.T], [rule, np.zeros((len(rule),) * 2)]])
    wanted = np.pad(sums @ block_diag(*merges).T / lengths, ((0, 0), (0, len(rule))))
    return np.linalg.solve(system, wanted.T)[: len(matrix)].T @ matrix * weights
