"""Add elements at their detection limits to real and simulated spectra, and count those found.

The environment variable HYPERSPY_BETHE_DATA names the folder of reference data.
"""

import argparse
import os
import warnings
from collections.abc import Iterable, Iterator
from dataclasses import replace
from pathlib import Path
from typing import Any

import numpy as np
from edges import KINDS, major_onsets
from identification import with_trace
from real import real_specimens
from simulated import HALVES, seeds, simulated_specimen
from specimen import Specimen

import hyperspy_bethe as hb

#: An element is added at least this many eV past the fit's start, and that many before its end.
MARGINS = 40, 70


def trials(specimens: Iterable[Specimen], folder: Path, each: int) -> Iterator[tuple[Any, ...]]:
    """For `each` elements in every specimen: the limit, whether it is found with the element and
    without, and whether `identify` lists it.
    """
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
            limit = host.average().detection_limit(edge).data.item()
            doped = with_trace(own, edge, folder, limit / 100)
            listed = hb.identify(doped, **own.options, show_progressbar=False).elements
            found = [is_found(signal, own, edge) for signal in (doped, own.core_loss)]
            yield limit, *found, edge.split("_")[0] in listed


def is_found(signal: Any, own: Specimen, edge: str) -> bool:
    """Whether the element, once it is named, comes out at over twice its whole error."""
    result = hb.quantify(signal, [*own.elements, edge], **own.options, show_progressbar=False)
    value, error = result.atomic_percent(edge, systematic=True)
    return value.data.item() > 2 * error.data.item()


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--half", choices=HALVES, default="reported")
    half, folder = parser.parse_args().half, Path(os.environ["HYPERSPY_BETHE_DATA"])
    warnings.simplefilter("ignore")
    groups = {
        "Simulated": ((simulated_specimen(s, folder) for s in seeds("compounds", half)[30:60]), 1),
        "Real": (real_specimens(folder), 2),
    }
    for name, (specimens, each) in groups.items():
        limits, found, false, listed = np.transpose(list(trials(specimens, folder, each)))
        print(
            f"{name}: found in {found.sum():.0f} of {found.size}, and in {false.sum():.0f} without "
            f"it; identify lists {listed.sum():.0f}; "
            f"the median limit is {np.median(limits):.2g} at. %"
        )


if __name__ == "__main__":
    main()
