"""EELS quantification with fine structure held to the Bethe sum rule."""

from importlib import import_module
from typing import TYPE_CHECKING, Any

from ._version import __version__
from ._zarr import mend_zarr_on_import as _mend_zarr_on_import

if TYPE_CHECKING:
    from . import components, signals
    from ._api.batch import batch
    from ._api.identify import identify
    from ._api.quantify import quantify
    from ._api.simulate import Simulation, simulate
    from ._data.calibration import Calibration
    from ._diagnostics.record import BetheWarning, Diagnostic
    from ._hyperspy.model import BetheModel
    from ._io.recording import Recording, read
    from ._physics.cross_section import cross_section
    from ._results.base import Estimate
    from ._results.edge_measures import Phases
    from ._results.identification import Identification
    from ._results.result import Result, load
    from ._solver.cramer_rao import cramer_rao_bound
    from ._spec.records import Flag, Status
    from ._ui.explorer import Explorer, explore

__all__ = [
    "BetheModel",
    "BetheWarning",
    "Calibration",
    "Diagnostic",
    "Estimate",
    "Explorer",
    "Flag",
    "Identification",
    "Phases",
    "Recording",
    "Result",
    "Simulation",
    "Status",
    "__version__",
    "batch",
    "components",
    "cramer_rao_bound",
    "cross_section",
    "explore",
    "identify",
    "load",
    "quantify",
    "read",
    "signals",
    "simulate",
]

# HyperSpy imports every extension as it starts, so nothing is loaded until it is used.
_HOMES = {
    "._solver.cramer_rao": ("cramer_rao_bound",),
    "._spec.records": ("Flag", "Status"),
    "._api.identify": ("identify",),
    "._diagnostics.record": ("BetheWarning", "Diagnostic"),
    "._data.calibration": ("Calibration",),
    "._io.recording": ("Recording", "read"),
    "._hyperspy.model": ("BetheModel",),
    "._physics.cross_section": ("cross_section",),
    "._api.quantify": ("quantify",),
    "._results.identification": ("Identification",),
    "._results.result": ("Result", "load"),
    "._results.base": ("Estimate",),
    "._results.edge_measures": ("Phases",),
    "._ui.explorer": ("Explorer", "explore"),
    "._api.batch": ("batch",),
    "._api.simulate": ("Simulation", "simulate"),
}


def __getattr__(name: str) -> Any:
    if name in ("components", "signals"):
        return import_module(f".{name}", __name__)
    for home, names in _HOMES.items():
        if name in names:
            return getattr(import_module(home, __name__), name)
    raise AttributeError(f"module {__name__!r} has no attribute {name!r}")


def __dir__() -> list[str]:
    return __all__


_mend_zarr_on_import()
