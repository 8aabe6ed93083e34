"""Check that two versions of the package give the same numbers.

    PYTHONPATH=CHECKOUT python tests/benchmarks/same_numbers.py record before.npz
    python tests/benchmarks/same_numbers.py record after.npz
    python tests/benchmarks/same_numbers.py compare before.npz after.npz

It fits the proving ground and every real file in HYPERSPY_BETHE_DATA through `quantify`, `multifit`
and the command line. A refusal counts as a result, so both versions must refuse the same files.
"""

import argparse
import contextlib
import io
import json
import os
import sys
import tempfile
import warnings
from pathlib import Path

import hyperspy.api as hs
import numpy as np

import hyperspy_bethe as hb
from hyperspy_bethe.__main__ import main

sys.path.insert(0, str(Path(__file__).parents[2] / "docs/examples/proving_ground"))
from real import real_specimens
from simulated import SEEDS, simulated_specimen

TOLERANCE = 1e-9
ASSUMED = {"beam_energy": 200, "convergence_angle": 20, "collection_angle": 40}
FOLDERS = ("eelsdb", "field", "formats", "measured", "other", "round_robin", "standards")
OTHER_FITS = (
    {"background": "global"},
    {"method": "conventional"},
    {"method": "excluded"},
    {"method": "unconstrained"},
    {"loss_function": "ML-poisson"},
)


def by_quantify(signal, elements, options):
    return hb.quantify(signal, elements, **options)


def by_multifit(signal, elements, options):
    signal = signal.deepcopy()
    signal.set_signal_type("EELS_Bethe")
    model = signal.create_model(elements=elements, **options)
    model.multifit()
    return model.get_result()


def by_command(signal, elements, options):
    with tempfile.TemporaryDirectory() as folder, contextlib.redirect_stdout(io.StringIO()):

        def saved(name, value):
            value.deepcopy().save(f"{folder}/{name}.hspy", compression=None)
            return f"{folder}/{name}.hspy"

        ranges = signal if isinstance(signal, list) else [signal]
        words = ["quantify", *(saved(k, own) for k, own in enumerate(ranges))]
        for name, value in options.items():
            word = saved(name, value) if hasattr(value, "axes_manager") else str(value)
            words += ["--" + name.replace("_", "-"), word]
        with contextlib.redirect_stderr(io.StringIO()) as said:
            status = main([*words, "--elements", *elements, "-o", f"{folder}/result.hspy"])
        if status:
            raise ValueError(said.getvalue())
        return hb.load(f"{folder}/result.hspy")


def inputs(folder):
    """A name, the signal, its elements and the other arguments."""
    real = list({specimen.name: specimen for specimen in real_specimens(folder)}.values())
    simulated = (simulated_specimen(seed, folder) for half in SEEDS.values() for seed in half)
    for own in real:
        for other in OTHER_FITS:
            yield f"{own.name} {other}", own.core_loss, list(own.elements), own.options | other
        grid = own.core_loss.axes_manager[-1]
        for gap in (-40, 0, 30):
            middle = grid.size // 2
            ranges = [own.core_loss.isig[:middle], own.core_loss.isig[middle + gap :]]
            options = own.options | {"exposure_ratio": 1.0}
            yield f"{own.name} in two ranges, {gap} apart", ranges, list(own.elements), options
    for own in (*real, *simulated):
        yield own.name, own.core_loss, list(own.elements), own.options
    for path in sorted(path for name in FOLDERS for path in (folder / name).rglob("*.*")):
        paired = path.with_stem(path.stem.removesuffix("_core_loss") + "_low_loss")
        with contextlib.suppress(ValueError, OSError):
            recording = hb.read(path, paired if paired.exists() else True, lazy=False)
            signal, low_loss = recording.core_loss, recording.low_loss
            low = {} if low_loss is None or low_loss is signal else {"low_loss": low_loss}
            yield str(path.relative_to(folder)), signal, ["auto"], ASSUMED | low


def numbers_of(result):
    found = {"status": result.status.data, "flags": result.flags.data}
    for name in result.settings["edges"]:
        found[name] = [part.data for part in result.abundance(name)]
        with contextlib.suppress(ValueError):
            found[f"{name} %"] = [p.data for p in result.average().atomic_percent(name, True)]
        with contextlib.suppress(ValueError):
            found[f"{name} shift"] = [part.data for part in result.chemical_shift(name)]
    with contextlib.suppress(ValueError):
        found["t/lambda"] = result.t_over_lambda.data
    remarks = json.dumps(sorted(result.settings["warnings"] + result.settings["notes"]))
    return found | {"chi-squared": result.red_chisq.data, "remarks": remarks}


def record(path, part, parts):
    found = {}
    for k, (name, signal, elements, options) in enumerate(
        inputs(Path(os.environ["HYPERSPY_BETHE_DATA"]))
    ):
        routes = (by_quantify, by_multifit, by_command) if k % parts == part else ()
        for route in routes:
            if route is by_multifit and isinstance(signal, list):
                continue
            try:
                numbers = numbers_of(route(signal, elements, options))
            except (ValueError, TypeError):
                numbers = {"refused": 1}
            found |= {f"{name} | {route.__name__} | {key}": v for key, v in numbers.items()}
    np.savez(path, **found)


def compare(before, after):
    before, after = np.load(before), np.load(after)
    problems = [f"Only one has {key}" for key in sorted({*before} ^ {*after})]
    worst, reworded = 0.0, 0
    for key in sorted({*before} & {*after}):
        a, b = before[key], after[key]
        if a.dtype.kind == "U":
            reworded += bool(a != b)
        elif a.shape != b.shape or not np.allclose(b, a, TOLERANCE, 0, equal_nan=True):
            problems.append(f"{key} differs")
        else:
            with np.errstate(all="ignore"):
                worst = max(worst, np.nan_to_num(np.abs(b / a - 1)).max())
    fits, refused = (sum(key.endswith(end) for key in after) for end in ("status", "refused"))
    print(*problems, sep="\n")
    print(f"{fits} fits and {refused} refusals; {len(problems)} differences.")
    print(f"The rest agree to {worst:.1e}. {reworded} fits have other notes or warnings.")
    return bool(problems)


if __name__ == "__main__":
    parser = argparse.ArgumentParser(description=__doc__.splitlines()[0])
    parser.add_argument("action", choices=("record", "compare"))
    parser.add_argument("files", nargs="+")
    parser.add_argument("--part", type=int, nargs=2, default=(0, 1), metavar=("K", "OF"))
    arguments = parser.parse_args()
    warnings.simplefilter("ignore")
    hs.preferences.General.show_progressbar = False
    if arguments.action == "compare":
        sys.exit(compare(*arguments.files))
    record(*arguments.files, *arguments.part)
