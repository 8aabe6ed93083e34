"""The way by which a result has its spectra fitted again, for what it did not keep."""

from dataclasses import dataclass, replace
from threading import Lock
from typing import Any, Protocol

import dask.array as da
import numpy as np

from hyperspy_bethe._arrays import AnyArray, Ints
from hyperspy_bethe._chunks.arrays import is_lazy
from hyperspy_bethe._chunks.compute import Run, stream
from hyperspy_bethe._description.calibrated_shapes import CalibratedShapes
from hyperspy_bethe._description.curves import Curves
from hyperspy_bethe._description.description import Description
from hyperspy_bethe._spec.records import (
    DETAILS,
    Status,
    as_plain,
    dtype_with_details,
    with_details_of,
)

from .regions import make_details_linear

NO_SPECTRA = "This result no longer has its spectra. Leave out index to see the mean fit."


class Refits(Protocol):
    """The source of a result, which still has the spectra and can fit them again.

    `details` and `panels` raise if the data no longer give the `records`.
    """

    def details(self, records: AnyArray) -> AnyArray:
        """Return records of the same pixels with their hats and probes, lazy if the data are."""

    def panels(self, index: tuple[int, ...], records: AnyArray) -> list[Curves]:
        """Return the curves of one pixel's fit, in each energy range."""

    def calibrated_shapes(self) -> CalibratedShapes | None: ...


@dataclass(frozen=True, eq=False)
class RegionsSource:
    """The `Refits` of a result that holds the means of regions.

    `records` are the pixels that were averaged, `labels` their regions, and `source` refits them.
    """

    source: Refits
    records: AnyArray
    labels: Ints

    def details(self, records: AnyArray) -> AnyArray:
        """Return the hats and probes of each region's mean.

        Those of the pixels are summed chunk by chunk, since they may not fit in memory.
        """
        own, found = self.source.details(self.records), np.unique(self.labels[self.labels >= 0])
        means, lock = np.zeros(found.size, dtype_with_details(records.dtype, own.dtype)), Lock()
        used = (self.labels >= 0) & (self.records["status"] == Status.FITTED)
        fields = [name for name in DETAILS if name in own.dtype.names]

        def add(index: Any, block: AnyArray) -> None:
            members = np.searchsorted(found, self.labels[index][used[index]])
            with lock:
                for name in fields:
                    np.add.at(means[name], members, block[name][used[index]])

        stream(own, add, Run()) if is_lazy(own) else add(..., own)
        counts = np.bincount(np.searchsorted(found, self.labels[used]), minlength=found.size)
        for name in fields:
            means[name] /= np.where(counts, counts, np.nan)[:, None]
        make_details_linear(means, counts, counts > (0 if "plain" in own.dtype.names else 1))
        return as_plain(means)

    def panels(self, index: tuple[int, ...], records: AnyArray) -> list[Curves]:
        raise ValueError(NO_SPECTRA)

    def calibrated_shapes(self) -> CalibratedShapes | None:
        return self.source.calibrated_shapes()


def with_calibrated_shapes(description: Description, source: Refits) -> Description:
    """Return the description with the calibrated shapes, fitted now if it lacks them.

    They are what a calibration needs of the spectra, so a file must hold them in place of those.
    Only a local fit of two or more elements has them.
    """
    settings = description.settings
    if (
        settings.background == "local"
        and len(settings.elements) > 1
        and description.calibrated_shapes is None
    ):
        return replace(description, calibrated_shapes=source.calibrated_shapes())
    return description


def joined(records: AnyArray, details: AnyArray) -> AnyArray:
    """Return `records` with the hats and probes of `details` added, lazy if those are."""
    if not is_lazy(details):
        return with_details_of(records, details)
    meta = np.empty((0,) * details.ndim, dtype_with_details(records.dtype, details.dtype))
    if details.dtype == meta.dtype:  # They are the same fit, which spares a pass over the data.
        return details
    own = da.asarray(records).rechunk(details.chunks)
    return da.map_blocks(with_details_of, own, details, meta=meta)
