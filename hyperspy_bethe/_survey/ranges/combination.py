"""The records of several energy ranges, as those of one fit.

Each range has its own background and its own noise, so the joint fit of a shared abundance is the
weighted mean of the ranges' own.
"""

import uuid
from collections.abc import Sequence
from dataclasses import dataclass
from typing import NamedTuple

import dask.array as da
import numpy as np

from hyperspy_bethe._arrays import AnyArray, Floats
from hyperspy_bethe._spec.records import DETAILS, blank, mapped, mark_bounds, record_type

_SUMMED = ("values", "covariance", "chisq", "channels", "parameters")


class Share(NamedTuple):
    """One edge's hats or probes: their part, their place among its own, and the factor on them."""

    part: int
    place: slice
    scale: float


@dataclass(frozen=True, eq=False)
class Combination:
    """A part adds `values @ slopes` to the values. The first also gives thickness and drift."""

    slopes: list[Floats]
    hats: list[Share]
    probes: list[Share]
    has_loadings: bool

    def of(self, parts: Sequence[AnyArray]) -> AnyArray:
        """The parts are lazy, and so is the whole."""
        meta = self._records(*(np.zeros((0,) * part.ndim, part.dtype) for part in parts))
        name = f"ranges-{uuid.uuid4().hex}"
        chunks = min(parts, key=lambda part: np.prod(part.chunksize)).chunks
        return da.map_blocks(
            self._records, *(p.rechunk(chunks) for p in parts), meta=meta, name=name
        )

    def _records(self, *parts: AnyArray) -> AnyArray:
        own = [mapped(part, slopes) for part, slopes in zip(parts, self.slopes, strict=True)]
        fields = {name: own[0][name] for name in own[0].dtype.names if name != "loadings"}
        fields |= {name: sum(part[name] for part in own) for name in _SUMMED}
        if lifts := [part["lifts"] for part in own if "lifts" in part.dtype.names]:
            fields["lifts"] = sum(lifts)
        fields["flags"] = np.bitwise_or.reduce([part["flags"] for part in own])
        fields["status"] = np.max([part["status"] for part in own], axis=0)
        if self.has_loadings:
            # Without a discrepancy, a pixel's errors follow its values.
            loadings = [p["loadings" if "loadings" in p.dtype.names else "values"] for p in parts]
            fields["loadings"] = np.concatenate(loadings, axis=-1)
        for name, shares in zip(DETAILS, (self.hats, self.probes), strict=True):
            if shares and all(name in parts[share.part].dtype.names for share in shares):
                own = [scale * parts[part][name][..., place] for part, place, scale in shares]
                fields[name] = np.concatenate(own, axis=-1)
        sizes = {name: fields[name].shape[-1] for name in (*DETAILS, "loadings") if name in fields}
        sizes |= {name: name in fields for name in ("shift", "lifts")}
        records = np.zeros(parts[0].shape, record_type(self.slopes[0].shape[1], **sizes))
        for name in records.dtype.names:
            records[name] = fields[name]
        mark_bounds(records)
        failed = records["status"] > 0
        blank(records, failed, records["status"][failed])
        return records
