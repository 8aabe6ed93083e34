"""The way by which a result has its spectra fitted again, for what it did not keep."""

from dataclasses import dataclass, replace
from threading import Lock
from typing import Any, Protocol, runtime_checkable

import dask.array as da
import numpy as np
from scipy.sparse import csr_array

from hyperspy_bethe._arrays import AnyArray, Floats
from hyperspy_bethe._chunks.arrays import is_lazy
from hyperspy_bethe._chunks.compute import Run, computed, stream
from hyperspy_bethe._description.calibrated_shapes import CalibratedShapes
from hyperspy_bethe._description.curves import Curves
from hyperspy_bethe._description.description import Description
from hyperspy_bethe._description.sums import Sums
from hyperspy_bethe._spec.records import (
    DETAILS,
    Status,
    as_plain,
    blank,
    dtype_with_details,
    with_details_of,
)

from .regions import add_shares, are_means, averaged, make_details_linear

NO_SPECTRA = "This result no longer has its spectra. Leave out index to see the mean fit."


class Refits(Protocol):
    """The source of a result, which still has the spectra and can fit them again.

    `details` and `panels` raise if the data no longer give the `records`.
    """

    def details(self, records: AnyArray, sums: Sums | None = None) -> AnyArray:
        """Return records of the same pixels with their hats and probes, lazy if the data are.

        The probes are those of the `sums`, or else of the white lines.
        """

    def panels(self, index: tuple[int, ...], records: AnyArray) -> list[Curves]:
        """Return the curves of one pixel's fit, in each energy range."""

    def with_element(self, name: str) -> tuple[AnyArray, Description] | None:
        """Return the records and the description of a fit with this element, if it can."""

    def calibrated_shapes(self) -> CalibratedShapes | None: ...


@runtime_checkable
class PixelRefits(Refits, Protocol):
    """The source of a result whose records are pixels."""

    def mean_panels(self, shares: Floats) -> list[Curves]:
        """Return the curves of the fit of the pixels' mean, given a map of their shares."""


@dataclass(frozen=True, eq=False)
class RegionsSource:
    """The `Refits` of a result that holds the means of regions.

    `records` are the pixels that were averaged, with these `shares`, and `source` refits them.
    """

    source: PixelRefits
    records: AnyArray
    shares: csr_array

    def details(self, records: AnyArray, sums: Sums | None = None) -> AnyArray:
        """Return the hats and probes of each region's mean.

        Those of the pixels are summed chunk by chunk, since they may not fit in memory.
        """
        own, lock = self.source.details(self.records, sums), Lock()
        means = np.zeros(len(records), dtype_with_details(records.dtype, own.dtype))
        places, by_pixel = np.arange(own.size).reshape(own.shape), self.shares.tocsc()

        def add(index: Any, block: AnyArray) -> None:
            shares = by_pixel[:, places[index].ravel()].tocsr()
            with lock:
                add_shares(means, shares, block.ravel(), {*DETAILS} & {*block.dtype.names})

        stream(own, add, Run()) if is_lazy(own) else add(..., own)
        make_details_linear(means, are_means(self.shares, own.dtype))
        blank(means, records["status"] > 0, Status.NO_DATA)
        return as_plain(means)

    def panels(self, index: tuple[int, ...], records: AnyArray) -> list[Curves]:
        shares = self.shares[[index[0] % len(records)]].toarray().reshape(self.records.shape)
        if not shares.any():
            raise ValueError("That region has no fitted pixel.")
        return self.source.mean_panels(shares)

    def with_element(self, name: str) -> tuple[AnyArray, Description] | None:
        if not (found := self.source.with_element(name)):
            return None
        return averaged(computed(found[0], Run()), self.shares, found[1]), found[1]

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
