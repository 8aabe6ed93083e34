"""Whether the error bars hold: on simulations, and on repeated measurements of known compounds.

The latter are read from the folder that HYPERSPY_BETHE_DATA names, if it is set.
"""

import os
import warnings
from itertools import product
from pathlib import Path
from typing import Any

import hyperspy.api as hs
import numpy as np
from _carbon import DENSITY, FINE_STRUCTURE, carbon
from _shared import Floats, arguments, fit, panels, save, statistics

import hyperspy_bethe as hb

COMPOSITION = {"Ti": 300.0, "O": 600.0, "Mn": 20.0}  # atoms/nm²
DOSES = (1e7, 1e8, 1e9, 1e10)
DETECTORS: dict[str, dict[str, Any]] = {
    "independent": {},
    "gain 3, correlated": {"gain": 3.0, "blur": 0.8},
}
#: Only the second is exactly a sum of the fitted power laws.
BACKGROUNDS = {"background exponent 3": 3.0, "background exponent 7/3": 7 / 3}
ROUND_ROBIN = {"BN": ("B", "N"), "TiO2": ("Ti", "O"), "SrTiO3": ("Ti", "O")}
THICKNESSES = (0.1, 0.3, 0.6, 1.0, 1.5)


def oxide(pixels: int, dose: float, **changes: Any) -> hb.Simulation:
    sample = {"energy_range": (350, 900), "low_loss": "one"} | changes
    return hb.simulate(COMPOSITION, shape=(pixels,), dose=dose, **sample)


def coverage(result: hb.Result) -> Floats:
    """By element: the % of one-sigma intervals that hold the truth, and their half-width in %."""
    rows = []
    for element, truth in COMPOSITION.items():
        value, std = (signal.data / truth for signal in result.areal_density(element))
        rows.append((np.mean(np.abs(value - 1) < std), np.mean(std)))
    return 100 * np.array(rows)


def coverages(pixels: int) -> dict[tuple[str, str], Floats]:
    """By background and detector, `coverage` at each dose, with automatic settings."""
    found = {}
    for background, detector in product(BACKGROUNDS, DETECTORS):
        sample = DETECTORS[detector] | {"background_exponent": BACKGROUNDS[background]}
        simulations = (oxide(pixels, dose, seed=k, **sample) for k, dose in enumerate(DOSES))
        found[background, detector] = np.array([coverage(fit(s)) for s in simulations])
    return found


def round_robin(folder: Path, compound: str) -> tuple[float, float]:
    """The mean reported error of the ratio, and the scatter of its repeats."""
    folder = folder / "round_robin" / compound
    with warnings.catch_warnings():
        # The BN series has a bump near the carbon edge, which is left out of the model.
        warnings.simplefilter("ignore", hb.BetheWarning)
        result = hb.quantify(
            hs.load(folder / "core_loss.dm3"),
            ROUND_ROBIN[compound],
            low_loss=hs.load(folder / "low_loss.msa"),
            beam_energy=300,
            convergence_angle=0.2,
            collection_angle=4.12,
            show_progressbar=False,
        )
    ratio = result.ratio(*ROUND_ROBIN[compound])
    return float(ratio.std.data.mean()), float(ratio.value.data.std(ddof=1))


def likelihood_gain(pixels: int, electrons: float, **sample: Any) -> dict[str, Floats]:
    """By loss function, estimates over the truth for the same spectra of carbon."""
    simulation = carbon(electrons, shape=(pixels,), **sample)
    options = {"onsets": "tabulated", "fine_structure_width": FINE_STRUCTURE}
    results = {f: fit(simulation, loss_function=f, **options) for f in ("ls", "ML-poisson")}
    return {f: result.areal_density("C").value.data / DENSITY for f, result in results.items()}


def absolute_errors(thickness: float) -> tuple[float, float, float]:
    """The bias in % of the Ti and O densities and of t/lambda, with automatic settings."""
    composition = {"Ti": 3000 * thickness, "O": 6000 * thickness}
    result = fit(hb.simulate(composition, shape=(64,), thickness=thickness, dose=1e10))
    titanium, oxygen = (
        result.areal_density(element).value.data.mean() / truth
        for element, truth in composition.items()
    )
    measured = result.t_over_lambda.data.mean() / thickness
    return 100 * (titanium - 1), 100 * (oxygen - 1), 100 * (measured - 1)


def report_coverage(found: dict[tuple[str, str], Floats]) -> None:
    for (background, detector), table in found.items():
        print(f"\nCoverage in % (and error bar in % of the truth): {background}; {detector}")
        for dose, row in zip(DOSES, table, strict=True):
            cells = zip(COMPOSITION, row, strict=True)
            print(f"{dose:8.0e}" + "".join(f"{e:>6} {c:4.1f} ({w:5.1f})" for e, (c, w) in cells))


def report_likelihood(pixels: int) -> None:
    print("\nBias and scatter in % of the truth, on carbon")
    for electrons, contrast in ((450, 0.5), (5000, 0.5), (450, 10.0), (5000, 10.0)):
        found = likelihood_gain(pixels, electrons, signal_to_background=contrast)
        cells = ((name, *statistics(values)) for name, values in found.items())
        print(
            f"{electrons:6} electrons, edge/background {contrast:4g}:"
            + "".join(f"  {name} {bias:+5.1f}, {scatter:5.2f}" for name, bias, scatter, _ in cells)
        )


def report_thickness() -> None:
    print("\nt/lambda, and the bias in % of Ti, O and t/lambda")
    for thickness in THICKNESSES:
        print(f"{thickness:8g}" + "".join(f"{bias:+8.2f}" for bias in absolute_errors(thickness)))


def report_round_robin() -> None:
    if not (folder := os.environ.get("HYPERSPY_BETHE_DATA")):
        print("\nHYPERSPY_BETHE_DATA is not set, so the measured series are left out.")
        return
    print("\nMeasured series: reported error of the ratio / scatter of the repeats")
    for compound in ROUND_ROBIN:
        error, scatter = round_robin(Path(folder), compound)
        print(f"{compound:>8} {error:.4f} / {scatter:.4f} = {error / scatter:.2f}")


def plot(found: dict[tuple[str, str], Floats], folder: Path) -> None:
    figure, axes = panels(1, 2, width=3.8)
    for (background, detector), table in found.items():
        ax, first = axes[list(BACKGROUNDS).index(background)], detector == "independent"
        for k, element in enumerate(COMPOSITION):
            style = {"color": f"C{k}", "markerfacecolor": None if first else "w"}
            label = f"{element}, {detector}"
            ax.plot(table[:, k, 1], table[:, k, 0], "o", markersize=5, label=label, **style)
    for ax, background in zip(axes, BACKGROUNDS, strict=True):
        ax.axhspan(65, 71, color="0.88", zorder=0)
        ax.set(xscale="log", xlabel="Error bar (% of the truth)", ylabel="Coverage (%)")
        ax.set(title=background, ylim=(50, 90))
    axes[1].legend(fontsize=7.5, loc="lower center", ncols=2, columnspacing=0.6)
    save(figure, folder, "error_bars")


def main() -> None:
    given = arguments(__doc__, 10_000, "pixels per simulation")
    found = coverages(given.size)
    report_coverage(found)
    report_likelihood(max(given.size // 5, 2))
    report_thickness()
    report_round_robin()
    plot(found, given.folder)


if __name__ == "__main__":
    main()
