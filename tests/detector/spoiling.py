"""Ways to spoil a spectrum. Each takes a row, a size and a generator, and returns the new row."""

import numpy as np


def _run(row, rng, shortest, longest):
    length = int(rng.integers(shortest, longest + 1))
    start = int(rng.integers(0, row.size - length + 1))
    return (np.arange(row.size) >= start) & (np.arange(row.size) < start + length)


def _blunt(row, size, rng):
    distances = (np.arange(row.size) - rng.uniform(0, row.size - 1)) / rng.uniform(0.5, 1.2)
    return row + size * row.max() * np.exp(-(distances**2) / 2)


WAYS = {
    "garbage": lambda row, size, rng: rng.uniform(0, size * row.mean(), row.size),
    "noise added": lambda row, size, rng: row + rng.normal(0, size * row.mean(), row.size),
    "scaled up": lambda row, size, rng: row * size,
    "scaled down": lambda row, size, rng: row / size,
    "negative": lambda row, size, rng: -row * size / 10,
    "stuck": lambda row, size, rng: 0 * row + size * row.mean(),
    "lifted": lambda row, size, rng: row + size * row.mean(),
    "no beam": lambda row, size, rng: rng.normal(0, 1e-3 * row.mean(), row.size),
    "zero": lambda row, size, rng: 0 * row,
    "not a number": lambda row, size, rng: np.where(_run(row, rng, 1, row.size), np.nan, row),
    "infinite": lambda row, size, rng: np.where(_run(row, rng, 1, 20), np.inf, row),
    "shuffled": lambda row, size, rng: rng.permutation(row),
    "reversed": lambda row, size, rng: row[::-1],
    "rolled": lambda row, size, rng: np.roll(row, rng.integers(row.size // 8, row.size * 7 // 8)),
    "spike": lambda row, size, rng: row + size * row.max() * _run(row, rng, 1, 4),
    "negative spike": lambda row, size, rng: row - size * row.max() * _run(row, rng, 1, 4),
    "blunt spike": _blunt,
    "end spike": lambda row, size, rng: (
        row + size * row.max() * (np.arange(row.size) == rng.choice([0, 1, row.size - 1]))
    ),
    "part garbage": lambda row, size, rng: np.where(
        _run(row, rng, 5, row.size // 2), rng.uniform(0, size * row.max(), row.size), row
    ),
    "part scaled": lambda row, size, rng: row * np.where(_run(row, rng, 5, row.size // 2), size, 1),
    "part zero": lambda row, size, rng: np.where(_run(row, rng, 5, row.size // 2), 0, row),
}


def spoil(core, low, rng, share, ways=tuple(WAYS)):
    """Spoil a `share` of the pixels in either signal, 10 to 1e9 times. Return how, by pixel."""
    how = np.full(core.data.shape[:-1], "", object)
    signals = {"core": core} | ({"low": low} if low is not None and low.data.ndim > 1 else {})
    for signal in signals.values():
        signal.data = signal.data.astype(float)
    for k in rng.choice(how.size, max(round(share * how.size), 1), replace=False):
        place, way, name = np.unravel_index(k, how.shape), rng.choice(ways), rng.choice([*signals])
        size, data = 10 ** rng.uniform(1, 9), signals[name].data
        data[place], how[place] = WAYS[way](data[place], size, rng), f"{name} {way} {size:.0e}"
    return how
