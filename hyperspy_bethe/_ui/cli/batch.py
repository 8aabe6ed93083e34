"""``hyperspy-bethe batch``: fit each file on its own, into one table."""

import math
from argparse import Namespace
from pathlib import Path
from typing import Any

from hyperspy_bethe._api.batch import batch
from hyperspy_bethe._results.layout import aligned
from hyperspy_bethe._results.summary import with_error

from .console import complain, say
from .inputs import masks_of
from .quantify import fit_options, with_references


def run(arguments: Namespace) -> None:
    """Fit the files, print a row for each, and then what went wrong."""
    options = with_references(fit_options(arguments)) | masks_of(arguments)
    for name in ("energy_axis", "low_loss_energy_axis"):
        axes = getattr(arguments, name) or [None]
        if len(axes) > 1:
            raise ValueError(f"Give {name} once. It serves every file.")
        options[name] = axes[0]
    lows = [str(path).lower() != "none" and path for path in arguments.low_loss or ()]
    names = "signal", "low_loss_signal", "resample", "csv", "results", "reports", "overwrite"
    options |= {name: getattr(arguments, name) for name in names}
    rows = batch(arguments.files, low_loss=lows or None, lazy=arguments.lazy or None, **options)
    say(_table(rows))
    for row in rows:
        for key, label in (("warnings", "Warning"), ("error", "Not done")):
            if row[key]:
                complain(f"{label}: {Path(row['file']).name}: {row[key]}")
    for path in filter(None, (arguments.csv, arguments.results, arguments.reports)):
        say(f"Wrote {path}")
    if all(row["error"] for row in rows):
        raise ValueError("No file could be fitted.")


def _table(rows: list[dict[str, Any]]) -> str:
    """Return each file's composition, with the error that is to be quoted if it is known."""
    keys = [key for key in rows[0] if key.endswith("_atomic_percent")]

    def cell(row: dict[str, Any], key: str) -> str:
        whole = row.get(f"{key}_std_systematic", math.nan)
        if math.isfinite(whole):
            return with_error(row[key], whole)
        return with_error(row[key], row[f"{key}_std"]) + " (noise)" * math.isfinite(row[key])

    heading = ["File", *(f"{key.split('_')[0]} (at. %)" for key in keys), "Low loss"]
    cells = (
        [Path(row["file"]).name, *(cell(row, key) for key in keys), Path(row["low_loss"]).name]
        for row in rows
    )
    return (
        aligned([heading, *cells])
        + "\n\nEach error holds the noise, the model's and the cross sections'."
    )
