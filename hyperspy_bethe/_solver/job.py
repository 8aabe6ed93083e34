"""Everything a worker needs to fit any block of a map."""

from dataclasses import dataclass, replace
from functools import cached_property
from typing import Any, NamedTuple

import numpy as np

from hyperspy_bethe._arrays import Floats
from hyperspy_bethe._detector.drift.correction import DriftCorrector
from hyperspy_bethe._detector.low_loss.filter import LowLossNoise
from hyperspy_bethe._detector.noise.model import Noise
from hyperspy_bethe._detector.screen.screen import Screen
from hyperspy_bethe._spec.design import Design
from hyperspy_bethe._spec.records import record_type
from hyperspy_bethe._spec.shared_errors import SharedErrors, Sharing

from .classes import Classes
from .constraints import Anchors
from .factor import Factor
from .probes import Probes
from .weights import Weights

#: A job keeps the factors of its classes, up to this many bytes.
_KEPT_BYTES = 192 * 2**20


class Integration(NamedTuple):
    """The conventional method's channels for one unknown."""

    unknown: int
    background: slice
    signal: slice


@dataclass(frozen=True, eq=False)
class Job:
    """A design, with the weights, the noise and the corrections that its pixels are fitted with.

    `low_loss` and `fixed` serve where `Pixels` has none. The `reported` unknowns are recorded.

    `zero_loss_reach` is how many channels past its maximum the zero-loss peak ends, or None without
    a low loss. `integrations` selects the conventional method. `sharing` is there if the design
    holds a discrepancy, whose noise each pixel then inherits. The `drift_corrector` takes each
    pixel's drift out before it is fitted. With `probes`, a record that keeps its hats also gets the
    noise of their sums.

    Each pixel first passes through the `screen`, and its low loss through the `low_loss_screen`.
    It has a poor fit if its reduced chi-squared lies outside `usual_chisq`.

    Without `classes`, every pixel is solved exactly.
    """

    design: Design
    low_loss: Floats
    fixed: Floats
    weights: Weights
    noise: Noise
    reported: tuple[int, ...]
    zero_loss_reach: int | None = None
    poisson: bool = False
    integrations: tuple[Integration, ...] = ()
    sharing: Sharing | None = None
    drift_corrector: DriftCorrector | None = None
    screen: Screen | None = None
    low_loss_screen: Screen | None = None
    usual_chisq: tuple[float, float] = (0.0, np.inf)
    probes: Probes | None = None
    classes: Classes | None = None
    low_loss_noise: LowLossNoise | None = None
    anchors: Anchors | None = None
    keep_hats: bool = False
    keep_hat_lifts: bool = False
    keep_hat_errors: bool = False
    keep_residuals: bool = False

    def reporting_all(self) -> "Job":
        """Return the job with every unknown among those that it records."""
        return replace(self, reported=tuple(range(len(self.design.free))))

    def for_means(self) -> "Job":
        """Return the job for means of pixels: exact, and with low losses that have no noise."""
        screen = self.screen and self.screen.for_means()
        return replace(self, classes=None, low_loss_noise=None, screen=screen, low_loss_screen=None)

    def factor(self, low_loss: Floats, weights: Floats, kept: bool) -> Factor:
        """Return the factor for this low loss and these weights, which may be `kept` for reuse."""
        key, factors = low_loss.tobytes() + weights.tobytes(), self._factors
        found = factors.pop(key, None) or Factor(
            self.design, low_loss, weights, self.noise.correlation, self.low_loss_noise
        )
        if kept:
            factors[key] = found
            for oldest in list(factors)[: -max(_KEPT_BYTES // found.nbytes, 1)]:
                factors.pop(oldest, None)
        return found

    @cached_property
    def _factors(self) -> dict[bytes, Factor]:
        """The latest come last. Threads share them, and at worst make one twice."""
        return {}

    def __getstate__(self) -> dict[str, Any]:
        return {name: value for name, value in vars(self).items() if name != "_factors"}

    @cached_property
    def reported_errors(self) -> SharedErrors | None:
        """The errors that the reported unknowns share with the other pixels."""
        slopes = np.eye(len(self.design.free))[:, list(self.reported)]
        return self.sharing.errors.mapped(slopes) if self.sharing else None

    @property
    def needs_residuals(self) -> bool:
        return self.keep_residuals or self.poisson

    @property
    def record_type(self) -> np.dtype:
        """The dtype of the records that this job gives."""
        hats = self.design.hat_count
        return record_type(
            len(self.reported),
            hats * self.keep_hats,
            hats * self.keep_hat_errors,
            self.design.energy.size * self.keep_residuals,
            self.sharing.from_unknowns.shape[1] if self.sharing else 0,
            self.drift_corrector is not None,
            self.probes.pairs.shape[1] if self.probes and self.keep_hats else 0,
            linear=True,
            hat_lifts=hats * self.keep_hat_lifts,
        )
