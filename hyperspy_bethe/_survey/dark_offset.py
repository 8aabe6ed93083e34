"""Find a dark offset, which power laws cannot describe: they fall, and are never negative."""

from dataclasses import replace

import numpy as np

from hyperspy_bethe._arrays import Floats
from hyperspy_bethe._data.pixels import Pixels
from hyperspy_bethe._detector.noise.model import Noise
from hyperspy_bethe._solver.block import fit_block
from hyperspy_bethe._solver.weighting import check_determined, weighted_job
from hyperspy_bethe._spec.assembly import Assembly, assemble
from hyperspy_bethe._spec.model_spec import ModelSpec
from hyperspy_bethe._spec.power_laws import power_laws
from hyperspy_bethe._spec.terms import AMOUNT, DARK_OFFSET, OFFSET, Amount, Bounds, Offset, Sampled

#: A constant is needed if it cuts the smooth part of the residuals by this factor, and is at least
#: this share of the lowest counts.
_MIN_MISFIT_RATIO, _MIN_OFFSET_SHARE = 4.0, 0.02
#: Residuals are summed in this many blocks, which leaves their smooth part.
_BLOCKS = 32
#: Over a wide range a constant also corrects the fit to a power law between the model's four.
_OTHER_EXPONENTS = (3.0, 5 / 3, 13 / 3)


def dark_offset(spec: ModelSpec, mean: Floats, low_loss: Floats, gain: float) -> tuple[float, bool]:
    """Return the constant in counts that a fit adds to the spec, and whether the mean needs it."""
    with_constant = assemble(spec.with_term(Offset()))
    design = with_constant.design
    pixels = Pixels(mean[None])
    job = weighted_job(design, pixels, low_loss, np.zeros(0), Noise(gain))
    check_determined(job)
    clear = design.fitted & ~design.in_windows
    roots = np.sqrt(job.weights.stairs[0][clear])

    def misfit(assembly: Assembly, added: str) -> tuple[float, float]:
        reported = assembly.places([Amount(DARK_OFFSET, added)])
        trial = replace(job, design=assembly.design, reported=reported, keep_residuals=True)
        record = fit_block(trial, pixels)[0]
        blocks = np.array_split(record["residuals"][clear] * roots, _BLOCKS)
        total = np.inf if record["status"] else sum(np.nansum(block) ** 2 for block in blocks)
        return total, float(np.nan_to_num(record["values"][0]))

    after, per_ev = misfit(with_constant, OFFSET)
    offset = per_ev * spec.frame.grid.dispersion
    lowest = np.quantile(np.abs(mean[design.fitted] - offset), 0.05)
    enough = clear.sum() >= 2 * _BLOCKS and abs(offset) > _MIN_OFFSET_SHARE * lowest
    others = (misfit(assemble(_with_power_law(spec, r)), AMOUNT)[0] for r in _OTHER_EXPONENTS)
    return offset, bool(enough and all(other > _MIN_MISFIT_RATIO * after for other in others))


def _with_power_law(spec: ModelSpec, exponent: float) -> ModelSpec:
    """Return the spec with a non-negative power law where the constant would be."""
    energy = spec.frame.grid.energy
    rows = power_laws(energy, energy[-1], np.array([exponent]))
    term = Sampled(name=DARK_OFFSET, rows={AMOUNT: rows})
    bounds = {Amount(DARK_OFFSET, AMOUNT): Bounds(0.0)}
    return replace(spec.with_term(term), bounds=bounds)
