"""A region's mean against the fit of its summed spectrum, and against the truth."""

import numpy as np
import pytest
from expected import expecting
from hypothesis import given, settings
from hypothesis import strategies as st

import hyperspy_bethe as hb
from hyperspy_bethe._data.pixels import Pixels
from hyperspy_bethe._diagnostics.codes import Code
from hyperspy_bethe._solver.block import fit_block
from hyperspy_bethe._spec.records import square

ELEMENTS = ("Ti", "O", "Mn")
#: The truth in each of three stripes, which lack Mn, nothing and Ti.
TRUTH = np.array([[400, 900, 0], [200, 900, 200], [0, 900, 400]], float)
DOSES = np.geomspace(0.05, 1e4, 10)


def stripes(counts, seed, low_loss="one", shape=(24, 48), **options):
    """A map with this many counts in a channel, on average."""
    labels = np.mgrid[: shape[0], : shape[1]][1] * 3 // shape[1]
    composition = {element: TRUTH[labels, k] for k, element in enumerate(ELEMENTS)}
    options |= {"energy_range": (380, 829), "low_loss": low_loss, "seed": seed}
    dose = counts / hb.simulate(composition, dose=1, noise=False, **options)[0].data.mean()
    # The low loss keeps a million counts.
    core, low, _ = hb.simulate(composition, dose=dose, exposure_ratio=dose / 1e6, **options)
    return core, low, labels


def densities(result, **options):
    found = [result.areal_density(element, **options) for element in ELEMENTS]
    return np.array([[np.ravel(signal.data) for signal in own] for own in found]).transpose(1, 2, 0)


def against_the_sums(counts, seed, **options):
    """The regions' means less the fits of their sums, and less the truth, in standard errors."""
    core, low, labels = stripes(counts, seed)
    with expecting(*Code):
        result = hb.quantify(core, ELEMENTS, low_loss=low, **options)
        (means, errors), sums = densities(result.average(labels)), []
        # A sum of few counts may misplace an onset, which is no matter of averaging.
        options["onsets"] = {name: own["onset"] for name, own in result.settings["edges"].items()}
        for label in range(3):
            own = core.inav[0, 0].deepcopy()
            own.data = core.data[labels == label].sum(axis=0)
            fit = hb.quantify(own, ELEMENTS, low_loss=low, **options)
            sums.append(densities(fit)[:, 0] / np.sum(labels == label))
    assert "drift" not in [own.code for own in result.diagnostics]
    sums, own_errors = np.swapaxes(sums, 0, 1)
    return (means - sums) / np.maximum(errors, own_errors), (means - TRUTH) / errors


@settings(max_examples=6)
@given(st.floats(np.log10(0.05), 4), st.integers(0, 10**6))
def test_a_regions_mean_is_the_fit_of_its_sum_at_any_dose(exponent, seed):
    assert np.abs(against_the_sums(10**exponent, seed)[0]).max() < 3


def test_the_means_have_no_bias():
    found = np.array([against_the_sums(counts, k) for k, counts in enumerate(DOSES)])
    to_sums, to_truth = found[:, 0], found[:, 1]
    print(
        f"\nMeans less the sums' fits: {to_sums.mean():.2f}, at worst {np.abs(to_sums).max():.1f}"
    )
    assert np.abs(to_sums).max() < 3
    assert np.abs(to_sums.mean(axis=(0, 1))).max() < 3 / np.sqrt(to_sums[..., 0].size)
    assert abs(to_truth[:5, TRUTH > 0].mean()) < 0.6  # At higher doses the model's error shows.


@pytest.mark.parametrize("exponent", [3, 7])
def test_a_mean_of_the_papers_fit_keeps_the_conditions_on_its_background(exponent):
    """No sum of the model's power laws is as steep as the second, so the conditions hold it.

    The sums get the map's weights, since other weights would take up a misfit differently.
    """
    for seed, counts in enumerate(DOSES):
        core, low, labels = stripes(counts, seed, background_exponent=exponent)
        with expecting(*Code):
            result = hb.quantify(core, ELEMENTS, low_loss=low, background="global")
        job, means = result._source.segments[0].job, result.average(labels)._records
        sums = np.array([core.data[labels == k].mean(axis=0, dtype=float) for k in range(3)])
        expected = fit_block(job.for_means(), Pixels(sums))["values"]
        errors = np.sqrt(np.diagonal(square(means["covariance"]), axis1=1, axis2=2))
        assert np.abs((means["values"] - expected) / errors).max() < 3


@pytest.fixture(scope="module")
def noisy():
    core, low, labels = stripes(2, 0, "per pixel")
    with expecting(*Code):
        return hb.quantify(core, ELEMENTS, low_loss=low), labels, core, low


def test_unbounded_pixels_are_safe_to_average_and_have_true_errors(noisy):
    result, labels = noisy[:2]
    (bounded, _), (values, errors) = densities(result), densities(result, bounded=False)
    truth = TRUTH[labels.ravel()]
    assert bounded.min() == 0 and values.min() < 0
    np.testing.assert_allclose(np.std((values - truth) / errors, axis=0), 1, rtol=0.1)
    absent = labels.ravel() == 0
    error = errors[absent, 2].mean() / np.sqrt(absent.sum())
    assert abs(values[absent, 2].mean()) < 3 * error < bounded[absent, 2].mean()
    np.testing.assert_allclose(densities(result.average())[0, 0], values.mean(axis=0), rtol=1e-9)


def test_every_route_gives_the_same_means(noisy, tmp_path):
    result, labels, core, low = noisy
    result.save(tmp_path / "result.hspy")
    with expecting(*Code):
        model = core.create_model(elements=ELEMENTS, low_loss=low)
        model.multifit()
        lazy = hb.quantify(core.as_lazy(), ELEMENTS, low_loss=low)
        others = [hb.load(tmp_path / "result.hspy"), model.get_result(), lazy]
    for other in others:
        np.testing.assert_allclose(
            densities(other, bounded=False), densities(result, bounded=False), rtol=1e-5, atol=1e-3
        )
        np.testing.assert_allclose(
            densities(other.average(labels)),
            densities(result.average(labels)),
            rtol=1e-5,
            atol=1e-3,
        )


def test_a_mean_of_means_is_the_mean(noisy):
    result, labels = noisy[:2]
    np.testing.assert_allclose(
        densities(result.average(labels).average()), densities(result.average()), rtol=1e-6
    )


@pytest.mark.parametrize("size", [8, 16, 24])
def test_a_doped_row_is_not_held_at_zero_in_a_map_of_any_size(size):
    iron = np.zeros((size, size))
    iron[size // 2] = 15
    composition = {"Ti": 500, "O": 1500, "Fe": iron}
    core, low, _ = hb.simulate(composition, energy_range=(380, 850), dose=2e8)
    row = hb.quantify(core, "Ti O Fe", low_loss=low).average((iron > 0) * 1).areal_density("Fe")
    assert row.value.data[1] > 0 and abs(row.value.data[1] - 15) < 3 * row.std.data[1]


def test_bounded_must_be_true_or_false(noisy):
    with pytest.raises(ValueError, match="bounded"):
        noisy[0].abundance("O", bounded="no")
