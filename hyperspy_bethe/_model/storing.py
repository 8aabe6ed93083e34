"""Write the solver's records into a model's maps, a block at a time."""

from pathlib import Path
from typing import Any

import numpy as np

from .._arrays import AnyArray, Floats
from .._fitting.records import Flag, Status, covariance_index, selected
from .._mapping.fit import Index
from .._results.table import to_table
from .linear import Linear
from .table import tabled


def write(
    model: Any, linear: Linear, box: Index, records: AnyArray, fixed: Floats, current: bool = False
) -> None:
    """With `current`, the fit used the fixed parameters' current values rather than their maps."""
    ties = linear.ties
    done = records["status"] != Status.SKIPPED
    # Slices are views and quick; a mask is needed only where pixels were skipped.
    where = ... if done.all() else done
    # Each term follows at most one unknown.
    unknowns, slopes = np.abs(ties.matrix).argmax(axis=1), ties.matrix.sum(axis=1)
    amounts = records["values"][..., unknowns] * slopes
    amounts[..., list(ties.fixed)] += fixed
    variances = records["covariance"][..., covariance_index(unknowns, unknowns)]
    errors = np.abs(slopes) * np.sqrt(variances)

    found = {}
    for slot in linear.slots:
        if slot.parameter and slopes[slot.first]:
            terms = slice(slot.first, slot.stop) if len(slot.parameter) > 1 else slot.first
            found[slot.parameter] = amounts[..., terms], errors[..., terms]
    for coefficients, hats in linear.hat_slices:
        if coefficients.map is not None:
            found[coefficients] = records["hats"][..., hats], records["hat_errors"][..., hats]
    for parameter in {p for slot in linear.slots for p in slot.component.parameters}:
        if parameter.map is None:
            continue
        block = parameter.map[box]
        if parameter in found:
            block["values"][where], block["std"][where] = (a[where] for a in found[parameter])
        else:
            block["values"][done & (current | ~block["is_set"])] = parameter.value
            block["std"][where] = np.nan
        block["is_set"][where] = True

    # A parameter that is switched off here has the slope and the amount 0.
    firsts = {slot.parameter: slot.first for slot in linear.slots}
    present = np.array([parameter in firsts for parameter in tabled(model)], bool)
    chosen = np.array([firsts.get(parameter, 0) for parameter in tabled(model)], int)
    summary = selected(records, unknowns[chosen], slopes[chosen] * present)
    summary["values"] = amounts[..., chosen] * present
    at_bound = np.any((summary["values"] == 0) & present & (slopes[chosen] != 0), axis=-1)
    summary["flags"] &= ~np.uint8(Flag.AT_BOUND)
    summary["flags"][at_bound] |= np.uint8(Flag.AT_BOUND)
    model._table[box][where] = to_table(summary)[where]
    model.chisq.data[box][where] = records["chisq"][where]
    model.dof.data[box][where] = records["parameters"][where]
    model._channels[box][where] = records["channels"][where]


def keep_maps(linear: Linear, keep: bool | Path | None, shape: tuple[int, ...]) -> None:
    """Allocate, drop or move to disk the maps of the coefficients; None leaves them as they are."""
    if keep is None:
        return
    for edge in linear.structured:
        coefficients = edge.fine_structure_coeff
        if isinstance(keep, Path):
            _map_to_disk(coefficients, (keep / f"{edge._edge.name}.npy").absolute(), shape)
        else:
            coefficients.kept = bool(keep)
            coefficients._create_array()


def _map_to_disk(coefficients: Any, path: Path, shape: tuple[int, ...]) -> None:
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
