"""A background that also follows the faults of a spectrum, once its edges are known.

Its priors have heavy tails: a bend, kink, step or roll-off is small, unless the spectrum shows it
at that place. What lies beyond such a fault then says nothing of this side of it. Where the
spectrum shows none, the priors shrink, and a stiffer background spans it.
"""

import numpy as np
from scipy.ndimage import gaussian_filter1d

from hyperspy_bethe._arrays import Floats

from .background import MAX_VARIANCE_FACTORS, Background
from .evidence import Residual
from .priors import PRIORS

#: The weight of a usual size against the spectrum's evidence, in degrees of freedom: that of a
#: kind of prior as it shrinks and as it grows, that of the bends, kinks and steps at one place, and
#: that of a roll-off.
_TRUST, _LOCAL_TRUST, _TRUST_IN_ROLL_OFF = (0.3, 3.0), np.c_[[10.0, 10.0, 0.7]], 0.3
#: Evidence on bends and kinks is pooled over this distance in the logarithm of the energy.
_POOLING_DISTANCE = 0.15
#: Most detectors have no roll-off, so it is taken to be this share of one until it shows.
_UNSEEN_ROLL_OFF = 0.1
#: One that is less likely than this to start at a bin is not allowed for.
_MIN_ROLL_OFF_PROBABILITY = 1e-3
#: Neighbouring bins usually share this much of their noise.
_SHARED_NOISE = 0.1
#: A bin far off, as under a spike, counts for less: Student's degrees of freedom.
_FREEDOM = 3.0
#: A step is drawn over this distance, so that an edge nobody named still shows in the residuals.
_DRAWN_STEP = 0.2
#: What the fit ignores is drawn smoothed over this many bins.
_FAR_SMOOTHING = 3.0


class FaultyBackground(Background):
    """The background of a spectrum whose edges are known."""

    def _prepare(self) -> None:
        priors, observed = PRIORS.background, self.observed
        steps = priors.steps * self._lengths[:, None] * (self._outward > 0)
        self._local_rows = np.vstack([*self._rows, steps])
        self._factors = np.ones(len(self._local_rows))
        distances = (self._knots[:, None] - self._knots) / _POOLING_DISTANCE
        self._pools = np.exp(-0.5 * distances**2)
        self._roll_offs = [
            self._roll_off(reach, end) for reach in priors.roll_off_reaches for end in (-1, 1)
        ]
        self._roll_off_sizes = np.full(len(self._roll_offs), _UNSEEN_ROLL_OFF**2)
        lowest = observed.level.min()
        self._pedestal = np.hypot(priors.pedestal * lowest, min(abs(observed.lift), lowest))
        self._pedestal /= observed.level
        self._pedestal_size, self._scatter = 1.0, np.zeros(self.counts.size)
        self._sizes[-1] = _SHARED_NOISE

    def _roll_off(self, share: float, end: int) -> Floats:
        """Return ramps towards one `end` of the axis (-1 or 1), each of its usual size.

        They are likelier the nearer to it they start, on a scale of this `share` of the axis.
        """
        energy, grid = self.observed.energy, self.observed.grid
        reach = share * grid.size * grid.dispersion
        # A ramp from a bin stands for all that start between it and its neighbour nearer the end.
        knots = energy[1:] if end < 0 else energy[:-1]
        fading = np.exp(-np.abs(energy - (grid.last if end > 0 else grid.offset)) / reach)
        likelihood = np.abs(np.diff(fading))
        near = likelihood > _MIN_ROLL_OFF_PROBABILITY
        ramps = (end * (energy - knots[near, None])).clip(0)
        sizes = PRIORS.background.roll_off * np.sqrt(likelihood[near])
        return ramps * (sizes / np.maximum(reach, np.diff(energy)[near]))[:, None]

    @property
    def _variances(self) -> Floats:
        """The factor on the usual variance of each bend, kink and step."""
        return np.repeat([*self._sizes[:2], 1.0], self._knots.size) * self._factors

    def _curve_covariance(self) -> Floats:
        sizes = zip(self._roll_off_sizes, self._roll_offs, strict=True)
        rows = np.vstack(
            [
                np.sqrt(self._variances)[:, None] * self._local_rows,
                *(np.sqrt(size) * own for size, own in sizes),
            ]
        )
        return self._power_law + rows.T @ rows

    def _assemble(self) -> None:
        super()._assemble()
        self.covariance += self._pedestal_size * np.outer(self._pedestal, self._pedestal)
        self.covariance[np.diag_indices(self.counts.size)] += self._scatter

    def _resize(self, residual: Residual) -> None:
        def evidence(rows: Floats, variances: Floats | float) -> tuple[Floats, Floats]:
            """Each row's squared amount over its usual variance, and how well that is known."""
            found = variances * (rows @ residual.pull)
            return found**2, variances * np.sum(rows @ residual.precision * rows, axis=1)

        squares, known = (
            a.reshape(3, -1) for a in evidence(self._local_rows * self._height, self._variances)
        )
        factors, sizes = self._factors.reshape(3, -1), self._sizes.copy()
        sizes[:2] = _stiffened((squares / factors).sum(axis=1), known.sum(axis=1))[:2]
        for k, kernel in enumerate(self._ripples, start=2):
            seen = sizes[k] ** 2 * residual.pull @ kernel @ residual.pull
            usual = _SHARED_NOISE if k == sizes.size - 1 else 1.0
            sizes[k] = _stiffened(seen, sizes[k] * np.vdot(residual.precision, kernel), usual)
        sizes = np.minimum(sizes, MAX_VARIANCE_FACTORS)
        squares[:2] /= sizes[:2, None]
        squares[:2], known[:2] = (a[:2].sum(axis=0) @ self._pools for a in (squares, known))
        self._sizes, self._factors = sizes, _resized(_LOCAL_TRUST, squares, known).ravel()
        self._roll_off_sizes = self._roll_off_sizes.copy()
        for k, rows in enumerate(self._roll_offs):
            squares, known = evidence(rows * self._height, self._roll_off_sizes[k])
            self._roll_off_sizes[k] = _resized(
                _TRUST_IN_ROLL_OFF, squares.sum(), known.sum(), _UNSEEN_ROLL_OFF**2
            )
        squares, known = evidence(self._pedestal[None], self._pedestal_size)
        self._pedestal_size = max(_resized(_FREEDOM, squares, known).item(), 1.0)
        expected = self._noise + self._floor
        whole = expected + self._scatter
        squares, known = (whole * residual.pull) ** 2, whole * np.diag(residual.precision)
        self._scatter = (_resized(_FREEDOM, squares, known, expected) - expected).clip(0)

    def causes(self) -> dict[str, Floats]:
        """Return the covariance in three parts: of the curve, the detector and the noise."""
        curve = self._smooth * self._height * self._height[:, None]
        curve += self._pedestal_size * np.outer(self._pedestal, self._pedestal)
        noise = np.diag(self._noise) + self._sizes[-1] * self._ripples[-1]
        return {"background": curve, "detector": self.covariance - curve - noise, "noise": noise}

    def drawn(self, residual: Residual) -> tuple[Floats, float]:
        """Return the smooth curve that the residual suggests, and a constant under it.

        The curve is a share of the present one, which is `exp(logarithm)`. The constant is in
        counts.
        """
        pull, height, count = residual.pull, self._height, self._knots.size
        change = self._line + self._smooth @ (height * pull) - self.logarithm
        steps = self._local_rows[-count:]
        gentle = 0.5 + 0.5 * np.sin(np.pi * (self._outward / _DRAWN_STEP).clip(-0.5, 0.5))
        found = self._factors[-count:] * (steps @ (height * pull))
        change += found @ (gentle * steps.max(axis=1, keepdims=True) - steps)
        rest = self._sizes[3] * self._ripples[1] @ pull
        pattern = PRIORS.background.pattern**2
        ignored = (self._floor - pattern).clip(0) * pull
        rest += gaussian_filter1d(ignored, _FAR_SMOOTHING, mode="nearest")
        constant = self._pedestal_size * (self._pedestal @ pull) * self._pedestal[0]
        return 1 + (change * height + rest) / self.background, constant * self.observed.level[0]


def _stiffened(squares: Floats, known: Floats, usual: float = 1.0) -> Floats:
    """Return the variance of a kind of prior, which shrinks more readily than it grows.

    An edge that is unlike its prior also asks for a more pliant background, and must not get it.
    """
    return np.minimum(*(_resized(trust, squares, known, usual) for trust in _TRUST))


def _resized(
    trust: Floats | float, squares: Floats, known: Floats, usual: Floats | float = 1.0
) -> Floats:
    """Return the variance that suits amounts with these `squares`, of which so many are `known`.

    The `usual` variance counts as `trust` further amounts.
    """
    return (trust * usual + squares) / (trust + known)
