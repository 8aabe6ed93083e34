"""The fit of a block of pixels on one core, without the set-up. This is what to profile."""

from unittest import mock

import numpy as np
from speed import seconds
from workloads import LOW_LOSSES, WORKLOADS, simulated

import hyperspy_bethe as hb
from hyperspy_bethe._readout.map_fit import fit_map
from hyperspy_bethe._solver.block import fit_block

ROUNDS = 8


def microseconds(core, low, workload):
    with mock.patch("hyperspy_bethe._readout.readout.fit_map", wraps=fit_map) as fitted:
        hb.quantify(core, low_loss=low, keep_fine_structure=False, **workload.options)
    job, pixels = fitted.call_args.args
    least = min(seconds(lambda: fit_block(job, pixels), 1) for _ in range(ROUNDS))
    return 1e6 * least / np.prod(pixels.counts.shape[:-1])


def run():
    cases = {k: simulated((16, 16) if k == "per pixel" else (64, 64), k) for k in LOW_LOSSES}
    print("| Low loss |", *(f"{w.name} (µs) |" for w in WORKLOADS))
    print("|---" * (1 + len(WORKLOADS)) + "|")
    for name, signals in cases.items():
        print(f"| {name} |", *(f"{microseconds(*signals, w):.1f} |" for w in WORKLOADS), flush=True)
