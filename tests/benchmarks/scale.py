"""The time and peak memory of maps on disk. Each is measured in a new process."""

import json
import os
import subprocess
import sys
import tempfile
from pathlib import Path

from workloads import WORKLOADS, simulated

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


def memory(parent, quick):
    paper = WORKLOADS[1].options
    files = [
        (
            "zspy",
            (32, 32, 2000),
            {
                ".zspy, default settings": {"show_progressbar": False},
                ".zspy": paper,
                ".zspy, into a store with coefficients": paper | {"keep_fine_structure": True},
            },
        ),
        ("hspy", (32, 32, 2000), {".hspy": paper}),
        ("hspy", (162, 162, 50), {".hspy, chunked along energy": paper}),
    ]
    print("| File | 0.84 GB: s, peak GB | 8.4 GB: s, peak GB | Ratios |\n|---|---|---|---|")
    for suffix, chunks, cases in files[:1] if quick else files:
        found = {name: [] for name in cases}
        for side in (324, 1025):
            with tempfile.TemporaryDirectory(dir=parent) as folder:
                paths = write_map(Path(folder), side, suffix, chunks)
                for name, options in cases.items():
                    if "keep_fine_structure" in options:
                        options = options | {"store": f"{folder}/result.zspy"}
                    found[name].append(measured(FIT, *paths, json.dumps(options)))
        for name, ((short, small), (long, large)) in found.items():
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
