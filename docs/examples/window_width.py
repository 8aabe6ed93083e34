"""Bias and precision against the width of the window (section 4.2.2 of the paper)."""

from typing import Any

import numpy as np
from _carbon import FINE_STRUCTURE, carbon, estimates
from _shared import (
    METHODS,
    Floats,
    arguments,
    draw_against_width,
    panels,
    print_against_width,
    save,
)

WIDTHS = np.array([50, 60, 70, 80, 90, 100, 110, 130, 160, 190, 220, 250, 280.0])  # eV
ELECTRONS = 1e7


def study(realisations: int, widths: Floats = WIDTHS, **changes: Any) -> dict[str, Floats]:
    """By method, estimates over the truth: a row per width and a column per realisation."""
    simulation = carbon(ELECTRONS, shape=(realisations,), **changes)
    return {m: np.array([estimates(simulation, m, width) for width in widths]) for m in METHODS}


def main() -> None:
    given = arguments(__doc__, 2000, "realisations")
    found = study(given.size)
    print_against_width(WIDTHS, found)
    print("\nThe same with an axis that ends at 1200 eV, not 700 eV")
    ends = WIDTHS[[0, -1]]
    print_against_width(ends, study(given.size, ends, energy_range=(200, 1200)))
    figure, axes = panels(1, 2)
    draw_against_width(axes, WIDTHS, found)
    axes[0].axvline(
        FINE_STRUCTURE, color="0.5", linewidth=0.8, linestyle="-.", label="end of fine structure"
    )
    axes[0].legend(handles=axes[0].lines[-1:])
    save(figure, given.folder, "window_width")


if __name__ == "__main__":
    main()
