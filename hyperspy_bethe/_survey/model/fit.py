"""The fit of a spectrum whose edges are known, by generalised least squares.

The amounts come from the channels in which the priors are narrowest. The sizes of the priors and
the thickness settle in a few rounds, after which the amounts are linear in the counts.
"""

from collections.abc import Iterable, Sequence
from dataclasses import replace
from typing import NamedTuple

import numpy as np
from scipy.interpolate import make_interp_spline
from scipy.ndimage import gaussian_filter1d

from hyperspy_bethe._arrays import Floats
from hyperspy_bethe._spec.frame import Frame

from .drawn import DrawnEdge, KnownEdge
from .edge import BEFORE
from .evidence import Residual, size_precision, size_weights
from .faulty_background import FaultyBackground
from .observed import Observed
from .priors import PRIORS
from .scattering import LowLoss, Plasmons, Scattering

#: The rounds of a fit, and those after which unknown plural scattering is drawn anew.
_ROUNDS, _REDRAWN = 7, (1, 4)
#: The background's priors are sized from this round on, or they would take what is the edges'.
_BACKGROUND_FROM = 3
#: An edge's priors are first sized as if it were this share of the counts.
_FIRST_GUESS = 0.3
#: The logarithm of the variance of an edge's features is at most this, and changes by at most that.
_MAX_LOG_VARIANCE, _LONGEST_STEP = 2.0, 2.0
#: The least and the most t/lambda and plasmon energy in eV that are fitted.
_PLASMON_LIMITS = (0.0, 10.0), (2.5, 40.0)
#: An edge that was not named is drawn blurred by this many eV.
_UNNAMED_BLUR = 30.0


class Solution(NamedTuple):
    """The `values` of a fit, which change by `influence @ counts`, and their `covariance`.

    The `residual`'s precision ignores whatever the fitted columns can make.
    """

    values: Floats
    influence: Floats
    covariance: Floats
    residual: Residual


def solve(columns: Floats, covariance: Floats, counts: Floats) -> Solution:
    """Fit the `columns` to counts that have this covariance, which is overwritten."""
    residual = Residual.of(counts, covariance)
    weighted = columns @ residual.precision
    normal = weighted @ columns.T
    scale = np.outer(*[np.diag(normal) ** -0.5] * 2)
    spread = np.linalg.inv(normal * scale) * scale
    influence = spread @ weighted
    left = replace(residual, precision=residual.precision - weighted.T @ influence)
    return Solution(influence @ counts, influence, spread, left)


def low_loss_of(counts: Floats, frame: Frame, deconvolved: bool) -> LowLoss | None:
    """Return the low loss of a frame, or None if the plural scattering is not known."""
    return LowLoss(counts, frame.zero) if frame.length > 1 or deconvolved else None


class Fit:
    """The fit of the `edges` and of some other `columns` to one spectrum.

    The columns are in counts per channel. Unknown u gives `to_edges[u, e]` of edge e, besides its
    column. Without a `low_loss` a usual one is assumed, and its thickness is fitted.
    """

    def __init__(
        self,
        observed: Observed,
        low_loss: LowLoss | None,
        edges: Sequence[KnownEdge],
        columns: Floats,
        to_edges: Floats,
    ) -> None:
        self.observed, self._low_loss, self._to_edges = observed, low_loss, to_edges
        self._plain = observed.bins.mean(columns) / observed.level
        self._lowest = min((own.edge.onset for own in edges), default=np.inf) - BEFORE
        self._scatterings: dict[bool, Scattering] = {}
        #: The plural scattering that is assumed if there is no low loss.
        self._plasmons = Plasmons()
        self.background = FaultyBackground(observed)
        self.edges = [self.drawn(known) for known in edges]
        self._groups = [
            np.unique(e.prior.deviations.groups, return_inverse=True) for e in self.edges
        ]
        self._logarithms = [np.zeros(names.size) for names, _ in self._groups]
        #: Each edge's amount, and that which sizes its priors.
        self.amounts = self._scales = np.array([_first_amount(edge.mean) for edge in self.edges])
        for round_ in range(_ROUNDS):
            self._solve()
            self._settle(round_)
        self._solve()

    def drawn(self, known: KnownEdge) -> DrawnEdge:
        """Return an edge as this spectrum would show it."""
        if known.convolved not in self._scatterings:
            grid = self.observed.grid
            low_loss = self._low_loss or self._plasmons.low_loss(grid.dispersion)
            low_loss = low_loss if known.convolved else LowLoss(np.ones(1), 0)
            lowest = min(self._lowest, self.observed.lower[0])
            self._scatterings[known.convolved] = Scattering(
                grid, self.observed.bins, low_loss, lowest, cells=2
            )
        return DrawnEdge(known, self.observed, self._scatterings[known.convolved], self._plasmons)

    def causes(self) -> dict[str, Floats]:
        """Return the covariance between the bins, by what it comes from."""
        causes = self.background.causes()
        for name, rows in self._rows.items():
            causes[name] = rows.T @ rows
        return causes

    def corrections(self, k: int) -> tuple[Floats, Floats]:
        """Return what the fit adds to edge `k`'s atom, in counts per channel.

        First come the smooth errors of the cross section and of the plural scattering, and then the
        fine structure.
        """
        edge, pull, amount = self.edges[k], self.solution.residual.pull, self.amounts[k]
        found = {
            name: self._scales[k] ** 2 * (edge.rows[name] @ pull) @ own
            for name, own in edge.by_cause.items()
        }
        features = self._scales[k] * self._feature_sizes(k) * (self._features[k] @ pull)
        structure = (
            found["structure"] + found["violation"] + features @ edge.prior.deviations.features
        )
        structure += amount * (edge.prior.usual - edge.prior.atom)
        smooth, structure = (
            edge.scattering.in_channels(own, edge.nodes) for own in (found["shape"], structure)
        )
        plural = amount * (self._likely_plasmons() - self._plasmons) @ edge.plural_slopes
        return smooth + self.on_channels(plural * self.observed.level), structure

    def scattered(self, counts: Floats) -> Floats:
        """Return counts per channel after the plural scattering that the fit had to assume."""
        if self._low_loss:
            return counts
        kernel, zero = self._plasmons.low_loss(self.observed.grid.dispersion)
        return np.convolve(counts, kernel)[zero : zero + counts.size]

    def drawn_background(self, unnamed: Iterable[int] = ()) -> Floats:
        """Return the smooth background in counts per channel.

        The `unnamed` edges are added to it, so blurred that they still show in the residuals.
        """
        share, constant = self.background.drawn(self.solution.residual)
        curve = np.exp(self.on_channels(self.background.logarithm)) * self.on_channels(share)
        edges = sum((self.amounts[k] * self.edges[k].mean for k in unnamed), 0 * share)
        blur = self.observed.grid.channels(_UNNAMED_BLUR)
        return (
            curve
            + constant
            + gaussian_filter1d(self.on_channels(edges * self.observed.level), blur)
        )

    def on_channels(self, values: Floats) -> Floats:
        """Interpolate values from the bins to the channels. They stay level past the range."""
        bins, energy = self.observed.bins, self.observed.grid.energy
        inside = energy.clip(*energy[bins.channels[[0, -1]]])
        return make_interp_spline(np.log(bins.energy), values, k=1)(np.log(inside))

    @property
    def _plural_spreads(self) -> Floats:
        """How far the t/lambda and the plasmons' energy may be off."""
        priors = PRIORS.scattering
        if self._low_loss:
            return np.array([priors.missed, 0.0])
        return np.array([priors.thickness_spread, priors.plasmon_spread])

    def _likely_plasmons(self) -> Floats:
        pulls = self._rows["plural"] @ self.solution.residual.pull
        return np.add(Plasmons(), self._plural_spreads * pulls)

    def _feature_sizes(self, k: int) -> Floats:
        return np.exp(self._logarithms[k] / 2)[self._groups[k][1]]

    def _solve(self) -> None:
        size, pairs = self.observed.energy.size, list(zip(self._scales, self.edges, strict=True))
        self._features = [
            (scale * self._feature_sizes(k))[:, None] * edge.rows["features"]
            for k, (scale, edge) in enumerate(pairs)
        ]
        self._rows = {
            name: np.vstack([np.zeros(size), *(scale * edge.rows[name] for scale, edge in pairs)])
            for name in ("structure", "violation", "shape")
        }
        self._rows["structure"] = np.vstack([self._rows["structure"], *self._features])
        plural = np.zeros((2, size))
        for amount, edge in zip(self.amounts, self.edges, strict=True):
            plural += amount * edge.plural_slopes
        self._rows["plural"] = self._plural_spreads[:, None] * plural
        # The edges are linear in the plural scattering near the present one.
        self.counts = self.background.values + np.subtract(self._plasmons, Plasmons()) @ plural
        means = np.array([edge.mean for edge in self.edges]).reshape(-1, size)
        self.columns = self._plain + self._to_edges @ means
        rows = np.vstack(list(self._rows.values()))
        self._covariance = self.background.covariance + rows.T @ rows
        self.solution = solve(self.columns, self._covariance.copy(), self.counts)

    def residual_without(self, k: int) -> Residual:
        """Return what the fit leaves without edge `k`, if the sizes of the other priors stay."""
        known = (
            self._scales[k] * rows
            for name, rows in self.edges[k].rows.items()
            if name != "features"
        )
        rows, kept = np.vstack([*known, self._features[k]]), self._to_edges[:, k] == 0
        return solve(self.columns[kept], self._covariance - rows.T @ rows, self.counts).residual

    def _settle(self, round_: int) -> None:
        """Move the background, the sizes of the priors and the edges towards the last solution."""
        residual, to_edges = self.solution.residual, self._to_edges
        self.background = self.background.settled(residual, round_ >= _BACKGROUND_FROM)
        for k, rows in enumerate(self._features if round_ else ()):
            names, groups = self._groups[k]
            found, known = (rows @ residual.pull) ** 2, np.sum(rows @ residual.precision * rows, 1)
            prior, weights = size_precision(names), size_weights(found, known)
            slopes = np.bincount(groups, found - known) / 2 - prior @ self._logarithms[k]
            curvature = np.diag(np.bincount(groups, weights) / 2) + prior
            step = np.linalg.solve(curvature, slopes).clip(-_LONGEST_STEP, _LONGEST_STEP)
            is_far = np.isin(names // 2, range(2, len(PRIORS.sizes.zones) + 1))
            least = np.where(is_far, PRIORS.sizes.least_far, -np.inf)
            self._logarithms[k] = (self._logarithms[k] + step).clip(least, _MAX_LOG_VARIANCE)
        if round_ in _REDRAWN and not self._low_loss:
            likely = np.clip(self._likely_plasmons(), *_PLASMON_LIMITS)
            self._plasmons, self._scatterings = Plasmons(*likely), {}
            self.edges = [self.drawn(edge.known) for edge in self.edges]
        self.amounts = self.solution.values @ to_edges
        variances = np.diag(to_edges.T @ self.solution.covariance @ to_edges)
        self._scales = np.sqrt(self.amounts**2 + variances)


def _first_amount(mean: Floats) -> float:
    """Return the amount at which an edge, where it is strong, is `_FIRST_GUESS` of the counts."""
    strong = mean[mean > 0.3 * mean.max()]
    return float(_FIRST_GUESS * strong.sum() / (strong @ strong))
