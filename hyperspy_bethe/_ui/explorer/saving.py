"""Write all that the explorer shows into a new folder."""

from collections.abc import Callable
from itertools import count
from pathlib import Path
from typing import NamedTuple

from hyperspy_bethe._io.writing import replacing
from hyperspy_bethe._results.result import Result
from hyperspy_bethe._results.selections import Selection
from hyperspy_bethe._ui.plotting import save_drawing
from hyperspy_bethe._ui.plotting.drawing import Drawing
from hyperspy_bethe._ui.plotting.ranges import fits_drawing

from .quantities import layers_for
from .spots import Spot, fits_of
from .worker import Task


class Outputs(NamedTuple):
    """A result with its script, and what was being looked at."""

    result: Result
    script: str
    write_inputs: Callable[[Path], None]
    spot: Spot
    quantity: str
    errors: bool
    plane: tuple[slice, ...]
    #: The formula of the specimen, if a calibration is to be made of it.
    compound: str


def save(outputs: Outputs, wanted: Path, task: Task) -> Path:
    """Write the files, and return their folder. That is `wanted`, unless it holds anything."""
    result, spot, title = outputs.result, outputs.spot, outputs.result._settings.title
    calibration = outputs.compound and result.calibration(outputs.compound)
    folder = _new_folder(wanted)
    with replacing(folder / "script.py", False) as draft:
        draft.write_text(outputs.script + _lines_for(spot, result), encoding="utf-8")
    outputs.write_inputs(folder)
    writers = {
        "result.hspy": result.save,
        "table.csv": result.to_csv,
        "report.html": result.to_html,
    }
    writers |= {"calibration.json": calibration.save} if calibration else {}
    for name, write in writers.items():
        task.now(f"Writing {name}")
        write(folder / name)
    task.now("Drawing the figures")
    drawings: dict[str, Drawing | None] = {}
    if result._records.size > 1:
        maps = layers_for(result, outputs.quantity, outputs.errors, outputs.plane)
        drawings["maps.png"] = maps.drawing(title)
    for name, panels in list(fits_of(result, spot))[-1:]:
        drawings["fit.png"] = fits_drawing(panels, result._settings, name or title)
    if spot.kind == "box":
        result._means(Selection(spot.weights(result), [])).to_csv(folder / "region.csv")
    if spot.kind == "line":
        profile = result.profile(*spot.line(result._axes))
        profile.to_csv(folder / "profile.csv")
        drawings["profile.png"] = layers_for(profile, outputs.quantity, False).drawing(title)
    for name, drawing in drawings.items():
        if drawing:
            with replacing(folder / name, False) as draft:
                save_drawing(drawing, draft)
    return folder


def _new_folder(wanted: Path) -> Path:
    """Make the folder, or the first free one of ``name-2``, ``name-3`` and so on.

    A folder that holds other things than an earlier result gets a new one inside it.
    """
    wanted = wanted.resolve()
    if wanted.is_dir() and any(wanted.iterdir()) and not (wanted / "script.py").exists():
        wanted /= "results"
    names = (wanted.with_name(f"{wanted.name}-{k}") if k > 1 else wanted for k in count(1))
    folder = next(n for n in names if not n.exists() or (n.is_dir() and not any(n.iterdir())))
    folder.mkdir(parents=True, exist_ok=True)
    return folder


def _lines_for(spot: Spot, result: Result) -> str:
    """Return the lines of a script that give the numbers of a box or a line."""
    if spot.kind == "line":
        return f"\nprofile = result.profile{spot.line(result._axes)!r}\nprint(profile)\n"
    if spot.kind != "box":
        return ""
    box = ", ".join(f"{own.start}:{own.stop}" for own in spot.box)
    lines = [
        "import numpy as np",
        "",
        f"labels = np.full({result._records.shape}, -1)  # Negative labels are left out.",
        f"labels[{box}] = 0",
        "region = result.average(labels)",
        "print(region)",
    ]
    return "\n".join(["", *lines, ""])
