"""Time per pixel, ours and the peers', on the same data."""

import gc
import time
from functools import partial

import numpy as np
import peers
from threadpoolctl import threadpool_limits
from workloads import DEFAULT, WORKLOADS, sample, shape_for

import hyperspy_bethe as hb
from hyperspy_bethe._survey.search import presence

#: Our mean abundances and pyEELSMODEL's may differ by this many of one pixel's standard errors.
#: Its weights are one power law, so single pixels differ by about as much.
AGREEMENT = 0.5
ROUNDS, QUICK_ROUNDS = 4, 2


def seconds(function, threads=None):
    presence._verdicts.clear()  # A user's map has not been searched for elements before.
    gc.collect()  # A HyperSpy model refers to itself, and an earlier one holds gigabytes.
    with threadpool_limits(threads):
        start = time.perf_counter()
        function()
        return time.perf_counter() - start


def compare(workload, low_loss, with_exspy, quick):
    shape = shape_for(low_loss)
    core, low = sample(shape, low_loss)
    options, pixels = {"low_loss": low, **workload.options}, np.prod(shape)
    result = hb.quantify(core, **options)

    def part(index):
        return core.inav[index], low.inav[index] if low_loss == "per pixel" else low

    def in_full(function):
        return np.nan if quick else seconds(function) / pixels

    fit, intensities = peers.pyeelsmodel(*part(np.s_[:4, :4]), result.settings)
    # Taking turns spreads a busy spell of the machine over all of them.
    rounds = [
        [
            seconds(lambda: hb.quantify(core, **options)) / pixels,
            in_full(lambda: hb.quantify(core, num_workers=1, **options)),
            # A new model each time, since one that is fitted again skips its calibration.
            seconds(core.create_model(**options).multifit) / pixels,
            in_full(partial(core.create_model(**options).multifit, keep_fine_structure=False)),
            min(seconds(fit, 1), seconds(fit, 2)) / 16,
            seconds(lambda: [own.data.sum() for own in (core, low) if own is not None]) / pixels,
        ]
        for _ in range(QUICK_ROUNDS if quick else ROUNDS)
    ]
    ours, alone, multifit, lean, theirs, summing = np.min(rounds, axis=0)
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
        f"| {workload.name} | {unknowns} | {low_loss} | {ours * 1e6:.1f} | {theirs * 1e3:.3g} "
        f"| {theirs / ours:.0f} | {ours / summing:.0f} | {exspy / ours:.0e} | {alone / ours:.2f} "
        f"| {multifit / ours:.2f}, {lean / ours:.2f} | {difference:.2f} |",
        flush=True,
    )
    # The default fit is another estimator than the peer's, which only has the same hats.
    return difference < AGREEMENT or workload == DEFAULT


def run(with_exspy, quick, low_losses):
    print(
        "| Settings | Unknowns | Low loss | Ours (µs) | pyEELSMODEL (ms) | Times pyEELSMODEL | "
        "Over a NumPy sum | Times eXSpy | All workers over one | "
        "multifit, with and without coefficients, over quantify | "
        "Difference (σ) |\n" + "|---" * 11 + "|"
    )
    agreed = [compare(w, low_loss, with_exspy, quick) for low_loss in low_losses for w in WORKLOADS]
    sample.cache_clear()
    if not all(agreed):
        raise SystemExit("The abundances disagree with pyEELSMODEL's.")
