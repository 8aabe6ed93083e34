"""Measure what `denoise` is worth, on simulated maps and on real ones that are thinned.

The environment variable HYPERSPY_BETHE_DATA names the folder of reference data.
"""

import argparse
import os
import warnings
from collections.abc import Iterable, Iterator
from pathlib import Path
from typing import Any

import matplotlib.pyplot as plt
import numpy as np
from maps import SEEDS, Map, recorded, seeded_map
from patterns import PATTERNS
from rivals import blurred, by_pca, refitted
from scipy.ndimage import maximum_filter, minimum_filter
from scipy.special import erf
from specimen import optics
from spectra import Floats, load

import hyperspy_bethe as hb
from hyperspy_bethe._description.systematic import model_covariance

HALVES = ("development", "reported")
MODES = {"spectra": "spectra", "pooled": True}
#: By file, its low loss, its elements and the conditions that it lacks.
REAL: dict[str, tuple[str | None, str, dict[str, float]]] = {
    "other/CuZn_EELS_mapping_tutorial.hspy": (None, "Cu Zn", {}),
    "other/titanate_map.dm3": (None, "Ti O", {}),
    "other/LSMO_STO_linescan.hspy": ("other/LSMO_STO_linescan_low_loss.hspy", "Ti O Mn La", {}),
    "field/FeOx_cubes.hspy": (None, "Fe O", {}),
    "field/FeCrO.dm3": ("field/FeCrO_low_loss.dm3", "O Cr Fe", {}),
    "field/NMC.dm3": (None, "O Mn Co Ni", optics(300, 20, 40)),
    "field/Si_L_map.dm3": (None, "Si", {}),
    "round_robin/SrTiO3/core_loss.dm3": (
        "round_robin/SrTiO3/low_loss.msa",
        "Ti O",
        optics(300, 0.2, 4.12),
    ),
}


def fit(own: Map, **options: Any) -> hb.Result:
    return hb.quantify(own.core_loss, **own.options, **options)


def in_its_units(own: Map, plain: hb.Result) -> dict[str, Floats]:
    """The true maps, scaled to the plain fit's mean. That takes out the cross sections' errors."""
    fitted, mean = plain.status.data == 0, plain.average()
    return {
        element: truth * mean.abundance(element).value.data[0] / truth[fitted].mean()
        for element, truth in own.truth.items()
    }


def worths(plain: hb.Result, truth: dict[str, Floats], ours: dict[str, hb.Result], floor: Any):
    """By method and element, the plain fit's squared error over the method's.

    A rival gets its best setting for each element. `floor(element)` is added to every error.
    """

    def error(element: str, values: Floats) -> float:
        return np.nanmean((values - truth[element])[plain.status.data == 0] ** 2) + floor(element)

    best = {
        name: {e: error(e, r.abundance(e).value.data) for e in truth} for name, r in ours.items()
    }
    best["blur"] = {e: min(error(e, values) for values in blurred(plain, e)) for e in truth}
    best["PCA"] = dict.fromkeys(truth, np.inf)
    for rank, maps in enumerate(by_pca(plain), start=1):
        better = {e: own for e in truth if (own := error(e, maps[e])) < best["PCA"][e]}
        best["PCA"] |= better
        if not better and rank > len(truth):
            break
    return {
        name: np.array([error(e, plain.abundance(e).value.data) / own[e] for e in truth])
        for name, own in best.items()
    }


def geometric(values: Iterable[Any]) -> float:
    """The geometric mean over maps of that over each one's elements."""
    return float(np.exp(np.mean([np.mean(np.log(own)) for own in values])))


def simulated(folder: Path, half: str) -> None:
    found: dict[str, list[dict[str, Floats]]] = {}
    covered: dict[str, list[tuple[float, float]]] = {name: [] for name in MODES}
    regions, stated = [], []
    for seed in SEEDS[HALVES.index(half) :: 2]:
        own = seeded_map(seed, folder)
        plain, ours = fit(own), {name: fit(own, denoise=mode) for name, mode in MODES.items()}
        truth, mean = in_its_units(own, plain), plain.average()
        # The scale has taken out the noise of the map's mean, which no filter can.
        gains = worths(plain, truth, ours, lambda e, m=mean: m.abundance(e).std.data[0] ** 2)
        found.setdefault(own.kind, []).append(gains)
        stated.append([ours["pooled"].dose_gain[e] for e in truth] / gains["pooled"])
        for element, true in truth.items():
            abrupt = maximum_filter(true, 3) - minimum_filter(true, 3) > 0.4 * np.ptp(true)
            for name, result in ours.items():
                value, error = (signal.data for signal in result.abundance(element))
                known, inside = np.isfinite(value), np.abs(value - true) < 2 * error
                covered[name].append([inside[a].mean() for a in (known, known & abrupt)])
            labels = np.digitize(true, np.quantile(true, [0.5, 0.9]), right=True)
            labels[plain.status.data > 0] = -1
            means = [true[labels == label].mean() for label in np.unique(labels[labels >= 0])]
            regions += region_scores(ours["pooled"].average(labels), element, means)
        print(
            seed, own.kind, f"{own.dose:.1f}", {k: v.round(1) for k, v in gains.items()}, flush=True
        )
    every = [gains for own in found.values() for gains in own]
    print("\n| Kind | " + " | ".join(every[0]) + " |")
    for kind, own in (found | {"all": every}).items():
        print(
            f"| {kind} | "
            + " | ".join(f"{geometric(g[k] for g in own):.3g}" for k in own[0])
            + " |"
        )
    ahead = geometric(g["pooled"] / np.maximum(g["blur"], g["PCA"]) for g in every)
    print(f"\nPooled over the better rival, element by element: {ahead:.2f}")
    print(f"Stated gain over the true one: {geometric(stated):.2f}")
    for name, shares in covered.items():
        short = np.mean(np.array(shares) < [0.9, 0.8], axis=0)
        print(
            f"{name}: least worth {min(g[name].min() for g in every):.2f}; two errors cover "
            "{:.1%} of pixels and {:.1%} on interfaces; ".format(*np.nanmean(shares, axis=0))
            + "{:.0%} of element maps are below 90 % and {:.0%} below 80 %".format(*short)
        )
    noise, whole = np.count_nonzero(np.array(regions) > 3, axis=0)
    print(
        f"Of {len(regions)} region means, {noise} are beyond three errors of the noise, and {whole}"
    )
    print("beyond three with the model's error too")


def region_scores(
    regions: hb.Result, element: str, truth: list[float]
) -> list[tuple[float, float]]:
    """How many errors each region's mean is off: of the noise, and with the model's error."""
    value, noise = (signal.data for signal in regions.abundance(element))
    k = regions._find(element)[0]
    model = model_covariance(regions._description.shared, regions._records)[:, k, k]
    return list(
        zip(
            *(np.abs(value - truth) / own for own in (noise, np.sqrt(noise**2 + model))),
            strict=True,
        )
    )


def inventions(folder: Path, half: str) -> None:
    """The leak of a lattice, lone pixels and the width of an interface, each on three maps."""
    print("| Dose | Fit | Leak (%) | Kept of lone pixels (%) | Width (pixels) |")
    for k, dose in enumerate((0.3, 3, 30)):
        seeds = [1000 + 2 * (3 * k + j) + HALVES.index(half) for j in range(3)]
        found = [[test(folder, seed, dose) for seed in seeds] for test in (leak, lone, width)]
        for j, name in enumerate(["plain", *MODES]):
            cells = (", ".join(f"{each[j]:.1f}" for each in test) for test in found)
            print(f"| {dose} | {name} | " + " | ".join(cells) + " |", flush=True)


def three_ways(own: Map, *elements: str) -> list[list[Floats]]:
    """The elements' maps from the plain fit without its bounds, and in each mode."""
    results = [fit(own, denoise=mode) for mode in MODES.values()]
    fits = [(results[0], False), *((result, True) for result in results)]
    return [[r.abundance(e, bounded).value.data for e in elements] for r, bounded in fits]


def leak(folder: Path, seed: int, dose: float) -> list[float]:
    """The contrast of the lattice in even oxygen, as a percentage of that in titanium."""
    pattern = PATTERNS["lattice"](64, np.random.default_rng(seed))
    own = recorded("", pattern, dose, folder, seed, "per pixel")

    def contrast(values: Floats) -> float:
        return np.polyfit(pattern["Ti"].ravel(), values.ravel(), 1)[0] / values.mean()

    return [100 * abs(contrast(o) / contrast(ti)) for o, ti in three_ways(own, "O", "Ti")]


def lone(folder: Path, seed: int, dose: float) -> list[float]:
    """The percentage that is kept of nine pixels whose Mn is five plain errors high."""
    pattern = PATTERNS["interface"](64, np.random.default_rng(seed))
    plain = fit(recorded("", pattern, dose, folder, seed, "per pixel"))
    per_atom = plain.average().abundance("Mn").value.data[0] / pattern["Mn"].mean()
    places = np.ix_([9, 30, 51], [4, 10, 16])
    added = 5 * np.median(plain.abundance("Mn").std.data[:, :18]) / per_atom
    pattern["Mn"][places] += added
    own = recorded("", pattern, dose, folder, seed, "per pixel")
    return [
        100 * (mn[places].mean() - np.median(mn[:, :18])) / (per_atom * added)
        for (mn,) in three_ways(own, "Mn")
    ]


def width(folder: Path, seed: int, dose: float) -> list[float]:
    """From 10 to 90 % of the error function that best fits an abrupt interface, in pixels."""
    own = recorded("", PATTERNS["interface"](64, np.random.default_rng(seed)), dose, folder, seed)
    across, widths = np.arange(64) + 0.5 - own.truth["Ti"][0].argmin(), np.arange(0.1, 8, 0.1)
    steps = erf(1.812 * across / widths[:, None])
    return [
        widths[np.abs(np.corrcoef(ti.mean(axis=0), steps)[0, 1:]).argmax()]
        for (ti,) in three_ways(own, "Ti")
    ]


def thinned(folder: Path) -> Iterator[tuple[str, Map, Floats]]:
    """Real maps with 3 and 30 of their electrons in the mean channel, or a tenth if they lack them.

    Each comes with the counts that were held out, on the same scale.
    """
    for name, (low_loss, elements, conditions) in REAL.items():
        signal = load(folder / name)
        options = conditions | {"elements": elements, "show_progressbar": False}
        options |= {"low_loss": load(folder / low_loss)} if low_loss else {}
        whole = hb.quantify(signal, **options).settings
        signal = signal.isig[slice(*whole["energy_range"])]
        electrons = np.rint(np.nan_to_num(signal.data).clip(0) / whole["noise"]["gain"]).astype(int)
        for share in sorted({min(dose / np.median(electrons), 0.1) for dose in (3, 30)}):
            kept = np.random.default_rng(0).binomial(electrons, share)
            own = Map(
                name,
                np.median(electrons) * share,
                signal._deepcopy_with_new_data(1.0 * kept),
                options,
                {},
            )
            yield name, own, (electrons - kept) * share / (1 - share)


def real(folder: Path, half: str) -> None:
    every = []
    for name, own, held_out in thinned(folder):
        plain, ours = fit(own), {name: fit(own, denoise=mode) for name, mode in MODES.items()}
        truth = refitted(plain, held_out, bounded=False)
        every.append(gains := worths(plain, truth, ours, lambda _: 0))
        cells = (", ".join(f"{gain:.1f}" for gain in each) for each in gains.values())
        print(f"| {name} | {own.dose:.1f} | " + " | ".join(cells) + " |", flush=True)
    print({name: round(geometric(g[name] for g in every), 2) for name in every[0]})


def picture(folder: Path, half: str) -> None:
    """Draw a simulated map and a real one, plain, after the best PCA, and denoised."""
    own = seeded_map(33, folder)
    plain, real_map = fit(own), next(thinned(folder))[1:]
    rows = [(own, plain, "Mn", in_its_units(own, plain)["Mn"], "Truth")]
    plain = fit(real_map[0])
    rows.append((real_map[0], plain, "Cu", refitted(plain, real_map[1])["Cu"], "All counts"))
    figure, axes = plt.subplots(2, 5, figsize=(10, 4.9), layout="constrained", height_ratios=(4, 5))
    for panels, (own, plain, element, truth, name) in zip(axes, rows, strict=True):
        each = (maps[element] for maps in by_pca(plain))
        images = {
            name: truth,
            "Plain fit": plain.abundance(element).value.data,
            "PCA, at its best rank": min(each, key=lambda a, t=truth: np.nanmean((a - t) ** 2)),
            **{
                f"denoise={m!r}": fit(own, denoise=m).abundance(element).value.data
                for m in MODES.values()
            },
        }
        for panel, (title, image) in zip(panels, images.items(), strict=True):
            panel.imshow(image, vmin=0, vmax=np.quantile(truth, 0.999), cmap="magma")
            panel.set(xticks=[], yticks=[])
            panel.set_title(title, size="medium")
        panels[0].set_ylabel(f"{element}, {own.dose:.1f} counts a channel")
    figure.savefig("low_dose.png", dpi=100)


def main() -> None:
    parts = {own.__name__: own for own in (simulated, inventions, real, picture)}
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--only", choices=parts, nargs="+", default=parts)
    parser.add_argument("--half", choices=HALVES, default="reported")
    arguments = parser.parse_args()
    warnings.simplefilter("ignore")
    for name in arguments.only:
        parts[name](Path(os.environ["HYPERSPY_BETHE_DATA"]), arguments.half)


if __name__ == "__main__":
    main()
