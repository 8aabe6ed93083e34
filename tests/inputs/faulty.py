"""Specimens for the tests of faulty data: 400 V and 500 F atoms/nm², unlike any elsewhere."""

from functools import cache

import numpy as np
from inputs.three_routes import ROUTES, fit

import hyperspy_bethe as hb

TRUE_RATIO = 0.8
#: Lazy data go through `quantify`.
ALL_ROUTES = (*ROUTES, "lazy")


def fluoride(**options):
    return [s and s.deepcopy() for s in _simulated(**options)]


@cache
def _simulated(**options):
    usual = {"shape": (2, 3), "energy_range": (440, 839), "dose": 1e11, "thickness": 0.6}
    return hb.simulate({"V": 400, "F": 500}, **usual | options)[:2]


def fitted(route, core, low=None, **options):
    """The result, and its warnings. The paper's background makes these many fits quick."""
    if route == "lazy":
        core, low, route = core.as_lazy(), low and low.as_lazy(), "quantify"
        core.data = core.data.rechunk({0: 1})
    result, raised = fit(route, core, low_loss=low, **{"background": "global"} | options)
    warnings = result.compute().settings["warnings"]
    assert all(" ".join(text.split()[:4]) in " ".join(raised.split()) for text in warnings)
    return result, "\n".join(warnings)


def ratios(result):
    return result.ratio("V", "F").value.data / TRUE_RATIO


def densities(result):
    return result.areal_density("V").value.data / 400


def assert_near(found, true, within):
    np.testing.assert_allclose(found, true, rtol=within)
