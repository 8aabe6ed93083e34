"""Table 1 of Jannis et al. (2024): the precision that the sum rule buys in a toy model."""

from pathlib import Path
from typing import NamedTuple

import numpy as np
from _shared import COLOURS, Floats, arguments, draw, panels, save

import hyperspy_bethe as hb

STEPS = (0.5, 1.0, 2.0, 4.0, 8.0, 16.0)  # eV
ONSET, EXCLUDED = 500.0, 50.0  # eV
ENERGY = np.linspace(433, 633, 1601)
BACKGROUND = 1.25e11 * ENERGY**-3.0
EDGE = 1.12e9 * ENERGY**-2.5 * (ENERGY >= ONSET)
#: Derivatives by the logarithms of the edge's and the background's heights, and by the exponent.
SMOOTH = np.column_stack([EDGE, BACKGROUND, -BACKGROUND * np.log(ENERGY)])


class Row(NamedTuple):
    """The errors are in % of the abundance."""

    step: float
    unknowns: int
    unconstrained: float
    constrained: float


def percent(covariance: Floats) -> float:
    return float(100 * np.sqrt(covariance[0, 0]))


def row(step: float, cut: bool = False) -> Row:
    """The first hat is centred on the onset, so it starts before the edge unless it is `cut`."""
    nearest = np.floor((ENERGY - ONSET) / step + 0.5)
    indices = np.arange(nearest[-1] + 1)
    hats = nearest[:, None] == indices
    if cut:
        hats[ENERGY < ONSET] = False
    jacobian = np.hstack([SMOOTH, hats])
    rule = np.r_[np.zeros(SMOOTH.shape[1]), ONSET + step * indices]
    return Row(
        step,
        jacobian.shape[1],
        percent(hb.cramer_rao_bound(jacobian, BACKGROUND + EDGE)),
        percent(hb.cramer_rao_bound(jacobian, BACKGROUND + EDGE, rule)),
    )


def excluded() -> float:
    used = (ENERGY < ONSET) | (ENERGY >= ONSET + EXCLUDED)
    return percent(hb.cramer_rao_bound(SMOOTH[used], (BACKGROUND + EDGE)[used]))


def plot(rows: list[Row], folder: Path) -> None:
    figure, (left, right) = panels(1, 2)
    left.plot(ENERGY, BACKGROUND + EDGE, color="k", linewidth=1, label="toy spectrum")
    left.plot(ENERGY, BACKGROUND, color="0.5", linewidth=1, linestyle="--", label="background")
    left.set(xlabel="Energy loss (eV)", ylabel="Electrons per channel")
    left.legend()
    for method in ("constrained", "unconstrained"):
        draw(right, STEPS, [getattr(r, method) for r in rows], method)
    right.axhline(excluded(), color=COLOURS["excluded"], linewidth=1, label="excluded")
    right.set(xscale="log", xlabel="Width of a hat (eV)", ylabel="Cramer-Rao bound (%)")
    right.set_xticks(STEPS, [f"{step:g}" for step in STEPS])
    right.set_ylim(0)
    right.minorticks_off()
    right.legend()
    save(figure, folder, "table_1")


def main() -> None:
    folder = arguments(__doc__).folder
    rows = [row(step) for step in STEPS]
    print("step (eV)  unknowns  unconstrained (%)  constrained (%)")
    for r in rows:
        print(f"{r.step:9g} {r.unknowns:9} {r.unconstrained:18.2f} {r.constrained:16.2f}")
    print(f"Excluded: {excluded():.2f} %")
    print("With the first hat cut off at the onset:")
    for r in (row(STEPS[0], cut=True), row(STEPS[-1], cut=True)):
        print(f"{r.step:9g} {r.unknowns:9} {r.unconstrained:18.2f} {r.constrained:16.2f}")
    plot(rows, folder)


if __name__ == "__main__":
    main()
