"""A tiny fit that calls every entry point with every type that it takes, and so compiles them."""

from dataclasses import replace

import numpy as np

from hyperspy_bethe._data.pixels import Pixels
from hyperspy_bethe._detector.spikes.repair import CLEAR, repairs_for
from hyperspy_bethe._spec.design import Columns, Design, Hats

from .block import fit_block
from .weighting import rough_job

_CHANNELS = 64


def rehearse() -> None:
    n = _CHANNELS
    energy = np.arange(100, 100 + n, dtype=float)
    design = Design(
        energy=energy,
        fitted=np.ones(n, bool),
        names=("level",),
        free=Columns(np.ones((1, n)), np.zeros((1, n))),
        fixed=Columns(np.zeros((0, n)), np.zeros((0, n))),
        hats=(Hats(8, 2, 4, None),),
        hat_height=1.0,
        zero=0,
        rows=np.ones((1, 1)),
        limits=np.zeros(1),
        fixed_rows=np.zeros((1, 0)),
        narrowing=np.ones(1, bool),
    )
    counts = 1000.0 + np.cos(energy)[None]
    counts[0, n // 2] = 0  # Something to repair.
    job = rough_job(design, Pixels(counts), np.ones(1), np.zeros(0), None, 0.0)
    job = replace(job, repairs=repairs_for(np.full(n, CLEAR), np.zeros(n, bool), None, 1.0))
    for precision in (np.float32, np.float64):
        fit_block(job, Pixels(counts.astype(precision)))
