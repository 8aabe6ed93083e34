"""Tabulate how well elements are found, and absent ones are not, for docs/elements.md.

The environment variable HYPERSPY_BETHE_DATA names the folder of reference data.
"""

import argparse
import os
import time
import warnings
from collections.abc import Callable, Iterable, Iterator
from pathlib import Path
from typing import Any

import numpy as np
from contents import Listed, single_edges, whole_spectra
from edges import solid_edge
from instrument import DETECTORS, record, with_faults
from real import real_specimens
from run import percent, print_table
from simulated import DISPERSIONS, seeds, simulated_specimen
from specimen import Specimen, optics
from spectra import as_signal

import hyperspy_bethe as hb
from hyperspy_bethe._physics.edges import elements, named_subshells, subshells

CONTAMINATION = frozenset("CO")
#: The seeds below these served to develop the search.
BLANK = range(800, 1000)
TRACES = ("Ca_L", "Ti_L", "Cr_L", "Mn_L", "Fe_L", "Ni_L", "La_M")
QUIET: dict[str, Any] = {"show_progressbar": False}


def score(title: str, spectra: Iterable[Listed], excused: frozenset[str] = frozenset()) -> None:
    """Those that are `excused` never count as false."""
    right = missed = false = 0
    rows, seconds = [], []
    for listed in spectra:
        start = time.perf_counter()
        found = hb.identify(listed.core_loss, **listed.options, **QUIET)
        seconds.append(time.perf_counter() - start)
        lacking = listed.elements - {*found.elements}
        extra = {*found.elements} - listed.elements - listed.optional - excused
        right += len(listed.elements) - len(lacking)
        missed, false = missed + len(lacking), false + len(extra)
        doubts = [f"{element} ({found.confidence[element]:.2f})" for element in sorted(extra)]
        if lacking or extra:
            rows.append([listed.name, *(" ".join(sorted(e)) for e in (listed.elements, lacking))])
            rows[-1].append(", ".join(doubts))
    header = ["Spectra", "Elements", "Recall", "Precision", "Median time (s)", "Longest (s)"]
    shares = map(percent, (right / (right + missed), right / (right + false)))
    times = (f"{np.quantile(seconds, q):.1f}" for q in (0.5, 1))
    print_table(title, header, [[len(seconds), right + missed, *shares, *times]])
    print_table(f"{title}, mistakes", ["Spectrum", "Holds", "Missed", "False (confidence)"], rows)


def real(folder: Path) -> None:
    score("Real spectra", whole_spectra(folder), CONTAMINATION)
    score("Real single edges", single_edges(folder), CONTAMINATION)


def compounds(folder: Path, half: str) -> Iterator[Listed]:
    """Every one's edges are far more than ten standard deviations above its noise."""
    for specimen in (simulated_specimen(seed, folder) for seed in seeds("compounds", half)):
        symbols = frozenset(edge.split("_")[0] for edge in specimen.elements)
        yield Listed(specimen.name, specimen.core_loss, specimen.options, symbols)


def background_alone(seed: int) -> Any:
    """Two power laws and a tail, through the proving ground's detectors and their faults."""
    rng = np.random.default_rng([seed, 1])
    first, dispersion = 60 * 25 ** rng.random(), rng.choice(DISPERSIONS)
    energy = first + dispersion * np.arange(rng.choice([512, 1024, 2048]))
    x = energy[energy < 4000] / first
    exponents, shares = rng.uniform([2, 3], [3, 5.5]), rng.random(2)
    shape = shares @ x ** -exponents[:, None] + rng.random() * np.exp((1 - x) * rng.uniform(2, 8))
    detector = str(rng.choice(DETECTORS))
    shape = with_faults(shape / np.median(shape), detector, rng)[0]
    counts = record(shape * 10 ** rng.uniform(1.5, 6.5), np.ones(1), detector, rng)[0]
    return as_signal(counts, first, dispersion)


def backgrounds(_: Path) -> None:
    found = {seed: hb.identify(background_alone(seed), **QUIET).elements for seed in BLANK}
    rows = [[seed, " ".join(own)] for seed, own in found.items() if own]
    print_table(f"Background alone: {len(rows)} of 200 get an element", ["Seed", "Found"], rows)


def absent(folder: Path) -> None:
    """Each round-robin compound, with one more element that has a major edge in its range."""
    rows, tried = [], 0
    for specimen in real_specimens(folder)[:3]:

        def fit(*more: str, specimen: Any = specimen) -> tuple[hb.Result, float]:
            names = [*specimen.elements, *more]
            result = hb.quantify(specimen.core_loss, names, **specimen.options, **QUIET).average()
            ratio = result.ratio(specimen.numerator, specimen.denominator)
            return result, float(ratio.value.data.mean())

        (plain, right), axis = fit(), specimen.core_loss.axes_manager[-1].axis
        for element in (element for element in elements() if element not in plain.elements):
            if not any(s.major and axis[0] < s.onset < axis[-1] for s in subshells(element)):
                continue
            (result, ratio), tried = fit(element), tried + 1
            fitted = element in result.elements
            share = result.atomic_percent(element).value.data.mean() if fitted else 0.0
            if not (share < 1 and abs(ratio / right - 1) < 0.02):
                warned = {*result.settings["warnings"]} - {*plain.settings["warnings"]}
                change = percent(ratio / right - 1)
                rows.append([specimen.name, element, f"{share:.1f}", change, bool(warned)])
    title = f"Absent elements: {len(rows)} of {tried} reach 1 at. % or move the ratio by 2 %"
    print_table(title, ["Specimen", "Element", "at. %", "Ratio moves by", "Warned"], rows)


def with_trace(specimen: Specimen, edge: str, folder: Path, share: float = 0.01) -> Any:
    """Its mean, with this share of atoms of an element whose structure is another real edge's."""
    conditions = {name: value for name, value in specimen.options.items() if name != "low_loss"}
    core, low = specimen.core_loss.mean().deepcopy(), specimen.options.get("low_loss")
    pure = hb.quantify(core, specimen.elements, **specimen.options, **QUIET)
    atoms = sum(pure.abundance(element).value.data.item() for element in pure.elements)
    axis = core.axes_manager[-1]
    energy = np.arange(0.25, axis.high_value + 200, 0.25)
    sigma = solid_edge(edge, energy, conditions, folder, np.random.default_rng(0))
    losses, counts = (
        (np.zeros(1), np.ones(1)) if low is None else (low.axes_manager[-1].axis, low.data)
    )
    shifted = np.interp(axis.axis[:, None] - losses, energy, sigma, left=0)
    core.data = core.data + atoms * share / (1 - share) * axis.scale * shifted @ counts
    return core


def traces(folder: Path) -> None:
    rows = []
    for specimen in real_specimens(folder)[:3]:
        axis = specimen.core_loss.axes_manager[-1].axis
        for edge in TRACES:
            element = edge.split("_")[0]
            covered = axis[0] + 40 < named_subshells(edge)[0].onset < axis[-1] - 60
            if covered and element not in specimen.elements:
                core, names = with_trace(specimen, edge, folder), [*specimen.elements, element]
                result = hb.quantify(core, names, **specimen.options, **QUIET)
                value, error = result.atomic_percent(element, systematic=True)
                rows.append(
                    [specimen.name, element, *(f"{s.data.item():.2f}" for s in (value, error))]
                )
    print_table("A trace of 1 at. %", ["Specimen", "Element", "Found", "Stated error"], rows)


def steadiness(folder: Path) -> None:
    """How often a change that should not matter changes the list of a whole real spectrum."""

    def found(core: Any, options: dict[str, Any]) -> set[str]:
        return {*hb.identify(core, **options, **QUIET).elements} - CONTAMINATION

    changed: dict[str, list[str]] = {"Other angles": [], "A tenth cropped": [], "Rebinned": []}
    spectra = list(whole_spectra(folder))
    for name, core, options, *_ in spectra:
        plain, axis = hb.identify(core, **options, **QUIET), core.axes_manager[-1]
        start = axis.axis[axis.size // 10]
        # An element whose edges are cropped away may go.
        kept = {e for e, edges in plain.edges.items() if max(edges.values()) > start}
        halved = core.isig[: axis.size // 2 * 2].rebin(scale=(*[1] * (core.data.ndim - 1), 2))
        trials = [
            (core, options | optics(200, 10, 20), {*plain.elements}),
            (core, options | {"energy_range": (start, None)}, kept),
            (halved, options, {*plain.elements}),
        ]
        for kind, (signal, own, right) in zip(changed, trials, strict=True):
            changed[kind] += [name] * (found(signal, own) != right - CONTAMINATION)
    rows = [[kind, len(names), ", ".join(names)] for kind, names in changed.items()]
    print_table(f"Lists that change, of {len(spectra)}", ["Change", "Files", "Which"], rows)


SECTIONS: dict[str, Callable[[Path], None]] = {
    "real": real,
    "reported": lambda folder: score("Simulated compounds", compounds(folder, "reported")),
    "steadiness": steadiness,
    "backgrounds": backgrounds,
    "absent": absent,
    "traces": traces,
    "development": lambda folder: score("Development half", compounds(folder, "development")),
}


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--only", nargs="+", choices=list(SECTIONS), default=list(SECTIONS)[:-1])
    sections = parser.parse_args().only
    if not os.environ.get("HYPERSPY_BETHE_DATA"):
        raise SystemExit("Set HYPERSPY_BETHE_DATA to the folder of reference data.")
    warnings.simplefilter("ignore", UserWarning)
    for name in sections:
        SECTIONS[name](Path(os.environ["HYPERSPY_BETHE_DATA"]))


if __name__ == "__main__":
    main()
