"""Ambiguous input gets an error that names the cause and the cure."""

import re
import tracemalloc

import hyperspy.api as hs
import numpy as np
import pytest
from inputs.three_routes import ROUTES, fit, oxide, plain

from hyperspy_bethe._physics import tables

pytestmark = pytest.mark.parametrize("route", ROUTES)


def assert_refused(route, signal, *patterns, **options):
    with pytest.raises((ValueError, TypeError)) as caught:
        fit(route, signal, **options)
    for pattern in patterns:
        # The command line spells an option with dashes.
        assert re.search(pattern.replace("_", "[_-]"), str(caught.value)), caught.value


def test_missing_microscope_values(route):
    core = oxide()[0]
    del core.metadata.Acquisition_instrument
    assert_refused(
        route,
        core,
        r"beam_energy \(keV\)",
        r"convergence_angle \(semi-angle in mrad\)",
        r"collection_angle \(semi-angle in mrad\)",
    )


@pytest.mark.parametrize(
    ("options", "message"),
    [
        ({"beam_energy": 300_000}, "volts.*keV: 300"),
        ({"collection_angle": 0.05}, "radians.*mrad: 50"),
        ({"convergence_angle": 0.02}, r"radians.*mrad \(20\)"),
        ({"collection_angle": 0}, "collects nothing.*positive"),
        ({"elements": ["Tii", "O"]}, "'Tii' is not an element. Did you mean Ti"),
        ({"elements": ["Ti", "0"]}, "Did you mean O"),
        ({"elements": "CO"}, "the element Co or a compound"),
        ({"elements": "Cu"}, "No edge.*380 to 729 eV.*Cu_L 931"),
        ({"energy_range": (700, 400)}, "two ascending energies"),
        ({"onsets": {"Fe": 708}}, "names 'Fe'.*Ti_L, O_K"),
        ({"method": "constraint"}, "unknown.*'constrained'"),
        ({"navigation_mask": np.zeros(350, bool)}, "per energy channel.*signal_mask"),
        ({"navigation_mask": np.zeros((3, 2), bool)}, r"\(3, 2\).*\(2, 3\)"),
        ({"signal_mask": np.zeros((2, 3), bool)}, "350 energy channels.*navigation_mask"),
    ],
    ids=lambda value: next(iter(value)) if isinstance(value, dict) else "",
)
def test_options(route, options, message):
    assert_refused(route, oxide()[0], message, **options)


def test_an_energy_mask_as_long_as_the_line_scan(route):
    core = oxide((350,))[0]
    mask = plain(np.zeros(350, bool), 380, 1)
    assert_refused(route, core, "per energy channel.*signal_mask", navigation_mask=mask)


@pytest.mark.parametrize(("units", "message"), [("nm", "units 'nm'"), ("", "no units")])
def test_unknown_units(route, units, message):
    core = oxide()[0]
    core.axes_manager[-1].units = units
    assert_refused(route, core, message, "eV, keV or meV")


@pytest.mark.expects("large_model_error", "misfit")
def test_a_non_uniform_axis_and_its_cure(route):
    core = oxide(())[0]
    axis = {"axis": np.geomspace(380, 729, 350), "units": "eV"}
    uneven = hs.signals.Signal1D(core.data, axes=[axis], metadata=core.metadata.as_dictionary())
    assert_refused(route, uneven, "not uniform", r"interpolate_on_axis\('uniform', axis=-1\)")
    assert fit(route, uneven.interpolate_on_axis("uniform", axis=-1)).result.elements


def test_swapped_signals(route):
    core, low = oxide()
    assert_refused(route, low, "swapped.*Exchange", low_loss=core, elements="Ti O")


def test_a_low_loss_that_starts_after_its_peak(route):
    core, low = oxide()
    assert_refused(route, core, "10 to 329 eV.*no zero-loss peak", low_loss=low.isig[10.0:])


def test_a_low_loss_whose_peak_is_blanked(route):
    core, low = oxide()
    low.data[..., :28] = 0
    assert_refused(route, core, "no zero-loss peak.*highest point is at 2. eV", low_loss=low)


def test_a_low_loss_of_another_map(route):
    assert_refused(route, oxide()[0], r"shape \(2, 3\).*has \(3, 2\)", low_loss=oxide((3, 2))[1])


def test_a_table_that_cannot_be_downloaded(route, monkeypatch):
    def offline(*args, **kwargs):
        raise ConnectionError("no route")

    monkeypatch.setattr("pooch.retrieve", offline)
    tables.downloaded.cache_clear()
    assert_refused(route, oxide()[0], "could not be downloaded", "atomic.*hydrogenic", GOS="dft")


def test_too_many_unknowns(route):
    core = oxide((), dispersion=0.02, low_loss="none")[0]
    tracemalloc.start()
    try:
        assert_refused(route, core, "limit is 5000.*fine_structure_step", fine_structure_step=0.02)
        peak = tracemalloc.get_traced_memory()[1]
    finally:
        tracemalloc.stop()
    assert peak < 5000**2 * 8 / 2  # Half of what the normal matrix alone would take.
