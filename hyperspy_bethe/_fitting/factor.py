"""Eliminate the hats, which leaves a small problem in the background and the abundances.

The hats obey only equalities, so for any value of the other unknowns they follow by linear
algebra. What they cannot imitate of each other column is all that the data can tell about it.
"""

import numpy as np

from .._arrays import Floats, Ints
from .jit import compiled
from .kernels import Slices, add, clear, dot, multiply, project, scale, subtract
from .lapack import Slots, cholesky, cholesky_solve, rank_update
from .workspace import PANEL, Factor, Layout, Triangle

#: Hats much narrower than a noise-free zero-loss peak are dependent to rounding error.
_RIDGE = 1e-13
#: A column of which less than this fraction is its own cannot be told from the others.
_INDEPENDENT = 1e-9


@compiled
def factorise(layout: Layout, low_loss: Floats, hat_errors: bool, f: Factor) -> int:
    """Fill `f` from its `weights` and `columns`.

    Returns -1 on success, and otherwise the unknown that the data do not determine.
    """
    q = len(f.to_unknowns)
    columns = f.columns
    _hat_profiles(layout, low_loss, f.weights, f.profiles, f.seen)

    for a in range(q):
        multiply(f.weights, columns[a], f.vectors[a])
    for a in range(layout.leaders.size):
        leader = f.profiles[layout.hats.offsets[layout.leaders[a]] :]
        multiply(f.weights, leader, f.vectors[q + a])
    project(f.profiles, layout.hats, f.vectors, q + layout.leaders.size, f.products)

    _gram_steps(layout.hats.offsets, layout.shift, f.weights, f.profiles, f.panel, f.gram, f.slots)
    _gram_sums(layout.windows, f.products[q:], f.seen, f.gram)
    for j in range(len(f.gram)):
        f.reciprocals[j] = 1 / f.gram[j, j]
    if not cholesky(f.gram, f.slots):
        return q
    equalities = _imitate(
        layout.rules, q, f.products, f.seen, f.gram, f.rules, f.imitations, f.slots
    )

    own = f.vectors[: len(columns)]
    for a in range(len(columns)):
        scale(1.0, columns[a], own[a])
    subtract(f.profiles, layout.hats, f.imitations, q, own)
    failed = _orthonormalise(f.weights, columns, own, f.basis, f.to_unknowns)
    if failed >= 0:
        return failed

    for r in range(len(layout.rows)):
        for a in range(q):
            f.normals[r, a] = dot(f.to_unknowns[a], layout.rows[r])
        f.normal_lengths[r] = np.sqrt(dot(f.normals[r], f.normals[r]))
        scale(1 / f.normal_lengths[r], f.normals[r], f.normals[r])
    _shares(layout.correlation, layout.stretch, f.weights, own[:q], f.vectors[len(own) :], f.shares)
    f.counts[0] = _tally(f.weights, layout.stretch, f.stretch_weights, f.stretch_channels)
    f.counts[1] = q + round(dot(f.seen, f.seen)) - equalities
    if hat_errors:
        _hat_variances(f.gram, f.imitations[q : q + len(f.rules)], f.triangle, f.hat_variances)
    return -1


@compiled
def _hat_profiles(
    layout: Layout, low_loss: Floats, weights: Floats, profiles: Floats, seen: Floats
) -> None:
    """Convolve one hat of each width, and note which hats fall on fitted channels."""
    length = profiles.size // layout.profile_widths.size
    clear(profiles)
    for k in range(layout.profile_widths.size):
        profile = profiles[k * length : (k + 1) * length]
        for channel in range(layout.profile_widths[k]):
            start = layout.profile_origin + channel - layout.zero
            part = low_loss[max(-start, 0) : max(length - start, 0)]
            add(layout.hat_height, part, profile[max(start, 0) :])
    peak = 0
    for i in range(low_loss.size):
        if low_loss[i] > low_loss[peak]:
            peak = i
    for j in range(seen.size):
        seen[j] = 0.0
        start = layout.hat_starts[j] + peak - layout.zero
        for i in range(max(start, 0), min(start + layout.hat_widths[j], weights.size)):
            if weights[i] > 0:
                seen[j] = 1.0


@compiled
def _gram_steps(
    offsets: Ints,
    shift: int,
    weights: Floats,
    profiles: Floats,
    panel: Floats,
    gram: Floats,
    slots: Slots,
) -> None:
    """How each entry of the Gram matrix differs from that of the two hats `shift` earlier.

    Moving two hats is the same as moving the weights the other way, so only channels in which the
    weights change contribute. That holds for any weights, and is cheap for a staircase.
    """
    n = weights.size
    factors = slots.factors
    factors[1] = 0.0
    for sign in (1.0, -1.0):
        factors[0] = sign
        count = 0
        for i in range(n + shift):
            step = (weights[i] if i < n else 0.0) - (weights[i - shift] if i >= shift else 0.0)
            if sign * step > 0:
                root = np.sqrt(sign * step)
                for j in range(offsets.size):
                    panel[count, j] = root * profiles[offsets[j] + i]
                count += 1
            if count == PANEL or i == n + shift - 1:
                rank_update(panel[:count], gram, slots)
                factors[1] = 1.0
                count = 0


@compiled
def _gram_sums(windows: Ints, leading: Floats, seen: Floats, gram: Floats) -> None:
    """Add the steps up along the diagonals, starting from the leaders' rows."""
    leader = 0
    for w in range(len(windows)):
        first, end, lag = windows[w, 0], windows[w, 1], windows[w, 2]
        for j in range(first, first + lag):
            scale(1.0, leading[leader + j - first, j:], gram[j, j:])
        for j in range(first + lag, end):
            add(1.0, gram[j - lag, j - lag : end - lag], gram[j, j:])
            other = leader + lag
            for v in range(w + 1, len(windows)):
                start, stop, back = windows[v, 0], windows[v, 1], windows[v, 2]
                for k in range(back):
                    gram[j, start + k] = leading[other + k, j]
                add(1.0, gram[j - lag, start : stop - back], gram[j, start + back :])
                other += back
        leader += lag
    for j in range(len(gram)):
        gram[j, j] *= 1 + _RIDGE
        if seen[j] == 0:
            for k in range(j):
                gram[k, j] = 0.0
            clear(gram[j, j:])
            gram[j, j] = 1.0


@compiled
def _imitate(
    given: Floats,
    q: int,
    products: Floats,
    seen: Floats,
    gram: Floats,
    rules: Floats,
    out: Floats,
    slots: Slots,
) -> int:
    """Fit the hats to each dense column under the sum rules, and count the rules in force."""
    for a in range(q):
        multiply(seen, products[a], out[a])
    for k in range(len(rules)):
        multiply(seen, given[k], rules[k])
        scale(1.0, rules[k], out[q + k])
    cholesky_solve(gram, out[: q + len(rules)], slots)
    remedies = out[q:]
    in_force = 0
    for k in range(len(rules)):
        for earlier in range(k):
            overlap = dot(rules[earlier], remedies[k])
            add(-overlap, remedies[earlier], remedies[k])
            add(-overlap, rules[earlier], rules[k])
        square = dot(rules[k], remedies[k])
        if square > 0:
            in_force += 1
            scale(1 / np.sqrt(square), rules[k], rules[k])
            scale(1 / np.sqrt(square), remedies[k], remedies[k])
    for a in range(q):
        obey_rules(rules, remedies, out[a])
    return in_force


@compiled
def obey_rules(rules: Floats, remedies: Floats, hats: Floats) -> None:
    """Move a least-squares solution for the hats to the best one that obeys the sum rules."""
    for k in range(len(rules)):
        add(-dot(rules[k], hats), remedies[k], hats)


@compiled
def _orthonormalise(
    weights: Floats, columns: Floats, own: Floats, basis: Floats, to_unknowns: Floats
) -> int:
    """Gram-Schmidt, since normal equations would square the power laws' poor condition."""
    for a in range(len(to_unknowns)):
        multiply(weights, columns[a], basis[a])
        whole = dot(basis[a], columns[a])
        clear(to_unknowns[a])
        to_unknowns[a, a] = 1.0
        for b in range(a):
            overlap = dot(basis[b], own[a])
            add(-overlap, own[b], own[a])
            add(-overlap, to_unknowns[b], to_unknowns[a])
        multiply(weights, own[a], basis[a])
        square = dot(basis[a], own[a])
        if not square > _INDEPENDENT**2 * whole:
            return a
        scale(1 / np.sqrt(square), own[a], own[a])
        scale(1 / np.sqrt(square), basis[a], basis[a])
        scale(1 / np.sqrt(square), to_unknowns[a], to_unknowns[a])
    return -1


@compiled
def _shares(
    correlation: Floats, stretch: int, weights: Floats, own: Floats, blurred: Floats, out: Floats
) -> None:
    """Covariance of the coordinates from each stretch, were its variance 1 / weights."""
    q, n = own.shape
    for i in range(n):
        blurred[0, i] = np.sqrt(weights[i])
    for a in range(q):
        multiply(blurred[0], own[a], own[a])
    for a in range(q):
        scale(1.0, own[a], blurred[a])
        for lag in range(1, min(correlation.size, n)):
            add(correlation[lag], own[a, lag:], blurred[a])
            add(correlation[lag], own[a, : n - lag], blurred[a, lag:])
    for s in range(out.shape[2]):
        start = s * stretch
        for a in range(q):
            part = own[a, start : start + stretch]
            for b in range(a + 1):
                share = dot(part, blurred[b, start:])
                if correlation.size > 1:  # Pairs that straddle two stretches count half in each.
                    share = (share + dot(own[b, start : start + stretch], blurred[a, start:])) / 2
                out[a, b, s] = share


@compiled
def _tally(weights: Floats, stretch: int, sums: Floats, channels: Floats) -> int:
    used = 0
    for s in range(sums.size):
        part = weights[s * stretch : (s + 1) * stretch]
        total, count = 0.0, 0
        for i in range(part.size):
            total += part[i]
            count += part[i] > 0
        sums[s], channels[s] = total, count
        used += count
    return used


@compiled
def _hat_variances(upper: Floats, remedies: Floats, inverse: Triangle, out: Floats) -> None:
    """The diagonal of the constrained inverse of the Gram matrix.

    A row of the inverse factor dies away from the diagonal like the inverse of the low loss, so
    overlapping triangles give at least half a panel of each row, at a fraction of the cost.
    """
    start = 0
    while start < len(upper):
        size = min(PANEL, len(upper) - start)
        _invert(upper, start, size, inverse)
        done = size if start + size == len(upper) else PANEL // 2
        for j in range(done):
            out[start + j] = dot(inverse.rows[j], inverse.rows[j])
        start += done
    for k in range(len(remedies)):
        for j in range(out.size):
            out[j] -= remedies[k, j] ** 2


@compiled
def _invert(upper: Floats, start: int, size: int, inverse: Triangle) -> None:
    """Invert a triangle on the diagonal, four rows at a time. LAPACK is slow at this size."""
    rows, amounts = inverse.rows, inverse.amounts
    clear(inverse.flat)
    for j in range(size - 4, -1, -4):
        later = Slices(inverse.slices.offsets[j + 4 : size], inverse.slices.spans[j // 4 + 1 :])
        for r in range(4):
            scale(1.0, upper[start + j + r, start + j + 4 : start + size], amounts[r])
        subtract(inverse.flat, later, amounts, len(amounts), rows[j:])
        for r in range(j + 3, j - 1, -1):
            rows[r, r] = 1.0
            for k in range(r + 1, j + 4):
                add(-upper[start + r, start + k], rows[k], rows[r])
            scale(1 / upper[start + r, start + r], rows[r], rows[r])
