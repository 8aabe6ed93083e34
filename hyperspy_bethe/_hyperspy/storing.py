"""Write the solver's records into a model's maps, a block at a time."""

from pathlib import Path
from typing import TYPE_CHECKING

import numpy as np

from hyperspy_bethe._arrays import AnyArray, Floats
from hyperspy_bethe._chunks.compute import Index
from hyperspy_bethe._spec.assembly import Assembly
from hyperspy_bethe._spec.records import Status

from .adapter import Reading
from .base import Coefficients
from .held import stamps
from .table import rows_of, tabled

if TYPE_CHECKING:
    from .model import BetheModel


def write(
    model: "BetheModel",
    reading: Reading,
    assembly: Assembly,
    box: Index,
    records: AnyArray,
    known: Floats,
    current: bool = False,
) -> None:
    """Write the records of a `box` of pixels into the model's maps and table.

    Skipped pixels are left as they are. `known` are the values of the fixed amounts. With
    `current`, the fit used the fixed parameters' current values rather than their maps.
    """
    done = records["status"] != Status.SKIPPED
    # Slices are views and quick; a mask is needed only where pixels were skipped.
    where = ... if done.all() else done
    values, errors = assembly.values(records, known), assembly.errors(records)
    # A tied amount has a value even if all that it follows is fixed.
    errors = {a: np.full(values[a].shape, np.nan) for a in assembly.spec.all_ties} | errors
    found = {reading.parameters[amount]: amount for amount in errors}
    for parameter in (p for c in reading.components.values() for p in c.parameters):
        if parameter.map is None:
            continue
        block = parameter.map[box]
        if parameter in found:
            for field, numbers in (("values", values), ("std", errors)):
                block[field][where] = numbers[found[parameter]].reshape(block[field].shape)[where]
        else:
            block["values"][done & (current | ~block["is_set"])] = parameter.value
            block["std"][where] = np.nan
        block["is_set"][where] = True

    rows = rows_of(model, assembly.reported(records, known, tabled(model)))
    model._table[box][where] = rows[where]
    model._stamps[box][where] = stamps(model, box)[where]
    model.chisq.data[box][where] = records["chisq"][where]
    model.dof.data[box][where] = records["parameters"][where]
    model._channels[box][where] = records["channels"][where]


def keep_maps(
    coefficients: dict[str, Coefficients], keep: bool | Path | None, shape: tuple[int, ...]
) -> None:
    """Allocate, drop or move to disk the maps of these edges; None leaves them as they are."""
    for edge, parameter in coefficients.items():
        if isinstance(keep, Path):
            _map_to_disk(parameter, (keep / f"{edge}.npy").absolute(), shape)
        elif keep is not None:
            parameter.kept = bool(keep)
            parameter._create_array()


def _map_to_disk(coefficients: Coefficients, path: Path, shape: tuple[int, ...]) -> None:
    """Give the coefficients an empty map in a new .npy file, unless theirs is that file already."""
    if str(getattr(coefficients.map, "filename", "")) == str(path):
        return
    if path.exists():
        raise FileExistsError(
            f"{path} exists. Name another folder for keep_fine_structure, or empty it."
        )
    path.parent.mkdir(parents=True, exist_ok=True)
    size = (len(coefficients),)
    dtype = np.dtype([("values", float, size), ("std", float, size), ("is_set", bool)])
    coefficients.map = np.lib.format.open_memmap(path, "w+", dtype, shape)
