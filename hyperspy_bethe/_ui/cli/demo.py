"""``hyperspy-bethe demo``: simulate and fit a map whose composition is known."""

from argparse import Namespace
from itertools import count
from pathlib import Path

from hyperspy_bethe._api.example import REGIONS, SIZE, example
from hyperspy_bethe._api.quantify import quantify
from hyperspy_bethe._arrays import Floats, Ints
from hyperspy_bethe._results.layout import aligned
from hyperspy_bethe._results.result import Result
from hyperspy_bethe._results.summary import with_error

from .console import in_a_terminal, say
from .outputs import checked_targets, write_targets


def run(arguments: Namespace) -> None:
    """Simulate a map, fit it, print the result beside the truth, and save a picture."""
    arguments.picture = arguments.picture or _free_name(arguments.overwrite)
    targets = checked_targets(arguments, [])
    say(f"Simulating an oxidised grain of titanium nitride, {SIZE} x {SIZE} pixels.")
    (core_loss, low_loss, _), densities, regions = example()
    say("Fitting N K, Ti L and O K.")
    result = quantify(
        core_loss, list(densities), low_loss=low_loss, show_progressbar=in_a_terminal()
    )
    say(f"\n{_comparison(result, densities, regions)}\n")
    write_targets(result, targets, arguments.overwrite)
    say("For your own data: hyperspy-bethe quantify FILE --elements Ti O --low-loss FILE")


def _free_name(overwrite: bool) -> Path:
    """Return ``demo.png``, or the first free ``demo-N.png`` if that may not be overwritten."""
    names = (Path("demo.png" if k == 1 else f"demo-{k}.png") for k in count(1))
    return next(name for name in names if overwrite or not name.exists())


def _comparison(result: Result, densities: dict[str, Floats], regions: Ints) -> str:
    """Return a table of the fitted and the true atomic percent in each region."""
    means = result.average(regions)
    rows = [["Region", "Element", "Found (at. %)", "True (at. %)"]]
    for k, region in enumerate(REGIONS):
        atoms = {name: values[regions == k].sum() for name, values in densities.items()}
        for name in densities:
            found = with_error(
                *(part.data[k] for part in means.atomic_percent(name, systematic=True))
            )
            true = 100 * atoms[name] / sum(atoms.values())
            rows.append([region, name, found, f"{true:.2f}"])
    return aligned(rows)
