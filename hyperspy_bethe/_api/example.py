"""A simulated map whose composition is known, for the demo and for the explorer."""

from itertools import count
from pathlib import Path
from typing import NamedTuple

import numpy as np

from hyperspy_bethe._arrays import Floats, Ints

from .simulate import Simulation, simulate

SIZE = 32
REGIONS = ("nitride", "oxide")
#: Atoms/nm² in each region: about 20 nm of a nitride with some oxygen, and of its oxide.
_DENSITIES = {"Ti": (1000, 620), "N": (850, 120), "O": (150, 1060)}


class Example(NamedTuple):
    """The spectra, the true `densities` by element, and each pixel's place among `REGIONS`."""

    simulation: Simulation
    densities: dict[str, Floats]
    regions: Ints


def example() -> Example:
    """Simulate a rounded grain of titanium nitride in its oxide, with a gradual boundary."""
    y, x = np.indices((SIZE, SIZE)) - (SIZE - 1) / 2
    radius = 0.33 * SIZE * (1 + 0.1 * np.cos(3 * np.arctan2(y, x) + 1))
    oxide = (1 + np.tanh(np.hypot(x, y) - radius)) / 2
    densities = {name: a + (b - a) * oxide for name, (a, b) in _DENSITIES.items()}
    regions = (oxide > 0.5).astype(np.int64)
    simulation = simulate(
        densities,
        phases=regions,
        energy_range=(330, 841),
        thickness=0.4,
        dose=2e8,
        zero_loss_width=1.5,
    )
    return Example(simulation, densities, regions)


def write_example(folder: Path) -> Path:
    """Save the example and its low loss under names that are free, and return the first."""
    stems = ("example" if k == 1 else f"example-{k}" for k in count(1))
    pairs = ([folder / f"{stem}{end}.hspy" for end in ("", "_low_loss")] for stem in stems)
    paths = next(pair for pair in pairs if not any(path.exists() for path in pair))
    simulation = example().simulation
    simulation.core_loss.save(paths[0])
    simulation.low_loss.save(paths[1])
    return paths[0]
