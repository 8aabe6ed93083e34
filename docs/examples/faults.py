"""The figures of docs/inputs.md: warnings on clean spectra, cut spectra, and drift."""

import warnings
from typing import Any

import numpy as np
from _shared import Floats, arguments
from scipy.interpolate import CubicSpline

import hyperspy_bethe as hb

#: Atoms per formula unit, and the energy range.
COMPOUNDS = [
    ({"Ti": 1, "O": 2}, (350, 900)),
    ({"B": 1, "N": 1}, (130, 640)),
    ({"Fe": 2, "O": 3}, (420, 1000)),
    ({"La": 1, "Mn": 1, "O": 3}, (430, 1100)),
    ({"Mg": 1, "O": 1}, (400, 1600)),
    ({"Ni": 1, "Al": 1}, (700, 1900)),
    ({"Ca": 1, "F": 2}, (280, 900)),
]
#: The seeds below this served to develop the checks.
FRESH = 70_000
DWELL_TIME = "Acquisition_instrument.TEM.Detector.EELS.dwell_time"


def fit(signal: Any, low_loss: Any) -> hb.Result:
    return hb.quantify(signal, low_loss=low_loss, show_progressbar=False)


def clean(seed: int) -> hb.Result:
    rng = np.random.default_rng(seed)
    formula, energy_range = COMPOUNDS[seed % len(COMPOUNDS)]
    dispersion, thickness = rng.choice([0.25, 0.5, 1, 2, 4]), rng.uniform(0.1, 1.5)
    atoms = thickness * rng.uniform(1000, 8000) / sum(formula.values())
    core, low, _ = hb.simulate(
        {element: atoms * count for element, count in formula.items()},
        shape=[(), (10,), (6, 6)][rng.integers(3)],
        energy_range=energy_range,
        dispersion=dispersion,
        zero_loss_width=max(1.0, dispersion * rng.uniform(1.5, 4)),
        thickness=thickness,
        dose=10 ** rng.uniform(7, 11),
        low_loss=rng.choice(["per pixel", "one", "none"]),
        gain=rng.choice([1, 5]),
        blur=rng.choice([0, 0.7]),
        seed=seed,
    )
    return fit(core, low)


def complaints(seed: int) -> list[str]:
    try:
        return list(clean(seed).settings["warnings"])
    except ValueError as error:
        return [f"Refused: {error}"]


def cut_over_uncut(seed: int) -> float:
    """At a random place. One side has a tenth of the exposure."""
    rng = np.random.default_rng(seed)
    formula, (first, last) = COMPOUNDS[seed % len(COMPOUNDS)]
    atoms = {element: 300 * count for element, count in formula.items()}
    core, low, _ = hb.simulate(atoms, energy_range=(first, last), dose=1e12, seed=seed)
    place = float(rng.uniform(first + 40, last - 40))
    ranges = [core.isig[:place].deepcopy(), core.isig[place:].deepcopy()]
    short = ranges[seed % 2]
    short.data = rng.binomial(short.data.astype(np.int64), 0.1).astype(float)
    short.metadata.set_item(DWELL_TIME, core.metadata.get_item(DWELL_TIME) / 10)
    cut, uncut = (fit(s, low).ratio(*list(formula)[-2:]).value.data.item() for s in (ranges, core))
    return cut / uncut


def moved(rows: Floats, channels: Floats) -> Floats:
    """By way of the running sum, which keeps the counts."""
    bounds = np.arange(rows.shape[1] + 1)
    sums = (CubicSpline(bounds, np.r_[0, np.cumsum(row)]) for row in rows)
    pairs = zip(sums, channels, strict=True)
    return np.array([np.diff(own(np.clip(bounds - by, 0, bounds[-1]))) for own, by in pairs]).clip(
        0
    )


def scatter_with_drift(dispersion: float, low_loss: str, pixels: int) -> float:
    """Of Ti/O with a drift of 6 eV to either side, over that without."""
    sample = {"dispersion": dispersion, "zero_loss_width": max(1.2, 2 * dispersion), "noise": False}
    core, low, _ = hb.simulate(
        {"Ti": 300, "O": 600}, shape=(pixels,), energy_range=(330, 880), thickness=0.5, **sample
    )
    scatters = []
    for reach in (6, 0):
        channels = np.linspace(-reach, reach, pixels) / dispersion
        signal, own = core.deepcopy(), low.deepcopy()
        signal.data = np.random.default_rng(0).poisson(moved(core.data, channels)).astype(float)
        own.data = moved(low.data, channels * (low_loss == "drifts too"))
        own = {"one": low.mean(), "none": None}.get(low_loss, own)
        scatters.append(fit(signal.isig[350.0:860.0], own).ratio("Ti", "O").value.data.std())
    return scatters[0] / scatters[1]


def main() -> None:
    size = arguments(__doc__, 200, "clean simulations").size
    warnings.simplefilter("ignore", UserWarning)
    said = [complaints(FRESH + seed) for seed in range(size)]
    print(f"Clean simulations with a warning or a refusal: {sum(map(bool, said))} of {size}")
    for seed, texts in enumerate(said, FRESH):
        print(*(f"  Seed {seed}: {text[:150]}\n" for text in texts), sep="", end="")
    changes = 100 * np.abs([cut_over_uncut(seed) - 1 for seed in range(size // 5)])
    print(
        f"Cut over uncut, at {changes.size} places: {np.median(changes):.2f} % in the median, "
        f"{changes.max():.2f} % at most"
    )
    kinds = ("drifts too", "steady", "one", "none")
    print(f"\nScatter with drift, by low loss\n\n| eV per channel | {' | '.join(kinds)} |")
    for dispersion in (0.25, 0.5, 1, 2, 4):
        ratios = (scatter_with_drift(dispersion, kind, 3 * size) for kind in kinds)
        print(f"| {dispersion} | {' | '.join(f'{ratio:.2f}' for ratio in ratios)} |")


if __name__ == "__main__":
    main()
