"""The tables of docs/cross_sections.md: our cross sections over measured ones, and their errors.

The environment variable HYPERSPY_BETHE_DATA names the folder that holds `measured`.
"""

import csv
import os
from collections.abc import Iterator
from pathlib import Path
from typing import NamedTuple

import hyperspy.api as hs
import numpy as np

import hyperspy_bethe as hb
from hyperspy_bethe._physics.accuracy import ERRORS, kind_of
from hyperspy_bethe._physics.constants import BARN, BOHR, HARTREE, REST_ENERGY
from hyperspy_bethe._physics.edges import atomic_number, elements, named_subshells

WINDOW = 100.0  # eV
#: Hofer's and Webster's values come with no error of their own. Hofer's are ratios to O K.
HOFER = {"beam_energy": 120, "collection_angle": 5.9}
#: Webster's files give no conditions. These are those of the spectra published beside them.
WEBSTER = {"beam_energy": 200, "convergence_angle": 29, "collection_angle": 36}
#: Egerton's K values up to oxygen lean on a theory without bound states, so they cannot test ours.
LAST_BLENDED = 8
#: Measurements whose own errors are this large cannot say whose fault a difference is.
VAGUE = 0.2
ATOMS = {"Dirac atom": "atomic", "Former atom": "atomic-0.1"}
#: So narrow an aperture sees the dipole limit.
DIPOLE = {"beam_energy": 60, "collection_angle": 1}


class Comparison(NamedTuple):
    """Ours over measured, and the measurement's own relative error."""

    source: str
    edge: str
    ratio: float
    error: float = 0.0


def energies(edge: str) -> np.ndarray:
    return named_subshells(edge)[0].onset + np.arange(0.05, WINDOW, 0.1)


def area(edge: str, conditions: dict[str, float], GOS: str) -> float:
    return 0.1 * float(hb.cross_section(edge, energies(edge), GOS=GOS, **conditions).sum())


def oscillator_strength(edge: str, GOS: str) -> float:
    loss, gamma = energies(edge), 1 + 1e3 * DIPOLE["beam_energy"] / REST_ENERGY
    effective = REST_ENERGY * (1 - gamma**-2) / 2
    angles = np.log1p((1e-3 * DIPOLE["collection_angle"] * 2 * gamma * effective / loss) ** 2)
    sigma = hb.cross_section(edge, loss, GOS=GOS, **DIPOLE) * BARN
    return 0.1 * float(np.sum(sigma * loss * effective / angles)) / (np.pi * (BOHR * HARTREE) ** 2)


def comparisons(folder: Path, GOS: str = "atomic") -> Iterator[Comparison]:
    for name in ("K", "L23", "M45", "N45_O45"):
        for z, _, _, strength, *rest in np.loadtxt(folder / f"egerton_{name}.dat"):
            shell = name if "_" not in name else "N45" if z < 90 else "O45"
            edge = f"{elements()[int(z) - 1]}_{shell}"
            ratio = oscillator_strength(edge, GOS) / strength
            yield Comparison("Egerton", edge, ratio, rest[-1] / 100)
    with (folder / "hofer1991.csv").open() as file:
        for row in csv.DictReader(file):
            edge, k = row["edge"].replace(" ", "_"), float(row["k_measured_with_white_lines"])
            ratio = k * area(edge, HOFER, GOS) / area("O_K", HOFER, GOS)
            yield Comparison("Hofer", edge, ratio, ERRORS["K"])
    for element in ("Ti", "Ni", "Cu"):
        edge, signal = f"{element}_L23", hs.load(folder / f"{element}_L.dm3")
        axis, onset = signal.axes_manager[-1], named_subshells(f"{element}_L23")[0].onset
        measured = signal.data[axis.axis < onset + WINDOW].sum() * axis.scale
        yield Comparison("Webster", edge, area(edge, WEBSTER, GOS) / float(measured))


def rms(found: list[Comparison]) -> float:
    return float(np.sqrt(np.mean(np.log([c.ratio for c in found]) ** 2)))


def own_error(found: list[Comparison]) -> float:
    """The likeliest scatter to add to the measurements' own, or all of it if those are vague.

    All of it for K edges too, since the lightest and commonest of them are not among these.
    """
    if np.median([c.error for c in found]) >= VAGUE or found[0].edge.endswith("_K"):
        return rms(found)
    trials = np.arange(0.005, 1, 0.005)[:, None]
    variance = trials**2 + np.array([c.error for c in found]) ** 2
    misfit = np.log([c.ratio for c in found]) ** 2 / variance + np.log(variance)
    return float(trials[misfit.sum(axis=1).argmin(), 0])


def by_kind(compared: list[Comparison]) -> dict[str, list[Comparison]]:
    kinds: dict[str, list[Comparison]] = {kind: [] for kind in ERRORS}
    for found in compared:
        first = named_subshells(found.edge)[0]
        if first.name != "K" or atomic_number(first.element) > LAST_BLENDED:
            kinds[kind_of(first.element, first.name)].append(found)
    return kinds


def main() -> None:
    if "HYPERSPY_BETHE_DATA" not in os.environ:
        raise SystemExit("Set HYPERSPY_BETHE_DATA to the folder that holds measured.")
    folder = Path(os.environ["HYPERSPY_BETHE_DATA"], "measured")
    present, former = (list(comparisons(folder, GOS)) for GOS in ATOMS.values())
    print_header("Source", "Edge", *ATOMS)
    for new, old in zip(present, former, strict=True):
        print(f"| {new.source} | {new.edge} | {new.ratio:.2f} | {old.ratio:.2f} |")
    for source in dict.fromkeys(found.source for found in present):
        both = ([c for c in found if c.source == source] for found in (present, former))
        print(f"| {source} | RMS | {' | '.join(f'{100 * rms(found):.1f} %' for found in both)} |")
    print_header("Kind of edge", "Measurements", "RMS", "RMS, former", "Ours alone", "In use")
    for (kind, new), old in zip(by_kind(present).items(), by_kind(former).values(), strict=True):
        figures = (f"{100 * x:.0f} %" for x in (rms(new), rms(old), own_error(new), ERRORS[kind]))
        print(f"| {kind} | {len(new)} | {' | '.join(figures)} |")


def print_header(*names: str) -> None:
    print(f"\n| {' | '.join(names)} |\n{'|---' * len(names)}|")


if __name__ == "__main__":
    main()
