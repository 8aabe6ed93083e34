"""The files to write. All are checked before the fit, so that a long one is not made in vain."""

import os
from argparse import Namespace
from itertools import permutations
from pathlib import Path

from matplotlib.backend_bases import FigureCanvasBase

from hyperspy_bethe._data.calibration import calibration_path
from hyperspy_bethe._io.writing import check_target, replacing
from hyperspy_bethe._results.export import check_tiff_folder
from hyperspy_bethe._results.result import Result, result_path

from .console import as_flag, say


def checked_targets(arguments: Namespace, inputs: list[Path]) -> dict[str, Path]:
    """Return the output paths that were asked for, by flag, once each is known to be writable.

    None may overwrite one of the `inputs`, or another output.
    """
    flags = ("output", "csv", "tiff", "report", "picture", "save_calibration")
    targets = {flag: path for flag in flags if (path := getattr(arguments, flag, None))}
    if "output" in targets:
        targets["output"] = result_path(targets["output"])
    if "save_calibration" in targets:
        targets["save_calibration"] = calibration_path(targets["save_calibration"])
    if "picture" in targets:
        _check_picture_format(targets["picture"])
    for flag, path in targets.items():
        (check_tiff_folder if flag == "tiff" else check_target)(path, arguments.overwrite, inputs)
        if path.is_dir() and flag not in ("tiff", "output"):
            raise ValueError(f"{as_flag(flag)} names the folder {path}. Name a file.")
        folder = path if flag == "tiff" and path.exists() else path.absolute().parent
        if not os.access(folder, os.W_OK):
            raise PermissionError(f"The folder {folder} cannot be written to. Choose another.")
    store = getattr(arguments, "store", None)
    _check_distinct(targets | ({"store": store} if store else {}))
    return targets


def _check_picture_format(path: Path) -> None:
    if path.suffix[1:].lower() not in FigureCanvasBase.get_supported_filetypes():
        raise ValueError(f"{path} is not the name of a picture. End it in .png, .pdf or .svg.")


def _check_distinct(targets: dict[str, Path]) -> None:
    """Refuse two outputs with one path, or one inside another that is not the TIFF folder."""
    for (flag, path), (other_flag, other) in permutations(targets.items(), 2):
        inside = other_flag != "tiff" and other.resolve() in path.resolve().parents
        if inside or path.resolve() == other.resolve():
            raise ValueError(
                f"{as_flag(flag)} and {as_flag(other_flag)} both write to {other}. Rename one."
            )


def write_targets(
    result: Result, targets: dict[str, Path], overwrite: bool, compound: str = ""
) -> None:
    """Write each output and print its path. `compound` is the formula for a calibration."""

    def draw(path: Path, overwrite: bool) -> None:
        from hyperspy_bethe._ui.plotting import save_picture

        with replacing(path, overwrite) as draft:
            save_picture(result, draft)

    def calibrate(path: Path, overwrite: bool) -> None:
        calibration = result.calibration(compound)
        say(repr(calibration))
        calibration.save(path, overwrite)

    writers = {
        "output": result.save,
        "csv": result.to_csv,
        "tiff": result.to_tiff,
        "report": result.to_html,
        "picture": draw,
        "save_calibration": calibrate,
    }
    for flag, path in targets.items():
        writers[flag](path, overwrite)
        say(f"Wrote {path}")
