import numpy as np
import pytest
from scipy.optimize import minimize

import hyperspy_bethe as hb

METHODS = ["constrained", "unconstrained", "excluded", "conventional"]
WINDOWS = {"background_window": {"O": (440, 520)}, "integration_window": {"O": (525, 600)}}


def fit(simulation, **options):
    return hb.quantify(simulation.core_loss, low_loss=simulation.low_loss, **options)


@pytest.mark.parametrize("method", METHODS)
def test_every_method_finds_a_map_eager_or_lazy(method):
    oxygen = np.linspace(400, 800, 12).reshape(3, 4)
    sample = {"energy_range": (420, 800), "thickness": oxygen / 1000, "dose": 1e11}
    eager = fit(hb.simulate({"O": oxygen}, **sample), method=method).areal_density("O")
    lazy = fit(hb.simulate({"O": oxygen}, lazy=True, **sample), method=method).areal_density("O")
    # Two of the methods take no account of the fine structure, which costs them a few percent.
    np.testing.assert_allclose(eager.value.data, oxygen, rtol=0.05)
    for computed, delayed in zip(eager, lazy, strict=True):
        np.testing.assert_allclose(delayed.data.compute(), computed.data, rtol=1e-9)


def plain_conventional(energy, counts, low_loss):
    """A power law by a general optimiser, and a convolution by NumPy."""
    before, after = (energy >= 440) & (energy < 520), (energy >= 525) & (energy < 600)

    def law(p):
        return counts[before].mean() * np.exp(p[0]) * (energy / 480) ** -p[1]

    def cost(p):
        return np.mean((law(p) - counts * np.log(law(p) / counts))[before]) / counts.mean()

    best = minimize(cost, [0, 3], method="Nelder-Mead", options={"xatol": 1e-9, "fatol": 1e-15})
    fine = energy[:, None] + np.linspace(-0.49, 0.49, 50)
    sigma = hb.cross_section("O_K", fine, beam_energy=300, collection_angle=50).mean(axis=1)
    edge = np.convolve(sigma, low_loss.data)[low_loss.data.argmax() :][: energy.size]
    return np.sum((counts - law(best.x))[after]) / edge[after].sum()


class TestConventional:
    def test_against_a_plain_reference(self):
        core_loss, low_loss, _ = simulation = hb.simulate(
            {"O": 600}, shape=(3,), energy_range=(420, 800), low_loss="one", dose=1e8
        )
        result = fit(simulation, method="conventional", onsets="tabulated", **WINDOWS)
        energy = core_loss.axes_manager[-1].axis
        plain = [plain_conventional(energy, row.astype(float), low_loss) for row in core_loss.data]
        np.testing.assert_allclose(result.abundance("O").value.data, plain, rtol=1e-3)

    @pytest.mark.parametrize("windows", [{}, WINDOWS, {"integration_window": 40}])
    @pytest.mark.parametrize("detector", [{}, {"gain": 3, "blur": 0.8}])
    def test_errors_match_the_scatter(self, windows, detector):
        sample = {"energy_range": (420, 800), "low_loss": "one", "fine_structure_width": 0}
        simulation = hb.simulate({"O": 600}, shape=(3000,), **sample, **detector)
        result = fit(simulation, method="conventional", onsets="tabulated", **windows)
        value, std = (signal.data for signal in result.areal_density("O"))
        assert value.mean() == pytest.approx(600, rel=0.005)
        # The scatter is known to 1.3 %, and the estimated noise about as well.
        assert std.mean() == pytest.approx(value.std(), rel=0.06)

    def test_automatic_windows_keep_clear_of_other_edges(self):
        simulation = hb.simulate({"Ti": 300, "O": 600}, energy_range=(350, 800))
        titanium, oxygen = fit(simulation, method="conventional").settings["edges"].values()
        for edge in titanium, oxygen:
            assert edge["background_window"][1] <= edge["window"][0] < edge["onset"]
        assert titanium["window"][1] < oxygen["onset"]
        assert oxygen["background_window"][0] > titanium["onset"] + 20

    def test_given_windows_are_recorded(self):
        simulation = hb.simulate({"O": 600}, energy_range=(420, 800))
        edge = fit(simulation, method="conventional", **WINDOWS).settings["edges"]["O_K"]
        assert (edge["background_window"], edge["window"]) == ([440, 520], [525, 600])


class TestPoissonLikelihood:
    def test_against_a_general_optimiser(self):
        """Without hats and with no inequality active, the likelihood has five free unknowns."""
        sample = {"energy_range": (400, 900), "fine_structure_width": 0, "low_loss": "none"}
        core_loss, _, edges = hb.simulate({"O": 600}, dose=1e8, **sample)
        options = {"fine_structure_width": 0, "onsets": "tabulated", "background": "global"}
        least, likeliest = (
            hb.quantify(core_loss, loss_function=name, **options).abundance("O")
            for name in ("ls", "ML-poisson")
        )
        energy, counts = core_loss.axes_manager[-1].axis, core_loss.data.astype(float)
        laws = (energy / 400) ** -np.array([[1], [7 / 3], [11 / 3], [5]])
        basis, triangle = np.linalg.qr((np.vstack([edges["O_K"].data, laws]) / counts**0.5).T)
        basis *= counts[:, None] ** 0.5
        best = minimize(
            lambda p: np.sum(basis @ p - counts - counts * np.log(basis @ p / counts)),
            basis.sum(axis=0),
            jac=lambda p: (1 - counts / (basis @ p)) @ basis,
        )
        plain = np.linalg.solve(triangle, best.x)[0]
        assert abs(likeliest.value.data - plain) < 2e-3 * likeliest.std.data
        assert abs(likeliest.value.data - plain) < abs(least.value.data - plain) / 5

    def test_at_one_electron_per_channel(self):
        sample = {"energy_range": (200, 700), "signal_to_background": 3, "low_loss": "one"}
        simulation = hb.simulate({"C": 1000}, shape=(800,), dose=2.4e5, **sample)
        assert simulation.core_loss.data.mean() < 1.5
        options = {"onsets": "tabulated", "fine_structure_width": 60, "fine_structure_step": 4}
        result = fit(simulation, loss_function="ML-poisson", **options)
        value, std = (signal.data for signal in result.areal_density("C"))
        assert not result.status.data.any()
        assert not np.any(result.flags.data & hb.Flag.NOT_CONVERGED)
        mean, error = (signal.data.item() for signal in result.average().areal_density("C"))
        assert abs(mean - 1000) < 3 * error and abs(value.mean() - mean) < 0.25 * value.std()
        assert std.mean() == pytest.approx(value.std(), rel=0.1)
        assert value.std() < 1.01 * fit(simulation, **options).areal_density("C").value.data.std()
