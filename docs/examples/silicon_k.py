"""Repeated spectra of the Si K edge (section 4.3 of the paper), simulated with its settings."""

from typing import Any

import numpy as np
from _shared import (
    COLOURS,
    METHODS,
    Floats,
    arguments,
    draw_against_width,
    energies,
    fit,
    panels,
    print_against_width,
    save,
    statistics,
)
from matplotlib.figure import Figure

import hyperspy_bethe as hb

DENSITY = 2000.0  # atoms/nm², about 50 nm of Si3N4
STEP = 4.0  # eV
WINDOWS = {"constrained": 500.0, "unconstrained": 500.0, "excluded": 200.0}  # eV
WIDTHS = np.arange(60.0, 541.0, 60.0)


def silicon_nitride(spectra: int) -> hb.Simulation:
    """The paper gives the microscope and the axis. The dose and the fine structure are ours."""
    return hb.simulate(
        {"Si": DENSITY},
        shape=(spectra,),
        energy_range=(1620, 2475),
        beam_energy=300,
        convergence_angle=0,
        collection_angle=50,
        zero_loss_width=STEP,
        fine_structure_width=300,
        thickness=0.4,
        dose=1e8,
        low_loss="one",
    )


def estimates(simulation: hb.Simulation, method: str, width: float) -> Floats:
    result = fit(simulation, method=method, fine_structure_width=width, fine_structure_step=STEP)
    return result.areal_density("Si").value.data / DENSITY


def report(single: dict[str, Floats], found: dict[str, Floats]) -> None:
    print("Simulated data, in % of the truth")
    for method, values in single.items():
        bias, scatter, error = statistics(values)
        print(
            f"{method:>14}, {WINDOWS[method]:g} eV: bias {bias:+.1f} +- {error:.1f}, scatter "
            f"{scatter:.1f}; {np.mean(values == 0):.1%} of the spectra give zero"
        )
    print_against_width(WIDTHS, found)
    for method, values in found.items():
        bias, scatter, _ = statistics(values)
        print(
            f"{method:>14}: the mean spans {np.ptp(bias):.1f} %, and the scatter a factor of "
            f"{scatter.max() / scatter.min():.1f}"
        )


def plot(core_loss: Any, single: dict[str, Floats], found: dict[str, Floats]) -> Figure:
    figure, (spectrum, histogram, *others) = panels(2, 2, height=2.7)
    energy = energies(core_loss)
    spectrum.plot(energy, core_loss.data[0], ".", color="0.6", markersize=1.5, label="one spectrum")
    spectrum.plot(energy, core_loss.data.mean(axis=0), color="k", linewidth=1, label="mean")
    spectrum.set(xlabel="Energy loss (eV)", ylabel="Electrons per eV", ylim=(0, None))
    spectrum.legend(markerscale=4)
    bins = np.linspace(0, 3, 61)
    for method, values in single.items():
        histogram.hist(values, bins, histtype="step", color=COLOURS[method], label=method)
    histogram.set(xlabel="Si content over the truth", ylabel="Spectra")
    histogram.legend()
    draw_against_width(others, WIDTHS, found)
    return figure


def main() -> None:
    given = arguments(__doc__, 5000, "spectra")
    simulation = silicon_nitride(given.size)
    single = {m: estimates(simulation, m, WINDOWS[m]) for m in METHODS}
    found = {m: np.array([estimates(simulation, m, width) for width in WIDTHS]) for m in METHODS}
    report(single, found)
    save(plot(simulation.core_loss, single, found), given.folder, "silicon_k")


if __name__ == "__main__":
    main()
