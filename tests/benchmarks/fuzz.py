"""Feed our own parsers damaged files, and report each hang, crash or error without a message.

    python tests/benchmarks/fuzz.py [SECONDS] [SEED]

Each file must be read, or refused with an error of ours that names it. A saved result that
loads must have its true numbers. Files that fail are kept in the folder that is printed. The work
is done in a child process, so that a crash or a hang inside a library is counted too.
"""

import collections
import multiprocessing
import random
import re
import shutil
import sys
import tempfile
import time
import warnings
from pathlib import Path

import h5py
import numpy as np

TESTS = Path(__file__).resolve().parents[1]
sys.path.insert(0, str(TESTS))

from cli.velox_files import write_velox  # noqa: E402
from samples import maps, titanate  # noqa: E402

import hyperspy_bethe as hb  # noqa: E402

#: A file that takes this many seconds counts as a hang.
PATIENCE = 10
WORDS = [
    *b'nan inf -inf 1e999 1e-999 0 -1 9999999999999 1,5 1.234 . , ; : # " null [] {}'.split(),
    *(b"", b"\n", b"\r", b"\0", b"\xff\xfe", b"#SPECTRUM :\n", b"#NPOINTS: 3\n", b"keV"),
]
VALUES = [0, -1, 2**40, np.nan, np.inf, "", "text", "{}", "[1]", [1, 2], np.bytes_(b"\xff"), 1e-320]


def seeds(folder):
    """Write a sound file of each kind, and return their paths."""
    core, low = titanate((2, 2))
    spectrum = core.inav[0, 0].isig[:40]
    table = np.c_[spectrum.axes_manager[-1].axis, spectrum.data]
    np.savetxt(folder / "commas.csv", table, "%.2f", ",", header="Energy (eV),Counts")
    np.savetxt(folder / "spaces.txt", table)
    for form in ("Y", "XY"):
        spectrum.save(folder / f"{form}.msa", format=form)
    core.isig[:20].save(folder / "map.nxs")
    write_velox(folder / "velox.emd", [low, core])
    with h5py.File(folder / "pyeelsmodel.hdf5", "w") as file:
        file["Data"] = core.data[..., :20]
        tags = {"Offset": 380, "Dispersion": 1, "E0": 3e5, "elements": ["Ti"]}
        file.create_group("Energy_axis").attrs.update(tags)
    result = hb.quantify(core, low_loss=low, method="conventional", show_progressbar=False)
    for suffix in ("hspy", "zspy"):
        result.save(folder / f"result.{suffix}")
    shutil.copy(TESTS / "results/format_2/calibration.json", folder)
    return sorted([*folder.iterdir(), *(TESTS / "cli/nion").iterdir()])


def damage_bytes(path, rng):
    content = bytearray(path.read_bytes())
    for _ in range(rng.choice([1, 1, 2, 8])):
        at, length = rng.randrange(len(content) + 1), rng.choice([1, 1, 4, 40, 1000])
        words = list(re.finditer(rb"[\w.+-]+", content))
        kind = rng.randrange(6)
        if kind == 0:
            content[at : at + length] = rng.randbytes(len(content[at : at + length]))
        elif kind == 1:
            content[at : at + length] = bytes(len(content[at : at + length]))
        elif kind == 2:
            del content[at : at + rng.choice([length, len(content)])]
        elif kind == 3:
            content[at:at] = content[at : at + length]
        elif words:
            content[slice(*rng.choice(words).span())] = rng.choice(WORDS)
    path.write_bytes(content)


def damage_tree(path, rng):
    """Change what a sound HDF5 file holds, which reaches further into a reader than bytes do."""
    with h5py.File(path, "r+") as file:
        names = []
        file.visit(names.append)
        name, value = rng.choice(names), rng.choice(VALUES)
        if (keys := list(file[name].attrs)) and rng.random() < 0.7:
            del file[name].attrs[key := rng.choice(keys)]
            if rng.random() < 0.8:
                file[name].attrs[key] = value
            return
        del file[name]
        links = [h5py.SoftLink("/"), h5py.SoftLink(f"/{name}"), h5py.SoftLink("/nowhere")]
        if rng.random() < 0.7:
            file[name] = rng.choice([value, np.ones((2, 0)), np.ones((3, 5)), *links])


def outcome(path, seed, options):
    """Open a file, and return what became of it."""
    try:
        if path.stem == "result":
            found, true = (
                hb.load(own, lazy=options["lazy"]).compute(False) for own in (path, seed)
            )
            same = np.array_equal(maps(found), maps(true)) and found.settings == true.settings
            return "read" if same else "FAILED: wrong numbers"
        if path.suffix == ".json":
            repr(hb.load(path))
        else:
            recording = hb.read(path, **options)
            repr(recording), [np.asarray(signal.data) for signal in recording.signals]
    except Exception as error:
        if isinstance(error, ValueError | OSError | MemoryError) and path.name in str(error):
            return "refused"
        return f"FAILED: {type(error).__name__}: {str(error)[:150]}"
    return "read"


def serve(pipe):
    warnings.simplefilter("ignore")
    while True:
        pipe.send(outcome(*pipe.recv()))


def started():
    ours, theirs = multiprocessing.Pipe()
    child = multiprocessing.Process(target=serve, args=(theirs,), daemon=True)
    child.start()
    theirs.close()
    return child, ours


def main(seconds=600, seed=0):
    rng, root = random.Random(seed), Path(tempfile.mkdtemp())
    (root / "seeds").mkdir()
    sound, counts = seeds(root / "seeds"), collections.Counter()
    (child, pipe), end = started(), time.monotonic() + seconds
    while time.monotonic() < end:
        source, folder = rng.choice(sound), root / str(counts.total())
        folder.mkdir()
        path = (shutil.copytree if source.is_dir() else shutil.copy)(source, folder / source.name)
        file = rng.choice(sorted(own for own in folder.rglob("*") if own.is_file()))
        (damage_tree if h5py.is_hdf5(file) and rng.random() < 0.6 else damage_bytes)(file, rng)
        pipe.send((path, source, {"lazy": rng.random() < 0.5, "resample": rng.random() < 0.3}))
        try:
            found = pipe.recv() if pipe.poll(PATIENCE) else "FAILED: hang"
        except EOFError:
            found = "FAILED: crash"
        if found in ("FAILED: hang", "FAILED: crash"):
            child.kill()
            child, pipe = started()
        counts[found.split(":")[0]] += 1
        print(path, found, flush=True) if found.startswith("FAILED") else shutil.rmtree(folder)
    print(dict(counts), "in", root)
    return 1 if counts["FAILED"] else 0


if __name__ == "__main__":
    sys.exit(main(*map(int, sys.argv[1:])))
