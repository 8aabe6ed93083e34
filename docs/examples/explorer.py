"""The picture of docs/explorer.md. It needs the `test-gui` extra and Chromium."""

import sys
import tempfile
from pathlib import Path

from _shared import arguments

sys.path.insert(0, str(Path(__file__).parents[2] / "tests"))
from browsing import Screen, alone, browser_page


def main() -> None:
    picture = arguments(__doc__).folder / "explorer.png"
    with (
        tempfile.TemporaryDirectory() as folder,
        alone(Path(folder)) as (address, _),
        browser_page() as page,
    ):
        page.goto(address)
        screen = Screen(page)
        screen.click("example")
        screen.shown("maps", "N, O, Ti")
        screen.drag(screen.place(0.62, 0.45), screen.place(0.9, 0.7), steps=1)
        screen.shown("fit", "The box")
        page.mouse.move(0, 0)
        page.screenshot(path=picture)


if __name__ == "__main__":
    main()
