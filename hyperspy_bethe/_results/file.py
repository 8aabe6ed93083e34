"""The result file: a HyperSpy stack of maps, with the rest in its metadata. See docs/files.md."""

import json
import os
import zlib
from contextlib import suppress
from dataclasses import asdict
from numbers import Integral
from pathlib import Path
from typing import Any

import dask.array as da
import numpy as np

from hyperspy_bethe._arrays import AnyArray
from hyperspy_bethe._chunks.arrays import is_lazy
from hyperspy_bethe._description.calibrated_shapes import CalibratedShapes
from hyperspy_bethe._description.curves import Curves
from hyperspy_bethe._description.description import Description
from hyperspy_bethe._description.settings import Settings
from hyperspy_bethe._diagnostics.earlier_releases import from_sentences, was_deconvolved
from hyperspy_bethe._diagnostics.record import Diagnostic
from hyperspy_bethe._io import rosetta
from hyperspy_bethe._io.hdf5_checks import check_chunks, check_heaps
from hyperspy_bethe._io.lazy import data_of
from hyperspy_bethe._io.refusals import Damaged, refusing
from hyperspy_bethe._io.saving import save_signal
from hyperspy_bethe._io.signals import as_stack
from hyperspy_bethe._io.stores import is_unfinished
from hyperspy_bethe._io.versions import FORMAT, check_format
from hyperspy_bethe._spec.records import covariance_index, record_type, switches, width_of
from hyperspy_bethe._spec.shared_errors import SharedErrors
from hyperspy_bethe._version import __version__

from .table import column_names, table_width, to_records, to_table

SUFFIXES = (".hspy", ".zspy")

_SINGLE_CURVES = ("energy", "data", "model", "sigma", "background")
_WIDTHS = ("loadings", "probes", "hat_lifts", "plain_probes")
_SWITCHES = ("shift", "lifts", "linear", "denoised")
_CURVE_GROUPS = ("edges", "fine_structure", "others")

FilePath = str | os.PathLike[str]
Contents = tuple[AnyArray, Description, list[dict[str, Any]]]


def write(
    path: Path, records: AnyArray, description: Description, axes: list[dict[str, Any]]
) -> None:
    """Save a result at `path`, replacing what is there. Lazy records are computed on the way."""
    settings, mean = description.settings, description.mean
    names = settings.quantities
    hats = settings.hat_counts if "hats" in records.dtype.names else {}
    columns = column_names(names, hats, records.dtype)
    # The errors follow from the covariance; they are there for whoever lacks this package.
    layer_names = [
        *columns[: len(names)],
        *(f"std {name}" for name in names),
        *columns[len(names) :],
    ]
    if is_lazy(records):
        chunks = ((len(layer_names),), *records.chunks)
        layers = records.map_blocks(
            _layers, new_axis=0, chunks=chunks, meta=np.empty((0,) * len(chunks))
        )
    else:
        layers = _layers(records)
    signal = as_stack(layers, axes, "Quantification")
    index = {
        "axes": axes,
        **_names(mean),
        **{name: width_of(records.dtype, name) for name in _WIDTHS},
        **switches(records.dtype),
        "shared": description.shared and description.shared.as_json(),
        "atomic": {name: values.size for name, values in description.atomic.items()},
        "firm": description.calibrated_shapes and description.calibrated_shapes.as_json(),
        "panels": [_names(panel) for panel in description.panels],
    }
    signal.metadata.add_dictionary(
        {
            "Bethe": {
                "format": FORMAT,
                "package_version": __version__,
                "settings": json.dumps(settings.as_dict()),
                "diagnostics": json.dumps([asdict(own) for own in settings.diagnostics]),
                "layers": json.dumps(layer_names),
                "index": json.dumps(index),
                "mean_fit": _rows(mean),
                **{f"panel_{k}": _rows(panel) for k, panel in enumerate(description.panels)},
                "atomic": np.concatenate([*description.atomic.values(), [0.0]]),
            }
        }
    )
    if path.suffix == ".hspy":  # A folder lists the checksums of its files.
        signal.metadata.Bethe.checksum = _checksum(layers, signal.metadata.Bethe)
    save_signal(signal, path)


def _checksum(layers: AnyArray, stored: Any) -> str:
    """Return a checksum of the maps and of the `Bethe` metadata, however they are chunked."""
    crc = 0
    for layer in layers:
        values = layer.compute(scheduler="synchronous") if is_lazy(layer) else layer
        crc = zlib.crc32(np.ascontiguousarray(values, float).data, crc)
    for key, value in sorted(stored.as_dictionary().items()):
        if key != "checksum":
            content = value.encode() if isinstance(value, str) else np.array(value, float).tobytes()
            crc = zlib.crc32(content, crc)
    return f"{crc:08x}"


def _names(curves: Curves) -> dict[str, Any]:
    """Return the names and windows that `_curves` needs to undo `_rows`."""
    named = {group: list(getattr(curves, group)) for group in _CURVE_GROUPS}
    return {"curves": named, "windows": curves.windows}


def _rows(curves: Curves) -> AnyArray:
    """Stack a fit's curves as the rows of one array."""
    rows = [getattr(curves, name) for name in _SINGLE_CURVES]
    return np.array(
        rows + [row for group in _CURVE_GROUPS for row in getattr(curves, group).values()]
    )


def _curves(stored: AnyArray, names: dict[str, Any]) -> Curves:
    """Rebuild a fit's curves from their stored rows and names."""
    rows = list(np.asarray(stored))
    single = {name: rows.pop(0) for name in _SINGLE_CURVES}
    named: dict[str, Any] = {
        group: {name: rows.pop(0) for name in names["curves"][group]} for group in _CURVE_GROUPS
    }
    windows = {name: tuple(window) for name, window in names["windows"].items()}
    return Curves(**single, **named, windows=windows)


def _layers(records: AnyArray) -> AnyArray:
    """Return the stack of maps: the abundances, their standard errors, then the other fields."""
    table, count = to_table(records), records.dtype["values"].shape[0]
    errors = np.sqrt(records["covariance"][..., [covariance_index(k, k) for k in range(count)]])
    return np.moveaxis(
        np.concatenate([table[..., :count], errors, table[..., count:]], axis=-1), -1, 0
    )


def is_result(path: Path) -> bool:
    """Return whether `path` is a saved result. One that cannot be read is not."""
    with suppress(Exception):  # Whoever reads the file next says what is wrong with it.
        if path.suffix.lower() in SUFFIXES and path.exists():
            return _is_ours(_signals(path, lazy=path.is_dir()))
    return False


def read(path: Path, lazy: bool) -> Contents:
    """Return the records, description and navigation axes of a saved result.

    Raises ValueError if the file is foreign, damaged or an unfinished fit.
    """
    if not path.exists():
        raise FileNotFoundError(f"There is no file {path}.")
    if is_unfinished(path):
        raise ValueError(
            f"{path} is an unfinished fit, not a result. Repeat the same call to resume it."
        )
    foreign = (
        f"{path} is not a result of hyperspy_bethe, or has lost its metadata. Open spectra with "
        "hyperspy_bethe.read."
    )
    if path.suffix.lower() not in SUFFIXES:
        raise ValueError(foreign)
    if not _is_ours(signals := _signals(path, lazy)):
        raise ValueError(foreign)
    layers, stored = data_of(signals[0]), signals[0].metadata.Bethe
    if isinstance(stored.format, Integral):
        check_format(stored.format, str(path))
    try:
        if stored.has_item("checksum") and stored.checksum != _checksum(layers, stored):
            raise ValueError("it no longer has the checksum that it was saved with")
        return _contents(layers, stored)
    except Damaged:
        raise
    except (AttributeError, LookupError, OSError, TypeError, ValueError) as error:
        raise ValueError(
            f"{path} is a result that has been damaged or edited ({error})."
        ) from error


def _signals(path: Path, lazy: bool) -> list[Any]:
    with refusing(path):
        if path.suffix.lower() == ".hspy":
            check_chunks(path)
            check_heaps(path)
        return rosetta.load(path.absolute(), lazy)


def _is_ours(signals: list[Any]) -> bool:
    return len(signals) == 1 and signals[0].metadata.has_item("Bethe.format")


def _contents(layers: AnyArray, stored: Any) -> Contents:
    """Rebuild a result's parts from its stack of maps and its `Bethe` metadata."""
    settings, index = _settings(stored), json.loads(stored.index)
    count = len(settings.quantities)
    optional = {name: index.get(name, 0) for name in (*_WIDTHS, *_SWITCHES)}
    dtype, shared = record_type(count, **optional), index.get("shared")
    if len(layers) > count + table_width(dtype):
        dtype = record_type(count, sum(settings.hat_counts.values()), **optional)
    shape = tuple(axis.get("size") or len(axis["axis"]) for axis in index["axes"]) or (1,)
    if layers.shape != (count + table_width(dtype), *shape):
        raise ValueError("its maps do not match its settings")

    def records_of(block: AnyArray) -> AnyArray:
        return to_records(
            np.moveaxis(np.delete(block, np.s_[count : 2 * count], axis=0), 0, -1), dtype
        )

    if is_lazy(layers):
        meta = np.empty((0,) * len(shape), dtype)
        records = da.map_blocks(
            records_of, layers.rechunk({0: -1}), drop_axis=0, dtype=dtype, meta=meta
        )
    else:
        records = records_of(layers)
    mean = _curves(stored.mean_fit, index)
    panels = [_curves(stored[f"panel_{k}"], own) for k, own in enumerate(index.get("panels", ()))]
    parts = np.split(
        np.asarray(stored.atomic), np.cumsum(list(index["atomic"].values()), dtype=int)
    )
    atomic = dict(zip(index["atomic"], parts, strict=False))
    calibrated_shapes = index.get("firm") and CalibratedShapes.from_json(index["firm"])
    errors = shared and SharedErrors.from_json(shared)
    description = Description(settings, atomic, mean, errors, tuple(panels), calibrated_shapes)
    return records, description, index["axes"]


def _settings(stored: Any) -> Settings:
    """Read the stored settings. Formats before 3 have sentences in place of diagnostics."""
    plain = json.loads(stored.settings)
    if stored.format >= 3:
        diagnostics = tuple(Diagnostic(**own) for own in json.loads(stored.diagnostics))
        return Settings.from_dict(plain, diagnostics)
    diagnostics = from_sentences(plain["notes"], plain["warnings"])
    return Settings.from_dict(plain | {"deconvolved": was_deconvolved(diagnostics)}, diagnostics)
