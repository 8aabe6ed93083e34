"""The HDF5 files of pyEELSMODEL: spectra in one dataset, and a group that calibrates them."""

from pathlib import Path
from typing import Any

import h5py

from .building import array_of, metadata_of, microscope, signal_of, tags_of


def is_pyeelsmodel(file: h5py.File) -> bool:
    return "Data" in file and "Energy_axis" in file


def read_pyeelsmodel(path: Path, lazy: bool) -> list[Any]:
    with h5py.File(path, "r") as file:
        tags, data = tags_of(file["Energy_axis"]), array_of(file["Data"], lazy, [-1])
    energy = {"offset": float(tags["Offset"]), "scale": float(tags["Dispersion"]), "units": "eV"}
    # That program computes in volts and radians.
    conditions = microscope(tags.get("E0"), [tags.get("alpha"), tags.get("beta")], None)
    metadata = metadata_of(path.stem, "EELS", conditions)
    if isinstance(tags.get("elements"), list):
        metadata["Sample"] = {"elements": list(dict.fromkeys(tags["elements"]))}
    return [signal_of(data, [*[{}] * (data.ndim - 1), energy], [-1], metadata, tags)]
