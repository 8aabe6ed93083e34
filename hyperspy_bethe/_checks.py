"""Checks of single arguments, with errors that name them."""

from numbers import Real
from typing import Any

import numpy as np


def is_auto(value: Any) -> bool:
    """Return whether an argument is the string "auto". It may be of any type, even an array."""
    return isinstance(value, str) and value == "auto"


def check_choice(name: str, value: Any, choices: tuple[Any, ...], other: str = "") -> None:
    """Refuse a value that is not among the `choices`. The error lists them, and then `other`."""
    if not (isinstance(value, str | bool | np.bool_) and value in choices):
        listed = ", ".join([*map(repr, choices), *filter(None, [other])])
        raise ValueError(f"{name}={value!r} is unknown. Choose from {listed}.")


def is_number(value: Any) -> bool:
    """Return whether a value is a real number, and not a bool."""
    return isinstance(value, Real) and not isinstance(value, bool)


def check_positive(name: str, value: Any, zero: bool = False) -> None:
    """Refuse anything but a finite number above 0, or from 0 on if `zero` is allowed."""
    if not (is_number(value) and np.isfinite(value) and (value > 0 or (zero and value == 0))):
        raise ValueError(
            f"{name} must be a {'non-negative' if zero else 'positive'} number, not {value!r}."
        )
