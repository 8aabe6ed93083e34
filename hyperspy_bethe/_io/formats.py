"""Find the reader that suits a file. Every signal that is read comes through here."""

from collections.abc import Callable
from contextlib import suppress
from pathlib import Path
from typing import Any

import h5py
import numpy as np
from hyperspy.io import dict2signal

from . import hdf5, msa, nion, rosetta
from .axes import electronvolts
from .columns import has_columns, read_columns
from .lazy import data_of, without_open_files
from .refusals import refusing
from .text import first_lines, read_lines

#: Unless told otherwise, data of more bytes than this stay on disk, and are read chunk by chunk.
LARGE = 2**29
_TEXT = (".csv", ".tsv", ".txt", ".dat", ".xy", ".asc", ".prn", *msa.SUFFIXES)


def read_signals(path: Path, lazy: bool | None = None, even: bool = True) -> list[Any]:
    """All the signals in a file. By default they are lazy only if they are large.

    A text's energies must be `even`, since a gap is nearly always a row that was lost.
    """
    _check_file(path)
    if reader := _text_reader(path):
        signal = dict2signal(reader(path, read_lines(path), even))
        signal = signal.as_lazy() if lazy else signal
        return [with_origin(signal, path)]
    signals = _load(path, lazy)
    if not signals:
        raise ValueError(f"{path} holds no signal. Check that it is the right file.")
    if any(signal.metadata.has_item("Bethe.format") for signal in signals):
        raise ValueError(f"{path} is the result of a fit. Give the file with the spectra.")
    return [with_origin(_energy_last(signal), path) for signal in signals]


def read_mask(path: Path) -> Any:
    _check_file(path)
    if path.suffix.lower() == ".npy":
        with refusing(path):
            return _from_image(np.load(path, allow_pickle=False))
    masks = _load(path, lazy=False)
    if len(masks) != 1:
        raise ValueError(f"{path} holds {len(masks)} signals. Save the mask in a file of its own.")
    masks[0].data = _from_image(np.asarray(masks[0].data))
    return masks[0]


def files_of(path: Path) -> list[Path]:
    """A Ripple file only describes the data, which lie beside it."""
    beside = (".raw", ".RAW") if path.suffix.lower() == ".rpl" else ()
    return [path, *map(path.with_suffix, beside)]


def _from_image(mask: Any) -> Any:
    """ImageJ writes 255 for true."""
    return mask == 255 if mask.dtype == np.uint8 and np.isin(mask, (0, 255)).all() else mask


def _check_file(path: Path) -> None:
    if not path.exists():
        pattern = " Wildcards are not expanded." if {*"*?"} & {*path.name} else ""
        raise FileNotFoundError(f"There is no file {path}. Check its name and folder.{pattern}")
    if path.is_dir() and path.suffix != ".zspy":
        raise ValueError(f"{path} is a folder. Name one file in it.")
    if path.is_file() and not path.stat().st_size:
        raise ValueError(f"{path} is empty. Copy or export it again.")


def _text_reader(path: Path) -> Callable[[Path, list[str], bool], dict[str, Any]] | None:
    """What a file holds decides, and its suffix only where that is no spectrum in text."""
    lines, suffix = first_lines(path) if path.is_file() else [], path.suffix.lower()
    if msa.is_msa(lines):
        return msa.read_msa
    if has_columns(lines):
        return read_columns
    return msa.read_msa if suffix in msa.SUFFIXES else read_columns if suffix in _TEXT else None


def _load(path: Path, lazy: bool | None) -> list[Any]:
    reader, absolute = _binary_reader(path), path.absolute()
    if lazy is not False:
        # Compression hides the size of the data until the file is open. Not every reader can be
        # lazy, and a damaged file fails again below.
        with suppress(ValueError), refusing(path):
            signals = reader(absolute, True)
            if lazy or sum(signal.data.nbytes for signal in signals) > LARGE:
                for signal in signals:
                    signal.data = without_open_files(data_of(signal))
                return signals
            rosetta.close(signals)
    with refusing(path):
        return reader(absolute, False)


def _binary_reader(path: Path) -> hdf5.Reader:
    with refusing(path):
        if path.is_file() and h5py.is_hdf5(path):
            return hdf5.reader_of(path.absolute())
    suffix = path.suffix.lower()
    if suffix in nion.SUFFIXES:
        return nion.read_ndata
    if suffix in hdf5.SUFFIXES:
        raise ValueError(
            f"{path} is damaged, or not a {path.suffix} file: it does not begin as HDF5 files do. "
            "Copy or export it again."
        )
    if not rosetta.formats_of(path):
        raise ValueError(
            f"{path} is not of a known format. Give a .dm3, .dm4, .dm5, .hspy, .zspy, .msa, .emd, "
            ".ndata, .nhdf, .nxs, .h5 or .rpl file, or two columns of text."
        )
    return rosetta.load


def _energy_last(signal: Any) -> Any:
    """Some formats do not say which axis is the spectrum's, but its units do."""
    manager = signal.axes_manager
    energy = [a for a in (*manager.navigation_axes, *manager.signal_axes) if electronvolts(a.units)]
    if len(energy) == 1 and manager.signal_axes != tuple(energy):
        return signal.transpose(signal_axes=energy)
    return signal


def with_origin(signal: Any, path: Path) -> Any:
    """Name the file as HyperSpy does, so that no result is saved over it."""
    signal.tmp_parameters.add_dictionary(
        {"folder": str(path.absolute().parent), "filename": path.stem, "extension": path.suffix}
    )
    return signal
