"""The one estimate of the noise, against what was put in."""

import numpy as np
import pytest
from scipy.ndimage import gaussian_filter1d

from hyperspy_bethe._detector.noise.scatter import scatter_of

ENERGY = np.arange(400.0, 700)


def spectra(rng, count, level, blur):
    """Three edges with white lines, whose heights change at random from pixel to pixel."""
    background = (ENERGY / 550) ** -3
    edges = [
        (e < ENERGY) * background / 2 + 3 * np.exp(-((ENERGY - e - 2) ** 2) / 4)
        for e in (456, 532, 640)
    ]
    counts = 4.0 * rng.poisson(level * (background + rng.random((count, 3)) @ edges))
    return gaussian_filter1d(counts, blur, axis=1) if blur else counts


@pytest.mark.parametrize("blur", [0, 1.0])
@pytest.mark.parametrize("level", [0.2, 3, 1e3, 1e6])
def test_a_lattice_does_not_pass_for_noise(level, blur):
    rows = spectra(np.random.default_rng(0), 256, level, blur)
    noise = scatter_of(rows).noise()
    assert noise.variance_in_sums(rows.mean()) == pytest.approx(4 * rows.mean(), rel=0.06)
    first = noise.correlation[0] if noise.correlation else 0
    assert first == pytest.approx(np.exp(-1 / 4) * blur, abs=0.03)


def test_a_fixed_pattern_and_a_pedestal_are_no_noise():
    rng = np.random.default_rng(1)
    rows = spectra(rng, 100, 1e4, 0) * rng.normal(1, 0.03, ENERGY.size) + 5e4
    noise = scatter_of(rows).noise(5e4)
    assert (noise.gain, noise.dark) == (pytest.approx(4, rel=0.04), 0)


def test_one_spectrum_gives_it_roughly():
    rows = spectra(np.random.default_rng(2), 30, 1e4, 0)
    gains = [
        scatter_of(row[None]).noise().variance_in_sums(row.mean()) / row.mean() for row in rows
    ]
    assert np.median(gains) == pytest.approx(4, rel=0.15)
