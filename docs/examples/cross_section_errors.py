"""The table of docs/cross_sections.md: the cross sections' error for each kind of edge.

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
from hyperspy_bethe._physics.edges import elements, named_subshells

WINDOW = 100.0  # eV
#: Hofer's and Webster's values come with no error of their own. Hofer's are ratios to O K.
HOFER = {"beam_energy": 120, "collection_angle": 5.9}
#: Webster's files give no conditions. These are those of the spectra published beside them.
WEBSTER = {"beam_energy": 200, "convergence_angle": 29, "collection_angle": 36}
#: Egerton's K values up to oxygen lean on a theory without bound states, so they cannot test ours.
LAST_BLENDED = 8
#: Measurements whose own errors are this large cannot say whose fault a difference is.
VAGUE = 0.2
#: So narrow an aperture sees the dipole limit.
DIPOLE = {"beam_energy": 60, "collection_angle": 1}


class Comparison(NamedTuple):
    """Ours over measured, and the measurement's own relative error."""

    edge: str
    ratio: float
    error: float = 0.0


def energies(edge: str) -> np.ndarray:
    return named_subshells(edge)[0].onset + np.arange(0.05, WINDOW, 0.1)


def area(edge: str, conditions: dict[str, float]) -> float:
    return 0.1 * float(hb.cross_section(edge, energies(edge), **conditions).sum())


def oscillator_strength(edge: str) -> float:
    loss, gamma = energies(edge), 1 + 1e3 * DIPOLE["beam_energy"] / REST_ENERGY
    effective = REST_ENERGY * (1 - gamma**-2) / 2
    angles = np.log1p((1e-3 * DIPOLE["collection_angle"] * 2 * gamma * effective / loss) ** 2)
    sigma = hb.cross_section(edge, loss, **DIPOLE) * BARN
    return 0.1 * float(np.sum(sigma * loss * effective / angles)) / (np.pi * (BOHR * HARTREE) ** 2)


def comparisons(folder: Path) -> Iterator[Comparison]:
    for name in ("K", "L23", "M45", "N45_O45"):
        for z, _, _, strength, *rest in np.loadtxt(folder / f"egerton_{name}.dat"):
            shell = name if "_" not in name else "N45" if z < 90 else "O45"
            edge = f"{elements()[int(z) - 1]}_{shell}"
            if shell == "K" and z <= LAST_BLENDED:
                continue
            try:
                yield Comparison(edge, oscillator_strength(edge) / strength, rest[-1] / 100)
            except ValueError:  # eXSpy's table lacks some of these edges.
                continue
    with (folder / "hofer1991.csv").open() as file:
        for row in csv.DictReader(file):
            edge, k = row["edge"].replace(" ", "_"), float(row["k_measured_with_white_lines"])
            yield Comparison(edge, k * area(edge, HOFER) / area("O_K", HOFER), ERRORS["K"])
    for element in ("Ti", "Ni", "Cu"):
        edge, signal = f"{element}_L23", hs.load(folder / f"{element}_L.dm3")
        axis, onset = signal.axes_manager[-1], named_subshells(f"{element}_L23")[0].onset
        measured = signal.data[axis.axis < onset + WINDOW].sum() * axis.scale
        yield Comparison(edge, area(edge, WEBSTER) / float(measured))


def rms(found: list[Comparison]) -> float:
    return float(np.sqrt(np.mean(np.log([c.ratio for c in found]) ** 2)))


def own_error(found: list[Comparison]) -> float:
    """The likeliest scatter to add to the measurements' own, or all of it if those are vague."""
    if np.median([c.error for c in found]) >= VAGUE:
        return rms(found)
    trials = np.arange(0.005, 1, 0.005)[:, None]
    variance = trials**2 + np.array([c.error for c in found]) ** 2
    misfit = np.log([c.ratio for c in found]) ** 2 / variance + np.log(variance)
    return float(trials[misfit.sum(axis=1).argmin(), 0])


def by_kind(folder: Path) -> dict[str, list[Comparison]]:
    kinds: dict[str, list[Comparison]] = {kind: [] for kind in ERRORS}
    for found in comparisons(folder):
        first = named_subshells(found.edge)[0]
        kinds[kind_of(first.element, first.name)].append(found)
    return kinds


def main() -> None:
    if "HYPERSPY_BETHE_DATA" not in os.environ:
        raise SystemExit("Set HYPERSPY_BETHE_DATA to the folder that holds measured.")
    print(
        "| Kind of edge | Measurements | RMS difference | Ours alone | In use |\n"
        + "|---" * 5
        + "|"
    )
    for kind, found in by_kind(Path(os.environ["HYPERSPY_BETHE_DATA"], "measured")).items():
        figures = " | ".join(
            f"{100 * x:.0f} %" for x in (rms(found), own_error(found), ERRORS[kind])
        )
        print(f"| {kind} | {len(found)} | {figures} |")


if __name__ == "__main__":
    main()
