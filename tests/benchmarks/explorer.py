"""How soon the explorer answers, timed in a browser. It needs the `test-gui` extra and Chromium."""

import random
import statistics
import sys
import tempfile
from pathlib import Path

from workloads import simulated

sys.path.insert(0, str(Path(__file__).parents[1]))
from browsing import Screen, alone, browser_page

SIDE, ROUNDS = 256, 10
#: Notes when the user last let go of a button or a key, and when each figure had been painted.
CLOCK = """() => {
  window.painted = [];
  for (const name of ["pointerup", "keydown"])
    addEventListener(name, (own) => { window.acted = own.timeStamp; painted.length = 0; }, true);
  const note = (shows) => requestAnimationFrame(() => painted.push([shows, performance.now()]));
  new MutationObserver((changes) => changes.forEach((own) => note(own.target.dataset.shows ?? "")))
    .observe(document.body, { subtree: true, attributeFilter: ["data-shows"] });
}"""
SINCE = "start => painted.find(([shows]) => shows.match(`^${start}`))?.[1] - acted"


def seconds_until(page, start):
    """Wait for a figure whose name starts with a pattern. Return the time since the user acted."""
    return page.wait_for_function(SINCE, arg=start, polling=250).json_value() / 1000


def timings(screen):
    page, rng, found = screen.page, random.Random(0), {}

    def place(x, y):
        return screen.place((x + 0.5) / SIDE, (y + 0.5) / SIDE)

    def note(what, start):
        found.setdefault(what, []).append(seconds_until(page, start))
        page.wait_for_timeout(1500)  # So that no work is left over for the next.

    for _ in range(ROUNDS):
        page.mouse.click(*place(rng.randrange(SIDE), rng.randrange(SIDE)))
        note("A click, to its fit", "Pixel")
    for side in (30, 200):
        for _ in range(ROUNDS):
            screen.click("whole")
            screen.shown("fit", "Mean")
            x, y = rng.randrange(SIDE - side), rng.randrange(SIDE - side)
            screen.drag(place(x, y), place(x + side - 1, y + side - 1), steps=1)
            note(f"A box of {side} x {side} pixels, to its first fit", "The box")
            if side > 100:
                note(f"A box of {side} x {side} pixels, to the fit of them all", r"The box.*\)$")
    for elements in ["Sc, O", "O, Mg", "Sc, O, Mg, Ca", "Sc, Mg, O", "Ca, Sc, O"]:
        screen.type("elements", elements)
        note("Other elements, to the preview", f"Preview: {elements}")
        note("Other elements, to the maps", elements)
    for elements, later in [("O, Sc", "Mg, O"), ("Mg, Sc, O", "Mg, O, Sc"), ("O, Mg, Sc", "Ca, O")]:
        screen.type("elements", elements)
        screen.shown("maps", f"Preview: {elements}")
        page.wait_for_timeout(rng.randrange(1500))
        screen.type("elements", later)
        note("Other elements during a fit, to the preview", f"Preview: {later}")
    return found


def run():
    print(f"The explorer, on {SIDE} x {SIDE} pixels of 2000 channels with a low loss for each")
    with tempfile.TemporaryDirectory() as name:
        folder = Path(name)
        signals = simulated((SIDE, SIDE), "per pixel", GOS="atomic")
        for signal, stem in zip(signals, ("map", "map_low_loss"), strict=True):
            signal.save(folder / f"{stem}.hspy", compression=None)
        with alone(folder, "map.hspy") as (address, _), browser_page() as page:
            page.goto(address)
            screen = Screen(page)
            screen.says(f"Mean of {SIDE**2}")
            screen.shown("fit", "Mean")
            page.wait_for_timeout(2000)
            page.evaluate(CLOCK)
            for what, times in timings(screen).items():
                print(
                    f"  {what}: median {statistics.median(times):.2f} s, at most {max(times):.2f} s"
                )
