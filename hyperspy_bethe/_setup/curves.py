"""The fit of one spectrum, taken apart for plotting and for judging it."""

from dataclasses import dataclass, replace

import numpy as np

from .._arrays import Floats
from .._fitting.block import fit_block
from .._fitting.design import Design, convolve
from .._fitting.job import Job, Pixels


@dataclass(frozen=True, eq=False)
class Curves:
    """All are in counts per channel against `energy` in eV, and all but `data` are NaN if the fit
    failed. `model` and `sigma` are NaN in channels that were not fitted.

    `background`, `edges` (atomic shapes), `fine_structure` and `others` (references and the like)
    add up to the model. `windows` gives each window's start and stop in eV.
    """

    energy: Floats
    data: Floats
    model: Floats
    sigma: Floats
    background: Floats
    edges: dict[str, Floats]
    fine_structure: dict[str, Floats]
    others: dict[str, Floats]
    windows: dict[str, tuple[float, float]]

    @property
    def residuals(self) -> Floats:
        """In standard deviations."""
        with np.errstate(all="ignore"):
            return (self.data - self.model) / self.sigma


@dataclass(frozen=True)
class Roles:
    """Which of a design's unknowns are edges and background, and whose each set of hats is."""

    edges: dict[str, int]
    background: tuple[int, ...]
    structured: tuple[str, ...]
    windows: dict[str, tuple[float, float]]


def hat_curves(design: Design, coefficients: Floats, low_loss: Floats) -> list[Floats]:
    curves, first = [], 0
    channels = np.arange(design.energy.size + low_loss.size - 1) - (low_loss.size - 1 - design.zero)
    for hats in design.hats:
        index = first + ((channels - hats.start) // hats.width).clip(0, hats.count - 1)
        inside = (channels >= hats.start) & (channels < hats.stop)
        curves.append(convolve(design.hat_height * inside * coefficients[index], low_loss))
        first += hats.count
    return curves


def fitted_curves(
    job: Job, roles: Roles, pixel: Pixels, averaged: int = 1
) -> tuple[Curves, np.void]:
    """Fit one spectrum, the mean of `averaged`, and return its curves and its full record."""
    design = job.design
    everything = tuple(range(len(design.free)))
    job = replace(job, reported=everything, keep_hats=True, keep_residuals=True)
    # Judged by the noise of a mean, the detector's fixed pattern would pass for spikes.
    record = fit_block(job, pixel)[()]
    record["covariance"] /= averaged
    low_loss = (
        job.low_loss if pixel.low_loss is None else np.nan_to_num(np.asarray(pixel.low_loss, float))
    )
    data = np.asarray(pixel.counts, float)
    model = data - record["residuals"]
    parts = record["values"][:, None] * design.free.measured(low_loss)
    edges = {name: parts[k] for name, k in roles.edges.items()}
    background = parts[list(roles.background)].sum(axis=0)
    if job.integrations:
        background = np.full(data.size, np.nan)
        for unknown, before, after in job.integrations:
            background[before], background[after] = model[before], (model - parts[unknown])[after]
    hats = hat_curves(design, record["hats"], low_loss) if design.hats else []
    named = {*roles.edges.values(), *roles.background}
    variance = job.noise.variance(model) if pixel.variance is None else pixel.variance + 0 * model
    curves = Curves(
        energy=design.energy,
        data=data,
        model=model,
        sigma=np.sqrt(np.where(variance > 0, variance / averaged, np.nan)),
        background=background,
        edges=edges,
        fine_structure=dict(zip(roles.structured, hats, strict=True)),
        others={design.names[k]: parts[k] for k in everything if k not in named},
        windows=roles.windows,
    )
    return curves, record
