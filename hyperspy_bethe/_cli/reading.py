"""Open the user's files. Every signal that the command line fits comes through here."""

import json
import logging
import math
import warnings
from collections.abc import Iterator
from contextlib import contextmanager, suppress
from logging.handlers import BufferingHandler
from pathlib import Path
from typing import Any

import hyperspy.api as hs
import numpy as np
from hyperspy.io import dict2signal
from rsciio import IO_PLUGINS

from .._inputs.axes import electronvolts
from . import msa
from .columns import read_columns
from .text import read_lines

#: Data of more bytes than this stay on disk, and are read chunk by chunk.
LARGE = 2**29
_TEXT = (".csv", ".tsv", ".txt", ".dat", ".xy", ".asc", ".prn", *msa.SUFFIXES)


def read_signals(path: Path, lazy: bool = False) -> list[Any]:
    """All the signals in a file; lazy ones if that is asked for, or if they are large."""
    _check_file(path)
    if path.suffix.lower() in _TEXT:
        lines = read_lines(path)
        is_msa = path.suffix.lower() in msa.SUFFIXES or msa.is_msa(lines)
        return [dict2signal((msa.read_msa if is_msa else read_columns)(path, lines))]
    signals = _load(path, lazy)
    if path.is_dir():
        _check_chunks(path)
    if not signals:
        raise ValueError(f"{path} holds no signal. Check that it is the right file.")
    if any(signal.metadata.has_item("Bethe.format") for signal in signals):
        raise ValueError(f"{path} is the result of a fit. Give the file with the spectra.")
    return [_energy_last(signal) for signal in signals]


def read_mask(path: Path) -> Any:
    _check_file(path)
    if path.suffix.lower() == ".npy":
        with _refusing(path):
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


def _check_chunks(folder: Path) -> None:
    """Zarr reads the chunks that an interrupted copy left out as zeros."""
    for description in folder.glob("Experiments/*/data/.zarray"):
        array = json.loads(description.read_text())
        due = math.prod(-(-n // k) for n, k in zip(array["shape"], array["chunks"], strict=True))
        found = sum(path.is_file() for path in description.parent.rglob("[0-9]*"))
        if found < due:
            raise ValueError(
                f"{folder} is truncated: it holds {found} of its {due} chunks. Copy it again. If "
                "empty chunks were left out on purpose, load it in HyperSpy and save it anew."
            )


def _load(path: Path, lazy: bool) -> list[Any]:
    known = {suffix.lower() for plugin in IO_PLUGINS for suffix in plugin["file_extensions"]}
    if path.suffix[1:].lower() not in known:
        raise ValueError(
            f"{path} is not of a known format. Give a .dm3, .dm4, .hspy, .zspy, .msa, .emd or .rpl "
            "file, or two columns of text as .csv or .txt."
        )

    def load(lazy: bool) -> list[Any]:
        # HyperSpy takes a Path literally, and a string as a pattern.
        loaded = hs.load(path, lazy=lazy)
        return loaded if isinstance(loaded, list) else [loaded]

    # Compression hides the size of the data until the file is open. Not every reader can be lazy,
    # and a damaged file fails again below.
    with suppress(ValueError), _refusing(path):
        signals = load(lazy=True)
        if lazy or sum(signal.data.nbytes for signal in signals) > LARGE:
            return signals
    with _refusing(path):
        return load(lazy=False)


@contextmanager
def _refusing(path: Path) -> Iterator[None]:
    """Turn a reader's failure into one message, and what it logs otherwise into warnings."""
    log = BufferingHandler(capacity=10_000)
    log.setLevel(logging.WARNING)
    loggers = [logging.getLogger(name) for name in ("hyperspy", "rsciio")]
    before = [(logger.handlers, logger.propagate) for logger in loggers]
    for logger in loggers:
        logger.handlers, logger.propagate = [log], False
    try:
        yield
    except (MemoryError, PermissionError):
        raise
    except Exception as error:  # Each reader fails in its own way.
        reason = " ".join(str(error).split())[:150] or type(error).__name__
        cure = (
            "Install the package that it needs."
            if isinstance(error, ImportError)
            else f"It may be truncated, or not a {path.suffix} file. Copy or export it again."
        )
        raise ValueError(f"{path} cannot be read ({reason}). {cure}") from error
    finally:
        for logger, state in zip(loggers, before, strict=True):
            logger.handlers, logger.propagate = state
    for record in log.buffer:
        warnings.warn(f"{path.name}: {record.getMessage()}", stacklevel=2)


def _energy_last(signal: Any) -> Any:
    """Some formats do not say which axis is the spectrum's, but its units do."""
    manager = signal.axes_manager
    energy = [a for a in (*manager.navigation_axes, *manager.signal_axes) if electronvolts(a.units)]
    if len(energy) == 1 and manager.signal_axes != tuple(energy):
        return signal.transpose(signal_axes=energy)
    return signal
