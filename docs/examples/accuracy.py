"""The table of docs/accuracy.md: measured over true ratios of three known compounds.

The environment variable HYPERSPY_BETHE_DATA names the folder that holds `round_robin`.
"""

import os
import warnings
from pathlib import Path
from typing import Any

import hyperspy.api as hs
import numpy as np

import hyperspy_bethe as hb

COMPOUNDS = {"BN": ("B", "N", 1), "TiO2": ("Ti", "O", 1 / 2), "SrTiO3": ("Ti", "O", 1 / 3)}
CROSS_SECTIONS: dict[str, dict[str, Any]] = {
    "atomic": {},
    "atomic, no bound states": {"bound_states": False},
    "hydrogenic": {"GOS": "hydrogenic"},
}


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


def main() -> None:
    if "HYPERSPY_BETHE_DATA" not in os.environ:
        raise SystemExit("Set HYPERSPY_BETHE_DATA to the folder that holds round_robin.")
    folder = Path(os.environ["HYPERSPY_BETHE_DATA"], "round_robin")
    warnings.simplefilter("ignore", UserWarning)
    print(
        "| Cross sections | Window (eV) | B/N in BN | Ti/O in TiO₂ | Ti/O in SrTiO₃ | Mean error |"
    )
    print("|---" * 6 + "|")
    for name, options in CROSS_SECTIONS.items():
        for width in ("auto", 30, 50, 100, 500):
            found = [ratios(folder, c, fine_structure_width=width, **options) for c in COMPOUNDS]
            cells = " | ".join(f"{r.mean():.3f} ± {r.std(ddof=1):.3f}" for r in found)
            error = 100 * np.mean([abs(r.mean() - 1) for r in found])
            print(f"| {name} | {width} | {cells} | {error:.1f} % |")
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
