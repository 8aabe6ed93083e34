import numpy as np
import pytest
from scipy.integrate import quad

from hyperspy_bethe._physics.kinematics import (
    Microscope,
    collected_fraction,
    momentum_quadrature,
    sum_rule_weights,
)

ENERGY = np.array([20.0, 100.0, 532.0, 3000.0])


def theta_e(beam_energy):
    return ENERGY * (beam_energy + 511) / (1e3 * beam_energy * (beam_energy + 1022))


@pytest.mark.parametrize(("alpha", "beta"), [(10, 25), (25, 10), (20, 20)])
def test_collected_fraction_counts_the_rays_that_hit_the_aperture(alpha, beta):
    x, y = np.meshgrid(*2 * [np.linspace(-alpha, alpha, 600)])
    probe = np.hypot(x, y) <= alpha
    theta = np.linspace(0, 1.1 * (alpha + beta), 23)
    counted = [np.mean(np.hypot(x[probe] + t, y[probe]) <= beta) for t in theta]
    np.testing.assert_allclose(collected_fraction(theta, alpha, beta), counted, atol=1e-3)


@pytest.mark.parametrize(("beam_energy", "beta"), [(30, 100), (300, 4.12), (3000, 0.5)])
def test_parallel_weights_have_the_closed_form(beam_energy, beta):
    expected = ENERGY / (np.pi * np.log1p((1e-3 * beta / theta_e(beam_energy)) ** 2))
    weights = sum_rule_weights(ENERGY, Microscope(beam_energy, 0, beta))
    np.testing.assert_allclose(weights, expected, rtol=1e-5)


@pytest.mark.parametrize(("alpha", "beta"), [(0.2, 4.12), (27.1, 33.1), (20, 20), (24.6, 13.6)])
def test_convergent_weights_are_the_mean_over_the_rays_of_the_probe(alpha, beta):
    def one_ray(tilt_squared, t):
        """The Lorentzian's integral over an aperture that is off its centre."""
        s = t + beta**2 - tilt_squared
        return np.pi * np.log((np.sqrt(s**2 + 4 * tilt_squared * t) + s) / (2 * t))

    squares = (1e3 * theta_e(200)) ** 2
    integral = np.array([quad(one_ray, 0, alpha**2, args=(t,))[0] for t in squares]) / alpha**2
    weights = sum_rule_weights(ENERGY, Microscope(200, alpha, beta))
    np.testing.assert_allclose(weights, ENERGY / integral, rtol=1e-4)


@pytest.mark.parametrize("beta", [0.5, 1.5, 5])
@pytest.mark.parametrize("beam_energy", [100, 200, 300, 1000])
def test_retarded_dipole_integral_has_the_closed_form(beam_energy, beta):
    gamma = 1 + beam_energy / 511
    x = (gamma * 1e-3 * beta / theta_e(beam_energy)) ** 2
    expected = np.log1p(x) - (1 - gamma**-2) * x / (1 + x)
    _, weights = momentum_quadrature(ENERGY, Microscope(beam_energy, 0, beta), retarded=True)
    # The closed form neglects the loss against the beam energy.
    assert (np.abs(weights.sum(axis=1) / expected - 1) < 1e-4 + 2e-3 * ENERGY / beam_energy).all()


@pytest.mark.parametrize("values", [(10, 0, 100), (3000, 0, 1), (300, 0.2, 4.12), (60, 35, 0.5)])
def test_real_instruments_are_accepted(values):
    assert Microscope(*map(np.float64, values)) == Microscope(*values)


@pytest.mark.parametrize(
    ("values", "message"),
    [
        ((np.nan, 0, 10), "beam_energy is nan"),
        ((300, np.inf, 10), "convergence_angle is inf"),
        ((300, 0, None), "collection_angle is None"),
        ((300_000, 0, 10), "volts.*keV: 300"),
        ((0.3, 0, 10), "in keV, between"),
        ((-200, 0, 10), "in keV, between"),
        ((300, 0, 0.05), "radians.*mrad: 50"),
        ((300, 0.02, 50), "convergence_angle=0.02 looks like radians"),
        ((300, 0, 0), "positive"),
        ((300, 0, -5), "positive"),
        ((300, -1, 10), "negative"),
        ((300, 0, 5000), "wider than any aperture"),
    ],
)
def test_implausible_values_are_refused(values, message):
    with pytest.raises(ValueError, match=message):
        Microscope(*values)
