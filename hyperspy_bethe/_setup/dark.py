"""Find a dark offset, which power laws cannot describe: they fall, and are never negative."""

from dataclasses import replace

import numpy as np
from scipy.linalg import block_diag

from .._arrays import Floats
from .._fitting.background import power_laws
from .._fitting.block import fit_block
from .._fitting.calibrate import calibrated_job
from .._fitting.design import Columns, Design
from .._fitting.job import Pixels
from .._fitting.noise import rough_noise

#: A constant is needed if it cuts the smooth part of the residuals by this factor, and is at least
#: this share of the lowest counts.
_BETTER, _MATERIAL = 4.0, 0.02
_BLOCKS = 32


def dark_offset(design: Design, mean: Floats, low_loss: Floats) -> tuple[float, bool]:
    """The constant that is the design's last unknown, and whether the mean spectrum needs it."""
    pixels, gain = Pixels(mean[None]), rough_noise(mean[None], 0.0).gain
    job = calibrated_job(design, pixels, low_loss, np.zeros(0), gain=gain, correlation=())
    job = replace(job, keep_residuals=True)
    constant = len(design.free) - 1
    clear = design.fitted & ~design.in_windows
    roots = np.sqrt(job.weights.stairs[0][clear])

    def misfit(design: Design) -> tuple[float, float]:
        record = fit_block(replace(job, design=design, reported=(constant,)), pixels)[0]
        blocks = np.array_split(record["residuals"][clear] * roots, _BLOCKS)
        total = np.inf if record["status"] else sum(np.nansum(block) ** 2 for block in blocks)
        return total, float(np.nan_to_num(record["values"][0]))

    after, offset = misfit(design)
    lowest = np.quantile(np.abs(mean[design.fitted] - offset), 0.05)
    enough = clear.sum() >= 2 * _BLOCKS and abs(offset) > _MATERIAL * lowest
    # Over a wide range a constant also mends the fit to a power law between the model's four.
    others = (misfit(_with_power_law(design, r))[0] for r in (3.0, 5 / 3, 13 / 3))
    return offset, bool(enough and all(other > _BETTER * after for other in others))


def _with_power_law(design: Design, exponent: float) -> Design:
    """The design with a non-negative power law in place of its constant."""
    plain = design.free.plain.copy()
    plain[-1] = power_laws(design.energy, design.energy[-1], np.array([exponent]))
    return replace(
        design,
        free=Columns(plain, design.free.scattered),
        rows=block_diag(design.rows[:, :-1], 1.0),
        limits=np.r_[design.limits, 0.0],
        fixed_rows=np.zeros((len(design.rows) + 1, 0)),
        firm=np.r_[design.firm, False],
    )
