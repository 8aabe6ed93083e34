"""The background and the noise of a spectrum, with priors whose sizes suit that spectrum.

The background's logarithm is a straight line in that of the energy, plus bends, kinks and ripples.
Each kind has a usual size, which is scaled to make the spectrum most probable. Counts are in units
of the spectrum's level.
"""

from collections.abc import Sequence
from copy import copy
from typing import Self

import numpy as np
from scipy.ndimage import gaussian_filter1d

from hyperspy_bethe._arrays import Floats

from .evidence import Part, Residual
from .observed import Observed
from .priors import PRIORS

#: Bends and kinks lie this far apart in the logarithm of the energy.
KNOT_SPACING = 0.03
#: The least and the most by which a spectrum may multiply the variances: of the bends, the kinks,
#: the two ripples, and the noise that neighbouring bins share.
_MIN_VARIANCE_FACTORS = np.array([1.0, 1.0, 1.0, 1.0, 0.01])
MAX_VARIANCE_FACTORS = np.array([4.0, 10.0, 50.0, 12.0, 10.0])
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


class Background:
    """The background and the noise of one spectrum, which settle as parts are fitted on them.

    It is never stiffer than usual, or its own bends could pass for an edge.
    """

    def __init__(self, observed: Observed) -> None:
        self.observed, priors = observed, PRIORS.background
        self.counts = observed.counts / observed.level
        self._guess = observed.noise / observed.level**2
        self._noise = self._guess.copy()
        self._floor = observed.floor / observed.level**2
        size = self.counts.size
        traded = (np.eye(size) - np.eye(size, k=1) / 2 - np.eye(size, k=-1) / 2) / observed.level
        self._detail = traded.T * observed.detail @ traded
        self._sizes = _MIN_VARIANCE_FACTORS.copy()
        x = np.log(observed.energy)
        #: The logarithm of the background in counts.
        self.logarithm = _first_background(x, observed.level)
        self._line = np.polyval(np.polyfit(x, self.logarithm, 1), x)
        middle = (x[0] + x[-1]) / 2
        powers = np.array([x**0, x - middle, (x - middle) ** 2 / 2]) * np.c_[[priors.power_law]].T
        self._power_law = powers.T @ powers
        lattice = KNOT_SPACING / max(np.ceil(8 * KNOT_SPACING / np.ptp(x)), 1)
        self._knots = lattice * np.arange(np.ceil(x[0] / lattice), x[-1] / lattice)
        # Each change acts away from the middle, which keeps the numbers small.
        self._outward = (x - self._knots[:, None]) * np.where(self._knots > middle, 1, -1)[:, None]
        self._lengths = np.sqrt(lattice * (1 + (priors.low_energy / np.exp(self._knots)) ** 2))
        ramps = self._outward.clip(0)
        self._rows = np.array([priors.bends * ramps**2 / 2, priors.kinks * ramps])
        self._rows *= self._lengths[:, None]
        self._bends = self._rows.swapaxes(1, 2) @ self._rows
        ripples = [
            size**2 * np.exp(-0.5 * np.minimum(((x[:, None] - x) / length) ** 2, 100))
            for length, size in priors.ripples
        ]
        shared = np.sqrt(np.outer(self._guess, self._guess)) * sum(
            share * np.eye(x.size, k=lag) for lag, share in ((-1, 0.5), (0, 1.0), (1, 0.5))
        )
        self._ripples = np.array([*ripples, shared])
        self._prepare()
        self._assemble()

    @property
    def background(self) -> Floats:
        return np.exp(self.logarithm) / self.observed.level

    @property
    def values(self) -> Floats:
        """The counts less the mean of the prior, which is linear near the present curve."""
        return self.counts - self.background + self._height * (self.logarithm - self._line)

    @property
    def cost(self) -> float:
        """How much less likely it is than a background of usual pliancy, in the logarithm."""
        return _PLIANCY_COST * float(np.log(self._sizes[:-1].clip(1)).sum())

    @property
    def is_pliant(self) -> bool:
        """Whether its bends or ripples have grown well past their usual size."""
        return bool(np.any(self._sizes[:-1] > _PLIANT_FACTOR))

    def stiffened(self) -> Self:
        """Return a copy whose bends and ripples are back at their usual size."""
        new = copy(self)
        new._sizes = np.r_[_MIN_VARIANCE_FACTORS[:-1], self._sizes[-1]]
        new._assemble()
        return new

    def residual(self, parts: Sequence[Part]) -> Residual:
        """Return what this background and the `parts` leave, with the uncertainty of them all."""
        rows = np.vstack([np.zeros(self.counts.size), *(part.deviations for part in parts)])
        covariance = rows.T @ rows
        covariance += self.covariance
        return Residual.of(self.values - sum(part.counts for part in parts), covariance)

    def settled(self, residual: Residual, resizing: bool = True) -> Self:
        """Return a copy one round nearer to the curve, sizes and noise that suit the residual."""
        new, pull = copy(self), residual.pull
        step = self._line + self._smooth @ (self._height * pull) - self.logarithm
        new.logarithm = self.logarithm + step.clip(-_LONGEST_STEP, _LONGEST_STEP)
        if resizing:
            new._resize(residual)
        chance = self._noise * np.diag(residual.precision)
        seen = np.minimum(self._noise * pull**2, _OUTLIER_VARIANCES * chance)
        seen, chance = gaussian_filter1d([seen, chance], _NOISE_BINS, mode="reflect")
        new._noise = self._guess * (self._noise / self._guess * seen / chance).clip(*_NOISE_FACTORS)
        new._assemble()
        return new

    def _prepare(self) -> None:
        """Set up whatever else `_assemble` needs."""

    def _resize(self, residual: Residual) -> None:
        """MacKay's rule: a variance grows by what the data pull on it over what chance would."""
        seen, chance = self._pulls(residual)
        self._sizes = (self._sizes * seen / chance).clip(
            _MIN_VARIANCE_FACTORS, MAX_VARIANCE_FACTORS
        )

    def _pulls(self, residual: Residual) -> Floats:
        """Return how hard the data pull on each kind of prior, and how hard chance would."""
        pull, height = residual.pull, self._height
        scaled = residual.precision * height * height[:, None]
        sets = [(bend, height * pull, scaled) for bend in self._bends]
        sets += [(kernel, pull, residual.precision) for kernel in self._ripples]
        return np.transpose([(own @ k @ own, np.vdot(inverse, k)) for k, own, inverse in sets])

    def _curve_covariance(self) -> Floats:
        """Return the covariance of the background's logarithm."""
        return self._power_law + np.tensordot(self._sizes[:2], self._bends, 1)

    def _assemble(self) -> None:
        """Compute the covariance from the present curve, sizes and noise."""
        self._height = np.maximum(self.background, _LEAST_BACKGROUND)
        self._smooth = self._curve_covariance()
        self.covariance = np.tensordot(self._sizes[2:], self._ripples, 1) + self._detail
        self.covariance += self._smooth * self._height * self._height[:, None]
        self.covariance[np.diag_indices(self.counts.size)] += self._noise + self._floor


def _first_background(x: Floats, level: Floats) -> Floats:
    """Return the logarithm of a smooth curve near the running minimum, past any roll-off."""
    top = int(np.argmax(level[: max(level.size // 10, 3)]))
    lowest = np.r_[np.full(top, level[top]), np.minimum.accumulate(level[top:])]
    return np.polyval(np.polyfit(x - x.mean(), np.log(lowest), 2), x - x.mean())
