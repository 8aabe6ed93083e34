"""Make a result of a model's table and maps."""

from typing import TYPE_CHECKING

import numpy as np

from hyperspy_bethe._readout.readout import Readout, SegmentReadout
from hyperspy_bethe._results.result import Result
from hyperspy_bethe._spec.records import Status, mapped
from hyperspy_bethe._survey.survey import Survey

from . import table
from .base import current_box, stored_values
from .fitting import free_hats
from .states import groups

if TYPE_CHECKING:
    from .model import BetheModel

_MODEL_CHANGED = "The model has changed since it was fitted. Call fit or multifit again."
#: A twin's map is computed from its leader's, and so differs from the table by rounding.
_TWIN_TOLERANCE = 1e-9


def result_of(model: "BetheModel", only_current: bool = False) -> Result:
    """Return the result of a fitted model, or raise if it has changed since the fit.

    With `only_current` it is that of the current pixel alone, which costs no copy of the maps.
    """
    box = current_box(model) if only_current else ()
    if not model._fitted_as:
        raise ValueError("The model has not been fitted. Call fit or multifit first.")
    if model._fitted_as == table.OTHER_OPTIMIZER:
        raise ValueError(
            "The last fit was with another optimizer, which knows neither the constraints nor the "
            "noise, so there is no result with errors. Its values are in the components. To keep "
            "what it found, fix those parameters, and call fit or multifit without optimizer."
        )
    if not table.is_current(model, box):
        raise ValueError(_MODEL_CHANGED)
    reading, setup = model._preparer.whole_map()
    assembly, quantities = setup.assembly, reading.spec.quantities
    maps = [coefficients.map for coefficients in free_hats(reading, assembly).values()]
    in_memory = all(m is not None and not isinstance(m, np.memmap) for m in maps)
    tabled = table.tabled(model)
    chosen = np.eye(len(tabled))[:, [tabled.index(amount) for amount in quantities]]
    records = mapped(table.read(model, box), chosen, assembly.design.hat_count * in_memory)
    for k, amount in enumerate(quantities):
        found, stored = records["values"][..., k], stored_values(reading.parameters[amount])[box]
        # An edge that is off in a pixel has 0 in the table, whatever its map holds.
        if np.any((found != 0) & (np.abs(stored - found) > _TWIN_TOLERANCE * np.abs(found))):
            raise ValueError(_MODEL_CHANGED)
    if maps and in_memory:
        records["hats"] = np.concatenate(
            [np.where(m["is_set"][box][..., None], m["values"][box], np.nan) for m in maps], axis=-1
        )
        records["hats"][records["status"] != Status.FITTED] = np.nan
    if only_current:
        return Result(records.ravel(), setup.description, [], inputs=model._inputs)
    source = None
    if len(list(groups(list(model), records.shape))) == 1:
        skipped = records["status"][..., None] == Status.SKIPPED
        pixels = setup.measurement.pixels._replace(skip=skipped)
        source = Readout(Survey.of(setup), (SegmentReadout(setup, setup.job, pixels),))
    axes = setup.measurement.spectra.axes
    return Result(records, setup.description, axes, source, model._inputs)
