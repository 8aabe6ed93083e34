from dataclasses import replace

import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st
from reference import dense_errors, dense_fit, dense_matrix, equalities, random_problem
from scipy.optimize import minimize

from hyperspy_bethe._data.pixels import Pixels
from hyperspy_bethe._detector.noise.model import Noise
from hyperspy_bethe._solver.block import fit_block
from hyperspy_bethe._solver.classes import classes_of
from hyperspy_bethe._solver.weighting import weighted_job
from hyperspy_bethe._spec.design import Hats
from hyperspy_bethe._spec.power_laws import power_laws
from hyperspy_bethe._spec.records import Flag, Status, covariance_index

seeds = st.integers(0, 10**6)


def prepared(seed, pixels=1, correlation=(), **kwargs):
    design, low_loss, expected = random_problem(seed, **kwargs)
    counts = np.random.default_rng(seed).poisson(expected, (pixels, expected.size)).astype(float)
    job = weighted_job(design, Pixels(counts), low_loss, np.zeros(0), Noise(1.0, correlation))
    job = replace(job, classes=classes_of(design, Pixels(counts), None))
    return replace(job, keep_hats=True, keep_hat_errors=True, keep_residuals=True), counts


def unknowns(record):
    return np.r_[record["values"], record["hats"]]


@pytest.mark.parametrize("path", ["common", "own low loss", "own variance", "none", "no rule"])
def test_agrees_with_quadprog_on_the_dense_problem(path):
    worst = background_active = abundance_active = 0
    for seed in range(40):
        job, counts = prepared(seed, convolved=path != "none", sum_rule=path != "no rule")
        pixels, weights = Pixels(counts), job.weights.stairs[0]
        if path == "own low loss":
            pixels = Pixels(counts, low_loss=job.low_loss[None])
        if path == "own variance":
            pixels, weights = Pixels(counts, variance=counts + 1), 1 / (counts[0] + 1)
        record = fit_block(job, pixels)[0]
        weights = weights / np.mean(weights * (counts[0] + 1))
        expected, errors, active = dense_fit(job.design, job.low_loss, weights, counts[0])
        worst = max(worst, np.max(np.abs(unknowns(record) - expected) / errors))
        background_active += job.design.narrowing[active].any()
        abundance_active += (~job.design.narrowing[active]).any()
    print(f"{path}: {worst:.1e} standard errors at worst")
    assert worst < 1e-3
    assert background_active >= 5 and abundance_active >= 5


@pytest.mark.parametrize("order", [1, -1])
def test_low_losses_that_end_in_zeros_agree_with_quadprog(order):
    job, counts = prepared(1, pixels=5)
    windows = [(10, 1, 61), (80, 2, 35), (175, 3, 22)][::order]
    hats = tuple(Hats(a, width, count, np.ones(count)) for a, width, count in windows)
    job = replace(job, design=replace(job.design, hats=hats), classes=None)
    ends = job.design.zero + np.array([250, 4, 70, 20, 1000])
    low_losses = job.low_loss * (np.arange(job.low_loss.size) < ends[:, None])
    records = fit_block(job, Pixels(counts, low_losses))
    weights = job.weights.stairs[0] / np.mean(job.weights.stairs[0] * (counts[0] + 1))
    for record, low_loss, spectrum in zip(records, low_losses, counts, strict=True):
        expected, errors, _ = dense_fit(job.design, low_loss, weights, spectrum)
        assert np.max(np.abs(unknowns(record) - expected) / errors) < 1e-6
    alone = fit_block(job, Pixels(counts, low_losses).at(np.s_[3:4]))
    for name in ("values", "covariance", "hats", "hat_errors"):
        np.testing.assert_array_equal(alone[name][0], records[name][3])


@given(seeds)
def test_sum_rule_holds_to_rounding(seed):
    job, counts = prepared(seed)
    found = unknowns(fit_block(job, Pixels(counts))[0])
    rules = equalities(job.design)
    assert np.all(np.abs(rules @ found) <= 1e-13 * (np.abs(rules) @ np.abs(found)))


@given(seeds, st.sampled_from(["rising", "concave", "negative", "wavy", "noise"]))
def test_background_is_convex_whatever_the_data(seed, kind):
    job, counts = prepared(seed)
    x = np.linspace(0, 1, counts.size)
    shapes = {"rising": x, "concave": 1 - x**3, "negative": 0.3 - x, "wavy": 1 + np.cos(9 * x)}
    counts = counts + 3 * counts.max() * shapes.get(kind, 0 * x)
    record = fit_block(job, Pixels(counts))[0]
    assert record["status"] == Status.FITTED
    energy = job.design.energy
    fine = np.linspace(energy[0], energy[-1], 20001)
    r = np.array([1, 7 / 3, 11 / 3, 5])
    terms = power_laws(fine, energy[0])
    for factors in (np.ones(4), r, r * (r + 1)):  # The value, minus the slope, and the curvature.
        assert np.min(record["values"][:4] * factors @ terms) >= -1e-7 * np.abs(counts).max()
    assert np.all(record["values"][4:] >= 0)


@pytest.mark.parametrize("correlation", [(), (0.5, 0.15)])
def test_errors_are_the_dense_sandwich_along_the_active_constraints(correlation):
    for seed in range(15):
        job, counts = prepared(seed, correlation=correlation)
        design, weights = job.design, job.weights.stairs[0]
        record = fit_block(job, Pixels(counts))[0]
        found, _, active = dense_fit(design, job.low_loss, weights, counts[0])
        errors = dense_errors(
            design, job.low_loss, weights, counts[0], job.noise.variance, correlation
        )
        q = len(design.free)
        ours = np.sqrt([record["covariance"][covariance_index(a, a)] for a in range(4, q)])
        # The noise level is averaged over short stretches, which matters most under single hats.
        np.testing.assert_allclose(ours, errors[4:q], rtol=0.03)
        if not correlation:
            assert np.median(np.abs(record["hat_errors"] / errors[q:] - 1)) < 0.05
        assert record["parameters"] == found.size - len(design.hats) - active.size


@pytest.mark.parametrize("seed", range(6))
def test_where_everything_is_held_at_zero_errors_are_those_of_a_free_fit(seed):
    job, counts = prepared(seed)
    job = replace(job, noise=Noise(1.0, dark=100.0))
    design, weights, q = job.design, job.weights.stairs[0], len(job.design.free)
    counts = np.random.default_rng(seed).normal(-8, 10, counts.shape)
    record = fit_block(job, Pixels(counts))[0]
    ours = np.sqrt([record["covariance"][covariance_index(a, a)] for a in range(q)])
    assert np.all(np.abs(record["values"]) < 1e-9 * ours)
    free = replace(design, narrowing=design.narrowing & False)
    for reference in (design, free):
        errors = dense_errors(reference, job.low_loss, weights, counts[0], job.noise.variance)
        np.testing.assert_allclose(ours, errors[:q], rtol=0.05)


def test_hat_errors_of_a_long_window_match_the_dense_inverse():
    job, counts = prepared(2)
    hats = Hats(40, 1, 200, job.design.energy[40:240])
    job = replace(
        job, design=replace(job.design, hats=(hats,), narrowing=job.design.narrowing & False)
    )
    _, errors, _ = dense_fit(job.design, job.low_loss, 1 / counts[0], counts[0])
    record = fit_block(job, Pixels(counts, variance=counts))[0]
    np.testing.assert_allclose(record["hat_errors"], errors[-200:], rtol=0.01)


def test_missing_channels_count_as_zero_weight():
    job, counts = prepared(3)
    weights = job.weights.stairs[0].copy()
    weights[:7] = weights[-5:] = weights[20:25] = 0
    weights /= np.mean(weights * counts[0])
    expected, errors, _ = dense_fit(job.design, job.low_loss, weights, counts[0])
    counts[0, weights == 0] = np.nan
    counts[0, 21] = np.inf
    record = fit_block(job, Pixels(counts))[0]
    assert np.max(np.abs(unknowns(record) - expected) / errors) < 1e-3
    assert record["flags"] & Flag.MISSING_CHANNELS
    assert record["channels"] == counts.size - 17


def test_bad_pixels_get_a_status_and_leave_the_others_alone():
    job, counts = prepared(5, pixels=7)
    low_loss = np.tile(job.low_loss, (7, 1))
    clean = fit_block(job, Pixels(counts, low_loss))
    counts[1], counts[2], counts[5, 9:], low_loss[3] = 0, np.nan, np.nan, np.nan
    records = fit_block(job, Pixels(counts, low_loss, skip=np.arange(7)[:, None] == 4))
    assert list(records["status"]) == [0, 2, 2, 3, 1, 2, 0]
    assert np.isnan(records["values"][1:6]).all()
    np.testing.assert_array_equal(records["values"][[0, 6]], clean["values"][[0, 6]])


def test_a_pixel_does_not_depend_on_its_company():
    job, counts = prepared(8, pixels=71)
    together = fit_block(job, Pixels(counts))
    for rows in (slice(3, 4), slice(33, 70)):
        apart = fit_block(job, Pixels(counts[rows]))
        np.testing.assert_allclose(apart["values"], together["values"][rows], rtol=1e-12)


def test_poisson_option_maximises_the_likelihood():
    design, low_loss, expected = random_problem(11)
    rows = design.rows[~design.narrowing]
    design = replace(
        design,
        hats=(),
        rows=rows,
        limits=np.zeros(len(rows)),
        fixed_rows=rows[:, :0],
        narrowing=design.narrowing[~design.narrowing],
        lifting=design.lifting[~design.narrowing],
    )
    counts = np.random.default_rng(0).poisson(expected / expected.mean() * 2)[None].astype(float)
    job = weighted_job(design, Pixels(counts), low_loss, np.zeros(0), Noise(1.0))
    matrix = dense_matrix(design, low_loss)

    def loss(x):
        model = matrix @ x
        return np.sum(model - counts[0] * np.log(model)) if model.min() > 0 else 1e9

    plain = fit_block(job, Pixels(counts))[0]["values"]
    record = fit_block(replace(job, poisson=True), Pixels(counts))[0]
    steps = np.linalg.inv(np.linalg.qr(matrix)[1])
    best = minimize(
        lambda z: loss(plain + steps @ z),
        np.zeros(plain.size),
        constraints={"type": "ineq", "fun": lambda z: rows @ (plain + steps @ z) * low_loss.sum()},
        tol=1e-12,
    )
    assert not record["flags"] & Flag.NOT_CONVERGED
    assert loss(plain) - best.fun > 1e-3
    assert loss(record["values"]) == pytest.approx(best.fun, abs=1e-5)
