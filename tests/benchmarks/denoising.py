"""The time of `denoise` over that of the plain fit, and its memory on a map on disk."""

import json
import tempfile
import time
from pathlib import Path

import numpy as np
from scale import FIT, measured, write_map
from workloads import LOW_LOSSES, with_read_out_noise

import hyperspy_bethe as hb


def run(parent, quick):
    y, x = np.indices((256, 256))
    lattice, film = (np.cos(0.4 * x) * np.cos(0.4 * y)) ** 2, x > 100
    atoms = {"Ti": 600 * lattice * ~film, "Mn": 600 * lattice * film, "O": 900 - 300 * lattice}
    print("| Low loss | Plain (s) | Times as long: spectra | Pooled |\n|---|---|---|---|")
    for kind in LOW_LOSSES:
        thickness = 0.25 + 0.2 * y / 256 if kind == "per pixel" else 0.35
        core, low, _ = hb.simulate(
            atoms, thickness=thickness, dose=1e7, exposure_ratio=10, low_loss=kind
        )
        low = with_read_out_noise(low) if kind == "per pixel" else low
        plain, *ours = np.min(
            [[seconds(core, low, mode) for mode in (False, "spectra", True)] for _ in range(2)], 0
        )
        print(f"| {kind} | {plain:.1f} | " + " | ".join(f"{t / plain:.1f}" for t in ours) + " |")
    if not quick:
        with tempfile.TemporaryDirectory(dir=parent) as folder:
            paths = write_map(Path(folder), 1025, "zspy", (32, 32, 2000))
            options = json.dumps({"show_progressbar": False, "denoise": True})
            taken, peak = measured(FIT, *paths, options)
        print(f"\n8.4 GB on disk: {taken:.0f} s, with a peak of {peak / 1e9:.2f} GB")


def seconds(core, low, mode):
    start = time.perf_counter()
    hb.quantify(core, low_loss=low, denoise=mode, show_progressbar=False)
    return time.perf_counter() - start
