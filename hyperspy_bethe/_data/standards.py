"""Standards as the user gives them: by element, and then by valence or label."""

import re
from collections.abc import Callable, Mapping
from numbers import Real
from typing import Any, NamedTuple

import numpy as np
from scipy.interpolate import PchipInterpolator

from hyperspy_bethe._arrays import Floats
from hyperspy_bethe._io.axes import check_spectrum, electronvolts, energy_grid
from hyperspy_bethe._spec.standards import Key, quantity_name

from .elements import parse_name

_EXAMPLE = "as in standards={'Mn': {2: mn2, 3: mn3, 4: mn4}}"
#: A standard has at least this many points, and no gap of this many eV and as many usual steps.
_MIN_POINTS, _MAX_GAP = 8, 5.0
#: Per element. The solver's work for each pixel grows with the square of its unknowns.
_MAX_STANDARDS = 12


class MeasuredStandard(NamedTuple):
    """A standard's edge, at ascending energies in eV.

    One that is `per_atom` is single scattering in barn/eV. `name` is what a message calls it.
    """

    name: str
    energy: Floats
    values: Floats
    per_atom: bool = False


#: By element or edge, as it was named.
StandardSets = Mapping[str, Mapping[Key, MeasuredStandard]]


def checked_sets(given: Any, measure: Callable[[str, str, Any], MeasuredStandard]) -> StandardSets:
    """Check the `standards` argument, and turn each standard into a `MeasuredStandard` edge.

    `measure` does the latter. It gets what to call a standard, its element or edge, and the
    standard itself.
    """
    if given is None:
        return {}
    if not (isinstance(given, Mapping) and all(isinstance(s, Mapping) for s in given.values())):
        raise TypeError(f"standards must be a dict by element of dicts by valence, {_EXAMPLE}.")
    sets: dict[str, dict[Key, MeasuredStandard]] = {}
    for name, members in given.items():
        element = parse_name(name).element
        if any(parse_name(other).element == element for other in sets):
            raise ValueError(f"standards names {element} twice. Put all of its own in one dict.")
        if not 0 < len(members) <= _MAX_STANDARDS:
            raise ValueError(f"{element} has {len(members)} standards. Give 1 to {_MAX_STANDARDS}.")
        keys = [checked_key(key) for key in members]
        if len({quantity_name(element, key) for key in keys}) < len(keys):
            raise ValueError(f"Two standards of {element} have the same key. Rename one.")
        sets[name] = {
            key: measure(f"The standard {quantity_name(element, key)!r}", name, standard)
            for key, standard in zip(keys, members.values(), strict=True)
        }
    return sets


def checked_key(key: Any) -> Key:
    """Return a standard's key as a valence, also if written like "3+", or else as a label."""
    if isinstance(key, str) and (number := re.fullmatch(r"\s*([+-]?\d+\.?\d*)\+?\s*", key)):
        key = float(number[1])
    if isinstance(key, str) and key.strip():
        return key
    if isinstance(key, bool) or not (isinstance(key, Real) and np.isfinite(float(key))):
        raise TypeError(f"A standard's key is a valence or a label, {_EXAMPLE}, not {key!r}.")
    return int(float(key)) if float(key).is_integer() else float(key)


def from_signal(name: str, signal: Any) -> MeasuredStandard:
    """Return the mean of a signal's pixels as a standard. Its axis need not be even."""
    check_spectrum(signal, name)
    axis = signal.axes_manager.signal_axes[0]
    factor = electronvolts(axis.units)
    if factor is None:
        energy_grid(signal, name[0].lower() + name[1:])  # It says what is wrong.
    energy = np.asarray(axis.axis, float) * (factor or 1.0)
    return measured(name, energy, mean_of_pixels(signal.data))


def mean_of_pixels(data: Any) -> Floats:
    """Return the mean spectrum, leaving NaN out. A lazy array is read chunk by chunk."""
    known, pixels = np.isfinite(data), tuple(range(data.ndim - 1))
    total = np.where(known, data, 0).sum(axis=pixels, dtype=float)
    with np.errstate(invalid="ignore"):
        return np.asarray(total / known.sum(axis=pixels))


def measured(name: str, energy: Floats, values: Floats, per_atom: bool = False) -> MeasuredStandard:
    """Return a standard from its points, sorted and without NaN or trailing zeros.

    One that is flat, has too few points or has a wide gap is refused.
    """
    known = np.flatnonzero(np.isfinite(values))
    known = known[np.argsort(energy[known])]
    energy, values = energy[known], values[known]
    filled = np.flatnonzero(values)
    if filled.size < _MIN_POINTS or np.ptp(values) == 0:
        raise ValueError(f"{name} holds no edge: it is flat, or has hardly any points.")
    # Alignment pads with zeros. Before an edge they may also stand for a background of nothing.
    energy, values = energy[: filled[-1] + 1], values[: filled[-1] + 1]
    steps = np.diff(energy)
    if steps.max() > _MAX_GAP * max(1.0, float(np.median(steps))):
        start = energy[steps.argmax()]
        raise ValueError(
            f"{name} has no points from {start:g} to {start + steps.max():g} eV. Crop it to one "
            "side of that gap."
        )
    return MeasuredStandard(name, energy, values, per_atom)


def evenly(member: MeasuredStandard, bounds: Floats) -> Floats:
    """Return a standard's means between the `bounds`, in eV, with NaN beyond its ends.

    Taking means averages the noise of fine channels.
    """
    below = PchipInterpolator(member.energy, member.values, extrapolate=False).antiderivative()
    first, last = member.energy[[0, -1]]
    rounded = np.where(
        np.abs(bounds - bounds.clip(first, last)) < 1e-6, bounds.clip(first, last), bounds
    )
    return np.diff(below(rounded)) / np.diff(bounds)
