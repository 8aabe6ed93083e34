"""The first calls of a process, with empty caches and with full ones."""

import json
import os
import tempfile
from pathlib import Path

from scale import measured
from workloads import simulated

LOAD = """
import time
start = time.perf_counter()
import hyperspy.api as hs, exspy.signals
core, low = hs.load(sys.argv[1]), hs.load(sys.argv[2])
loaded = time.perf_counter()
import hyperspy_bethe as hb
options = dict(json.loads(sys.argv[3]), low_loss=low, show_progressbar=False)
"""

FIRST = """
hb.quantify(core, **options)
print(json.dumps([loaded - start, time.perf_counter() - loaded]))
"""

# No call gets spectra that an earlier one has seen, since what was found in them is remembered.
WARM = """
hb.quantify(core, **options)
def seconds(signal):
    start = time.perf_counter()
    hb.quantify(signal, **options)
    return time.perf_counter() - start
rounds = [[seconds(core.inav[k]), seconds(core * (1 + k / 100))] for k in range(1, 10)]
print(json.dumps([sorted(times)[4] for times in zip(*rounds)]))
"""

ATOMS = """
import time, numpy as np, hyperspy_bethe as hb
hb.cross_section("C_K", np.arange(300.0, 400), beam_energy=200, collection_angle=30)
start = time.perf_counter()
for edge in ("O_K", "Ti_L", "Au_M"):
    hb.cross_section(edge, np.arange(400.0, 3000), beam_energy=200, collection_angle=30)
print(json.dumps(time.perf_counter() - start))
"""

IDENTIFY = """
import time, hyperspy.api as hs, exspy.signals, hyperspy_bethe as hb
core, times = hs.load(sys.argv[1]), [time.perf_counter()]
for signal in (core.inav[0, 0], core.inav[1, 0], core):
    hb.identify(signal, show_progressbar=False)
    times.append(time.perf_counter())
print(json.dumps([b - a for a, b in zip(times, times[1:])]))
"""


def hundred_spectra(folder):
    """The round robin's TiO2, or without the reference data as many simulated spectra."""
    if data := os.environ.get("HYPERSPY_BETHE_DATA"):
        files = [
            Path(data, "round_robin", "TiO2", name) for name in ("core_loss.dm3", "low_loss.msa")
        ]
        microscope = {"beam_energy": 300, "convergence_angle": 0.2, "collection_angle": 4.12}
        return "TiO2", [*files, json.dumps({"elements": ["Ti", "O"], **microscope})]
    files = [Path(folder, "hundred.hspy"), Path(folder, "low.hspy")]
    for signal, path in zip(simulated((100,), "one"), files, strict=True):
        signal.save(path)
    return "Simulated", [*files, "{}"]


def caches(folder):
    return {"HYPERSPY_BETHE_CACHE": f"{folder}/atoms", "NUMBA_CACHE_DIR": f"{folder}/kernels"}


def run():
    with tempfile.TemporaryDirectory() as folder:
        name, arguments = hundred_spectra(folder)
        cache = caches(f"{folder}/fit")
        print(f"| {name} | Import and load (s) | First quantify (s) | Ratio |\n|---|---|---|---|")
        for state in ("Empty caches", "Full caches"):
            loading, fitting = measured(LOAD + FIRST, *arguments, **cache)
            print(f"| {state} | {loading:.1f} | {fitting:.1f} | {fitting / loading:.1f} |")
        one, hundred = measured(LOAD + WARM, *arguments, **cache)
        print("\n| One spectrum (s) | A hundred (s) | Ratio |\n|---|---|---|")
        print(f"| {one:.3f} | {hundred:.3f} | {one / hundred:.2f} |")

        paths = [Path(folder, name) for name in ("map.hspy", "map_low_loss.hspy")]
        for signal, path in zip(simulated((256, 256), "per pixel"), paths, strict=True):
            signal.save(path, compression=None, show_progressbar=False)
        print("\n| 256 x 256 pixels, a low loss each | First quantify (s) |\n|---|---|")
        for state in ("Empty caches", "Full caches"):
            times = measured(LOAD + FIRST, *paths, "{}", **caches(f"{folder}/map"))
            print(f"| {state} | {times[1]:.1f} |")

        print("\n| Cross sections of O, Ti and Au | Time (s) |\n|---|---|")
        for state in ("Computed", "From the cache"):
            print(f"| {state} | {measured(ATOMS, HYPERSPY_BETHE_CACHE=f'{folder}/gold'):.3f} |")

        path = Path(folder, "core.hspy")
        simulated((256, 256), "none")[0].save(path)
        print("\n| Identifying | First spectrum (s) | Next spectrum (s) | 256 x 256 map (s) |")
        print("|---|---|---|---|")
        for state in ("Empty caches", "Full caches"):
            times = measured(IDENTIFY, path, **caches(f"{folder}/search"))
            print("| {} | {:.1f} | {:.1f} | {:.1f} |".format(state, *times))
