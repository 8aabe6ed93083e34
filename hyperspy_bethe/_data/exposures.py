"""Read the exposures of the core loss and the low loss, wherever the metadata keep them."""

import re
from typing import Any

import numpy as np

_MICROSCOPE = "Acquisition_instrument.TEM"
_DETECTOR = f"{_MICROSCOPE}.Detector.EELS"
_KEYS = ("dwell_time", "exposure")
_PREFIXES = {"": 1.0, "m": 1e-3, "milli": 1e-3, "n": 1e-9, "nano": 1e-9}
_PREFIXES |= dict.fromkeys(("u", "\N{MICRO SIGN}", "\N{GREEK SMALL LETTER MU}", "micro"), 1e-6)
_SECONDS = re.compile(rf"({'|'.join(_PREFIXES)})(?:s|secs?|seconds?)")


def exposure_ratio(signal: Any, low_loss: Any) -> float | None:
    """Return the core loss's exposure over the low loss's, if the metadata have both."""
    own = [_first_time(s, [f"{_DETECTOR}.{key}" for key in _KEYS]) for s in (signal, low_loss)]
    older = [_first_time(s, [f"{_MICROSCOPE}.{key}" for key in _KEYS]) for s in (signal, low_loss)]
    # Where older files keep the exposure, newer ones keep the scan's dwell time, equal in both.
    if older[0] == older[1]:
        older = [None, None]
    core, low = (a or b for a, b in zip(own, older, strict=True))
    return core[0] * core[1] / (low[0] * low[1]) if core and low and core[1] and low[1] else None


def _first_time(signal: Any, paths: list[str]) -> tuple[float, float] | None:
    """Return the first positive time among these metadata, and the seconds in its unit.

    The latter is 0 if the unit is not one of time.
    """
    for path in paths:
        value = signal.metadata.get_item(path)
        if isinstance(value, int | float | np.number) and 0 < value < np.inf:
            return float(value), _seconds(signal.metadata.get_item(f"{path}_units"))
    return None


def _seconds(units: Any) -> float:
    text = str(units or "").strip(" ()[]-").lower() or "s"
    if text in ("min", "minute", "minutes"):
        return 60.0
    match = _SECONDS.fullmatch(text)
    return _PREFIXES[match[1]] if match else 0.0
