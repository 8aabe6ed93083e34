"""The model's table: what a result needs of each pixel beyond HyperSpy's parameter maps.

It holds the records of the abundances, with their covariance, for the set-up whose `fingerprint`
is the model's `_fitted_as`, and for the fixed values whose stamps are its `_stamps`.
"""

from typing import TYPE_CHECKING

import numpy as np

from hyperspy_bethe._arrays import AnyArray, Bools, Floats
from hyperspy_bethe._chunks.compute import Index
from hyperspy_bethe._results.table import table_width, to_records, to_table
from hyperspy_bethe._spec.discrepancy import MOST_CURVES
from hyperspy_bethe._spec.model_spec import digest_of
from hyperspy_bethe._spec.records import Flag, Status, blank, record_type
from hyperspy_bethe._spec.terms import AMOUNT, INTENSITY, Amount

from .adapter import read_for_fit
from .base import current_box
from .discrepancy import BetheDiscrepancy
from .held import stamps, typed_since_fetched
from .sampling import sizes_only
from .smooth import BetheReference
from .standards import BetheStandards
from .states import State, active_anywhere

if TYPE_CHECKING:
    from .model import BetheModel

#: Stands for a fingerprint after a change that the spec does not show.
OUTDATED = "outdated"
#: Stands for one after a fit with one of HyperSpy's optimizers.
OTHER_OPTIMIZER = "other optimizer"
_NO_FINGERPRINT = ("", OUTDATED, OTHER_OPTIMIZER)


def fingerprint(model: "BetheModel") -> str:
    """Return a digest of the set-up, which changes whenever earlier fits stop matching new ones.

    Stored models hold it, so what goes into it is part of their format.
    """
    spec = read_for_fit(model, State(active_anywhere(model)), sizes_only).spec
    c = model._findings.options
    return digest_of(
        [spec.structure, tabled(model), c.method, c.loss_function, c.gain, c.correlation]
        + [c.denoise] * bool(c.denoise)
    )


def has_same_set_up(model: "BetheModel") -> bool:
    """Return whether the model has been fitted, and still has the fingerprint of that fit."""
    try:
        return model._fitted_as not in _NO_FINGERPRINT and model._fitted_as == fingerprint(model)
    except ValueError:  # It cannot be fitted as it is, so it was not.
        return False


def is_current(model: "BetheModel", box: Index | None = None) -> bool:
    """Return whether the table is of the model as it is now, in `box` or else the current pixel."""
    box = current_box(model) if box is None else box
    return (
        has_same_set_up(model)
        and not typed_since_fetched(model)
        and not _with_other_values(model, box).any()
    )


def is_left_over(model: "BetheModel") -> bool:
    """Return whether the current values are those of another pixel, or of an earlier set-up."""
    untouched = all(parameter.value == value for parameter, value in model._fetched.items())
    skipped = has_same_set_up(model) and read(model, current_box(model))["status"] == Status.SKIPPED
    return untouched and bool(skipped)


def _with_other_values(model: "BetheModel", box: Index) -> Bools:
    """Return a mask of the pixels in `box` that were fitted with other fixed values than now."""
    differs: Bools = model._stamps[box] != stamps(model, box)
    return differs & (read(model, box)["status"] != Status.SKIPPED) if differs.any() else differs


def tabled(model: "BetheModel") -> list[Amount]:
    """Return the amounts in the table: the abundances of edges, then references, then standards."""
    edges = [Amount(edge._edge.name, INTENSITY) for edge in model._bethe_edges]
    references = [Amount(c.name, AMOUNT) for c in model if isinstance(c, BetheReference)]
    sets = [c for c in model if isinstance(c, BetheStandards)]
    return edges + references + [Amount(c.name, p.name) for c in sets for p in c.amounts.values()]


def _record_type(model: "BetheModel", linear: bool = True) -> np.dtype:
    """Return the type of the table's records. Those of earlier releases are not `linear`."""
    local = any(isinstance(c, BetheDiscrepancy) for c in active_anywhere(model))
    shift = model._findings.drift is not None
    lifts = any(isinstance(c, BetheStandards) for c in model)
    return record_type(
        len(tabled(model)),
        loadings=MOST_CURVES * local,
        shift=shift,
        lifts=lifts,
        linear=linear,
        denoised=linear and bool(model._findings.options.denoise),
    )


def rows_of(model: "BetheModel", records: AnyArray) -> Floats:
    """Return records as rows of the model's table.

    Fields that they lack, as where the discrepancy is off, are filled with zeros.
    """
    whole = np.zeros(records.shape, _record_type(model))
    for name in records.dtype.names:
        whole[name] = records[name]
    if "plain" in whole.dtype.names and "plain" not in records.dtype.names:  # A pixel on its own.
        whole["plain"] = records["values"]
        whole["flags"] |= np.uint8(Flag.NOT_DENOISED)
    return to_table(whole)


def standing(model: "BetheModel") -> Bools:
    """Return a mask of the pixels that have been fitted with the model as it is."""
    if not has_same_set_up(model):
        return np.zeros(model._channels.shape, bool)
    return (read(model, ())["status"] != Status.SKIPPED) & (model._stamps == stamps(model))


def make_current(model: "BetheModel") -> None:
    """Empty the table where it is of another set-up, or of other fixed values."""
    empty = np.zeros(1, _record_type(model))
    blank(empty, slice(None), Status.SKIPPED)
    shape = (*model._channels.shape, table_width(empty.dtype))
    if has_same_set_up(model) and _is_of_earlier_release(model):
        model._table = to_table(read(model, ()))
    if has_same_set_up(model) and model._table.shape == shape:
        model._table[_with_other_values(model, ())] = to_table(empty)[0]
    else:
        model._table = np.broadcast_to(to_table(empty)[0], shape)
        model._fitted_as = fingerprint(model)


def read(model: "BetheModel", box: Index) -> AnyArray:
    """Return the table's records for a `box` of pixels; () is the whole map."""
    if not _is_of_earlier_release(model):
        return to_records(model._table[box], _record_type(model))
    earlier = to_records(model._table[box], _record_type(model, linear=False))
    records = np.zeros(earlier.shape, _record_type(model))
    records["linear_covariance"] = np.nan
    for name in earlier.dtype.names:
        records[name] = earlier[name]
    return records


def _is_of_earlier_release(model: "BetheModel") -> bool:
    return bool(model._table.shape[-1] == table_width(_record_type(model, linear=False)))
