"""Si and SiO2 told apart by fine structure (section 4.5 of the paper), in a simulation of it."""

from pathlib import Path
from typing import Any, NamedTuple

import numpy as np
from _shared import Floats, arguments, energies, fit, panels, save
from matplotlib.colors import ListedColormap

import hyperspy_bethe as hb

NAMES, COLOURS = ("Si", "SiO$_2$"), ("#0072B2", "#E69F00")
SILICON = np.array([50.0, 22.0])  # atoms/nm³
MEAN_FREE_PATH = 150.0  # nm
DOSE = 1e9


class Study(NamedTuple):
    simulation: hb.Simulation
    result: hb.Result
    true_phase: Any
    phases: hb.Phases

    @property
    def correct(self) -> float:
        """The share of pixels in the right phase. Si is the commoner, so it is phase 0."""
        return float(np.mean(self.phases.labels.data == self.true_phase))


def study(pixels: int, dose: float = DOSE) -> Study:
    """A wedge, so that the Si content alone cannot tell thick oxide from thin silicon."""
    y, x = np.indices((pixels, pixels)) / (pixels - 1)
    phase = (y < 0.4 + 0.08 * np.sin(2 * np.pi * x)).astype(int)
    thickness = 0.2 + x
    simulation = hb.simulate(
        {"Si": SILICON[phase] * MEAN_FREE_PATH * thickness},
        phases=phase,
        thickness=thickness,
        energy_range=(1200, 2400),
        dispersion=0.42,
        beam_energy=300,
        convergence_angle=20,
        collection_angle=40,
        dose=dose,
        pixel_size=10.0,
    )
    result = fit(simulation)
    return Study(simulation, result, phase, result.phases("Si", 2))


def true_edges(found: Study) -> Floats:
    """The simulator's edge of each phase, averaged over each hat."""
    truth, axis = found.simulation.edges["Si_K"], found.phases.edges.axes_manager[-1]
    hat = np.round((energies(truth) - axis.offset) / axis.scale)
    return np.array([truth.data[:, hat == k].mean(axis=1) for k in range(axis.size)]).T


def plot(found: Study, folder: Path) -> None:
    figure, (density, labels, spectra, edges) = panels(2, 2, width=4.0, height=2.9)
    side = found.result.status.axes_manager[0].scale * len(found.true_phase)
    extent = (0, side, side, 0)
    image = density.imshow(found.result.areal_density("Si").value.data, cmap="magma", extent=extent)
    figure.colorbar(image, label="Si (atoms/nm²)")
    colours = ListedColormap(["w", *COLOURS])
    image = labels.imshow(found.phases.labels.data, cmap=colours, clim=(-1.5, 1.5), extent=extent)
    figure.colorbar(image, boundaries=(-0.5, 0.5, 1.5)).set_ticks((0, 1), labels=NAMES)
    for ax in (density, labels):
        ax.set(xlabel="x (nm)", ylabel="y (nm)")

    core_loss, energy = found.simulation.core_loss, energies(found.phases.edges)
    shown = (energies(core_loss) > energy[0] - 25) & (energies(core_loss) < energy[-1])
    for column, style, thickness in ((0, "-", 0.2), (-1, "--", 1.2)):
        for phase, colour in enumerate(COLOURS):
            mean = core_loss.data[found.true_phase[:, column] == phase, column].mean(axis=0)[shown]
            label = f"{NAMES[phase]}, t/λ = {thickness}"
            spectra.plot(energies(core_loss)[shown], mean, style, color=colour, lw=1, label=label)
    spectra.set(xlabel="Energy loss (eV)", ylabel="Electrons per channel")
    spectra.set_ylim(0, 1.35 * spectra.get_ylim()[1])
    spectra.legend(ncols=2, fontsize=7, loc="upper center", columnspacing=1, handlelength=1.5)
    for fitted, name, colour in zip(found.phases.edges.data, NAMES, COLOURS, strict=True):
        edges.plot(energy, fitted, "o", color=colour, markersize=2.5, label=name)
    edges.plot(energy, true_edges(found).T, color="k", linewidth=0.6, label=("truth", "_"))
    edges.set(xlabel="Energy loss (eV)", ylabel="Cross section (barn/eV)")
    edges.legend()
    save(figure, folder, "phases")


def main() -> None:
    given = arguments(__doc__, 48, "pixels along each side")
    print("Simulated data, t/lambda from 0.2 to 1.2")
    for dose in (DOSE / 100, DOSE / 10, DOSE):
        found = study(given.size, dose)
        truth = true_edges(found)
        deviation = np.linalg.norm(found.phases.edges.data - truth) / np.linalg.norm(truth)
        print(
            f"{dose:.0e} electrons per pixel: {found.correct:.2%} of the pixels in the right "
            f"phase; the edges are {deviation:.1%} from the truth (r.m.s.)"
        )
    plot(found, given.folder)


if __name__ == "__main__":
    main()
