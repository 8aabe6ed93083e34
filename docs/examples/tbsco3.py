"""Atomic maps of TbScO3 by four methods (section 4.4 of the paper), simulated with its settings."""

from pathlib import Path
from typing import Any

import matplotlib.pyplot as plt
import mpltern  # noqa: F401 (registers the ternary projection)
import numpy as np
from _shared import COLOURS, METHODS, Floats, arguments, fit, save

import hyperspy_bethe as hb

CELL, PIXELS = 0.395, 10  # The pseudo-cubic cell in nm, and the pixels along it.
DEPTH = 30.0  # nm
#: By element, the width of a column's image in nm, and where the columns stand in the cell.
COLUMNS = {
    "Sc": (0.095, [(0.5, 0.5)]),
    "O": (0.075, [(0.5, 0.5), (0.5, 0.0), (0.0, 0.5)]),
    "Tb": (0.08, [(0.0, 0.0)]),
}
OPTIONS: dict[str, dict[str, Any]] = {
    "constrained": {},
    "unconstrained": {},
    "excluded": {"fine_structure_width": {"Sc": 50, "O": 50, "Tb": 120}},
    "conventional": {},
}


def projected(element: str, x: Floats, y: Floats) -> Floats:
    """Atoms/nm² at positions given in cells."""
    width, sites = COLUMNS[element]
    squares = [((x - a + 0.5) % 1 - 0.5) ** 2 + ((y - b + 0.5) % 1 - 0.5) ** 2 for a, b in sites]
    image = np.exp(-0.5 * np.array(squares) * (CELL / width) ** 2).sum(axis=0)
    return image / image.mean() * len(sites) * DEPTH / CELL**3


def crystal(cells: int) -> hb.Simulation:
    """A wedge seen along [001], without channelling. The dose and the fine structure are ours."""
    y, x = (np.indices((cells * PIXELS,) * 2) + 0.5) / PIXELS
    wedge = 0.8 + 0.4 * x / cells
    return hb.simulate(
        {element: wedge * projected(element, x, y) for element in COLUMNS},
        thickness=0.3 * wedge,
        energy_range=(300, 2300),
        beam_energy=300,
        convergence_angle=25,
        collection_angle=30,
        dose=1e6,
        pixel_size=CELL / PIXELS,
    )


def study(cells: int) -> dict[str, hb.Result]:
    simulation = crystal(cells)
    return {method: fit(simulation, method=method, **OPTIONS[method]) for method in OPTIONS}


def unit_cells(result: hb.Result, cells: int) -> Floats:
    """Atomic percent, with a row per element and a column per whole cell around a Tb column."""
    terbium = CELL * (np.indices((cells + 1,) * 2).reshape(2, -1).T - 0.5 / PIXELS)
    means = result.average_cells(terbium)
    return np.array([means.atomic_percent(element).value.data for element in COLUMNS])


def plot_maps(results: dict[str, hb.Result], cells: int, folder: Path) -> None:
    plt.rcParams["font.size"] = 9
    figure, axes = plt.subplots(
        3, 4, figsize=(7.6, 5.3), sharex=True, sharey=True, layout="constrained"
    )
    side = cells * CELL
    for row, element in zip(axes, COLUMNS, strict=True):
        maps = [result.areal_density(element).value.data for result in results.values()]
        for ax, values in zip(row, maps, strict=True):
            image = ax.imshow(
                values,
                cmap="magma",
                vmin=0,
                vmax=1.1 * np.quantile(maps[0], 0.995),
                extent=(0, side, side, 0),
                interpolation="nearest",
            )
        figure.colorbar(image, ax=row, label=f"{element} (atoms/nm²)", aspect=12, pad=0.02)
        row[0].set_ylabel("y (nm)")
    for top, bottom, method in zip(axes[0], axes[-1], results, strict=True):
        top.set_title(method)
        bottom.set_xlabel("x (nm)")
    save(figure, folder, "tbsco3_maps")


def plot_ternaries(shares: dict[str, Floats], folder: Path) -> None:
    """One triangle per method, all enlarged alike around the true composition."""
    figure = plt.figure(figsize=(7.0, 6.4))
    figure.subplots_adjust(0.1, 0.1, 0.9, 0.92, wspace=0.3, hspace=0.5)
    for k, (method, percent) in enumerate(shares.items(), start=1):
        ax = figure.add_subplot(2, 2, k, projection="ternary", ternary_sum=100)
        ax.scatter(*percent, s=7, color=COLOURS[method], linewidths=0)
        ax.scatter(20, 60, 20, marker="+", color="k", s=50, linewidths=0.8)
        ax.set_ternary_min(17, 53, 17)
        for axis, element in zip((ax.taxis, ax.laxis, ax.raxis), COLUMNS, strict=True):
            axis.set_label_text(f"{element} (at. %)")
            axis.set_label_position("tick1")
        ax.grid(linewidth=0.3)
        ax.set_title(method, pad=16)
    save(figure, folder, "tbsco3_ternary")


def main() -> None:
    given = arguments(__doc__, 8, "unit cells along each side")
    results = study(given.size)
    shares = {method: unit_cells(result, given.size) for method, result in results.items()}
    print(f"Simulated data: at. % in {shares[METHODS[0]].shape[1]} unit cells, mean +- scatter")
    print(f"{'':14}" + "".join(f"{element:>14}" for element in COLUMNS) + "  correlation Sc-O")
    for method, percent in shares.items():
        cells = "".join(f"{row.mean():7.1f} +- {row.std(ddof=1):3.1f}" for row in percent)
        print(f"{method:14}{cells}{np.corrcoef(percent)[0, 1]:+18.2f}")
    plot_maps(results, given.size, given.folder)
    plot_ternaries(shares, given.folder)


if __name__ == "__main__":
    main()
