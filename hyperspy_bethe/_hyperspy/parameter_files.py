"""Keep the discrepancy's curves in HyperSpy's files of parameters: its loadings need them."""

import os
from typing import TYPE_CHECKING

import numpy as np

from hyperspy_bethe._diagnostics.codes import Code
from hyperspy_bethe._diagnostics.record import warn
from hyperspy_bethe._results.file import FilePath

from .discrepancy import BetheDiscrepancy

if TYPE_CHECKING:
    from .model import BetheModel

_CURVES, _STATE = "bethe_curves", "bethe_state"


def add_discrepancy(model: "BetheModel", filename: FilePath) -> None:
    """Add the model's discrepancy, if it has one, to the .npz file that HyperSpy just wrote."""
    for component in (c for c in model if isinstance(c, BetheDiscrepancy)):
        path = os.fspath(filename).removesuffix(".npz") + ".npz"
        with np.load(path) as file:
            arrays = dict(file)
        arrays.update({_CURVES: component._curves, _STATE: component._state})
        np.savez(path, **arrays)


def take_discrepancy(model: "BetheModel", filename: FilePath) -> None:
    """Load the model's discrepancy from a file of parameters.

    If the file has none it is of a global fit, and the component is removed with a warning.
    """
    for component in [c for c in model if isinstance(c, BetheDiscrepancy)]:
        with np.load(filename) as file:
            if _CURVES in file:
                component._curves, component._state = file[_CURVES], str(file[_STATE])
                continue
        model.remove(component)
        warn(
            Code.PARAMETERS_OF_GLOBAL_FIT(
                "These parameters are of a fit with background='global', so the model is now such "
                "a one. If its windows differ from theirs, create it with that argument."
            )
        )
