"""Fit spectra with a factorised problem: estimates, their covariance, and spikes."""

from typing import NamedTuple

import numpy as np

from hyperspy_bethe._arrays import Floats, Ints
from hyperspy_bethe._compiled.jit import compiled, entry_point
from hyperspy_bethe._compiled.kernels import (
    add,
    add_product,
    copy,
    dot,
    fill,
    total,
    weighted_square,
)
from hyperspy_bethe._compiled.lanes import binned, elementwise, positive, root, where
from hyperspy_bethe._detector.spikes.residuals import remove_spikes

from .factor import factorise, obey_rules
from .gram import solve_gram
from .hats import project, subtract
from .nearest import DEPENDENT, extend_basis, nearest_point
from .product import product
from .workspace import Factor, Layout, Solution

#: A row is met exactly if it is this close, as a share of the length of the free solution. That is
#: a thousand times the solver's own tolerance, and far below the noise of any detector.
_TIGHT = 1e-9


class Data(NamedTuple):
    """Spectra, one per row, with NaN in missing channels, and what is known of them.

    The variance of a channel is `slope * (model - offset) + dark`, or 1 / weights if `slope` is
    NaN. `known` and `limits` have one row for all pixels, or one each; `known` may have none.
    Spikes become NaN in `counts`, unless `tolerance` is empty; see `SpikeLimits`.
    """

    counts: Floats
    known: Floats
    limits: Floats
    slope: float
    offset: float
    dark: float
    tolerance: Floats
    sharpness: float


class Batch(NamedTuple):
    """Scratch space for as many spectra as are solved together."""

    residuals: Floats
    #: [hat, spectrum]
    hats: Floats
    #: The coordinates [spectrum, basis vector], and the unknowns [unknown, spectrum].
    coordinates: Floats
    unknowns: Floats
    #: One spectrum's coordinates before they were constrained.
    free: Floats
    #: [spectrum, row], and a spare.
    active: Ints
    active_counts: Ints
    #: How many of the active rows may narrow the errors: all, or none at a degenerate corner.
    narrowing_counts: Ints
    limits: Floats
    #: By spectrum: the noise in each stretch, and the coordinates' covariance as a lower triangle.
    levels: Floats
    noises: Floats
    work: Floats


class Cases(NamedTuple):
    """The problems to factorise.

    Case k has `weights[weight_rows[k]]`, and row k of `low_losses` and of `scattered` if these have
    more than one. The latter adds to the `scattered_rows` of `plain`.
    """

    low_losses: Floats
    weights: Floats
    weight_rows: Ints
    plain: Floats
    scattered: Floats
    scattered_rows: Ints


@entry_point
def fit(
    layout: Layout, f: Factor, cases: Cases, data: Data, pixels: Ints, batch: Batch, out: Solution
) -> int:
    """Factorise and solve one case per pixel. With no cases, all pixels share `f` as it is; with no
    pixels, one case is factorised. Returns what `factorise` last did.

    It is the only entry point because each would compile its own copy of all that it calls.
    """
    q, undetermined, apart = len(f.to_unknowns), -1, cases.weight_rows.size > 0
    size = 1 if apart else len(batch.residuals)
    for k in range(0, cases.weight_rows.size if apart else pixels.size, size):
        group = pixels[k : k + size]
        if apart:
            copy(cases.weights[cases.weight_rows[k]], f.weights)
            for pixel in group:
                _without_missing(data.counts[pixel], f.weights)
                out.solved[pixel] = False
            residuals, hats = f.own[q : q + group.size], f.imitations[:, q : q + group.size]
        else:
            residuals, hats = batch.residuals[: group.size], batch.hats[:, : group.size]
        for r in range(group.size):
            _net(
                data, group[r], f.weights, not apart and f.counts[0] == f.weights.size, residuals[r]
            )

        if apart:
            own = k if len(cases.low_losses) > 1 else 0
            for a in range(q):
                copy(cases.plain[a], f.own[a])
            for a in range(cases.scattered_rows.size):
                add(1.0, cases.scattered[own, a], f.own[cases.scattered_rows[a]])
            undetermined = factorise(layout, cases.low_losses[own], out.with_hat_errors, f)
            for a in range(q):
                batch.coordinates[0, a] = dot(f.basis[a], f.own[q])
        else:
            project(layout, f.profiles, f.weights, residuals, f.turned, batch.hats)
            solve_gram(f.gram, batch.hats[:, :size])
            obey_rules(f.rules, f.remedies, f.overlaps, hats)
            subtract(layout, f.profiles, f.weights.size, batch.hats, residuals)
            product(1.0, residuals[:, : f.weights.size], f.turned_basis, batch.coordinates, False)
        if undetermined < 0:
            _solve(layout, f, data, group, residuals, hats, batch, out)
    return undetermined


@elementwise
def _without_missing(counts: Floats, weights: Floats) -> Floats:
    return where(counts == counts, weights, 0.0)


@compiled
def _net(data: Data, pixel: int, weights: Floats, all_fitted: bool, out: Floats) -> None:
    """The counts that are left to fit. Most spectra are only copied, which is quicker."""
    if all_fitted:
        copy(data.counts[pixel], out)
    else:
        _where_fitted(data.counts[pixel], weights, out)
    if len(data.known):
        _less(data.known[pixel if len(data.known) > 1 else 0], weights, out)


@elementwise
def _where_fitted(counts: Floats, weights: Floats, out: Floats) -> Floats:
    return where(weights > 0, counts, 0.0)


@elementwise
def _less(known: Floats, weights: Floats, out: Floats) -> Floats:
    return where(weights > 0, out - known, 0.0)


@compiled
def _solve(
    layout: Layout,
    f: Factor,
    data: Data,
    group: Ints,
    residuals: Floats,
    hats: Floats,
    batch: Batch,
    out: Solution,
) -> None:
    """Finish the fits of pixels, given the `hats` alone and the coordinates of what those leave."""
    q, n = len(f.to_unknowns), f.weights.size
    for r in range(group.size):
        limits = data.limits[group[r] if len(data.limits) > 1 else 0]
        x, z = out.values[group[r]], batch.coordinates[r, :q]
        copy(z, batch.free)
        batch.active_counts[r] = _constrain(layout, f, limits, z, batch, r, x)
        if len(out.lifts):
            _lifts(layout, f, batch, r, out.lifts[group[r]])
        copy(x, batch.unknowns[:, r])
    product(-1.0, batch.coordinates[: group.size, :q], f.own, residuals, True)
    if len(out.hats):
        product(-1.0, f.imitations[:, :q], batch.unknowns, hats, True)
        obey_rules(f.rules, f.remedies, f.overlaps, hats)  # Removes what was rounded off.

    for r in range(group.size):
        pixel = group[r]
        out.channels[pixel] = f.counts[0]
        out.parameters[pixel] = f.counts[1] - max(batch.active_counts[r], 0)
        freedom = f.counts[0] - out.parameters[pixel]
        out.solved[pixel] = batch.active_counts[r] >= 0 and freedom > 0
        counts, left = data.counts[pixel], residuals[r, :n]
        out.chisq[pixel] = _noise_levels(
            f, data, layout.stretch, counts, left, freedom, batch.levels[r]
        )
        if len(out.residuals):
            copy(left, out.residuals[pixel])
        if data.tolerance.size:
            shape, noise = (data.tolerance, data.sharpness), (data.slope, data.offset, data.dark)
            out.spikes[pixel] += remove_spikes(counts, left, f.weights, *shape, *noise)

    product(1.0, batch.levels[: group.size], f.shares, batch.noises, False)
    for r in range(group.size):
        pixel, narrowing = group[r], batch.active[r, : max(batch.narrowing_counts[r], 0)]
        _covariance(layout, f, narrowing, batch.noises[r], batch.work, out.covariance[pixel])
        if len(out.hats):
            copy(hats[:, r], out.hats[pixel])
        if out.with_hat_errors:
            _hat_errors(layout, f, batch.levels[r], out.covariance[pixel], out.hat_errors[pixel])


@compiled
def _constrain(
    layout: Layout, f: Factor, limits: Floats, z: Floats, batch: Batch, r: int, x: Floats
) -> int:
    """Solve for the unknowns x from the free solution z, and count the active rows."""
    for k in range(limits.size):
        batch.limits[k] = limits[k] / f.normal_lengths[k]
    slack = _TIGHT * np.sqrt(dot(z, z))
    count = nearest_point(f.normals, batch.limits, z, batch.active[r], batch.work)
    batch.narrowing_counts[r] = 0 if _all_firm_tight(layout, f, batch.limits, z, slack) else count
    fill(0.0, x)
    for a in range(x.size):
        add(z[a], f.to_unknowns[a], x)
    # An unknown on its bound is exactly there, so that callers can tell.
    for k in range(limits.size):
        a = layout.bounded[k]
        if a >= 0:
            on_bound = layout.rows[k, a] * x[a] < limits[k]
            for other in range(count):
                on_bound |= batch.active[r, other] == k
            if on_bound:
                x[a] = limits[k] / layout.rows[k, a] + 0.0
    return count


@compiled
def _lifts(layout: Layout, f: Factor, batch: Batch, r: int, out: Floats) -> None:
    """By how much spectrum r's unknowns exceed what they would be without the lifting rows."""
    lifted = False
    for k in layout.lifting:
        batch.limits[k] = -np.inf
        for other in range(batch.active_counts[r]):
            lifted |= batch.active[r, other] == k
    fill(0.0, out)
    if lifted:
        nearest_point(f.normals, batch.limits, batch.free, batch.active[-1], batch.work)
        for a in range(out.size):
            add(batch.coordinates[r, a] - batch.free[a], f.to_unknowns[a], out)


@compiled
def _all_firm_tight(layout: Layout, f: Factor, limits: Floats, z: Floats, slack: float) -> bool:
    """Whether the background is held at zero, where all of its conditions meet.

    They then say that the data fell below the model's reach, as dark noise in vacuum does, and not
    that the background is known. Errors taken along them would be too small, or mere rounding.
    """
    for k in range(limits.size):
        if layout.narrowing[k] and dot(f.normals[k], z) - limits[k] > slack:
            return False
    return True


@compiled
def _noise_levels(
    f: Factor,
    data: Data,
    stretch: int,
    counts: Floats,
    residuals: Floats,
    freedom: int,
    levels: Floats,
) -> float:
    """Fill in the mean of weight times variance in each stretch, and return chi-squared."""
    squares = weighted_square(f.weights, residuals)
    if np.isnan(data.slope):
        fill(1.0, levels)
        return squares
    _models(levels, stretch, f.weights, counts, residuals)
    add(-data.offset, f.stretch_weights, levels)
    signal, weight = total(levels), total(f.stretch_weights)
    _levels(data.slope, data.dark, f.stretch_weights, f.stretch_channels, levels)
    expected, found = dot(levels, f.stretch_channels) / f.counts[0], squares / max(freedom, 1)
    # In vacuum the counts say nothing of the noise, but the scatter does.
    is_empty = signal * abs(signal) < squares * weight
    if expected == 0 or (is_empty and found > 2 * expected):
        for s in range(levels.size):
            levels[s] += found - expected
        expected = found
    return squares / expected if expected > 0 else 0.0


@binned
def _models(weights: Floats, counts: Floats, residuals: Floats) -> Floats:
    return where(weights > 0, weights * (counts - residuals), 0.0)


@elementwise
def _levels(slope: float, dark: float, weights: Floats, channels: Floats, models: Floats) -> Floats:
    return (slope * positive(models) + dark * weights) / where(channels > 0, channels, 1.0)


@compiled
def _covariance(
    layout: Layout, f: Factor, active: Ints, noise: Floats, work: Floats, out: Floats
) -> None:
    """The sandwich formula, which holds for any weights, along the active firm constraints."""
    q, meat = len(out), work[3]
    for a in range(q):
        for b in range(a + 1):
            meat[a, b] = meat[b, a] = noise[a * (a + 1) // 2 + b]
    basis, half, slopes = work[0], work[1], work[2]
    count = 0
    for k in range(active.size):
        if layout.narrowing[active[k]]:
            count += extend_basis(f.normals[active[k]], basis, count, half[0]) > DEPENDENT
    for a in range(q):
        copy(f.to_unknowns[a], slopes[a])
    if count:
        product(1.0, basis[:count, :q], slopes, half, False)
        product(-1.0, basis[:count, :q].T, half, slopes, True)
    product(1.0, meat[:q, :q], slopes, half, False)
    product(1.0, slopes[:q, :q].T, half, meat, False)
    for a in range(q):
        for b in range(a):
            out[a, b] = out[b, a] = meat[a, b]
        out[a, a] = max(meat[a, a], 0.0)


@compiled
def _hat_errors(layout: Layout, f: Factor, levels: Floats, covariance: Floats, out: Floats) -> None:
    """The noise under each hat, and what the hat inherits from the other unknowns."""
    fill(0.0, out)
    for w in range(len(layout.windows)):
        first, end = layout.windows[w, 0], layout.windows[w, 1]
        width, inflation = layout.hat_widths[first], 1.0
        for lag in range(1, min(width, layout.correlation.size)):
            inflation += 2 * layout.correlation[lag] * (1 - lag / width)
        per_stretch = 1 / layout.stretch
        for j in range(first, end):
            s = min(max(int(layout.hat_starts[j] * per_stretch), 0), levels.size - 1)
            out[j] = inflation * levels[s] * f.hat_variances[j]
    for a in range(len(covariance)):
        for b in range(a + 1):
            factor = covariance[a, b] * (1.0 if a == b else 2.0)
            add_product(factor, f.imitation_rows[a], f.imitation_rows[b], out)
    _deviations(f.gram.seen, out)


@elementwise
def _deviations(seen: Floats, variances: Floats) -> Floats:
    return seen * root(positive(variances))
