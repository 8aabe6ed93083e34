"""Fit into a store, and tell whether a store that exists is of the same fit."""

import hashlib
import json
from dataclasses import replace
from pathlib import Path
from typing import Any

import dask.array as da
import numpy as np

from hyperspy_bethe._arrays import AnyArray
from hyperspy_bethe._chunks.compute import Run
from hyperspy_bethe._description.description import Description
from hyperspy_bethe._io.writing import ZSPY_DEPTH, Origin, check_length, check_target
from hyperspy_bethe._physics.cross_section import FORMER_SOURCE
from hyperspy_bethe._readout.store import DRAFT_DEPTH, fit_to_store, gather_in_store
from hyperspy_bethe._results import file
from hyperspy_bethe._solver.job import Job
from hyperspy_bethe._spec.discrepancy import Discrepancy
from hyperspy_bethe._spec.model_spec import digest_of
from hyperspy_bethe._spec.terms import Reference, checksum
from hyperspy_bethe._survey.fit_setup import FitSetup
from hyperspy_bethe._survey.survey import Whole


def store_path(store: file.FilePath, inputs: tuple[Origin, ...]) -> Path:
    path = Path(store).expanduser().absolute()
    if path.suffix != ".zspy":
        raise ValueError(f"store must be a path that ends in .zspy, not {path.name!r}.")
    # Each of several energy ranges has a store inside this one.
    check_length(path, len("/10.zspy") + DRAFT_DEPTH + ZSPY_DEPTH)
    # Whether a folder that exists may be resumed is for the store to say.
    check_target(path / "result" if path.is_dir() else path, False, inputs)
    return path


def stored_records(
    setup: FitSetup, job: Job, description: Description, path: Path, run: Run
) -> AnyArray:
    measurement = setup.measurement

    def write(records: da.Array, draft: Path) -> None:
        file.write(draft, records, description, measurement.spectra.axes)

    identities = _identity(setup, job), _identity_in_format_1(setup, job)
    fit_to_store(job, measurement.pixels, path, identities, write, run)
    return file.read(path, lazy=True)[0]


def stored_ranges(
    whole: Whole, jobs: list[Job], description: Description, path: Path, run: Run
) -> AnyArray:
    """Each part has a store of its own inside this one, which checks its data and resumes."""
    fits = list(zip((part.setup for part in whole.parts), jobs, strict=True))

    def fit() -> AnyArray:
        parts = [
            stored_records(part, job, part.description, path / f"{k + 1}.zspy", run)
            for k, (part, job) in enumerate(fits)
        ]
        return whole.combination.of(parts)

    def write(records: da.Array, draft: Path) -> None:
        file.write(draft, records, description, fits[0][0].measurement.spectra.axes)

    exposures = [own.exposure for own in whole.description.settings.ranges]
    gather_in_store(path, digest_of([[_identity(*own) for own in fits], exposures]), fit, write)
    return file.read(path, lazy=True)[0]


def _identity(setup: FitSetup, job: Job) -> str:
    """Of all that decides a block's records, apart from the block's own data."""
    settings = setup.description.settings
    noise = job.noise.gain, job.noise.correlation, job.noise.dark, float(np.mean(job.noise.offset))
    data = setup.measurement.spectra.shape, checksum(job.low_loss), settings.masked_pixels
    reported = settings.elements, settings.exposure_ratio, job.keep_hats
    # A discrepancy follows from the rest and the data, but its last digits differ between machines.
    spec = setup.assembly.spec
    given = replace(spec, terms=tuple(t for t in spec.terms if not isinstance(t, Discrepancy)))
    surveyed = checksum(np.nan_to_num(setup.description.mean.data[spec.fitted]))
    drift = setup.measurement.drift is not None
    calibrated = settings.calibration._edges_with_calibrated_shapes if settings.calibration else []
    return digest_of(
        [
            given.digest,
            settings.background,
            surveyed,
            noise,
            job.poisson,
            data,
            reported,
            drift,
            *calibrated,
        ]
    )


def _identity_in_format_1(setup: FitSetup, job: Job) -> str:
    """What version 0.1.0 wrote for the same fit, so that its stores resume."""
    plain = setup.description.settings.as_dict() | {"version": "0.1.0"}
    plain["GOS"] = plain["GOS"].replace(FORMER_SOURCE, "atomic")
    edges: Any = plain["edges"]
    for edge in edges.values():
        for later in ("position", "white_lines", "plasmon"):
            edge.pop(later, None)
    plain = dict(list(plain.items())[: list(plain).index("warnings") + 1])
    settings = json.loads(json.dumps(plain), parse_float=lambda x: f"{float(x):.6g}")
    shape = setup.measurement.spectra.shape
    identity = hashlib.sha256(repr((settings, shape, job.keep_hats)).encode())
    patterns = [term.pattern for term in setup.assembly.spec.of_kind(Reference)]
    for array in (job.design.fitted, job.low_loss, *patterns):
        identity.update(np.asarray(array, np.float32).tobytes())
    return identity.hexdigest()
