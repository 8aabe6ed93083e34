"""Make the records of the result from those of each energy range."""

import uuid
from collections.abc import Sequence
from functools import partial

import dask.array as da
import numpy as np

from hyperspy_bethe._arrays import AnyArray
from hyperspy_bethe._chunks.arrays import is_lazy
from hyperspy_bethe._spec.records import DETAILS, blank, mapped, mark_bounds, record_type
from hyperspy_bethe._survey.ranges.combination import Combination

_SUMMED = (
    "values",
    "lifts",
    "plain",
    "covariance",
    "linear_covariance",
    "chisq",
    "channels",
    "parameters",
)


def combined(combination: Combination | None, parts: Sequence[AnyArray]) -> AnyArray:
    """Return the result's records, which are lazy if the parts' are."""
    if combination is None:
        return parts[0]
    if not is_lazy(parts[0]):
        return _records(combination, *parts)
    combine = partial(_records, combination)
    meta = combine(*(np.zeros((0,) * part.ndim, part.dtype) for part in parts))
    chunks = min(parts, key=lambda part: np.prod(part.chunksize)).chunks
    name = f"ranges-{uuid.uuid4().hex}"
    return da.map_blocks(combine, *(part.rechunk(chunks) for part in parts), meta=meta, name=name)


def _records(combination: Combination, *parts: AnyArray) -> AnyArray:
    """Combine the ranges' records of the same pixels. A pixel that fails in one fails in all."""
    own = [mapped(part, slopes) for part, slopes in zip(parts, combination.slopes, strict=True)]
    fields = {name: own[0][name] for name in own[0].dtype.names if name != "loadings"}
    fields |= {name: sum(part[name] for part in own) for name in _SUMMED if name in fields}
    fields["flags"] = np.bitwise_or.reduce([part["flags"] for part in own])
    fields["status"] = np.max([part["status"] for part in own], axis=0)
    if combination.has_loadings:
        # Without a discrepancy, a pixel's errors follow its values.
        loadings = [
            p["loadings"] if "loadings" in p.dtype.names else p["values"] - p["lifts"]
            for p in parts
        ]
        fields["loadings"] = np.concatenate(loadings, axis=-1)
    for name in DETAILS:
        shares = combination.probes if name.endswith("probes") else combination.hats
        if shares and all(name in parts[share.part].dtype.names for share in shares):
            own = [scale * parts[part][name][..., place] for part, place, scale in shares]
            fields[name] = np.concatenate(own, axis=-1)
    sizes = {name: fields[name].shape[-1] for name in (*DETAILS, "loadings") if name in fields}
    sizes |= {"shift": "shift" in fields, "linear": True, "denoised": "plain" in fields}
    records = np.zeros(parts[0].shape, record_type(combination.slopes[0].shape[1], **sizes))
    for name in records.dtype.names:
        records[name] = fields[name]
    mark_bounds(records)
    failed = records["status"] > 0
    blank(records, failed, records["status"][failed])
    return records
