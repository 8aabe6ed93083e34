"""Find the edges whose hats are too wide to follow their lines.

Hats as wide as the zero-loss peak suit most edges, and keep the fit quick and its coefficients
quiet. Beside a strong white line they leave residuals that ring.
"""

from dataclasses import replace

import numpy as np
from scipy.ndimage import uniform_filter1d

from hyperspy_bethe._arrays import Bools
from hyperspy_bethe._detector.measurement import Measurement
from hyperspy_bethe._detector.noise.model import GENEROUS
from hyperspy_bethe._solver.block import fit_block
from hyperspy_bethe._solver.classes import classes_of
from hyperspy_bethe._spec.assembly import assemble
from hyperspy_bethe._spec.edge import Edge
from hyperspy_bethe._spec.model_spec import ModelSpec
from hyperspy_bethe._spec.terms import Background, FineStructure, Shell
from hyperspy_bethe._survey.jobs import mean_job

#: This many of the surveyed spectra are tried. Their mean would not do: drift blunts its lines.
#: An edge rings if this share of them do.
_TRIAL_SPECTRA, _RINGING_SHARE = 40, 0.1
#: Residuals ring if they swing by this many of a pixel's standard deviations, and by this share of
#: its counts. The noise that judges them is a generous one.
_RINGING_SIGMAS, _MIN_RINGING_SHARE = 4.0, 0.02


def ringing_edges(edges: list[Edge], measurement: Measurement, fitted: Bools) -> list[str]:
    """Return the names of the edges whose hats are wider than a channel and leave ringing."""
    grid = measurement.frame.grid
    shells = [Shell.of(replace(edge, sum_rule=True), FineStructure.HATS) for edge in edges]
    background = Background(reference_energy=float(grid.energy[fitted][0]))
    spec = ModelSpec(measurement.frame, (*shells, background), fitted)
    windows = [window for window in spec.windows if grid.channels(window.step) > 1]
    if not windows:
        return []
    try:
        job = mean_job(assemble(spec), measurement, 0.0)
    except ValueError:  # The real design will say what is wrong, if anything is.
        return []
    sample = measurement.sample.subset
    sample = sample.at(slice(None, None, -(-len(sample.counts) // _TRIAL_SPECTRA)))
    job = replace(job, keep_residuals=True, classes=classes_of(job.design, sample, None))
    residuals = fit_block(job, sample)["residuals"]
    counts = np.nan_to_num(sample.counts - residuals)
    own = sample.variance
    # Where hats have followed a run of empty channels, the next electron is still only noise.
    expected = np.maximum(counts, 0) + job.noise.gain
    variance = GENEROUS * (job.noise.variance(expected) if own is None else np.abs(own))
    allowed = np.maximum(_RINGING_SIGMAS * np.sqrt(variance), _MIN_RINGING_SHARE * counts)
    residuals, ringing = np.nan_to_num(residuals), []
    for window in windows:
        swing = residuals - uniform_filter1d(residuals, 2 * grid.channels(window.step) + 1)
        inside = window.index(grid.energy) < window.count
        # A spike swings one way alone.
        up, down = ((sign * swing > allowed)[:, inside].any(axis=1) for sign in (1, -1))
        ringing += [window.owner] * bool(np.mean(up & down) >= _RINGING_SHARE)
    return ringing
