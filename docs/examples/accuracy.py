"""The table of docs/accuracy.md: measured over true ratios of three known compounds.

The environment variable HYPERSPY_BETHE_DATA names the folder that holds `round_robin`.
"""

import os
import warnings
from itertools import product
from pathlib import Path
from typing import Any

import hyperspy.api as hs
import numpy as np

import hyperspy_bethe as hb

COMPOUNDS = {"BN": ("B", "N", 1), "TiO2": ("Ti", "O", 1 / 2), "SrTiO3": ("Ti", "O", 1 / 3)}
#: The method as published: one background, no bound states, tabulated onsets, long windows.
PUBLISHED: dict[str, Any] = {
    "background": "global",
    "bound_states": False,
    "fine_structure_width": 500,
    "onsets": "tabulated",
}
FITS: dict[str, dict[str, Any]] = {
    "The default": {},
    "The default, with windows of 50 eV": {"fine_structure_width": 50},
    '`background="global"`': {"background": "global"},
    '`method="conventional"`': {"method": "conventional"},
    '`GOS="hydrogenic"`': {"GOS": "hydrogenic"},
    "The method as published": PUBLISHED,
}
#: What a user of the published method could try, to give it its best chance.
VARIANTS = list(product((30, 50, 100, 200, 300, 500), ("tabulated", "auto")))


def ratios(folder: Path, compound: str, shift: float = 0, **options: Any) -> np.ndarray:
    """Measured over true, for each of the 100 recordings."""
    numerator, denominator, true = COMPOUNDS[compound]
    core_loss = hs.load(folder / compound / "core_loss.dm3")
    core_loss.axes_manager[-1].offset += shift
    result = hb.quantify(
        core_loss,
        [numerator, denominator],
        low_loss=hs.load(folder / compound / "low_loss.msa"),
        beam_energy=300,
        convergence_angle=0.2,
        collection_angle=4.12,
        show_progressbar=False,
        **options,
    )
    return result.ratio(numerator, denominator).value.data / true


def row(folder: Path, name: str, options: dict[str, Any]) -> tuple[float, str]:
    """The mean error, and the line of the table."""
    found = [ratios(folder, compound, **options) for compound in COMPOUNDS]
    cells = " | ".join(f"{r.mean():.3f} ± {r.std(ddof=1):.3f}" for r in found)
    error = 100 * float(np.mean([abs(r.mean() - 1) for r in found]))
    return error, f"| {name} | {cells} | {error:.1f} % |"


def main() -> None:
    if "HYPERSPY_BETHE_DATA" not in os.environ:
        raise SystemExit("Set HYPERSPY_BETHE_DATA to the folder that holds round_robin.")
    folder = Path(os.environ["HYPERSPY_BETHE_DATA"], "round_robin")
    warnings.simplefilter("ignore", UserWarning)
    print("| Fit | B/N in BN | Ti/O in TiO₂ | Ti/O in SrTiO₃ | Mean error |\n" + "|---" * 5 + "|")
    for name, options in FITS.items():
        print(row(folder, name, options)[1])
    tried = (
        row(
            folder,
            f"The same at its best: {width} eV, {onsets} onsets",
            PUBLISHED | {"fine_structure_width": width, "onsets": onsets},
        )
        for width, onsets in VARIANTS
    )
    print(min(tried)[1])
    print()
    for compound in COMPOUNDS:
        plain = ratios(folder, compound).mean()
        changes = [100 * (ratios(folder, compound, shift).mean() / plain - 1) for shift in (-8, 8)]
        stray = ratios(folder, compound, references=hs.load(folder / compound / "stray.msa")).mean()
        print(
            f"{compound}: the axis moved by -8 and +8 eV changes the ratio by {changes[0]:+.2f} "
            f"and {changes[1]:+.2f} %; with stray light as a reference it is {stray:.3f} of the "
            "truth."
        )


if __name__ == "__main__":
    main()
