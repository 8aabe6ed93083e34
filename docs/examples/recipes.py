"""Run the recipes of the manual, which draw its pictures.

It reads the reference data from the folder that HYPERSPY_BETHE_DATA names.
"""

import argparse
import contextlib
import os
import re
import shutil
import tempfile
import warnings
from pathlib import Path

from PIL import Image

PAGE = Path(__file__).parents[1] / "recipes.md"


def recipes() -> list[str]:
    return re.findall(r"^```python\n(.*?)^```", PAGE.read_text("utf-8"), re.DOTALL | re.MULTILINE)


def gather(data: Path, folder: Path) -> None:
    """Copy the files that the recipes name into one folder."""
    for pattern in ("other/LSMO*", "field/NMC*", "field/FeCrO*", "field/FeOx*", "round_robin/*"):
        for path in data.glob(pattern):
            (shutil.copytree if path.is_dir() else shutil.copy)(path, folder / path.name)


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("folder", nargs="?", type=Path, default=Path(), help="for the pictures")
    target, data = parser.parse_args().folder.absolute(), Path(os.environ["HYPERSPY_BETHE_DATA"])
    warnings.simplefilter("ignore")
    with tempfile.TemporaryDirectory() as folder:
        gather(data, Path(folder))
        with contextlib.chdir(folder):
            for recipe in recipes():
                exec(recipe, {})
        for path in Path(folder).glob("*.png"):
            with Image.open(path) as picture:
                small = picture.convert("RGB").quantize(dither=Image.Dither.NONE)
            small.save(target / path.name, optimize=True)


if __name__ == "__main__":
    main()
