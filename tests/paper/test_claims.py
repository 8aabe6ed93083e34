"""The paper's results, and the promises about errors, measured by the manual's own examples."""

import numpy as np
import pytest
from scipy.stats import chi2

#: Table 1 of the paper: step, unknowns, and the unconstrained and constrained errors in %.
TABLE_1 = [
    (0.5, 270, 16.6, 2.7),
    (1.0, 137, 11.7, 2.7),
    (2.0, 71, 8.3, 2.7),
    (4.0, 37, 5.9, 2.6),
    (8.0, 21, 4.2, 2.5),
    (16.0, 12, 3.0, 2.3),
]
#: Chance takes one of some thirty means this many sampling errors off once in seventy runs.
SAMPLING = 3.5


def deviations(values):
    """How many sampling errors each row's mean lies from the truth."""
    return (values.mean(axis=-1) - 1) / values.std(axis=-1, ddof=1) * np.sqrt(values.shape[-1])


@pytest.mark.parametrize("printed", TABLE_1)
def test_table_1(example, printed):
    assert tuple(round(entry, 1) for entry in example("table_1").row(printed[0])) == printed


def test_table_1_excluded(example):
    assert round(example("table_1").excluded(), 1) == 2.9


class TestDose:
    @pytest.fixture(scope="class")
    @classmethod
    def found(cls, example):
        return example("dose").study(2000)

    @pytest.mark.parametrize("method", ["constrained", "unconstrained"])
    def test_unbiased_where_the_inequalities_are_inactive(self, found, method):
        """Those of the background still act at doses at which no estimate happens to be zero."""
        values = found[method]
        assert np.all(np.abs(values.mean(axis=1) - 1) < 0.25 * values.std(axis=1))
        free = values[values.std(axis=1) < 0.2]
        assert len(free) >= 12
        assert np.abs(deviations(free)).max() < SAMPLING
        assert chi2.sf(np.sum(deviations(free) ** 2), len(free)) > 1e-3

    def test_excluded_is_biased(self, found):
        assert np.abs(deviations(found["excluded"][-12:])).min() > 2 * SAMPLING

    def test_constrained_is_the_most_precise_at_every_dose(self, found):
        scatter = {method: values.std(axis=1) for method, values in found.items()}
        assert np.all(scatter["constrained"] < scatter["excluded"])
        assert np.all(scatter["constrained"] < scatter["unconstrained"])

    @pytest.mark.parametrize("method", ["constrained", "unconstrained", "excluded"])
    def test_reaches_the_cramer_rao_bound(self, example, found, method):
        ratio = 100 * found[method].std(axis=1, ddof=1) / example("dose").bounds(method)
        # At the lowest doses the inequalities narrow the scatter to less than the bound.
        assert ratio.max() < 1.1
        assert ratio[np.all(found[method] > 0, axis=1)].min() > 0.9


class TestWindowWidth:
    @pytest.fixture(scope="class")
    @classmethod
    def widths(cls, example):
        return example("window_width").WIDTHS

    @pytest.fixture(scope="class")
    @classmethod
    def found(cls, example):
        return example("window_width").study(2000)

    def test_the_sum_rule_lessens_the_bias_of_a_short_window(self, widths, found):
        assert (widths[0], widths[-1]) == (50, 280)
        worst = {method: np.abs(values.mean(axis=1) - 1).max() for method, values in found.items()}
        assert worst["constrained"] < min(worst["unconstrained"], worst["excluded"])

    @pytest.mark.parametrize("method", ["constrained", "unconstrained"])
    def test_bias_vanishes_once_the_window_holds_the_fine_structure(self, widths, found, method):
        assert abs(deviations(found[method][0])) > SAMPLING
        assert np.abs(deviations(found[method][widths >= 110])).max() < SAMPLING

    def test_order_of_precision(self, found):
        constrained, unconstrained, excluded = (values.std(axis=1) for values in found.values())
        assert np.all((constrained < excluded) & (excluded < unconstrained))
        assert constrained[-1] / constrained[0] < unconstrained[-1] / unconstrained[0]


@pytest.mark.parametrize("detector", ["independent", "gain 3, correlated"])
@pytest.mark.parametrize(
    ("dose", "exponent"),
    [
        # The Mn edge is 1.5, 5 and 15 standard errors high, and the Ti edge 30, 90 and 270.
        (1e8, 3),
        (1e9, 3),
        # At this precision it shows that no sum of the model's power laws is exactly E^-3.
        (1e10, 7 / 3),
    ],
)
def test_one_sigma_intervals_cover_the_truth(example, detector, dose, exponent):
    bars = example("error_bars")
    simulation = bars.oxide(10_000, dose, background_exponent=exponent, **bars.DETECTORS[detector])
    covered = bars.coverage(bars.fit(simulation))[:, 0]
    assert np.all((covered >= 65) & (covered <= 71)), covered


@pytest.mark.parametrize("compound", ["BN", "TiO2", "SrTiO3"])
def test_errors_match_the_scatter_of_measured_repeats(example, data_folder, compound):
    error, scatter = example("error_bars").round_robin(data_folder, compound)
    assert 0.75 <= error / scatter <= 1.33


@pytest.mark.parametrize("thickness", [0.1, 0.5, 1.0, 1.5])
def test_areal_density_and_thickness(example, thickness):
    titanium, oxygen, t_over_lambda = example("error_bars").absolute_errors(thickness)
    assert max(abs(titanium), abs(oxygen)) < 2
    assert abs(t_over_lambda) < 1


def test_phases_are_found_although_the_thickness_varies(example):
    phases = example("phases")
    found = phases.study(32)
    assert found.correct >= 0.99
    density = found.result.areal_density("Si").value.data
    assert density[found.true_phase == 1].max() > 2 * density[found.true_phase == 0].min()
    truth = phases.true_edges(found)
    misfit = np.linalg.norm(found.phases.edges.data - truth, axis=1)
    assert np.all(misfit < 0.3 * np.linalg.norm(truth[0] - truth[1]))


@pytest.mark.slow
def test_the_sum_rule_gives_the_most_even_unit_cells(example):
    crystal = example("tbsco3")
    shares = {method: crystal.unit_cells(r, 5) for method, r in crystal.study(5).items()}
    spread = {method: percent.var(axis=1).sum() for method, percent in shares.items()}
    assert min(spread, key=spread.get) == "constrained"
    np.testing.assert_allclose(shares["constrained"].mean(axis=1), (20, 60, 20), atol=1)
