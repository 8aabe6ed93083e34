"""Fit into a store. The read-out fills it, and the results stage writes the finished file."""

from collections.abc import Callable
from dataclasses import replace
from pathlib import Path

import dask.array as da

from hyperspy_bethe._arrays import AnyArray
from hyperspy_bethe._chunks.compute import Run
from hyperspy_bethe._data.options import Options
from hyperspy_bethe._description.description import Description
from hyperspy_bethe._diagnostics.codes import Code
from hyperspy_bethe._diagnostics.record import warn
from hyperspy_bethe._io.stores import is_damaged, is_unfinished
from hyperspy_bethe._io.writing import ZSPY_DEPTH, Origin, check_length, check_target
from hyperspy_bethe._readout.combining import combined
from hyperspy_bethe._readout.identity import identity_of, segment_identity, segment_stores
from hyperspy_bethe._readout.readout import Readout, blocks_of
from hyperspy_bethe._readout.store import DRAFT_DEPTH, fit_to_store, gather_in_store
from hyperspy_bethe._results import file
from hyperspy_bethe._results.refits import with_calibrated_shapes
from hyperspy_bethe._results.result import Result

from .earlier_stores import finished_store, is_of_earlier_release, restart


def store_path(store: file.FilePath, inputs: tuple[Origin, ...]) -> Path:
    """Check the argument `store`, and return it as an absolute path."""
    path = Path(store).expanduser().absolute()
    if path.suffix != ".zspy":
        raise ValueError(f"store must be a path that ends in .zspy, not {path.name!r}.")
    # Each of several energy ranges has a store inside this one.
    check_length(path, len("/10.zspy") + DRAFT_DEPTH + ZSPY_DEPTH)
    # Whether a folder that exists may be resumed is for the store to say.
    check_target(path / "result" if path.is_dir() else path, False, inputs)
    return path


def stored_result(
    readout: Readout, options: Options, path: Path, inputs: tuple[Origin, ...], run: Run
) -> Result:
    """Fit what the store lacks, and return its result, whose maps stay on disk."""
    description, inputs = readout.survey.description, (*inputs, path)
    if is_of_earlier_release(path):
        if not is_unfinished(path):
            records, description, axes = finished_store(path, readout, options, run)
            warn(*description.settings.diagnostics)
            return Result(records, description, axes, None, inputs, run)
        restarted = restart(path, readout, run)
        description = replace(
            description, settings=description.settings.with_diagnostics(restarted)
        )
    elif is_damaged(path):
        repaired = Code.STORE_REPAIRED(
            f"The result in {path.name} was no longer whole, and was made again.", path.name
        )
        description = replace(description, settings=description.settings.with_diagnostics(repaired))
    warn(*description.settings.diagnostics)
    description = with_calibrated_shapes(description, readout)

    def writer(own: Description) -> Callable[[da.Array, Path], None]:
        return lambda records, draft: file.write(draft, records, own, readout.axes)

    def fit() -> AnyArray:
        parts = []
        folders = segment_stores(path, readout)
        for own, job, folder in zip(readout.segments, readout.jobs, folders, strict=True):
            write = writer(description if folder == path else own.setup.description)
            blocks = blocks_of(own.setup, job, own.pixels, run.num_workers)
            fit_to_store(blocks, folder, segment_identity(own.setup, job), write, run)
            parts.append(file.read(folder, lazy=True)[0])
        return combined(readout.survey.combination, parts)

    if segment_stores(path, readout) == [path]:
        records = fit()
    else:
        gather_in_store(path, identity_of(readout), fit, writer(description))
        records = file.read(path, lazy=True)[0]
    return Result(records, description, readout.axes, readout, inputs, run)
