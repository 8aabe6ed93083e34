"""Add an element at its detection limit to real and simulated spectra, and count how often it shows.

The environment variable HYPERSPY_BETHE_DATA names the folder of reference data.
"""

import argparse
import os
import warnings
from collections.abc import Iterable, Iterator
from dataclasses import replace
from pathlib import Path

import numpy as np
from edges import KINDS, major_onsets
from identification import with_trace
from real import real_specimens
from simulated import HALVES, seeds, simulated_specimen
from specimen import Specimen

import hyperspy_bethe as hb

#: An element is added at least this many eV past the start of the fit, and that many before its end.
MARGINS = 40, 70


def trials(
    specimens: Iterable[Specimen], folder: Path, each: int
) -> Iterator[tuple[float, bool, bool]]:
    """For `each` elements in every specimen: the limit, and whether it is found with and without."""
    rng = np.random.default_rng(0)
    for own in {specimen.name: specimen for specimen in specimens}.values():
        lows = {"low_loss": own.options["low_loss"].mean()} if "low_loss" in own.options else {}
        own = replace(own, core_loss=own.core_loss.mean(), options=own.options | lows)
        host = hb.quantify(own.core_loss, own.elements, **own.options, show_progressbar=False)
        if host.settings["low_loss"] == "from the signal":
            continue
        first, last = np.add(host.settings["energy_range"], [MARGINS[0], -MARGINS[1]])
        inside = [
            edge
            for edge in KINDS
            if first < min(major_onsets(edge).values()) < last
            and edge.split("_")[0] not in host.elements
        ]
        for edge in map(str, rng.permutation(inside)[:each]):
            try:
                limit = host.average().detection_limit(edge).data.item()
                doped = with_trace(own, edge, folder, limit / 100)
                found = [shows(signal, own, edge) for signal in (doped, own.core_loss)]
            except ValueError as error:
                print(f"  {own.name}, {edge}: {error}")
                continue
            print(f"  {own.name}, {edge}: {limit:.2g} at. %, {found}", flush=True)
            yield limit, found[0][0] > 2 * found[0][1], found[1][0] > 2 * found[1][1]


def shows(signal, own: Specimen, edge: str):
    result = hb.quantify(signal, [*own.elements, edge], **own.options, show_progressbar=False)
    mean = result.average()
    value, error = (s.data.item() for s in mean.atomic_percent(edge, systematic=True))
    return (
        round(value, 3),
        round(error, 3),
        round(mean.atomic_percent(edge).std.data.item(), 3),
        edge.split("_")[0] in result.settings["unseen"],
    )


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--half", choices=HALVES, default="reported")
    half, folder = parser.parse_args().half, Path(os.environ["HYPERSPY_BETHE_DATA"])
    warnings.simplefilter("ignore")
    groups = {
        "Simulated": ((simulated_specimen(s, folder) for s in seeds("compounds", half)[:25]), 1),
        "Real": (real_specimens(folder), 1),
    }
    for name, (specimens, each) in groups.items():
        limits, found, false = np.transpose(list(trials(specimens, folder, each)))
        print(
            f"{name}: found in {found.sum():.0f} of {found.size}, and in {false.sum():.0f} without "
            f"it; the median limit is {np.median(limits):.2g} at. %"
        )


if __name__ == "__main__":
    main()
