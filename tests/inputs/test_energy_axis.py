"""Drift along the energy axis, and a dispersion that is off."""

from functools import cache

import hyperspy.api as hs
import numpy as np
import pytest
from inputs.three_routes import ROUTES, fit, numbers, plain
from scipy.interpolate import CubicSpline

import hyperspy_bethe as hb

SHAPE = (6, 8)
STEP = 0.7
RAMP = np.linspace(-7, 7, 48).reshape(SHAPE)
JUMP = np.where(RAMP > 4, 9.3, 0.0)
JITTER = np.random.default_rng(3).normal(0, 2.5, SHAPE)


@cache
def exact():
    """Noiseless, with room at the ends for spectra and zero-loss peaks to move into."""
    core, low, _ = hb.simulate(
        {"Mn": 250, "O": 750},
        shape=SHAPE,
        energy_range=(420, 860),
        dispersion=STEP,
        zero_loss_width=1.5,
        thickness=0.5,
        dose=3e9,
        noise=False,
    )
    padded = np.pad(low.data, ((0, 0), (0, 0), (20, 0)))
    return core, plain(padded, low.axes_manager[-1].offset - 20 * STEP, STEP, like=low)


def shifted(counts, shifts):
    """By way of the running sum, which keeps the counts."""
    bounds = np.arange(counts.shape[-1] + 1)
    moved = np.empty(counts.shape)
    for index in np.ndindex(shifts.shape):
        running = CubicSpline(bounds, np.r_[0, np.cumsum(counts[index])])
        moved[index] = np.diff(running(np.clip(bounds - shifts[index] / STEP, 0, bounds[-1])))
    return moved.clip(0)


def recorded(shifts, low_loss, above=0):
    """`shifts` act on the channels from `above` eV."""
    core, low = (signal.deepcopy() for signal in exact())
    upper = core.axes_manager[-1].axis >= above
    counts = np.where(upper, shifted(core.data, shifts), core.data)
    core.data = np.random.default_rng(0).poisson(counts).astype(float)
    if low_loss == "drifts too":
        low.data = shifted(low.data, shifts)
    low = {"one": low.mean(), "none": None}.get(low_loss, low)
    return core.isig[440.0:840.0], low


@cache
def steady(low_loss):
    core, low = recorded(0 * RAMP, low_loss)
    return hb.quantify(core, low_loss=low)


def assert_as_without_drift(result, shifts, low_loss):
    found, expected = (r.ratio("Mn", "O").value.data for r in (result, steady(low_loss)))
    assert found.mean() == pytest.approx(expected.mean(), rel=0.01)
    assert found.std() < 1.2 * expected.std()
    np.testing.assert_allclose(result.energy_shift.data, shifts - np.median(shifts), atol=0.25)
    assert not result.settings["warnings"]
    assert "drifted" in " ".join(result.settings["notes"])


@pytest.mark.parametrize(
    ("route", "shifts", "low_loss"),
    [
        ("quantify", JUMP, "none"),
        ("quantify", JITTER, "one"),
        ("quantify", RAMP, "stays"),
        ("model", RAMP, "drifts too"),
        ("command", RAMP, "one"),
    ],
    ids=["jump", "jitter", "steady low loss", "DualEELS", "command"],
)
def test_drift_is_followed(route, shifts, low_loss):
    core, low = recorded(shifts, low_loss)
    assert_as_without_drift(fit(route, core, low_loss=low).result, shifts, low_loss)


def test_a_steady_map_is_left_alone():
    assert not steady("one").energy_shift.data.any()
    assert "drift" not in " ".join(steady("one").settings["notes"])


def test_a_chemical_shift_is_no_drift():
    core, low = recorded(np.where(RAMP > 0, 3.0, 0.0), "one", above=620)
    assert not hb.quantify(core, low_loss=low, background="global").energy_shift.data.any()


def test_it_can_be_switched_off():
    core, low = recorded(RAMP, "one")
    result = hb.quantify(core, low_loss=low, background="global", follow_drift=False)
    assert not result.energy_shift.data.any()
    assert (
        result.ratio("Mn", "O").value.data.std()
        > 2 * steady("one").ratio("Mn", "O").std.data.mean()
    )


def test_lazy_and_stored_equal_eager(tmp_path):
    core, low = recorded(JITTER, "one")
    core.data[1, 1, 285] *= 30  # A spike beside Mn L3 must not pass for it.
    core.data[2, 2] = 0
    options = {"low_loss": low, "background": "global"}
    eager = hb.quantify(core, **options)
    assert eager.energy_shift.data[1, 1] == pytest.approx(JITTER[1, 1] - np.median(JITTER), abs=0.4)
    assert np.isnan(eager.energy_shift.data[2, 2])
    lazy = core.as_lazy()
    lazy.data = lazy.data.rechunk((2, 3, -1))
    hb.quantify(lazy, store=tmp_path / "fit.zspy", **options)
    stored = hb.load(tmp_path / "fit.zspy")
    np.testing.assert_allclose(numbers(stored), numbers(eager), rtol=1e-6)
    np.testing.assert_allclose(stored.energy_shift.data, eager.energy_shift.data, atol=1e-5)
    eager.to_csv(tmp_path / "fit.csv")
    assert "energy_shift" in (tmp_path / "fit.csv").read_text().splitlines()[0]


@pytest.mark.parametrize("low_loss", ["one", "drifts too"])
def test_the_model_lies_on_the_recorded_spectra(low_loss, tmp_path):
    core, low = recorded(RAMP, low_loss)
    model = core.create_model(low_loss=low, background="global")
    model.multifit()
    fitted = model.as_signal().data
    assert np.nanmean((fitted - core.data) ** 2 / fitted) < 1.3
    model.axes_manager.indices = (7, 5)
    drawn = model._model2plot(model.axes_manager)
    np.testing.assert_allclose(drawn, fitted[5, 7], rtol=1e-6)
    assert np.nanmean(model._curves().residuals ** 2) < 1.3
    model.save(tmp_path / "model.hspy", "a")
    restored = hs.load(tmp_path / "model.hspy").models.restore("a")
    np.testing.assert_array_equal(restored.as_signal().data, fitted)
    part = restored.inav[:, :2]
    part.multifit()
    shifts = (m.get_result().energy_shift.data[:2] for m in (part, model))
    np.testing.assert_allclose(*shifts, atol=1e-5)


@cache
def far_apart():
    composition = {"Ti": 200, "O": 600, "La": 200}
    return hb.simulate(composition, energy_range=(370, 1070), zero_loss_width=1.6, dose=1e10)[:2]


@pytest.mark.expects("dispersion_off")
@pytest.mark.parametrize(
    ("route", "factor", "pivot"),
    [
        (route, *rest)
        for route, rest in zip(ROUTES, [(1.04, 0), (0.965, 0), (1.045, 456)], strict=True)
    ],
)
def test_a_wrong_dispersion_is_named_and_the_onsets_are_found(route, factor, pivot):
    core, low = (signal.deepcopy() for signal in far_apart())
    for signal, fixed in ((core, pivot), (low, 0)):
        axis = signal.axes_manager[-1]
        axis.offset, axis.scale = fixed + factor * (axis.offset - fixed), factor * axis.scale
    result, warnings = fit(route, core, low_loss=low)
    for edge, onset in {"Ti_L": 456, "O_K": 532, "La_M": 832}.items():
        found = result.settings["edges"][edge]
        assert found["onset"] == pytest.approx(pivot + factor * (onset - pivot), abs=2.5)
        assert found["onset_source"] == "estimated"
    assert result.ratio("La", "O").value.data.item() == pytest.approx(1 / 3, rel=0.05)
    stated = float(warnings.partition("scale by ")[2][:5])
    assert stated == pytest.approx(factor, abs=0.006)


@pytest.mark.expects("dispersion_off", "element_misnamed")
def test_an_edge_too_weak_to_locate_follows_a_dispersion_that_drifts():
    atoms = {"Ti": 200, "O": 900, "La": 200}
    core, low, _ = hb.simulate(atoms, energy_range=(380, 1000), dispersion=1, dose=1e11)
    energy = core.axes_manager[-1].axis

    def bent(true):
        return true + 28 * ((true - 380) / 452) ** 2

    core.data = np.interp(energy, bent(energy), core.data)
    options = {"low_loss": low, "fine_structure_width": {"Mn": 100}}
    result, warnings = fit("quantify", core, elements=[*atoms, "Mn"], **options)
    assert "dispersion" in warnings
    assert result.settings["edges"]["Mn_L"]["onset"] == pytest.approx(bent(640), abs=2)


def test_an_offset_is_not_blamed_on_the_dispersion():
    core, low = (signal.deepcopy() for signal in far_apart())
    core.axes_manager[-1].offset += 14
    assert not fit("quantify", core, low_loss=low).warnings
