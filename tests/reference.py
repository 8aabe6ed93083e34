"""A plain dense implementation of the fit, for the fast one to be compared with."""

import numpy as np
from quadprog import solve_qp
from scipy.linalg import null_space, toeplitz

from hyperspy_bethe._spec.design import Columns, Design, Hats
from hyperspy_bethe._spec.power_laws import convexity_rows, power_laws


def dense_matrix(design, low_loss):
    """One column per unknown, each convolved on its own; the hats come last."""
    n, lead = design.energy.size, low_loss.size - 1 - design.zero
    columns = [
        plain + np.convolve(scattered, low_loss, "valid")
        for plain, scattered in zip(design.free.plain, design.free.scattered, strict=True)
    ]
    for hats in design.hats:
        for start in range(hats.start, hats.stop, hats.width):
            channel = np.arange(n + low_loss.size - 1) - lead
            hat = design.hat_height * ((channel >= start) & (channel < start + hats.width))
            columns.append(np.convolve(hat, low_loss, "valid"))
    return np.array(columns).T


def equalities(design):
    rows, first = [], len(design.free)
    for hats in design.hats:
        if hats.rule is not None:
            rows.append(np.zeros(len(design.free) + design.hat_count))
            rows[-1][first : first + hats.count] = hats.rule
        first += hats.count
    return np.reshape(rows, (-1, first))


def dense_fit(design, low_loss, weights, counts):
    """All unknowns by quadprog, their errors without inequalities, and the active rows."""
    matrix = dense_matrix(design, low_loss) * np.sqrt(weights)[:, None]
    # quadprog takes the inverse triangular factor, which spares it the normal equations.
    orthogonal, triangle = np.linalg.qr(matrix)
    inverse = np.linalg.inv(triangle)
    equal = equalities(design)
    rows = np.vstack([equal, np.pad(design.rows, ((0, 0), (0, design.hat_count)))]) @ inverse
    lengths = np.linalg.norm(rows, axis=1)
    target = orthogonal.T @ (counts * np.sqrt(weights))
    size = np.linalg.norm(target)
    limits = np.r_[np.zeros(len(equal)), design.limits] / lengths / size
    # The slack keeps quadprog from cycling where more rows meet than there are unknowns.
    limits[len(equal) :] -= 1e-13
    z, *_, active = solve_qp(
        np.eye(target.size), target / size, (rows / lengths[:, None]).T, limits, len(equal)
    )
    allowed = inverse @ null_space(rows[: len(equal)]) if len(equal) else inverse
    active = np.sort(active[active > len(equal)]) - len(equal) - 1
    return inverse @ z * size, np.linalg.norm(allowed, axis=1), active


def dense_errors(design, low_loss, weights, counts, variance, correlation=()):
    """The sandwich formula along the firm rows that the fit meets, unless it meets them all."""
    found, free_errors, active = dense_fit(design, low_loss, weights, counts)
    matrix, q = dense_matrix(design, low_loss), len(design.free)
    lengths = np.linalg.norm(matrix, axis=0)
    narrowing = design.rows[design.narrowing]
    degenerate = np.all(narrowing @ found[:q] <= 1e-8 * np.abs(narrowing) @ free_errors[:q])
    rows = design.rows[[] if degenerate else active[design.narrowing[active]]]
    held = np.vstack([equalities(design), np.pad(rows, ((0, 0), (0, design.hat_count)))]) / lengths
    allowed = null_space(held / np.linalg.norm(held, axis=1, keepdims=True)) / lengths[:, None]
    roots = np.sqrt(weights)
    influence = allowed @ np.linalg.pinv(matrix @ allowed * roots[:, None]) * roots
    influence *= np.sqrt(variance(matrix @ found))
    between = toeplitz(np.pad([1, *correlation], (0, counts.size - 1 - len(correlation))))
    return np.sqrt(np.diag(influence @ between @ influence.T))


def random_problem(seed, *, convolved=True, sum_rule=True):
    """A design with one to three edges, a low loss, and counts that obey the model."""
    rng = np.random.default_rng(seed)
    n, dispersion = rng.integers(250, 500), rng.choice([0.25, 0.5, 1.0, 2.0])
    energy = rng.uniform(80, 1500) + dispersion * np.arange(n)
    low_loss, zero = np.ones(1), 0
    if convolved:
        zero = int(rng.integers(8, 30))
        offsets = np.arange(rng.integers(80, 600)) - zero - rng.uniform(-2, 2)
        low_loss = np.exp(-((offsets / rng.uniform(0.5, 1.5)) ** 2))
        low_loss += rng.uniform(0, 0.1) * np.exp(-(((offsets - 30) / 12) ** 2))
        low_loss = (low_loss + rng.normal(0, 1e-4, offsets.size)) * 10 ** rng.uniform(0, 7)
    channel = np.arange(n + low_loss.size - 1) - (low_loss.size - 1 - zero)
    count = rng.integers(1, 4)
    hats, edges = [], []
    for k in range(count):
        start, width = 40 + k * (n - 60) // count, int(rng.integers(1, 5))
        size = int(rng.integers(2, 50 // width))
        rule = energy[start + width * np.arange(size)] if sum_rule else None
        hats.append(Hats(int(start), width, size, rule))
        loss = np.maximum(energy[0] + dispersion * channel, 1)
        edges.append((channel >= start + 3) * (loss / energy[start]) ** -rng.uniform(2, 4))
    bounds = np.hstack([np.zeros((count, 4)), np.eye(count)])
    convex = np.pad(convexity_rows(energy[0], energy[-1], energy[0]), ((0, 0), (0, count)))
    rows = np.vstack([convex, bounds])
    design = Design(
        energy=energy,
        fitted=np.ones(n, bool),
        names=tuple("abcdefg"[: 4 + count]),
        free=Columns(
            np.vstack([power_laws(energy, energy[0]), np.zeros((count, n))]),
            np.vstack([np.zeros((4, channel.size)), edges]),
        ),
        fixed=Columns(np.zeros((0, n)), np.zeros((0, channel.size))),
        hats=tuple(hats),
        hat_height=dispersion,
        zero=zero,
        rows=rows,
        limits=np.zeros(len(rows)),
        fixed_rows=np.zeros((len(rows), 0)),
        narrowing=np.arange(len(rows)) < len(convex),
        lifting=np.ones(len(rows), bool),
    )
    level = 10 ** rng.uniform(1, 6)
    abundances = level * rng.choice([0, 0.03, 0.5], count) / low_loss.sum()
    background = level * rng.dirichlet(np.full(4, 0.3))
    expected = np.r_[background, abundances] @ design.free.measured(low_loss)
    return design, low_loss, np.maximum(expected, 0)
