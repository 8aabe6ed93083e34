"""Tell whether a store that exists is of the same fit."""

from dataclasses import replace
from pathlib import Path

import numpy as np

from hyperspy_bethe._solver.job import Job
from hyperspy_bethe._spec.discrepancy import Discrepancy
from hyperspy_bethe._spec.model_spec import digest_of
from hyperspy_bethe._spec.terms import checksum
from hyperspy_bethe._survey.fit_setup import FitSetup

from .readout import Readout


def segment_identity(setup: FitSetup, job: Job) -> str:
    """Return a digest of all that decides a block's records, apart from the block's own data."""
    settings = setup.description.settings
    noise = job.noise.gain, job.noise.correlation, job.noise.dark, float(np.mean(job.noise.offset))
    data = setup.measurement.spectra.shape, checksum(job.low_loss), settings.masked_pixels
    reported = settings.elements, settings.exposure_ratio, job.keep_hats
    # A discrepancy follows from the rest and the data, but its last digits differ between machines.
    spec = setup.assembly.spec
    given = replace(spec, terms=tuple(t for t in spec.terms if not isinstance(t, Discrepancy)))
    surveyed = checksum(np.nan_to_num(setup.description.mean.data[spec.fitted]))
    drift = setup.measurement.drift is not None
    calibrated = (
        settings.options.calibration._edges_with_calibrated_shapes
        if settings.options.calibration
        else []
    )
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
            settings.options.denoise,
        ]
    )


def identity_of(readout: Readout) -> str:
    """Return the digest of the whole fit. That of a lone range is its segment's."""
    pairs = zip(readout.survey.fits, readout.jobs, strict=True)
    identities, ranges = (
        [segment_identity(*pair) for pair in pairs],
        readout.survey.description.settings.ranges,
    )
    return digest_of([identities, [own.exposure for own in ranges]]) if ranges else identities[0]


def segment_stores(store: Path, readout: Readout) -> list[Path]:
    """Return where each segment's blocks go. Several ranges have stores inside the result's."""
    if readout.survey.combination is None:
        return [store]
    return [store / f"{k + 1}.zspy" for k in range(len(readout.segments))]
