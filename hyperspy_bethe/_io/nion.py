"""The files of Nion Swift: an array, with its calibrations and metadata in JSON.

A ``.ndata`` or ``.ndata1`` file is a ZIP archive of the two. A project's ``.h5`` file holds one
dataset with the JSON as an attribute, and a ``.nhdf`` file a group of them.
"""

import json
import math
import os
import struct
import zipfile
import zlib
from collections.abc import Callable, Mapping, Sequence
from functools import partial
from pathlib import Path
from typing import Any, Literal, NamedTuple

import h5py
import numpy as np
from rsciio.utils.file import memmap_distributed

from hyperspy_bethe._arrays import AnyArray

from .building import array_of, chunks_of, energy_or, metadata_of, microscope, signal_of, tag
from .refusals import Unsupported

SUFFIXES = (".ndata", ".ndata1")

#: The header before a file in a ZIP archive, which ends in the lengths of two fields that follow.
_ZIP_HEADER = struct.Struct("<26xHH")
_SIGNAL_TYPES = {"eels": "EELS", "els": "EELS", "eds": "EDS_TEM", "edxs": "EDS_TEM"}


def is_nion(file: h5py.File) -> bool:
    return bool(_datasets(file))


def read_nhdf(path: Path, lazy: bool) -> list[Any]:
    with h5py.File(path, "r") as file:
        return [
            _signal(
                path, json.loads(own.attrs["properties"]), own.ndim, partial(array_of, own, lazy)
            )
            for own in _datasets(file)
        ]


def _datasets(file: h5py.File) -> list[h5py.Dataset]:
    """Return the datasets that have Swift's properties, in the order in which they were saved."""
    data = file.get("data")
    found = [data]
    if isinstance(data, h5py.Group):
        found = [data.get(key) for key in sorted(data, key=lambda key: (len(key), key))]
    return [own for own in found if isinstance(own, h5py.Dataset) and "properties" in own.attrs]


def read_ndata(path: Path, lazy: bool) -> list[Any]:
    with zipfile.ZipFile(path) as archive:
        if not {"data.npy", "metadata.json"} <= {*archive.namelist()}:
            raise Unsupported("it does not hold both the data and the metadata of Nion Swift")
        properties = json.loads(archive.read("metadata.json"))
        entry = archive.getinfo("data.npy")
        if entry.compress_type != zipfile.ZIP_STORED:  # Swift does not compress, but others may.
            with archive.open(entry) as stream:
                data = np.lib.format.read_array(stream, allow_pickle=False)
            return [_signal(path, properties, data.ndim, lambda _: data)]
    stored = _StoredArray.of(path, entry)
    return [_signal(path, properties, len(stored.shape), partial(stored.read, lazy))]


class _StoredArray(NamedTuple):
    """A ``.npy`` file that lies uncompressed in an archive, with its values from byte `start`."""

    path: Path
    header: bytes
    start: int
    shape: tuple[int, ...]
    order: Literal["C", "F"]
    dtype: np.dtype
    checksum: int

    @classmethod
    def of(cls, path: Path, entry: zipfile.ZipInfo) -> "_StoredArray":
        with path.open("rb") as file:
            file.seek(entry.header_offset)
            first = file.seek(sum(_ZIP_HEADER.unpack(file.read(_ZIP_HEADER.size))), os.SEEK_CUR)
            version = np.lib.format.read_magic(file)[0]
            shape, by_columns, dtype = getattr(np.lib.format, f"read_array_header_{version}_0")(
                file
            )
            start = file.tell()
            file.seek(first)
            header = file.read(start - first)
        if dtype.hasobject or len(header) + math.prod(shape) * dtype.itemsize != entry.file_size:
            raise ValueError("its array is not of the size that it declares")
        return cls(path, header, start, shape, "F" if by_columns else "C", dtype, entry.CRC)

    def read(self, lazy: bool, whole: Sequence[int]) -> AnyArray:
        """Return the array, checked if it is read now. Lazy chunks do not cut the axes `whole`."""
        place: dict[str, Any] = {"offset": self.start, "shape": self.shape, "order": self.order}
        if lazy:
            chunks = chunks_of(self.shape, self.dtype, whole)
            return memmap_distributed(self.path, self.dtype, chunks=chunks, **place)
        data = np.array(np.memmap(self.path, self.dtype, "r", **place))
        # Swift takes the checksum by rows, even of an array that it stores by columns.
        sums = (
            zlib.crc32(data.ravel(own).data, zlib.crc32(self.header)) for own in (self.order, "C")
        )
        if self.checksum not in sums:
            raise ValueError("its data do not have the checksum that they were saved with")
        return data


def _signal(
    path: Path, properties: dict[str, Any], ndim: int, read: Callable[[Sequence[int]], AnyArray]
) -> Any:
    """Return the signal of a data item. `read` gets the signal axes, and returns the data."""
    calibrations = tag(properties, "dimensional_calibrations", "spatial_calibrations")
    axes = [
        {
            "offset": float(own.get("offset") or 0),
            "scale": float(own.get("scale", 1)),
            "units": own.get("units") or "",
        }
        for own in calibrations or [{}] * ndim
    ]
    axes += [{}] * (ndim - len(axes))  # Colours have no calibration.
    datum = min(int(properties.get("datum_dimension_count", 1)), ndim)
    signal_axes = energy_or(axes, range(ndim - datum, ndim))
    metadata = properties.get("metadata") or {}
    kind = _SIGNAL_TYPES.get(str(tag(metadata, "hardware_source/signal_type")).lower(), "")
    title = tag(properties, "title", "description/title") or path.stem
    described = metadata_of(title, kind * (len(signal_axes) == 1), nion_microscope(metadata))
    return signal_of(read(signal_axes), axes, signal_axes, described, properties)


def nion_microscope(metadata: Mapping[str, Any]) -> dict[str, Any]:
    """Return the conditions in Swift's metadata, which its versions keep in different places."""
    volts = tag(
        metadata,
        "instrument/high_tension",
        "hardware_source/autostem/high_tension_v",
        "hardware_source/autostem/high_tension",
        "hardware_source/EHT",
    )
    angles = [
        tag(metadata, f"instrument/{name}_angle", f"hardware_source/{name}_angle_rad")
        for name in ("convergence", "collection")
    ]
    return microscope(volts, angles, tag(metadata, "hardware_source/exposure"))
