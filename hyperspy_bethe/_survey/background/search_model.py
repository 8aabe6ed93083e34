"""The background and the noise as the search for elements models them.

Counts are in units of the spectrum's level.
"""

from collections.abc import Sequence
from copy import copy

import numpy as np
from scipy.linalg import lapack
from scipy.ndimage import gaussian_filter1d

from hyperspy_bethe._arrays import Floats
from hyperspy_bethe._survey.search.evidence import Part, Residual
from hyperspy_bethe._survey.search.observed import Observed

from .priors import first_background

#: The prior standard deviations of a power law's level, exponent and curvature in a log-log plot.
_POWER_LAW = np.array([3.0, 3.0, 0.6])
#: The change of that curvature, and sudden changes of the exponent, over a factor of e in energy.
_CURVATURE_CHANGE, _KINKS = 1.6, 0.08
#: Below this many eV the outer shells make both larger.
_LOW_ENERGY = 150.0
#: Ripples of the detector's response, and the far fine structure of lower edges: as shares of the
#: counts, by their length in the logarithm of the energy.
_RIPPLES = {0.012: 0.001, 0.05: 0.002}
#: The least and the most by which the spectrum may multiply those variances: of the curvature's
#: change, the kinks, the two ripples, and the noise that neighbouring bins share.
_MIN_VARIANCE_FACTORS = np.array([1.0, 1.0, 1.0, 1.0, 0.01])
_MAX_VARIANCE_FACTORS = np.array([4.0, 10.0, 50.0, 12.0, 10.0])
#: A size is less likely than the usual one by this power of it, and one above this is pliant.
_PLIANCY_COST, _PLIANT_FACTOR = 1.0, 3.0
#: The noise is judged over this many bins, of which none counts for more than this many variances.
_NOISE_BINS, _OUTLIER_VARIANCES = 15.0, 6.0
#: It may be this many times smaller or larger than the first guess, in variance.
_NOISE_FACTORS = (0.1, 6.0)
#: The background changes by at most this much, in the logarithm, in one round.
_LONGEST_STEP = 0.7
#: However much of the counts the edges' tails make up, the background keeps this share.
_LEAST_BACKGROUND = 0.1


class SearchBackground:
    """The background and the noise of one spectrum, which settle as parts are fitted on them."""

    def __init__(self, observed: Observed) -> None:
        self.observed = observed
        self.counts = observed.counts / observed.level
        self._guess = observed.noise / observed.level**2
        self._noise = self._guess.copy()
        self._floor = observed.floor / observed.level**2
        self._sizes = _MIN_VARIANCE_FACTORS.copy()
        x = np.log(observed.energy)
        #: The logarithm of the background in counts.
        self.logarithm = first_background(x, observed.level)
        self._line = np.polyval(np.polyfit(x, self.logarithm, 1), x)
        powers = _POWER_LAW[:, None] * (x - x.mean()) ** np.arange(3)[:, None] / [[1], [1], [2]]
        self._power_law = powers.T @ powers
        self._bends = np.array(_bends(x))
        ripples = [
            size**2 * np.exp(-0.5 * np.minimum(((x[:, None] - x) / length) ** 2, 100))
            for length, size in _RIPPLES.items()
        ]
        shared = np.sqrt(np.outer(self._guess, self._guess)) * sum(
            share * np.eye(x.size, k=lag) for lag, share in ((-1, 0.5), (0, 1.0), (1, 0.5))
        )
        self._ripples = np.array([*ripples, shared])
        self._assemble()

    @property
    def background(self) -> Floats:
        return np.exp(self.logarithm) / self.observed.level

    @property
    def cost(self) -> float:
        """How much less likely it is than a background of usual pliancy, in the logarithm."""
        return _PLIANCY_COST * float(np.log(self._sizes[:-1].clip(1)).sum())

    @property
    def is_pliant(self) -> bool:
        """Whether its bends or ripples have grown well past their usual size."""
        return bool(np.any(self._sizes[:-1] > _PLIANT_FACTOR))

    def stiffened(self) -> "SearchBackground":
        """Return a copy whose bends and ripples are back at their usual size."""
        new = copy(self)
        new._sizes = np.r_[_MIN_VARIANCE_FACTORS[:-1], self._sizes[-1]]
        new._assemble()
        return new

    def residual(self, parts: Sequence[Part]) -> Residual:
        """Return what this background and the `parts` leave, with the uncertainty of them all."""
        rows = np.vstack([np.zeros(self.counts.size), *(part.deviations for part in parts)])
        # The background is linear in its logarithm near the present one.
        values = self.counts - self.background + self._height * (self.logarithm - self._line)
        covariance = rows.T @ rows
        covariance += self._covariance
        return Residual(values - sum(part.counts for part in parts), *_inverse(covariance))

    def settled(self, residual: Residual) -> "SearchBackground":
        """Return a copy one round nearer to the curve, sizes and noise that suit the residual."""
        new, pull, height = copy(self), residual.pull, self._height
        bent = self._smooth @ (height * pull)
        step = self._line + bent - self.logarithm
        new.logarithm = self.logarithm + step.clip(-_LONGEST_STEP, _LONGEST_STEP)
        # MacKay's rule: a variance grows by what the data pull on it over what chance would.
        scaled = residual.precision * height * height[:, None]
        pairs = [(bend, height * pull, scaled) for bend in self._bends]
        pairs += [(kernel, pull, residual.precision) for kernel in self._ripples]
        growth = [
            own @ kernel @ own / np.vdot(precision, kernel) for kernel, own, precision in pairs
        ]
        new._sizes = (self._sizes * growth).clip(_MIN_VARIANCE_FACTORS, _MAX_VARIANCE_FACTORS)
        chance = self._noise * np.diag(residual.precision)
        seen = np.minimum(self._noise * pull**2, _OUTLIER_VARIANCES * chance)
        seen, chance = gaussian_filter1d([seen, chance], _NOISE_BINS, mode="reflect")
        new._noise = self._guess * (self._noise / self._guess * seen / chance).clip(*_NOISE_FACTORS)
        new._assemble()
        return new

    def _assemble(self) -> None:
        """Compute the covariance from the present curve, sizes and noise."""
        self._height = np.maximum(self.background, _LEAST_BACKGROUND)
        self._smooth = self._power_law + np.tensordot(self._sizes[:2], self._bends, 1)
        self._covariance = np.tensordot(self._sizes[2:], self._ripples, 1)
        self._covariance += self._smooth * self._height * self._height[:, None]
        self._covariance[np.diag_indices(self.counts.size)] += self._noise + self._floor


def _inverse(covariance: Floats) -> tuple[Floats, float]:
    """Return the inverse of a covariance, and the logarithm of that inverse's determinant."""
    factor, failed = lapack.dpotrf(covariance.T, lower=True, overwrite_a=True)
    if failed:
        raise np.linalg.LinAlgError("The covariance is not positive.")
    determinant = -2 * float(np.log(np.diag(factor)).sum())
    lower = lapack.dpotri(factor, lower=True, overwrite_c=True)[0]
    inverse = lower + lower.T
    np.fill_diagonal(inverse, np.diag(lower))
    return inverse, determinant


def _bends(x: Floats) -> list[Floats]:
    """Return the covariances of changes of curvature and of exponent, outwards from the middle."""
    edges = np.linspace(x[0], x[-1], max(int(np.ptp(x) / 0.02), 8))
    knots = (edges[1:] + edges[:-1]) / 2
    ramps = ((x - knots[:, None]) * np.where(knots > x.mean(), 1, -1)[:, None]).clip(0)
    lengths = np.sqrt(np.diff(edges) * (1 + (_LOW_ENERGY / np.exp(knots)) ** 2))[:, None]
    return [
        rows.T @ rows
        for rows in (_CURVATURE_CHANGE * lengths * ramps**2 / 2, _KINKS * lengths * ramps)
    ]
