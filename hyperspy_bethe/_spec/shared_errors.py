"""Errors that the pixels of a map share, and that averaging them does not reduce."""

from dataclasses import dataclass
from typing import Any

import numpy as np

from hyperspy_bethe._arrays import Floats


@dataclass(frozen=True, eq=False)
class SharedErrors:
    """The errors of what was measured on each phase, and how much of each a pixel inherits.

    A pixel's `loadings @ weights` is its share of each phase. For each phase, `local_noise` is the
    covariance of some values in its local fit, `noise` is how much that exceeds the one that the
    pixels' own fit would give its mean, and `model` is a root of the covariance of the model's
    error.
    """

    weights: Floats
    local_noise: Floats
    noise: Floats
    model: Floats

    def noise_of(self, loadings: Floats) -> Floats:
        """Return what to add to the covariance of a pixel's own fit, as lower triangles."""
        return self._inherited(self.noise, loadings)

    def with_inherited(self, covariance: Floats, loadings: Floats) -> Floats:
        """Return the lower triangles of pixels' own `covariance`, with what they inherit."""
        total, (a, b) = covariance + self.noise_of(loadings), np.tril_indices(self.noise.shape[-1])
        # What is added is a difference, too large for a pixel that its constraints have steadied.
        sound = (total >= self.least_noise_of(loadings) / 2)[..., a == b]
        return np.where(sound.all(axis=-1, keepdims=True), total, covariance)

    def least_noise_of(self, loadings: Floats) -> Floats:
        """Return the covariance that a pixel inherits from the local fits, as lower triangles.

        What `noise_of` adds can be negative, but no value is less noisy than the local fits behind
        it.
        """
        return self._inherited(self.local_noise, loadings)

    def _inherited(self, covariances: Floats, loadings: Floats) -> Floats:
        a, b = np.tril_indices(covariances.shape[-1])
        return (loadings @ self.weights) ** 2 @ covariances[:, a, b]  # Phases are independent.

    def model_of(self, loadings: Floats) -> Floats:
        """Return a root of the covariance of the model's error, as [value, cause].

        The same causes act on every phase.
        """
        return np.tensordot(loadings @ self.weights, self.model, 1)

    def mapped(self, slopes: Floats) -> "SharedErrors":
        """Return the shared errors of `values @ slopes`."""
        local, added = (slopes.T @ noise @ slopes for noise in (self.local_noise, self.noise))
        return SharedErrors(self.weights, local, added, slopes.T @ self.model)

    def as_json(self) -> dict[str, Any]:
        return {name: values.tolist() for name, values in vars(self).items()}

    @classmethod
    def from_json(cls, stored: dict[str, Any]) -> "SharedErrors":
        return cls(**{name: np.array(values, float) for name, values in stored.items()})


def positive_part(difference: Floats) -> Floats:
    """Return differences of covariances without their negative directions.

    The outcome does not depend on the units of the values.
    """
    sizes = np.sqrt(np.abs(np.diagonal(difference, axis1=-2, axis2=-1)))
    scale = sizes[..., None] * sizes[..., None, :]
    values, vectors = np.linalg.eigh(difference / np.where(scale > 0, scale, np.inf))
    return (vectors * values.clip(0)[..., None, :]) @ np.swapaxes(vectors, -1, -2) * scale


@dataclass(frozen=True, eq=False)
class Sharing:
    """The shared `errors` of a design's unknowns, and how to find a pixel's loadings.

    The loadings are `unknowns @ from_unknowns + known @ from_known`, where `known` are the design's
    fixed values.
    """

    errors: SharedErrors
    from_unknowns: Floats
    from_known: Floats
