"""NeXus files, and the bare arrays of any other HDF5 file.

RosettaSciIO's reader turns a descending axis round but not its data, drops an uneven one, and fails
on a list of elements that HyperSpy saved. So the groups of class NXdata are read here.
"""

import re
from pathlib import Path, PurePosixPath
from typing import Any

import h5py
import numpy as np

from .axes import calibration_of
from .building import array_of, energy_or, plain, signal_of, tag, tags_of
from .refusals import Unsupported

#: Where HyperSpy saves a signal's metadata, beside its data, and the parts of them that are kept.
_HYPERSPY = "auxiliary/hyperspy_metadata"
_KEPT = ("Acquisition_instrument", "Sample", "Signal")


def read_nexus(path: Path, lazy: bool) -> list[Any]:
    """Return the signal of each NXdata group, or if there is none every array, uncalibrated."""
    with h5py.File(path, "r") as file:
        items: list[Any] = []
        file.visititems(lambda _, item: items.append(item))
        groups = [own for own in items if _attribute(own, "NX_class") == "NXdata"]
        signals = [_signal(own, dataset, lazy) for own in groups if (dataset := _counts(own))]
        signals = signals or [_bare(own, lazy) for own in items if _is_array(own)]
    if not signals:
        raise Unsupported("it is an HDF5 file, but not one that HyperSpy saved, and holds no array")
    return signals


def _is_array(item: Any) -> bool:
    return isinstance(item, h5py.Dataset) and item.dtype.kind in "iuf" and (item.size or 0) > 1


def _bare(dataset: h5py.Dataset, lazy: bool) -> Any:
    metadata = {"General": {"title": dataset.name.lstrip("/")}}
    return signal_of(array_of(dataset, lazy, [-1]), [{}] * dataset.ndim, [-1], metadata)


def _counts(group: h5py.Group) -> h5py.Dataset | None:
    """Return the data of an NXdata group. In older files they mark themselves as its signal."""
    marked = [key for key in group if plain(_attribute(group.get(key), "signal")) in (1, "1")]
    named = _attribute(group, "signal")
    name = named if isinstance(named, str) and named in group else [*marked, "data"][0]
    if name in group and group.get(name) is None:
        raise Unsupported(f"the data of {group.name} are in another file, which is not there")
    return group[name] if _is_array(group.get(name)) else None


def _attribute(item: Any, key: str) -> Any:
    """Return an attribute, or None. Many programs write one value as an array of one."""
    value = plain(item.attrs.get(key)) if item else None
    return value[0] if isinstance(value, list) and len(value) == 1 else value


def _signal(group: h5py.Group, dataset: h5py.Dataset, lazy: bool) -> Any:
    axes = _axes(group, dataset)
    shown = _attribute(group, "interpretation") or _attribute(dataset, "interpretation")
    signal_axes = energy_or(axes, [-2, -1] if shown == "image" and dataset.ndim > 1 else [-1])
    data = array_of(dataset, lazy, signal_axes)
    name = PurePosixPath(dataset.name).name
    scale, offset = (group.get(f"{name}_{key}") for key in ("scaling_factor", "offset"))
    data = data if offset is None else data + float(offset[()])
    data = data if scale is None else data * float(scale[()])
    saved = tags_of(group.parent[_HYPERSPY]) if _HYPERSPY in group.parent else {}
    metadata = {key: saved[key] for key in _KEPT if key in saved}
    metadata.get("Signal", {}).pop("Noise_properties", None)  # Its arrays are not among the tags.
    if isinstance(element := tag(metadata, "Sample/elements"), str):
        metadata["Sample"]["elements"] = [element]
    metadata["General"] = {"title": PurePosixPath(group.name).name}
    return signal_of(data, axes, signal_axes, metadata)


def _axes(group: h5py.Group, dataset: h5py.Dataset) -> list[dict[str, Any]]:
    """Return the calibration of each axis of the data, which is empty where the file has none."""
    names = _attribute(group, "axes") or _attribute(dataset, "axes") or []
    axes: list[dict[str, Any]] = [{} for _ in dataset.shape]
    for k, name in enumerate(re.split(r"\s*[,:]\s*", names) if isinstance(names, str) else names):
        place = _attribute(group, f"{name}_indices")
        field, place = group.get(name), k if place is None else place
        if not (_is_array(field) and field.ndim == 1 and isinstance(place, int)):
            continue
        values = np.asarray(field[()])
        if values.size == dataset.shape[place] + 1:  # They are the bounds of the channels.
            values = (values[1:] + values[:-1]) / 2
        if values.size != dataset.shape[place]:
            raise ValueError(f"the axis {field.name} does not match the data")
        units = _attribute(field, "units")
        axes[place] = {"name": name, "units": str(units or ""), **calibration_of(values)}
    return axes
