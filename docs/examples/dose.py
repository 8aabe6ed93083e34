"""Bias and precision against dose on a simulated carbon K edge (section 4.2.1 of the paper)."""

from functools import cache
from pathlib import Path

import numpy as np
from _carbon import ONSET, WIDTHS, bound, carbon, estimates
from _shared import COLOURS, METHODS, Floats, arguments, draw, energies, panels, save, statistics

ELECTRONS = np.geomspace(450, 2.5e8, 20)


def study(realisations: int) -> dict[str, Floats]:
    """By method, estimates over the truth: a row per dose and a column per realisation."""
    found: dict[str, list[Floats]] = {method: [] for method in METHODS}
    for seed, electrons in enumerate(ELECTRONS):
        simulation = carbon(electrons, shape=(realisations,), seed=seed)
        for method in METHODS:
            found[method].append(estimates(simulation, method, WIDTHS[method]))
    return {method: np.array(rows) for method, rows in found.items()}


@cache
def bounds(method: str) -> Floats:
    """In % of the truth, at each dose."""
    return 100 * bound(ELECTRONS[0], method) * np.sqrt(ELECTRONS[0] / ELECTRONS)


def report(method: str, values: Floats) -> None:
    print(f"\n{method}, in % of the truth")
    print(" electrons       bias +-   error    scatter  scatter/bound  at zero (%)")
    at_zero = 100 * np.mean(values == 0, axis=1)
    for n, bias, scatter, error, least, zero in zip(
        ELECTRONS, *statistics(values), bounds(method), at_zero, strict=True
    ):
        print(
            f"{n:10.3g} {bias:+10.4f} +- {error:7.4f} {scatter:10.3f} {scatter / least:14.3f}"
            f" {zero:12.2f}"
        )


def report_departures() -> None:
    """The bias that remains without noise when the truth is not quite within the model."""
    print(f"\n{'Bias without noise (%)':28}" + "".join(f"{method:>15}" for method in METHODS))
    for name, sample, options in (
        ("as above", {}, {}),
        ("background E^-3", {"background_exponent": 3.0}, {}),
        ("hats of 2 eV", {}, {"fine_structure_step": 2.0}),
        ("onset estimated", {}, {"onsets": "auto"}),
    ):
        simulation = carbon(1e6, noise=False, **sample)
        values = (estimates(simulation, m, WIDTHS[m], **options).item() for m in METHODS)
        print(f"{name:28}" + "".join(f"{100 * (value - 1):+15.3f}" for value in values))


def plot(found: dict[str, Floats], folder: Path) -> None:
    figure, (spectrum, accuracy, precision) = panels(1, 3)
    core_loss = carbon(1e6, noise=False).core_loss
    spectrum.plot(energies(core_loss), core_loss.data, color="k", linewidth=1)
    spectrum.axvspan(ONSET, ONSET + WIDTHS["excluded"], color="0.88", label="excluded window")
    spectrum.set(
        xlabel="Energy loss (eV)", ylabel="Electrons per eV ($10^6$ in all)", ylim=(0, None)
    )
    spectrum.legend()
    for method, values in found.items():
        bias, scatter, error = statistics(values)
        draw(accuracy, ELECTRONS, bias, method, yerr=error)
        draw(precision, ELECTRONS, scatter, method, linestyle="")
        precision.plot(ELECTRONS, bounds(method), color=COLOURS[method], linewidth=0.8)
    accuracy.axhline(0, color="0.5", linewidth=0.6)
    accuracy.set(xscale="log", xlabel="Electrons in the spectrum", ylabel="Bias (%)")
    accuracy.legend()
    precision.set(xscale="log", yscale="log", xlabel="Electrons in the spectrum")
    precision.set_ylabel("Standard deviation (%)")
    precision.text(0.04, 0.04, "lines: Cramer-Rao bounds", transform=precision.transAxes)
    save(figure, folder, "dose")


def main() -> None:
    given = arguments(__doc__, 2000, "realisations per dose")
    found = study(given.size)
    for method, values in found.items():
        report(method, values)
    report_departures()
    plot(found, given.folder)


if __name__ == "__main__":
    main()
