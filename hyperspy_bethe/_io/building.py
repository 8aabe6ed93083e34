"""What our own readers of binary files share: from arrays and tags to a HyperSpy signal."""

import math
from collections.abc import Mapping, Sequence
from contextlib import suppress
from typing import Any

import h5py
import numpy as np
from hyperspy.io import dict2signal

from hyperspy_bethe._arrays import AnyArray
from hyperspy_bethe._chunks.arrays import is_lazy

from .axes import electronvolts
from .lazy import HDF5Array

#: A lazy chunk holds whole spectra, and about this many bytes.
CHUNK_BYTES = 2**24
#: A dataset of more values than this is data, and is left out of the tags.
_LONGEST_TAG = 256


def signal_of(
    data: AnyArray,
    axes: Sequence[Mapping[str, Any]],
    signal_axes: Sequence[int],
    metadata: Mapping[str, Any],
    original: Mapping[str, Any] | None = None,
) -> Any:
    """Return a signal, lazy if the data are. Navigation axes of length one are dropped.

    `axes` calibrates each axis of the array. Those at `signal_axes` are moved to the end.
    """
    if len(axes) != data.ndim:
        raise ValueError(f"it describes {len(axes)} axes for data that have {data.ndim}")
    last = [k % data.ndim for k in signal_axes]
    order = [k for k in range(data.ndim) if k not in last] + last
    kept = [k for k in order if k in last or data.shape[k] != 1]
    spatial = [k for k in kept if not electronvolts(axes[k].get("units"))]
    names = dict(zip(spatial[::-1], "xyz", strict=False))
    described = [
        {"name": names.get(k, "" if k in spatial else "Energy loss")}
        | ({} if "axis" in axes[k] else {"size": data.shape[k]})
        | {**axes[k], "navigate": k not in last}
        for k in kept
    ]
    content = {
        "data": data.transpose(order)[tuple(slice(None) if k in kept else 0 for k in order)],
        "axes": described,
        "metadata": dict(metadata),
        "original_metadata": dict(original or {}),
    }
    return dict2signal(content, lazy=is_lazy(data))


def energy_or(axes: Sequence[Mapping[str, Any]], otherwise: Sequence[int]) -> Sequence[int]:
    """Return the signal axes: the one axis that is in units of energy, or else these."""
    found = [k for k, axis in enumerate(axes) if electronvolts(axis.get("units"))]
    return found if len(found) == 1 else otherwise


def array_of(dataset: h5py.Dataset, lazy: bool, whole: Sequence[int]) -> AnyArray:
    """Read a dataset, or return it lazily, in chunks that do not cut the axes `whole`."""
    if not lazy:
        return dataset[()]
    chunks = chunks_of(dataset.shape, dataset.dtype, whole, dataset.chunks)
    return HDF5Array(dataset).lazy(chunks)


def chunks_of(
    shape: Sequence[int], dtype: np.dtype, whole: Sequence[int], stored: Sequence[int] | None = None
) -> tuple[int, ...]:
    """Return the shape of a lazy chunk: whole `stored` chunks, and whole rows while they fit."""
    sizes = list(stored or [1] * len(shape))
    for axis in whole:
        sizes[axis] = shape[axis]
    for axis in reversed(range(len(shape))):
        room = CHUNK_BYTES // max(math.prod(sizes) * dtype.itemsize, 1)
        sizes[axis] = min(sizes[axis] * max(room, 1), shape[axis])
    return tuple(sizes)


def tags_of(group: h5py.Group, seen: set[h5py.Group] | None = None) -> dict[str, Any]:
    """Return a group's attributes, small datasets and subgroups, as nested plain values.

    Links may lead in a circle, so a group that has been `seen` is left out.
    """
    seen = set() if seen is None else seen
    seen.add(group)
    tags = {key: plain(value) for key, value in group.attrs.items()}
    for key, item in group.items():
        if isinstance(item, h5py.Group) and item not in seen:
            tags[key] = tags_of(item, seen)
        elif isinstance(item, h5py.Dataset) and 0 < (item.size or 0) <= _LONGEST_TAG:
            tags[key] = plain(item[()])
    return tags


def plain(value: Any) -> Any:
    """Return what h5py read as Python's own text, numbers and lists."""
    if isinstance(value, np.ndarray | np.generic):
        value = value.tolist()
    if isinstance(value, list | tuple):
        return [plain(item) for item in value]
    if isinstance(value, bytes):
        with suppress(UnicodeDecodeError):
            return value.decode()
        return value.decode("cp1252", "replace")
    return value


def tag(tags: Any, *paths: str) -> Any:
    """Return the value at the first of these paths, such as ``"a/b"``, that has one, or None."""
    for path in paths:
        value = tags
        for key in path.split("/"):
            value = value.get(key) if isinstance(value, Mapping) else None
        if value is not None:
            return value
    return None


def microscope(
    volts: Any, angles: Sequence[Any], seconds: Any, unit: float = 1e3
) -> dict[str, Any]:
    """Return HyperSpy's ``Acquisition_instrument``, with those values that make sense.

    `angles` are the convergence and the collection semi-angle, and `unit` is their unit in mrad.
    """

    def known(name: str, value: Any, factor: float, may_be_zero: bool = False) -> dict[str, float]:
        with suppress(TypeError, ValueError):
            if 0 < float(value) < math.inf or (may_be_zero and float(value) == 0):
                return {name: float(value) * factor}
        return {}

    eels = known("collection_angle", angles[1], unit) | known("dwell_time", seconds, 1)
    beam = known("beam_energy", volts, 1e-3) | known("convergence_angle", angles[0], unit, True)
    return {"TEM": {**beam, "Detector": {"EELS": eels}}}


def metadata_of(title: Any, kind: str, instrument: Mapping[str, Any]) -> dict[str, Any]:
    """Return the metadata of a signal of this `kind`, which is HyperSpy's signal type."""
    return {
        "General": {"title": str(title)},
        "Signal": {"signal_type": kind},
        "Acquisition_instrument": instrument,
    }
