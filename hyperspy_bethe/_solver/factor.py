"""Eliminate the hats, which leaves a small problem in the background and the abundances.

The hats obey only equalities, so for any value of the other unknowns they follow by linear
algebra. What they cannot imitate of each other column is all that the data can tell about it.
"""

import numpy as np

from hyperspy_bethe._arrays import Bools, Floats
from hyperspy_bethe._compiled.instructions import LANES
from hyperspy_bethe._compiled.jit import compiled
from hyperspy_bethe._compiled.kernels import (
    add,
    add_product,
    copy,
    dot,
    fill,
    multiply,
    scale,
    total,
    weighted_square,
)
from hyperspy_bethe._compiled.lanes import binned, elementwise, root

from .gram import factorise_gram, inverse_diagonal, leading_hats, solve_gram
from .hats import convolve_hats, mark_seen, project, subtract
from .product import product
from .workspace import Factor, Layout

#: A column of which less than this fraction is its own cannot be told from the others.
_INDEPENDENT = 1e-9


@compiled
def factorise(layout: Layout, low_loss: Floats, hat_errors: bool, f: Factor) -> int:
    """Fill `f` from its `weights`, and the columns and the spectrum in `own`.

    Returns -1 on success, and otherwise the unknown that the data do not determine.
    """
    q, weights, own, gram = len(f.to_unknowns), f.weights, f.own, f.gram
    convolve_hats(layout, low_loss, f.profiles)
    mark_seen(layout, low_loss, weights, gram.seen)
    leading_hats(layout, f.profiles, layout.hat_height * low_loss[0], weights.size, own[q + 1 :])
    project(layout, f.profiles, weights, own, f.turned, f.imitations)
    if not factorise_gram(layout, f.profiles, weights, f.imitations[:, q + 1 :].T, gram):
        return q
    equalities = _imitate(layout, q + 1, f)

    for a in range(q):
        f.to_unknowns[a, a] = weighted_square(weights, own[a])
    subtract(layout, f.profiles, weights.size, f.imitations, own[: q + 1])
    failed = _orthonormalise(weights, own, f.basis, f.to_unknowns)
    if failed >= 0:
        return failed

    for r in range(len(layout.rows)):
        for a in range(q):
            f.normals[r, a] = dot(f.to_unknowns[a], layout.rows[r])
        f.normal_lengths[r] = np.sqrt(dot(f.normals[r], f.normals[r]))
        scale(1 / f.normal_lengths[r], f.normals[r], f.normals[r])
    _shares(layout.correlation, layout.stretch, weights, own, f.basis, f.vectors, f.shares)
    _sums(f.stretch_weights, layout.stretch, weights)
    _used(f.stretch_channels, layout.stretch, weights)
    f.counts[0] = int(total(f.stretch_channels))
    f.counts[1] = q + int(total(gram.seen)) - equalities
    if hat_errors:
        inverse_diagonal(gram, f.hat_variances)
        for k in range(len(f.remedies)):
            add_product(-1.0, f.remedies[k], f.remedies[k], f.hat_variances)
        for a in range(q):
            copy(f.imitations[:, a], f.imitation_rows[a])
    return -1


@compiled
def _imitate(layout: Layout, count: int, f: Factor) -> int:
    """Turn `count` projections into fits of the hats under the sum rules.

    Returns how many of the rules are in force.
    """
    rules, remedies, hats = f.rules, f.remedies, f.imitations
    for k in range(len(rules)):
        multiply(f.gram.seen, layout.rules[k], rules[k])
        copy(rules[k], hats[:, count + k])
    solve_gram(f.gram, hats[:, : -(-(count + len(rules)) // LANES) * LANES])
    in_force = 0
    for k in range(len(rules)):
        copy(hats[:, count + k], remedies[k])
        for earlier in range(k):
            overlap = dot(rules[earlier], remedies[k])
            add(-overlap, remedies[earlier], remedies[k])
            add(-overlap, rules[earlier], rules[k])
        square = dot(rules[k], remedies[k])
        if square > 0:
            in_force += 1
            scale(1 / np.sqrt(square), rules[k], rules[k])
            scale(1 / np.sqrt(square), remedies[k], remedies[k])
    obey_rules(rules, remedies, f.overlaps, hats[:, :count])
    return in_force


@compiled
def obey_rules(rules: Floats, remedies: Floats, overlaps: Floats, hats: Floats) -> None:
    """Move each column, a least-squares fit of the hats, to the best that obeys the sum rules."""
    product(1.0, rules, hats, overlaps[:, : hats.shape[1]], False)
    product(-1.0, remedies.T, overlaps, hats, True)


@compiled
def _orthonormalise(weights: Floats, own: Floats, basis: Floats, to_unknowns: Floats) -> int:
    """Gram-Schmidt, since normal equations would square the power laws' poor condition.

    At first the diagonal of `to_unknowns` holds the squared lengths of the whole columns.
    """
    for a in range(len(to_unknowns)):
        whole = to_unknowns[a, a]
        fill(0.0, to_unknowns[a])
        to_unknowns[a, a] = 1.0
        for b in range(a):
            overlap = dot(basis[b], own[a])
            add(-overlap, own[b], own[a])
            add(-overlap, to_unknowns[b], to_unknowns[a])
        square = weighted_square(weights, own[a])
        if not square > _INDEPENDENT**2 * whole:
            return a
        scale(1 / np.sqrt(square), own[a], own[a])
        scale(1 / np.sqrt(square), to_unknowns[a], to_unknowns[a])
        multiply(weights, own[a], basis[a])
    return -1


@compiled
def _shares(
    correlation: Floats,
    stretch: int,
    weights: Floats,
    own: Floats,
    basis: Floats,
    vectors: Floats,
    out: Floats,
) -> None:
    """Covariance of the coordinates from each stretch, were its variance 1 / weights."""
    q, n = len(basis), weights.size
    sharp, blurred = vectors[:q], vectors[q:]
    for a in range(q):
        row = out[:, a * (a + 1) // 2 :]
        if correlation.size == 1:
            for b in range(a + 1):
                _products(row[:, b], stretch, basis[a, :n], own[b])
            continue
        _by_root(weights, own[a], sharp[a])
        copy(sharp[a], blurred[a])
        for lag in range(1, min(correlation.size, n)):
            add(correlation[lag], sharp[a, lag:n], blurred[a])
            add(correlation[lag], sharp[a, : n - lag], blurred[a, lag:])
        for b in range(a + 1):
            _shared_products(row[:, b], stretch, sharp[a, :n], blurred[a], sharp[b], blurred[b])


@elementwise
def _by_root(weights: Floats, a: Floats, out: Floats) -> Floats:
    return root(weights) * a


@binned
def _products(a: Floats, b: Floats) -> Floats:
    return a * b


@binned
def _shared_products(a: Floats, blurred_a: Floats, b: Floats, blurred_b: Floats) -> Floats:
    """Pairs of channels that straddle two stretches count half in each."""
    return 0.5 * (a * blurred_b + b * blurred_a)


@binned
def _sums(weights: Floats) -> Floats:
    return weights


@binned
def _used(weights: Floats) -> Bools:
    return weights > 0
