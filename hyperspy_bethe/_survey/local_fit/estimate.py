"""The local fit of one well-measured spectrum, by generalised least squares.

Every prior, on the background and on the edges, enters as a covariance between bins. The abundances
then come from the channels in which those priors are narrowest, and stay linear in the counts once
the widths of the priors are settled.
"""

from collections.abc import Sequence
from dataclasses import dataclass
from enum import Enum
from typing import NamedTuple

import numpy as np
from scipy.interpolate import make_interp_spline
from scipy.linalg import cholesky, lapack
from scipy.ndimage import gaussian_filter1d

from hyperspy_bethe._arrays import Floats
from hyperspy_bethe._spec.assembly import Assembly
from hyperspy_bethe._spec.bins import BIN_WIDTH, Bins, response
from hyperspy_bethe._spec.design import convolve
from hyperspy_bethe._spec.frame import Frame
from hyperspy_bethe._spec.terms import INTENSITY, Amount, Shell
from hyperspy_bethe._survey.background.priors import (
    background_prior,
    first_background,
    nearness,
    pattern,
    ripples,
)
from hyperspy_bethe._survey.edges.priors import BEFORE, EdgePrior, edge_prior

#: Rounds in which the background and the widths of its priors settle. The edges' priors are sized
#: in the first few alone: a smaller abundance would be more trusted, and could run away.
_ROUNDS, _SIZING_ROUNDS = 8, 2
#: The background changes by at most this much, in the logarithm, in one round.
_LONGEST_STEP = 0.7
#: An edge's priors are first sized as if it were this share of the counts.
_FIRST_GUESS = 0.3
#: Stray light and a dark level, as a share of the lowest counts.
_PEDESTAL = 0.15
#: A bin far off, as under a spike, counts for less: Student's degrees of freedom.
_FREEDOM = 3.0
#: The level that sizes noise and pattern is smoothed over this many bins, so as not to follow them.
_LEVEL_SMOOTHING = 1.5
#: What the fit ignores far from the edges is drawn smoothed over this many bins.
_FAR_SMOOTHING = 3.0
#: Another reasonable choice takes a prior to be this many times wider or narrower.
_OTHER_CHOICE = 3.0
#: The priors are twice as wide as is likely, to keep the fit safe. So this share of their variance
#: counts as error.
_ERROR_SHARE = 0.25


class Cause(Enum):
    """What an error of the model comes from. The value completes a warning."""

    BACKGROUND = (
        "the background under it is poorly known. Record more spectrum before its onset, or check "
        "for an edge that was not named"
    )
    STRUCTURE = (
        "it cannot be told from the fine structure of the edges around it. Leave out an element "
        "that is absent, or use another edge"
    )
    SUM_RULE = (
        "its first hundred eV and its tail disagree. Check the onset, the low loss and the "
        "collection angle"
    )


class Spectrum(NamedTuple):
    """One spectrum to fit, with its low loss and its noise.

    The `counts` are NaN where missing. Their variance is about `gain` times them, or `floor` if
    more. `offset` is the dark offset that they were found to have, or less a removed background.
    """

    counts: Floats
    low_loss: Floats
    gain: float
    floor: float
    offset: float | Floats


@dataclass(frozen=True, eq=False)
class LocalEstimate:
    """The result of the local fit of one spectrum.

    `values` are those of the unknowns that were asked for, and change by `influence @ counts`.
    `covariance` weighs them against each other, noise included. `background`, and what the cross
    sections lack (`of_edges`), are in counts per channel. `errors` are the model's, as covariances.

    An abundance that was held at zero has a `suggested` value, the model's error of that in
    `suggested_errors`, and in `scores` that value over its whole error. The others have zeros
    there.
    """

    values: Floats
    influence: Floats
    covariance: Floats
    background: Floats
    of_edges: Floats
    errors: dict[Cause, Floats]
    suggested: Floats
    suggested_errors: Floats
    scores: Floats

    @property
    def error(self) -> Floats:
        """The covariance of the model's error, from all causes together."""
        return np.sum(list(self.errors.values()), axis=0)


class _Solution(NamedTuple):
    """The solution of one generalised least-squares fit.

    `pull` is the inverse covariance times the residuals, and equals `residual_maker @ counts`.
    """

    values: Floats
    influence: Floats
    covariance: Floats
    pull: Floats
    residual_maker: Floats


def _inverse(covariance: Floats) -> Floats:
    half = lapack.dpotri(cholesky(covariance))[0]
    return half + np.triu(half, 1).T


def _solve(columns: Floats, covariance: Floats, counts: Floats) -> _Solution:
    """Fit the `columns` to counts that have this covariance, by generalised least squares."""
    scale = np.outer(*[np.diag(covariance) ** -0.5] * 2)
    inverse = _inverse(covariance * scale) * scale
    weighted = columns @ inverse
    normal = weighted @ columns.T
    scale = np.outer(*[np.diag(normal) ** -0.5] * 2)
    spread = np.linalg.inv(normal * scale) * scale
    influence = spread @ weighted
    maker = inverse - weighted.T @ influence
    return _Solution(influence @ counts, influence, spread, maker @ counts, maker)


def estimate_locally(
    assembly: Assembly, unknowns: list[int], spectrum: Spectrum, held: Sequence[Shell] = ()
) -> LocalEstimate:
    """Fit one spectrum locally, and return the estimate of the `unknowns`.

    Those must not be smooth terms, such as the background. Fixed terms must have been subtracted.
    Shells that are `held` stay at zero, and the others come out as they would without them.
    """
    spec, energy = assembly.spec, assembly.design.energy
    shells, frame = [shell for shell in spec.of_kind(Shell) if shell not in held], spec.frame
    absent = list(assembly.places([Amount(shell.name, INTENSITY) for shell in held]))
    wanted = [k for k in unknowns if k not in absent]
    cuts = np.array([end for shell in shells for end in shell.span(frame.grid) or ()])
    bins = Bins.of(energy, spec.fitted & np.isfinite(spectrum.counts), BIN_WIDTH, cuts)
    measured = assembly.design.free.measured(spectrum.low_loss)
    priors = _edge_priors(shells, frame, bins, cuts, spectrum.low_loss)
    to_edges = np.hstack([assembly.slopes[Amount(s.name, INTENSITY)][wanted] for s in shells])
    shapes = [bins.mean(prior.shape) for prior in priors]
    plural = np.array([prior.plural for prior in priors])

    counts, columns = bins.mean(spectrum.counts - spectrum.offset), bins.mean(measured[wanted])
    level = _level(counts)
    noise = np.maximum(spectrum.gain * level, spectrum.floor) / bins.sizes
    near = nearness(bins, frame.grid, shells)
    usual_scatter = noise + pattern(bins, frame.grid, near) * level**2
    rippling = ripples(bins) * np.outer(level, level)
    changes = background_prior(bins, frame.grid)
    x = np.log(bins.energy)
    line = np.array([np.ones(x.size), x - x.mean()])

    logarithm = first_background(x, level)
    # An offset that was found may be a real one, or the shape of the background.
    dark = min(np.abs(spectrum.offset).min(), level.min())
    usual_pedestal = (_PEDESTAL * level.min()) ** 2 + dark**2
    scatter, variances, pedestal = usual_scatter, changes.usual, usual_pedestal
    amounts = _first_amounts(to_edges.T @ columns, level)
    sizes = amounts**2
    for round_ in range(_ROUNDS):
        background = np.exp(_on_channels(logarithm, bins, energy))
        height = bins.mean(background)
        rows, moved = changes.rows * height, amounts @ bins.mean(plural)
        parts = {
            "background": (rows.T * variances) @ rows + pedestal,
            "detector": rippling + np.diag(scatter - noise),
            "structure": sum(size * d.structure for size, d in zip(sizes, priors, strict=True)),
            "violation": sum(size * d.violation for size, d in zip(sizes, priors, strict=True)),
            "shape": sum(size * rows.T @ rows for size, rows in zip(sizes, shapes, strict=True)),
            "plural": np.outer(moved, moved),
            "noise": np.diag(noise),
        }
        # The background is linear in its logarithm near the present one.
        design, target = np.vstack([columns, line * height]), counts - height * (1 - logarithm)
        fit = _solve(design, np.sum(list(parts.values()), axis=0), target)
        found = variances * (rows @ fit.pull)
        straight = fit.values[len(wanted) :] @ line
        if round_ == _ROUNDS - 1:
            break
        step = straight + found @ changes.rows - logarithm
        logarithm = logarithm + step.clip(-_LONGEST_STEP, _LONGEST_STEP)
        variances = changes.updated(found, variances * np.sum(rows @ fit.residual_maker * rows, 1))
        scatter = _resized(usual_scatter, scatter, fit.pull, np.diag(fit.residual_maker))
        pedestal = _resized(usual_pedestal, pedestal, fit.pull.sum(), fit.residual_maker.sum())
        if round_ < _SIZING_ROUNDS:
            own = slice(len(wanted))
            amounts = fit.values[own] @ to_edges
            sizes = amounts**2 + np.diag(to_edges.T @ fit.covariance[own, own] @ to_edges)

    drawn = straight + found @ changes.drawn - logarithm + rippling @ fit.pull / height
    ignored = (1 - near) * scatter * fit.pull / level
    drawn += gaussian_filter1d(ignored, _FAR_SMOOTHING, mode="nearest") * level / height
    background = background * (1 + _on_channels(drawn, bins, energy)) + pedestal * fit.pull.sum()
    of_edges = (moved @ fit.pull) * (amounts @ plural)
    for size, binned, prior in zip(sizes, shapes, priors, strict=True):
        of_edges += size * (binned @ fit.pull) @ prior.shape
    own = slice(len(wanted))
    errors = _model_errors(parts, design, target, fit)
    traces = _traces(bins.mean(measured[absent]), fit, target, len(design), noise)
    places, others = (np.equal.outer(unknowns, some) * 1.0 for some in (wanted, absent))
    covariance = places @ fit.covariance[own, own] @ places.T
    influence = places @ fit.influence[own] + others @ traces.influence
    return LocalEstimate(
        values=places @ fit.values[own],
        influence=bins.spread(influence, energy.size),
        covariance=covariance + np.diag(others @ traces.variances),
        background=background + spectrum.offset,
        of_edges=of_edges,
        errors={cause: places @ error[own, own] @ places.T for cause, error in errors.items()},
        suggested=others @ traces.values,
        suggested_errors=others @ traces.errors,
        scores=others @ traces.scores,
    )


class _Traces(NamedTuple):
    """What the spectrum suggests for the abundances that are held at zero; see `LocalEstimate`."""

    influence: Floats
    variances: Floats
    values: Floats
    errors: Floats
    scores: Floats


def _traces(
    columns: Floats, fit: _Solution, target: Floats, unknowns: int, noise: Floats
) -> _Traces:
    """Return what each of these columns would get if it alone were added to the fit."""
    weighted = columns @ fit.residual_maker
    variances = 1 / np.sum(weighted * columns, axis=1)
    influence = variances[:, None] * weighted
    values, of_noise = influence @ target, influence**2 @ noise
    # The priors are wider than is likely, and the misfit tells by how much.
    misfit = float(target @ fit.pull) / max(target.size - unknowns, 1)
    of_priors = max(misfit, _ERROR_SHARE) * (variances - of_noise).clip(0)
    scores = values / np.sqrt(of_noise + of_priors)
    return _Traces(influence, variances, values, np.sqrt(of_priors), scores)


def _edge_priors(
    shells: list[Shell], frame: Frame, bins: Bins, cuts: Floats, low_loss: Floats
) -> list[EdgePrior]:
    """Return each shell's prior over the bins, with plural scattering if it is convolved."""
    axis = frame.axis(True)
    first = max(min(shell.edge.onset for shell in shells) - BEFORE, frame.grid.dispersion)
    cells = Bins.between(axis, axis > first, BIN_WIDTH / 2, cuts)
    unscattered = 1.0 * (np.arange(frame.length) == frame.zero)
    responses, priors = {}, []
    for shell in shells:
        kernel = low_loss if shell.convolved else unscattered
        if shell.convolved not in responses:
            responses[shell.convolved] = response(bins, cells, frame, kernel)
        single = frame.grid.dispersion * shell.edge.atomic(axis, frame.grid.dispersion, ())
        measured = convolve(single, kernel)
        priors.append(
            edge_prior(shell, shells, frame, single, measured, cells, responses[shell.convolved])
        )
    return priors


def _level(counts: Floats) -> Floats:
    """Return the smoothed size of the counts, which scales their noise and the detector's pattern.

    It is positive even where a background was removed, or the detector saw nothing.
    """
    logs = np.log(np.abs(counts) + 1e-3 * np.median(np.abs(counts)) + 1e-9 * np.abs(counts).max())
    smooth = gaussian_filter1d(np.abs(counts), _LEVEL_SMOOTHING, mode="nearest")
    return np.maximum(smooth, np.exp(logs.min()))


def _first_amounts(edges: Floats, level: Floats) -> Floats:
    """Return abundances at which each edge, where strong, is `_FIRST_GUESS` of the counts."""
    strong = edges * (edges > 0.3 * edges.max(axis=1, keepdims=True))
    return _FIRST_GUESS * (strong @ level) / np.sum(strong**2, axis=1)


def _on_channels(values: Floats, bins: Bins, energy: Floats) -> Floats:
    """Interpolate values from the bins to the channels.

    They follow straight lines in the logarithm of the energy, and stay level past the range.
    """
    inside = energy.clip(*energy[bins.channels[[0, -1]]])
    return make_interp_spline(np.log(bins.energy), values, k=1)(np.log(inside))


def _resized(usual: Floats, variance: Floats, pull: Floats, leverage: Floats) -> Floats:
    """Return the variance of a prior with heavy tails, given how hard the data pull on it."""
    found = (_FREEDOM * usual + (variance * pull) ** 2) / (_FREEDOM + variance * leverage)
    return np.maximum(found, usual)


def _model_errors(
    parts: dict[str, Floats], design: Floats, target: Floats, fit: _Solution
) -> dict[Cause, Floats]:
    """Return the covariance of the model's error, by cause.

    It is what the priors leave open, plus how far the result moves under other reasonable choices.

    The former leaves out the cross section's shape and the strength that escapes the sum rule.
    The cross sections' error was measured on solids, and so holds both already.
    """
    total = np.sum(list(parts.values()), axis=0)

    def left_open(*names: str) -> Floats:
        return _ERROR_SHARE * fit.influence @ sum(parts[name] for name in names) @ fit.influence.T

    def moved(*choices: tuple[str, float]) -> Floats:
        others = [total + (factor**2 - 1) * parts[name] for name, factor in choices]
        moves = np.array([_solve(design, other, target).values for other in others]) - fit.values
        return moves.T @ moves / len(moves)

    looser, stiffer = _OTHER_CHOICE, 1 / _OTHER_CHOICE
    return {
        Cause.BACKGROUND: left_open("background", "detector")
        + moved(("background", looser), ("background", stiffer)),
        Cause.STRUCTURE: left_open("structure"),
        # With a loose sum rule the tail decides, and with a loose tail the sum rule does.
        Cause.SUM_RULE: left_open("plural") + moved(("violation", looser), ("shape", looser)),
    }
