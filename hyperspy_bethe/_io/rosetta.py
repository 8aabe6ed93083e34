"""The binary formats that RosettaSciIO reads as they are, with its failures put in plain words."""

import json
import logging
import math
from collections.abc import Iterator
from contextlib import contextmanager
from logging.handlers import BufferingHandler
from pathlib import Path
from typing import Any

import h5py
import hyperspy.api as hs
from rsciio import IO_PLUGINS

from hyperspy_bethe._diagnostics.codes import Code
from hyperspy_bethe._diagnostics.record import warn


class Unsupported(Exception):
    """A sound file of a kind that cannot be used. The text says what it has."""


def is_known(path: Path) -> bool:
    known = {suffix.lower() for plugin in IO_PLUGINS for suffix in plugin["file_extensions"]}
    return path.suffix[1:].lower() in known


def load(path: Path, lazy: bool, **options: Any) -> list[Any]:
    if path.suffix.lower() == ".hdf5":  # Several readers claim HyperSpy's former suffix.
        with h5py.File(path, "r") as file:
            if "Experiments" not in file:
                raise Unsupported("it is an HDF5 file, but not one that HyperSpy saved")
        options["file_format"] = "HSPY"
    # HyperSpy takes a Path literally, and a string as a pattern.
    loaded = hs.load(path, lazy=lazy, **options)
    return loaded if isinstance(loaded, list) else [loaded]


def close(signals: list[Any]) -> None:
    """Close the HDF5 files of lazy signals. Windows can neither move nor delete an open one."""
    for signal in signals:
        for name, layer in getattr(getattr(signal.data, "dask", None), "layers", {}).items():
            source = layer.get(name) if name.startswith("original-") else None
            if isinstance(source, h5py.Dataset) and source:  # It is false once it is closed.
                source.file.close()


def check_chunks(folder: Path) -> None:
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


@contextmanager
def refusing(path: Path) -> Iterator[None]:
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
    except Unsupported as error:
        raise ValueError(f"{path} cannot be used: {error}.") from error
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
        warn(
            Code.READER_COMPLAINED(
                f"{path.name}: {record.getMessage()}", path.name, text=record.getMessage()
            )
        )
