"""Error bars against the scatter of simulated repeats."""

import hyperspy.api as hs
import numpy as np
import pytest

import hyperspy_bethe as hb

METHODS = ["constrained", "unconstrained", "excluded", "conventional"]
#: The scatter of 3000 repeats is known to 1.3 %, and the estimated noise about as well.
CLOSE = 0.06


def oxide(pixels=3000, **changes):
    sample = {"energy_range": (350, 900), "low_loss": "one"} | changes
    return hb.simulate({"Ti": 300, "O": 600}, shape=(pixels,), **sample)


def fit(simulation, *elements, **options):
    core_loss, low_loss, _ = simulation
    return hb.quantify(core_loss, elements or None, low_loss=low_loss, **options)


def error_over_scatter(estimate):
    return np.sqrt(np.mean(estimate.std.data**2)) / estimate.value.data.std(ddof=1)


def blurred_correlation(blur):
    """Of white noise after a Gaussian blur."""
    return np.exp(-(np.arange(1, 5) ** 2) / (4 * blur**2))


@pytest.mark.parametrize("method", METHODS)
def test_ratios_and_atomic_percent(method):
    result = fit(oxide(gain=3, blur=0.8), method=method)
    for estimate in result.ratio("Ti", "O"), result.atomic_percent("O"):
        assert error_over_scatter(estimate) == pytest.approx(1, abs=CLOSE)
    total = result.atomic_percent("Ti").value.data + result.atomic_percent("O").value.data
    np.testing.assert_allclose(total, 100)


def test_a_ratio_needs_the_covariance():
    result = fit(oxide(), method="excluded", energy_range=(400, 700))
    ratio = result.ratio("Ti", "O")
    shares = [e.std.data / e.value.data for e in map(result.abundance, ("Ti", "O"))]
    independent = np.mean(ratio.value.data * np.hypot(*shares))
    assert error_over_scatter(ratio) == pytest.approx(1, abs=CLOSE)
    assert abs(independent / ratio.value.data.std() - 1) > 2 * CLOSE


@pytest.mark.expects("exposure_contradicted")
@pytest.mark.parametrize("factor", [1e-3, 1e3])
@pytest.mark.parametrize(
    "options", [*({"method": method} for method in METHODS), {"loss_function": "ML-poisson"}]
)
def test_rescaling_the_data(options, factor):
    simulation = oxide(20, gain=3, blur=0.8, dose=1e8)
    core_loss = simulation.core_loss.deepcopy()
    core_loss.data = core_loss.data.astype(float) * factor
    plain, scaled = (fit(s, **options) for s in (simulation, (core_loss, *simulation[1:])))
    for before, after in zip(plain.abundance("Ti"), scaled.abundance("Ti"), strict=True):
        np.testing.assert_allclose(after.data, factor * before.data, rtol=1e-5)
    for before, after in zip(plain.ratio("Ti", "O"), scaled.ratio("Ti", "O"), strict=True):
        np.testing.assert_allclose(after.data, before.data, rtol=1e-5)


@pytest.mark.parametrize("energy_range", [(350, 900), (400, 680)])
def test_gain_and_correlation_are_estimated(energy_range):
    found = [
        fit(oxide(256, gain=3, blur=0.8, energy_range=energy_range, seed=seed)).settings["noise"]
        for seed in range(8)
    ]
    assert np.mean([noise["gain"] for noise in found]) == pytest.approx(3, rel=0.05)
    correlation = np.mean([noise["correlation"][:2] for noise in found], axis=0)
    np.testing.assert_allclose(correlation, blurred_correlation(0.8)[:2], atol=0.02)


def test_independent_electrons_are_recognised():
    result = fit(oxide(256, dose=1e8))
    noise = result.settings["noise"]
    assert (noise["correlation"], noise["dark_variance"]) == ([], 0)
    assert noise["gain"] == pytest.approx(1, rel=0.03)
    assert result.red_chisq.data.mean() == pytest.approx(1, rel=0.05)


def test_known_gain_and_correlation_are_used():
    simulation, correlation = oxide(gain=3, blur=0.8), blurred_correlation(0.8)
    right, wrong = (
        fit(simulation, gain=gain, correlation=correlation).abundance("O") for gain in (3, 12)
    )
    assert error_over_scatter(right) == pytest.approx(1, abs=CLOSE)
    assert error_over_scatter(wrong) == pytest.approx(2, rel=CLOSE)


def with_dark_noise(simulation, deviation):
    data = simulation.core_loss.data
    data += np.random.default_rng(1).normal(0, deviation, data.shape)
    return simulation


@pytest.mark.parametrize("method", ["constrained", "conventional"])
def test_dark_noise(method):
    result = fit(with_dark_noise(oxide(dose=1e8), 30), method=method)
    assert result.settings["noise"]["dark_variance"] == pytest.approx(30**2, rel=0.1)
    for element in "Ti", "O":
        assert error_over_scatter(result.abundance(element)) == pytest.approx(1, abs=CLOSE)


def test_the_signals_own_variance_is_used():
    """Noise that grows with the energy follows no line of variance against counts."""
    simulation = oxide(noise=False)
    deviation = np.linspace(20, 200, simulation.core_loss.data.shape[-1])
    with_dark_noise(simulation, deviation)
    variance = np.broadcast_to(deviation**2, simulation.core_loss.data.shape)
    simulation.core_loss.set_noise_variance(hs.signals.Signal1D(variance))
    result = fit(simulation)
    assert result.settings["noise"]["source"] == "variance"
    assert error_over_scatter(result.abundance("O")) == pytest.approx(1, abs=CLOSE)


def test_a_pixel_at_the_bound_keeps_its_error_and_is_flagged():
    options = {"onsets": "tabulated", "fine_structure_step": 1}
    result = fit(oxide(background_exponent=7 / 3), "Ti", "O", "Mn", **options)
    value, std = (signal.data for signal in result.abundance("Mn"))
    at_bound = result.at_bound("Mn").data
    assert at_bound.mean() == pytest.approx(0.5, abs=0.04)
    np.testing.assert_array_equal(at_bound, value == 0)
    np.testing.assert_array_equal(at_bound, result.flags.data & hb.Flag.AT_BOUND > 0)
    # The other half is one side of a normal distribution about zero, which gives its width.
    width = np.sqrt(np.mean(value[~at_bound] ** 2))
    np.testing.assert_allclose(std[at_bound], width, rtol=0.08)


class TestCramerRaoBound:
    def test_against_the_bordered_matrix_of_the_paper(self):
        rng = np.random.default_rng(0)
        jacobian, expected, rules = rng.random((40, 6)), 1 + rng.random(40), rng.random((2, 6))
        fisher = jacobian.T / expected @ jacobian
        bordered = np.linalg.inv(np.block([[fisher, rules.T], [rules, np.zeros((2, 2))]]))
        np.testing.assert_allclose(hb.cramer_rao_bound(jacobian, expected), np.linalg.inv(fisher))
        np.testing.assert_allclose(hb.cramer_rao_bound(jacobian, expected, rules), bordered[:6, :6])

    def test_a_constraint_can_determine_what_the_data_do_not(self):
        twins, expected = np.ones((100, 2)), np.full(100, 25.0)
        with pytest.raises(ValueError, match="do not determine"):
            hb.cramer_rao_bound(twins, expected)
        bound = hb.cramer_rao_bound(twins, expected, [1, -1])
        np.testing.assert_allclose(bound, np.full((2, 2), 25 / 100 / 4))

    @pytest.mark.parametrize(
        ("arguments", "message"),
        [
            ((np.ones((3, 1)), np.ones(4)), "shape"),
            ((np.ones((3, 1)), np.zeros(3)), "positive"),
            ((np.ones((3, 1)), np.ones(3), [1, 1]), "one per parameter"),
        ],
    )
    def test_bad_input(self, arguments, message):
        with pytest.raises(ValueError, match=message):
            hb.cramer_rao_bound(*arguments)
