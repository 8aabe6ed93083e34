"""The model's table: what a result needs of each pixel beyond HyperSpy's parameter maps.

It holds the records of the abundances, with their covariance, for the set-up whose `signature` is
the model's `_fitted_as`.
"""

import json
import zlib
from typing import Any

import numpy as np

from .._arrays import AnyArray
from .._fitting.records import Status, blank, record_type
from .._mapping.fit import Index
from .._results.table import table_width, to_records, to_table
from .edge import BetheEdge
from .smooth import BetheReference


def signature(model: Any) -> str:
    """Changes whenever earlier pixels' fits stop belonging with new ones.

    Stored models hold it, so what goes into it is part of their format.
    """
    components = [
        [c.name, bool(c.convolved), [_role(p) for p in c.parameters], getattr(c, "_state", "")]
        for c in model
        if c.active_is_multidimensional or c.active
    ]
    choices = [model._choices[key] for key in ("method", "loss_function", "gain", "correlation")]
    tables = [c._whitelist["_tables"][1] for c in model if isinstance(c, BetheEdge)]
    checksums = [zlib.crc32(array.tobytes()) for array in (*tables, model._channel_switches)]
    names = [parameter.component.name for parameter in tabled(model)]
    return json.dumps([components, names, choices, checksums, model.convolved])


def _role(parameter: Any) -> list[Any]:
    twin = parameter.twin
    tie = twin and [twin.component.name, twin.name, parameter.twin_function_expr]
    bounds = [None if bound is None else float(bound) for bound in (parameter.bmin, parameter.bmax)]
    return [bool(parameter.free), *bounds, tie]


def is_current(model: Any) -> bool:
    return bool(model._fitted_as == signature(model))


def tabled(model: Any) -> list[Any]:
    """The parameters in the table: the abundances of edges, then the amounts of references."""
    edges = [edge.intensity for edge in model._bethe_edges]
    return edges + [c.amount for c in model if isinstance(c, BetheReference)]


def make_current(model: Any) -> None:
    """Empty the table if it is of another set-up."""
    dtype = record_type(len(tabled(model)))
    shape = (*model._channels.shape, table_width(dtype))
    if not is_current(model) or model._table.shape != shape:
        empty = np.zeros(1, dtype)
        blank(empty, slice(None), Status.SKIPPED)
        model._table = np.broadcast_to(to_table(empty)[0], shape)
        model._fitted_as = signature(model)


def read(model: Any, box: Index) -> AnyArray:
    return to_records(model._table[box], record_type(len(tabled(model))))


def current_box(model: Any) -> Index:
    return tuple(slice(i, i + 1) for i in model.axes_manager.indices[::-1] or (0,))


def bounding_box(members: AnyArray) -> Index:
    return tuple(slice(int(i.min()), int(i.max()) + 1) for i in np.nonzero(members))
