"""Where the atoms of the simulated maps are.

A pattern gives each element's amount in every pixel, in arbitrary units. Sr has no edge in the
spectra, and adds to the background alone. "Mn2" is manganese in a second state.
"""

from collections.abc import Callable

import numpy as np
from scipy.ndimage import gaussian_filter
from scipy.spatial import KDTree
from spectra import Floats

Pattern = dict[str, Floats]
Generator = np.random.Generator


def _grid(side: int) -> Floats:
    return np.indices((side, side)).astype(float)


def _turned(side: int, angle: float) -> Floats:
    y, x = _grid(side) - side / 2
    return np.array([np.cos(angle) * y - np.sin(angle) * x, np.sin(angle) * y + np.cos(angle) * x])


def _field(side: int, length: float, rng: Generator) -> Floats:
    """A smooth random field of unit variance."""
    field = gaussian_filter(rng.normal(size=(side, side)), length)
    return (field - field.mean()) / field.std()


def _columns(places: Floats, period: float, filled: Floats) -> Floats:
    """Gaussian atom columns on a square lattice, each as full as its entry in `filled`."""
    cells = np.round(places / period).astype(int)
    squares = np.sum((places - period * cells) ** 2, axis=0)
    return filled[*(cells % len(filled))] * np.exp(-squares / (2 * (0.17 * period) ** 2))


def _spheres(side: int, radii: Floats, rng: Generator) -> list[tuple[Floats, float]]:
    """For each sphere, the squared distance of every pixel from its centre, and its radius."""
    centres = rng.uniform(0, side, (len(radii), 2, 1, 1))
    return list(zip(np.sum((_grid(side) - centres) ** 2, axis=1), radii, strict=True))


def _chord(squares: Floats, radius: float) -> Floats:
    return np.sqrt((radius**2 - squares).clip(0))


def _titanate_and_manganite(share: Floats) -> Pattern:
    return {"Ti": 1 - share, "Mn": share, "O": np.full(share.shape, 3.0), "Sr": 1 - 0.3 * share}


def lattice(side: int, rng: Generator) -> Pattern:
    """Ti columns, a few of them empty, in even oxygen."""
    filled = 1.0 * (rng.random((side, side)) > 0.04)
    titanium = _columns(_turned(side, rng.uniform(0, 1.5)), rng.uniform(6, 10), filled)
    return {"Ti": 0.3 + 3 * titanium, "O": np.full(titanium.shape, 3.0)}


def two_lattices(side: int, rng: Generator) -> Pattern:
    """A perovskite with Mn on some Ti sites, scanned with jitter and creep."""
    places, period = _turned(side, rng.uniform(0, 1.5)), rng.uniform(6, 9)
    places += rng.normal(0, 0.15, (2, side, 1)) + 0.5 * _field(side, 14, rng)
    swapped, full = 1.0 * (rng.random((side, side)) < 0.1), np.ones((1, 1))
    between = sum(
        _columns(places + period / 2 * own[:, None, None], period, full) for own in np.eye(2)
    )
    return {
        "Ti": 0.3 + 3 * _columns(places, period, 1 - swapped),
        "Mn": 0.1 + 3 * _columns(places, period, swapped),
        "O": 2 + 2 * (between + _columns(places, period, full)),
        "Sr": 0.3 + 3 * _columns(places + period / 2, period, full),
    }


def interface(side: int, rng: Generator) -> Pattern:
    return _titanate_and_manganite(1.0 * (_grid(side)[1] > rng.uniform(0.3, 0.7) * side))


def rough_layers(side: int, rng: Generator) -> Pattern:
    across = _turned(side, rng.uniform(0, 3))[0] + 1.2 * _field(side, 3, rng)
    layers = 1.0 * (across % (period := rng.uniform(18, 30)) < 0.35 * period)
    return _titanate_and_manganite(gaussian_filter(layers, 0.5))


def grains(side: int, rng: Generator) -> Pattern:
    count = side**2 // 300
    nearest = KDTree(rng.uniform(0, side, (count, 2))).query(np.moveaxis(_grid(side), 0, -1))[1]
    return _titanate_and_manganite(rng.choice([0, 0.3, 0.7, 1], count)[nearest])


def particles(side: int, rng: Generator) -> Pattern:
    """Iron oxide on a carbon film."""
    depth = sum(_chord(*own) for own in _spheres(side, rng.uniform(1.5, 6, side**2 // 300), rng))
    return {"C": 3 + 0.2 * _field(side, 8, rng), "Fe": depth / 4, "O": depth / 3}


def core_and_shell(side: int, rng: Generator) -> Pattern:
    spheres = _spheres(side, rng.uniform(7, 13, max(side**2 // 1000, 1)), rng)
    core = sum(_chord(squares, 0.65 * radius) for squares, radius in spheres) / 8
    whole = sum(_chord(*own) for own in spheres) / 8
    return {"C": np.full(core.shape, 1.5), "Fe": core, "Ti": whole - core, "O": 1.6 * whole}


def gradient(side: int, rng: Generator) -> Pattern:
    return _titanate_and_manganite(0.5 + 0.7 * _turned(side, rng.uniform(0, 6))[0] / side)


def wedge(side: int, rng: Generator) -> Pattern:
    """It starts in vacuum."""
    depth = (0.35 + _turned(side, rng.uniform(0, 6))[0] / side).clip(0)
    return {"Ti": depth, "O": 3 * depth, "Sr": depth}


def dopants(side: int, rng: Generator) -> Pattern:
    """Lone pixels and pairs, over a low level of the same element."""
    atoms = 1.0 * (rng.random((side, side)) < 0.006)
    atoms += np.roll(atoms, 1, axis=1) * (rng.random(atoms.shape) < 0.3)
    return {"Ti": np.ones(atoms.shape), "O": np.full(atoms.shape, 2.0), "Mn": 0.15 + atoms}


def valence_layer(side: int, rng: Generator) -> Pattern:
    """A manganite that is reduced towards one side."""
    reduced = np.exp(-_grid(side)[0] / rng.uniform(4, 12))
    return {"Mn": 1 - reduced, "Mn2": reduced, "O": 3 - 0.6 * reduced, "Sr": np.ones(reduced.shape)}


def valence_domains(side: int, rng: Generator) -> Pattern:
    """Only the state changes."""
    reduced = 1.0 * (_field(side, 4, rng) > 0.6)
    return {"Mn": 1 - reduced, "Mn2": reduced, "O": np.full(reduced.shape, 2.0)}


def even(side: int, rng: Generator) -> Pattern:
    return _titanate_and_manganite(np.full((side, side), rng.uniform(0.3, 0.7)))


def random(side: int, rng: Generator) -> Pattern:
    """No pixel says anything about its neighbours, nor one element about another."""
    amounts = rng.uniform(0.5, 1.5, (3, side, side))
    return {"Ti": amounts[0], "Mn": amounts[1], "O": 3 * amounts[2]}


def line_scan(side: int, rng: Generator) -> Pattern:
    along = np.arange(6 * side) / (6 * side)
    start = rng.uniform(0.2, 0.4)
    return _titanate_and_manganite((along > start) * (1 - (along - 0.7).clip(0) * 2))


PATTERNS: dict[str, Callable[[int, Generator], Pattern]] = {
    own.__name__.replace("_", " "): own
    for own in (
        lattice,
        two_lattices,
        interface,
        rough_layers,
        grains,
        particles,
        core_and_shell,
        gradient,
        wedge,
        dopants,
        valence_layer,
        valence_domains,
        even,
        random,
        line_scan,
    )
}
