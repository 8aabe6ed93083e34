"""The EELS spectrum images of a Velox ``.emd`` file, in true counts and with their conditions.

RosettaSciIO reads them whole even when asked to be lazy, leaves the counts on the detector's
pedestal, and keeps no exposure. So it reads only the file's images and single spectra here.
"""

import json
from pathlib import Path
from typing import Any

import h5py
import numpy as np
from hyperspy.io import dict2signal

from hyperspy_bethe._arrays import AnyArray

from . import rosetta
from .building import microscope
from .lazy import HDF5Array
from .refusals import Unsupported

_RANGES = "Data/EelsSpectrumImage"
#: What must be the same in every row of the scan for the rows to make one signal.
_CALIBRATION = ("offset", "dispersion", "exposureTime", "intensityScale", "intensityOffset")
#: A chunk holds whole rows of the scan, and about this many values.
_CHUNK = 2**22


def has_eels(file: h5py.File) -> bool:
    return bool(file.get(_RANGES))


def read_velox(path: Path, lazy: bool) -> list[Any]:
    """In RosettaSciIO's order, but without the X-ray spectrum image that it puts last."""
    signals = [
        signal
        for kind in ("single_spectrum", "images")
        for signal in rosetta.load(path, lazy, "EMD", select_type=kind)
    ]
    with h5py.File(path, "r") as file:
        return signals + [_range(path, group, lazy) for group in file[_RANGES].values()]


def _range(path: Path, group: h5py.Group, lazy: bool) -> Any:
    original, calibration = _json(group["Metadata"][:, 0]), _calibration(group)
    counts = _Counts(group["Data"], calibration)
    if lazy:
        rows = max(_CHUNK // int(np.prod(counts.shape[1:])), 1)
        data = counts.lazy((rows, *counts.shape[1:]))
    else:
        data = counts[(slice(None),) * counts.ndim]
    energy = {
        "name": "Energy loss",
        "size": counts.shape[-1],
        "offset": calibration["offset"],
        "scale": calibration["dispersion"],
        "units": "eV",
        "navigate": False,
    }
    metadata = {
        "General": {"title": path.stem, "original_filename": path.name},
        "Signal": {"signal_type": "EELS"},
        "Acquisition_instrument": _microscope(original, calibration),
    }
    return dict2signal(
        {
            "data": data,
            "axes": [*_scan_axes(group.file, counts.shape[:-1]), energy],
            "metadata": metadata,
            "original_metadata": original,
        },
        lazy=lazy,
    )


def _json(characters: AnyArray) -> dict[str, Any]:
    parsed: dict[str, Any] = json.loads(characters.tobytes().rstrip(b"\0"))
    return parsed


def _calibration(group: h5py.Group) -> dict[str, float]:
    rows = [_json(row)["Data"] for row in group["AcquisitionMetadata"][()].T if row.any()]
    for key in _CALIBRATION:
        if len({row.get(key) for row in rows}) > 1:
            raise Unsupported(f"its {key} changes during the scan")
    return {key: float(rows[0][key]) for key in _CALIBRATION if key in rows[0]}


class _Counts(HDF5Array):
    """A range as (y, x, energy), where Velox stores (x, energy, y). Any process can read it."""

    def __init__(self, stored: h5py.Dataset, calibration: dict[str, float]) -> None:
        super().__init__(stored)
        self.scale = calibration.get("intensityScale", 1.0)
        self.offset = calibration.get("intensityOffset", 0.0)
        self.order = (2, 0, 1) if stored.ndim == 3 else (0, 1)
        self.shape = tuple(stored.shape[axis] for axis in self.order)
        self.dtype = np.result_type(stored.dtype, np.float32)

    def __getitem__(self, index: tuple[slice | int, ...]) -> AnyArray:
        index = (*index, *[slice(None)] * (self.ndim - len(index)))
        # A whole number would drop its axis before the axes are put in order.
        kept = [i if isinstance(i, slice) else slice(i, i + 1 or None) for i in index]
        stored = super().__getitem__(tuple(kept[k] for k in np.argsort(self.order)))
        counts = stored.transpose(self.order).astype(self.dtype, order="C")
        counts *= self.scale
        counts += self.offset
        return counts[tuple(slice(None) if isinstance(i, slice) else 0 for i in index)]


def _scan_axes(file: h5py.File, shape: tuple[int, ...]) -> list[dict[str, Any]]:
    images = [i for i in file.get("Data/SpectrumImage", {}).values() if "Metadata" in i]
    scan = _json(images[0]["Metadata"][:, 0]).get("BinaryResult", {}) if images else {}
    axes = []
    for size, (name, side) in zip(shape[::-1], (("x", "width"), ("y", "height")), strict=False):
        axis = {"name": name, "size": size, "navigate": True}
        if scan.get(f"PixelUnit{name.upper()}") == "m":
            axis["scale"] = 1e9 * float(scan["PixelSize"][side])
            axis["offset"] = 1e9 * float(scan.get("Offset", {}).get(name, 0))
            axis["units"] = "nm"
        axes.append(axis)
    return axes[::-1]


def _microscope(original: dict[str, Any], calibration: dict[str, float]) -> dict[str, Any]:
    """Velox writes zero for what it does not know, so no angle of zero is kept."""
    optics, custom = (original.get(key) or {} for key in ("Optics", "CustomProperties"))
    collection = custom.get("EnergyFilter.CollectionAngleRange.End", {}).get("value")
    # Frames are averaged, not summed, so the counts are those of one exposure.
    return microscope(
        optics.get("AccelerationVoltage"),
        [float(angle or 0) or None for angle in (optics.get("BeamConvergence"), collection)],
        calibration.get("exposureTime"),
    )
