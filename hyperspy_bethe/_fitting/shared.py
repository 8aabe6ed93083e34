"""Errors that the pixels of a map share, and that averaging them does not reduce."""

from dataclasses import dataclass
from typing import Any

import numpy as np

from .._arrays import Floats


@dataclass(frozen=True, eq=False)
class SharedErrors:
    """The errors of what was measured on each phase, and how much of each a pixel inherits.

    A pixel's `loadings @ weights` is its share of each phase. For each phase, `noise` is the
    covariance that its measurement adds to some values, and `model` is a root of the covariance of
    the model's error in them.
    """

    weights: Floats
    noise: Floats
    model: Floats

    def noise_of(self, loadings: Floats) -> Floats:
        """As lower triangles. The phases' noise is independent."""
        a, b = np.tril_indices(self.noise.shape[-1])
        return (loadings @ self.weights) ** 2 @ self.noise[:, a, b]

    def model_of(self, loadings: Floats) -> Floats:
        """The root of a covariance, [value, cause]. The same causes act on every phase."""
        return np.tensordot(loadings @ self.weights, self.model, 1)

    def mapped(self, slopes: Floats) -> "SharedErrors":
        """Those of `values @ slopes`."""
        return SharedErrors(self.weights, slopes.T @ self.noise @ slopes, slopes.T @ self.model)

    def as_json(self) -> dict[str, Any]:
        return {name: values.tolist() for name, values in vars(self).items()}

    @classmethod
    def from_json(cls, stored: dict[str, Any]) -> "SharedErrors":
        return cls(**{name: np.array(values, float) for name, values in stored.items()})


@dataclass(frozen=True, eq=False)
class Sharing:
    """`errors` are of a design's unknowns. The loadings follow from those and its fixed values."""

    errors: SharedErrors
    from_unknowns: Floats
    from_known: Floats
