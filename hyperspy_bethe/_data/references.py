"""Measured patterns, brought onto the spectrum's energy axis."""

from collections.abc import Mapping
from typing import Any

import numpy as np

from hyperspy_bethe._arrays import Bools, Floats
from hyperspy_bethe._io.axes import ascending, check_spectrum, energy_grid
from hyperspy_bethe._spec.grid import Grid, rebinned

#: A pattern that ends within this many eV, or three channels, of the fit's end keeps its last
#: value.
_MAX_SHORTFALL = 2.0


def reference_patterns(given: Any, grid: Grid, fitted: Bools) -> dict[str, Floats]:
    """Check the references, and return each one's pattern on the `grid`, by name."""
    named = named_references(given).items()
    return {name: _pattern(f"Reference {name!r}", s, grid, fitted) for name, s in named}


def named_references(given: Any) -> dict[str, Any]:
    """Return the references by name, from a signal, a list of signals, or a dict of them.

    Without a dict, the name is the signal's title, or its number if that is empty or taken.
    """
    if given is None:
        return {}
    if isinstance(given, Mapping):
        named = {str(name): signal for name, signal in given.items()}
    else:
        named = {}
        for k, signal in enumerate(given if isinstance(given, list | tuple) else [given], start=1):
            check_spectrum(signal, f"Reference {k}")
            title = str(signal.metadata.General.title)
            named[title if title and title not in named else f"reference {k}"] = signal
    return named


def _pattern(name: str, signal: Any, grid: Grid, fitted: Bools) -> Floats:
    """Check that a reference is one spectrum that covers the fit, and resample it to `grid`."""
    check_spectrum(signal, name)
    own, descending = energy_grid(signal, name)
    if signal.data.size != own.size:
        raise ValueError(f"{name} must be one spectrum. Sum or average its pixels first.")
    values = ascending(np.asarray(signal.data, float).ravel(), descending)
    if not (np.isfinite(values).all() and values.any()):
        raise ValueError(f"{name} holds NaN, or nothing but zeros. Crop it to where it has counts.")
    first, last = grid.energy[fitted][[0, -1]]
    slack = max(_MAX_SHORTFALL, 3 * grid.dispersion)
    # A standard with its background removed is zero before its edge.
    starts_empty = abs(values[:5].mean()) < 0.02 * np.abs(values).max()
    if (
        own.last < last - slack
        or (own.offset > first + slack and not starts_empty)
        or own.offset > last
    ):
        raise ValueError(
            f"{name} covers {own.offset:g} to {own.last:g} eV, but the fit runs from {first:g} to "
            f"{last:g} eV. Set energy_range to lie within the reference."
        )
    before = 0.0 if starts_empty else values[0]
    pattern = np.interp(grid.energy, own.energy, values, left=before)
    if own.dispersion < 0.9 * grid.dispersion:
        covered = rebinned(np.ones(own.size), own.bounds, grid.bounds)
        np.divide(
            rebinned(values, own.bounds, grid.bounds), covered, out=pattern, where=covered > 0.5
        )
    return pattern
