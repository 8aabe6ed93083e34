"""What the checks of the input cost, and what following drift does."""

from contextlib import ExitStack
from functools import partial
from unittest import mock

import numpy as np
from speed import QUICK_ROUNDS, seconds
from workloads import LOW_LOSSES, WORKLOADS, sample, shape_for

import hyperspy_bethe as hb


def unchecked(core, **options):
    """With no screen of pixels, no correction of the low loss and no search for drift."""
    skipped = {
        "_detector.soundness.learn_screen": lambda *_, **__: None,
        "_detector.low_loss.sources.find_correction": lambda sample, start, diagnostics: start,
        "_survey.fit_setup._usual_chisq": lambda job, _: job.usual_chisq,
        "_survey.describing._input_warnings": lambda *_: [],
        "_survey.describing._exposure_warnings": lambda *_: [],
    }
    with ExitStack() as patched:
        for name, stand_in in skipped.items():
            patched.enter_context(mock.patch(f"hyperspy_bethe.{name}", stand_in))
        hb.quantify(core, follow_drift=False, **options)


def drifted(core):
    """By 6 eV to either side, from the first row to the last."""
    core = core.deepcopy()
    for row, shift in zip(core.data, np.rint(np.linspace(-6, 6, len(core.data))), strict=True):
        channels = np.arange(row.shape[-1])
        row[:] = row[:, (channels - int(shift)).clip(0, channels[-1])]
    return core


def run():
    print("| Hats | Low loss | With checks over without | With drift over without |")
    print("|---|---|---|---|")
    times = []
    for low_loss in LOW_LOSSES:
        for workload in WORKLOADS:
            core, low = sample(shape_for(low_loss), low_loss)
            options, moved = {"low_loss": low, **workload.options}, drifted(core)
            if np.ptp(hb.quantify(moved, **options).energy_shift.data) < 11:
                raise SystemExit("The drift was not followed.")
            calls = [(unchecked, core), (hb.quantify, core), (hb.quantify, moved)]
            rounds = [
                [seconds(partial(*call, **options)) for call in calls] for _ in range(QUICK_ROUNDS)
            ]
            times.append(np.min(rounds, axis=0))
            print_row(workload.name, low_loss, *times[-1])
    print_row("All", "", *np.sum(times, axis=0))


def print_row(hats, low_loss, bare, checked, followed):
    print(f"| {hats} | {low_loss} | {checked / bare:.2f} | {followed / checked:.2f} |", flush=True)
