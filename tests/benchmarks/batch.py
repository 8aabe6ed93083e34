"""The time of `batch` on 100 files, three of them bad, over that of fitting each on its own."""

import tempfile
import time
import warnings
from pathlib import Path

import hyperspy_bethe as hb

ELEMENTS, BAD = ["Ti", "O"], (7, 41, 88)


def run():
    with tempfile.TemporaryDirectory() as folder, warnings.catch_warnings(action="ignore"):
        paths = [Path(folder, f"{k}.hspy") for k in range(100)]
        for k, path in enumerate(paths):
            atoms = {"Ti": 300 + k, "O": 900}
            hb.simulate(atoms, energy_range=(380, 780), seed=k, low_loss="none").core_loss.save(
                path
            )
            if k in BAD:
                path.write_bytes(path.read_bytes()[: 40 * k])
        good = [path for k, path in enumerate(paths) if k not in BAD]
        hb.quantify(hb.read(good[0]), ELEMENTS)
        start = time.perf_counter()
        for path in good:
            hb.quantify(hb.read(path), ELEMENTS, show_progressbar=False)
        middle = time.perf_counter()
        rows = hb.batch(paths, ELEMENTS, show_progressbar=False)
        ratio = (time.perf_counter() - middle) / (middle - start)
    failed = sum(bool(row["error"]) for row in rows)
    print(f"{len(rows)} rows, {failed} with an error, in {ratio:.2f} times the single fits' time")
