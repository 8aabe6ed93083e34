"""Start-up, and the time and peak memory of maps on disk. Each is measured in a new process."""

import json
import os
import subprocess
import sys
import tempfile
from pathlib import Path

from workloads import WORKLOADS, simulated

START = """
import time
start = time.perf_counter()
import hyperspy.api as hs, exspy.signals, hyperspy_bethe as hb
core = hs.load(sys.argv[1])
imported = time.perf_counter()
hb.quantify(core, show_progressbar=False)
print(json.dumps([imported - start, time.perf_counter() - imported]))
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

# The peak comes from Linux's /proc, since getrusage would report the parent's if that is higher.
FIT = """
import re, time
import hyperspy.api as hs, hyperspy_bethe as hb
core, low = hs.load(sys.argv[1], lazy=True), hs.load(sys.argv[2])
options = json.loads(sys.argv[3])
hb.quantify(core.inav[:2, :2], low_loss=low, **options | {"store": None}).compute()
start = time.perf_counter()
result = hb.quantify(core, low_loss=low, **options)
if "store" not in options:
    assert not result.compute().status.data.any()
peak = 1024 * int(re.search("VmHWM:(.*)kB", open("/proc/self/status").read())[1])
print(json.dumps([time.perf_counter() - start, peak]))
"""


def measured(script, *arguments, **environment):
    command = [sys.executable, "-W", "ignore", "-c", "import json, sys" + script, *arguments]
    return json.loads(subprocess.check_output(command, env=os.environ | environment))


def start_up():
    with tempfile.TemporaryDirectory() as folder:
        path = Path(folder, "core.hspy")
        simulated((2, 2), "none")[0].save(path)
        caches = {"NUMBA_CACHE_DIR": f"{folder}/code", "HYPERSPY_BETHE_CACHE": f"{folder}/atoms"}
        print("| Start-up | Importing HyperSpy (s) | First call (s) |\n|---|---|---|")
        for name in ("First ever", "Later"):
            print("| {} | {:.1f} | {:.1f} |".format(name, *measured(START, path, **caches)))
        print("\n| Cross sections of O, Ti and Au | Time (s) |\n|---|---|")
        for name in ("Computed", "From the cache"):
            print(f"| {name} | {measured(ATOMS, HYPERSPY_BETHE_CACHE=f'{folder}/gold'):.3f} |")
        simulated((256, 256), "none")[0].save(path, overwrite=True)
        caches = {name: f"{place}-2" for name, place in caches.items()}
        print("\n| Identifying | First ever (s) | Next spectrum (s) | 256 x 256 map (s) |")
        row = "|---|---|---|---|\n| | {:.1f} | {:.1f} | {:.1f} |"
        print(row.format(*measured(IDENTIFY, path, **caches)))


def memory(parent):
    cases = [
        (".zspy", "zspy", (32, 32, 2000), False),
        (".zspy, into a store with coefficients", "zspy", (32, 32, 2000), True),
        (".hspy", "hspy", (32, 32, 2000), False),
        (".hspy, chunked along energy", "hspy", (162, 162, 50), False),
    ]
    print("| File | 0.84 GB: s, peak GB | 8.4 GB: s, peak GB | Ratios |\n|---|---|---|---|")
    for name, suffix, chunks, store in cases:
        found = []
        for side in (324, 1025):
            with tempfile.TemporaryDirectory(dir=parent) as folder:
                paths = write_map(Path(folder), side, suffix, chunks)
                options = WORKLOADS[1].options
                if store:
                    options |= {"store": f"{folder}/result.zspy", "keep_fine_structure": True}
                found.append(measured(FIT, *paths, json.dumps(options)))
        (short, small), (long, large) = found
        print(
            f"| {name} | {short:.1f}, {small / 1e9:.2f} | {long:.1f}, {large / 1e9:.2f} | "
            f"{long / short:.1f}, {large / small:.2f} |",
            flush=True,
        )


def write_map(folder, side, suffix, chunks):
    """A map made of one simulated tile, repeated: drawing 2e9 Poisson numbers takes minutes."""
    import dask.array as da
    import numpy as np

    core, low = simulated(chunks[:2], "one")
    repeats = -(-side // chunks[0])
    tiles = da.tile(da.from_array(np.asarray(core.data), chunks), (repeats, repeats, 1))
    core = core.as_lazy()
    core.data = tiles[:side, :side]
    core.get_dimensions_from_data()
    options = {"compression": None} if suffix == "hspy" else {}
    core.save(folder / f"core.{suffix}", chunks=chunks, show_progressbar=False, **options)
    low.save(folder / "low.hspy")
    return folder / f"core.{suffix}", folder / "low.hspy"
