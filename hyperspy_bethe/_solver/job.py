"""Everything a worker needs to fit any block of a map."""

from dataclasses import dataclass, replace
from typing import NamedTuple

import numpy as np

from hyperspy_bethe._arrays import Floats
from hyperspy_bethe._detector.drift.correction import DriftCorrector
from hyperspy_bethe._detector.noise.model import Noise
from hyperspy_bethe._detector.spikes.repair import Repairs
from hyperspy_bethe._detector.spikes.residuals import SpikeLimits
from hyperspy_bethe._spec.design import Design
from hyperspy_bethe._spec.records import record_type
from hyperspy_bethe._spec.shared_errors import Sharing

from .probes import Probes
from .weights import Weights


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
    """

    design: Design
    low_loss: Floats
    fixed: Floats
    weights: Weights
    noise: Noise
    spike_limits: SpikeLimits
    reported: tuple[int, ...]
    zero_loss_reach: int | None = None
    poisson: bool = False
    integrations: tuple[Integration, ...] = ()
    sharing: Sharing | None = None
    drift_corrector: DriftCorrector | None = None
    repairs: Repairs | None = None
    probes: Probes | None = None
    keep_hats: bool = False
    keep_hat_errors: bool = False
    keep_residuals: bool = False

    def reporting_all(self) -> "Job":
        """Return the job with every unknown among those that it records."""
        return replace(self, reported=tuple(range(len(self.design.free))))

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
            bool(self.design.lifting),
        )
