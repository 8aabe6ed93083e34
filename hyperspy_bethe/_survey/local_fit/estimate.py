"""The amounts in one well-measured spectrum, with the errors that the model leaves in them."""

from collections.abc import Sequence
from dataclasses import dataclass, fields, replace
from enum import Enum
from typing import Any, NamedTuple

import numpy as np
from scipy.linalg import block_diag

from hyperspy_bethe._arrays import Floats
from hyperspy_bethe._spec.assembly import Assembly
from hyperspy_bethe._spec.design import convolve
from hyperspy_bethe._spec.edge import Edge
from hyperspy_bethe._spec.grid import Grid
from hyperspy_bethe._spec.model_spec import ModelSpec
from hyperspy_bethe._spec.terms import INTENSITY, Amount, Shell
from hyperspy_bethe._survey.model.drawn import KnownEdge
from hyperspy_bethe._survey.model.evidence import Residual, Shape
from hyperspy_bethe._survey.model.fit import Fit, low_loss_of, solve
from hyperspy_bethe._survey.model.observed import observe_near
from hyperspy_bethe._survey.model.priors import PRIORS

#: Another reasonable choice takes a prior to be this many times wider or narrower.
_OTHER_CHOICE = 3.0
#: The priors are twice as wide as is likely, to keep the fit safe. So this share of their variance
#: counts as error.
_ERROR_SHARE = 0.25
#: An element that is there at all makes up one of these shares of the atoms, all as likely.
_SHARES = np.geomspace(0.003, 1, 24)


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
    Without a measured low loss, and unless it is `deconvolved`, the `low_loss` is a lone 1.
    """

    counts: Floats
    low_loss: Floats
    gain: float
    floor: float
    offset: float | Floats
    deconvolved: bool
    #: Edges that it holds and the spec lacks. They are fitted, so that they move no other.
    unnamed: Sequence[Edge] = ()


@dataclass(frozen=True, eq=False)
class LocalEstimate:
    """The result of the local fit of one spectrum.

    `values` are those of the unknowns that were asked for, and change by `influence @ counts`.
    `covariance` weighs them against each other, noise included. `background`, and what the cross
    sections lack (`of_edges`), are in counts per channel. `errors` are the model's, as covariances.

    An abundance that was left out has a `suggested` value, the model's variance of that in
    `suggested_variances`, and the logarithm of the `odds` that it is there. The others have zeros.
    """

    values: Floats
    influence: Floats
    covariance: Floats
    background: Floats
    of_edges: Floats
    errors: dict[Cause, Floats]
    suggested: Floats
    suggested_variances: Floats
    odds: Floats

    @property
    def error(self) -> Floats:
        """The covariance of the model's error, from all causes together."""
        return np.sum(list(self.errors.values()), axis=0)

    def allowing_for(self, other: "LocalEstimate", places: list[int]) -> "LocalEstimate":
        """Return this estimate with what an `other` that fits them says of the left-out `places`.

        Without an edge the background bends to hide it, so that this estimate says too little. A
        limit allows for all that fine structure can hide, and not only for its usual share.
        """
        theirs = np.isin(np.arange(self.values.size), places)
        variances = np.diag(other.error + (1 / _ERROR_SHARE - 1) * other.errors[Cause.STRUCTURE])
        return replace(
            self,
            influence=np.where(theirs[:, None], other.influence, self.influence),
            suggested=np.where(theirs, other.values, self.suggested),
            suggested_variances=np.where(theirs, variances, self.suggested_variances),
            odds=np.where(theirs, (self.odds + other.odds) / 2, self.odds),
        )

    def weighed_with(self, others: Sequence[tuple[float, "LocalEstimate"]]) -> "LocalEstimate":
        """Return this estimate moved towards others, each by its probability.

        That it is not known which of them holds adds to the errors.
        """

        def mixed(own: Floats, theirs: list[Floats]) -> Floats:
            return own + sum(p * (a - own) for (p, _), a in zip(others, theirs, strict=True))

        names = [field.name for field in fields(self) if field.name != "errors"]
        arrays: dict[str, Any] = {
            n: mixed(getattr(self, n), [getattr(other, n) for _, other in others]) for n in names
        }
        errors = {
            c: mixed(e, [other.errors[c] for _, other in others]) for c, e in self.errors.items()
        }
        for p, other in others:
            apart = other.values - self.values
            errors[Cause.STRUCTURE] = errors[Cause.STRUCTURE] + p * (1 - p) * np.outer(apart, apart)
        return LocalEstimate(errors=errors, **arrays)


def estimate_locally(
    assembly: Assembly,
    unknowns: list[int],
    spectrum: Spectrum,
    held: Sequence[Shell] = (),
    doubted: Sequence[Shell] = (),
) -> LocalEstimate:
    """Fit one spectrum, and return the estimate of the `unknowns`.

    Those must not be smooth terms, such as the background. Fixed terms must have been subtracted.
    Shells that are `held` stay at zero, and the others come out as they would without them.
    The odds are measured for those, and for the `doubted` ones, which are fitted.
    """
    spec, grid = assembly.spec, assembly.spec.frame.grid
    shells = [shell for shell in spec.of_kind(Shell) if shell not in held]
    absent = list(assembly.places([Amount(shell.name, INTENSITY) for shell in held]))
    wanted = [k for k in unknowns if k not in absent]
    observed = observe_near(
        spectrum.counts - spectrum.offset,
        grid,
        spec.fitted,
        [*(shell.edge for shell in spec.of_kind(Shell)), *spectrum.unnamed],
        (spectrum.gain, spectrum.floor),
        float(np.abs(spectrum.offset).min()),
    )
    to_edges = np.zeros((len(wanted), len(shells)))
    for k, shell in enumerate(shells):
        to_edges[:, [k]] = assembly.slopes[Amount(shell.name, INTENSITY)][wanted]
    atoms = np.array([_as_fitted(shell, spec, spectrum.low_loss) for shell in shells])
    atoms = atoms.reshape(-1, grid.size)
    others = assembly.design.free.measured(spectrum.low_loss)[wanted] - to_edges @ atoms
    low_loss = low_loss_of(spectrum.low_loss, spec.frame, spectrum.deconvolved)
    known, more = (
        [*(_known(shell, grid) for shell in shells), *map(KnownEdge, spectrum.unnamed)],
        len(spectrum.unnamed),
    )
    to_edges = block_diag(to_edges, np.eye(more))
    fit = Fit(observed, low_loss, known, np.pad(others, ((0, more), (0, 0))), to_edges)

    solution, causes = fit.solution, fit.causes()
    of_edges = np.zeros(grid.size)
    for k, (shell, atom) in enumerate(
        zip(shells, fit.amounts[: len(shells), None] * atoms, strict=True)
    ):
        smooth, structure = fit.corrections(k)
        of_edges += smooth + (fit.scattered(atom) - atom) * shell.convolved
        # No hats can take the structure before a window, or that of an element that hardly shows.
        start = np.inf if shell in doubted else (shell.span(grid) or [-np.inf])[0]
        of_edges += structure * (grid.energy < start)
    traces = _traces(fit, held, causes["noise"])
    places, left_out = (
        np.equal.outer(unknowns, some) * 1.0 for some in (wanted + [-1] * more, absent)
    )
    influence = places @ solution.influence + left_out @ traces.influence
    odds = left_out @ traces.odds
    for k in map(shells.index, doubted):
        own = _odds(fit.residual_without(k), fit.edges[k].shape(), fit.amounts)
        odds += own * places @ to_edges[:, k]
    return LocalEstimate(
        values=places @ solution.values,
        influence=observed.bins.spread(influence / observed.level, grid.size),
        covariance=places @ solution.covariance @ places.T + np.diag(left_out @ traces.variances),
        background=fit.drawn_background(range(len(shells), len(known))) + spectrum.offset,
        of_edges=of_edges,
        errors={
            cause: places @ own @ places.T for cause, own in _model_errors(fit, causes).items()
        },
        suggested=left_out @ traces.values,
        suggested_variances=left_out @ traces.of_model,
        odds=odds,
    )


def _known(shell: Shell, grid: Grid) -> KnownEdge:
    edge = shell.edge if shell.span(grid) else replace(shell.edge, width=0.0)
    return KnownEdge(edge, shell.convolved)


def _as_fitted(shell: Shell, spec: ModelSpec, low_loss: Floats) -> Floats:
    """Return the counts that the pixels' fit gives one atom of a shell."""
    frame, dispersion = spec.frame, spec.frame.grid.dispersion
    single = dispersion * shell.edge.atomic(frame.axis(shell.convolved), dispersion, spec.windows)
    return convolve(single, low_loss) if shell.convolved else single


class _Traces(NamedTuple):
    """What the spectrum suggests for the abundances that are left out; see `LocalEstimate`."""

    influence: Floats
    variances: Floats
    values: Floats
    of_model: Floats
    odds: Floats


def _traces(fit: Fit, held: Sequence[Shell], noise: Floats) -> _Traces:
    """Return what each of these shells would get if it alone were added to the fit."""
    residual = fit.solution.residual
    traces = _Traces(np.zeros((len(held), len(noise))), *np.zeros((4, len(held))))
    for k, shape in enumerate(
        fit.drawn(_known(shell, fit.observed.grid)).shape() for shell in held
    ):
        rows = np.vstack([shape.deviations, shape.features])
        gram, pulls = rows @ residual.precision @ rows.T, rows @ residual.precision
        size = 0.0
        for _ in range(3):  # Its own structure grows with its amount, and adds to its error.
            inner = size * np.linalg.solve(np.eye(len(rows)) + size * gram, pulls @ shape.mean)
            weighted = residual.precision @ shape.mean - inner @ pulls
            variance = 1 / (weighted @ shape.mean)
            value = variance * weighted @ residual.values
            size = np.maximum(value, 0) ** 2 + variance
        traces.influence[k] = influence = variance * weighted
        traces.values[k], traces.variances[k] = value, variance
        traces.of_model[k] = np.maximum(variance - influence @ noise @ influence, 0)
        traces.odds[k] = _odds(residual, shape, fit.amounts)
    return traces


def _odds(residual: Residual, shape: Shape, amounts: Floats) -> float:
    """Return the logarithm of the odds that an edge is there, beside edges of these `amounts`."""
    gains = residual.gains(shape, _SHARES * amounts.clip(0).sum()) / PRIORS.specimen.weight
    return float(np.logaddexp.reduce(gains) - np.log(_SHARES.size))


def _model_errors(fit: Fit, causes: dict[str, Floats]) -> dict[Cause, Floats]:
    """Return the covariance of the model's error, by cause.

    It is what the priors leave open, plus how far the result moves under other reasonable choices.

    The former leaves out the cross section's shape and the strength that escapes the sum rule.
    The cross sections' error was measured on solids, and so holds both already.
    """
    total, solution = np.sum(list(causes.values()), axis=0), fit.solution

    def left_open(*names: str) -> Floats:
        covariance = sum(causes[name] for name in names)
        return _ERROR_SHARE * solution.influence @ covariance @ solution.influence.T

    def moved(*choices: tuple[str, float]) -> Floats:
        others = [total + (factor**2 - 1) * causes[name] for name, factor in choices]
        moves = np.array([solve(fit.columns, own, fit.counts).values for own in others])
        return (moves - solution.values).T @ (moves - solution.values) / len(moves)

    looser, stiffer = _OTHER_CHOICE, 1 / _OTHER_CHOICE
    return {
        Cause.BACKGROUND: left_open("background", "detector")
        + moved(("background", looser), ("background", stiffer)),
        Cause.STRUCTURE: left_open("structure"),
        # With a loose sum rule the tail decides, and with a loose tail the sum rule does.
        Cause.SUM_RULE: left_open("plural") + moved(("violation", looser), ("shape", looser)),
    }
