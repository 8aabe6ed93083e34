"""Whatever the input, the outcome is a finite result, a flagged pixel or a clear error."""

import traceback

import numpy as np
import pytest
from hypothesis import event, given, settings
from hypothesis import strategies as st
from inputs.three_routes import MICROSCOPE, ROUTES, fit, numbers, plain

import hyperspy_bethe as hb

ONSETS = {"C": 284, "N": 401, "Ti": 456, "O": 532, "Mn": 640}


@st.composite
def cases(draw):
    present = draw(st.lists(st.sampled_from(list(ONSETS)), min_size=1, max_size=3, unique=True))
    onset = min(ONSETS[name] for name in present)
    span = onset - draw(st.integers(2, 120)), onset + draw(st.integers(8, 300))
    core, low, _ = hb.simulate(
        {name: draw(st.floats(1, 1000)) for name in present},
        shape=tuple(draw(st.lists(st.integers(1, 3), max_size=3))),
        energy_range=span,
        dispersion=draw(st.sampled_from([1.0, 0.3, 2.5, 8.0])),
        dose=10.0 ** draw(st.sampled_from([9, 3, 5, 6, 7, 13])),
        thickness=draw(st.floats(0.05, 2)),
        low_loss=draw(st.sampled_from(["per pixel", "one", "none"])),
        seed=draw(st.integers(0, 99)),
    )
    units, factor = draw(st.sampled_from([("eV", 1), ("keV", 1e-3), ("meV", 1e3)]))
    axis = core.axes_manager[-1]
    core = plain(core.data, factor * axis.offset, factor * axis.scale, units)
    if core.data.ndim > 1:
        spoilt = core.data.reshape(-1, axis.size)[0]
        spoilt[draw(st.slices(axis.size))] *= draw(st.sampled_from([1, 0, -1, np.nan]))
    elements = present + draw(st.lists(st.sampled_from([*ONSETS, "Cu"]), max_size=1))
    return core.isig[:: draw(st.sampled_from([1, -1]))], low, elements


def assert_clear(error):
    """Raised on purpose by this package, with a cause and a cure."""
    origin = traceback.extract_tb(error.__traceback__)[-1]
    assert "hyperspy_bethe" in origin.filename and origin.line.startswith("raise"), error
    assert ". " in str(error) or "; " in str(error), error


@pytest.mark.expects(
    "edge_at_start", "edges_correlated", "misfit", "no_edge_in_range", "short_tail"
)
@pytest.mark.parametrize("route", ROUTES[:2])
def test_finite_flagged_or_refused(route):
    fitted = []

    @settings(max_examples=40)
    @given(cases())
    def check(case):
        core, low, elements = case
        try:
            result = fit(route, core, low_loss=low, elements=elements, **MICROSCOPE).result
        except ValueError as error:
            event(str(error)[:30])
            return assert_clear(error)
        good, found = result.status.data == 0, numbers(result)
        assert np.all(np.isfinite(found[:, good]) & (found[:, good] >= 0))
        assert np.isnan(found[:, ~good]).all()
        assert repr(result)
        fitted.append(good.any())

    check()
    assert sum(fitted) >= 15, "refusing everything must not pass"
