"""The solver gives the same results as Python and as machine code."""

from dataclasses import replace
from unittest.mock import Mock

import numpy as np
import pytest
from reference import random_problem

from hyperspy_bethe._compiled.jit import solver_code
from hyperspy_bethe._data.pixels import Pixels
from hyperspy_bethe._detector.spikes.repair import WINDOW, repairs_for, with_blunt_spike_limits
from hyperspy_bethe._readout.map_fit import fit_map
from hyperspy_bethe._solver.block import fit_block
from hyperspy_bethe._solver.weighting import weighted_job
from hyperspy_bethe._spec.records import Flag, square


def faulty(seed, convolved=True, correlation=()):
    """A job, and spectra with every kind of fault."""
    design, low_loss, expected = random_problem(seed, convolved=convolved)
    expected *= 1e4 / expected.mean()
    counts = np.random.default_rng(seed).poisson(expected, (14, expected.size)).astype(float)
    job = weighted_job(
        design, Pixels(counts), low_loss, np.zeros(0), gain=1, correlation=correlation
    )
    repairs = repairs_for(WINDOW * design.in_windows.astype(np.int64), ~design.fitted, 3.0, 1.0)
    repairs = with_blunt_spike_limits(repairs, counts, expected, len(counts))
    counts[0, 30] *= 3
    counts[1, 150:155] *= [1.3, 2, 3, 2, 1.3]
    counts[2, 44:47] = counts[3, :9] = counts[4] = 0
    counts[5, 38:48] = np.nan
    counts[6, -4] *= 2
    counts[7] = -counts[7]
    keep = dict.fromkeys(["keep_hats", "keep_hat_errors", "keep_residuals"], True)
    return replace(job, repairs=repairs, **keep), counts


@pytest.mark.parametrize("seed", range(3))
@pytest.mark.parametrize(
    "path", ["common", "own low loss", "own variance", "none", "correlated", "single", "Poisson"]
)
def test_records_agree_to_rounding(path, seed):
    job, counts = faulty(seed, path != "none", (0.5, 0.15) * (path == "correlated"))
    pixels = Pixels(counts.astype(np.float32) if path == "single" else counts)
    if path == "own low loss":
        ends = job.design.zero + np.geomspace(600, 5, len(counts))[:, None]
        pixels = Pixels(counts, job.low_loss * (np.arange(job.low_loss.size) < ends))
    if path == "own variance":
        pixels = Pixels(counts, variance=np.abs(counts) + 1).at(np.s_[4:9])
    if path == "Poisson":
        job, pixels = replace(job, poisson=True), pixels.at(np.s_[:3])
    compiled = fit_block(job, pixels)
    with solver_code.steady(compiled=False):
        plain = fit_block(job, pixels)

    for name in ("status", "flags", "channels", "parameters"):
        np.testing.assert_array_equal(plain[name], compiled[name])
    if path == "common":
        assert np.all(compiled["flags"][[0, 6]] & Flag.SPIKE)
        assert np.all(compiled["flags"][[2, 3, 5]] & Flag.MISSING_CHANNELS)
    plain, compiled = (records[compiled["status"] == 0] for records in (plain, compiled))
    errors = np.sqrt(np.diagonal(square(compiled["covariance"]), axis1=1, axis2=2)).max(axis=0)
    scales = {
        "values": errors,
        "covariance": np.outer(errors, errors)[np.tril_indices(errors.size)],
        "hats": compiled["hat_errors"].max(),
        "hat_errors": compiled["hat_errors"].max(),
        "residuals": 100.0,
        "chisq": compiled["chisq"],
    }
    # Rounding decides the length of the likelihood's last step, which is far below its tolerance.
    tolerance = 1e-5 if job.poisson else 1e-8
    for name, scale in scales.items():
        pair = plain[name] / scale, compiled[name] / scale
        np.testing.assert_allclose(*pair, rtol=0, atol=tolerance, err_msg=name)


@pytest.mark.parametrize(("pixels", "waits"), [(14, False), (14_000, True)])
def test_only_a_large_map_waits_for_the_compiler(monkeypatch, pixels, waits):
    job, counts = faulty(0)
    with solver_code.steady(compiled=False):
        records = fit_map(job, Pixels(np.tile(counts, (pixels // len(counts), 1))))
    monkeypatch.setattr(solver_code, "wait", wait := Mock())
    first = records.blocks[0].compute()
    assert wait.range_names == waits
    # The choice holds for all of the map, even if the compiler finishes in between.
    with solver_code.steady(compiled=waits):
        expected = fit_block(job, Pixels(counts))
    np.testing.assert_array_equal(first["values"][: len(counts)], expected["values"])
