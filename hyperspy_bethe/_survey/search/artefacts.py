"""What a detector puts into a spectrum. These compete with the elements to explain it."""

from collections.abc import Iterator
from typing import NamedTuple

import numpy as np

from hyperspy_bethe._survey.model.evidence import Part, Residual, Shape
from hyperspy_bethe._survey.model.observed import Observed

#: How many steps a spectrum is expected to have, and the largest as a share of the counts: between
#: a detector's quadrants, and between ranges that were spliced.
_STEPS = ((0.3, 0.08), (0.005, 0.5))
#: How many spikes it is expected to have. One holds at most this many times what stands out in
#: single channels, so that a white line cannot pass for it.
_SPIKES, _BLURRED_SPIKE = 0.003, 2.0
#: A response may roll off at either end, over these shares of the detector, with this probability.
_ROLL_OFFS, _ROLL_OFF_ODDS = (0.004, 0.012, 0.035), 0.15
#: Stray light has humps of these widths, as shares of the detector, with this probability.
_HUMPS, _LIGHT_ODDS = (0.05, 0.1, 0.2), 0.01
#: The highest is at most this share of the lowest counts, and the others are this share of it.
_MOST_LIGHT, _OTHER_HUMPS = 0.3, 0.25
#: An edge that starts before the spectrum leaves structure that fades over this many eV.
_EARLIER_EDGE, _EARLIER_EDGE_ODDS = 25.0, 0.05
#: Such structure has features this many to each fading length, and is followed for this many.
_FEATURES, _LENGTHS = 3, 4


class Artefact(NamedTuple):
    """A fitted feature of a spectrum that is no element's edge, at `energy` eV.

    `odds` is the logarithm of its probability before the spectrum is seen.
    """

    name: str
    energy: float
    odds: float
    part: Part

    @property
    def score(self) -> float:
        return self.odds + self.part.evidence


def likeliest_artefact(observed: Observed, residual: Residual) -> Artefact | None:
    """Return the artefact that best explains the residual, or None if none could beat its odds."""
    found = [
        Artefact(name, energy, float(np.log(odds)), residual.weigh(shape))
        for name, energy, odds, shape in _candidates(observed, residual)
        if _most_gain(shape, residual) > -np.log(odds)
    ]
    return max(found, key=lambda artefact: artefact.score, default=None)


def _most_gain(shape: Shape, residual: Residual) -> float:
    """Return the gain in log likelihood if a shape's rows could have any size.

    That is quick to compute, and rules most artefacts out.
    """
    rows = np.vstack([shape.mean, shape.deviations, shape.features])
    gram, pulls = rows @ residual.precision @ rows.T, rows @ residual.pull
    return float(pulls @ np.linalg.solve(gram + np.eye(len(rows)), pulls)) / 2


def _candidates(
    observed: Observed, residual: Residual
) -> Iterator[tuple[str, float, float, Shape]]:
    """Yield the name, energy, prior probability and shape of each artefact worth trying."""
    energy, pull, size = observed.energy, residual.pull, observed.energy.size
    places = np.arange(size)
    k = int(np.argmax(pull**2 / np.diag(residual.precision)))
    most = max(_BLURRED_SPIKE * (observed.spikes / observed.level)[k], 1e-9)
    beside = 0.3 * (places == np.array([[k - 1], [k], [k + 1]]))
    spike = Shape(np.sign(pull[k]) * (places == k), beside, beside[:0], places[:0], most)
    yield "a spike", energy[k], _SPIKES / size, spike

    below = np.cumsum(pull)[:-1]
    own = np.cumsum(2 * np.tril(residual.precision).sum(axis=1) - np.diag(residual.precision))[:-1]
    k = int(np.argmax(below**2 / own))
    step = -np.sign(below[k]) * (places > k)
    step = step - step.mean()
    deviations = np.vstack([0.3 * (places == k), 0.3 * (places == k + 1)])
    for count, largest in _STEPS:
        yield (
            "a step in the detector",
            energy[k],
            count / size,
            Shape(step, deviations, deviations[:0], places[:0], largest),
        )

    length = observed.upper[-1] - observed.lower[0]
    for end in (energy[0], energy[-1]):
        for share in _ROLL_OFFS:
            shape = _fading(np.abs(energy - end) / (share * length), -1.0)
            yield "the end of the detector", end, _ROLL_OFF_ODDS, shape
    yield _stray_light(observed, residual)
    shape = _fading((energy - energy[0]) / _EARLIER_EDGE, 0.0)
    yield "an edge before the spectrum", energy[0], _EARLIER_EDGE_ODDS, shape


def _stray_light(observed: Observed, residual: Residual) -> tuple[str, float, float, Shape]:
    """Return the candidate for stray light, led by the hump that fits the residual best.

    Its humps are fixed to the detector, and so as wide at one end as at the other.
    """
    along = (observed.energy - observed.energy[0]) / np.ptp(observed.energy)
    centres = [np.arange(-width, 1 + 1.5 * width, width) for width in _HUMPS]
    humps = np.vstack(
        [
            np.exp(-(((along - c[:, None]) / w) ** 2) / 2)
            for c, w in zip(centres, _HUMPS, strict=True)
        ]
    )
    humps *= (observed.level.min() - max(observed.lift, 0)).clip(0) / observed.level
    gains = (humps @ residual.pull) / np.sqrt(np.sum(humps @ residual.precision * humps, 1) + 1)
    k = int(gains.argmax())
    shape = Shape(humps[k], _OTHER_HUMPS * humps, humps[:0], np.zeros(0, int), _MOST_LIGHT)
    return "stray light", float(observed.energy[humps[k].argmax()]), _LIGHT_ODDS, shape


def _fading(distance: np.ndarray, sign: float) -> Shape:
    """Return a shape that fades with the `distance` from an end, given in fading lengths.

    Its mean has this `sign`. With a sign of zero it has features only.
    """
    centres = np.arange(_FEATURES * _LENGTHS)[:, None]
    features = np.exp(-((_FEATURES * distance - centres) ** 2).clip(max=50) - centres / _FEATURES)
    mean = sign * np.exp(-(distance**2).clip(max=50))
    return Shape(mean, features[:0], 0.3 * features, np.ones(len(centres), int), 1.0)
