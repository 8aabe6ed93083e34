"""Records as plain numbers, which any file format can hold. Changing this changes the format."""

import math

import numpy as np

from hyperspy_bethe._arrays import AnyArray, Floats
from hyperspy_bethe._spec.records import width_of

_FIELDS = (
    "values",
    "covariance",
    "chisq",
    "thickness",
    "channels",
    "parameters",
    "status",
    "flags",
    "shift",
    "lifts",
    "linear_covariance",
    "hats",
    "loadings",
    "probes",
    "hat_lifts",
    "plain",
    "plain_probes",
)


def _fields(dtype: np.dtype) -> dict[str, slice]:
    """Return the table's columns for each field that records of this type have."""
    fields, first = {}, 0
    for name in _FIELDS:
        if name in (dtype.names or ()):
            fields[name] = slice(first, first + math.prod(dtype[name].shape))
            first = fields[name].stop
    return fields


def table_width(dtype: np.dtype) -> int:
    """Return the number of columns in a table of records of this type."""
    return list(_fields(dtype).values())[-1].stop


def to_table(records: AnyArray) -> Floats:
    """Return the records as floats, with their fields side by side along a new last axis."""
    table = np.empty((*records.shape, table_width(records.dtype)))
    for name, columns in _fields(records.dtype).items():
        table[..., columns] = records[name].reshape(table[..., columns].shape)
    return table


def to_records(table: Floats, dtype: np.dtype) -> AnyArray:
    """Return the records of type `dtype` that a table holds. It undoes `to_table`."""
    records = np.zeros(table.shape[:-1], dtype)
    for name, columns in _fields(dtype).items():
        records[name] = table[..., columns].reshape(records[name].shape)
    return records


def column_names(quantities: list[str], hats: dict[str, int], dtype: np.dtype) -> list[str]:
    """Return a name for each column of the table. `hats` is the number of hats of each edge."""
    fields = _fields(dtype)
    pairs = [f"{a} {b}" for k, a in enumerate(quantities) for b in quantities[: k + 1]]
    return [
        *(f"abundance {name}" for name in quantities),
        *(f"covariance {pair}" for pair in pairs),
        "chi-squared",
        "t/lambda",
        "channels",
        "parameters",
        "status",
        "flags",
        *["energy shift"] * ("shift" in fields),
        *[f"lift {name}" for name in quantities] * ("lifts" in fields),
        *[f"linear covariance {pair}" for pair in pairs] * ("linear_covariance" in fields),
        *(f"fine structure {name} {j}" for name, count in hats.items() for j in range(count)),
        *(f"discrepancy {j}" for j in range(width_of(dtype, "loadings"))),
        *(f"line noise {j}" for j in range(width_of(dtype, "probes"))),
        *(f"fine structure lift {j}" for j in range(width_of(dtype, "hat_lifts"))),
        *[f"plain {name}" for name in quantities] * ("plain" in fields),
        *(f"plain line noise {j}" for j in range(width_of(dtype, "plain_probes"))),
    ]
