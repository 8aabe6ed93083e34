"""What the checks of the input cost, and what following drift does."""

from functools import partial
from unittest import mock

import numpy as np
from speed import ROUNDS, seconds
from workloads import LOW_LOSSES, WORKLOADS, sample, shape_for

import hyperspy_bethe as hb
from hyperspy_bethe._data.options import options_from


def unchecked(core, **options):
    """As a store of version 0.1 is finished: with the data as they were recorded."""

    def as_recorded(arguments):
        return options_from(arguments | {"as_recorded": True})

    with mock.patch("hyperspy_bethe._api.quantify.options_from", as_recorded):
        hb.quantify(core, **options)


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
            core, low = sample(shape_for(workload, low_loss), low_loss)
            options, moved = {"low_loss": low, **workload.options}, drifted(core)
            if np.ptp(hb.quantify(moved, **options).energy_shift.data) < 11:
                raise SystemExit("The drift was not followed.")
            calls = [(unchecked, core), (hb.quantify, core), (hb.quantify, moved)]
            rounds = [[seconds(partial(*call, **options)) for call in calls] for _ in range(ROUNDS)]
            times.append(np.min(rounds, axis=0))
            print_row(workload.name, low_loss, *times[-1])
    print_row("All", "", *np.sum(times, axis=0))


def print_row(hats, low_loss, bare, checked, followed):
    print(f"| {hats} | {low_loss} | {checked / bare:.2f} | {followed / checked:.2f} |", flush=True)
