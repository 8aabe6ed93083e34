"""Tell by its contents which program wrote an HDF5 file. Many use the same suffixes."""

from collections.abc import Callable
from functools import partial
from pathlib import Path
from typing import Any

import h5py

from . import dm5, nexus, nion, pyeelsmodel, rosetta, velox
from .hdf5_checks import check_heaps

#: It takes an absolute path and whether to be lazy, and returns the signals.
Reader = Callable[[Path, bool], list[Any]]

#: A file with one of these must be an HDF5 file, and its contents decide how it is read.
SUFFIXES = (".dm5", ".h5", ".hdf5", ".hspy", ".nhdf", ".nxs")

_OUR_READERS: dict[Callable[[h5py.File], bool], Reader] = {
    velox.has_eels: velox.read_velox,
    dm5.is_dm5: dm5.read_dm5,
    nion.is_nion: nion.read_nhdf,
    pyeelsmodel.is_pyeelsmodel: pyeelsmodel.read_pyeelsmodel,
}
#: RosettaSciIO's readers that share a suffix, by a name that only their files have.
_THEIR_READERS = {
    "Experiments": "HSPY",
    "Acquisition0/ImageData": "Delmic",
    "FullSpectra/MassAxis": "Tofwerk",
    "entry/data/data_000001": "Arina",
}


def reader_of(path: Path) -> Reader:
    """Return the reader for an HDF5 file. One of no known kind gives its bare arrays."""
    with h5py.File(path, "r") as file:
        check_heaps(path)
        for suits, reader in _OUR_READERS.items():
            if suits(file):
                return reader
        if path.suffix.lower() not in SUFFIXES and rosetta.formats_of(path):
            return rosetta.load
        names = [name for sign, name in _THEIR_READERS.items() if sign in file]
        if not names and file.visititems(lambda _, item: "Position_Indices" in item.attrs or None):
            names = ["USID"]
    return partial(rosetta.load, file_format=names[0]) if names else nexus.read_nexus
