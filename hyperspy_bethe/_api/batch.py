"""Quantify many files alike, into one table."""

import glob
import inspect
import os
import warnings
from collections.abc import Iterable, Sequence
from pathlib import Path
from typing import Any, NamedTuple

import numpy as np
from tqdm.auto import tqdm

from hyperspy_bethe._chunks.compute import checked_run
from hyperspy_bethe._diagnostics.record import BetheWarning
from hyperspy_bethe._io.pairing import LowLossFiles
from hyperspy_bethe._io.recording import read
from hyperspy_bethe._io.writing import check_target
from hyperspy_bethe._results.export import write_rows
from hyperspy_bethe._results.file import FilePath
from hyperspy_bethe._results.result import Result

from .quantify import options_of, quantify

#: The keys that every row has, before and after its numbers.
_FIRST, _LAST = ("file", "low_loss"), ("warnings", "error")
_FOR_READING = {*inspect.signature(read).parameters} - {"filename", "low_loss"}
_FOR_FITTING = {*inspect.signature(quantify).parameters} - {"signal", "store"}


class _Item(NamedTuple):
    """A file, what may be its low loss, and where its outputs go, by `Result`'s method."""

    path: Path
    low_losses: list[Any]
    outputs: dict[str, Path]


def batch(
    paths: FilePath | Iterable[FilePath],
    elements: Any = None,
    *,
    low_loss: Any = None,
    csv: FilePath | None = None,
    results: FilePath | None = None,
    reports: FilePath | None = None,
    overwrite: bool = False,
    show_progressbar: bool | None = None,
    **options: Any,
) -> list[dict[str, Any]]:
    """Fit each file on its own, and return a row for each with the mean of its pixels.

    A row is as in :meth:`Result.table`, with the keys ``file``, ``low_loss``, ``warnings`` and
    ``error`` as well. A file that cannot be fitted stops nothing: its ``error`` says why, and its
    numbers are NaN.

    Parameters
    ----------
    paths
        The files, or a pattern such as ``"spectra/*.dm4"``.
    elements, **options
        As in :func:`quantify` and :func:`read`, but for `store`.
    low_loss
        One file or signal for all, a list with one for each, or False for none. By default each
        file's own, or else the file beside it whose name says so, as ``a_low_loss.dm4`` or
        ``a LL.dm4`` does for ``a.dm4`` or ``a_core.dm4``. That file then gets no row.
    csv
        A file to write the table to.
    results, reports
        Folders in which to save each result, and each report.
    overwrite
        Whether to replace outputs that exist. Otherwise they are refused before the first fit.
    show_progressbar
        By default HyperSpy's preference.
    """
    shown = checked_run(show_progressbar, options.get("num_workers")).show_progressbar
    if unknown := sorted({*options} - _FOR_READING - _FOR_FITTING):
        raise TypeError(f"batch takes no argument {', '.join(unknown)}.")
    options_of(options)
    items = _items(_files(paths), low_loss, {"save": results, "to_html": reports})
    inputs = [
        own for item in items for own in (item.path, *item.low_losses) if isinstance(own, Path)
    ]
    targets = [path for item in items for path in item.outputs.values()]
    for folder in {path.parent for path in targets}:
        folder.mkdir(parents=True, exist_ok=True)
    for path in [*targets, *([Path(csv).expanduser()] if csv else [])]:
        # Only a file that exists can be an input, and there may be thousands of those.
        check_target(path, overwrite, inputs if path.exists() else ())
    rows = [
        _row(item, elements, options, overwrite)
        for item in tqdm(items, unit=" files", disable=not shown)
    ]
    numbers = [key for row in rows for key in row if key not in (*_FIRST, *_LAST)]
    keys = [*_FIRST, *dict.fromkeys(numbers), *_LAST]
    rows = [{key: row.get(key, np.nan) for key in keys} for row in rows]
    if csv:
        values = [row.values() for row in rows]
        write_rows(Path(csv), keys, values, overwrite, inputs, str(rows).isascii())
    return rows


def _files(paths: FilePath | Iterable[FilePath]) -> list[Path]:
    """Return the files, with each pattern replaced by those that it matches."""
    found: list[Path] = []
    for given in [paths] if isinstance(paths, str | os.PathLike) else paths:
        if not isinstance(given, str | os.PathLike):
            raise TypeError(f"batch takes the names of files, not {type(given).__name__}.")
        name = os.path.expanduser(given)
        matches = [] if os.path.exists(name) else sorted(glob.glob(name))
        found += map(Path, matches or [name])
    if not found:
        raise ValueError("There are no files to fit.")
    return found


def _items(files: list[Path], low_loss: Any, folders: dict[str, FilePath | None]) -> list[_Item]:
    if isinstance(low_loss, list | tuple) and len(low_loss) not in (1, len(files)):
        raise ValueError(f"There are {len(files)} files, so low_loss must list one, or that many.")
    given: Sequence[Any] = low_loss if isinstance(low_loss, list | tuple) else [low_loss]
    beside = LowLossFiles()
    lows = [
        beside.of(path) if own is None else [Path(own) if isinstance(own, str) else own]
        for path, own in zip(files, [*given] * (len(files) // len(given)), strict=True)
    ]
    partners = {own.absolute() for each in lows for own in each if isinstance(own, Path)}
    items, taken = [], set()
    for path, own in zip(files, lows, strict=True):
        if path.absolute() in partners and len(files) > 1:
            continue
        stem, k = path.stem, 1
        while stem.lower() in taken:
            stem = f"{path.stem}-{(k := k + 1)}"
        taken.add(stem.lower())
        outputs = {
            method: Path(folder).expanduser() / f"{stem}.{'hspy' if method == 'save' else 'html'}"
            for method, folder in folders.items()
            if folder
        }
        items.append(_Item(path, own, outputs))
    return items


def _row(item: _Item, elements: Any, options: dict[str, Any], overwrite: bool) -> dict[str, Any]:
    row: dict[str, Any] = {"file": str(item.path), "low_loss": "", "error": ""}
    with warnings.catch_warnings(record=True) as caught:
        warnings.simplefilter("always", BetheWarning)
        try:
            result, row["low_loss"] = _fitted(item, elements, options)
            (numbers,) = result.average().table()
            row |= {key: value for key, value in numbers.items() if key not in ("status", "flags")}
            row["pixels"] = int(np.sum(result.status.data == 0))
            for method, path in item.outputs.items():
                getattr(result, method)(path, overwrite)
        except Exception as error:  # Whatever is wrong with one file, the others are still wanted.
            kind = "" if isinstance(error, ValueError | OSError) else f"{type(error).__name__}: "
            row["error"] = kind + " ".join(str(error).split())
    said = (str(own.message) for own in caught if issubclass(own.category, BetheWarning))
    return row | {"warnings": " ".join(dict.fromkeys(said))}


def _fitted(item: _Item, elements: Any, options: dict[str, Any]) -> tuple[Result, str]:
    """Return a file's result, and where its low loss came from."""
    if {*"*?"} & {*item.path.name} and not item.path.exists():
        raise ValueError("No file matches this pattern.")
    if len(item.low_losses) > 1:
        names = " or ".join(own.name for own in item.low_losses)
        raise ValueError(f"Its low loss could be {names}. Name it, with low_loss.")
    (low_loss,) = item.low_losses or [True]
    is_signal = not isinstance(low_loss, os.PathLike | bool)
    reading = {name: value for name, value in options.items() if name in _FOR_READING}
    fitting = {name: value for name, value in options.items() if name not in _FOR_READING}
    recording = read(item.path, False if is_signal else low_loss, **reading)
    given = low_loss if is_signal else None
    result = quantify(recording, elements, low_loss=given, show_progressbar=False, **fitting)
    if result._settings.low_loss == "none":
        return result.compute(), "none"
    return result.compute(), "given" if is_signal else str(
        item.path if low_loss is True else low_loss
    )
