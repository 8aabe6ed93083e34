"""Time per pixel, ours and the peers', on the same data."""

import time
from functools import partial

import numpy as np
import peers
from threadpoolctl import threadpool_limits
from workloads import LOW_LOSSES, WORKLOADS, shape_for, simulated

import hyperspy_bethe as hb

#: Our mean abundances and pyEELSMODEL's may differ by this many of one pixel's standard errors.
#: Its weights are one power law, so single pixels differ by about as much.
AGREEMENT = 0.5
ROUNDS = 4


def seconds(function, threads=None):
    with threadpool_limits(threads):
        start = time.perf_counter()
        function()
        return time.perf_counter() - start


def compare(workload, low_loss, with_exspy):
    shape = shape_for(workload, low_loss)
    core, low = simulated(shape, low_loss)
    options, pixels = {"low_loss": low, **workload.options}, np.prod(shape)
    result = hb.quantify(core, **options)

    def part(index):
        return core.inav[index], low.inav[index] if low_loss == "per pixel" else low

    fit, intensities = peers.pyeelsmodel(*part(np.s_[:4, :4]), result.settings)
    # Taking turns spreads a busy spell of the machine over all of them.
    rounds = [
        [
            seconds(lambda: hb.quantify(core, **options)) / pixels,
            seconds(lambda: hb.quantify(core, num_workers=1, **options)) / pixels,
            # A new model each time, since one that is fitted again skips its calibration.
            seconds(core.create_model(**options).multifit) / pixels,
            seconds(partial(core.create_model(**options).multifit, keep_fine_structure=False))
            / pixels,
            min(seconds(fit, 1), seconds(fit, 2)) / 16,
        ]
        for _ in range(ROUNDS)
    ]
    ours, alone, multifit, lean, theirs = np.min(rounds, axis=0)
    differences = []
    for element, values in intensities().items():
        estimate = result.abundance(element)
        differences.append(
            np.mean((values - estimate.value.data[:4, :4]) / estimate.std.data[:4, :4])
        )
    difference = np.max(np.abs(differences))
    exspy = seconds(peers.exspy(*part(np.s_[:1, :1]), result.settings)) if with_exspy else np.nan

    unknowns = 7 + sum(edge["hats"] for edge in result.settings["edges"].values())
    print(
        f"| {unknowns} | {low_loss} | {ours * 1e6:.1f} | {theirs * 1e3:.3g} | {theirs / ours:.0f} "
        f"| {exspy / ours:.0e} | {alone / ours:.2f} | {multifit / ours:.2f}, {lean / ours:.2f} | "
        f"{difference:.2f} |",
        flush=True,
    )
    return difference < AGREEMENT


def run(with_exspy):
    print(
        "| Unknowns | Low loss | Ours (µs) | pyEELSMODEL (ms) | Times pyEELSMODEL | Times eXSpy | "
        "All workers over one | multifit, with and without coefficients, over quantify | "
        "Difference (σ) |\n" + "|---" * 9 + "|"
    )
    agreed = [compare(w, low_loss, with_exspy) for low_loss in LOW_LOSSES for w in WORKLOADS]
    if not all(agreed):
        raise SystemExit("The abundances disagree with pyEELSMODEL's.")
