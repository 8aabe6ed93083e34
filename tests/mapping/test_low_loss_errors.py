"""Error bars against the scatter, where each pixel's low loss is noisy. `-s` prints the figures."""

import hyperspy.api as hs
import numpy as np
import pytest
from expected import expecting

import hyperspy_bethe as hb
from hyperspy_bethe._diagnostics.codes import Code


def with_noise(low, kind, rng):
    counts = rng.poisson(low.data).astype(float)
    if kind == "read-out noise":
        counts += rng.normal(0, 15, counts.shape)
    if kind == "wandering dark level":
        counts += rng.normal(0, 3, counts.shape) + rng.normal(0, 4, (*counts.shape[:-1], 1))
    low.data = counts
    return low


@pytest.mark.parametrize("background", ["local", "global"])
@pytest.mark.parametrize("wedge", [False, True])
@pytest.mark.parametrize("kind", ["counted", "read-out noise", "wandering dark level"])
def test_errors_match_the_scatter(kind, wedge, background):
    """The low loss has so few counts that its noise is most of the error."""
    thickness = np.linspace(0.3, 0.3 + 0.5 * wedge, 24)[:, None] * np.ones(40)
    composition = {"Ti": 1000 * thickness, "O": 2000 * thickness}
    options = {"energy_range": (380, 829), "thickness": thickness, "dose": 1e10}
    options["exposure_ratio"] = 5e5 if kind == "counted" else 1e5
    core = hb.simulate(composition, **options)[0]
    low = with_noise(
        hb.simulate(composition, noise=False, **options)[1], kind, np.random.default_rng(0)
    )
    with expecting(*Code):
        result = hb.quantify(core, "Ti O", low_loss=low, background=background)
    estimates = {
        "Ti": result.abundance("Ti"),
        "O": result.abundance("O"),
        "Ti/O": result.ratio("Ti", "O"),
    }
    found = {
        name: np.sqrt(np.mean(value.data.var(axis=1, ddof=1) / np.mean(std.data**2, axis=1)))
        for name, (value, std) in estimates.items()
    }
    print(f"\n{kind}, wedge {wedge}, {background}:", *(f"{k} {v:.2f}" for k, v in found.items()))
    assert list(found.values()) == pytest.approx([1] * 3, rel=0.15)


@pytest.mark.parametrize(("name", "elements"), [("BN", ("B", "N")), ("TiO2", ("Ti", "O"))])
def test_round_robin_with_its_series_of_low_losses(data_folder, name, elements):
    """The beam current drifts along the series, so the scatter is that between neighbours."""
    core, low = (
        hs.load(data_folder / "round_robin" / name / f"{own}.dm3")
        for own in ("core_loss", "low_loss_series")
    )
    optics = {"beam_energy": 300, "convergence_angle": 0.2, "collection_angle": 4.12}
    with expecting(*Code):
        result = hb.quantify(core, elements, low_loss=low, **optics)
    estimates = [*map(result.abundance, elements), result.ratio(*elements)]
    found = [np.diff(np.ravel(v.data)).std() / 2**0.5 / s.data.mean() for v, s in estimates]
    plain = [v.data.std() / s.data.mean() for v, s in estimates]
    print(f"\n{name}: between neighbours {np.round(found, 2)}, overall {np.round(plain, 2)}")
    assert found[-1] == pytest.approx(1, rel=0.15)
