"""Tabulate the accuracy of three methods, on real spectra and on simulated compounds.

The environment variable HYPERSPY_BETHE_DATA names the folder of reference data.
"""

import argparse
import os
import warnings
from collections.abc import Iterable, Sequence
from dataclasses import dataclass
from pathlib import Path
from typing import Any

import numpy as np
from real import real_specimens
from simulated import GROUPS, HALVES, seeds, simulated_specimen
from specimen import Specimen

import hyperspy_bethe as hb

METHODS: dict[str, dict[str, Any]] = {
    "default": {},
    "paper's fit": {"background": "global"},
    "conventional": {"method": "conventional"},
}


@dataclass(frozen=True)
class Outcome:
    """A ratio and its systematic error, both over the true ratio. NaN stands for a refusal."""

    value: float = np.nan
    std: float = np.nan

    @property
    def refused(self) -> bool:
        return not np.isfinite(self.value)

    @property
    def error(self) -> float:
        return np.inf if self.refused else abs(self.value - 1)


Trial = tuple[Specimen, dict[str, Outcome]]


def measure(specimen: Specimen, method: str) -> Outcome:
    try:
        result = hb.quantify(
            specimen.core_loss,
            list(specimen.elements),
            show_progressbar=False,
            **specimen.options,
            **METHODS[method],
        )
    except ValueError:
        return Outcome()
    systematic = method == "default"
    ratio = result.average().ratio(specimen.numerator, specimen.denominator, systematic=systematic)
    value, std = (signal.data.item() / specimen.true_ratio for signal in (ratio.value, ratio.std))
    return Outcome(value, std if systematic else np.nan)


def try_all(specimens: Iterable[Specimen]) -> list[Trial]:
    return [(s, {method: measure(s, method) for method in METHODS}) for s in specimens]


def print_table(title: str, header: Sequence[str], rows: Iterable[Sequence[object]]) -> None:
    print(f"## {title}\n")
    for row in (header, ["---"] * len(header), *rows):
        print("| " + " | ".join(map(str, row)) + " |")
    print(flush=True)


def percent(share: float) -> str:
    return f"{100 * share:.1f} %" if np.isfinite(share) else "-"


def median_error(trials: Sequence[Trial], method: str) -> str:
    return percent(float(np.median([found[method].error for _, found in trials])))


def print_each(title: str, trials: Sequence[Trial]) -> None:
    rows = [
        [
            specimen.name,
            f"{specimen.numerator}/{specimen.denominator}",
            percent(specimen.formula_error),
            *("refused" if o.refused else f"{o.value:.3f}" for o in found.values()),
            percent(found["default"].std),
        ]
        for specimen, found in trials
    ]
    print_table(title, ["Specimen", "Ratio", "Formula's error", *METHODS, "Default's error"], rows)


def print_summary(title: str, trials: Sequence[Trial]) -> None:
    rows = []
    for method in METHODS:
        outcomes = [found[method] for _, found in trials]
        stated = [o.std for o in outcomes if not np.isnan(o.std)]
        covered = np.mean([not o.refused and o.error <= 2 * o.std for o in outcomes])
        rows.append(
            [
                method,
                median_error(trials, method),
                sum(o.error > 0.35 for o in outcomes),
                sum(o.refused for o in outcomes),
                percent(float(covered)) if stated else "-",
                percent(float(np.median(stated))) if stated else "-",
            ]
        )
    header = ["Method", "Median error", "Over 35 %", "Refused"]
    header += ["Within twice the stated error", "Median stated error"]
    print_table(f"{title}: {len(trials)} ratios", header, rows)


def print_by_condition(title: str, trials: Sequence[Trial]) -> None:
    groups: dict[tuple[str, str], list[Trial]] = {}
    for trial in trials:
        for condition in trial[0].faults.items():
            groups.setdefault(condition, []).append(trial)
    rows = [
        [*condition, len(group), *(median_error(group, method) for method in METHODS)]
        for condition, group in sorted(groups.items())
    ]
    print_table(title, ["Condition", "Value", "Specimens", *METHODS], rows)


def print_traces(specimens: Sequence[Specimen], half: str) -> None:
    found = []
    for specimen in specimens:
        names, options = list(specimen.elements), specimen.options
        result = hb.quantify(specimen.core_loss, names, show_progressbar=False, **options)
        trace = specimen.numerator
        signals = *result.atomic_percent(trace, systematic=True), result.upper_limit(trace)
        found.append([signal.data.item() / specimen.true_percent for signal in signals])
    values, errors, limits = np.transpose(found)
    header = [
        "Truth above the upper limit",
        "Median limit over truth",
        "Within twice the stated error",
    ]
    row = [
        f"{np.sum(limits < 1)}",
        f"{np.median(limits):.1f}",
        percent(float(np.mean(np.abs(values - 1) <= 2 * errors))),
    ]
    print_table(f"Simulated traces, {half} half: {len(found)} spectra", header, [row])


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument(
        "--half", choices=HALVES, default="reported", help="of the simulated compounds"
    )
    half = parser.parse_args().half
    if not os.environ.get("HYPERSPY_BETHE_DATA"):
        raise SystemExit("Set HYPERSPY_BETHE_DATA to the folder of reference data.")
    folder = Path(os.environ["HYPERSPY_BETHE_DATA"])
    warnings.simplefilter("ignore", UserWarning)
    real = try_all(real_specimens(folder))
    print_each("Real spectra, measured over true", real)
    print_summary("Real spectra", real)
    for group in (group for group in GROUPS if group != "traces"):
        simulated = try_all(simulated_specimen(seed, folder) for seed in seeds(group, half))
        print_summary(f"Simulated {group}, {half} half", simulated)
        if group == "compounds":
            print_by_condition("Simulated compounds, median error by condition", simulated)
    print_traces([simulated_specimen(seed, folder) for seed in seeds("traces", half)], half)


if __name__ == "__main__":
    main()
